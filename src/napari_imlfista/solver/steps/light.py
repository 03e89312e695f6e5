"""Steps that move the light in proportion to itself, and need no dual variable."""

import numpy as np

from ...kernels.parallel import Array, kernel, spread
from ...model.poisson import PhotonCounts
from ...regularizers.roughness import RoughnessPenalty
from ..point import Point
from ..state import State
from .rule import StepRule

# With inertia, steps of up to 4/3 of the inverse curvature are stable.
_RELAXATION = 1.25
# What is hardly seen, in the margins, is taken to be seen this much more.
_LEAST_SEEN = 0.005
# Light that is thrown down to nothing is slow to come back. It also stays clear of subnormals.
_MOST_FALL, _DARKEST = 0.3, 1e-7
_UNSEEN = 1e-3
# Even where there seems to be no light, there may come to be this share of the ground.
_GROUND_SHARE = 0.05


class _ExplicitStep(StepRule):
    needs_feasible_point, has_dual = True, False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        fit = self.problem.fit
        assert isinstance(fit.likelihood, PhotonCounts)
        self._counts, self._offset = fit.likelihood, fit.likelihood.offset[:, None, None]
        self._seen = np.broadcast_to(fit.curvature(), fit.observed.shape)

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
        light, factor = point.image, self.problem.fit.gradient(point.predicted, point.spare())
        factor *= self._sizes
        light -= self._offset
        light *= np.subtract(1, factor, out=factor)
        np.maximum(light, _DARKEST**2, out=light)
        light += self._offset
        self.problem.clip(light)


class RootStep(_ExplicitStep):
    """A gradient step on the roots, for Good's roughness. Its sizes depend on no inner product.

    So a small change of the data makes a small change of every iterate, converged or not.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        problem, fit, seen = self.problem, self.problem.fit, self._seen
        # Only the share of the noise that the light itself makes bends the loss in the roots.
        light = fit.observed - self._offset
        light *= fit.weights
        if (blur := fit.operator.blur) is not None:
            light = blur.adjoint(light, light if blur.works_in_place else np.empty_like(light))
        light /= seen + _LEAST_SEEN
        np.maximum(light, 0, out=light)
        ground = self._offset - self._counts.zero[:, None, None]
        light += _GROUND_SHARE * ground + _DARKEST**2
        light /= light + ground
        light *= seen + _LEAST_SEEN
        light *= 4
        penalty = problem.penalty
        assert isinstance(penalty, RoughnessPenalty)
        del seen, self._seen
        # The factors change slowly, so each stands for its neighbours' too.
        light += problem.weight * penalty.norm_squared * penalty.factors()
        self._curvature = np.ascontiguousarray(light, fit.observed.dtype)
        by_axis, quiet_weights, lift = penalty.arguments
        self._springs = by_axis * by_axis.dtype.type(problem.weight), quiet_weights, lift

    def take(self, point: Point) -> None:
        roots, stepped = point.image, self.problem.fit.gradient(point.predicted, point.spare())
        arrays = (roots, stepped, self._curvature, self.problem.bounds[0], *self._springs)
        spread(_descend, len(roots) * roots.shape[1], 4 * roots.size, *arrays)
        point.move_to(stepped)


@kernel
def _descend(
    roots: Array,
    gradient: Array,
    curvature: Array,
    bounds: Array,
    springs: Array,
    quiet_weights: Array,
    lift: float,
    start: int,
    stop: int,
) -> None:
    """``gradient``, which is in the light, turns into the new roots."""
    (depth, height, width), (a, b, c), number = roots.shape, springs, roots.dtype.type
    relaxation, fall = number(_RELAXATION), number(_MOST_FALL)
    darkest, brightest = max(number(_DARKEST), bounds[0]), bounds[1]
    pull, one = np.empty(width, roots.dtype), number(1)
    for row in range(start, stop):
        k, i = divmod(row, height)
        here, slopes, bends = roots[k, i], gradient[k, i], curvature[k, i]
        before, behind = roots[max(k - 1, 0), i], roots[min(k + 1, depth - 1), i]
        above, below = roots[k, max(i - 1, 0)], roots[k, min(i + 1, height - 1)]
        planes, rows = quiet_weights.shape[:2]
        quiet = quiet_weights[k % planes, i % rows]
        # A difference has the factor of its first voxel.
        earlier, upper = (
            quiet_weights[(k - 1) % planes, i % rows],
            quiet_weights[k % planes, (i - 1) % rows],
        )
        for j in range(width):
            onward = a * (here[j] - behind[j]) + b * (here[j] - below[j])
            pull[j] = (one + lift * quiet[j]) * onward
        for j in range(width):
            pull[j] += (one + lift * earlier[j]) * a * (here[j] - before[j])
        for j in range(width):
            pull[j] += (one + lift * upper[j]) * b * (here[j] - above[j])
        for j in range(width - 1):
            pull[j] += (one + lift * quiet[j]) * c * (here[j] - here[j + 1])
        for j in range(width - 1):
            pull[j + 1] += (one + lift * quiet[j]) * c * (here[j + 1] - here[j])
        for j in range(width):
            slope = slopes[j] + slopes[j]
            move = relaxation * (slope * here[j] + pull[j]) / (bends[j] + abs(slope))
            slopes[j] = min(max(here[j] - move, fall * here[j], darkest), brightest)
