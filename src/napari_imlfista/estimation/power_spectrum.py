"""A power spectrum, and its fit as a scene's power law, times a blur's gain, plus noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ..kernels.parallel import Array

#: A belief that holds a term where it starts.
FIXED = 1e12
#: A scene's power falls at least so steeply. A flatter one would explain away any PSF.
LEAST_SLOPE = 1.8


def taper(shape: Sequence[int], share: float = 0.5) -> Array:
    """Tukey's window: a half cosine over this share at each end. At a half it is Hann's."""
    inward = (np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) / (n + 1) for n in shape)
    sides = (np.sin(np.pi / 2 * np.minimum(one / share, 1)) ** 2 for one in inward)
    return np.asarray(math.prod(np.ix_(*sides)))


def periodogram(values: Array, window: Array) -> Array:
    """Over the last axes, as `rfftn` orders it. White noise gives its variance."""
    axes = tuple(range(-window.ndim, 0))
    means = np.sum(values * window, axes, keepdims=True) / window.sum()
    return np.asarray(
        abs(scipy.fft.rfftn((values - means) * window, axes=axes)) ** 2 / np.sum(window**2)
    )


def fit_spectrum(
    power: Array,
    gains: Array,
    frequencies: Any,
    start: Any,
    *,
    counts: Any = 1.0,
    belief: Any = 0.0,
    iterations: int = 12,
    least_slope: float = LEAST_SLOPE,
) -> tuple[Array, Array]:
    """Whittle's misfit and the likeliest terms, for each row of ``gains``, by Fisher scoring.

    The terms are the logarithm of the scene's power at a frequency of 0.1, its slope, the logarithm
    of the noise's power, and how much compression has thinned that towards high frequencies.

    Parameters
    ----------
    counts : How many independent values each of ``power`` is the mean of.
    belief : For each term, one over its variance around its ``start``.
    """
    octaves, squares = np.log(10 * frequencies), 10 * frequencies**2
    terms = np.broadcast_to(start, (len(gains), 4)).astype(float)
    for _ in range(iterations):
        level, slope, floor, thinning = terms.T[..., None]
        scene = gains * np.exp(level - slope * octaves)
        expected = scene + np.exp(floor - thinning * squares)
        share, ratio, off = scene / expected, power / expected, terms - start
        misfits = np.sum(counts * (np.log(expected) + ratio), 1) + np.sum(belief * off**2, 1) / 2
        slopes = np.stack([share, -share * octaves, 1 - share, (share - 1) * squares], 1)
        information = (counts * slopes) @ slopes.mT + np.eye(4) * (belief + 1e-3)
        score = (counts * slopes) @ (ratio - 1)[..., None] - (belief * off)[..., None]
        stiffness = 100 * information[:, 1, 1] * (terms[:, 1] < least_slope)
        information[:, 1, 1] += stiffness
        score[:, 1, 0] += stiffness * (least_slope - 0.01 - terms[:, 1])
        terms += np.clip(np.linalg.solve(information, score)[..., 0], -1, 1)
    return misfits, terms
