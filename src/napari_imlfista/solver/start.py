"""First iterates."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..kernels import buffers
from ..kernels.kronecker import Kronecker, filter_matrix
from ..model.data_term import DataTerm
from ..regularizers.roughness import RoughnessPenalty
from ..transfer import Transfer
from .minimise import minimise
from .problem import Problem
from .settings import Solver
from .state import Iterate, Solution, State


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


def cold_start(
    problem: Problem, settings: Solver, transfers: Sequence[Transfer]
) -> Generator[Iterate, None, Solution]:
    """The start that the settings name."""
    if settings.start == "coarse-to-fine":
        return (yield from _coarse_to_fine(problem, settings, transfers))
    picture = wiener_start(problem.like) if settings.start == "wiener" else problem.like.copy()
    if settings.start == "flat":
        fit = problem.fit.surrogate
        weights = np.broadcast_to(fit.weights, picture.shape)
        over: Any = {"axis": None if fit.operator.is_volume else (1, 2), "keepdims": True}
        known = np.maximum(weights.sum(dtype=float, **over), 1e-12)
        picture[...] = (picture * weights).sum(dtype=float, **over) / known
    return Solution(problem.fit.unknowns.of(problem.fit, picture))


def _coarse_to_fine(
    problem: Problem, settings: Solver, transfers: Sequence[Transfer]
) -> Generator[Iterate, None, Solution]:
    """From a rough solution of each coarser level in turn."""
    problems = [problem]
    for transfer in transfers:
        problems.append(problems[-1].pooled(transfer))
    picture = _with_band_means(problems[-1].fit.surrogate)
    if not transfers and problem.operator.blur is not None:
        # No coarser level has averaged the noise away.
        picture = wiener_start(picture)
    start = Solution(problems[-1].fit.unknowns.of(problems[-1].fit, picture))
    for level in range(len(transfers), 0, -1):
        rough = _rough_settings(settings, level, start.image.size / problem.like.size, problem)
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
    """A level with a smaller ``share`` of the values can afford more iterations."""
    iterations = min((3 if problem.operator.blur is None else 6) * 2 ** (level - 1), 30)
    tolerance = 2e-4
    if problem.has_smooth_error:
        iterations, tolerance = min(6 * 2 ** (level - 1), 60), 1e-4
    if problem.is_far_reaching:
        # A hole's coarse shape is cheap to find here, and very slow to change further up.
        iterations, tolerance = min(10 * 3 ** (level - 1), 60), 1e-4
    if problem.operator.is_volume:
        # What a widefield PSF hides converges slowly at any level, so the cheap ones do the most.
        iterations, tolerance = min(round(12 / share**0.4), 80), 3e-5
        iterations //= 2 if isinstance(problem.penalty, RoughnessPenalty) else 1
    return replace(
        settings,
        max_iterations=iterations,
        tolerance=tolerance,
        metric="adapted" if settings.metric == "euclidean" else settings.metric,
        restart=True,
        prox_iterations=50,
    )


def _with_band_means(fit: DataTerm) -> np.ndarray:
    """The observed picture, with the mean of each band's known values in its gaps."""
    if (mask := fit.operator.mask) is None:
        return buffers.copy(fit.observed)
    weights = np.broadcast_to(mask, fit.observed.shape)
    totals, counts = (fit.observed * weights).sum(axis=(1, 2)), weights.sum(axis=(1, 2))
    means = np.where(
        counts > 0, totals / np.maximum(counts, 1e-12), totals.sum() / (counts.sum() or 1)
    )
    return np.ascontiguousarray(np.where(weights > 0, fit.observed, means[:, None, None]))
