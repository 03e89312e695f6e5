"""Forward-backward steps in a metric M that follows the operator and the mask.

The step from y minimises ⟨∇L(y), x − y⟩ + ½‖x − y‖²_M + weight·R(x), where M bounds the Hessian
of L from above. The tighter the bound, the longer the step in what the data barely see: missing
pixels, or frequencies that were removed. A few primal-dual iterations, started from y and from
the last step's dual, solve this inexactly; there are more of them whenever the objective rises.
"""

import numpy as np

from ...kernels.parallel import Array
from ..problem import Problem
from ..state import State
from .rule import StepRule


class AdaptedStep(StepRule):
    """What the metrics share: the dual step, and the number of inner iterations."""

    def __init__(self, state: State, dual_step: float, iterations: int) -> None:
        super().__init__(state)
        self.dual_step = max(dual_step, 1e-6 * self.problem.stiffness)
        self._least = min(iterations, self.settings.prox_iterations)
        self._effort = float(self._least)

    def tightened(self, state: State) -> StepRule:
        if not state.inertia:
            self._work_harder()
        return self

    def _work_harder(self) -> None:
        self._effort = min(1.5 * self._effort, self.settings.prox_iterations)

    def _inner_iterations(self) -> int:
        """As many as rises have called for, which wears off while the objective falls."""
        iterations = int(self._effort)
        self._effort = max(0.95 * self._effort, self._least)
        return iterations

    def _add_dual_force(self, image: Array, force: Array, relax: float) -> None:
        numbers = (self.dual_step, self.problem.weight, relax)
        self.problem.penalty.add_dual_force(image, self.dual, force, *numbers)


def dual_step_for(problem: Problem, gain: float) -> float:
    """For a fixed metric. ``gain`` is the step over weight / contrast, in a single band."""
    fidelity, penalty = problem.fidelity, problem.penalty
    if penalty.norm == "frobenius":
        # The bands share one ball, so each has a smaller part of the dual to move.
        gain /= problem.grid.channels**0.5
    if not fidelity.parametrization.has_spectrum:
        # The first component sets the contrast and the stiffness; the weak ones set the pace.
        typical = float(np.median(fidelity.surrogate.likelihood.precision))
        gain *= (typical / fidelity.stiffness) ** 0.5
    return gain * min(problem.weight / problem.contrast, problem.stiffness)
