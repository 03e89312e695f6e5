"""Total variation."""

from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import over_rows, spread
from ..operators.degradation import Degradation
from . import tv_kernels, tv_sweeps
from .base import Penalty, laplacian_spectrum
from .coupling import COUPLINGS, Derivatives, coupling_option
from .volume import VolumePenalty


@dataclass(frozen=True)
class TV(Derivatives):
    """Isotropic total variation, with forward differences that are 0 past the last pixel."""

    coupling: str = coupling_option("none")

    @property
    def reach(self) -> int:
        return 1

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: np.ndarray | None = None
    ) -> Penalty:
        if self.couples_bands and shape[0] > 1:
            return GradientPenalty(self, shape, dtype, 2, COUPLINGS[self.coupling])
        return BandwiseTV(self, shape, dtype, 2, "l2")

    def fitted(self, operator: Degradation, dtype: np.dtype) -> Penalty:
        if operator.steps is None:
            return super().fitted(operator, dtype)
        return VolumePenalty(self, operator.shape, dtype, operator.steps)


class GradientPenalty(Penalty):
    is_stencil = True
    norm_squared = 8.0

    def differences(self, image: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
        tv_kernels.gradient(image, start, stop, out)

    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> np.ndarray:
        spread(tv_kernels.negative_divergence, len(out) * out.shape[1], out.size, dual, out)
        return out

    def cosine_spectrum(self) -> np.ndarray:
        return laplacian_spectrum(self.shape[1:], self.dtype)


class BandwiseTV(GradientPenalty):
    """TV with no coupling, for which the solver's inner loops have fused kernels."""

    fused = tv_sweeps.Sweeps()

    def break_ties(self, image: np.ndarray, weights: np.ndarray) -> None:
        # The last pixel has no gradient of its own: anything between its neighbours costs the same.
        if min(self.shape[1:]) > 1:
            between = (image[:, -1, -2] + image[:, -2, -1]) / 2
            np.copyto(image[:, -1, -1], between, where=weights[:, -1, -1] == 0)

    def value(self, image: np.ndarray) -> float:
        return sum(over_rows(tv_kernels.tv_sum, image, self.shape[1]))
