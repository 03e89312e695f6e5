"""The weight of a volume's roughness, from the finest detail that stands above its noise.

The roughness acts as a low-pass filter, whose cut-off belongs where the signal sinks into the
noise. docs/volumes.md gives the rule.
"""

from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import Grid, fourier_frequencies
from ...model.scene import Scene
from ...operators.volume_blur import VolumeBlur
from ...regularizers import Roughness
from ..power_spectrum import FIXED, fit_spectrum, periodogram, taper

# That filter halves a frequency whose gain over its roughness is weight x variance / (4 x light).
# Deblurring gathers the light, and the more so where the detail is concentrated. So the 4 is
# replaced by a fitted factor, times these powers of the light's share of the variance and of that
# concentration.
_FOR_NOISE = (20.0, 0.75, 0.25)
# No PSF is exact, and more light does not drown its error, which is largest at bright points. A
# weight of the same form is added for that, up to a limit.
_FOR_PSF_ERROR, _MOST_FOR_PSF_ERROR = (1.5e-4, 0.3, 0.7), 5e-3
_MOST_WEIGHT = 10.0
# Flicker, bleaching and haze from outside lie within so many cycles across the window.
_FEWEST_CYCLES = 3.5
# A signal must gain so much log-likelihood over noise alone, which a deblurring turns to spots.
_BEYOND_CHANCE = 15
# Frequencies are pooled whose gain, and whose roughness, agree within these logarithms.
_POOLS = (0.25, 0.1)


def roughness_weight(scene: Scene, whole: np.ndarray) -> float:
    """``whole`` is the scene with its gaps filled."""
    assert scene.noise.camera is not None
    gain, offset, read_noise = vars(scene.noise.camera).values()
    fft, shape, window = scipy.fft, whole.shape, taper(whole.shape, 0.25)
    photons = (whole - offset) / gain
    light = max(float(np.average(photons, weights=window**2)), 1e-3)
    variance = light + (read_noise / gain) ** 2
    psf = scene.psfs[0] if scene.psfs else np.ones((1, 1, 1))
    passed = VolumeBlur(psf, Grid.of((1, *shape), np.float32)).fourier_spectrum()
    lengths = Roughness().lengths([psf], scene.grid.spacing)
    along, down, across = np.ix_(*fourier_frequencies(shape))
    roughness = 2 * (2 * np.pi * lengths[1] / shape[1]) ** 2 + sum(
        n**2 * (2 - 2 * np.cos(w)) for n, w in zip(lengths, (along, down, across), strict=True)
    )
    cycles = np.hypot(down * shape[1], across * shape[2]) / (2 * np.pi)
    used = np.broadcast_to(cycles > min(_FEWEST_CYCLES, cycles.max() - 1e-6), passed.shape)
    # The window spreads some of the light into the frequencies that the PSF does not pass.
    overlap = fft.irfftn(abs(fft.rfftn(window)) ** 2, shape) / np.sum(window**2)
    gains, smooth_gains = (
        np.maximum(fft.rfftn(fft.irfftn(one, shape) * overlap).real[used], 1e-14)
        for one in (passed, passed / roughness)
    )
    seen_as = np.clip(gains / smooth_gains, roughness.min(), roughness.max())
    power = periodogram(photons, window)[used] / variance
    signal = np.zeros(passed.shape)
    signal[used], cut_off = _signal_shares(power, smooth_gains * seen_as, seen_as)
    slopes = fft.irfftn(fft.rfftn((photons - light) * window) * signal * roughness**0.5, shape) ** 2
    concentration = max(np.mean(slopes**2) / max(3 * slopes.mean() ** 2, 1e-300), 1)
    for_noise, for_psf = (
        factor * (light / variance) ** by_light * concentration**by_detail
        for factor, by_light, by_detail in (_FOR_NOISE, _FOR_PSF_ERROR)
    )
    # Much of the PSF's error is the grid's own, which a finer one lessens.
    for_psf = min(for_psf, _MOST_FOR_PSF_ERROR) / max(lengths[1] * lengths[2], 1)
    return float(min(for_noise * cut_off + for_psf, _MOST_WEIGHT))


def _signal_shares(
    power: np.ndarray, gains: np.ndarray, roughness: np.ndarray
) -> tuple[np.ndarray, float]:
    """By Whittle's fit of a power law; and gain / roughness where that share passes a half."""
    logs = np.log([gains, roughness])
    row, column = ((one - one.min()) // size for one, size in zip(logs, _POOLS, strict=True))
    pools = (row * (column.max() + 1) + column).astype(np.intp)
    counts = np.bincount(pools)
    means = np.array([np.bincount(pools, one) / np.maximum(counts, 1) for one in (power, *logs)])
    pooled, (gain, rough) = means[0], np.exp(means[1:])
    start = [np.log(max(power.mean() - 1, 0.01) / np.mean(gains / roughness)), 2, 0, 0]
    options: Any = {"counts": counts, "belief": np.array([0, 0.5, 0, FIXED]), "iterations": 25}
    [misfit], [(level, slope, floor, _)] = fit_spectrum(
        pooled, gain[None], rough**0.5 / 10, start, least_slope=-0.2, **options
    )
    if len(power) * (np.log(power.mean()) + 1) - misfit < _BEYOND_CHANCE:
        return np.zeros(len(power)), np.inf
    shares = scipy.special.expit(level - floor + means[1] - slope / 2 * means[2])
    passing = counts * (shares * (1 - shares) + 1e-300)
    return shares[pools], float(np.exp(np.average(means[1] - means[2], weights=passing)))
