"""For an objective that is smooth and has no bounds, as the sparse regularizer's is.

It is the adapted gradient step with its inertia fitted to the last two moves (limited-memory
BFGS). No fixed metric bounds this objective's curvature closely, so FISTA's steps would be short.
"""

from collections.abc import Generator

import numpy as np

from ..data.grid import cosine_frequencies, fourier_frequencies
from ..kernels import buffers
from ..kernels.cosine import CosineFilter
from ..kernels.fourier import filtered
from ..kernels.parallel import Array, dot, kernel, over_rows
from .point import Point
from .problem import Problem
from .settings import Solver
from .state import Iterate, State

_MEMORY = 2
# Uneven light spreads the operator's curvature over all frequencies, by about this share.
_LEAK = 0.05
# What is hardly seen, in the margins, is taken to be seen this much more.
_LEAST_SEEN = 0.1
_MOST_TRIES = 8


def allows_quasi_newton(settings: Solver) -> bool:
    return settings.metric == "adapted" and bool(settings.inertia_d) and not settings.cycles


def suits_quasi_newton(problem: Problem, settings: Solver) -> bool:
    is_smooth = problem.penalty.is_smooth and not problem.is_bounded
    return is_smooth and allows_quasi_newton(settings)


def quasi_newton(state: State) -> Generator[Iterate, None, None]:
    problem, x, scale = state.problem, state.x, 1.0
    metric, moves = _Metric(problem), list[tuple[Array, Array, float]]()
    objective, gradient = _evaluate(problem, x)
    while state.goes_on():
        move = _direction(gradient, moves, metric, scale)
        del moves[: len(moves) + 1 - _MEMORY]
        slope = dot(gradient, move)
        x.reclaim()
        _add(x.image, move, 1.0)
        for _ in range(_MOST_TRIES):
            x.refresh()
            reached, new = _evaluate(problem, x)
            if reached <= objective + problem.resolution(objective):
                break
            # To the minimum of the parabola through both ends.
            share = max(-slope / (2 * (reached - objective - slope)), 0.1) if slope < 0 else 0.1
            _add(x.image, move, share - 1)
            move *= share
            slope, scale = slope * share, scale * share**0.5
            new = move  # Frees the gradient before the next is made.
        else:
            _add(x.image, move, -1.0)
            state.converged = slope > -problem.resolution(objective)
            return
        change = np.subtract(new, gradient, out=gradient)
        if (curvature := dot(move, change)) > 0:
            moves.append((move, change, curvature))
            scale *= min(max(-slope / curvature, 0.5), 2) ** 0.5
        objective, gradient = reached, new
        del move, change
        state.objective, state.iteration = objective, state.iteration + 1
        yield state.iterate()


def _evaluate(problem: Problem, x: Point) -> tuple[float, Array]:
    """The objective and its gradient. The point's Ax is spent."""
    fidelity, penalty = problem.fidelity, problem.penalty
    loss = fidelity.value(x.image, x.predicted)
    gradient = fidelity.full_gradient(x.image, x.predicted, x.spare())
    x.hand_over(gradient)
    return loss + problem.weight * penalty.add_slope(x.image, problem.weight, gradient), gradient


def _direction(
    gradient: Array, moves: list[tuple[Array, Array, float]], metric: "_Metric", scale: float
) -> Array:
    direction, shares = np.negative(gradient, out=buffers.empty_like(gradient)), []
    for move, change, curvature in reversed(moves):
        shares.append(dot(move, direction) / curvature)
        _add(direction, change, -shares[-1])
    direction = metric.solve(direction, scale)
    for move, change, curvature in moves:
        _add(direction, move, shares.pop() - dot(change, direction) / curvature)
    return direction


class _Metric:
    """The spectra of the operator and of the penalty, between two diagonals of how much is seen."""

    def __init__(self, problem: Problem) -> None:
        fidelity, penalty = problem.fidelity, problem.penalty
        operator, grid = fidelity.operator, problem.grid
        self._seen, self._cosine = fidelity.sensitivity, None
        power: Array | float
        if penalty.is_planar:
            self._cosine = CosineFilter(grid.space, grid.dtype)
            frequencies, power = cosine_frequencies(grid.space), operator.cosine_spectrum()
        else:
            frequencies, power = fourier_frequencies(grid.space), operator.fourier_spectrum()
        system = fidelity.stiffness * ((1 - _LEAK) * power + _LEAK)
        self._gains = 1 / (system + penalty.curvature_at(frequencies, problem.weight))

    def solve(self, force: Array, scale: float) -> Array:
        """``force`` is taken over."""
        over_rows(_over_root, force, *self._seen, -scale if self._cosine else scale)
        if self._cosine is None:
            for channel in (move := force):
                filtered(channel, self._gains, channel)
        else:
            self._cosine.subtract(
                force, self._gains, move := buffers.zeros(force.shape, force.dtype)
            )
        over_rows(_over_root, move, *self._seen, 1.0)
        return move


def _add(target: Array, other: Array, factor: float) -> None:
    over_rows(_add_multiple, target, other, float(factor))


@kernel
def _add_multiple(target: Array, other: Array, factor: float, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(target.shape[1]):
            target[row, j] += factor * other[row, j]


@kernel
def _over_root(
    values: Array, seen: Array, unit: float, factor: float, start: int, stop: int
) -> None:
    least = values.dtype.type(_LEAST_SEEN)
    for row in range(start, stop):
        line = seen[row % len(seen)]
        for j in range(values.shape[1]):
            values[row, j] *= factor / np.sqrt(unit * line[j] + least)
