"""The sparse regularizer's weight, from how far a volume's detail stands above its noise."""

import math
from typing import Any

import numpy as np

from ...data.grid import Grid, fourier_frequencies
from ...model.scene import Scene
from ...operators.volume_blur import VolumeBlur
from ...regularizers.roots import lengths_of
from ...regularizers.sparse import SparsePenalty
from ..power_spectrum import FIXED, fit_spectrum, periodogram, taper

_STRENGTHS = (1e-2, 1e7)
_BINS = 200
# log(weight) = these times 1 and the logarithms of the scene's strength, the share of frequencies
# in which it stands above the noise, and the mean count. Fitted to the best weights of simulations.
_RULE = np.array([0.36, -0.42, 0.39, 0.21])
_LEAST_WEIGHT, MOST_WEIGHT = 0.008, 1.0


def sparse_weight(scene: Scene, whole: np.ndarray) -> float:
    """From Whittle's fit of the spectrum as strength x blur / regularizer + noise. In photons."""
    assert scene.noise.camera is not None
    gain, offset, read_noise = vars(scene.noise.camera).values()
    counts = (whole - offset) / gain + (read_noise / gain) ** 2
    shape, dtype = counts.shape, np.dtype(np.float32)
    window = taper(shape, 0.25)
    mean = max(float(np.average(counts, weights=window**2)), 1e-3)
    power = periodogram(counts, window) / mean
    steps = 1 / lengths_of(scene.psfs) if scene.psfs else scene.grid.spacing
    roughness = SparsePenalty.roughness(1 / np.array(steps), fourier_frequencies(shape), dtype)
    grid = Grid.of((1, *shape), dtype)
    passed = VolumeBlur(scene.psfs[0], grid).fourier_spectrum() if scene.psfs else 1
    # The window's own spectrum lies in the lowest frequencies.
    if not (used := roughness > 0.0275).any():
        return MOST_WEIGHT
    strength, share = _fit_strength(power[used], (passed / np.maximum(roughness, 1e-9))[used])
    share = max(share * used.mean(), 1e-9)
    weight = math.exp(_RULE @ [1, *np.log([strength, share, mean])])
    # Bright points would have so little that the dark between them turns noisy.
    least = _LEAST_WEIGHT * math.prod(steps) ** 0.5
    return min(max(weight, float(least)), MOST_WEIGHT)


def _fit_strength(power: np.ndarray, gains: np.ndarray) -> tuple[float, float]:
    """Whittle's fit of ``power`` as strength x gains + 1; and the mean share that is signal."""
    # Frequencies that the model treats alike are pooled.
    logs = np.log(np.maximum(gains, 1e-12))
    numbers, edges = np.histogram(logs, _BINS)
    powers = np.histogram(logs, edges, weights=power)[0] / np.maximum(numbers, 1)
    gains, start = np.exp((edges[1:] + edges[:-1]) / 2), [np.log(_STRENGTHS).mean(), 2, 0, 0]
    options: Any = {"counts": numbers, "belief": np.array([0, FIXED, FIXED, FIXED])}
    _, terms = fit_spectrum(powers, gains[None], 0.1, start, iterations=20, **options)
    strength = float(np.clip(np.exp(terms[0, 0]), *_STRENGTHS))
    return strength, float(1 / (1 + 1 / (strength * gains)) @ numbers / len(logs))
