"""Rare spectra: small targets that a basis leaves out, or that the regularizer takes for noise.

They stay in the residual, where neighbouring pixels then agree from band to band as noise does
not. Each is fitted there as one spectrum times a non-negative shape, through the blur and the mask.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...kernels.blas import one_blas_thread
from ...kernels.interrupts import checkpoint
from ...model.data_term import DataTerm

# In deviations. Noise alone reaches this less than once in ten million places.
_SIGNIFICANT = 6.5
# A place whose pixels do not agree must have so many times the power of its surroundings.
_LOUDER, _SURROUNDINGS = 3.0, 9
_MOST_TARGETS = 3000
_SHAPE_SIDE = 4
_WIDEST_REACH = 12


@dataclass(frozen=True, eq=False)
class Residual:
    """What a cube's result leaves of the data, over each band's noise; 0 where not known."""

    values: np.ndarray
    known: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, picture: np.ndarray, fidelity: DataTerm, noise: np.ndarray) -> "Residual":
        """``noise`` is each band's in ``fidelity``, which is used up."""
        values, noise = fidelity.observed, noise.astype(picture.dtype)[:, None, None]
        values -= fidelity.predict(picture)
        values /= noise
        known = fidelity.likelihood.measured()
        values *= known
        return cls(values, known, noise)


@one_blas_thread()
def add_rare_spectra(picture: np.ndarray, left: Residual, psfs: Sequence[np.ndarray]) -> None:
    """Move them from what was ``left`` into ``picture``."""
    residual, known, noise = left.values, left.known, left.noise
    side = 3 if psfs else 2
    if min(picture.shape[1:]) < _SHAPE_SIDE:
        return
    psf = psfs[len(psfs) // 2] if psfs else np.ones((1, 1))
    scores, done = _scores(residual, known, side), np.zeros(picture.shape[1:], bool)
    places = np.argwhere(scores > _SIGNIFICANT)
    count = 0
    for place in places[np.argsort(-scores[*places.T], kind="stable")]:
        checkpoint()
        if count < _MOST_TARGETS and not done[*(place + side // 2)]:
            corner = np.clip(place - 1, 0, np.array(done.shape) - _SHAPE_SIDE)
            rows, columns = (slice(at, at + _SHAPE_SIDE) for at in corner)
            picture[:, rows, columns] += noise * _target(residual, known, corner, psf)
            done[rows, columns], count = True, count + 1


def _scores(residual: np.ndarray, known: np.ndarray, side: int) -> np.ndarray:
    """How far each square of pixels is from holding only noise."""

    def summed(plane: np.ndarray) -> np.ndarray:
        rows = reduce(np.add, (plane[n : len(plane) - side + 1 + n] for n in range(side)))
        return reduce(np.add, (rows[:, n : plane.shape[1] - side + 1 + n] for n in range(side)))

    power, values = summed(np.einsum("brc,brc->rc", residual, residual)), summed(known.sum(axis=0))
    checkpoint()
    agreement = sum(summed(plane) ** 2 for plane in residual) - power
    checkpoint()
    pairs = sum(summed(kept.view(np.uint8)).astype(np.int32) ** 2 for kept in known) - values
    checkpoint()
    variance = power / np.maximum(values, 1)
    alike = agreement / np.maximum(variance, 0.5) / np.sqrt(2 * np.maximum(pairs, 8))
    # Resampling makes all neighbours agree a little.
    alike -= max(np.median(alike), 0)
    alike /= max(1.48 * np.median(abs(alike)), 1)
    usual = np.maximum(scipy.ndimage.median_filter(variance, _SURROUNDINGS), 1)
    # Wilson and Hilferty: the cube root of a chi-squared value is nearly normal.
    checkpoint()
    loud = (np.cbrt(variance / usual) - 1) * np.sqrt(4.5 * values)
    return np.maximum(alike, loud * (variance > _LOUDER * usual))


def _target(
    residual: np.ndarray, known: np.ndarray, corner: np.ndarray, psf: np.ndarray
) -> np.ndarray:
    """The (bands, side, side) target at a corner. What it explains leaves the residual."""
    half = np.array(psf.shape) // 2
    reach = np.minimum(half, _WIDEST_REACH)
    low = np.maximum(corner - reach, 0)
    high = np.minimum(corner + _SHAPE_SIDE + reach, residual.shape[1:])
    window = np.s_[:, low[0] : high[0], low[1] : high[1]]
    values, mask = (one[window].reshape(len(one), -1).astype(float) for one in (residual, known))
    # A column for each pixel of the shape: what the blur makes of it in the window.
    down, across = (
        np.clip(np.arange(a, b)[:, None] - at - np.arange(_SHAPE_SIDE) + centre, -1, size) + 1
        for a, b, at, centre, size in zip(low, high, corner, half, psf.shape, strict=True)
    )
    design = np.pad(psf, 1)[down[:, None, :, None], across[:, None]].reshape(-1, _SHAPE_SIDE**2)
    shape = np.pad(np.ones((2, 2)), 1).ravel()
    for _ in range(4):
        spectrum, _ = _spectrum(values, mask, design @ shape)
        lengths = np.sqrt(spectrum**2 @ mask + 1e-12)
        # Each pixel of the shape must earn its place by a deviation or two.
        system = design * lengths[:, None]
        toll = (3 if psf.size == 1 else 1) * np.linalg.norm(system, axis=0)
        normal = system.T @ system
        root = np.linalg.cholesky(normal + (1e-3 * normal.max() + 1e-12) * np.eye(len(normal)))
        pulls = np.linalg.solve(root, design.T @ (spectrum @ values) - toll)
        if not (shape := scipy.optimize.nnls(root.T, pulls, maxiter=1000)[0]).any():
            break
    spectrum, weights = _spectrum(values, mask, design @ shape)
    spectrum *= max(1 - np.count_nonzero(weights) / (spectrum**2 @ weights + 1e-12), 0)
    residual[window] -= (np.outer(spectrum, design @ shape) * mask).reshape(residual[window].shape)
    return np.outer(spectrum, shape).reshape(-1, _SHAPE_SIDE, _SHAPE_SIDE)


def _spectrum(values: np.ndarray, mask: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, ...]:
    """Least squares for each band, and its weight. An unseen band follows its neighbours."""
    sums = np.array([values @ seen, mask @ seen**2])
    near, far = (scipy.ndimage.gaussian_filter1d(sums, width, axis=1) for width in (1.5, 8))
    pulls, weights = sums + 0.1 * near + 1e-3 * far
    return pulls / (weights + 1e-30), sums[1]
