"""Algorithm 1 of the paper: FB, FISTA, IML FB and IML FISTA in one loop."""

from collections.abc import Generator

import numpy as np

from ..kernels import buffers
from .adapted import AdaptedStep
from .cosine_step import CosineStep
from .diagonal_step import DiagonalStep
from .euclidean import EuclideanStep
from .iterates import Iterate, Point, Solution
from .problem import Problem
from .quasi_newton import quasi_newton, suits_quasi_newton
from .scaled_step import ScaledStep
from .settings import Solver
from .stopping import StoppingRule
from .vcycle import VCycle, inertia

# Under photon noise one spectrum suits the light parts only. After so many rises of the objective,
# a stall counting twice, the dark ones are left to a metric that follows the iterate.
_MOST_SETBACKS = 6


def fista(
    problem: Problem,
    settings: Solver,
    start: np.ndarray,
    dual: np.ndarray | None = None,
    *,
    level: int = 0,
    v_cycle: VCycle | None = None,
) -> Generator[Iterate, None, Solution]:
    """Minimise from ``start`` and a first guess of the dual; both arrays are taken over."""
    x = Point(problem.fit, problem.clip(start))
    objective = problem.objective(x.image, x.predicted)
    yield Iterate(level, 0, objective, x.lend())
    if settings.max_iterations == 0:
        return Solution(x.image, dual, converged=False)

    stopping = StoppingRule(problem, settings.tolerance)
    stopping.is_met_by(x.image, objective)
    if suits_quasi_newton(problem, settings):
        return (yield from quasi_newton(x, stopping, settings, level))
    dual = problem.penalty.zero_dual() if dual is None else dual
    is_uneven = not problem.fit.has_even_curvature
    has_loss_dual = problem.suits_cosines and settings.metric == "adapted" and not settings.cycles
    if problem.fit.operator.is_volume or (is_uneven and not has_loss_dual):
        return (yield from _leading(x, objective, dual, stopping, settings, level, v_cycle))
    step = _make_step(problem, settings, dual)
    y, setbacks = x.copy(), 0
    k = 0  # iterations since the inertia was last dropped
    for iteration in range(1, settings.max_iterations + 1):
        correction = None
        if v_cycle is not None and iteration <= settings.cycles:
            correction = yield from v_cycle.correct(y)
        step.take(y)
        if problem.fit.operator.blur is None:
            problem.penalty.break_ties(y.image, problem.fit.weights)
        y.refresh()
        reached = problem.objective(y.image, y.predicted)
        if reached > objective + problem.resolution(objective):
            stalled = k == 0 or inertia(k - 1, settings) == 0
            step.tighten(y, x, stalled)
            setbacks += 1 + stalled
            k = 0 if settings.restart else k
        x, y, objective = y, x, reached
        yield Iterate(level, iteration, objective, x.lend(), correction)
        if stopping.is_met_by(x.image, objective):
            return Solution(x.image, step.dual, converged=True)
        if is_uneven and setbacks >= _MOST_SETBACKS:
            del y, step
            rest = _leading(x, objective, dual, stopping, settings, level, done=iteration)
            return (yield from rest)
        y.extrapolate(x, inertia(k, settings))
        k += 1
    return Solution(x.image, step.dual, converged=False)


def _leading(
    y: Point,
    objective: float,
    dual: np.ndarray,
    stopping: StoppingRule,
    settings: Solver,
    level: int,
    v_cycle: VCycle | None = None,
    done: int = 0,
) -> Generator[Iterate, None, Solution]:
    """The same iteration, but y is kept within the bounds, and is what is measured and shown.

    Photon noise needs the first. Hy then no longer follows from Hx, so Hx is not worked out.
    """
    problem, previous, k = stopping.problem, buffers.copy(y.image), 0
    kind = EuclideanStep if settings.metric == "euclidean" else ScaledStep
    step = kind(problem, settings, dual)
    for iteration in range(done + 1, settings.max_iterations + 1):
        y.reclaim()
        correction = None
        if v_cycle is not None and iteration <= settings.cycles:
            correction = yield from v_cycle.correct(y)
            previous += correction
        step.take(y)
        y.lead(previous, inertia(k, settings), problem.bounds)
        y.refresh()
        reached = problem.objective(y.image, y.predicted)
        k += 1
        if reached > objective + problem.resolution(objective):
            step.tighten(y, y, stalled=inertia(k - 1, settings) == 0)
            k = 0 if settings.restart else k
        objective = reached
        yield Iterate(level, iteration, objective, y.lend(), correction)
        if stopping.is_met_by(y.image, objective):
            return Solution(y.image, step.dual, converged=True)
    return Solution(y.image, step.dual, converged=False)


def _make_step(problem: Problem, settings: Solver, dual: np.ndarray) -> AdaptedStep | EuclideanStep:
    if settings.metric == "euclidean":
        return EuclideanStep(problem, settings, dual)
    return (CosineStep if problem.suits_cosines else DiagonalStep)(problem, settings, dual)
