"""Forward-backward steps in a metric M that follows the degradation.

The step from y minimises ⟨∇L(y), x − y⟩ + ½‖x − y‖²_M + weight·R(x), where M bounds the Hessian
of L from above. The tighter the bound, the longer the step in what the data barely see: missing
pixels, or frequencies that the blur removed. A few primal-dual iterations, started from y and from
the last step's dual, solve this inexactly; there are more of them whenever the objective rises.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..kernels import buffers
from .iterates import Point
from .problem import Problem
from .settings import Solver


class AdaptedStep(ABC):
    """What the metrics share: the dual variable, its step, and the number of inner iterations."""

    def __init__(
        self, problem: Problem, settings: Solver, dual: np.ndarray, gain: float, iterations: int
    ) -> None:
        self.problem, self.dual = problem, dual
        if problem.penalty.norm == "frobenius":
            # The bands share one ball, so each has a smaller part of the dual to move.
            gain /= dual.shape[1] ** 0.5
        stiffness = problem.fit.stiffness
        if not problem.fit.has_spectrum:
            # The first component sets the contrast and the stiffness; the weak ones set the pace.
            typical = float(np.median(problem.fit.likelihood.precision))
            gain *= (typical / stiffness) ** 0.5 * (1 if problem.penalty.is_stencil else 3)
        self.dual_step = max(
            gain * min(problem.weight / problem.contrast, stiffness), 1e-6 * stiffness
        )
        self._most = settings.prox_iterations
        self._least = min(iterations, self._most)
        self._effort = float(self._least)

    @cached_property
    def _gradient(self) -> np.ndarray:
        return buffers.empty_like(self.problem.fit.observed)

    @abstractmethod
    def take(self, point: Point) -> None:
        """Move the point's image from y to the next iterate. Its Hx is left out of date."""

    def tighten(self, new: Point, old: Point, stalled: bool) -> None:
        """After a rise of the objective; ``stalled`` says that inertia was not the cause."""
        if stalled:
            self._effort = min(1.5 * self._effort, self._most)

    def _inner_iterations(self) -> int:
        """As many as rises have called for, which wears off while the objective falls."""
        iterations = int(self._effort)
        self._effort = max(0.95 * self._effort, self._least)
        return iterations

    def _add_dual_force(self, image: np.ndarray, force: np.ndarray, relax: float) -> None:
        numbers = (self.dual_step, self.problem.weight, relax)
        self.problem.penalty.add_dual_force(image, self.dual, force, *numbers)
