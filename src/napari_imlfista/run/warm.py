"""What a solve leaves for the next one, and how that becomes a start for another problem."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.cache import Cache, are_same
from ..data.grid import by_channel
from ..data.streams import drain
from ..kernels.box import box_mean
from ..recipe.memory import available_bytes
from ..regularizers import Regularizer
from ..solver.problem import Problem
from ..solver.settings import Solver
from ..solver.start import cold_start
from ..solver.state import Iterate, Solution
from ..transfer import Transfer
from .piece import Piece

# A change of any other setting asks how the solver gets there, and so starts it afresh.
_MAY_CHANGE = ("levels", "cit", "coarsen", "tolerance")
# After a leap of the weight, or with next to none, where a run stops depends on where it starts.
_LONGEST_LEAP, _LEAST_WEIGHT = 100, 1e-6
_MEMORY_SHARE = 0.5
# Where a volume fits the next one's data so many times worse than its own, something has happened.
# A solve from there would stop before it had caught up.
_MOST_MISFIT = 4


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Where a solve stood. ``corner`` is the place in the image of the part that it was on."""

    solution: Solution
    piece: Piece
    regularizer: Regularizer
    solver: Solver
    corner: np.ndarray | int

    def suits(self, problem: Problem, solver: Solver) -> bool:
        weights = self.solution.weight, problem.weight
        if solver.is_richardson_lucy or min(weights) < max(
            max(weights) / _LONGEST_LEAP, _LEAST_WEIGHT
        ):
            return False
        return replace(self.solver, **{n: getattr(solver, n) for n in _MAY_CHANGE}) == solver

    def is_of(self, piece: Piece, problem: Problem) -> bool:
        """Whether it solved this problem, but for its weight."""
        return piece is self.piece and problem.penalty.options == self.regularizer

    def moved(self, piece: Piece, problem: Problem, corner: np.ndarray | int) -> Solution:
        """New arrays, in that problem's unknowns and on its grid."""
        old, solution = self.piece, self.solution
        shift = _origin(piece, corner) - _origin(old, self.corner)
        shape = problem.grid.space
        is_aligned = not shift.any() and shape == solution.image.shape[1:]
        is_alike = are_same(_space(old), _space(piece))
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
            image = _converted(image, old, piece)
        return replace(solution, image=image, dual=dual).reweighted(problem.weight)


@dataclass(frozen=True)
class _ColdScore:
    """The two terms of a cold start's objective, which give that under any weight."""

    loss: float
    penalty: float

    @classmethod
    def of(cls, problem: Problem, start: Solution) -> "_ColdScore":
        image = problem.clip(start.image)
        return cls(problem.fidelity.value(image), problem.penalty.value(image))

    def is_beaten_by(self, problem: Problem, start: Solution) -> bool:
        objective = problem.objective(problem.clip(start.image))
        return objective <= self.loss + problem.weight * self.penalty


@dataclass(eq=False)
class Memory:
    """What is remembered of one picture or volume.

    Attributes
    ----------
    is_kept : Whether a later solve may start from it.
    corner : Its place in the image, if it is a part of one.
    patch : A newer solution of a part of it, and the rows and columns where that holds.
    """

    is_kept: bool = False
    corner: np.ndarray | int = 0
    cache: Cache = field(default_factory=Cache)
    warm: WarmStart | None = None
    patch: tuple[WarmStart, tuple[slice, ...]] | None = None
    _cold: _ColdScore | None = None

    def start(
        self,
        piece: Piece,
        problem: Problem,
        solver: Solver,
        transfers: Sequence[Transfer],
        *,
        is_rough: bool,
    ) -> Generator[Iterate, None, tuple[Solution, bool]]:
        """The warm start unless it is worse than a cold one, and whether it is the warm one.

        One that ``is_rough`` ends far from its minimiser, so any start but another weight's shows.
        """
        warm, cold = self.warm, None
        is_same = warm is not None and warm.is_of(piece, problem)
        if is_rough and not (is_same and warm is not None and warm.solver == solver):
            warm = None
        if warm is not None and warm.suits(problem, solver):
            if (score := self._cold if is_same else None) is None:
                cold = drain(cold_start(problem, solver, transfers))
                score = _ColdScore.of(problem, cold)
            if score.is_beaten_by(problem, start := warm.moved(piece, problem, self.corner)):
                # FISTA's excess falls as 1/k².
                tighter = warm.solver.tolerance / solver.tolerance if solver.tolerance else 1
                start = replace(start, effort=round(start.effort * tighter**0.5))
                return self._taken(start, score, piece, problem), True
        cold = cold or (yield from cold_start(problem, solver, transfers))
        score = _ColdScore.of(problem, cold) if self.is_kept else None
        return self._taken(cold, score, piece, problem), False

    def remember(self, solution: Solution, piece: Piece, problem: Problem, solver: Solver) -> None:
        if self.is_kept:
            self.warm = WarmStart(solution, piece, problem.penalty.options, solver, self.corner)

    def _taken(
        self, start: Solution, score: _ColdScore | None, piece: Piece, problem: Problem
    ) -> Solution:
        """With any patch. The arrays that it was made from are let go."""
        patch, self.warm, self.patch, self._cold = self.patch, None, None, score
        if patch is None:
            return start
        (solved, window), origin = patch, _origin(piece, self.corner)
        part = solved.moved(piece, problem, self.corner)
        at: Any = (
            ...,
            *(slice(one.start - n, one.stop - n) for one, n in zip(window, origin, strict=True)),
        )
        start.image[at] = part.image[at]
        if start.dual is not None and part.dual is not None:
            start.dual[at] = part.dual[at]
        return start


