"""The adapted step for photon noise and for volumes, whose diagonal metric follows the iterate."""

from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from .iterates import Point
from .problem import Problem
from .settings import Solver

# The dual step over weight / contrast.
_GAIN = 5.0
_BLURRED_ITERATIONS, _ITERATIONS = 3, 6
# The least value of the metric, over the primal-dual iteration's own damping.
_LEAST_CURVATURE = 0.05


class ScaledStep:
    """Primal-dual iterations as in `AdaptedStep`, in an order that needs fewer copies."""

    def __init__(self, problem: Problem, settings: Solver, dual: Array) -> None:
        self.problem, self.dual = problem, dual
        fit, penalty = problem.fit, problem.penalty
        self._dual_step = max(_GAIN * problem.weight / problem.contrast, 1e-6 * fit.stiffness)
        self._springs = self._dual_step * penalty.diagonal_bound()
        self._most, self._restarts = settings.prox_iterations, settings.restart
        self._least = min(_BLURRED_ITERATIONS if fit.operator.blur else _ITERATIONS, self._most)
        self._effort, self._caution = float(self._least), 1.0

    def tighten(self, new: Point, old: Point, stalled: bool) -> None:
        """After a rise of the objective; ``stalled`` says that inertia was not the cause."""
        if stalled or not self._restarts:
            self._effort = min(1.5 * self._effort, self._most)
        if stalled:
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
            over_rows(_descend, *arrays, self._caution, _LEAST_CURVATURE)
            problem.penalty.ascend(force, self.dual, self._dual_step, problem.weight)
        self._effort = max(0.95 * self._effort, self._least)
        self._caution = max(0.95 * self._caution, 1.0)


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
