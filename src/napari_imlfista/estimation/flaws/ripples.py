"""Ripples: a faint wave or two of one strength all over the frame, as interference makes them."""

from collections.abc import Sequence

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.interrupts import checkpoint
from ..gaps import filled
from ..power_spectrum import taper

_LEAST_SIDE, _MOST_SIDE = 64, 384
_LEAST_CYCLES = 8
# A line of the spectrum has so many times the power around it, along either axis.
_STANDS_OUT, _AROUND = 20, np.r_[-9:-2, 3:10]
# A pattern in the scene has harmonics, or much of the variance, or is missing from some cells.
_MOST_LINES, _MOST_VARIANCE = 2, 0.2
_CELLS, _MOST_STRAY_CELLS = 4, 3
# In deviations of the cells' mean: a wave is stronger where it is bright.
_FOLLOWS = 4
# JPEG's blocks leave lines at multiples of this frequency.
_JPEG = 1 / 8


def read_ripples(picture: np.ndarray, known: np.ndarray) -> list[tuple[float, float]]:
    """The frequencies, from the mean of the bands in the middle of the frame."""
    if (plane := _middle_plane(picture, known)) is None:
        return []
    power = abs(scipy.fft.fft2((plane * taper(plane.shape)).astype(np.float32))) ** 2
    cycles = np.ix_(*(scipy.fft.fftfreq(n, 1 / n) for n in plane.shape))
    kernel = np.bincount(_AROUND - _AROUND.min()) / len(_AROUND)
    around = np.maximum(*(scipy.ndimage.correlate1d(power, kernel, a, mode="wrap") for a in (0, 1)))
    is_line = (power > _STANDS_OUT * around) & (np.hypot(*cycles) > _LEAST_CYCLES)
    if not is_line.any():
        return []
    peaks = np.argwhere(is_line & (power == scipy.ndimage.maximum_filter(power, 5, mode="wrap")))
    starts = [np.array([cycles[0][i, 0], cycles[1][0, j]]) / plane.shape for i, j in peaks]
    if len(starts := [one for one in starts if tuple(one) > (0, 0)]) > _MOST_LINES:
        return []
    found = []
    for start in starts:
        frequency, wave = fitted_wave(plane, start)
        is_blocky = abs(frequency - np.round(frequency / _JPEG) * _JPEG).max() < 0.25 / len(plane)
        if not is_blocky and wave.var() < _MOST_VARIANCE * plane.var() and is_even(plane, wave):
            found.append((float(frequency[0]), float(frequency[1])))
    return found


def _middle_plane(picture: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    middle = [
        slice(max((n - _MOST_SIDE) // 2, 0), (n + _MOST_SIDE) // 2) for n in picture.shape[1:]
    ]
    known = np.asarray(known[:, *middle].all(axis=0))
    if min(known.shape) < _LEAST_SIDE or not known.any():
        return None
    plane = filled(np.where(known, picture[:, *middle], 0).mean(axis=0, dtype=float), known)
    return np.asarray((plane - plane.mean()) / (np.ptp(plane) or 1))


def ripples_in(plane: np.ndarray, known: np.ndarray, frequencies: Sequence[float]) -> np.ndarray:
    """Each piece of an image finds their phases for itself, so that tiles need no origin."""
    plane = filled(plane, known)
    plane -= plane.mean()
    return np.sum([fitted_wave(plane, one)[1] for one in np.reshape(frequencies, (-1, 2))], axis=0)


def fitted_wave(plane: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequency near ``start`` that has the most power, and its wave."""
    window = taper(plane.shape)
    tapered, frequency = plane * window * (2 / window.sum()), np.array(start)
    for step in 0.25 ** np.arange(1, 5):
        checkpoint()
        tried = [
            f + step * np.arange(-3, 4) / n for f, n in zip(frequency, plane.shape, strict=True)
        ]
        down, across = (
            np.exp(2j * np.pi * np.outer(f, np.arange(n)))
            for f, n in zip(tried, plane.shape, strict=True)
        )
        sizes = down.conj() @ tapered @ across.conj().T
        i, j = np.unravel_index(abs(sizes).argmax(), sizes.shape)
        frequency = np.array([tried[0][i], tried[1][j]])
    return frequency, np.outer(sizes[i, j] * down[i], across[j]).real


def is_even(plane: np.ndarray, wave: np.ndarray) -> bool:
    shares = []
    for rows in np.array_split(np.arange(len(plane)), _CELLS):
        for columns in np.array_split(np.arange(plane.shape[1]), _CELLS):
            seen, own = plane[np.ix_(rows, columns)], wave[np.ix_(rows, columns)]
            led = own * taper(own.shape)
            shares.append(np.sum(led * (seen - seen.mean())) / np.sum(led * own))
    return bool(np.sum(abs(np.array(shares) - 1) > 0.5) <= _MOST_STRAY_CELLS)


def follows_the_light(picture: np.ndarray, known: np.ndarray, frequency: np.ndarray) -> bool:
    """As fringes do. Interference adds the same to the bright and to the dark."""
    if (plane := _middle_plane(picture, known)) is None:
        return False
    wave, period = fitted_wave(plane, frequency)[1], 1 / np.hypot(*frequency)
    light = scipy.ndimage.gaussian_filter(plane - wave, period)
    rest = plane - wave - light
    along = rest * wave * (light - light.mean())
    cells = [
        cell.sum()
        for rows in np.array_split(along, 2 * _CELLS)
        for cell in np.array_split(rows, 2 * _CELLS, 1)
    ]
    return bool(np.mean(cells) * len(cells) ** 0.5 > _FOLLOWS * np.std(cells))
