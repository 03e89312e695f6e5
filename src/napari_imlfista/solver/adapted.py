"""Forward-backward steps in a metric M that follows the degradation.

The step from y minimises ⟨∇L(y), x − y⟩ + ½‖x − y‖²_M + weight·R(x), where M bounds the Hessian
of L from above. The tighter the bound, the longer the step in what the data barely see: missing
pixels, or frequencies that the blur removed. A few primal-dual iterations, started from y and from
the last step's dual, solve this inexactly; there are more of them whenever the objective rises.
"""

import math

import numpy as np
from scipy import fft

from ..parallel import kernel, over_rows, thread_count
from .iterates import Point
from .problem import Problem
from .settings import Solver

TUNE = {
    "least": 0.05,
    "relax": 1.8,
    "inner": 10,
    "blur_inner": 3,
    "diag": 1.0,
    "cos": 1.0,
    "known": 0.6,
    "bdiag": 6.0,
}

# HᵀH is at most this multiple of its cosine spectrum, whatever the PSF.
_SAFE_COSINE_FACTOR = 4.0


class _AdaptedStep:
    def __init__(
        self, problem: Problem, settings: Solver, dual: np.ndarray, gain: float, iterations: int
    ) -> None:
        self.problem, self.dual = problem, dual
        self.dual_step = max(gain * problem.weight / problem.contrast, 1e-6)
        self.most_iterations = settings.prox_iterations
        self.iterations = min(iterations, self.most_iterations)
        self._gradient = np.empty_like(problem.fit.observed)
        self._adjoints: list[np.ndarray] = []

    def tighten(self, stalled: bool) -> None:
        """After a rise of the objective; ``stalled`` says that inertia was not the cause."""
        if stalled:
            self.iterations = min(math.ceil(1.5 * self.iterations), self.most_iterations)

    def _ascend(self, image: np.ndarray, relax: float) -> tuple[np.ndarray, np.ndarray]:
        """Take a dual step. Returns Dᵀu from before it, free to be overwritten, and after it."""
        penalty = self.problem.penalty
        if not self._adjoints:
            self._adjoints = [
                np.empty_like(image),
                penalty.adjoint(self.dual, np.empty_like(image)),
            ]
        self._adjoints.reverse()
        penalty.ascend(image, self.dual, self.dual_step, self.problem.weight, relax)
        return self._adjoints[0], penalty.adjoint(self.dual, self._adjoints[1])


class DiagonalStep(_AdaptedStep):
    """M has a value for each pixel, small where little is known. It allows bounds."""

    def __init__(self, problem: Problem, settings: Solver, dual: np.ndarray) -> None:
        blurred = problem.fit.blur is not None
        gain = problem.penalty.dual_steps[0] * TUNE["diag"] * (TUNE["bdiag"] if blurred else 1)
        super().__init__(problem, settings, dual, gain, TUNE["blur_inner" if blurred else "inner"])
        least = min(TUNE["least"] * self.dual_step * problem.penalty.norm_squared, 1.0)
        self._metric = np.maximum(problem.fit.curvature(), least)

    def take(self, point: Point) -> None:
        problem, image = self.problem, point.image
        gradient = problem.fit.gradient(point.predicted, self._gradient)
        # Over-relaxation may overshoot the bounds, so the last iteration goes without it.
        relaxations = np.array([TUNE["relax"]] * (self.iterations - 1) + [1.0])
        if problem.penalty.fused is not None:
            problem.penalty.fused.primal_dual(
                image,
                self.dual,
                gradient,
                self._metric,
                problem.bounds,
                self.dual_step,
                problem.weight,
                relaxations,
            )
            return
        stiffness = self.dual_step * problem.penalty.diagonal_bound()
        for relax in relaxations.tolist():
            before, after = self._ascend(image, relax)
            arguments = (gradient, before, after, self._metric, stiffness, problem.bounds, relax)
            over_rows(_descend, image, *arguments)


