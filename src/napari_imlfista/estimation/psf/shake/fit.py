"""The kernel that leads from a sharp picture to the shaken one."""

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.

from ....kernels.parallel import Array, kernel
from .level import Level

_SWEEPS = 20
# The gradients are fitted, after a Gaussian of this deviation, and roughness costs so many
# variances of the noise for each of the kernel's pixels.
_SMOOTHING, _FOR_NOISE = 0.23, 36
# In a kernel whose light lay evenly along a line across it, a pixel would have 1. Values are faint
# below the first; and below the second, those of a sparse fit are drawn to 0.
_FAINT, _WEAK = 0.023, 0.053
# A separate part with less than this share of the light is noise.
_SPECK = 0.024


@dataclass(frozen=True)
class Fit:
    """What holds a fit back.

    Attributes
    ----------
    doubt : How much the spread of the sharp pictures that fit counts. 1 is the expected misfit.
    ridge, smoothness, sparsity : In shares of the sharp picture's power.
    """

    doubt: float = 0
    ridge: float = 0
    smoothness: float = 0
    sparsity: float = 0

    def __call__(self, level: Level, psf: Array, sharp: Array) -> Array:
        """By non-negative least squares, from ``psf`` on."""
        side, spectrum = len(psf), scipy.fft.rfft2(sharp)
        emphasis = level.roughness * np.exp(-2 * _SMOOTHING**2 * level.roughness)

        def lags(products: Array, reach: int) -> Array:
            around = np.ix_(*(np.arange(-reach, reach + 1) % n for n in level.shape))
            return np.asarray(scipy.fft.irfft2(products * emphasis, level.shape)[around])

        power = abs(spectrum) ** 2
        if self.doubt:
            power += self.doubt * level.misfit / level.curvature(psf)
        target, own = lags(level.spectrum * spectrum.conj(), side // 2), lags(power, side - 1)
        unit = float(own.max())
        smoothness = self.smoothness * unit + _FOR_NOISE * (level.noise * side) ** 2
        middle = own[side - 2 : side + 1, side - 2 : side + 1]
        middle += smoothness * np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]])
        middle[1, 1] += self.ridge * unit
        nearby = side * scipy.ndimage.gaussian_filter(psf, 0.7)
        target -= self.sparsity * unit / side / (1 + nearby / _WEAK)
        _descend(own, -target, new := psf.astype(own.dtype), _SWEEPS)
        return _centred(_cleaned(new.astype(float))) if new.any() else psf


@kernel
def _descend(own: Array, slope: Array, psf: Array, sweeps: int) -> None:
    """Coordinate descent on the normal equations, whose matrix convolves with ``own``.

    Only a pixel that changes costs anything, and most stay at 0.
    """
    side = len(psf)
    for sweep in range(sweeps + 1):
        for at in range(side * side):
            i, j = divmod(at if sweep % 2 else side * side - 1 - at, side)
            # The first sweep adds the start's own part to the slope.
            change = psf[i, j]
            if sweep:
                change = max(-slope[i, j] / own[side - 1, side - 1], -change)
                psf[i, j] += change
            for row in range(side if change else 0):
                line, lags = slope[row], own[side - 1 + row - i, side - 1 - j :]
                for column in range(side):
                    line[column] += change * lags[column]


def _cleaned(psf: Array) -> Array:
    """Without the faint values and the specks that noise leaves."""
    smooth = scipy.ndimage.gaussian_filter(psf := psf / psf.sum(), 0.6)
    is_lit = smooth > min(_FAINT / max(len(psf), 9), smooth.max() / 2)
    parts, count = scipy.ndimage.label(is_lit, np.ones((3, 3)))
    sums = scipy.ndimage.sum_labels(psf, parts, range(count + 1))
    kept = np.where(is_lit & (sums[parts] >= min(_SPECK, sums[1:].max())), psf, 0)
    return np.asarray(kept / kept.sum())


def _centred(psf: Array) -> Array:
    """Its centre of mass in the middle, as far as none of it is lost."""
    shifts = []
    for centre, used in zip(scipy.ndimage.center_of_mass(psf), np.nonzero(psf), strict=True):
        wanted = round(len(psf) // 2 - centre)
        shifts.append(min(max(wanted, -used.min()), len(psf) - 1 - used.max()))
    return np.roll(psf, shifts, (0, 1))
