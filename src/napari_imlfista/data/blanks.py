"""Regions that hold one exact value, such as a mosaic's gaps."""

import numpy as np

from ..kernels.interrupts import checkpoint

# A region holds one of these rectangles. What is smaller is a dropout, a dead line, or chance.
_CORES = ((20, 20), (3, 32), (32, 3))
# By so much a rectangle may overhang the frame, where a wedge ends in a sliver.
_OVERHANG = 2
# So far a region goes on from there, into its corners and along a ragged outline.
_GROWTH = 8
#: Values further away have no say in whether one is in a region.
REACH = max(map(max, _CORES)) + _GROWTH


def regions(same: np.ndarray) -> np.ndarray:
    """Those of the True values that form regions, in each plane of (..., rows, columns)."""
    found = np.zeros(same.shape, bool)
    for index in np.ndindex(same.shape[:-2]):
        checkpoint()
        plane = np.ascontiguousarray(same[index])
        if plane.all():
            found[index] = True
        elif plane.any() and (cores := _cores(plane)).any():
            for _ in range(_GROWTH):
                cores = plane & (cores | beside(cores))
            found[index] = cores
    return found


def beside(mask: np.ndarray) -> np.ndarray:
    """Where any of a plane's four neighbours is True."""
    near = np.zeros_like(mask)
    near[1:] = mask[:-1]
    near[:-1] |= mask[1:]
    near[:, 1:] |= mask[:, :-1]
    near[:, :-1] |= mask[:, 1:]
    return near


def _cores(plane: np.ndarray) -> np.ndarray:
    """The union of the plane's openings by the rectangles."""
    padded = np.pad(plane, _OVERHANG, constant_values=True)
    cores = np.zeros_like(padded)
    for rows, columns in _CORES:
        corners = _slid(np.logical_and, padded, rows, columns)
        if corners.any():
            corners = np.pad(corners, [(rows - 1,) * 2, (columns - 1,) * 2])
            cores |= _slid(np.logical_or, corners, rows, columns)
    return cores[_OVERHANG:-_OVERHANG, _OVERHANG:-_OVERHANG]


def _slid(join: np.ufunc, plane: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Each window of this size as one value. Doubling takes few passes."""
    for length in (rows, columns):
        done = 1
        while done < length:
            step = min(done, length - done)
            plane, done = join(plane[:-step], plane[step:]), done + step
        plane = plane.T
    return plane
