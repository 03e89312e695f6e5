"""A look at a finished picture, for signs that it is not worth keeping."""

import numpy as np

from ...data.grid import as_planes
from ...model.noise import BLOCK
from ...model.scene import Scene
from ..noise.blocks import block_deviations

# Up to this many blocks a side are looked at, in this many bands.
_BLOCKS, _BANDS = 24, 6
_LEAST_BLOCKS = 16
_MOST_NOISE_GAIN = 3.5
# Noise below this share of the contrast is taken as so much: a little of it does no harm.
_FAINTEST_NOISE = 0.005
_OUTLIERS = 0.001

_AMPLIFIED = (
    "Noise was amplified: the quiet areas are far noisier than in the input. Try a larger weight "
    "or a narrower PSF."
)
_IMPLAUSIBLE = (
    "The result has values far outside the input's range. Try a larger weight, a narrower PSF or "
    "bounds, and check the image for fill values and saturation."
)


def review(scene: Scene, restored: np.ndarray, *, is_hazy: bool = False) -> list[str]:
    """Notes on one piece's (channels, *space) result, or a ValueError if it is not finite."""
    if not np.isfinite([restored.min(), restored.max()]).all():
        raise ValueError(
            f"The result is beyond what {restored.dtype} can hold. The image probably has a fill "
            "value, such as -3.4e38 or 9.97e36: state it as fill, or mark it as missing. If not, "
            "check data_range."
        )
    observed, restored = as_planes(scene.layout.piece(scene.planes)), as_planes(restored)
    unknown = None if scene.unknown is None else as_planes(scene.layout.piece(scene.unknown))
    bands = np.arange(0, len(observed), -(-len(observed) // _BANDS))
    where = np.ix_(bands, *map(_lines, observed.shape[1:]))
    known = np.ones(observed[where].shape, bool) if unknown is None else ~unknown[where]
    before, after = np.where(known, observed[where], 0).astype(float), restored[where].astype(float)
    if not (unit := abs(before).max()):
        return []
    before, after = before / unit, after / unit
    # Haze that is gathered makes a volume's objects brighter, beside which its noise is seen.
    gain = max(np.ptp(after) / (np.ptp(before[known]) or 1), 1) if is_hazy else 1
    flags = {
        _AMPLIFIED: bool(scene.psfs) and _is_noisier(before, after / gain, known),
        _IMPLAUSIBLE: is_implausible(before[known], after[known], scene.psfs),
    }
    return [note for note, is_raised in flags.items() if is_raised]


def _lines(size: int) -> np.ndarray:
    if size <= _BLOCKS * BLOCK:
        return np.arange(size)
    starts = np.linspace(0, size - BLOCK, _BLOCKS).astype(int)
    return (starts[:, None] + np.arange(BLOCK)).ravel()


def _is_noisier(before: np.ndarray, after: np.ndarray, known: np.ndarray) -> bool:
    was, now = block_deviations(before, known), block_deviations(after, known)
    # Areas that were flat but for rounding have no noise to compare with.
    varied = np.flatnonzero(was > 1e-5 * was.max(initial=0))
    if len(varied) < _LEAST_BLOCKS:
        return False
    flattest = varied[np.argsort(was[varied])[: len(varied) // 4]]
    noise = np.median(now[flattest]) / _MOST_NOISE_GAIN
    if noise <= np.median(was[flattest]):
        return False
    return bool(noise > _FAINTEST_NOISE * np.ptp(np.quantile(before[known], [0.02, 0.98])))


def is_implausible(before: np.ndarray, after: np.ndarray, psfs: list[np.ndarray]) -> bool:
    # Deblurring may raise a point so many times.
    concentration = 1 / min((psf.max() for psf in psfs), default=1)
    low, high = before.min(), before.max()
    span = max(high - low, 1e-3)
    # Thin dark lines may deepen much, but light does not turn negative.
    floor = max(low - 2 * span, min(low, 0)) - 0.3 * span
    outside = (after < floor) | (after > high + span * concentration)
    return bool(outside.mean() > _OUTLIERS)
