"""TV and the Hessian of a (planes, rows, columns) volume whose voxels need not be cubes."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..kernels.parallel import Array, spread
from ..transfer import Transfer
from . import stencils
from .base import Penalty, Regularizer


class VolumePenalty(Penalty):
    """The length of the gradient. Differences along each axis are divided by its step."""

    is_stencil = has_steps = True
    #: The number of components, which tells `stencils` what they are.
    size: ClassVar[int] = 3

    def __init__(
        self, options: Regularizer, shape: tuple[int, ...], dtype: np.dtype, steps: Iterable[float]
    ) -> None:
        super().__init__(options, shape, dtype, self.size, "l2")
        self.steps = np.fromiter(steps, float)
        self.scales = (1 / self.steps).astype(dtype)
        first = float(4 * np.sum(self.steps**-2))
        self.norm_squared = {3: first, 6: first**2, 9: first**2 + first / 2}[self.size]

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        stencils.differences(image, self.scales, start, stop, out)

    def adjoint(self, dual: Array, out: Array) -> Array:
        spread(stencils.adjoint, len(out) * out.shape[1], dual.size, dual, self.scales, out)
        return out

    def value(self, image: Array) -> float:
        return self._sum(image, knee=1e-18)

    def ascend(
        self, image: Array, dual: Array, step: float, weight: float, relax: float = 1.0
    ) -> None:
        numbers = map(dual.dtype.type, (step, max(weight, 1e-18), relax))
        rows = len(image) * image.shape[1]
        spread(stencils.ascend, rows, dual.size, image, self.scales, dual, *numbers)

    def coarsened(self, transfer: Transfer) -> Penalty:
        steps = self.steps * transfer.factors
        return type(self)(self.options, transfer.coarse_shape, self.dtype, steps)

    def _sum(self, image: Array, knee: float) -> float:
        arguments = (image, self.scales, self.size, image.dtype.type(knee))
        return sum(spread(stencils.total, len(image) * image.shape[1], 4 * image.size, *arguments))


class VolumeHessian(VolumePenalty):
    order = 2
    size = 6
