"""Gaussian noise: the loss ½ (Hx − z)²."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from ..transfer import Transfer
from .base import Likelihood


@dataclass(frozen=True, eq=False)
class Gaussian(Likelihood):
    """A ``saturated`` value says "at least this much": a prediction above it costs nothing."""

    saturated: Array | None = None

    @property
    def is_quadratic(self) -> bool:
        return self.saturated is None

    def total(self, predicted: Array, weights: Array) -> float:
        if self.saturated is not None:
            predicted, full = buffers.copy(predicted), self._full
            predicted.put(full, np.minimum(predicted.take(full), self.observed.take(full)))
        return sum(over_rows(_weighted_squares, predicted, self.observed, weights)) / 2

    def slope(self, predicted: Array, weights: Array, out: Array) -> Array:
        if out is predicted:
            over_rows(_subtract_and_weigh, predicted, self.observed, weights)
        else:
            over_rows(_weighted_difference, predicted, self.observed, weights, out)
        out.put(self._full, np.minimum(out.take(self._full), 0))
        return out

    def ascend(self, predicted: Array, weights: Array, dual: Array, share: float) -> None:
        old, steps = dual.take(self._full), np.array(share * self.precision, dual.dtype).ravel()
        over_rows(_ascend, predicted, dual, self.observed, weights, steps)
        new = np.minimum(dual.take(self._full), 0)
        dual.put(self._full, new)
        predicted.put(self._full, 2 * new - old)

    def floor(self, error: float) -> float:
        return 4 * error**2

    def coarsened(self, transfer: Transfer, observed: Array) -> Self:
        full = self.saturated
        if full is not None:
            full = transfer.pool(full.astype(observed.dtype, order="C")) > 0.1
        return replace(super().coarsened(transfer, observed), saturated=full)

    @cached_property
    def _full(self) -> Array:
        return np.flatnonzero(False if self.saturated is None else self.saturated)


@kernel
def _weighted_squares(
    predicted: Array, observed: Array, weights: Array, start: int, stop: int
) -> float:
    total = 0.0
    for row in range(start, stop):
        weight_row = row % len(weights)
        for j in range(predicted.shape[1]):
            residual = predicted[row, j] - observed[row, j]
            total += weights[weight_row, j] * residual * residual
    return total


@kernel
def _weighted_difference(
    predicted: Array, observed: Array, weights: Array, out: Array, start: int, stop: int
) -> None:
    for row in range(start, stop):
        weight_row = row % len(weights)
        for j in range(predicted.shape[1]):
            out[row, j] = weights[weight_row, j] * (predicted[row, j] - observed[row, j])


@kernel
def _subtract_and_weigh(
    predicted: Array, observed: Array, weights: Array, start: int, stop: int
) -> None:
    # Apart from _weighted_difference: given one array twice, that would run unvectorised.
    for row in range(start, stop):
        weight_row = row % len(weights)
        for j in range(predicted.shape[1]):
            predicted[row, j] = weights[weight_row, j] * (predicted[row, j] - observed[row, j])


@kernel
def _ascend(
    predicted: Array,
    dual: Array,
    observed: Array,
    weights: Array,
    steps: Array,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        weight, step = weights[row % len(weights)], steps[row * len(steps) // len(dual)]
        for j in range(predicted.shape[1]):
            old, residual = dual[row, j], predicted[row, j] - observed[row, j]
            new = weight[j] * (old + step * residual) / (weight[j] + step)
            dual[row, j], predicted[row, j] = new, new + (new - old)
