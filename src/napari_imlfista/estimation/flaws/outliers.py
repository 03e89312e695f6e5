"""Impulses: a share of the values that have nothing to do with the scene."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.interrupts import checkpoint
from ...model.scene import Scene

_SAMPLE, _BATCH = 20_000, 100_000
_SIDE = 5
_AROUND = np.array([6, 7, 8, 11, 13, 16, 17, 18])
# An outlier passes its neighbours' median by so many deviations of the noise, at least this share
# of the contrast, and so many times their own spread.
_DEVIATIONS, _LEAST_CONTRAST, _SPREADS = 5, 0.08, 3
_LEAST_SHARE, _LEAST_COUNT = 0.003, 12
# Stars stand out on one side only. Impulses do so on both, or pile up at the range's ends.
_EACH_SIDE, _PILED = 0.2, 0.25
_LEAST_LEVELS = 20
# Noise may pass the ends by this share of the range.
_END = 0.1
# A value that covers this share of the picture is its ground.
_GROUND = 0.3


def read_outliers(scene: Scene) -> tuple[float, ...] | None:
    """A grain's ``outliers``, if they are many. Only the ends of the range count as piles."""
    index = scene.representative_indices(1)[0]
    picture, known = scene.planes[index], _known(scene, index)
    if min(picture.shape[1:]) < 3 * _SIDE:
        return None
    shape = np.subtract(picture.shape, (0, _SIDE - 1, _SIDE - 1))
    drawn = np.random.default_rng(0).integers(np.prod(shape), size=min(_SAMPLE, np.prod(shape)))
    places = np.unravel_index(drawn, shape)
    windows = _windows(picture, places)[_windows(known, places)[:, [*_AROUND, 12]].all(axis=1)]
    if len(np.unique(values := windows[:, _SIDE**2 // 2])) < _LEAST_LEVELS:
        return None
    misses = values - (middles := np.median(windows[:, _AROUND], axis=1))
    contrast = np.ptp(np.quantile(middles, [0.02, 0.98]))
    limit = max(_DEVIATIONS * 1.48 * np.median(abs(misses)), _LEAST_CONTRAST * contrast)
    if (found := _stand_out(windows, limit, ())).sum() < max(
        _LEAST_SHARE * len(found), _LEAST_COUNT
    ):
        return None
    levels, counts = np.unique(values[found], return_counts=True)
    is_end = np.minimum(levels - values.min(), values.max() - levels) <= _END * np.ptp(values)
    piles = levels[is_end & (counts > _PILED * found.sum())].tolist()
    # Paper that is clipped to white shows between the strokes of a letter too.
    piles = [level for level in piles if np.mean(middles == level) < _GROUND]
    is_two_sided = _EACH_SIDE < np.mean(misses[found] > 0) < 1 - _EACH_SIDE
    return (float(limit), *map(float, piles)) if piles or is_two_sided else None


def find_outliers(scene: Scene, outliers: Sequence[float]) -> np.ndarray:
    found, (limit, *piles) = np.zeros(scene.planes.shape, bool), np.atleast_1d(outliers)
    for index in np.ndindex(scene.layout.stack):
        picture, known = scene.planes[index], _known(scene, index)
        rim = [(0, 0), *[(_SIDE // 2, _SIDE // 2)] * 2]
        padded, places = (
            np.pad(np.where(known, picture, np.nan), rim, "reflect"),
            np.flatnonzero(known),
        )
        for start in range(0, len(places), _BATCH):
            checkpoint()
            some = np.unravel_index(places[start : start + _BATCH], picture.shape)
            found[index][some] = _stand_out(_windows(padded, some), limit, piles)
    return found


def _known(scene: Scene, index: tuple[int, ...]) -> np.ndarray:
    """Saturated values too: salt piles up as they do."""
    return (
        np.ones(scene.planes.shape[-3:], bool) if scene.unknown is None else ~scene.unknown[index]
    )


def _windows(picture: np.ndarray, places: tuple[np.ndarray, ...]) -> np.ndarray:
    windows = sliding_window_view(picture, (_SIDE, _SIDE), (1, 2))[places].reshape(-1, _SIDE**2)
    return windows if windows.dtype == bool else windows.astype(float)


def _stand_out(windows: np.ndarray, limit: float, piles: Sequence[float]) -> np.ndarray:
    """A point of a line has two neighbours like it, and is spared unless it lies on a pile."""
    values = windows[:, _SIDE**2 // 2]
    around = np.sort(windows[:, _AROUND], axis=1)
    margin = limit + _SPREADS * (around[:, 5] - around[:, 2])
    found = (values - around[:, 6] > margin) | (around[:, 1] - values > margin)
    if (piled := np.isin(values, piles)).any():
        found[piled] = abs(values[piled] - np.nanmedian(windows[piled], axis=1)) > limit / 2
    return np.asarray(found)