class Memories(dict[tuple[int, ...], Memory]):
    """One for each piece of a stack, as far as a share of the memory goes. The rest start cold."""

    def __init__(self, bytes_each: int = 0) -> None:
        self.bytes_each = bytes_each

    def of(self, index: tuple[int, ...]) -> Memory:
        needed = self.bytes_each * (len(self) + 1)
        if self and index not in self and needed > _MEMORY_SHARE * available_bytes():
            return Memory()
        return self.setdefault(index, Memory(is_kept=True))


class Series:
    """In a series of volumes each starts from the one before, unless the scene has changed much."""

    def __init__(self) -> None:
        self._last: dict[tuple[Any, ...], tuple[WarmStart, float]] = {}

    def start(
        self, layout: Layout, index: tuple[int, ...], piece: Piece, problem: Problem, solver: Solver
    ) -> Solution | None:
        last, own = self._last.pop(layout.at_time(index, None), (None, 0))
        if last is None or not last.suits(problem, solver):
            return None
        start = last.moved(piece, problem, 0)
        return start if _worst_misfit(problem, start) < _MOST_MISFIT * own else None

    def remember(
        self,
        layout: Layout,
        index: tuple[int, ...],
        solution: Solution,
        piece: Piece,
        problem: Problem,
        solver: Solver,
    ) -> None:
        """A run to a count of iterations would keep a ghost of its start."""
        has_next = index != layout.at_time(index, layout.frames - 1)
        if layout.is_volume and has_next and solver.tolerance and solution.converged:
            last = WarmStart(solution, piece, problem.penalty.options, solver, 0)
            self._last[layout.at_time(index, None)] = last, _worst_misfit(problem, solution)


def _worst_misfit(problem: Problem, solution: Solution) -> float:
    """The squared residual over its variance, where its local mean is largest."""
    fidelity = problem.fidelity
    predicted = fidelity.predict(solution.image)
    slope = fidelity.likelihood.slope(predicted, np.empty_like(predicted))
    return float(box_mean(slope * (predicted - fidelity.observed), 3, predicted.ndim - 1).max())


def _origin(piece: Piece, corner: np.ndarray | int) -> np.ndarray:
    return np.asarray(corner - np.array([before for before, _ in piece.frame.margins]))


def _space(piece: Piece) -> tuple[object, ...]:
    return piece.ranges, piece.subspace, piece.fidelity.parametrization.is_linear


def _shifted(values: np.ndarray | None, shift: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Past their end, the last values go on."""
    for axis, (start, size) in enumerate(zip(shift, shape, strict=True), -len(shape)):
        if values is not None:
            values = values.take(np.arange(start, start + size), axis, mode="clip")
    return values


def _converted(unknowns: np.ndarray, old: Piece, new: Piece) -> np.ndarray:
    picture = old.fidelity.picture(unknowns)
    picture = picture if old.subspace is None else old.subspace.expand(picture)
    picture = picture * by_channel((old.ranges / new.ranges).astype(picture.dtype), picture)
    picture = picture if new.subspace is None else new.subspace.coefficients(picture)
    return new.fidelity.parametrization.of(new.fidelity, picture)
