"""The shaken picture at one scale, and the sharp pictures that would explain it."""

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.

from ....kernels.interrupts import checkpoint
from ....kernels.parallel import Array, kernel
from ....regularizers.patches.passes import Grouping, filtered

_FLOAT = np.float32
_STIFFENING, _STIFFEST = 2, 21
# No part of a cartoon is darker than the picture's black by more than this.
_BELOW_BLACK = 0.02
# What an edge costs while the margins settle, and in the score. Noise adds so many variances.
_FIRST_WEIGHT, _SCORE_WEIGHT, _NOISE_WEIGHT = 4e-3, 1e-3, 4.2
# The prior's curvature over the data's, in the spread of the sharp pictures that fit.
_PRIOR_SHARE = 0.1
# The deviations that the patch filter takes out in turn, and how hard its result pulls.
_PATCH_NOISES, _PATCH_PULL = (0.06, 0.04, 0.025), 0.5
_GROUPING = Grouping(6, 16, cover=6)
_WHITE = np.pad([[[[1.0]]]], [(0, 0), (0, 0), (8, 8), (8, 8)])


@dataclass(frozen=True, eq=False)
class Shaken:
    """From about 0 to 1."""

    picture: Array
    known: Array
    noise: float


class Level:
    """On a periodic grid with a ``margin``. Where nothing was seen, the last prediction stands in.

    Attributes
    ----------
    spectrum : That of what was seen.
    misfit : The squared residual of the last sharp picture.
    """

    def __init__(self, shaken: Shaken, margin: int) -> None:
        shape = shaken.known.shape
        margins = [(0, scipy.fft.next_fast_len(n + margin, True) - n) for n in shape]
        self._known, seen = np.pad(shaken.known, margins), shaken.picture
        for axis, (_, room) in enumerate(margins):
            ends = seen.take(-1, axis), seen.take(0, axis)
            seen = np.concatenate([seen, np.linspace(*ends, room, axis=axis)], axis)
        self._seen, self.shape, self.noise = seen.astype(_FLOAT), seen.shape, shaken.noise
        self.spectrum, self.misfit = scipy.fft.rfft2(self._seen), 0.0
        self.roughness = roughness(self.shape)

    def cartoon(self, psf: Array, weight: float, detail: float = 0.7) -> Array:
        """The picture of few edges, by half-quadratic splitting: Xu, Zheng and Jia's L0 prior.

        With a faithful picture, no blur at all would fit best. ``detail`` is how much more the
        fit counts at high frequencies.
        """
        checkpoint()
        gain, sharp, stiffness = gain_of(psf, self.shape), self._seen, 2 * weight
        emphasis = 1 + _FLOAT(detail) * self.roughness / (1 + self.roughness)
        power, fit = abs(gain) ** 2 * emphasis, gain.conj() * self.spectrum * emphasis
        pull = np.empty(self.shape, _FLOAT)
        while True:
            _pull_of_edges(sharp, _FLOAT(weight / stiffness), pull)
            spectrum = scipy.fft.rfft2(pull)
            _solve(spectrum, fit, power, self.roughness, _FLOAT(stiffness))
            sharp = np.maximum(scipy.fft.irfft2(spectrum, self.shape), _FLOAT(-_BELOW_BLACK))
            if (stiffness := stiffness * _STIFFENING) >= _STIFFEST:
                self._predict(spectrum * gain)
                return np.asarray(sharp)

    def by_patches(self, psf: Array, sharp: Array) -> Array:
        """A faithful picture near ``sharp``: data steps alternate with the patch filter."""
        gain = gain_of(psf, self.shape)
        for number, noise in enumerate(_PATCH_NOISES):
            pull = _FLOAT(_PATCH_PULL * (self.noise / noise) ** 2)
            spectrum = gain.conj() * self.spectrum + pull * scipy.fft.rfft2(sharp)
            noisy = scipy.fft.irfft2(spectrum / (abs(gain) ** 2 + pull), self.shape)
            pictures, even = (noisy[None], sharp[None], (noisy + sharp) / 2), np.ones_like(sharp)
            sharp = filtered(*pictures, _WHITE, float(noise), even, _GROUPING, number)
            sharp = sharp[0].astype(_FLOAT)
            self._predict(scipy.fft.rfft2(sharp) * gain)
        return sharp

    def with_noise(self, weight: float) -> float:
        return weight + _NOISE_WEIGHT * self.noise**2

    def settled(self, psf: Array) -> Array:
        """A cartoon, once the margins suit this kernel."""
        for _ in range(2):
            self.cartoon(psf, _FIRST_WEIGHT)
        return self.cartoon(psf, self.with_noise(_SCORE_WEIGHT))

    def score(self, psf: Array) -> float:
        """Twice the log of the picture's likelihood under this kernel, for each pixel.

        It is Laplace's approximation about the cartoon, as in Levin, Weiss, Durand and Freeman.
        The curvature counts how many sharp pictures fit, and so takes away the appeal of no blur.
        """
        sharp, weight = self.settled(psf), self.with_noise(_SCORE_WEIGHT)
        steepness = sum((np.roll(sharp, -1, axis) - sharp) ** 2 for axis in (0, 1))
        edges = np.count_nonzero(self._known & (steepness > 2 * weight / _STIFFEST))
        energy = (self.misfit + weight * edges) / np.count_nonzero(self._known)
        return -float(np.log(energy + 1e-30) + np.log(self.curvature(psf)).mean())

    def curvature(self, psf: Array) -> Array:
        return np.asarray(
            abs(gain_of(psf, self.shape)) ** 2 + _FLOAT(_PRIOR_SHARE) * self.roughness
        )

    def _predict(self, spectrum: Array) -> None:
        predicted = scipy.fft.irfft2(spectrum, self.shape)
        self._seen = np.where(self._known, self._seen, predicted)
        self.spectrum = scipy.fft.rfft2(self._seen)
        self.misfit = float(np.sum((self._seen - predicted) ** 2))


