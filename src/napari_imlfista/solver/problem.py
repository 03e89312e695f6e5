"""The objective at one level, and its coarser versions."""

from dataclasses import dataclass, replace

import numpy as np

from ..likelihoods.data_term import DataTerm
from ..regularizers import Penalty
from ..transfer import Transfer

_SPARSE_SHARE = 0.3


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
        if bounds is None:
            bands = 1 if fit.operator.is_volume else len(fit.observed)
            bounds = np.tile([-np.inf, np.inf], (bands, 1))
        bounds = fit.feasible(bounds)
        low, high = fit.value_range()
        magnitude = float(np.maximum(abs(low), abs(high)).mean())
        contrast = float(np.mean(high - low)) or magnitude or 1.0
        return cls(fit, penalty, weight, bounds.astype(fit.observed.dtype), contrast, magnitude)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @property
    def is_far_reaching(self) -> bool:
        """Whether values must spread far for the regularizer's order, which only levels do fast."""
        operator = self.fit.operator
        sparse = operator.blur is None and operator.known_share < _SPARSE_SHARE
        return operator.wide_gaps.size > 0 or (sparse and self.penalty.order > 1)

    def clip(self, image: np.ndarray) -> np.ndarray:
        if self.is_bounded:
            np.clip(image, self.bounds[:, :1, None], self.bounds[:, 1:, None], out=image)
        return image

    def objective(self, image: np.ndarray, predicted: np.ndarray | None = None) -> float:
        return self.fit.value(image, predicted) + self.weight * self.penalty.value(image)

    @property
    def rounding(self) -> float:
        """The typical rounding error of a value."""
        return float(np.finfo(self.fit.observed.dtype).eps) * self.magnitude

    def resolution(self, objective: float) -> float:
        """How much rounding the iterate alone can change the objective."""
        observed = self.fit.observed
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
