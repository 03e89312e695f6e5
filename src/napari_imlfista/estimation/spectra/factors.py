"""The mean and the covariance of spectra, whole or with gaps, and the noise that they imply.

Spectra are the columns of a (bands, pixels) array, in which each band has a spread near 1.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.interrupts import checkpoint
from .covariance import Covariance

# Regression reads the noise from groups of about this many bands, spread over the spectrum: a
# sensor's neighbouring bands often share some of their noise.
_GROUP = 48
_LEAST_VARIANCE = 1e-6
# Bounds the cost of one round of expectation-maximisation, in multiplications.
_ROUND_WORK = 1.5e9
_LEAST_PIXELS = 4000


@dataclass(frozen=True, eq=False)
class Factors:
    """Spectra as ``mean + loadings @ (standard normal factors) + noise`` of this variance."""

    mean: np.ndarray
    loadings: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls, mean: np.ndarray, covariance: Covariance, variance: np.ndarray, most: int | None = None
    ) -> "Factors":
        """From the covariance of the signal and the noise together."""
        checkpoint()
        noise = np.sqrt(variance)
        powers, vectors = covariance.leading(noise, most)
        return cls(mean, noise[:, None] * vectors * np.sqrt(np.maximum(powers - 1, 1e-4)), variance)

    def whitened(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal components of the whitened bands, as columns, and their strengths."""
        checkpoint()
        loadings = self.loadings / np.sqrt(self.variance)[:, None]
        vectors, strengths, _ = np.linalg.svd(loadings, full_matrices=False)
        return vectors * np.where(vectors.sum(axis=0) < 0, -1, 1), strengths


def unshared_variance(covariance: Covariance, pixels: int, apart: int = 1) -> np.ndarray:
    """The variance of each band that a regression on others leaves, at least so far ``apart``."""
    bands = len(covariance)
    stride = max(bands // _GROUP, -(-3 * bands // pixels), apart)
    variance = np.empty(bands)
    for group in (np.arange(first, bands, stride) for first in range(min(stride, bands))):
        checkpoint()
        part = covariance.among(group) + _LEAST_VARIANCE * np.eye(len(group))
        left = pixels / max(pixels - len(group), 1) / np.diag(np.linalg.inv(part))
        # The regressors' own noise adds to what is left, by the band's leverage.
        powers, vectors = np.linalg.eigh(part / np.sqrt(np.outer(left, left)))
        shared = powers > 2 * noise_edge(len(group), pixels)
        leverage = vectors[:, shared] ** 2 @ (1 - 1 / powers[shared])
        variance[group] = left * np.maximum(1 - leverage, 0.5)
    return variance


def noise_edge(bands: int, pixels: float) -> float:
    """The largest eigenvalue that white noise of variance 1 gives, by Marchenko and Pastur."""
    return float((1 + np.sqrt(bands / pixels)) ** 2)


def refined(
    factors: Factors, spectra: np.ndarray, known: np.ndarray, rounds: int, most_variance: np.ndarray
) -> Factors:
    """Expectation-maximisation over the known values. The noise stays below ``most_variance``."""
    bands, rank = factors.loadings.shape
    count = max(int(_ROUND_WORK / (rank**2 * (bands + 30 * rank))), _LEAST_PIXELS)
    chosen = np.random.default_rng(0).permutation(spectra.shape[1])[:count]
    mask = known[:, chosen].astype(float)
    values = spectra[:, chosen] * mask
    for _ in range(rounds):
        checkpoint()
        factors = _maximised(factors, values, mask, most_variance)
    return factors


def residuals(factors: Factors, spectra: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What the factors leave of the known values."""
    scores, _ = _expected(factors, spectra, known.astype(float))
    return (spectra - factors.mean[:, None] - factors.loadings @ scores.T) * known


def _expected(factors: Factors, values: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean and the covariance of each pixel's factors."""
    loadings, rank = factors.loadings, factors.loadings.shape[1]
    weighted = loadings / factors.variance[:, None]
    products = (weighted[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
    doubts = np.linalg.inv((mask.T @ products).reshape(-1, rank, rank) + np.eye(rank))
    pulls = ((values - factors.mean[:, None]) * mask).T @ weighted
    return np.einsum("pij,pj->pi", doubts, pulls), doubts


def _maximised(factors: Factors, values: np.ndarray, mask: np.ndarray, most: np.ndarray) -> Factors:
    scores, doubts = _expected(factors, values, mask)
    checkpoint()
    pixels, rank = scores.shape
    terms = np.column_stack([scores, np.ones(pixels)])
    moments = terms[:, :, None] * terms[:, None]
    moments[:, :rank, :rank] += doubts
    checkpoint()
    normal = (mask @ moments.reshape(pixels, -1)).reshape(-1, rank + 1, rank + 1)
    pulls = values @ terms
    fitted = np.linalg.solve(normal + 1e-9 * np.eye(rank + 1), pulls[..., None])[..., 0]
    left = (np.sum(values**2, axis=1) - np.sum(fitted * pulls, axis=1)) / (mask.sum(axis=1) + 1e-9)
    # Moving the factors' own mean and spread into the loadings saves most of the rounds.
    centre = scores.mean(axis=0)
    spread = np.linalg.cholesky(moments[:, :rank, :rank].mean(axis=0) - np.outer(centre, centre))
    mean, loadings = fitted[:, rank] + fitted[:, :rank] @ centre, fitted[:, :rank] @ spread
    return Factors(mean, loadings, np.maximum(np.minimum(left, most), _LEAST_VARIANCE))
