"""The paper's forward-backward step: a gradient step, then the prox by dual FISTA."""

import numpy as np

from ...kernels import buffers
from ...kernels.parallel import Array, dot, kernel, over_rows
from ..point import Point
from ..schedule import schedule_for
from ..state import State
from .rule import StepRule

_ITERATIONS_PER_CHECK = 8
_GROWTH, _MOST_HALVINGS = 1.05, 40


class EuclideanStep(StepRule):
    """x = prox(y − τ∇L(y)) with τ = 1/‖A‖²."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        super().__init__(state)
        # A projected point takes no second Ax.
        is_lean = schedule_for(problem).spares_memory
        self.needs_feasible_point = is_lean or not problem.fidelity.has_even_curvature
        self.size = 1 / problem.fidelity.lipschitz
        self.tolerance = self.settings.prox_tolerance
        self._dual *= self.size
        self._leading = buffers.empty_like(self._dual)
        self._forward = problem.grid.empty()
        self._adjoint = buffers.empty_like(self._forward)

    @property
    def dual(self) -> Array:
        return self._dual / self.size

    def tightened(self, state: State) -> StepRule:
        self.tolerance /= 10
        return self

    def take(self, point: Point) -> None:
        if not self.problem.fidelity.has_even_curvature:
            self._backtrack(point)
            return
        forward = self.problem.fidelity.gradient(point.predicted, self._forward)
        forward *= -self.size
        forward += point.image
        self.prox(forward, point.image)

    def _backtrack(self, point: Point) -> None:
        """No one τ suits all images, so it is halved until the loss keeps under its model."""
        fidelity, start = self.problem.fidelity, buffers.copy(point.image)
        loss = fidelity.value(start, point.predicted)
        gradient = fidelity.full_gradient(start, point.predicted, buffers.empty_like(start))
        for factor in (_GROWTH, *[0.5] * _MOST_HALVINGS):
            self.size *= factor
            self._dual *= factor
            self.prox(np.subtract(start, self.size * gradient, out=self._forward), point.image)
            move = point.image - start
            model = loss + dot(gradient, move) + dot(move, move) / (2 * self.size)
            if fidelity.value(point.image) <= model + self.problem.resolution(loss):
                return

    def prox(self, forward: Array, out: Array) -> None:
        """Write the prox of τ·weight·R and the bounds at ``forward`` to ``out``."""
        problem = self.problem
        if problem.penalty.is_orthogonal and not problem.is_bounded:
            self._dual.fill(0)
            problem.penalty.ascend(forward, self._dual, 1.0, self.size * problem.weight)
            self._primal(forward, self._dual, out)
            return
        tolerance = max(self.tolerance, 10 * float(np.finfo(out.dtype).eps))
        np.copyto(self._leading, self._dual)
        self._primal(forward, self._dual, out)
        for done in range(0, self.settings.prox_iterations, _ITERATIONS_PER_CHECK):
            counts = np.arange(
                done, min(done + _ITERATIONS_PER_CHECK, self.settings.prox_iterations)
            )
            self.iterate_dual(forward, counts / (counts + 3))
            if self._primal(forward, self._dual, out) <= tolerance * len(counts):
                return

    def iterate_dual(self, forward: Array, inertias: Array) -> None:
        problem, penalty = self.problem, self.problem.penalty
        radius = self.size * problem.weight
        if penalty.fused is not None:
            penalty.fused.dual_fista(
                forward, self._dual, self._leading, problem.bounds, radius, inertias
            )
            return
        for inertia in inertias:
            primal = penalty.adjoint(self._leading, self._adjoint)
            problem.clip(np.subtract(forward, primal, out=primal))
            penalty.ascend(primal, self._leading, 1 / penalty.norm_squared, radius)
            over_rows(_add_inertia, self._leading, self._dual, float(inertia))

    def _primal(self, forward: Array, dual: Array, out: Array) -> float:
        """Set ``out`` to clip(forward − Dᵀu), and return how far it moved, relative to its size."""
        adjoint = self.problem.penalty.adjoint(dual, self._adjoint)
        parts = over_rows(_update_primal, out, forward, adjoint, self.problem.bounds)
        moved, size = np.sum(parts, axis=0)
        return float(np.sqrt(moved / size)) if size else 0.0


@kernel
def _add_inertia(leading: Array, dual: Array, inertia: float, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(dual.shape[1]):
            new = leading[row, j]
            leading[row, j] = new + inertia * (new - dual[row, j])
            dual[row, j] = new


@kernel
def _update_primal(
    out: Array, forward: Array, adjoint: Array, bounds: Array, start: int, stop: int
) -> tuple[float, float]:
    moved, size = 0.0, 0.0
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(out)]
        for j in range(out.shape[1]):
            new = min(max(forward[row, j] - adjoint[row, j], low), high)
            moved += (new - out[row, j]) * (new - out[row, j])
            size += new * new
            out[row, j] = new
    return moved, size
