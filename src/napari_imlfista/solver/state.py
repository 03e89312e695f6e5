"""Where a solve stands, and what it hands out."""

import math
from dataclasses import dataclass

from ..kernels import buffers
from ..kernels.parallel import Array
from .point import Point
from .problem import Problem
from .settings import Solver
from .stopping import StoppingRule


@dataclass(frozen=True, eq=False)
class Iterate:
    """An iterate in the solver's units. Its image stays as it is for as long as anyone holds it.

    That of a refinement has NaN for an objective, the passes that are ``left``, and if it is fine a
    ``change``.
    """

    level: int
    iteration: int
    objective: float
    image: Array
    correction: Array | None = None
    change: float = math.nan
    left: int | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """An iterate with the dual variable of its weight: the end of one solve, or another's start.

    Its ``effort`` is the number of iterations of the cold solve that it goes back to.
    """

    image: Array
    dual: Array | None = None
    weight: float = 0.0
    converged: bool = False
    effort: int = 0

    def reweighted(self, weight: float) -> "Solution":
        """A copy. The dual lives in a ball whose radius is the weight."""
        dual = None
        if self.dual is not None and self.weight:
            dual = buffers.copy(self.dual)
            dual *= weight / self.weight
        return Solution(buffers.copy(self.image), dual, weight, effort=self.effort)


def inertia(k: int, settings: Solver) -> float:
    """α_k = (t_k − 1) / t_{k+1}, with t_0 = 1 and t_{k+1} = ((k + a) / a)^d."""
    a, d = settings.inertia_a, settings.inertia_d
    if k == 0 or d == 0:
        return 0.0
    return float((((k - 1 + a) / a) ** d - 1) / ((k + a) / a) ** d)


class State:
    """The iterate ``x``, the one before it, the dual variable and the inertia.

    It takes over the arrays of its start, which ``is_warm`` if it solved a problem like this one.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Solver,
        start: Solution,
        *,
        level: int = 0,
        is_warm: bool = False,
    ) -> None:
        self.problem, self.settings, self.level, self.is_warm = problem, settings, level, is_warm
        self.x = self.previous = Point(problem.fidelity, problem.clip(start.image))
        self.dual, self.iteration, self.converged = start.dual, 0, False
        self.objective = problem.objective(self.x.image, self.x.predicted)
        #: The last α, and how many there have been since a restart.
        self.inertia, self.since_restart = 0.0, 0
        self._unprojected: Array | None = None
        self._effort = start.effort if is_warm else None
        self._stopping = StoppingRule(problem, settings.tolerance, self._effort)

    def goes_on(self) -> bool:
        """To be asked once at each iterate, the start first."""
        self.converged = self._stopping.is_met_by(self.x.image, self.objective)
        return not self.converged and self.iteration < self.settings.max_iterations

    def extrapolate(self, *, projected: bool) -> Point:
        """The point y that the next step starts from, and may overwrite.

        A ``projected`` one is kept within the bounds, so Ay no longer follows from Ax. To apply A
        once, y is then made as soon as a step ends, and is what is measured and shown as ``x``.
        """
        if projected:
            self.previous = self.x
            if self._unprojected is None:
                self._unprojected, self.since_restart = buffers.copy(self.x.image), 0
            self.x.reclaim()
        elif self.previous is self.x:
            self.previous = self.x.copy()
        else:
            self.previous.extrapolate(self.x, self._next_inertia())
        return self.previous

    def advance(self, stepped: Point, correction: Array | None) -> bool:
        """Make this the iterate, and return whether the objective rose."""
        problem, before = self.problem, self.objective
        if self._unprojected is not None:
            if correction is not None:
                self._unprojected += correction
            stepped.lead(self._unprojected, self._next_inertia(), problem.bounds)
        elif problem.operator.is_identity:
            problem.penalty.break_ties(stepped.image, problem.fidelity.surrogate.weights)
        stepped.refresh()
        self.objective = problem.objective(stepped.image, stepped.predicted)
        self.x, self.previous, self.iteration = stepped, self.x, self.iteration + 1
        return self.objective > before + problem.resolution(before)

    def restart(self) -> None:
        if self.settings.restart:
            self.since_restart = 0

    def iterate(self, correction: Array | None = None) -> Iterate:
        return Iterate(self.level, self.iteration, self.objective, self.x.lend(), correction)

    def solution(self) -> Solution:
        effort = self._effort or self.iteration
        return Solution(self.x.image, self.dual, self.problem.weight, self.converged, effort)

    def _next_inertia(self) -> float:
        self.inertia = inertia(self.since_restart, self.settings)
        self.since_restart += 1
        return self.inertia
