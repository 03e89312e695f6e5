"""The width of a Gaussian or a disk, from the mean of a picture's spectrum over each ring."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.
from numpy.lib.stride_tricks import sliding_window_view

from ..power_spectrum import fit_spectrum, periodogram, taper

_DEVIATIONS = np.geomspace(0.2, 12, 166)
_SIDE = 192
# The window's own spectrum lies in so many bins. Stripes and JPEG's blocks lie along the axes.
_LOWEST_BIN, _AXIS_BINS, _AXIS_SINE = 4, 1.5, 0.2
# What is believed of the scene's slope and of the noise's thinning: a value, and how far off.
_SLOPE, _THINNING = (2.6, 0.15), (0.0, 1.0)
# A picture that counts as sharp has a blur of this deviation, which is not part of a Gaussian's.
_OWN_BLUR = 0.45
# The scene must stand so far above the noise at the lowest frequencies.
_LEAST_RISE = 10
_ITERATIONS = 20
# In cycles per pixel, and the misfit that one must save.
_KNEES, _FOR_A_KNEE = (0.07, 0.15), 100


@dataclass(frozen=True, eq=False)
class Rings:
    """The mean logarithm of the power at each frequency, in windows of this side."""

    frequencies: np.ndarray
    logs: np.ndarray
    side: int

    @classmethod
    def of(cls, pictures: Sequence[np.ndarray]) -> "Rings":
        side = min(_SIDE, *(min(picture.shape) for picture in pictures))
        window, power = taper((side, side)), np.zeros((side, side // 2 + 1))
        for picture in pictures:
            room = np.subtract(picture.shape, side)
            starts = (np.linspace(0, n, 1 + -(-3 * n // side)).astype(int) for n in room)
            parts = sliding_window_view(picture, window.shape)[np.ix_(*starts)]
            power += periodogram(parts, window).sum(axis=(0, 1))
        down, across = np.ix_(abs(scipy.fft.fftfreq(side, 1 / side)), np.arange(side // 2 + 1))
        radius = np.hypot(down, across)
        used = np.minimum(down, across) > np.maximum(_AXIS_BINS, _AXIS_SINE * radius)
        used &= (radius > _LOWEST_BIN - 0.5) & (radius < side / 2)
        _, ring, counts = np.unique(np.rint(radius[used]), return_inverse=True, return_counts=True)
        logs = np.log(power[used] + 1e-12 * power.max() + 1e-300)
        radii, logs = (np.bincount(ring, one) / counts for one in (radius[used], logs))
        return cls(radii / side, logs, side)

    @property
    def shows_a_scene(self) -> bool:
        return bool(self.logs[:3].mean() - self._floor > np.log(_LEAST_RISE))

    @property
    def _floor(self) -> float:
        return float(np.median(self.logs[-len(self.logs) // 3 :]))

    def deviation(self, kind: str) -> float:
        """That of the blur along a line."""
        gains, squares = self._gains(kind) + 1e-30, self.frequencies**2
        misfits = self._misfits(gains)
        # Print and other small marks have no large structure: their spectrum is flat up to a knee.
        for knee in _KNEES if misfits.min() > _FOR_A_KNEE else ():
            flattened = gains * (squares / (squares + knee**2)) ** (_SLOPE[0] / 2)
            misfits = np.minimum(misfits, self._misfits(flattened) + _FOR_A_KNEE)
        return float(_DEVIATIONS[misfits.argmin()])

    def _misfits(self, gains: np.ndarray) -> np.ndarray:
        """Over that of an exact fit."""
        frequencies = self.frequencies
        # Few frequencies make a low ring, and JPEG disturbs the high ones.
        errors = 0.06 + 0.001 / frequencies + 0.3 * frequencies
        start = np.tile([0, _SLOPE[0], self._floor, _THINNING[0]], (len(gains), 1))
        start[:, 0] = self.logs[0] + _SLOPE[0] * np.log(10 * frequencies[0]) - np.log(gains[:, 0])
        belief = np.array([0, _SLOPE[1] ** -2, 0, _THINNING[1] ** -2])
        options: Any = {"counts": errors**-2, "belief": belief, "iterations": _ITERATIONS}
        misfits, _ = fit_spectrum(np.exp(self.logs), gains, frequencies, start, **options)
        return np.asarray(misfits - np.sum((self.logs + 1) / errors**2))

    def _gains(self, kind: str) -> np.ndarray:
        """In power, for each deviation and frequency. A disk's radius is twice its deviation."""
        angular = 2 * np.pi * self.frequencies
        if kind == "gaussian":
            return np.exp(-np.outer(_DEVIATIONS**2 + _OWN_BLUR**2, angular**2))
        # The window fills in a disk's zeros, and its rim is a pixel wide.
        around = angular[:, None] + 2 * np.pi * np.array([-0.7, 0, 0.7]) / self.side
        phases = 2 * _DEVIATIONS[:, None, None] * around
        return (
            np.mean((2 * scipy.special.j1(phases) / phases) ** 2, -1)
            * np.sinc(self.frequencies) ** 2
        )
