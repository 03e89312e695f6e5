"""Algorithm 1 of the paper. FB, FISTA, IML FB and IML FISTA are all this loop."""

from collections.abc import Generator

from .state import Iterate, State
from .steps.rule import StepRule
from .vcycle import VCycle


def fista(state: State, rule: StepRule, v_cycle: VCycle) -> Generator[Iterate, None, None]:
    try:
        while state.goes_on():
            y = state.extrapolate(projected=rule.needs_feasible_point)
            correction = None
            if v_cycle.is_due(state.iteration):
                correction = yield from v_cycle.correct(y)
            rule.take(y)
            if state.advance(y, correction):
                rule = rule.tightened(state)
                state.restart()
            yield state.iterate(correction)
    finally:
        state.dual = rule.dual
