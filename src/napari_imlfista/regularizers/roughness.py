"""Good's roughness: the squared gradient of the square root of the light.

Unlike the sparse regularizer it is convex in the light, since (√a − √b)² = a + b − 2√(ab).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import Array, kernel, spread
from .roots import RootRegularizer
from .volume import VolumePenalty

_NO_LIMIT = 1e15


class RoughnessPenalty(VolumePenalty):
    """Half the squared length of the gradient."""

    def value(self, image: Array) -> float:
        rows = len(image) * image.shape[1]
        return sum(spread(_squares, rows, 2 * image.size, image, self.scales**2)) / 2

    def ascend(
        self, image: Array, dual: Array, step: float, weight: float, relax: float = 1.0
    ) -> None:
        assert relax == 1
        shrink = weight / (weight + step) if weight else 0.0
        dual *= shrink
        super().ascend(image, dual, step * shrink, _NO_LIMIT)


@dataclass(frozen=True)
class Roughness(RootRegularizer):
    """For photon noise: Good's roughness, which smooths faint and bright light alike."""

    penalty_class = RoughnessPenalty

    def lengths(self, psfs: Sequence[Array], steps: Sequence[float] | None) -> Array:
        """A specimen knows no optical axis, so a micrometre along z counts as one across."""
        lengths = super().lengths(psfs, steps)
        if steps is not None:
            lengths[0] = np.mean(lengths[1:] * steps[1:]) / steps[0]
        return lengths


@kernel
def _squares(image: Array, factors: Array, start: int, stop: int) -> float:
    depth, height, width = image.shape
    total, (a, b, c) = 0.0, factors
    for row in range(start, stop):
        k, i = divmod(row, height)
        here, behind = image[k, i], image[min(k + 1, depth - 1), i]
        below, part = image[k, min(i + 1, height - 1)], np.float64(0)
        for j in range(width):
            along, down = behind[j] - here[j], below[j] - here[j]
            part += a * along * along + b * down * down
        for j in range(width - 1):
            across = here[j + 1] - here[j]
            part += c * across * across
        total += part
    return total
