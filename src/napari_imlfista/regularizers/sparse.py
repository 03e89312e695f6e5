"""The regularizer for fluorescence: derivatives of the square root of the light."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.parallel import Array, spread
from ..operators.degradation import Degradation
from ..operators.psf import half_widths
from . import stencils
from .base import Penalty, Regularizer
from .volume import VolumePenalty

#: Below this length of its derivatives, in roots of the data range, the penalty is a parabola.
KNEE = 0.03
# The unit of length along (z, rows, columns) is this share of the PSF's full width at half
# maximum, and at least so many voxels.
_SHARES_OF_WIDTH, _LEAST_LENGTHS = np.array([0.25, 0.37, 0.37]), np.array([0.3, 0.7, 0.7])


@dataclass(frozen=True)
class Sparse(Regularizer):
    """For photon noise: smooths the root of the light, so most where it is faint."""

    takes_roots = takes_volumes = True

    @property
    def couples_bands(self) -> bool:
        return False

    @property
    def reach(self) -> int:
        return 2

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        return SparsePenalty(self, shape, dtype, (np.inf, 1, 1))

    def fitted(self, operator: Degradation, dtype: np.dtype) -> Penalty:
        """Its lengths are those of the PSF, so that one weight suits any sampling."""
        if operator.blur is None:
            return SparsePenalty(self, operator.shape, dtype, operator.steps or (np.inf, 1, 1))
        with np.errstate(divide="ignore"):
            return SparsePenalty(self, operator.shape, dtype, 1 / lengths_of(operator.blur.psfs))


def lengths_of(psfs: Sequence[Array]) -> Array:
    """In voxels. Along the bands of a picture it is 0: they have no part in each other."""
    widths = 2 * np.mean([half_widths(psf) for psf in psfs], axis=0)
    axes = slice(3 - len(widths), 3)
    lengths = np.zeros(3)
    lengths[axes] = np.maximum(_SHARES_OF_WIDTH[axes] * widths, _LEAST_LENGTHS[axes])
    return lengths


class SparsePenalty(VolumePenalty):
    """Huber's function of the length of (Hessian, gradient / √2)."""

    order = 2
    size = 9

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
        """Add the gradient of weight·g∘D to ``out``, and return g∘D. No dual is kept whole."""
        numbers = map(image.dtype.type, (weight, KNEE))
        arguments = (image, self.scales, self.components, *numbers, out)
        return sum(spread(stencils.add_huber_slope, image.shape[1], 20 * image.size, *arguments))

    @staticmethod
    def roughness(scales: Array, frequencies: Sequence[Array], dtype: np.dtype) -> Array:
        """The gain of DᵀD at these angular frequencies along each axis."""
        lines = (s**2 * (2 - 2 * np.cos(w)) for s, w in zip(scales, frequencies, strict=True))
        laplacian: Any = sum(np.ix_(*(line.astype(dtype) for line in lines)))
        return laplacian * (laplacian + 0.5)
