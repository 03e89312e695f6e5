"""How far a volume's detail stands above its noise, and from that the weight of its roughness."""

from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...model.volume_scene import VolumeScene
from ...operators.volume_blur import VolumeBlur
from ...regularizers import Roughness
from ..power_spectrum import FIXED, fit_spectrum, periodogram, taper

_STRENGTHS = (1e-2, 1e7)
_BINS = 200
# Wiener's filter would have 4 here, but deblurring gathers the light into fewer voxels. The fit is
# a mean over the window, so it is divided by how far the peaks stand above the mean.
_WIENER_FACTOR, _MOST_PEAKS = 55.0, 3.5
# No PSF is exact, and more light does not drown its error, which is largest at bright points. The
# weight for that is this times the square of the peaks over the mean, up to a limit.
_FOR_PSF_ERROR, _MOST_FOR_PSF_ERROR = 1.7e-4, 5e-3
# On a bright ground it would erase faint spots, so it is at most this over their noise in photons.
_MOST_HURDLE = 1.2
_MOST_WEIGHT = 10.0
# Flicker, bleaching and haze from outside lie within so many cycles across the window.
_FEWEST_CYCLES = 3.5


def fit_strength(power: np.ndarray, gains: np.ndarray) -> tuple[float, float]:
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


def wiener_weight(scene: VolumeScene, whole: np.ndarray) -> float:
    """Under the prior, the light's gradient has a variance of 4 x light / weight."""
    assert scene.camera is not None
    gain, offset, read_noise = vars(scene.camera).values()
    photons, window, fft = (whole - offset) / gain, taper(whole.shape, 0.25), scipy.fft
    light = max(float(np.average(photons, weights=window**2)), 1e-3)
    variance, shape = light + (read_noise / gain) ** 2, whole.shape
    frequencies = np.ix_(*VolumeBlur.frequencies(shape))
    cycles = np.hypot(frequencies[1] * shape[1], frequencies[2] * shape[2]) / (2 * np.pi)
    lengths = (
        Roughness().lengths(scene.psfs, scene.steps) if scene.psfs else 1 / np.array(scene.steps)
    )
    roughness = sum(n**2 * (2 - 2 * np.cos(w)) for n, w in zip(lengths, frequencies, strict=True))
    gains = 1 / (roughness + 2 * (2 * np.pi * lengths[1] / shape[1]) ** 2)
    if scene.psfs:
        gains *= abs(VolumeBlur(scene.psfs[0], shape, (), np.dtype(np.float32)).spectrum) ** 2
    # The window spreads some of the light into the frequencies that the PSF does not pass.
    overlap = fft.irfftn(abs(fft.rfftn(window)) ** 2, shape) / np.sum(window**2)
    gains = fft.rfftn(fft.irfftn(gains, shape) * overlap).real
    if not (used := np.broadcast_to(cycles > _FEWEST_CYCLES, gains.shape)).any():
        used = np.ones(gains.shape, bool)
    strength, _ = fit_strength(periodogram(photons, window)[used] / variance, gains[used])
    peaks = max(float(np.quantile(scipy.ndimage.uniform_filter(photons, 3), 0.999)) / light, 1)
    for_psf = min(_FOR_PSF_ERROR * peaks**2, _MOST_FOR_PSF_ERROR)
    # Much of that error is the grid's own, which a finer one lessens.
    for_psf /= max(lengths[1] * lengths[2], 1)
    if scene.psfs and read_noise:
        flux_noise = read_noise / gain / np.sqrt(np.sum(scene.psfs[0] ** 2))
        for_psf = min(for_psf, float(_MOST_HURDLE / flux_noise))
    return min(
        _WIENER_FACTOR * light / (variance * strength * min(peaks, _MOST_PEAKS)) + for_psf,
        _MOST_WEIGHT,
    )
