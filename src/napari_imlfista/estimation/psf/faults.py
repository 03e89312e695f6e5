"""Mistakes that people make with a PSF, as far as the PSF or the picture shows them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...operators.psf import half_widths
from ...regularizers import TV
from ...solver.settings import Solver
from ..weight.trials import Trials, TrialSetup

_LEAST_SIDE = 9
_LEAST_PEDESTAL_SHARE = 0.1
_LEAST_PLANES = 4
# Out of focus, a plane's peak falls below this share of the peak in focus.
_DEFOCUS = 0.6
_FLIPS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "turned by 180 degrees": np.flip,
    "flipped top to bottom": np.flipud,
    "flipped left to right": np.fliplr,
}
HALF_TURN = next(iter(_FLIPS))
_LEAST_DIFFERENCE = 0.3
_SYMMETRY = 0.01
_CROPS = 3
_LONG = Solver(tolerance=1e-5, max_iterations=300)


def has_pedestal(psf: np.ndarray) -> bool:
    """Whether a PSF stands on a level background, as a bead does on a camera's offset."""
    if psf.ndim == 3:
        psf = psf[np.unravel_index(psf.argmax(), psf.shape)[0]]
    if min(psf.shape) < _LEAST_SIDE:
        return False
    inset = min(psf.shape) // 6
    edge, inner = _border(psf), _border(psf[inset:-inset, inset:-inset])
    level = np.median(edge)
    # A PSF's own wings fall off, along the edge and towards it. Noise does neither.
    noise = np.median(abs(np.diff(edge)))
    is_level = max(np.median(abs(edge - level)), np.median(inner) - level) < level / 10 + noise
    holds_light = level * psf.size > _LEAST_PEDESTAL_SHARE * psf.sum()
    stands_out = level > 3 * noise / len(edge) ** 0.5 and psf.max() > 1.5 * level + 5 * noise
    return bool(is_level and holds_light and stands_out)


def is_off_centre(psf: np.ndarray) -> bool:
    """Whether a volume's PSF would shift the result by more than its own half width."""
    off = np.unravel_index(psf.argmax(), psf.shape) - (np.array(psf.shape) - 1) / 2
    return len(psf) > 1 and bool((abs(off) > np.maximum(half_widths(psf), 1)).any())


def _border(plane: np.ndarray) -> np.ndarray:
    return np.concatenate([plane[0], plane[1:-1, -1], plane[-1, ::-1], plane[-2:0:-1, 0]])


def is_measured(psfs: list[np.ndarray]) -> bool:
    """Whether the PSFs lack the symmetry about their centre that every formula gives."""
    boxes = (
        psf[np.ix_(*(np.arange(at.min(), at.max() + 1) for at in np.nonzero(psf)))] for psf in psfs
    )
    return any(abs(box - np.flip(box)).sum() > _SYMMETRY for box in boxes)


def passes_through_focus(psfs: list[np.ndarray]) -> bool:
    """Whether the PSFs of the bands look like the planes of one 3-D PSF."""
    peaks = np.array([psf.max() for psf in psfs])
    return len(psfs) >= _LEAST_PLANES and bool(peaks[[0, -1]].max() < _DEFOCUS * peaks.max())


def other_flips(psfs: list[np.ndarray]) -> dict[str, list[np.ndarray]]:
    """The flipped PSFs that differ from these, and from each other."""
    found: dict[str, list[np.ndarray]] = {}
    for name, flip in _FLIPS.items():
        flipped = [np.ascontiguousarray(flip(psf)) for psf in psfs]
        if all(_differ(flipped, other) for other in (psfs, *found.values())):
            found[name] = flipped
    return found


def best_flip(setup: TrialSetup, weight: float, notable: float) -> tuple[str, float]:
    """Of the `other_flips`, the one that lowers TV's objective most, and by what share of it.

    Quick trials can end further from their minima than the flips are apart. So a share over
    ``notable`` is measured again, by long ones.
    """
    quick, given = replace(setup, crops=setup.crops[-_CROPS:]), setup.crops[0].scene.psfs

    def gains(trials: TrialSetup, flips: dict[str, list[np.ndarray]]) -> dict[str, float]:
        before, *after = (
            Trials(trials.with_psfs(psfs), TV(), weight).objective(0)
            for psfs in (given, *flips.values())
        )
        shares = (1 - one / before if before else 0.0 for one in after)
        return dict(zip(flips, shares, strict=True))

    flips = other_flips(given)
    shares = gains(quick, flips)
    flip = max(shares, key=shares.__getitem__)
    if shares[flip] > notable:
        long = replace(quick, solver=_LONG, may_polish=False)
        shares = gains(long, {flip: flips[flip]})
    return flip, shares[flip]


def _differ(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return any(abs(a - b).sum() > _LEAST_DIFFERENCE for a, b in zip(first, second, strict=True))
