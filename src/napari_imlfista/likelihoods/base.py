"""What a likelihood must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..transfer import Transfer


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A loss of each predicted value, given the observed one. It knows no blur and no mask.

    Each method takes ``weights``: the mask times the ``precision``, which is one number or one
    for each band. The loss's second derivative is at most 1 before that.
    """

    observed: np.ndarray
    precision: float | np.ndarray = 1.0

    @property
    def is_quadratic(self) -> bool:
        return False

    @abstractmethod
    def total(self, predicted: np.ndarray, weights: np.ndarray) -> float: ...

    @abstractmethod
    def slope(self, predicted: np.ndarray, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The derivative at each value. ``out`` may be ``predicted``."""

    @abstractmethod
    def ascend(
        self, predicted: np.ndarray, weights: np.ndarray, dual: np.ndarray, share: float
    ) -> None:
        """Step the loss's dual by a share of the precision; extrapolate it to ``predicted``."""

    @abstractmethod
    def floor(self, error: float) -> float:
        """The loss of one value that is wrong by a rounding ``error`` alone."""

    def coarsened(self, transfer: Transfer, observed: np.ndarray) -> Self:
        precision = self.precision
        merged = transfer.merge(precision) if isinstance(precision, np.ndarray) else precision
        return replace(self, observed=observed, precision=merged)
