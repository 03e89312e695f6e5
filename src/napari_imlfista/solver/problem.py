"""The objective at one level, and its coarser versions."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.grid import Grid, by_channel
from ..model.coverage import Coverage
from ..model.data_term import DataTerm, unbounded
from ..operators.base import Operator
from ..regularizers import Penalty
from ..transfer import Transfer

_SPARSE_SHARE = 0.3
# With less than this share known, an operator's spectrum says too little of the Hessian.
_LEAST_KNOWN_FOR_COSINE = 0.05
# A weight of so much of the contrast smooths over many pixels.
_STRONG = 0.15


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``fidelity(x) + weight * penalty(x)`` for x between the bounds."""

    fidelity: DataTerm
    penalty: Penalty
    weight: float
    #: (low, high) for each band; infinite where there is none.
    bounds: np.ndarray
    #: The typical spread of the picture's values, which steps and tolerances scale with.
    contrast: float
    #: The typical size of the values, which sets their rounding error.
    magnitude: float

    @classmethod
    def of(
        cls, fidelity: DataTerm, penalty: Penalty, weight: float, bounds: np.ndarray | None = None
    ) -> "Problem":
        bounds = unbounded(fidelity.grid.channels) if bounds is None else bounds
        bounds = fidelity.parametrization.feasible(fidelity, bounds)
        bounds, penalty = np.maximum(bounds, penalty.lowest), penalty.under(weight)
        low, high = fidelity.value_range()
        magnitude = float(np.maximum(abs(low), abs(high)).mean())
        contrast = float(np.mean(high - low)) or magnitude or 1.0
        return cls(
            fidelity, penalty, weight, bounds.astype(fidelity.grid.dtype), contrast, magnitude
        )

    @property
    def operator(self) -> Operator:
        """As the unknowns see it."""
        return self.fidelity.surrogate.operator

    @property
    def grid(self) -> Grid:
        return self.fidelity.grid

    @property
    def coverage(self) -> Coverage:
        return self.fidelity.surrogate.coverage

    @property
    def guess(self) -> np.ndarray:
        """A first guess of the picture, on the unknowns' grid. Not to be changed."""
        return self.fidelity.surrogate.guess

    @property
    def stiffness(self) -> float:
        """The data term's typical second derivative in the unknowns."""
        return self.fidelity.stiffness * self.operator.gain**2

    @property
    def is_denoising(self) -> bool:
        return self.operator.is_identity and self.coverage.mask is None

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @property
    def suits_cosines(self) -> bool:
        """Whether a metric that acts on all frequencies at once repays its transforms."""
        fidelity, operator = self.fidelity, self.operator
        is_plain = fidelity.parametrization.is_linear and fidelity.parametrization.is_pointwise
        has_spectra = fidelity.operator.has_cosine_spectrum and self.penalty.is_planar
        if not (has_spectra and (is_plain or fidelity.has_even_curvature)):
            return False
        if not operator.is_identity:
            return self.coverage.known_share >= _LEAST_KNOWN_FOR_COSINE
        return fidelity.has_even_curvature and self.penalty.order > 1 and self.has_smooth_error

    @property
    def has_smooth_error(self) -> bool:
        """Whether the regularizer acts over many pixels, so that what is left to do is smooth."""
        is_strong = self.penalty.is_stencil and self.fidelity.has_even_curvature
        is_strong &= self.weight > _STRONG * self.contrast * self.stiffness
        is_sparse = self._is_sparse and self.penalty.order > 1
        return is_strong or is_sparse or self.coverage.wide_gaps.size > 0

    @property
    def is_far_reaching(self) -> bool:
        """Whether values must spread far, or between mixed bands, which only levels do fast."""
        is_slow = not self.fidelity.parametrization.is_pointwise or (
            self.penalty.order > 1 and not self.suits_cosines
        )
        return self.coverage.wide_gaps.size > 0 or (self._is_sparse and is_slow)

    @property
    def _is_sparse(self) -> bool:
        return self.operator.is_identity and self.coverage.known_share < _SPARSE_SHARE

    def clip(self, image: np.ndarray) -> np.ndarray:
        if self.is_bounded:
            low, high = (by_channel(ends, image) for ends in self.bounds.T)
            np.clip(image, low, high, out=image)
        return image

    def objective(self, image: np.ndarray, predicted: np.ndarray | None = None) -> float:
        return self.fidelity.value(image, predicted) + self.weight * self.penalty.value(image)

    @property
    def rounding(self) -> float:
        """The typical rounding error of a value."""
        return float(np.finfo(self.grid.dtype).eps) * self.magnitude

    def resolution(self, objective: float) -> float:
        """How much rounding the iterate alone can change the objective."""
        grid, rounding = self.grid, self.rounding
        slope = self.weight * self.penalty.norm_squared**0.5 / 2
        floor = self.stiffness * self.fidelity.likelihood.floor(rounding)
        return 4 * float(np.finfo(grid.dtype).eps) * objective + grid.size * (
            rounding * slope + floor
        )

    def pooled(self, transfer: Transfer) -> "Problem":
        """The same restoration on the coarser grid: the next level of a coarse-to-fine start."""
        space = 2.0**self.penalty.order if transfer.in_space else 1.0
        return self._coarsened(transfer, self.fidelity.pooled(transfer), space)

    def decimated(self, transfer: Transfer) -> "Problem":
        """The paper's coarse problem, for V-cycles."""
        # Its λ/4 is for orthogonal filters, which double the values. Ours keep them: λ/8.
        space = 8.0 if transfer.in_space else 1.0
        return self._coarsened(transfer, self.fidelity.decimated(transfer), space)

    def _coarsened(self, transfer: Transfer, fidelity: DataTerm, divisor: float) -> "Problem":
        divisor = 1.0 if self.penalty.has_steps else divisor
        if transfer.in_bands and self.penalty.norm in ("frobenius", "nuclear"):
            # Two equal bands have twice the data term of one, but only √2 times this norm.
            divisor *= 2**0.5
        return replace(
            self,
            fidelity=fidelity,
            penalty=self.penalty.coarsened(transfer),
            weight=self.weight / divisor,
            bounds=transfer.merge(self.bounds),
        )
