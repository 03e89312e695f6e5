"""Which method, and which step rule, minimises a problem on one level."""

from collections.abc import Generator, Sequence

from ..transfer import Transfer
from .fista import fista
from .quasi_newton import quasi_newton, suits_quasi_newton
from .schedule import schedule_for
from .state import Iterate, Solution, State
from .steps.cosine import CosineStep
from .steps.diagonal import DiagonalStep
from .steps.euclidean import EuclideanStep
from .steps.light import RichardsonLucyStep, RootStep
from .steps.rule import StepRule
from .steps.scaled import ScaledStep
from .vcycle import VCycle


def minimise(
    state: State, transfers: Sequence[Transfer] = ()
) -> Generator[Iterate, None, Solution]:
    """Yields the start, then each iterate. ``transfers`` are for the V-cycles."""
    problem, settings = state.problem, state.settings
    yield state.iterate()
    if settings.max_iterations and suits_quasi_newton(problem, settings):
        yield from quasi_newton(state)
    elif settings.max_iterations:
        yield from fista(state, _step_rule(state), VCycle(problem, transfers, settings))
    return state.solution()


def _step_rule(state: State) -> StepRule:
    problem, settings = state.problem, state.settings
    if settings.is_richardson_lucy:
        return RichardsonLucyStep(state)
    if settings.metric == "euclidean":
        return EuclideanStep(state)
    is_even = problem.fidelity.has_even_curvature
    if problem.suits_cosines and (is_even or not settings.cycles):
        return CosineStep(state)
    if not problem.fidelity.operator.has_diagonal_bound:
        return EuclideanStep(state)
    if problem.penalty.has_explicit_step:
        return RootStep(state)
    is_fixed = is_even and not schedule_for(problem).spares_memory
    return DiagonalStep(state) if is_fixed else ScaledStep(state)
