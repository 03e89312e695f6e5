"""Plain NumPy, SciPy and CVXPY versions of the mathematics, to check the kernels against."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
from scipy import ndimage, sparse
from skimage import data

from napari_imlfista.data.grid import Grid
from napari_imlfista.kernels import parallel
from napari_imlfista.model.data_term import DataTerm
from napari_imlfista.model.gaussian import Gaussian
from napari_imlfista.operators.base import Identity


def photograph(side=64, colour=False):
    crop = data.astronaut()[60 : 60 + side, 170 : 170 + side] / np.float32(255)
    return crop if colour else crop[..., 1]


@contextmanager
def on_threads(count):
    """Split every kernel this many ways, however small its work."""
    with parallel.limit_threads(count), mock.patch.object(parallel, "_WORK_PER_THREAD", 0.01):
        yield


def blur(picture, psf):
    """scipy.ndimage.convolve, which mirrors wrongly where the PSF is far larger than the plane."""
    reach = [(k, k) for k in psf.shape]
    padded = np.pad(picture, [(0, 0), *reach], "symmetric")
    blurred = ndimage.convolve(padded, psf[None] / psf.sum(), mode="constant")
    return blurred[:, psf.shape[0] : -psf.shape[0], psf.shape[1] : -psf.shape[1]]


def matrix_of(function, shape):
    units = np.eye(int(np.prod(shape))).reshape(-1, *shape)
    return sparse.csr_array(np.array([function(unit).ravel() for unit in units]).T)


def forward_difference(picture, axis):
    return np.diff(picture, axis=axis, append=picture.take([-1], axis))


def gradient(picture):
    return np.array([forward_difference(picture, axis) for axis in (1, 2)])


def gradient_adjoint(dual):
    down, across = dual[0].copy(), dual[1].copy()
    down[:, -1], across[:, :, -1] = 0, 0
    return -np.diff(down, axis=1, prepend=0) - np.diff(across, axis=2, prepend=0)


def hessian(picture):
    pure = [ndimage.correlate1d(picture, [1, -2, 1], axis, mode="reflect") for axis in (1, 2)]
    return np.array([*pure, 2**0.5 * forward_difference(forward_difference(picture, 1), 2)])


def graph_differences(picture, graph):
    flat = picture.reshape(len(picture), -1)
    differences = graph.weights * (flat[:, None] - flat[:, graph.targets])
    return differences.swapaxes(0, 1).reshape(-1, *picture.shape)


def norm_sum(field, norm):
    if norm == "nuclear":
        return np.linalg.svd(field.transpose(2, 3, 0, 1), compute_uv=False).sum()
    return np.sqrt((field**2).sum({"l1": (), "l2": 0, "frobenius": (0, 1)}[norm])).sum()


def project(field, norm, radius):
    if norm == "nuclear":
        left, values, right = np.linalg.svd(field.transpose(2, 3, 0, 1), full_matrices=False)
        return ((left * np.minimum(values, radius)[..., None, :]) @ right).transpose(2, 3, 0, 1)
    axes = {"l1": (), "l2": 0, "frobenius": (0, 1)}[norm]
    return field * radius / np.maximum(np.sqrt((field**2).sum(axes, keepdims=True)), radius)


def all_differences(penalty, picture):
    out = penalty.zero_dual()
    penalty.differences(picture, 0, picture.shape[-2], out)
    return out


def objective(picture, observed, known, psf, weight, differences=gradient, norm="l2"):
    predicted = picture if psf is None else blur(picture, psf)
    fit = np.sum(np.where(known, predicted - observed, 0) ** 2) / 2
    return fit + weight * norm_sum(differences(picture), norm)


def cvxpy_minimum(
    observed, known, psf, weight, differences=gradient, norm="l2", bounds=None, full=False
):
    import cvxpy as cp

    shape, x = observed.shape, cp.Variable(observed.size)
    blurred = x if psf is None else matrix_of(lambda unit: blur(unit, psf), shape) @ x
    kept, capped = (np.flatnonzero(known & (full == is_full)) for is_full in (False, True))
    operator = matrix_of(differences, shape)
    rows = np.arange(operator.shape[0]).reshape(-1, shape[0], shape[1] * shape[2])
    if norm == "nuclear":
        blocks = (operator[rows[..., pixel].ravel()] @ x for pixel in range(rows.shape[2]))
        penalty = sum(cp.normNuc(cp.reshape(b, rows.shape[:2], order="C")) for b in blocks)
    else:
        members = {"l1": 1, "l2": len(rows), "frobenius": len(rows) * shape[0]}[norm]
        penalty = cp.sum(cp.norm(cp.reshape(operator @ x, (members, -1), order="C"), 2, axis=0))
    fit = cp.sum_squares(blurred[kept] - observed.ravel()[kept]) / 2
    if capped.size:
        fit += cp.sum_squares(cp.pos(observed.ravel()[capped] - blurred[capped])) / 2
    limits = [] if bounds is None else [x >= bounds[0], x <= bounds[1]]
    problem = cp.Problem(cp.Minimize(fit + weight * penalty), limits)
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-9)


def data_term(observed, blur=None, mask=None, precision=1.0):
    operator = blur or Identity(Grid.of(observed.shape, observed.dtype))
    return DataTerm(operator, Gaussian(observed, precision, mask=mask))


def gain(better, worse, truth):
    """In dB."""
    return 10 * np.log10(np.mean((worse - truth) ** 2) / np.mean((better - truth) ** 2))
