"""Algorithm 1 of the paper: FB, FISTA, IML FB and IML FISTA in one loop."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .adapted import AdaptedStep
from .cosine_step import CosineStep
from .diagonal_step import DiagonalStep
from .euclidean import EuclideanStep
from .iterates import Iterate, Point
from .problem import Problem
from .settings import Solver
from .stopping import StoppingRule
from .vcycle import VCycle, inertia

# With less than this share known, a blur's spectrum says too little of the Hessian.
_LEAST_KNOWN_FOR_COSINE = 0.05


@dataclass(frozen=True, eq=False)
class Solution:
    image: np.ndarray
    dual: np.ndarray | None
    converged: bool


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

    step = _make_step(problem, settings, problem.penalty.zero_dual() if dual is None else dual)
    stopping = StoppingRule(problem, settings.tolerance)
    stopping.is_met_by(x.image, objective)
    y = x.copy()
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
            step.tighten(y, x, stalled=k == 0 or inertia(k - 1, settings) == 0)
            k = 0 if settings.restart else k
        x, y, objective = y, x, reached
        yield Iterate(level, iteration, objective, x.lend(), correction)
        if stopping.is_met_by(x.image, objective):
            return Solution(x.image, step.dual, converged=True)
        y.extrapolate(x, inertia(k, settings))
        k += 1
    return Solution(x.image, step.dual, converged=False)


def _make_step(problem: Problem, settings: Solver, dual: np.ndarray) -> AdaptedStep | EuclideanStep:
    if settings.metric == "euclidean":
        return EuclideanStep(problem, settings, dual)
    fit = problem.fit
    is_patchy = fit.operator.known_share < _LEAST_KNOWN_FOR_COSINE
    if fit.operator.blur is None or problem.is_bounded or is_patchy:
        return DiagonalStep(problem, settings, dual)
    return CosineStep(problem, settings, dual, fit.operator.blur)