class CosineStep(_AdaptedStep):
    """M is the blur's spectrum in the DCT-II basis, where each primal step is solved."""

    def __init__(self, problem: Problem, settings: Solver, dual: np.ndarray) -> None:
        super().__init__(problem, settings, dual, problem.penalty.dual_steps[1] * TUNE["cos"], 1)
        assert problem.fit.blur is not None
        self._metric = problem.fit.blur.cosine_spectrum()
        self._stiffness = self.dual_step * problem.penalty.cosine_spectrum()
        self._factor = 1.0

    def tighten(self, stalled: bool) -> None:
        super().tighten(stalled)
        # At the border the spectrum can fall short of HᵀH.
        if stalled and self._factor < _SAFE_COSINE_FACTOR:
            self._factor *= 2**0.5
            self._metric *= 2**0.5

    def take(self, point: Point) -> None:
        image = point.image
        gradient = self.problem.fit.gradient(point.predicted, self._gradient)
        # Hy is used up, so its buffer can hold M(x − y) in the cosine basis.
        pull = point.predicted
        options = {"axes": (1, 2), "overwrite_x": True, "workers": thread_count()}
        for iteration in range(self.iterations):
            force, after = self._ascend(image, 1.0)
            over_rows(_total_force, force, after, gradient)
            force = fft.dctn(force, **options)
            if self.iterations == 1:
                over_rows(_solve, force, self._metric, self._stiffness)
            else:
                if iteration == 0:
                    pull.fill(0)
                over_rows(_solve_and_track, force, self._metric, self._stiffness, pull)
            over_rows(_subtract, image, fft.idctn(force, **options))


def adapted_step(problem: Problem, settings: Solver, dual: np.ndarray) -> DiagonalStep | CosineStep:
    fit = problem.fit
    if fit.blur is not None and not problem.is_bounded and fit.weight_rows.mean() > TUNE["known"]:
        return CosineStep(problem, settings, dual)
    return DiagonalStep(problem, settings, dual)


@kernel
def _descend(
    image: np.ndarray,
    gradient: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    metric: np.ndarray,
    stiffness: np.ndarray,
    bounds: np.ndarray,
    relax: float,
    start: int,
    stop: int,
) -> None:
    """One relaxed primal step. ``gradient`` follows the model: it gains M times the move."""
    one = image.dtype.type(1)
    lead = (one + one) / relax
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(image)]
        curvature, spring = metric[row % len(metric)], stiffness[row % len(stiffness)]
        for j in range(image.shape[1]):
            x = image[row, j]
            force = gradient[row, j] + before[row, j] + lead * (after[row, j] - before[row, j])
            moved = min(max(x - force / (curvature[j] + spring[j]), low), high)
            image[row, j] = (one - relax) * x + relax * moved
            gradient[row, j] += curvature[j] * relax * (moved - x)


@kernel
def _total_force(
    before: np.ndarray, after: np.ndarray, gradient: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        for j in range(before.shape[1]):
            before[row, j] = gradient[row, j] + after[row, j] + (after[row, j] - before[row, j])


@kernel
def _solve(
    force: np.ndarray, metric: np.ndarray, stiffness: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        curvature, spring = metric[row % len(metric)], stiffness[row % len(stiffness)]
        for j in range(force.shape[1]):
            force[row, j] /= curvature[j] + spring[j]


@kernel
def _solve_and_track(
    force: np.ndarray,
    metric: np.ndarray,
    stiffness: np.ndarray,
    pull: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        curvature, spring = metric[row % len(metric)], stiffness[row % len(stiffness)]
        for j in range(force.shape[1]):
            force[row, j] = (force[row, j] + pull[row, j]) / (curvature[j] + spring[j])
            pull[row, j] -= curvature[j] * force[row, j]


@kernel
def _subtract(image: np.ndarray, move: np.ndarray, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(image.shape[1]):
            image[row, j] -= move[row, j]