def gain_of(psf: Array, shape: tuple[int, ...]) -> Array:
    wrapped = np.zeros(shape, _FLOAT)
    wrapped[np.ix_(*[np.arange(len(psf)) - len(psf) // 2] * 2)] = psf
    return np.asarray(scipy.fft.rfft2(wrapped))


def roughness(shape: tuple[int, ...]) -> Array:
    """The gradient's power at each frequency."""
    frequencies = np.ix_(scipy.fft.fftfreq(shape[0]), scipy.fft.rfftfreq(shape[1]))
    return np.asarray(np.add(*(4 * np.sin(np.pi * f) ** 2 for f in frequencies)), _FLOAT)


@kernel
def _pull_of_edges(picture: Array, least: float, out: Array) -> None:
    """The gradient's adjoint, of those gradients whose square is over ``least``."""
    height, width = picture.shape
    above, down = np.zeros(width, out.dtype), np.zeros(width, out.dtype)
    across = np.zeros(width + 1, out.dtype)
    for i in range(-1, height):
        row, below = picture[i], picture[(i + 1) % height]
        for j in range(width - 1):
            across[j + 1] = row[j + 1] - row[j]
        across[width] = row[0] - row[width - 1]
        for j in range(width):
            step = below[j] - row[j]
            is_edge = out.dtype.type(step**2 + across[j + 1] ** 2 > least)
            down[j], across[j + 1] = step * is_edge, across[j + 1] * is_edge
        across[0], pull = across[width], out[i]
        for j in range(width):
            pull[j] = above[j] - down[j] + across[j] - across[j + 1]
        above, down = down, above


@kernel
def _solve(pull: Array, fit: Array, power: Array, rough: Array, stiffness: float) -> None:
    for i in range(len(pull)):
        for j in range(pull.shape[1]):
            share = power.dtype.type(1) / (power[i, j] + stiffness * rough[i, j])
            seen, pulled = fit[i, j], pull[i, j]
            pull[i, j] = complex(
                (seen.real + stiffness * pulled.real) * share,
                (seen.imag + stiffness * pulled.imag) * share,
            )
