"""The second-order regularizer: a norm of the Hessian at each pixel."""

from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import Array, inlined, kernel
from .base import Penalty, laplacian_spectrum
from .derivatives import COUPLINGS, Derivatives, coupling_option
from .local import LocalPenalty
from .volume import VolumeHessian


@dataclass(frozen=True)
class Hessian(Derivatives):
    """The length of (x_rr, x_cc, √2 x_rc), with reflecting borders. Slopes cost nothing."""

    coupling: str = coupling_option("l2")

    volume_penalty = VolumeHessian

    @property
    def reach(self) -> int:
        return 2

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        return HessianPenalty(self, shape, dtype, 3, COUPLINGS[self.coupling])


class HessianPenalty(LocalPenalty):
    order = 2
    dual_steps = (7.0, 50.0)
    is_stencil = True
    norm_squared = 64.0

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        _hessian(image, start, stop, out)

    def add_adjoint(self, field: Array, origin: int, start: int, stop: int, out: Array) -> None:
        _add_adjoint(field, origin, start, stop, out)

    def cosine_spectrum(self) -> Array:
        return laplacian_spectrum(self.shape[1:], self.dtype) ** 2


@inlined
def _second_difference(line: Array, out: Array) -> None:
    last = len(line) - 1
    for j in range(last - 1):
        out[j + 1] = (line[j] - line[j + 1]) + (line[j + 2] - line[j + 1])
    out[0] = line[min(1, last)] - line[0]
    out[last] = line[max(last - 1, 0)] - line[last]


@kernel
def _hessian(image: Array, start: int, stop: int, out: Array) -> None:
    bands, height, width = image.shape
    root_two = image.dtype.type(np.sqrt(2))
    for band in range(bands):
        for i in range(start, stop):
            above, here = image[band, max(i - 1, 0)], image[band, i]
            below = image[band, min(i + 1, height - 1)]
            down, mixed = out[0, band, i - start], out[2, band, i - start]
            for j in range(width):
                down[j] = (above[j] - here[j]) + (below[j] - here[j])
            _second_difference(here, out[1, band, i - start])
            for j in range(width - 1):
                mixed[j] = root_two * ((below[j + 1] - below[j]) - (here[j + 1] - here[j]))
            mixed[width - 1] = 0


@kernel
def _add_adjoint(field: Array, origin: int, start: int, stop: int, out: Array) -> None:
    bands, height, width = out.shape
    root_two = out.dtype.type(np.sqrt(2))
    across, mixed = np.empty(width, out.dtype), np.zeros(width + 1, out.dtype)
    for band in range(bands):
        for i in range(start, stop):
            above, here = out[band, max(i - 1, 0)], out[band, i]
            below, down = out[band, min(i + 1, height - 1)], field[0, band, i - origin]
            _second_difference(field[1, band, i - origin], across)
            for j in range(width - 1):
                mixed[j + 1] = root_two * field[2, band, i - origin, j]
            # At the border two of these rows are the same, so each has its own loop.
            for j in range(width):
                above[j] += down[j]
            for j in range(width):
                here[j] += across[j] - (down[j] + down[j]) - (mixed[j] - mixed[j + 1])
            for j in range(width):
                below[j] += down[j] + (mixed[j] - mixed[j + 1])
