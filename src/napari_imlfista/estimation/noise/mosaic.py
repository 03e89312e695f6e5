"""A bound on a mosaic's noise, from the frequencies that neither its brightness nor its colour has.

One colour alone is too coarse to tell fine texture from noise.
"""

import numpy as np
import scipy  # Its parts load on first use.

from ...data.blocks import central, evenly_chosen
from ...model.scene import Scene

# Zeros at 0 and at π, where the brightness and the colours are carried; more for the brightness.
_TAPS = np.polynomial.polynomial.polyfromroots([1] * 6 + [-1])
_BLOCK, _MOST_PIXELS, _MOST_PICTURES = 16, 2**20, 4
# Under noise alone, this share of the blocks lies below so many deviations.
_QUIET, _OF_NOISE = 0.1, 0.866


def mosaic_ceilings(scene: Scene) -> tuple[float, float]:
    """For white noise, from the quiet blocks; and from a typical one. Infinite if none is whole."""
    window = central([slice(0, size) for size in scene.extent], _MOST_PIXELS)
    is_measured, powers = scene.measured(), []
    for index in evenly_chosen(list(np.ndindex(scene.layout.stack)), _MOST_PICTURES):
        at = (*index, 0, *window)
        passed = np.where(is_measured[at], scene.planes[at].astype(float), np.nan)
        for axis in (0, 1):
            passed = scipy.ndimage.correlate1d(passed, _TAPS / np.linalg.norm(_TAPS), axis)
        passed = passed[len(_TAPS) // 2 : -len(_TAPS) // 2, len(_TAPS) // 2 : -len(_TAPS) // 2]
        rows, columns = (size // _BLOCK for size in passed.shape)
        blocks = passed[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
        powers += np.mean(blocks**2, axis=(1, 3)).ravel().tolist()
    # A clipped area has no noise, and says nothing of the rest.
    varied = [power for power in powers if power > 1e-12 * np.nanmax([0, *powers])]
    quiet, typical = np.quantile(varied, [_QUIET, 0.5]) ** 0.5 if varied else (np.inf, np.inf)
    return float(quiet / _OF_NOISE), float(typical)
