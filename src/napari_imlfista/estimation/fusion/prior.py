"""The prior of the fine cube, and the coarse one's noise.

Each band is a linear function of the sharp picture, plus a remainder. The remainder's leading
components follow the sharp picture's matting Laplacian. All that is left is white on the fine grid.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import cosine_frequencies
from ...kernels.parallel import Array
from ...operators.footprint import Footprint
from ..spectra.covariance import Covariance
from ..spectra.factors import noise_edge, unshared_variance
from .detail import differences, faded, robust_variance, whitening

_MOST_COMPONENTS = 16
# Over a band's own detail. It keeps a clean cube within what float32 resolves.
_LEAST_LEVEL = 1e-3
# No model is exact, so more frequencies than these are no more evidence.
_MOST_EVIDENCE = 1500
_BINS, _ROUNDS = 8, 25
# Over a component's strength: the variance of its white part, which keeps the solve well posed.
_NUGGET = 0.15
# The share of a component's detail that the matting Laplacian does not explain.
_UNEXPLAINED = 0.3


@dataclass(frozen=True, eq=False)
class Prior:
    """The fine cube is ``mean + slopes @ sharp + synthesis @ components``, plus white detail.

    Attributes
    ----------
    analysis : Gives the components of a remainder.
    strengths : Each component's prior is exp(-xᵀLx / (2 strength)).
    noise, white : Each band's variance of noise, and of white detail on the fine grid.
    """

    mean: Array
    slopes: Array
    synthesis: Array
    analysis: Array
    strengths: Array
    noise: Array
    white: Array

    @property
    def component_noise(self) -> Array:
        return np.asarray(self.analysis**2 @ self.noise)

    @property
    def component_white(self) -> Array:
        return np.asarray(self.analysis**2 @ self.white + _NUGGET * self.strengths)


def fitted_prior(
    cube: Array, coarse: Array, known: Array, footprint: Footprint, stated: Array | None
) -> Prior:
    """From the sharp picture made ``coarse``, and any ``stated`` deviation of each band's noise."""
    own, sharp = differences(cube, known), differences(coarse, known)
    pairs, to_white = own.shape[1], whitening(sharp, 1e-5)
    sharp, pixels = to_white @ sharp, max(pairs // 2, 2)
    slopes = own @ sharp.T / pairs
    left = own - slopes @ sharp
    size = np.sqrt(np.mean(left**2, axis=1) + _LEAST_LEVEL**2 * np.mean(own**2, axis=1)) + 1e-12
    unshared = unshared_variance(Covariance.of(left / size[:, None]), pixels)
    level = size * np.sqrt(np.maximum(unshared, _LEAST_LEVEL**2))
    level = level if stated is None else np.maximum(level, stated)
    own, left, slopes = (one / level[:, None] for one in (own, left, slopes))

    powers, vectors = np.linalg.eigh(own @ own.T / pairs)
    edge = noise_edge(len(own), pixels)
    count = np.count_nonzero(powers > edge) if len(own) > 8 else len(own)
    vectors = vectors[:, ::-1][:, : np.clip(count, 1, _MOST_COMPONENTS)]
    powers, turn = np.linalg.eigh((seen := vectors.T @ left) @ seen.T / pairs)
    powers, vectors = powers[::-1], vectors @ turn[:, ::-1]
    # Outside the components, a slope may be chance, and would print the picture into the noise.
    weak = slopes - vectors @ (vectors.T @ slopes)
    chance = np.mean((left - vectors @ (vectors.T @ left)) ** 2, axis=1, keepdims=True) / pixels
    slopes -= weak * np.minimum(1.5 * chance / (weak**2 + 1e-30), 1)

    slopes = level[:, None] * slopes @ to_white
    remainder = cube - np.tensordot(slopes, coarse, 1)
    mean = remainder[:, known].mean(axis=1)
    remainder = faded((remainder - mean[:, None, None]) / level[:, None, None], known)
    shared = vectors[:, : len(own) // 2]
    lone = remainder - np.tensordot(shared, np.tensordot(shared.T, remainder, 1), 1)
    roughness = _roughness(known.shape)
    spectra = np.array([footprint.passed(smooth=True), footprint.passed(), np.ones(known.shape)])
    gains = np.mean(spectra * roughness, axis=(1, 2))
    shares = _shares(lone, spectra / gains[:, None, None])
    # What crowds at a few edges is the model's error, and no noise.
    steps = differences(lone, known)
    evenness = robust_variance(steps) / (np.mean(steps**2, axis=1) + 1e-30)
    moved = shares[:, 2] * (1 - np.minimum(evenness + 3 / pairs**0.5, 1))
    shares += np.outer(moved, [0, 1, -1])
    noise = shares[:, 2] if stated is None else (stated / level) ** 2
    white = np.maximum(1 - noise, 0.02)
    # The components were picked for their power, so chance has given them more of the noise.
    smooth = powers - edge * vectors.T**2 @ (noise + np.minimum(shares[:, 1], white))
    return Prior(
        mean=mean,
        slopes=slopes,
        synthesis=level[:, None] * vectors,
        analysis=vectors.T / level,
        strengths=_UNEXPLAINED * np.maximum(smooth, 0.05 * powers + 1e-6) / gains[0],
        noise=noise * level**2,
        white=np.maximum(np.minimum(shares[:, 1], white), 0.02) * level**2 / gains[1],
    )


def _roughness(space: tuple[int, ...]) -> Array:
    """The gain of `differences` at each DCT-II frequency."""
    down, across = map(np.cos, cosine_frequencies(space))
    return np.asarray(1 - np.add.outer(down, across) / 2)


def _shares(planes: Array, spectra: Array) -> Array:
    """How much of each plane's detail has each of three spectra: the mean of Whittle's posterior.

    Noise is white on the coarse grid, while the scene has passed the footprint. Where those look
    alike, each gets a half. The prior is learned from all planes.
    """
    down, across = (np.arange(n) * _BINS // n for n in planes.shape[1:])
    bins = np.add.outer(_BINS * down, across).ravel()
    members = (bins == np.unique(bins)[1:, None]) * _roughness(planes.shape[1:]).ravel()
    counts = np.count_nonzero(members, axis=1) * min(_MOST_EVIDENCE / len(bins), 1)
    power = scipy.fft.dctn(planes, axes=(1, 2), norm="ortho").reshape(len(planes), -1) ** 2
    steps = np.linspace(0, 1, 21)
    tried = np.array([(a, (1 - a) * (1 - b), (1 - a) * b) for a in steps[:-1] for b in steps])
    power, expected = power @ members.T + 1e-30, tried @ (spectra.reshape(3, -1) @ members.T)
    scale = power @ (counts / expected).T
    misfit = (counts.sum() * np.log(scale) + np.log(expected) @ counts) / 2
    likelihood = np.exp(misfit.min(axis=1, keepdims=True) - misfit)
    prior = np.ones(len(tried))
    for _ in range(_ROUNDS):
        posterior = likelihood * prior
        posterior /= posterior.sum(axis=1, keepdims=True)
        prior = posterior.sum(axis=0) + 1 / len(tried)
    return np.asarray(posterior @ tried)
