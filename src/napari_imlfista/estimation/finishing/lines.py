"""Holding a cube against the data along its bands: the lines and bands that its result lacks.

A picture's bands share one support. Here each value has its own, or a line would bring back the
noise of every other band in its pixel.
"""

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.interrupts import checkpoint
from .rare import Residual
from .residual import SIGNIFICANT

# A band's noise is held against the median of so many bands. It stands alone if it is so many
# times that, and so many usual steps from band to band above it.
_NEARBY, _LOUDER, _UNUSUAL = 5, 2.5, 5
# Its content passes so many deviations in a hundredth of the pixels.
_FILLED = 1.2
# Next to a significant value, so many deviations belong to the same line.
_ATTACHED, _GROWTH = 2.5, 2
# The residual is summed over so many bands, and over squares of this side.
_SCALES = ((1, 1), (3, 1), (1, 3), (3, 3), (1, 9))
# The noise's level is read in squares of this side, and a scale's in a sample.
_SURROUNDINGS, _SAMPLE = 9, 1000
_BATCH, _LEAST_BATCH = 500_000, 8


def lone_bands(noise: np.ndarray) -> np.ndarray:
    """The share of each band's noise that may be the scene, which is 0 for all but a few.

    An instrument's noise changes slowly along the bands. What one or two have far above their
    neighbours may be content of their own, as fine as a pixel.
    """
    logs = np.log(noise)
    excess = logs - scipy.ndimage.median_filter(logs, _NEARBY, mode="mirror")
    is_lone = excess > max(np.log(_LOUDER), _UNUSUAL * np.median(abs(np.diff(logs))))
    return np.where(is_lone, 1 - np.exp(-2 * excess), 0)


def give_back_bands(picture: np.ndarray, residual: Residual, shares: np.ndarray) -> None:
    """Move these shares of each band's residual into ``picture``."""
    for band in np.flatnonzero(shares):
        # A few spikes make a band seem noisy too, and leave the rest of it quiet.
        if np.quantile(abs(residual.values[band]), 0.99) < _FILLED:
            continue
        picture[band] += shares[band] * residual.noise[band] * residual.values[band]
        residual.values[band] *= 1 - shares[band]


def give_back_lines(
    picture: np.ndarray,
    residual: Residual,
    photons: tuple[np.ndarray, np.ndarray] | None,
    *,
    has_points: bool,
) -> None:
    """Move what is significant into ``picture``.

    ``photons`` are the size of one, and the level of none. Unless the scene ``has_points``, a
    single pixel does not count.
    """
    scales = [(width, side) for width, side in _SCALES if has_points or side > 1]
    size = max(_BATCH // picture[0].size, _LEAST_BATCH)
    # The batches overlap, so that no line is cut in two.
    for first in range(0, max(len(picture) - 2, 1), size):
        checkpoint()
        at = slice(first, first + size + 2)
        values, noise = residual.values[at], residual.noise[at]
        deviations = np.ones_like(noise)
        if photons is not None:
            # With the value itself in it, or a lone photon in the dark would pass for a line.
            light = picture[at] - photons[1][at] + noise * np.maximum(values, 0)
            deviations = np.sqrt(np.maximum(light * (photons[0][at] / noise**2), 1))
        scores = values / deviations
        for width, side in scales:
            if (found := _significant(scores, width, side)) is not None:
                places, means = found
                step = means * np.broadcast_to(deviations, values.shape)[places]
                picture[at][places] += noise.ravel()[places[0]] * step
                values[places] -= step
                scores[places] -= means


def _significant(
    scores: np.ndarray, width: int, side: int
) -> tuple[tuple[np.ndarray, ...], np.ndarray] | None:
    """The places that stand out at one scale, with their skirts; and the means there."""
    sums, count = _summed(scores, width, side), width * side**2
    flat, root = sums.reshape(len(sums), -1), count**0.5
    heights = np.maximum(flat.max(axis=1), -flat.min(axis=1))
    if heights.max() < SIGNIFICANT * root:
        return None
    # Noise that pixels or bands share, or that varies with place, sets its own bar.
    some = abs(flat[:, :: flat.shape[1] // _SAMPLE | 1])
    bars = np.maximum(1.48 * np.median(some, axis=1), root)
    seeds = []
    for band in np.flatnonzero(heights > SIGNIFICANT * bars):
        places = np.nonzero(abs(sums[band]) > SIGNIFICANT * bars[band])
        is_high = abs(sums[band][places]) > SIGNIFICANT * root * _roughness(scores[band], *places)
        seeds.append(band * flat.shape[1] + np.ravel_multi_index(places, sums.shape[1:])[is_high])
    if not seeds or not (support := np.concatenate(seeds)).size:
        return None
    around = np.vstack([np.zeros(3, int), np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    for _ in range(_GROWTH):
        moved = np.array(np.unravel_index(support, sums.shape))[..., None] + around.T[:, None]
        near = np.unique(np.ravel_multi_index(tuple(moved), sums.shape, mode="clip"))
        support = near[abs(sums.take(near)) > _ATTACHED * bars[near // flat.shape[1]]]
    return np.unravel_index(support, sums.shape), sums.take(support) / count


def _summed(values: np.ndarray, width: int, side: int) -> np.ndarray:
    """By threes, which is several times quicker than SciPy's filter. Both are powers of 3."""
    for axis, length in enumerate((width, side, side)):
        for step in (1, 3)[: round(np.log(length) / np.log(3))]:
            before, values = values.swapaxes(0, axis), values.copy()
            after = values.swapaxes(0, axis)
            after[step:] += before[:-step]
            after[:-step] += before[step:]
    return values


def _roughness(plane: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The deviation of white noise around these pixels, from the steps between neighbours."""
    reach = np.arange(_SURROUNDINGS) - _SURROUNDINGS // 2
    down = np.clip(rows[:, None] + reach, 0, plane.shape[0] - 1)
    across = np.clip(columns[:, None] + reach, 0, plane.shape[1] - 1)
    steps = abs(np.diff(plane[down[:, :, None], across[:, None]])).reshape(len(rows), -1)
    return np.asarray(1.48 / 2**0.5 * np.median(steps, axis=1))
