"""Good's roughness: the squared gradient of the square root of the light.

Unlike the sparse regularizer it is convex in the light, since (√a − √b)² = a + b − 2√(ab).
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.grid import as_planes
from ..kernels.parallel import Array, kernel, spread
from ..transfer import Transfer
from .roots import RootRegularizer
from .volume import VolumePenalty

_NO_LIMIT = 1e15
# With inertia, steps of up to 4/3 of the inverse curvature are stable.
_RELAXATION = 1.25
# Light that is thrown down to nothing is slow to come back. It also stays clear of subnormals.
_MOST_FALL, _DARKEST = 0.3, 1e-7


class RoughnessPenalty(VolumePenalty):
    """Half the squared length of the gradient, times each voxel's `factors`."""

    lowest = 0.0
    has_explicit_step = takes_background_weights = True
    # Thin and faint things come last, and hardly show in the objective.
    least_iterations_in_haze = (80, 40)
    coarse_share = 0.5
    #: One over the weight, which turns the `background_weights` into factors.
    lift = 0.0

    def under(self, weight: float) -> "RoughnessPenalty":
        lifted = copy.copy(self)
        lifted.lift = 1 / weight if weight else 0.0
        return lifted

    @property
    def _arguments(self) -> tuple[Array, Array, Any]:
        """For kernels: the axes' factors, the background weights or zeros, and the lift."""
        blank = np.zeros((1, 1, self.shape[-1]), self.dtype)
        added = blank if self.background_weights is None else as_planes(self.background_weights)
        return self.scales**2, added, self.dtype.type(self.lift)

    def factors(self) -> Array:
        _, added, lift = self._arguments
        return 1 + lift * added

    def value(self, image: Array) -> float:
        rows, image = self._rows, as_planes(image)
        return sum(spread(_squares, rows, 2 * image.size, image, *self._arguments)) / 2

    def ascend(
        self, image: Array, dual: Array, step: float, weight: float, relax: float = 1.0
    ) -> None:
        assert relax == 1
        super().ascend(image, dual, step, _NO_LIMIT)
        weights = weight * self.factors()
        dual *= weights / (weights + step) if weight else 0

    def curvature(self, weight: float) -> Array:
        # The factors change slowly, so each stands for its neighbours' too.
        return weight * self.norm_squared * self.factors()

    def descend(
        self, roots: Array, gradient: Array, curvature: Array, bounds: Array, weight: float
    ) -> None:
        by_axis, added, lift = self._arguments
        arrays = (*map(as_planes, (roots, gradient, curvature)), bounds)
        by_axis *= by_axis.dtype.type(weight)
        spread(_descend, self._rows, 4 * roots.size, *arrays, by_axis, added, lift)

    def coarsened(self, transfer: Transfer) -> "RoughnessPenalty":
        coarse = super().coarsened(transfer)
        assert isinstance(coarse, RoughnessPenalty)
        if self.background_weights is not None:
            coarse.background_weights = transfer.pool(self.background_weights)
            coarse.lift = self.lift
        return coarse


@dataclass(frozen=True)
class Roughness(RootRegularizer):
    """For photon noise: Good's roughness, which smooths faint and bright light alike."""

    penalty_class = RoughnessPenalty
    # Tiles can come out as the whole does, if they see all that lights them.
    halo_share = 1.5

    def lengths(self, psfs: Sequence[Array], steps: Sequence[float]) -> Array:
        """A specimen knows no optical axis, so a micrometre along z counts as one across."""
        lengths = super().lengths(psfs, steps)
        lengths[:-2] = np.mean(lengths[-2:] * steps[-2:]) / np.array(steps[:-2])
        return lengths


@kernel
def _squares(
    image: Array, by_axis: Array, background_weights: Array, lift: float, start: int, stop: int
) -> float:
    depth, height, width = image.shape
    total, one, (a, b, c) = 0.0, image.dtype.type(1), by_axis
    for row in range(start, stop):
        k, i = divmod(row, height)
        here, behind = image[k, i], image[min(k + 1, depth - 1), i]
        below, part = image[k, min(i + 1, height - 1)], one - one
        added = background_weights[k % len(background_weights), i % background_weights.shape[1]]
        for j in range(width):
            along, down = behind[j] - here[j], below[j] - here[j]
            part += (one + lift * added[j]) * (a * along * along + b * down * down)
        for j in range(width - 1):
            across = here[j + 1] - here[j]
            part += (one + lift * added[j]) * c * across * across
        total += part
    return total


@kernel
def _descend(
    roots: Array,
    gradient: Array,
    curvature: Array,
    bounds: Array,
    by_axis: Array,
    background_weights: Array,
    lift: float,
    start: int,
    stop: int,
) -> None:
    """``gradient``, which is in the light, turns into the new roots."""
    (depth, height, width), (a, b, c), number = roots.shape, by_axis, roots.dtype.type
    relaxation, fall = number(_RELAXATION), number(_MOST_FALL)
    darkest, brightest = max(number(_DARKEST), bounds[0]), bounds[1]
    pull, one = np.empty(width, roots.dtype), number(1)
    for row in range(start, stop):
        k, i = divmod(row, height)
        here, slopes, curvatures = roots[k, i], gradient[k, i], curvature[k, i]
        before, behind = roots[max(k - 1, 0), i], roots[min(k + 1, depth - 1), i]
        above, below = roots[k, max(i - 1, 0)], roots[k, min(i + 1, height - 1)]
        planes, rows = background_weights.shape[:2]
        added = background_weights[k % planes, i % rows]
        # A difference has the factor of its first voxel.
        earlier, upper = (
            background_weights[(k - 1) % planes, i % rows],
            background_weights[k % planes, (i - 1) % rows],
        )
        for j in range(width):
            onward = a * (here[j] - behind[j]) + b * (here[j] - below[j])
            pull[j] = (one + lift * added[j]) * onward
        for j in range(width):
            pull[j] += (one + lift * earlier[j]) * a * (here[j] - before[j])
        for j in range(width):
            pull[j] += (one + lift * upper[j]) * b * (here[j] - above[j])
        for j in range(width - 1):
            pull[j] += (one + lift * added[j]) * c * (here[j] - here[j + 1])
        for j in range(width - 1):
            pull[j + 1] += (one + lift * added[j]) * c * (here[j + 1] - here[j])
        for j in range(width):
            slope = slopes[j] + slopes[j]
            move = relaxation * (slope * here[j] + pull[j]) / (curvatures[j] + abs(slope))
            slopes[j] = min(max(here[j] - move, fall * here[j], darkest), brightest)
