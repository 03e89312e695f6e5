"""Camera shake: alternate between a sharp picture and the kernel, from coarse to fine.

The sharp picture is a cartoon of few edges, as in Xu, Zheng and Jia's L0 method. With a faithful
one, no blur at all would fit best.
"""

import math
from collections.abc import Generator
from functools import partial

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.kronecker import Kronecker
from ...operators.psf import resampled_psf, resized_psf
from ...transfer.spatial import linear_interpolation
from ..power_spectrum import periodogram, taper

_FLOAT = np.dtype(np.float32)
# Levels a factor of 2 apart lose the thin trails of a kernel.
_RATIO, _COARSEST_SIZE = 2**0.5, 5
# What an edge costs, in each round of a level: the strongest edges come first.
_WEIGHTS = np.geomspace(4e-3, 2.5e-4, 16)
_STIFFENING, _STIFFEST = 1.6, 30
# The kernel is fitted to the gradients, or a little more to the finest detail than they would.
_EMPHASIS, _RIDGE, _KERNEL_ITERATIONS = 1.1, 0.02, 100
# Shares of a kernel's peak, and of its sum.
_FAINT, _SPECK = 0.035, 0.05
_OWN_BLUR, _LAST_ROUNDS, _LAST_WEIGHT, _LAST_FAINT = 0.55, 12, 1e-4, 0.025
# Between these frequencies, the picture's power must follow at least this power of the gain.
_JUDGED, _LEAST_SHOWN = (0.02, 0.25), 0.3


def shake_kernel(
    picture: np.ndarray, known: np.ndarray, size: int
) -> Generator[np.ndarray, None, np.ndarray]:
    """Yields the kernel as it forms."""
    low, high = np.quantile(picture[known], [0.005, 0.995])
    picture = ((picture - low) / (high - low)).astype(_FLOAT)
    count = max(math.ceil(math.log(size / _COARSEST_SIZE, _RATIO)), 0)
    kernel = np.array([[0.0, 1, 0], [1, 4, 1], [0, 1, 0]])
    for level in range(count, -1, -1):
        factor = _RATIO**level
        kernel = resized_psf(kernel, [math.ceil(size / factor) | 1] * 2)
        scale = _Level(_shrunk(picture, factor), _shrunk(known, factor) > 0.99, len(kernel))
        for weight in _WEIGHTS:
            kernel = _centred(_cleaned(scale.refit(kernel, scale.cartoon(kernel, float(weight)))))
            yield kernel
        if level:
            kernel = resampled_psf(kernel, (1 / _RATIO,) * 2)
    # So far the kernel has also taken up the softness that the picture would have without a shake.
    soften = partial(scipy.ndimage.gaussian_filter, sigma=_OWN_BLUR, mode="wrap")
    for _ in range(_LAST_ROUNDS):
        sharp = soften(scale.cartoon(soften(kernel), _LAST_WEIGHT))
        yield (kernel := _centred(_cleaned(scale.refit(kernel, sharp), _LAST_FAINT)))
    return kernel


def bears_out(picture: np.ndarray, kernel: np.ndarray) -> bool:
    """Whether the picture is weak at the frequencies that the kernel would have weakened."""
    power = periodogram(picture, taper(picture.shape))
    gain = abs(scipy.fft.rfft2(kernel, picture.shape)) ** 2
    radius = np.hypot(
        scipy.fft.fftfreq(len(picture))[:, None], scipy.fft.rfftfreq(picture.shape[1])
    )
    used = (radius > _JUDGED[0]) & (radius < _JUDGED[1])
    terms = np.column_stack([np.ones(used.sum()), np.log(radius[used]), np.log(gain[used] + 1e-3)])
    logs = np.log(power[used] + 1e-12 * power.max())
    return bool(np.linalg.lstsq(terms, logs)[0][-1] > _LEAST_SHOWN)


