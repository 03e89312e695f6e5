"""The objective at one level, and its coarser versions."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.data_term import DataTerm, unbounded
from ..operators.degradation import Degradation
from ..regularizers import Penalty
from ..transfer import Transfer

_SPARSE_SHARE = 0.3
# With less than this share known, a blur's spectrum says too little of the Hessian.
_LEAST_KNOWN_FOR_COSINE = 0.05
# A weight of so much of the contrast smooths over many pixels.
_STRONG = 0.15


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``fit(x) + weight * penalty(x)`` for x between the bounds."""

    fit: DataTerm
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
        cls, fit: DataTerm, penalty: Penalty, weight: float, bounds: np.ndarray | None = None
    ) -> "Problem":
        bands = 1 if fit.operator.is_volume else len(fit.surrogate.observed)
        bounds = fit.unknowns.feasible(fit, unbounded(bands) if bounds is None else bounds)
        bounds, penalty = np.maximum(bounds, penalty.lowest), penalty.under(weight)
        low, high = fit.value_range()
        magnitude = float(np.maximum(abs(low), abs(high)).mean())
        contrast = float(np.mean(high - low)) or magnitude or 1.0
        return cls(fit, penalty, weight, bounds.astype(fit.observed.dtype), contrast, magnitude)

    @property
    def operator(self) -> Degradation:
        """As the unknowns see it."""
        return self.fit.surrogate.operator

    @property
    def like(self) -> np.ndarray:
        """A first guess of the picture, in the unknowns' shape and type."""
        return self.fit.surrogate.observed

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @property
    def suits_cosines(self) -> bool:
        """Whether a metric that acts on all frequencies at once repays its transforms."""
        fit, operator = self.fit, self.operator
        is_plain = fit.unknowns.is_linear and fit.unknowns.is_pointwise
        if operator.is_volume or not (is_plain or fit.has_even_curvature):
            return False
        if operator.blur is not None:
            return operator.known_share >= _LEAST_KNOWN_FOR_COSINE
        return fit.has_even_curvature and self.penalty.order > 1 and self.has_smooth_error

    @property
    def has_smooth_error(self) -> bool:
        """Whether the regularizer acts over many pixels, so that what is left to do is smooth."""
        is_strong = self.penalty.is_stencil and self.fit.has_even_curvature
        is_strong &= self.weight > _STRONG * self.contrast * self.fit.stiffness
        is_sparse = self._is_sparse and self.penalty.order > 1
        return is_strong or is_sparse or self.operator.wide_gaps.size > 0

    @property
    def is_far_reaching(self) -> bool:
        """Whether values must spread far, or between mixed bands, which only levels do fast."""
        is_slow = not self.fit.unknowns.is_pointwise or (
            self.penalty.order > 1 and not self.suits_cosines
        )
        return self.operator.wide_gaps.size > 0 or (self._is_sparse and is_slow)

    @property
    def _is_sparse(self) -> bool:
        return self.operator.blur is None and self.operator.known_share < _SPARSE_SHARE

    def clip(self, image: np.ndarray) -> np.ndarray:
        if self.is_bounded:
            np.clip(image, self.bounds[:, :1, None], self.bounds[:, 1:, None], out=image)
        return image

    def objective(self, image: np.ndarray, predicted: np.ndarray | None = None) -> float:
        return self.fit.value(image, predicted) + self.weight * self.penalty.value(image)

    @property
    def rounding(self) -> float:
        """The typical rounding error of a value."""
        return float(np.finfo(self.like.dtype).eps) * self.magnitude

    def resolution(self, objective: float) -> float:
        """How much rounding the iterate alone can change the objective."""
        observed = self.like
        slope = self.weight * self.penalty.norm_squared**0.5 / 2
        each_value = self.rounding * slope + self.fit.stiffness * self.fit.likelihood.floor(
            self.rounding
        )
        return 4 * float(np.finfo(observed.dtype).eps) * objective + observed.size * each_value

    def pooled(self, transfer: Transfer) -> "Problem":
        """The same restoration on the coarser grid: the next level of a coarse-to-fine start."""
        space = 2.0**self.penalty.order if transfer.in_space else 1.0
        return self._coarsened(transfer, self.fit.pooled(transfer), space)

    def decimated(self, transfer: Transfer) -> "Problem":
        """The paper's coarse problem, for V-cycles."""
        # Its λ/4 is for orthogonal filters, which double the values. Ours keep them: λ/8.
        space = 8.0 if transfer.in_space else 1.0
        return self._coarsened(transfer, self.fit.decimated(transfer), space)

    def _coarsened(self, transfer: Transfer, fit: DataTerm, divisor: float) -> "Problem":
        divisor = 1.0 if self.penalty.has_steps else divisor
        if transfer.in_bands and self.penalty.norm in ("frobenius", "nuclear"):
            # Two equal bands have twice the data term of one, but only √2 times this norm.
            divisor *= 2**0.5
        return replace(
            self,
            fit=fit,
            penalty=self.penalty.coarsened(transfer),
            weight=self.weight / divisor,
            bounds=transfer.merge(self.bounds),
        )
