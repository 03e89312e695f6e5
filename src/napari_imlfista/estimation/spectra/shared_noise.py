"""Noise that neighbouring bands share, as after smoothing or resampling along the spectrum.

A band's neighbours predict such noise, so it is read far too low, and becomes a long run of
components whose maps are white. A scene's components differ in strength, and show something.
"""

import numpy as np

from .covariance import Covariance
from .factors import noise_edge, unshared_variance

#: Neighbouring pixels of a map that shows something correlate more than this.
LIKENESS = 0.08
# Bands so far apart are taken to share no noise; and each needs so many others to be predicted.
_APART, _LEAST_PREDICTORS = 8, 6
# So many components make a run, if the first has under so many times the power of the last.
_RUN, _EVEN, _MOST_SOUGHT = 4, 1.6, 36
# Sharing raises the noise of a smooth spectrum by at most this factor. Under the second, the first
# reading stands.
_MOST_GAIN, _NOTABLE = 12, 1.5
# Of a map of noise. Sparse points of the scene have far more.
_MOST_KURTOSIS = 5
# The floor is sought among so many bands in a row.
_WINDOW = 64


def likeness(maps: np.ndarray) -> np.ndarray:
    """The correlation of each map's neighbouring pixels."""
    maps = maps - maps.mean(axis=(1, 2), keepdims=True)
    products = sum(np.sum(maps * np.roll(maps, 1, axis), axis=(1, 2)) for axis in (1, 2))
    return np.asarray(products / (2 * np.sum(maps**2, axis=(1, 2)) + 1e-30))


def _has_floor(covariance: Covariance, variance: np.ndarray, pixels: int) -> bool:
    """Whether the weaker half of the components is as level as independent noise leaves it."""
    first = max(len(variance) - _WINDOW, 0) // 2
    bands = np.arange(len(variance))[first : first + _WINDOW]
    powers = np.linalg.eigvalsh(covariance.among(bands) / np.outer(*[variance[bands] ** 0.5] * 2))
    low, middle = np.quantile(powers, [0.1, 0.5])
    least = max(1 - (len(bands) / pixels) ** 0.5, 0) ** 2
    return bool(middle * least < _NOTABLE * low or not least)


def with_shared_noise(
    picture: np.ndarray, covariance: Covariance, variance: np.ndarray, most: np.ndarray, pixels: int
) -> np.ndarray:
    """``variance``, or that of the white noise which would hide a smooth spectrum as much.

    ``most`` bounds a band's own variance.
    """
    bands, edge = len(variance), noise_edge(len(variance), pixels)
    if (apart := min(_APART, bands // _LEAST_PREDICTORS)) < 2:
        return variance
    if _has_floor(covariance, variance, pixels):
        return variance
    own = np.maximum(np.minimum(unshared_variance(covariance, pixels, apart), most), variance)
    powers, vectors = covariance.leading(own**0.5, _MOST_SOUGHT)
    is_even = powers[: 1 - _RUN] < np.minimum(_EVEN * powers[_RUN - 1 :], _MOST_GAIN * edge)
    gains = powers / edge * np.median(own / variance)
    if not (is_even & (gains[: 1 - _RUN] > _NOTABLE)).any():
        return variance
    maps = np.tensordot(vectors.T / own**0.5, picture, 1)
    squares = (maps - maps.mean(axis=(1, 2), keepdims=True)) ** 2
    is_gaussian = np.mean(squares**2, (1, 2)) < _MOST_KURTOSIS * np.mean(squares, (1, 2)) ** 2
    is_noise = is_gaussian & (abs(likeness(maps)) < LIKENESS)
    # Nothing that shows something may be lost with them.
    is_rest_noise = np.minimum.accumulate((is_noise | (gains < _NOTABLE))[::-1])[::-1]
    starts = np.flatnonzero(is_even & is_rest_noise[: 1 - _RUN])
    if not starts.size or gains[starts[0]] < _NOTABLE:
        return variance
    return np.asarray(np.maximum(own * powers[starts[0]] / edge, variance))
