"""The adapted step for photon noise and for volumes, whose diagonal metric follows the iterate."""

import os

from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from .iterates import Point
from .problem import Problem
from .settings import Solver

_GAIN = float(os.environ.get("GAIN", 10))
_ITERATIONS = int(os.environ.get("INNER", 1))
_EASE = float(os.environ.get("EASE", 1))
_LEAST = float(os.environ.get("LEAST", 0.05))


class ScaledStep:
    """Primal-dual iterations as in `AdaptedStep`, in an order that needs fewer copies."""

    def __init__(self, problem: Problem, settings: Solver, dual: Array) -> None:
        self.problem, self.dual = problem, dual
        fit, penalty = problem.fit, problem.penalty
        self._dual_step = max(_GAIN * problem.weight / problem.contrast, 1e-6 * fit.stiffness)
        self._springs = self._dual_step * penalty.diagonal_bound()
        self._most = settings.prox_iterations
        self._least = min(_ITERATIONS * (1 if fit.operator.blur else 4), self._most)
        self._effort, self._caution = float(self._least), _EASE

    def tighten(self, new: Point, old: Point, stalled: bool) -> None:
        """After a rise of the objective; ``stalled`` says that inertia was not the cause."""
        if stalled:
            self._effort = min(1.5 * self._effort + 1, self._most)
            self._caution *= 1.3

    def take(self, point: Point) -> None:
        """Move the point's image to the next iterate. Its Hx is spent."""
        problem, fit, image = self.problem, self.problem.fit, point.image
        gradient = fit.gradient(point.predicted, point.spare())
        metric = fit.metric(image, gradient)
        fit.chained(image, gradient)
        force = buffers.empty_like(image)
        for _ in range(int(self._effort)):
            problem.penalty.adjoint(self.dual, force)
            arrays = (image, gradient, force, metric, self._springs, problem.bounds)
            over_rows(_descend, *arrays, self._caution, _LEAST)
            problem.penalty.ascend(force, self.dual, self._dual_step, problem.weight)
        self._effort = max(0.95 * self._effort, self._least)
        self._caution = max(0.95 * self._caution, _EASE)


@kernel
def _descend(
    image: Array,
    gradient: Array,
    force: Array,
    metric: Array,
    springs: Array,
    bounds: Array,
    caution: float,
    least: float,
    start: int,
    stop: int,
) -> None:
    """``gradient`` follows the model. ``force`` turns from Dᵀu into the extrapolated image."""
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(image)]
        curvatures, spring = metric[row % len(metric)], springs[row % len(springs)]
        for j in range(image.shape[1]):
            x, curvature = image[row, j], max(caution * curvatures[j], least * spring[j])
            moved = x - (gradient[row, j] + force[row, j]) / (curvature + spring[j])
            moved = min(max(moved, low), high)
            image[row, j], force[row, j] = moved, moved + (moved - x)
            gradient[row, j] += curvature * (moved - x)
