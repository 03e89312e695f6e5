"""The multilevel correction: smoothed coarse models with first-order coherence."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import dot
from ..transfer import Transfer
from .point import Point
from .problem import Problem
from .settings import Solver
from .state import Iterate

_MOST_HALVINGS = 10


@dataclass(frozen=True, eq=False)
class SmoothModel:
    """fidelity(s) + (Moreau envelope of weight·g)(Ds) + ⟨linear, s⟩."""

    problem: Problem
    gamma: float
    linear: np.ndarray | None = None

    def value(self, image: np.ndarray) -> float:
        dual, slope = self._envelope_slope(image)
        envelope = dot(slope, image) - self.gamma / 2 * dot(dual, dual)
        linear = 0.0 if self.linear is None else dot(self.linear, image)
        return self.problem.fidelity.value(image) + envelope + linear

    def gradient(self, image: np.ndarray) -> np.ndarray:
        fidelity = self.problem.fidelity
        gradient = fidelity.full_gradient(image, fidelity.predict(image), buffers.empty_like(image))
        gradient += self._envelope_slope(image)[1]
        if self.linear is not None:
            gradient += self.linear
        return gradient

    def coherent_with(self, image: np.ndarray, gradient: np.ndarray) -> "SmoothModel":
        """The model whose linear term v gives it this gradient at this image."""
        return replace(self, linear=gradient - replace(self, linear=None).gradient(image))

    def _envelope_slope(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # By Moreau's identity, (Ds − prox(Ds)) / γ is the projection of Ds / γ on the dual ball.
        penalty = self.problem.penalty
        dual = penalty.zero_dual()
        penalty.ascend(image, dual, 1 / self.gamma, self.problem.weight)
        return dual, penalty.adjoint(dual, buffers.empty_like(image))


class VCycle:
    """Steps 5 to 8 of Algorithm 1, applied again at each coarser level."""

    def __init__(self, problem: Problem, transfers: Sequence[Transfer], settings: Solver) -> None:
        self.transfers, self.settings = transfers, settings
        self.problems = [problem]

    def is_due(self, done: int) -> bool:
        return bool(self.transfers) and done < self.settings.cycles

    def correct(self, y: Point) -> Generator[Iterate, None, np.ndarray]:
        """Move y by a coarse correction that does not raise the objective, and return that."""
        for transfer in self.transfers[len(self.problems) - 1 :]:
            self.problems.append(self.problems[-1].decimated(transfer))
        fine = self.problems[0]
        gradient = SmoothModel(fine, self.settings.smoothing).gradient(y.image)
        direction = yield from self._direction(0, y.image, gradient)
        if not fine.fidelity.has_even_curvature:
            direction = fine.clip(y.image + direction) - y.image
        correction = _safeguarded(fine.objective, y.image, direction)
        y.image += correction
        y.refresh()
        return correction

    def _direction(
        self, level: int, image: np.ndarray, gradient: np.ndarray
    ) -> Generator[Iterate, None, np.ndarray]:
        """The prolonged progress of the level below, from this level's image and gradient."""
        transfer = self.transfers[level]
        start, coarse_gradient = transfer.average(image), transfer.restrict(gradient)
        model = SmoothModel(self.problems[level + 1], self.settings.smoothing)
        model = model.coherent_with(start, coarse_gradient)
        corrected = start
        if level + 1 < len(self.transfers):
            direction = yield from self._direction(level + 1, start, coarse_gradient)
            corrected = start + _safeguarded(model.value, start, direction)
        end = yield from self._minimise(level + 1, model, corrected)
        return transfer.prolong(end - start)

    def _minimise(
        self, level: int, model: SmoothModel, s: np.ndarray
    ) -> Generator[Iterate, None, np.ndarray]:
        """m gradient steps. The provably safe size is far too short, so it is halved on a rise."""
        size, value, leading = 1 / model.problem.fidelity.lipschitz, model.value(s), s
        yield Iterate(level, 0, value, s)
        for iteration in range(1, self.settings.coarse_iterations + 1):
            gradient = model.gradient(leading)
            for _ in range(_MOST_HALVINGS):
                candidate = leading - size * gradient
                if (reached := model.value(candidate)) <= value:
                    break
                if leading is s:
                    size /= 2
                else:
                    leading, gradient = s, model.gradient(s)
            else:
                break
            leading = candidate
            if self.settings.coarse_method == "inertial":
                leading = candidate + iteration / (iteration + 3) * (candidate - s)
            s, value = candidate, reached
            yield Iterate(level, iteration, value, s)
        return s


def _safeguarded(
    objective: Callable[[np.ndarray], float], image: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """The direction, halved until the objective does not rise along it."""
    before = objective(image)
    for _ in range(_MOST_HALVINGS):
        if objective(image + direction) <= before:
            return direction
        direction /= 2
    return np.zeros_like(direction)
