"""Hot and cold pixels: single values that stand far out from all their neighbours."""

import numpy as np

from ..parallel import kernel, over_rows

_LEAST_DEVIATIONS = 10
_LEAST_SPREADS = 3
_LEAST_NEIGHBOURS = 4
_WIDE_PSF_PEAK = 0.25


def rules_out_spikes(psfs: list[np.ndarray]) -> bool:
    """Whether the blur spreads any real point over its neighbours, in every band."""
    return bool(psfs) and max(psf.max() for psf in psfs) < _WIDE_PSF_PEAK


def find_spikes(picture: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """True where a value lies beyond its known neighbours by far more than noise and their spread.

    ``weights`` is the mask as ``DataFit.weight_rows`` gives it.
    """
    spikes = np.zeros(picture.shape, bool)
    limits = np.where(noise > 0, _LEAST_DEVIATIONS * noise, np.inf).astype(picture.dtype)
    over_rows(_mark, picture, weights, limits, spikes)
    return spikes


@kernel
def _mark(
    rows: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    spikes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    height, width = len(rows) // len(limits), rows.shape[1]
    for row in range(start, stop):
        top, limit = row - row % height, limits[row // height]
        weight, line = weights[row % len(weights)], rows[row]
        for j in range(width):
            # Nearly every pixel is cleared by the one beside it.
            beside = j - 1 if j else min(1, width - 1)
            if weight[j] == 0 or (weight[beside] > 0 and abs(line[j] - line[beside]) < limit):
                continue
            low, high, found = np.inf, -np.inf, 0
            for reach in (1, 3):
                if found >= _LEAST_NEIGHBOURS:
                    break
                found = 0
                for i in range(max(row - reach, top), min(row + reach + 1, top + height)):
                    for k in range(max(j - reach, 0), min(j + reach + 1, width)):
                        if (i != row or k != j) and weights[i % len(weights), k] > 0:
                            low, high, found = (
                                min(low, rows[i, k]),
                                max(high, rows[i, k]),
                                found + 1,
                            )
            beyond = max(line[j] - high, low - line[j])
            if found >= _LEAST_NEIGHBOURS and beyond > max(limit, _LEAST_SPREADS * (high - low)):
                spikes[row, j] = True
