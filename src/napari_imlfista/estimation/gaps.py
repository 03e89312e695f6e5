"""Filling gaps, for estimates that need whole pictures."""

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ..kernels.interrupts import checkpoint

_WIDEST = 4


def filled(values: np.ndarray, known: np.ndarray, reach: float = 1.0) -> np.ndarray:
    """A plane or a volume with the local mean in each gap, and the nearest such mean in a hole.

    The mean's deviation is ``reach`` times the spacing of the known values.
    """
    checkpoint()
    values = np.where(known, values, 0).astype(float)
    if known.all() or not known.any():
        return values
    sigma = min(reach * known.mean() ** (-1 / known.ndim), _WIDEST)
    sums, shares = (scipy.ndimage.gaussian_filter(one, sigma) for one in (values, 1.0 * known))
    np.divide(sums, shares, out=values, where=~known & (shares > 0))
    if shares.all():
        return values
    return values[*scipy.ndimage.distance_transform_edt(shares == 0, None, False, True)]


def between_neighbours(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each band's mean. That of a band with no value lies between those of the nearest others."""
    live = np.flatnonzero(counts)
    return np.asarray(np.interp(np.arange(len(sums)), live, sums[live] / counts[live]))
