"""What a likelihood must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..data.grid import by_channel
from ..kernels import buffers
from ..transfer import Transfer


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A loss of each predicted value, given the observed one. It knows no operator.

    Attributes
    ----------
    precision : One number, or one for each band.
    saturated : Such a value says "at least this much": a prediction above it costs nothing.
    mask : 0 where a value is unknown, and between 0 and 1 at coarse levels. It is None where all
        are known, and has one band where all bands share it.
    """

    observed: np.ndarray
    precision: float | np.ndarray = 1.0
    saturated: np.ndarray | None = None
    mask: np.ndarray | None = None

    #: Whether one curvature holds at every prediction.
    has_even_curvature: ClassVar[bool] = True

    @property
    def is_quadratic(self) -> bool:
        return False

    @cached_property
    def weights(self) -> np.ndarray:
        """The mask times the precision. It may have one band or one row, which kernels repeat."""
        observed, weights = self.observed, self.mask
        if weights is None:
            weights = np.ones((*[1] * (observed.ndim - 1), observed.shape[-1]), observed.dtype)
        if isinstance(precision := self.precision, np.ndarray):
            weights = np.broadcast_to(weights, observed.shape) * by_channel(precision, observed)
        elif precision != 1:
            weights = weights * precision
        return np.ascontiguousarray(weights, None if weights is self.mask else observed.dtype)

    @abstractmethod
    def total(self, predicted: np.ndarray) -> float: ...

    @abstractmethod
    def slope(self, predicted: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The derivative at each value. ``out`` may be ``predicted``."""

    def ascend(self, predicted: np.ndarray, dual: np.ndarray, step: float) -> None:
        """Step the loss's dual by ``step`` times the precision; extrapolate it to ``predicted``."""
        old, steps = dual.take(self._full), np.array(step * self.precision, dual.dtype).ravel()
        self._step_dual(predicted, dual, steps)
        new = np.minimum(dual.take(self._full), 0)
        dual.put(self._full, new)
        predicted.put(self._full, 2 * new - old)

    @abstractmethod
    def _step_dual(self, predicted: np.ndarray, dual: np.ndarray, steps: np.ndarray) -> None:
        """`ascend`, with no regard to saturation."""

    @abstractmethod
    def floor(self, error: float) -> float:
        """The loss of one value that is wrong by a rounding ``error``, over the curvature."""

    @abstractmethod
    def typical_curvature(self) -> float:
        """The second derivative that the solver's steps scale with."""

    def metric(
        self, picture: np.ndarray, gradient: np.ndarray, sensitivity: np.ndarray, unit: float
    ) -> np.ndarray:
        """A diagonal above the Hessian near a picture, from the weights' and the operator's."""
        return np.multiply(sensitivity, unit, dtype=picture.dtype)

    def feasible(self, bounds: np.ndarray) -> np.ndarray:
        """(low, high) for each band, narrowed to where the loss is defined."""
        return bounds

    def lowered(self, levels: np.ndarray) -> Self:
        """The loss of predictions that are less by each band's level. Takes over `observed`."""
        observed = self.observed
        observed -= by_channel(levels.astype(observed.dtype), observed)
        return self

    def pooled(self, transfer: Transfer) -> Self:
        """On the coarse grid, with the known values averaged."""
        if self.mask is None:
            return self._coarse(transfer, transfer.average(self.observed), None)
        known = np.multiply(self.observed, self.mask, out=buffers.empty_like(self.observed))
        observed, mask = transfer.pool(known), transfer.pool(self.mask)
        observed /= np.maximum(mask, 1e-12)
        return self._coarse(transfer, observed, mask)

    def decimated(self, transfer: Transfer) -> Self:
        """On the coarse grid, as the paper has it."""
        mask = None if self.mask is None else transfer.decimate(self.mask)
        return self._coarse(transfer, transfer.average(self.observed), mask)

    def measured(self) -> np.ndarray:
        """Where a value is neither unknown nor saturated."""
        known = np.broadcast_to(True if self.mask is None else self.mask > 0, self.observed.shape)
        return known if self.saturated is None else known & ~self.saturated

    def _coarse(self, transfer: Transfer, observed: np.ndarray, mask: np.ndarray | None) -> Self:
        precision, full = self.precision, self.saturated
        merged = transfer.merge(precision) if isinstance(precision, np.ndarray) else precision
        if full is not None:
            full = transfer.pool(full.astype(observed.dtype, order="C")) > 0.1
        return replace(self, observed=observed, precision=merged, saturated=full, mask=mask)

    @cached_property
    def _full(self) -> np.ndarray:
        return np.flatnonzero(False if self.saturated is None else self.saturated)

    def _capped(self, predicted: np.ndarray) -> np.ndarray:
        if self.saturated is not None:
            predicted, full = buffers.copy(predicted), self._full
            predicted.put(full, np.minimum(predicted.take(full), self.observed.take(full)))
        return predicted

    def _without_excess(self, slope: np.ndarray) -> np.ndarray:
        slope.put(self._full, np.minimum(slope.take(self._full), 0))
        return slope
