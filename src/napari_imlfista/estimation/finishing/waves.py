"""A pattern that is faint at each place, but covers the frame, stands out among frequencies."""

from functools import reduce

import numpy as np
import scipy  # Its parts load on first use.

_WINDOW_VALUES = 40_000
# A cosine is compared with the mean size of so many, which for normal noise is the second number.
_AROUND, _MEAN_SIZE = 31, 0.8
# The lowest cosines are shading, which weights that follow the values would feign.
_SHADING = 8


def significant_waves(scores: np.ndarray, least: float, attached: float) -> np.ndarray | None:
    """The cosines of a standardised residual that reach ``least`` deviations, with their skirts.

    A window says first whether there are any.
    """
    side = round(_WINDOW_VALUES ** (1 / (scores.ndim - 1)))
    window = scores[:, *(slice(max(n - side, 0) // 2, (n + side) // 2) for n in scores.shape[1:])]
    if not (_cosines(window, least)[1] > least).any():
        return None
    cosines, heights = _cosines(scores, least)
    cosines *= scipy.ndimage.binary_propagation(heights > least, mask=abs(cosines) > attached)
    return np.asarray(scipy.fft.idctn(cosines, axes=range(1, scores.ndim), norm="ortho"))


def _cosines(scores: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
    """And their heights over those beside them along every axis, so that stripes have none."""
    axes = range(1, scores.ndim)
    cosines = scipy.fft.dctn(scores, axes=axes, norm="ortho")
    cosines[:, *[slice(_SHADING)] * len(axes)] = 0
    sizes = np.minimum(abs(cosines), most)
    around = (scipy.ndimage.uniform_filter1d(sizes, _AROUND, axis) for axis in axes)
    return cosines, abs(cosines) / np.maximum(reduce(np.maximum, around) / _MEAN_SIZE, 1)
