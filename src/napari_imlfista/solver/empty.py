"""Empty stays empty: where the data show no more than noise, the result shows no texture.

Patches are matched by their noise too, so they find faint fibres in an even background.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use.

from ..data.ramp import ramp
from ..kernels.box import box_mean
from ..kernels.interrupts import checkpoint
from ..kernels.parallel import Array

# Detail of under this share of the noise's deviation, in squares of this side, may be made up.
_FAINT, _NEAR = 0.35, 7
# Over a wide area, patches make up less than the first of these shares.
_USUAL = (0.12, 0.17)
# A deblurring makes up so many times as much.
_DEBLURRED = 1.6
# An empty area is averaged twice over the first side, and judged over the second.
_SMOOTH, _WIDE = 7, 41
# Between these shares of faint pixels, an area goes from a gap in the detail to empty.
_OPEN = (0.4, 0.7)
# The sides over which the misfit is averaged, and its excess in deviations where emptiness ends.
_SIDES, _EXCESS = (3, 5), (2.5, 4.0)


def without_invented(
    image: Array,
    misfit: Callable[[Array], Array],
    variance: Array,
    covariance: Array,
    *,
    is_blurred: bool,
) -> Array:
    """``misfit`` gives the residual of a picture.

    Its noise has this (bands, bands, lags, lags) ``covariance``, times the plane of ``variance``.
    """
    lags = np.einsum("bbij->ij", covariance) / len(covariance)
    middle = len(lags) // 2
    # Summed, since detail that the bands share stands out more than it does in each.
    detail = sum((band - _smoothed(band)) ** 2 for band in image) / variance
    detail /= float(lags[middle, middle]) * (_DEBLURRED**2 if is_blurred else 1)
    is_faint = _mean(detail, _NEAR) < _FAINT**2
    if not (faint := (_mean(is_faint.astype(image.dtype), 3) > 0.95).astype(image.dtype)).any():
        return image
    checkpoint()
    # A band at a time, since a large picture's copies set the peak of memory.
    flat, weights = image.copy(), faint / np.maximum(_smoothed(faint), 1e-6)
    for band in flat:
        band += _smoothed(band * faint) * weights - band * faint
    residual, share = misfit(flat), np.maximum(_mean(faint, _WIDE, mirrors=False), 1e-6)
    for band in residual:
        band -= _smoothed(band)

    def loudness(side: int) -> Array:
        checkpoint()
        energy = sum(_mean(band, side, mirrors=False) ** 2 for band in residual) / variance
        return _mean(energy * faint, _WIDE, mirrors=False) / (
            share * len(image) * _of_noise(lags, side)
        )

    # The pixels' own misfit corrects a level that was read too low.
    level, emptiness = np.maximum(loudness(1), 1), ramp(_mean(faint, _WIDE), _OPEN)
    detail = np.sqrt(np.maximum(_mean(detail * faint, _WIDE, mirrors=False), 0) / share)
    emptiness *= 1 - ramp(detail, _USUAL)
    del detail, weights
    for side in _SIDES:
        excess = (loudness(side) / level - 1) / (side / _WIDE / np.sqrt(share))
        emptiness *= 1 - ramp(excess, _EXCESS)
    flat -= image
    flat *= emptiness
    return np.asarray(np.add(flat, image, out=flat))


def _of_noise(lags: Array, side: int) -> float:
    """The mean square that noise alone leaves in the averaged misfit of an empty area."""
    point = np.pad([[1.0]], _SMOOTH + side)
    passed = _mean(point - _smoothed(point), side)
    return float(np.vdot(passed, scipy.ndimage.convolve(passed, lags)))


def _smoothed(values: Array) -> Array:
    return _mean(_mean(values, _SMOOTH), _SMOOTH)


def _mean(values: Array, side: int, *, mirrors: bool = True) -> Array:
    return box_mean(values, side, 2, mirrors=mirrors)
