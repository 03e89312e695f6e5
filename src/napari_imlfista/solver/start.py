"""First iterates."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from ..kernels import buffers
from ..kernels.kronecker import Kronecker, filter_matrix
from ..likelihoods.data_term import DataTerm
from ..transfer import Transfer
from .fista import fista
from .iterates import Iterate
from .problem import Problem
from .settings import Solver


def wiener_start(observed: np.ndarray) -> np.ndarray:
    """``scipy.signal.wiener`` over 5 x 5 pixels of each band, but with reflecting borders."""
    down, across = (
        filter_matrix(np.full(5, 0.2), np.arange(n) - 2, n, "reflect") for n in observed.shape[1:]
    )
    local_mean = Kronecker(down, across, observed.dtype)
    mean, variance = local_mean(observed), local_mean(observed * observed)
    variance -= mean * mean
    noise = np.maximum(variance.mean(axis=(1, 2), keepdims=True), 1e-30)
    smoothed = np.subtract(mean, observed, out=mean)
    smoothed *= noise / np.maximum(variance, noise, out=variance)
    smoothed += observed
    return smoothed


def coarse_to_fine(
    problem: Problem, transfers: Sequence[Transfer], settings: Solver
) -> Generator[Iterate, None, tuple[np.ndarray, np.ndarray | None]]:
    """A start and its dual for ``problem``, from a rough solution of each coarser level in turn."""
    problems = [problem]
    for transfer in transfers:
        problems.append(problems[-1].pooled(transfer))
    start, dual = _filled(problems[-1].fit), None
    if not transfers and problem.fit.operator.blur is not None:
        # No coarser level has averaged the noise away.
        start = wiener_start(start)
    start = problems[-1].fit.unknowns(start)
    for level in range(len(transfers), 0, -1):
        coarse, transfer = problems.pop(), transfers[level - 1]
        rough = _rough_settings(settings, level, start.size / problem.fit.observed.size, problem)
        solution = yield from fista(coarse, rough, start, dual, level=level)
        start, dual = transfer.interpolate(solution.image), None
        finer = problems[-1]
        if solution.dual is not None and finer.penalty.is_stencil and finer.weight > 0:
            dual = buffers.empty((finer.penalty.components, *start.shape), start.dtype)
            for fine, component in zip(dual, solution.dual, strict=True):
                component *= finer.weight / coarse.weight
                transfer.interpolate(component, fine)
        del solution, coarse
    return start, dual


def _rough_settings(settings: Solver, level: int, share: float, problem: Problem) -> Solver:
    """A level with a smaller ``share`` of the values can afford more iterations."""
    iterations = min((3 if problem.fit.operator.blur is None else 6) * 2 ** (level - 1), 30)
    tolerance = 2e-4
    if problem.has_smooth_error:
        iterations, tolerance = min(6 * 2 ** (level - 1), 60), 1e-4
    if problem.is_far_reaching:
        # A hole's coarse shape is cheap to settle here, and very slow to change further up.
        iterations, tolerance = min(10 * 3 ** (level - 1), 60), 1e-4
    if problem.fit.operator.is_volume:
        # What a widefield PSF hides settles slowly at any level, so the cheap ones do the most.
        iterations, tolerance = min(round(12 / share**0.4), 80), 3e-5
    return replace(
        settings,
        max_iterations=iterations,
        tolerance=tolerance,
        metric="adapted",
        restart=True,
        prox_iterations=50,
    )


def _filled(fit: DataTerm) -> np.ndarray:
    """The observed picture, with the mean of each band's known values in its gaps."""
    if (mask := fit.operator.mask) is None:
        return buffers.copy(fit.observed)
    weights = np.broadcast_to(mask, fit.observed.shape)
    totals, counts = (fit.observed * weights).sum(axis=(1, 2)), weights.sum(axis=(1, 2))
    means = np.where(
        counts > 0, totals / np.maximum(counts, 1e-12), totals.sum() / (counts.sum() or 1)
    )
    return np.ascontiguousarray(np.where(weights > 0, fit.observed, means[:, None, None]))
