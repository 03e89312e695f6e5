"""The offsets of whole rows or columns, and the evidence that they are no scene's."""

import numpy as np
import scipy  # Its parts load on first use.

# The standard error of a median, over the median absolute deviation and the root of the count.
_MEDIAN_ERROR = 1.86
# Neighbouring values of a scene are alike, so only one in so many counts as independent.
_ALIKE = 4
# A step of so many deviations is an edge of the scene.
_EDGE = 6
#: What a blur passes less of than this was hardly in the scene.
STOPPED = 0.08
_LEAST_FREQUENCIES, _LEAST_BANDS = 8, 3
# A band's own stripes must have this share of the variance that all have.
_OWN = 0.25


def column_offsets(plane: np.ndarray, known: np.ndarray, deviation: float) -> np.ndarray:
    """Wiener's estimate from the median step to the next column, for offsets of this deviation."""
    steps = np.ma.diff(np.ma.array(plane, float, mask=~known) / (deviation or 1), axis=1)
    if not (deviation and steps.count()):
        return np.zeros(plane.shape[1])
    medians = np.ma.median(steps, axis=0)
    errors = _MEDIAN_ERROR * np.ma.median(abs(steps - medians), axis=0)
    trust = (steps.count(axis=0) / _ALIKE / (errors**2 + 1e-4)).filled(0)
    trust *= abs(medians.filled(0)) < _EDGE
    system = np.array([np.r_[0, -trust], 1 + np.r_[0, trust] + np.r_[trust, 0]])
    pulls = -np.diff(np.r_[0, trust * medians.filled(0), 0])
    return np.asarray(deviation * scipy.linalg.solveh_banded(system, pulls))


def are_the_sensors(
    picture: np.ndarray, known: np.ndarray, deviation: float, psfs: list[np.ndarray]
) -> bool:
    """Whether stripes down the columns are finer than the blur, or differ from band to band.

    A grating's or a barcode's are neither. Each half of the frame gives them, with its own noise.
    """
    steps = np.ma.diff(np.ma.array(picture, float, mask=~known) / deviation, axis=2)
    upper, lower = (np.ma.median(half, 1).filled(0) for half in np.array_split(steps, 2, axis=1))
    count = upper.shape[1]
    if len(picture) >= _LEAST_BANDS:
        # A step has the variance of two offsets.
        shared = (upper @ lower.T + lower @ upper.T) / (4 * count)
        if np.linalg.eigvalsh(shared)[0] > _OWN:
            return True
    if not psfs:
        return False
    frequencies = np.fft.rfftfreq(count)
    is_stopped = np.array([passed(psfs, (0, one)) < STOPPED for one in frequencies])
    if is_stopped.sum() < _LEAST_FREQUENCIES:
        return False
    power = (np.fft.rfft(upper) * np.fft.rfft(lower).conj()).real[:, is_stopped] / count
    return bool(np.median(power / (2 * np.sin(np.pi * frequencies[is_stopped])) ** 2) > _OWN)


def passed(psfs: list[np.ndarray], frequency: tuple[float, float]) -> float:
    """The most that any of them passes of a wave, in cycles for each pixel down and across."""
    phases = (np.tensordot(frequency, np.indices(psf.shape[-2:]), 1) for psf in psfs)
    waves = zip(psfs, phases, strict=True)
    return max(
        (float(abs(np.sum(psf * np.exp(2j * np.pi * phase)))) for psf, phase in waves), default=1
    )
