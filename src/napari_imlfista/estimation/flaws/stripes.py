"""The offsets of whole rows or columns in one plane."""

import numpy as np
import scipy  # Its parts load on first use.

# The standard error of a median, over the median absolute deviation and the root of the count.
_MEDIAN_ERROR = 1.86
# Neighbouring values of a scene are alike, so only one in so many counts as independent.
_ALIKE = 4
# A step of so many deviations is an edge of the scene.
_EDGE = 6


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
