"""The adapted step whose diagonal metric follows the iterate, as photon noise needs."""

from ...kernels import buffers
from ...kernels.parallel import Array, kernel, over_rows
from ..point import Point
from ..state import State
from .adapted import AdaptedStep
from .rule import StepRule

# The dual step over weight / contrast.
_GAIN = 5.0
_IDENTITY_ITERATIONS, _ITERATIONS = 6, 3
# The least value of the metric, over the primal-dual iteration's own damping.
_LEAST_CURVATURE = 0.05


class ScaledStep(AdaptedStep):
    """Its primal-dual iterations go in an order that needs fewer copies."""

    needs_feasible_point = True

    def __init__(self, state: State) -> None:
        problem = state.problem
        iterations = _IDENTITY_ITERATIONS if problem.operator.is_identity else _ITERATIONS
        super().__init__(state, _GAIN * problem.weight / problem.contrast, iterations)
        self._prior_diagonal = self.dual_step * problem.penalty.diagonal_bound()
        self._caution = 1.0

    def tightened(self, state: State) -> StepRule:
        if not (state.inertia and self.settings.restart):
            self._work_harder()
        if not state.inertia:
            self._caution *= 1.3
        return self

    def take(self, point: Point) -> None:
        problem, fidelity, image = self.problem, self.problem.fidelity, point.image
        gradient = fidelity.gradient(point.predicted, point.spare())
        metric = fidelity.metric(image, gradient)
        fidelity.parametrization.chained(image, gradient)
        force = buffers.empty_like(image)
        for _ in range(self._inner_iterations()):
            problem.penalty.adjoint(self.dual, force)
            arrays = (image, gradient, force, metric, self._prior_diagonal, problem.bounds)
            over_rows(_descend, *arrays, self._caution, _LEAST_CURVATURE)
            problem.penalty.ascend(force, self.dual, self.dual_step, problem.weight)
        self._caution = max(0.95 * self._caution, 1.0)


@kernel
def _descend(
    image: Array,
    gradient: Array,
    force: Array,
    metric: Array,
    prior_diagonal: Array,
    bounds: Array,
    caution: float,
    least: float,
    start: int,
    stop: int,
) -> None:
    """``gradient`` follows the model. ``force`` turns from Dᵀu into the extrapolated image."""
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(image)]
        curvatures, of_prior = metric[row % len(metric)], prior_diagonal[row % len(prior_diagonal)]
        for j in range(image.shape[1]):
            x, curvature = image[row, j], max(caution * curvatures[j], least * of_prior[j])
            moved = x - (gradient[row, j] + force[row, j]) / (curvature + of_prior[j])
            moved = min(max(moved, low), high)
            image[row, j], force[row, j] = moved, moved + (moved - x)
            gradient[row, j] += curvature * (moved - x)
