"""Total variation."""

from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import Array, over_rows
from ..operators.degradation import Degradation
from . import tv_kernels, tv_sweeps
from .base import Penalty, laplacian_spectrum
from .coupling import COUPLINGS, Derivatives, coupling_option
from .local import LocalPenalty
from .volume import VolumePenalty


@dataclass(frozen=True)
class TV(Derivatives):
    """Isotropic total variation, with forward differences that are 0 past the last pixel."""

    coupling: str = coupling_option("none")

    @property
    def reach(self) -> int:
        return 1

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        if self.couples_bands and shape[0] > 1:
            return GradientPenalty(self, shape, dtype, 2, COUPLINGS[self.coupling])
        return BandwiseTV(self, shape, dtype, 2, "l2")

    def fitted(self, operator: Degradation, dtype: np.dtype) -> Penalty:
        if operator.steps is None:
            return super().fitted(operator, dtype)
        return VolumePenalty(self, operator.shape, dtype, operator.steps)


class GradientPenalty(LocalPenalty):
    is_stencil = True
    norm_squared = 8.0

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        tv_kernels.gradient(image, start, stop, out)

    def add_adjoint(self, field: Array, origin: int, start: int, stop: int, out: Array) -> None:
        tv_kernels.add_adjoint(field, origin, start, stop, out)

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
        return sum(over_rows(tv_kernels.tv_sum, image, self.shape[1]))
