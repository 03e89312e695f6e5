"""The regularizer for fluorescence: derivatives of the square root of the light."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.grid import as_planes
from ..kernels.parallel import Array, spread
from . import stencils
from .roots import RootRegularizer
from .volume import VolumePenalty

#: Below this length of its derivatives, in roots of the data range, the penalty is a parabola.
KNEE = 0.03


class SparsePenalty(VolumePenalty):
    """Huber's function of the length of (Hessian, gradient / √2)."""

    order = 2
    size = 9
    is_smooth = True

    def value(self, image: Array) -> float:
        return self._sum(image, KNEE)

    def ascend(
        self, image: Array, dual: Array, step: float, weight: float, relax: float = 1.0
    ) -> None:
        assert relax == 1
        shrink = 1 / (1 + step * KNEE / max(weight, 1e-18))
        dual *= shrink
        super().ascend(image, dual, step * shrink, weight)

    def add_slope(self, image: Array, weight: float, out: Array) -> float:
        """No dual variable is kept whole."""
        numbers = map(image.dtype.type, (weight, KNEE))
        arguments = (as_planes(image), self.scales, self.components, *numbers, as_planes(out))
        return sum(spread(stencils.add_huber_slope, image.shape[-2], 20 * image.size, *arguments))

    def curvature_at(self, frequencies: Sequence[Array], weight: float) -> Array:
        scales = self.scales[-len(frequencies) :]
        return weight / KNEE * self.roughness(scales, frequencies, self.dtype)

    @staticmethod
    def roughness(scales: Array, frequencies: Sequence[Array], dtype: np.dtype) -> Array:
        """The gain of DᵀD at these angular frequencies along each axis."""
        lines = (s**2 * (2 - 2 * np.cos(w)) for s, w in zip(scales, frequencies, strict=True))
        laplacian: Any = sum(np.ix_(*(line.astype(dtype) for line in lines)))
        return laplacian * (laplacian + 0.5)


@dataclass(frozen=True)
class Sparse(RootRegularizer):
    """For photon noise: smooths the root of the light, so most where it is faint."""

    penalty_class = SparsePenalty
