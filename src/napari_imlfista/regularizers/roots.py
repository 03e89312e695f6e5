"""What the regularizers for fluorescence share."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ..kernels.parallel import Array
from ..operators.base import Operator
from ..operators.psf import half_widths
from .base import Penalty, Regularizer
from .volume import VolumePenalty

# The unit of length along (z, rows, columns) is this share of the PSF's full width at half
# maximum, and at least so many voxels.
_SHARES_OF_WIDTH, _LEAST_LENGTHS = np.array([0.25, 0.37, 0.37]), np.array([0.3, 0.7, 0.7])


class RootRegularizer(Regularizer):
    """Derivatives of the square root of the light, in which photon noise is uniform."""

    takes_roots = takes_volumes = True
    penalty_class: ClassVar[type[VolumePenalty]]

    @property
    def couples_bands(self) -> bool:
        return False

    @property
    def reach(self) -> int:
        return 2

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        return self.penalty_class(self, shape, dtype, [1] * (len(shape) - 1))

    def fitted(self, operator: Operator) -> Penalty:
        """Its lengths are those of the PSF, so that one weight suits any sampling."""
        grid, psfs = operator.domain, operator.psfs
        steps = 1 / self.lengths(psfs, grid.spacing) if psfs else grid.spacing
        return self.penalty_class(self, grid.shape, grid.dtype, steps)

    def lengths(self, psfs: Sequence[Array], steps: Sequence[float]) -> Array:
        """Its unit of length along each axis of space, in voxels."""
        return lengths_of(psfs)


def lengths_of(psfs: Sequence[Array]) -> Array:
    """Along each of their axes, in voxels."""
    widths = 2 * np.mean([half_widths(psf) for psf in psfs], axis=0)
    axes = slice(-len(widths), None)
    return np.maximum(_SHARES_OF_WIDTH[axes] * widths, _LEAST_LENGTHS[axes])