class _Level:
    """The picture at one scale, on a periodic grid with room for the kernel around it."""

    def __init__(self, picture: np.ndarray, known: np.ndarray, size: int) -> None:
        margins = [(0, scipy.fft.next_fast_len(n + 2 * size, True) - n) for n in known.shape]
        self.known, self.seen = np.pad(known, margins), picture
        for axis, (_, margin) in enumerate(margins):
            ends = self.seen.take(-1, axis), self.seen.take(0, axis)
            self.seen = np.concatenate([self.seen, np.linspace(*ends, margin, axis=axis)], axis)
        self.shape = self.known.shape
        frequencies = np.ix_(scipy.fft.fftfreq(self.shape[0]), scipy.fft.rfftfreq(self.shape[1]))
        self.roughness = np.add(*(4 * np.sin(np.pi * f) ** 2 for f in frequencies)).astype(_FLOAT)

    def cartoon(self, kernel: np.ndarray, weight: float) -> np.ndarray:
        """The picture of few edges that explains it, by half-quadratic splitting."""
        gain, sharp = self._spectrum(kernel), self.seen
        power, fit = abs(gain) ** 2, gain.conj() * scipy.fft.rfft2(self.seen)
        stiffness = 2 * weight
        while stiffness < _STIFFEST:
            slopes = _gradient(sharp)
            slopes *= (slopes**2).sum(axis=0) > weight / stiffness
            pull = np.roll(slopes[0], 1, 0) - slopes[0] + np.roll(slopes[1], 1, 1) - slopes[1]
            spectrum = (fit + stiffness * scipy.fft.rfft2(pull)) / (
                power + stiffness * self.roughness
            )
            sharp = scipy.fft.irfft2(spectrum, self.shape)
            stiffness *= _STIFFENING
        # Where nothing was seen, the prediction stands in for it.
        self.seen = np.where(self.known, self.seen, scipy.fft.irfft2(spectrum * gain, self.shape))
        return sharp

    def refit(self, kernel: np.ndarray, sharp: np.ndarray) -> np.ndarray:
        """The non-negative least squares of the gradients, by FISTA on the normal equations."""
        half, spectrum = len(kernel) // 2, scipy.fft.rfft2(sharp)

        def lags(other: np.ndarray, reach: int) -> np.ndarray:
            products = scipy.fft.irfft2(
                other * spectrum.conj() * self.roughness**_EMPHASIS, self.shape
            )
            around = np.ix_(*(np.arange(-reach, reach + 1) % n for n in self.shape))
            return products[around].astype(float)

        target = lags(scipy.fft.rfft2(self.seen), half)
        grid = [scipy.fft.next_fast_len(4 * half + 1, True)] * 2
        products = scipy.fft.rfft2(own := lags(spectrum, 2 * half), grid)
        ridge = _RIDGE * own.max()
        inner = (slice(2 * half, 4 * half + 1),) * 2
        step, leading = 1 / (abs(products).max() + ridge + 1e-30), kernel
        for k in range(_KERNEL_ITERATIONS):
            slope = scipy.fft.irfft2(scipy.fft.rfft2(leading, grid) * products, grid)[inner]
            new = np.maximum(leading - step * (slope + ridge * leading - target), 0)
            leading, kernel = new + k / (k + 3) * (new - kernel), new
        return kernel / kernel.sum() if kernel.any() else resized_psf(np.ones((1, 1)), kernel.shape)

    def _spectrum(self, kernel: np.ndarray) -> np.ndarray:
        wrapped = np.zeros(self.shape, _FLOAT)
        wrapped[: len(kernel), : len(kernel)] = kernel
        return scipy.fft.rfft2(np.roll(wrapped, -(len(kernel) // 2), (0, 1)))


def _gradient(picture: np.ndarray) -> np.ndarray:
    return np.array([np.roll(picture, -1, axis) - picture for axis in (0, 1)])


def _shrunk(picture: np.ndarray, factor: float) -> np.ndarray:
    picture = picture.astype(_FLOAT)
    if factor == 1:
        return picture
    smooth = scipy.ndimage.gaussian_filter(picture, 0.35 * math.sqrt(factor**2 - 1))
    down, across = (
        linear_interpolation((np.arange(int(n / factor)) + 0.5) * factor - 0.5, n)
        for n in picture.shape
    )
    return Kronecker(down, across, _FLOAT)(smooth[None])[0]


def _cleaned(kernel: np.ndarray, faint: float = _FAINT) -> np.ndarray:
    """Without the faint values and the specks that noise leaves."""
    parts, count = scipy.ndimage.label(kernel > faint * kernel.max(), np.ones((3, 3)))
    sums = scipy.ndimage.sum_labels(kernel, parts, range(count + 1))
    kept = np.where((parts > 0) & (sums[parts] >= min(_SPECK, sums[1:].max())), kernel, 0)
    return kept / kept.sum()


def _centred(kernel: np.ndarray) -> np.ndarray:
    """Its centre of mass in the middle, as far as none of it is lost."""
    shifts = []
    for centre, used in zip(scipy.ndimage.center_of_mass(kernel), np.nonzero(kernel), strict=True):
        wanted = round(len(kernel) // 2 - centre)
        shifts.append(min(max(wanted, -used.min()), len(kernel) - 1 - used.max()))
    return np.roll(kernel, shifts, (0, 1))
