"""Good's roughness: the squared gradient of the square root of the light.

Unlike the sparse regularizer it is convex in the light, since (√a − √b)² = a + b − 2√(ab).
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.parallel import Array, kernel, spread
from ..transfer import Transfer
from .roots import RootRegularizer
from .volume import VolumePenalty

_NO_LIMIT = 1e15


class RoughnessPenalty(VolumePenalty):
    """Half the squared length of the gradient, times each voxel's `factors`."""

    lowest = 0.0
    #: What each voxel adds to the weight, if any does.
    quiet_weights: Array | None = None
    #: One over the weight, which turns those into factors.
    lift = 0.0

    def under(self, weight: float) -> "RoughnessPenalty":
        lifted = copy.copy(self)
        lifted.lift = 1 / weight if weight else 0.0
        return lifted

    @property
    def arguments(self) -> tuple[Array, Array, Any]:
        """For kernels: the axes' factors, the quiet weights or one row of zeros, and the lift."""
        blank = np.zeros((1, 1, self.shape[2]), self.dtype)
        quiet = blank if self.quiet_weights is None else self.quiet_weights
        return self.scales**2, quiet, self.dtype.type(self.lift)

    def factors(self) -> Array:
        _, quiet, lift = self.arguments
        return 1 + lift * quiet

    def value(self, image: Array) -> float:
        rows = len(image) * image.shape[1]
        return sum(spread(_squares, rows, 2 * image.size, image, *self.arguments)) / 2

    def ascend(
        self, image: Array, dual: Array, step: float, weight: float, relax: float = 1.0
    ) -> None:
        assert relax == 1
        super().ascend(image, dual, step, _NO_LIMIT)
        weights = weight * self.factors()
        dual *= weights / (weights + step) if weight else 0

    def coarsened(self, transfer: Transfer) -> "RoughnessPenalty":
        coarse = super().coarsened(transfer)
        assert isinstance(coarse, RoughnessPenalty)
        if self.quiet_weights is not None:
            coarse.quiet_weights, coarse.lift = transfer.pool(self.quiet_weights), self.lift
        return coarse


@dataclass(frozen=True)
class Roughness(RootRegularizer):
    """For photon noise: Good's roughness, which smooths faint and bright light alike."""

    penalty_class = RoughnessPenalty
    # Tiles can come out as the whole does, if they see all that lights them.
    halo_share = 1.5

    def lengths(self, psfs: Sequence[Array], steps: Sequence[float] | None) -> Array:
        """A specimen knows no optical axis, so a micrometre along z counts as one across."""
        lengths = super().lengths(psfs, steps)
        if steps is not None:
            lengths[0] = np.mean(lengths[1:] * steps[1:]) / steps[0]
        return lengths


@kernel
def _squares(
    image: Array, by_axis: Array, quiet_weights: Array, lift: float, start: int, stop: int
) -> float:
    depth, height, width = image.shape
    total, one, (a, b, c) = 0.0, image.dtype.type(1), by_axis
    for row in range(start, stop):
        k, i = divmod(row, height)
        here, behind = image[k, i], image[min(k + 1, depth - 1), i]
        below, part = image[k, min(i + 1, height - 1)], one - one
        quiet = quiet_weights[k % len(quiet_weights), i % quiet_weights.shape[1]]
        for j in range(width):
            along, down = behind[j] - here[j], below[j] - here[j]
            part += (one + lift * quiet[j]) * (a * along * along + b * down * down)
        for j in range(width - 1):
            across = here[j + 1] - here[j]
            part += (one + lift * quiet[j]) * c * across * across
        total += part
    return total
