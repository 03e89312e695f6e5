"""Total variation."""

from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import Array, kernel, over_rows
from . import tv_sweeps
from .base import Penalty, laplacian_spectrum
from .derivatives import COUPLINGS, Derivatives, coupling_option
from .local import LocalPenalty
from .volume import VolumePenalty


@dataclass(frozen=True)
class TV(Derivatives):
    """Isotropic total variation, with forward differences that are 0 past the last pixel."""

    coupling: str = coupling_option("none")

    volume_penalty = VolumePenalty

    @property
    def reach(self) -> int:
        return 1

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        if self.couples_bands and shape[0] > 1:
            return GradientPenalty(self, shape, dtype, 2, COUPLINGS[self.coupling])
        return BandwiseTV(self, shape, dtype, 2, "l2")


class GradientPenalty(LocalPenalty):
    is_stencil = True
    norm_squared = 8.0

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        _gradient(image, start, stop, out)

    def add_adjoint(self, field: Array, origin: int, start: int, stop: int, out: Array) -> None:
        _add_adjoint(field, origin, start, stop, out)

    def cosine_spectrum(self) -> Array:
        return laplacian_spectrum(self.shape[1:], self.dtype)


class BandwiseTV(GradientPenalty):
    """TV with no coupling, for which the solver's inner loops have fused kernels."""

    fused: tv_sweeps.Sweeps = tv_sweeps.Sweeps()

    def add_dual_force(
        self, image: Array, dual: Array, force: Array, step: float, weight: float, relax: float
    ) -> None:
        self.fused.add_dual_force(image, dual, force, step, weight, relax)

    def break_ties(self, image: Array, weights: Array) -> None:
        # The last pixel has no gradient of its own: anything between its neighbours costs the same.
        if min(self.shape[1:]) > 1:
            between = (image[:, -1, -2] + image[:, -2, -1]) / 2
            np.copyto(image[:, -1, -1], between, where=weights[:, -1, -1] == 0)

    def value(self, image: Array) -> float:
        return sum(over_rows(_tv_sum, image, self.shape[1]))


@kernel
def _gradient(image: Array, start: int, stop: int, out: Array) -> None:
    bands, height, width = image.shape
    for band in range(bands):
        for i in range(start, stop):
            here, below = image[band, i], image[band, min(i + 1, height - 1)]
            down, across = out[0, band, i - start], out[1, band, i - start]
            for j in range(width):
                down[j] = below[j] - here[j]
            for j in range(width - 1):
                across[j] = here[j + 1] - here[j]
            across[width - 1] = 0


@kernel
def _add_adjoint(field: Array, origin: int, start: int, stop: int, out: Array) -> None:
    bands, height, width = out.shape
    flow = np.zeros(width + 1, out.dtype)
    for band in range(bands):
        for i in range(start, stop):
            here, down = out[band, i], field[0, band, i - origin]
            for j in range(width - 1):
                flow[j + 1] = field[1, band, i - origin, j]
            for j in range(width):
                here[j] += flow[j] - flow[j + 1]
            if i < height - 1:
                below = out[band, i + 1]
                for j in range(width):
                    here[j] -= down[j]
                    below[j] += down[j]


@kernel
def _tv_sum(rows: Array, height: int, start: int, stop: int) -> float:
    last = rows.shape[1] - 1
    total = 0.0
    for row in range(start, stop):
        here, below = rows[row], rows[row + 1 if (row + 1) % height else row]
        for j in range(last):
            down, across = below[j] - here[j], here[j + 1] - here[j]
            total += np.sqrt(down * down + across * across)
        total += abs(below[last] - here[last])
    return total
