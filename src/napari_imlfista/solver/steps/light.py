"""Steps that move the light in proportion to itself, and need no dual variable."""

import numpy as np

from ...data.grid import by_channel
from ...model.poisson import PhotonCounts
from ..point import Point
from ..state import State
from .rule import StepRule

# What is hardly seen, in the margins, is taken to be seen this much more.
_LEAST_SEEN = 0.005
# The light stays clear of subnormals.
_DARKEST = 1e-14
_UNSEEN = 1e-3
# Even where there seems to be no light, there may come to be this share of the background.
_BACKGROUND_SHARE = 0.05


class _ExplicitStep(StepRule):
    needs_feasible_point, has_dual = True, False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        fidelity = self.problem.fidelity
        assert isinstance(fidelity.likelihood, PhotonCounts)
        self._counts = fidelity.likelihood
        self._offset = by_channel(self._counts.offset, fidelity.grid)
        self._seen = np.broadcast_to(fidelity.curvature(), fidelity.grid.shape)

    def tightened(self, state: State) -> StepRule:
        return self


class RichardsonLucyStep(_ExplicitStep):
    """The gradient step whose metric is what is seen of each value, over its light."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        seen = self._seen
        self._sizes = np.divide(1, seen, np.zeros(seen.shape, seen.dtype), where=seen > _UNSEEN)
        del self._seen

    def take(self, point: Point) -> None:
        light, factor = point.image, self.problem.fidelity.gradient(point.predicted, point.spare())
        factor *= self._sizes
        light -= self._offset
        light *= np.subtract(1, factor, out=factor)
        np.maximum(light, _DARKEST, out=light)
        light += self._offset
        self.problem.clip(light)


class RootStep(_ExplicitStep):
    """A gradient step on the roots, with the penalty's slope. Its sizes depend on no inner product.

    So a small change of the data makes a small change of every iterate, converged or not.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        problem, fidelity, seen = self.problem, self.problem.fidelity, self._seen
        # Only the share of the noise that the light itself makes curves the loss in the roots.
        light = fidelity.observed - self._offset
        light *= fidelity.weights
        operator = fidelity.operator
        light = operator.adjoint(light, light if operator.works_in_place else fidelity.grid.empty())
        light /= seen + _LEAST_SEEN
        np.maximum(light, 0, out=light)
        background = self._offset - by_channel(self._counts.zero, light)
        light += _BACKGROUND_SHARE * background + _DARKEST
        light /= light + background
        light *= seen + _LEAST_SEEN
        light *= 4
        del seen, self._seen
        light += problem.penalty.curvature(problem.weight)
        self._curvature = np.ascontiguousarray(light, fidelity.grid.dtype)

    def take(self, point: Point) -> None:
        problem = self.problem
        stepped = problem.fidelity.gradient(point.predicted, point.spare())
        bounds = problem.bounds[0]
        problem.penalty.descend(point.image, stepped, self._curvature, bounds, problem.weight)
        point.move_to(stepped)
