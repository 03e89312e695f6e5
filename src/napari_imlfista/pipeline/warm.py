"""What a solve leaves for the next one, and how that becomes a start for another problem."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.grid import by_channel
from ..kernels import buffers
from ..regularizers import Regularizer
from ..solver.problem import Problem
from ..solver.settings import Solver
from ..solver.state import Solution
from .cache import Cache, are_same
from .job import Job
from .memory import available_bytes, solver_bytes
from .pose import Posed

# A change of any other setting asks how the solver gets there, and so starts it afresh.
_MAY_CHANGE = ("levels", "cit", "coarsen", "tolerance")
_MEMORY_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Kept:
    """Where a solve stood. ``corner`` is the place in the image of the part that it was on."""

    solution: Solution
    posed: Posed
    regularizer: Regularizer
    solver: Solver
    corner: np.ndarray | int

    def suits(self, solver: Solver) -> bool:
        if solver.is_richardson_lucy:
            return False
        return replace(self.solver, **{n: getattr(solver, n) for n in _MAY_CHANGE}) == solver

    def moved(self, posed: Posed, problem: Problem, corner: np.ndarray | int) -> Solution:
        """New arrays, in that problem's unknowns and on its grid."""
        old, solution = self.posed, self.solution
        shift = _origin(posed, corner) - _origin(old, self.corner)
        shape = problem.grid.space
        is_aligned = not shift.any() and shape == solution.image.shape[1:]
        is_alike = are_same(_space(old), _space(posed))
        dual, regularizer = solution.dual, problem.penalty.options
        fits = type(regularizer) is type(self.regularizer) and (
            is_aligned or regularizer.period == 1
        )
        if dual is None or not (is_alike and fits and len(dual) == problem.penalty.components):
            dual = None
        image = solution.image
        if not is_aligned:
            image, dual = _shifted(image, shift, shape), _shifted(dual, shift, shape)
        if not is_alike:
            image = _converted(image, old, posed)
        return Solution(image, dual, solution.weight).reweighted(problem.weight)


@dataclass(eq=False)
class Slot:
    """What is remembered of one picture or volume.

    Attributes
    ----------
    corner : Its place in the image, if it is a part of one.
    patch : A newer solution of a part of it, and the rows and columns where that holds.
    """

    corner: np.ndarray | int = 0
    cache: Cache = field(default_factory=Cache)
    kept: Kept | None = None
    patch: tuple[Kept, tuple[slice, ...]] | None = None

    def warm_start(self, posed: Posed, problem: Problem, solver: Solver) -> Solution | None:
        if self.kept is None or not self.kept.suits(solver):
            return None
        start = self.kept.moved(posed, problem, self.corner)
        if posed.fit is self.kept.posed.fit:
            return start
        # A flaw that was left in may have thrown the last picture far off.
        observed = problem.fidelity.parametrization.of(
            problem.fidelity, buffers.copy(problem.guess)
        )
        is_nearer = problem.objective(start.image) < problem.objective(problem.clip(observed))
        return start if is_nearer else None

    def patched(self, start: Solution, posed: Posed, problem: Problem) -> Solution:
        if self.patch is None:
            return start
        (kept, window), origin = self.patch, _origin(posed, self.corner)
        part = kept.moved(posed, problem, self.corner)
        at: Any = (
            ...,
            *(slice(one.start - n, one.stop - n) for one, n in zip(window, origin, strict=True)),
        )
        start.image[at] = part.image[at]
        if start.dual is not None and part.dual is not None:
            start.dual[at] = part.dual[at]
        return start


class Slots(dict[tuple[int, ...], Slot]):
    """One for each piece of a stack, as far as a share of the memory goes. The rest start cold."""

    def of(self, index: tuple[int, ...], job: Job) -> Slot:
        if self and index not in self:
            each = solver_bytes(job.observation.layout, job.observation.dtype, job.recipe)
            if each * (len(self) + 1) > _MEMORY_SHARE * available_bytes():
                return Slot()
        return self.setdefault(index, Slot())


def _origin(posed: Posed, corner: np.ndarray | int) -> np.ndarray:
    return np.asarray(corner - np.array([before for before, _ in posed.frame.margins]))


def _space(posed: Posed) -> tuple[object, ...]:
    return posed.ranges, posed.subspace, posed.fit.parametrization.is_linear


def _shifted(values: np.ndarray | None, shift: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Past their end, the last values go on."""
    for axis, (start, size) in enumerate(zip(shift, shape, strict=True), -len(shape)):
        if values is not None:
            values = values.take(np.arange(start, start + size), axis, mode="clip")
    return values


def _converted(unknowns: np.ndarray, old: Posed, new: Posed) -> np.ndarray:
    picture = old.fit.picture(unknowns)
    picture = picture if old.subspace is None else old.subspace.expand(picture)
    picture = picture * by_channel((old.ranges / new.ranges).astype(picture.dtype), picture)
    picture = picture if new.subspace is None else new.subspace.coefficients(picture)
    return new.fit.parametrization.of(new.fit, picture)
