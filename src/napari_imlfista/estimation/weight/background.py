"""Where a volume shows nothing in focus, so that any spot there would be made of noise."""

import math

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.interrupts import checkpoint
from ...model.data_term import DataTerm
from ...model.poisson import PhotonCounts
from ...operators.psf import half_widths
from ...operators.volume_blur import VolumeBlur
from ..gaps import filled

# In deviations of the PSF's core: the two Gaussians whose difference finds detail, and the one
# over which its power is averaged.
_INNER, _OUTER, _AROUND = np.array([0.8, 0.8, 0.8]), np.array([0.8, 2, 2]), 1.8
_LEAST_DEVIATION = 0.6
# Detail of so many times the noise's power is half background.
_NOTABLE = 2.2
# A weight takes from a spot a number of its flux's deviations that grows with that deviation, in
# photons. So one of this over the deviation holds the noise's own spots down, in any light.
_HURDLE, _MOST_WEIGHT = 9.0, 0.1
_FAINTEST_PHOTONS = 0.05


def background_weights(fidelity: DataTerm) -> np.ndarray | None:
    """What each voxel of a blurred volume adds to the weight. It follows the data smoothly."""
    blur, counts, mask = fidelity.operator, fidelity.likelihood, fidelity.mask
    if not isinstance(blur, VolumeBlur) or not isinstance(counts, PhotonCounts):
        return None
    photons = (fidelity.observed[0][blur.window] - counts.zero) / counts.photon
    if mask is not None and not (known := mask[0][blur.window] > 0).all():
        photons = filled(photons, known) if known.any() else 0 * photons
    core = np.maximum(half_widths(blur.psfs[0]) / np.sqrt(2 * np.log(2)), _LEAST_DEVIATION)

    def smoothed(values: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
        checkpoint()
        return np.asarray(scipy.ndimage.gaussian_filter(values, core * widths, truncate=3))

    around = smoothed(photons, _OUTER)
    variance = np.maximum(around, _FAINTEST_PHOTONS)
    power = (smoothed(photons, _INNER) - around) ** 2 / variance
    power /= _noise_gains(photons.shape, core)
    detail = np.minimum(smoothed(power, _AROUND) / _NOTABLE, 1e3)
    sides = zip(blur.window, blur.domain.space, strict=True)
    margins = [(span.start, size - span.stop) for span, size in sides]
    flux_noise = np.sqrt(variance / float(np.sum(blur.psfs[0] ** 2)))
    weights = np.minimum(_HURDLE / flux_noise, _MOST_WEIGHT) / (1 + detail**4)
    return np.pad(weights, margins, "edge").astype(fidelity.observed.dtype, copy=False)[None]


def _noise_gains(shape: tuple[int, ...], core: np.ndarray) -> np.ndarray:
    """The variance that the difference leaves of white noise: more at the frame, which mirrors."""
    by_axis = []
    for size, inner, outer in zip(shape, core * _INNER, core * _OUTER, strict=True):
        reach = int(3 * outer) + 2
        impulses = np.eye(side := min(size, 2 * reach + 1), dtype=np.float32)
        a, b = (scipy.ndimage.gaussian_filter1d(impulses, it, truncate=3) for it in (inner, outer))
        inward = np.minimum(np.arange(size), np.arange(size)[::-1])
        by_axis.append(np.sum([a * a, a * b, b * b], axis=1)[:, np.minimum(inward, side // 2)])
    inners, both, outers = (math.prod(np.ix_(*lines)) for lines in zip(*by_axis, strict=True))
    return np.asarray(np.maximum(inners - 2 * both + outers, 1e-12))
