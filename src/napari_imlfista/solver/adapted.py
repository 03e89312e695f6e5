"""Forward-backward steps in a metric M that follows the degradation.

The step from y minimises ⟨∇L(y), x − y⟩ + ½‖x − y‖²_M + weight·R(x), where M bounds the Hessian
of L from above. The tighter the bound, the longer the step in what the data barely see: missing
pixels, or frequencies that the blur removed. A few primal-dual iterations, started from y and from
the last step's dual, solve this inexactly; there are more of them whenever the objective rises.
"""

from typing import Any

import numpy as np
from scipy import fft

from ..degradation import Blur
from ..degradation.fit import sum_weighted_squares
from ..parallel import kernel, over_rows, thread_count
from ..psf import is_mirror_symmetric
from .iterates import Point
from .problem import Problem
from .settings import Solver

TUNE = {"diag": 1.0, "cos": 1.0, "inner": 10, "gap": 0.5, "gi": 1}

_RELAXATION = 1.9
# The least value of a diagonal metric, over the primal-dual iteration's own damping.
_LEAST_CURVATURE = 0.05
# With less than this share known, a blur's spectrum says too little of the Hessian.
_LEAST_KNOWN_FOR_COSINE = 0.05
# The step of the data term's dual variable, where it has one.
_DATA_DUAL_STEP = 0.2


class _AdaptedStep:
    def __init__(
        self, problem: Problem, settings: Solver, dual: np.ndarray, gain: float, iterations: int
    ) -> None:
        self.problem, self.dual = problem, dual
        self.dual_step = max(gain * problem.weight / problem.contrast, 1e-6)
        self._most = settings.prox_iterations
        self._least = min(iterations, self._most)
        self._effort = float(self._least)
        self._gradient = np.empty_like(problem.fit.observed)
        self._adjoints: list[np.ndarray] = []

    def tighten(self, new: Point, old: Point, stalled: bool) -> None:
        """After a rise of the objective; ``stalled`` says that inertia was not the cause."""
        if stalled:
            self._effort = min(1.5 * self._effort, self._most)

    def _inner_iterations(self) -> int:
        """As many as rises have called for, which wears off while the objective falls."""
        self.iterations = int(self._effort)
        self._effort = max(0.95 * self._effort, self._least)
        return self.iterations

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
        penalty, least = problem.penalty, _LEAST_CURVATURE
        gain, iterations = penalty.dual_steps[0], TUNE["inner"] if penalty.fused else 6
        if problem.fit.blur is not None:
            # No diagonal follows a blur closely, so the progress is in the outer iterations.
            gain, iterations = 10 * gain, 3
        elif problem.fit.has_wide_gaps:
            # Values have far to travel, the more slowly the higher the order. A shorter dual
            # step allows a longer primal one.
            gain *= 0.5**penalty.order
            iterations *= penalty.order**2
            least /= penalty.order**2
        super().__init__(problem, settings, dual, gain, iterations)
        least = min(least * self.dual_step * penalty.norm_squared, 1.0)
        self._metric = np.maximum(problem.fit.curvature(), least)

    def take(self, point: Point) -> None:
        problem, image = self.problem, point.image
        gradient = problem.fit.gradient(point.predicted, self._gradient)
        # Over-relaxation may overshoot the bounds, so the last iteration goes without it.
        relaxations = np.array([_RELAXATION] * (self._inner_iterations() - 1) + [1.0])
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
    """M is the blur's spectrum in the DCT-II basis, where each primal step is solved.

    That spectrum overstates the Hessian of a slanted PSF, and in unseen margins. There the data
    term gets a dual variable too, which lets the primal step use a fraction of the spectrum.
    """

    def __init__(self, problem: Problem, settings: Solver, dual: np.ndarray, blur: Blur) -> None:
        super().__init__(problem, settings, dual, problem.penalty.dual_steps[1] * TUNE["cos"], 1)
        self._blur = blur
        symmetric = all(map(is_mirror_symmetric, blur.psfs))
        self._share = 1.0 if symmetric and not problem.fit.has_margins else _DATA_DUAL_STEP
        self._data_dual: np.ndarray | None = None
        self._metric = self._share * blur.cosine_spectrum()
        self._stiffness = self.dual_step * problem.penalty.cosine_spectrum()

    def tighten(self, new: Point, old: Point, stalled: bool) -> None:
        """Also backtrack: at the border, the spectrum can fall short of the Hessian."""
        super().tighten(new, old, stalled)
        move = np.subtract(new.predicted, old.predicted, out=self._gradient)
        curvature = self._share * weighted_squares(move, self.problem.fit.weight_rows)
        move = fft.dctn(np.subtract(new.image, old.image, out=move), norm="ortho", **_in_place())
        modelled = weighted_squares(move, self._metric)
        if curvature > 1.1 * modelled > 0:
            self._metric *= min(curvature / modelled, 1.5)

    def take(self, point: Point) -> None:
        for iteration in range(self._inner_iterations()):
            if iteration:
                point.refresh()
            force, after = self._ascend(point.image, 1.0)
            over_rows(_total_force, force, after, self._data_force(point.predicted))
            force = fft.dctn(force, **_in_place())
            over_rows(_solve, force, self._metric, self._stiffness)
            over_rows(_subtract, point.image, fft.idctn(force, **_in_place()))

    def _data_force(self, predicted: np.ndarray) -> np.ndarray:
        fit = self.problem.fit
        if self._share == 1:
            return fit.gradient(predicted, self._gradient)
        if self._data_dual is None:
            self._data_dual = predicted - fit.observed
            self._data_dual *= fit.weight_rows
        over_rows(
            _ascend_data, predicted, self._data_dual, fit.observed, fit.weight_rows, self._share
        )
        return self._blur.adjoint(predicted, self._gradient)


def weighted_squares(values: np.ndarray, weights: np.ndarray) -> float:
    zeros = np.zeros_like(values[:1, :1])
    return sum(over_rows(sum_weighted_squares, values, zeros, weights))


def _in_place() -> dict[str, Any]:
    return {"axes": (1, 2), "overwrite_x": True, "workers": thread_count()}


def adapted_step(problem: Problem, settings: Solver, dual: np.ndarray) -> DiagonalStep | CosineStep:
    fit = problem.fit
    if (
        fit.blur is not None
        and not problem.is_bounded
        and fit.known_share > _LEAST_KNOWN_FOR_COSINE
    ):
        return CosineStep(problem, settings, dual, fit.blur)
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
def _ascend_data(
    predicted: np.ndarray,
    dual: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    step: float,
    start: int,
    stop: int,
) -> None:
    """Step the data term's dual, and leave its extrapolation in ``predicted``."""
    for row in range(start, stop):
        weight = weights[row % len(weights)]
        for j in range(predicted.shape[1]):
            old, residual = dual[row, j], predicted[row, j] - observed[row, j]
            new = weight[j] * (old + step * residual) / (weight[j] + step)
            dual[row, j], predicted[row, j] = new, new + (new - old)


@kernel
def _subtract(image: np.ndarray, move: np.ndarray, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(image.shape[1]):
            image[row, j] -= move[row, j]
