"""Volumes and photon noise in plain NumPy and CVXPY, and small stacks to try them on."""

from functools import cache
from itertools import combinations

import numpy as np
from plain import forward_difference, matrix_of
from scipy import ndimage, signal

import napari_imlfista as iml
from napari_imlfista.samples.cell import draw_cell

SPACING = (0.2, 0.1, 0.1)
OPTICS = {"spacing": SPACING, "na": 1.3, "wavelength": 520}


@cache
def stack(peak=200, seed=0, shape=(16, 48, 48)):
    """(truth, counts, PSF). Light also comes from around the stack."""
    psf = iml.microscope_psf(**OPTICS, size=(9, 15, 15))
    frame = np.s_[2:-2, 4:-4, 4:-4]
    cell = draw_cell(tuple(np.add(shape, (4, 8, 8))), SPACING, seed)
    light = np.maximum(signal.fftconvolve(cell, psf, "same")[frame], 0)
    scale = peak / light.max()
    counts = np.random.default_rng(seed).poisson(scale * light).astype(np.uint16)
    return (scale * cell[frame]).astype(np.float32), counts, psf


def gradient(volume, steps):
    return np.array([forward_difference(volume, axis) / steps[axis] for axis in range(3)])


def hessian(volume, steps):
    pure = [
        ndimage.correlate1d(volume, [1, -2, 1], a, mode="reflect") / steps[a] ** 2 for a in range(3)
    ]
    mixed = [
        2**0.5 * forward_difference(forward_difference(volume, a), b) / (steps[a] * steps[b])
        for a, b in reversed(list(combinations(range(3), 2)))
    ]
    return np.array(pure + mixed)


def both(volume, steps):
    return np.concatenate([hessian(volume, steps), gradient(volume, steps) / 2**0.5])


def cvxpy_minimum(observed, known, blur, shape, differences, weight, zero=None, low=None):
    """``blur`` maps unknowns of this shape to the observed ones. A ``zero`` makes it Poisson."""
    import cvxpy as cp

    x, kept = cp.Variable(int(np.prod(shape))), np.flatnonzero(known)
    predicted, seen = matrix_of(blur, shape)[kept] @ x, observed.ravel()[kept]
    if zero is None:
        fit = cp.sum_squares(predicted - seen) / 2
    else:
        light, counts = predicted - zero, np.maximum(seen - zero, 0)
        lit = np.flatnonzero(counts)
        fit = cp.sum(light) - counts[lit] @ cp.log(light[lit])
        fit += np.sum(counts[lit] * np.log(counts[lit]) - counts[lit])
    field = cp.reshape(matrix_of(differences, shape) @ x, (-1, x.size), order="C")
    cost = cp.Minimize(fit + weight * cp.sum(cp.norm(field, 2, axis=0)))
    return cp.Problem(cost, [] if low is None else [x >= low]).solve(cp.CLARABEL)
