"""Penalties on two or three axes of space whose steps need not be equal."""

import math
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..data.grid import as_planes
from ..kernels.parallel import Array, spread
from ..transfer import Transfer
from . import stencils
from .base import Penalty, Regularizer


class VolumePenalty(Penalty):
    """The length of the gradient. Differences along each axis are divided by its step.

    The kernels take (planes, rows, columns). A picture's bands are planes with no part in each
    other, and a volume has one channel.
    """

    is_stencil = has_steps = True
    #: The number of components, which tells `stencils` what they are.
    size: ClassVar[int] = 3

    def __init__(
        self, options: Regularizer, shape: tuple[int, ...], dtype: np.dtype, steps: Iterable[float]
    ) -> None:
        super().__init__(options, shape, dtype, self.size, "l2")
        self.steps = np.fromiter(steps, float)
        self.scales = np.array([0, *1 / self.steps][-3:], dtype)
        self.is_planar, self._rows = not self.scales[0], math.prod(shape[:-1])
        first = float(4 * np.sum(self.steps**-2))
        self.norm_squared = {3: first, 6: first**2, 9: first**2 + first / 2}[self.size]

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        stencils.differences(as_planes(image), self.scales, start, stop, _as_planes(out))

    def adjoint(self, dual: Array, out: Array) -> Array:
        arrays = (_as_planes(dual), self.scales, as_planes(out))
        spread(stencils.adjoint, self._rows, dual.size, *arrays)
        return out

    def value(self, image: Array) -> float:
        return self._sum(image, knee=1e-18)

    def ascend(
        self, image: Array, dual: Array, step: float, weight: float, relax: float = 1.0
    ) -> None:
        numbers = map(dual.dtype.type, (step, max(weight, 1e-18), relax))
        arrays = (as_planes(image), self.scales, _as_planes(dual))
        spread(stencils.ascend, self._rows, dual.size, *arrays, *numbers)

    def coarsened(self, transfer: Transfer) -> Penalty:
        steps = self.steps * transfer.factors
        return type(self)(self.options, transfer.coarse.shape, self.dtype, steps)

    def _sum(self, image: Array, knee: float) -> float:
        arguments = (as_planes(image), self.scales, self.size, image.dtype.type(knee))
        return sum(spread(stencils.total, self._rows, 4 * image.size, *arguments))


class VolumeHessian(VolumePenalty):
    order = 2
    size = 6


def _as_planes(field: Array) -> Array:
    return field.reshape(len(field), -1, *field.shape[-2:])
