"""Hot and cold pixels: single values that stand far out from all their neighbours."""

from collections.abc import Sequence

import numpy as np

from ...kernels.parallel import Array, kernel, over_rows
from ...model.scene import Scene
from ..crops import Crop

# A hot pixel stands out by so many times the noise of the quietest areas, the noise of the
# noisiest, and the step between two values, which is a photon where they are counted.
LEAST_DEVIATIONS, _LEAST_LOUDEST_DEVIATIONS, _LEAST_STEPS = 10, 6, 6
_LEAST_SPREADS = 3
_LEAST_NEIGHBOURS = 4
_WIDE_PSF_PEAK = 0.25
_STEP_SAMPLE = 4000


def rules_out_spikes(psfs: list[Array]) -> bool:
    """Whether the blur spreads any real point over its neighbours, in every band."""
    peaks = (psf.max() / psf.sum(axis=(-2, -1)).max() for psf in psfs)
    return bool(psfs) and max(peaks) < _WIDE_PSF_PEAK


def spike_limits(crops: Sequence[Crop], quietest: Array, loudest: Array) -> Array:
    """By how much a hot pixel passes its neighbours, in each band."""
    steps = np.zeros(len(quietest))
    for band in range(len(steps) if crops else 0):
        values = np.concatenate([crop.scene.planes[band][crop.counted[band]] for crop in crops])
        gaps = np.diff(np.unique(values[:: values.size // _STEP_SAMPLE | 1]).astype(float))
        steps[band] = gaps.min() if gaps.size else 0
    limits = (
        LEAST_DEVIATIONS * quietest,
        _LEAST_LOUDEST_DEVIATIONS * loudest,
        _LEAST_STEPS * steps,
    )
    return np.max(limits, axis=0)


def find_spikes(scene: Scene, limits: Array) -> Array:
    """True where a value passes its known neighbours by its band's limit, and by their spread.

    A limit of 0 spares a band.
    """
    spikes = np.zeros(scene.planes.shape, bool)
    limits = np.where(limits > 0, limits, np.inf).astype(scene.dtype)
    for index in np.ndindex(scene.layout.stack):
        picture, known = np.ascontiguousarray(scene.planes[index], scene.dtype), scene.known(index)
        known = np.ones((1, 1, picture.shape[2]), bool) if known is None else known
        over_rows(_mark, np.require(picture, requirements="W"), known, limits, spikes[index])
    return spikes


@kernel
def _mark(rows: Array, known: Array, limits: Array, spikes: Array, start: int, stop: int) -> None:
    height, width = len(rows) // len(limits), rows.shape[1]
    for row in range(start, stop):
        top, limit = row - row % height, limits[row // height]
        seen, line = known[row % len(known)], rows[row]
        for j in range(width):
            # Nearly every pixel is cleared by the one beside it.
            beside = j - 1 if j else min(1, width - 1)
            if not seen[j] or (seen[beside] and abs(line[j] - line[beside]) < limit):
                continue
            low, high, found = np.inf, -np.inf, 0
            for reach in (1, 3):
                if found >= _LEAST_NEIGHBOURS:
                    break
                found = 0
                for i in range(max(row - reach, top), min(row + reach + 1, top + height)):
                    for k in range(max(j - reach, 0), min(j + reach + 1, width)):
                        if (i != row or k != j) and known[i % len(known), k]:
                            low, high = min(low, rows[i, k]), max(high, rows[i, k])
                            found += 1
            beyond = max(line[j] - high, low - line[j])
            if found >= _LEAST_NEIGHBOURS and beyond > max(limit, _LEAST_SPREADS * (high - low)):
                spikes[row, j] = True
