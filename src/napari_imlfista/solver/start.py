"""First iterates."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from ..degradation import DataFit
from ..kronecker import Kronecker, filter_matrix
from ..transfer import Transfer
from .fista import fista
from .iterates import Iterate
from .problem import Problem
from .settings import Solver

TUNE = {"first": 3, "growth": 2, "tol": 1e-2, "gb": 10, "gt": 1e-5}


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
    problem: Problem,
    transfers: Sequence[Transfer],
    settings: Solver,
    level: int = 0,
    gaps: bool = False,
) -> Generator[Iterate, None, tuple[np.ndarray, np.ndarray | None]]:
    """A start and its dual for ``problem``, from a rough solution of each coarser level."""
    if not transfers:
        return _filled(problem.fit), None
    gaps = gaps or problem.fit.has_wide_gaps
    transfer, coarse = transfers[0], problem.pooled(transfers[0])
    start, dual = yield from coarse_to_fine(coarse, transfers[1:], settings, level + 1, gaps)
    # A level four times smaller can afford more iterations, and gains more from them.
    budget = min(round(TUNE["first"] * TUNE["growth"] ** level), 30)
    rough = replace(
        settings, max_iterations=budget, tolerance=TUNE["tol"], metric="adapted", restart=True
    )
    if gaps:
        # A hole's coarse shape is cheap to settle here, and very slow to change further up.
        rough = replace(rough, max_iterations=min(TUNE["gb"] * 3**level, 100), tolerance=TUNE["gt"])
    solution = yield from fista(coarse, rough, start, dual, level=level + 1)
    dual = None
    if problem.penalty.is_stencil and problem.weight > 0:
        dual = problem.penalty.zero_dual()
        for fine, component in zip(dual, solution.dual, strict=True):
            transfer.interpolate(component * (problem.weight / coarse.weight), fine)
    return transfer.interpolate(solution.image), dual


def _filled(fit: DataFit) -> np.ndarray:
    """The observed picture, with the mean of each band's known values in its gaps."""
    if fit.weights is None:
        return fit.observed.copy()
    weights = np.broadcast_to(fit.weights, fit.observed.shape)
    totals, counts = (fit.observed * weights).sum(axis=(1, 2)), weights.sum(axis=(1, 2))
    means = np.where(counts > 0, totals / np.maximum(counts, 1e-12), totals.sum() / counts.sum())
    return np.where(weights > 0, fit.observed, means[:, None, None])
