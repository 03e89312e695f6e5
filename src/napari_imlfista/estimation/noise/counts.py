"""The one camera of a cube's bands, however few photons each has.

In a cell of 2 x 2 pixels and 2 bands, the alternating sum has next to none of the scene. Its square
is a straight line of the cell's mean, whose slope is the gain.
"""

from dataclasses import replace

import numpy as np

from ...data.blocks import central
from ...model.camera import Poisson
from ...model.scene import Scene
from .camera import rounded_camera, step_between

_VALUES, _LEAST_CELLS = 2_000_000, 200
# A square of so many times its expectation is a spike's.
_OUTLIER = 25
# Within these shares, a gain is the step between the values, and a zero of the line is the floor.
_COUNTED, _NO_OFFSET = 0.2, 0.15
# Values that are no whole counts need this growth of the variance, and at most so many photons.
_LEAST_GROWTH, _DIM = 2.0, 10
# Noise is white: this share of its slope is left at the finest frequencies, and not that of spots.
_WHITE = 0.4


def fit_counts(scene: Scene, given: Poisson) -> tuple[Poisson, bool]:
    """``given`` with its gaps filled, and whether the values are counts, or few photons."""
    picture = scene.picture(scene.representative_indices(1)[0])
    spans = central([slice(0, n) for n in scene.layout.plane], max(_VALUES // scene.bands, 4))
    values, known = picture.planes[:, *spans].astype(float), picture.measured()[:, *spans]
    some = values[known] if known.any() else np.zeros(1)
    lowest, mean, unit = some.min(), some.mean(), np.ptp(some) or 1.0
    step = step_between(some[:: some.size // 200_000 | 1]) or unit
    means, squares = _cells(scaled := np.where(known, (values - lowest) / unit, np.nan))
    gain, zero, is_photons = step if step > unit / 1e4 else unit / 100, min(lowest, 0), False
    if len(means) >= _LEAST_CELLS and np.ptp(means):
        base, slope = _line(means, squares)
        if slope > 0:
            gain, zero = slope * unit, lowest - base / slope * unit
        low, high = np.quantile(base + slope * means, [0.1, 0.999])
        is_photons = slope > 0 and high > _LEAST_GROWTH * low and mean - zero < _DIM * gain
        is_photons = is_photons and _finer_slope(scaled) > _WHITE * slope
        # A continuum of even brightness shows no slope, but its variance is still its mean.
        for floor in (0, lowest):
            expected = step / unit * (means + (lowest - floor) / unit)
            seen = np.minimum(squares, _OUTLIER * expected).sum()
            is_level = abs(seen - expected.sum()) < _NO_OFFSET * expected.sum()
            if (
                is_level
                and lowest >= floor
                and abs(gain - step) < _COUNTED * step + (high < 2 * low) * gain
            ):
                gain, zero, is_photons = step, floor, True
                break
    if given.gain is not None:
        gain, zero = np.mean(given.gain), mean - gain / np.mean(given.gain) * (mean - zero)
    offset = max(zero, min(mean, 0)) if given.offset is None else np.mean(given.offset)
    if given.offset is None and given.read_noise is not None:
        offset = min(zero + np.mean(given.read_noise) ** 2 / gain, mean)
    found = rounded_camera(
        *np.array([[gain], [offset], [gain**0.5 * max(offset - zero, 0) ** 0.5]])
    )
    kept = {name: value for name, value in vars(given).items() if value is not None}
    return replace(found, **kept), bool(is_photons)


def _cells(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sums = changes = values
    for axis in np.flatnonzero(np.greater(values.shape, 1)):
        first, second = (
            (slice(None),) * axis + (slice(n, values.shape[axis] // 2 * 2, 2),) for n in (0, 1)
        )
        sums, changes = (
            (sums[first] + sums[second]) / 2,
            (changes[first] - changes[second]) / 2**0.5,
        )
    is_whole = np.isfinite(sums)
    return sums[is_whole], changes[is_whole] ** 2


def _finer_slope(values: np.ndarray) -> float:
    """From third differences in cells of 4 x 4 pixels. Infinite, if there are too few of those."""
    bands, rows, columns = values.shape
    cells = values[:, : rows // 4 * 4, : columns // 4 * 4].reshape(
        bands, rows // 4, 4, columns // 4, 4
    )
    # Each value counts in the mean as much as its variance does in the square.
    taps = np.array([1, -3, 3, -1]) / 20**0.5
    means, changes = (one @ (cells @ one).swapaxes(2, 3)[..., None] for one in (taps**2, taps))
    if bands > 1:
        means, changes = (one[: bands // 2 * 2] for one in (means, changes))
        means, changes = (means[::2] + means[1::2]) / 2, (changes[::2] - changes[1::2]) / 2**0.5
    is_whole = np.isfinite(means)
    if np.count_nonzero(is_whole) < _LEAST_CELLS or not np.ptp(means[is_whole]):
        return np.inf
    return _line(means[is_whole], changes[is_whole] ** 2)[1]


def _line(means: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """Weighted least squares, in which a spike counts for nothing."""
    terms = np.array([np.ones(len(means)), means])
    usual = means <= np.quantile(means, 0.99) + 0.1 * means.mean()
    line = np.array([0, squares[usual].sum() / (means[usual].sum() + 1e-300)])
    line = line if line.any() else np.array([0, squares.sum() / means.sum()])
    for _ in range(4):
        expected = np.maximum(line @ terms, 0) + 0.3 * abs(line @ terms).mean() + 1e-300
        weights = (squares < _OUTLIER * expected) * (expected.mean() / expected) ** 2
        line = np.linalg.lstsq((terms * weights) @ terms.T, (terms * weights) @ squares)[0]
    return float(line[0]), float(line[1])
