"""A last step for plain denoising: Wiener's filter on blocks of cosines, led by the restoration.

A regularizer takes some contrast from all that it keeps. The restoration shows which cosines of
each block hold signal, and those are taken from the observation again.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels import buffers
from ...kernels.parallel import spread
from ...model.data_term import DataTerm
from ...regularizers import Regularizer
from ...solver.settings import Solver

_SIDE, _STEP = 16, 4
_OVERLAP, _BATCH_COLUMNS = _SIDE // _STEP, 1000
# The restoration has less power than the truth, so it meets less than the noise's.
_NOISE_SHARE = 0.8
# The two err in different ways, so their blend beats both.
_FILTERED_SHARE = 0.75


def pilot_solver(solver: Solver, regularizer: Regularizer, fidelity: DataTerm) -> Solver:
    """A restoration that is to be polished may stop early, unless it has gaps to fill."""
    if fidelity.surrogate.mask is not None:
        return solver
    return replace(solver, tolerance=0.25 if regularizer.needs_guide else 0.005)


def polished(image: np.ndarray, fidelity: DataTerm, noise: np.ndarray) -> np.ndarray:
    """``fidelity`` has no blur, and ``noise`` is that of its bands before any subspace."""
    precision = np.broadcast_to(fidelity.surrogate.likelihood.precision, len(image))
    variances = (
        _NOISE_SHARE
        * (noise if fidelity.parametrization.has_spectrum else np.median(noise)) ** 2
        / precision
    )
    result = fidelity.gradient(image, buffers.empty_like(image))
    for band, pilot in enumerate(image):
        # A whole step down the gradient gives the observation, with the pilot in its gaps.
        observed = pilot - result[band] / float(precision[band])
        filtered = _filtered(observed, pilot, float(variances[band]))
        result[band] = pilot + _FILTERED_SHARE * (filtered - pilot)
    return result


def _filtered(observed: np.ndarray, pilot: np.ndarray, variance: float) -> np.ndarray:
    margins = [(_SIDE - _STEP, _SIDE - _STEP + -n % _STEP) for n in pilot.shape]
    pair = np.pad([observed, pilot], [(0, 0), *margins], "symmetric")
    strips = (pair.shape[1] - _SIDE) // _STEP + 1
    sums = np.zeros_like(pair)
    for first, part in spread(_strips, strips, 100 * pair.size, pair, variance):
        sums[:, first : first + part.shape[1]] += part
    values, weights = sums[:, _SIDE - _STEP :, _SIDE - _STEP :][:, : len(pilot), : pilot.shape[1]]
    return np.asarray(values / weights)


def _strips(pair: np.ndarray, variance: float, start: int, stop: int) -> tuple[int, np.ndarray]:
    """The first row, then the weighted sums of the filtered blocks and the sums of the weights."""
    cosines = scipy.fft.dct(np.eye(_SIDE, dtype=pair.dtype), norm="ortho", axis=0)
    window = np.kaiser(_SIDE, 2).astype(pair.dtype)
    tapered = cosines * window
    sums = np.zeros((2, (stop - start - 1) * _STEP + _SIDE, pair.shape[2]), pair.dtype)
    # Strips that abut are filtered together, as many as the cache holds.
    batch = _OVERLAP * max(_BATCH_COLUMNS // pair.shape[2], 1)
    for begin, phase in product(range(start, stop, batch), range(_OVERLAP)):
        if not (strips := len(range(begin + phase, min(begin + batch, stop), _OVERLAP))):
            continue
        top, height = (begin + phase) * _STEP, strips * _SIDE
        down = cosines @ pair[:, top : top + height].reshape(2, strips, _SIDE, -1)
        blocks = np.ascontiguousarray(sliding_window_view(down, _SIDE, axis=3)[..., ::_STEP, :])
        seen, led = blocks @ cosines.T
        gains = np.square(led)
        gains /= gains + max(variance, 1e-30)
        seen *= gains
        # A block's mean is the restoration's. The less noise it lets through, the more it counts.
        seen[:, 0, :, 0], gains[:, 0, :, 0] = led[:, 0, :, 0], 1
        trust = 1 / np.einsum("sibj,sibj->sb", gains, gains)[:, None, :, None]
        seen *= trust
        rows = sums[:, top - start * _STEP :][:, :height]
        rows[0] += (tapered.T @ _overlapped(seen @ tapered)).reshape(height, -1)
        rows[1] += (window[:, None] * _overlapped(trust * window)).reshape(height, -1)
    return start * _STEP, sums


def _overlapped(blocks: np.ndarray) -> np.ndarray:
    """(..., blocks, side) as rows, with each block a step past the one before."""
    *lead, count, _ = blocks.shape
    rows = np.zeros((*lead, (count - 1) * _STEP + _SIDE), blocks.dtype)
    for phase in range(_OVERLAP):
        abutting = blocks[..., phase::_OVERLAP, :].reshape(*lead, -1)
        rows[..., phase * _STEP :][..., : abutting.shape[-1]] += abutting
    return rows
