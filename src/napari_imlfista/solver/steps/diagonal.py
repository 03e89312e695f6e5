"""The adapted step whose metric has a value for each pixel."""

from functools import cached_property

import numpy as np

from ...kernels import buffers
from ...kernels.parallel import Array, kernel, over_rows
from ..point import Point
from ..state import State
from .adapted import AdaptedStep, dual_step_for

_RELAXATION = 1.9
# The least value of the metric, over the primal-dual iteration's own damping.
_LEAST_CURVATURE = 0.05


class DiagonalStep(AdaptedStep):
    """M is small where little is known. This step allows bounds."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        penalty, least = problem.penalty, _LEAST_CURVATURE
        gain, iterations = penalty.dual_steps[0], 12 if penalty.fused else 6
        if not problem.operator.is_identity:
            # No diagonal follows it closely, so the progress is in the outer iterations.
            gain, iterations = 10 * gain, 3
        elif problem.is_far_reaching:
            # Values have far to travel, the more slowly the higher the order. A shorter dual
            # step allows a longer primal one.
            gain *= 0.5**penalty.order
            iterations *= penalty.order**2
            least /= penalty.order**2
        elif not problem.fidelity.parametrization.is_pointwise:
            iterations //= 2
        elif penalty.fused and 0.3 < problem.coverage.known_share < 0.9:
            gain *= 1.6
        super().__init__(state, dual_step_for(problem, gain), iterations)
        self._gradient = problem.grid.empty()
        self._floor = float(min(least * self.dual_step * penalty.norm_squared, problem.stiffness))
        self._metric = problem.fidelity.curvature()
        if penalty.fused:
            self._metric = np.maximum(
                self._metric, self._floor, out=buffers.empty_like(self._metric)
            )
        else:
            self._prior_diagonal = self.dual_step * penalty.diagonal_bound()

    @cached_property
    def _model(self) -> Array:
        return buffers.empty_like(self._gradient)

    def take(self, point: Point) -> None:
        problem, image = self.problem, point.image
        gradient = problem.fidelity.gradient(point.predicted, self._gradient)
        # Over-relaxation may overshoot the bounds, so the last iteration goes without it.
        relaxations = [_RELAXATION] * (self._inner_iterations() - 1) + [1.0]
        if problem.penalty.fused is not None:
            arrays = (image, self.dual, gradient, self._metric, problem.bounds)
            problem.penalty.fused.primal_dual(
                *arrays, self.dual_step, problem.weight, np.array(relaxations)
            )
            return
        model = self._model
        np.copyto(model, gradient)
        for relax in relaxations:
            self._add_dual_force(image, gradient, relax)
            arguments = (self._metric, self._floor, self._prior_diagonal, problem.bounds, relax)
            over_rows(_descend, image, gradient, model, *arguments)


@kernel
def _descend(
    image: Array,
    force: Array,
    gradient: Array,
    metric: Array,
    floor: float,
    prior_diagonal: Array,
    bounds: Array,
    relax: float,
    start: int,
    stop: int,
) -> None:
    """One relaxed primal step. ``gradient`` gains M times the move, and starts the next force."""
    one = image.dtype.type(1)
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(image)]
        curvatures, of_prior = metric[row % len(metric)], prior_diagonal[row % len(prior_diagonal)]
        for j in range(image.shape[1]):
            x, curvature = image[row, j], max(curvatures[j], floor)
            moved = min(max(x - force[row, j] / (curvature + of_prior[j]), low), high)
            image[row, j] = (one - relax) * x + relax * moved
            force[row, j] = gradient[row, j] = gradient[row, j] + curvature * relax * (moved - x)
