"""First iterates."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from ..data.grid import as_planes
from ..kernels import buffers
from ..kernels.kronecker import Kronecker, filter_matrix
from ..model.data_term import DataTerm
from ..transfer import Transfer
from .minimise import minimise
from .problem import Problem
from .schedule import schedule_for
from .settings import Solver
from .state import Iterate, Solution, State


def wiener_start(picture: np.ndarray) -> np.ndarray:
    """``scipy.signal.wiener`` over 5 x 5 pixels of each plane, but with reflecting borders."""
    observed = as_planes(picture)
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
    return smoothed.reshape(picture.shape)


def cold_start(
    problem: Problem, settings: Solver, transfers: Sequence[Transfer]
) -> Generator[Iterate, None, Solution]:
    """The start that the settings name."""
    if settings.start == "coarse-to-fine":
        return (yield from _coarse_to_fine(problem, settings, transfers))
    picture = wiener_start(problem.guess) if settings.start == "wiener" else problem.guess.copy()
    if settings.start == "flat":
        mask, axes = problem.coverage.mask, problem.grid.axes
        weights = np.broadcast_to(picture.dtype.type(1) if mask is None else mask, picture.shape)
        known = np.maximum(weights.sum(axes, float, keepdims=True), 1e-12)
        picture[...] = (picture * weights).sum(axes, float, keepdims=True) / known
    return Solution(problem.fidelity.parametrization.of(problem.fidelity, picture))


def _coarse_to_fine(
    problem: Problem, settings: Solver, transfers: Sequence[Transfer]
) -> Generator[Iterate, None, Solution]:
    """From a rough solution of each coarser level in turn."""
    problems = [problem]
    for transfer in transfers:
        problems.append(problems[-1].pooled(transfer))
    picture = _with_gaps_filled(problems[-1].fidelity.surrogate)
    if not transfers and problem.operator.is_registered and not problem.operator.is_identity:
        # No coarser level has averaged the noise away.
        picture = wiener_start(picture)
    start = Solution(problems[-1].fidelity.parametrization.of(problems[-1].fidelity, picture))
    for level in range(len(transfers), 0, -1):
        rough = _rough_settings(settings, level, start.image.size / problem.grid.size, problem)
        start = yield from minimise(State(problems.pop(), rough, start, level=level))
        start = _interpolated(start, transfers[level - 1], problems[-1])
    return start


def _interpolated(coarse: Solution, transfer: Transfer, finer: Problem) -> Solution:
    image, dual = transfer.interpolate(coarse.image), None
    if coarse.dual is not None and finer.penalty.is_stencil and finer.weight > 0:
        dual = buffers.empty((finer.penalty.components, *image.shape), image.dtype)
        for fine, component in zip(dual, coarse.dual, strict=True):
            component *= finer.weight / coarse.weight
            transfer.interpolate(component, fine)
    return Solution(image, dual, finer.weight)


def _rough_settings(settings: Solver, level: int, share: float, problem: Problem) -> Solver:
    iterations, tolerance = schedule_for(problem).coarse_effort(level, share)
    return replace(
        settings,
        max_iterations=iterations,
        tolerance=tolerance,
        metric="adapted" if settings.metric == "euclidean" else settings.metric,
        restart=True,
        prox_iterations=50,
    )


def _with_gaps_filled(fidelity: DataTerm) -> np.ndarray:
    """The first guess, with the mean of each plane's known values in its gaps."""
    if (mask := fidelity.coverage.mask) is None:
        return buffers.copy(fidelity.guess)
    guess, weights, plane = fidelity.guess, np.broadcast_to(mask, fidelity.grid.shape), (-2, -1)
    totals, counts = (guess * weights).sum(plane), weights.sum(plane)
    means = np.where(
        counts > 0, totals / np.maximum(counts, 1e-12), totals.sum() / (counts.sum() or 1)
    )
    return np.ascontiguousarray(np.where(weights > 0, guess, means[..., None, None]), guess.dtype)
