"""The weight under any operator: that which best predicts measurements it was not given."""

from dataclasses import replace

import numpy as np

from ...data.axes import Layout
from ...data.streams import drain
from ...kernels.parallel import Array
from ...model.data_term import DataTerm
from ...model.grain import Grain
from ...regularizers import PlugIn, Regularizer
from ...regularizers.plug_in import usual_tv_weight
from ...solver.minimise import minimise
from ...solver.plug_in import Refinement
from ...solver.problem import Problem
from ...solver.run import solve
from ...solver.settings import Solver
from ...solver.state import Solution, State
from .curve import Curve, Watcher, WeightChoice
from .guide import build_penalty

# The first share is held out, from among the second that are smallest. No other measurement
# stands in for a large one, such as a low frequency, and its error alone would decide.
_HELD_OUT, _SMALL = 0.1, 0.7
_TRIALS = Solver(levels=1, tolerance=1e-3, max_iterations=150)
# The search begins at the weight for noise of this share of the contrast.
_LIKELY_NOISE = 0.02
# A smaller weight must lower the score by this share.
_LEVEL = 0.002


class HeldOut:
    """A term with some of its measurements put aside. ``parts`` is 2 where those are complex."""

    def __init__(self, whole: DataTerm, parts: int) -> None:
        shape, likelihood = whole.observed.shape, whole.likelihood
        sizes = np.square(whole.observed).reshape(parts, -1).sum(axis=0)
        order = np.random.default_rng(0).permutation(len(sizes))
        order = order[sizes[order] <= np.quantile(sizes, _SMALL)]
        is_aside = np.isin(np.arange(len(sizes)), order[: max(int(_HELD_OUT * len(sizes)), 1)])
        is_aside, known = np.tile(is_aside, parts).reshape(shape), likelihood.measured()
        masks = ((known & one).astype(whole.observed.dtype) for one in (~is_aside, is_aside))
        self.given, self._aside = (
            replace(whole, likelihood=replace(likelihood, mask=mask)) for mask in masks
        )
        self._count = int(np.count_nonzero(known & is_aside)) or 1

    def error(self, unknowns: Array) -> float:
        """Under white noise, the mean square."""
        return 2 * self._aside.value(unknowns) / self._count


def held_out_weight(
    held: HeldOut,
    regularizer: Regularizer,
    bounds: np.ndarray | None,
    *,
    watch: Watcher = lambda _: None,
) -> tuple[WeightChoice, Array]:
    """And the picture of the best trial."""
    fidelity, solutions = held.given, dict[float, Solution]()
    penalty = build_penalty(regularizer, fidelity)
    contrast = Problem.of(fidelity, penalty, 0).contrast
    guess = usual_tv_weight(_LIKELY_NOISE * contrast, contrast, True, 1)
    guess *= fidelity.gain * fidelity.operator.gain**2

    def score(step: float) -> float:
        problem = Problem.of(fidelity, penalty, guess * 2.0**step, bounds)
        if solutions:
            start = solutions[min(solutions, key=lambda it: abs(it - step))]
            start = start.reweighted(problem.weight)
            steps = minimise(State(problem, _TRIALS, start, is_warm=True))
        else:
            steps = solve(problem, _TRIALS)
        solutions[step] = drain(steps)
        return held.error(solutions[step].image)

    curve = Curve(guess, score, "error at held-out measurements", watch)
    choice = curve.choice(curve.descend(level=_LEVEL))
    return choice, solutions[min(solutions, key=curve)].image


def refines_well(
    held: HeldOut, prior: PlugIn, weight: float, bounds: np.ndarray | None, start: Array
) -> bool:
    """Whether a refinement of the best trial's picture predicts better than that does."""
    problem = Problem.of(held.given, prior.fitted(held.given.operator), weight, bounds)
    grid = problem.grid
    place = (tuple(map(slice, grid.space)), Layout(grid.shape, 0))
    refinement = Refinement(problem, prior, weight, Grain(), np.ones(grid.channels), *place, [])
    refined = drain(refinement.iterates(start, _TRIALS.max_iterations))
    return held.error(refined) < held.error(start)
