"""Gaussian noise: the loss ½ (Ax − z)²."""

from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import Array, kernel, over_rows
from .likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Gaussian(Likelihood):
    @property
    def is_quadratic(self) -> bool:
        return self.saturated is None

    def total(self, predicted: Array) -> float:
        return (
            sum(over_rows(_weighted_squares, self._capped(predicted), self.observed, self.weights))
            / 2
        )

    def slope(self, predicted: Array, out: Array) -> Array:
        if out is predicted:
            over_rows(_subtract_and_weigh, predicted, self.observed, self.weights)
        else:
            over_rows(_weighted_difference, predicted, self.observed, self.weights, out)
        return self._without_excess(out)

    def _step_dual(self, predicted: Array, dual: Array, steps: Array) -> None:
        over_rows(_ascend, predicted, dual, self.observed, self.weights, steps)

    def floor(self, error: float) -> float:
        return 4 * error**2

    def typical_curvature(self) -> float:
        return float(np.max(self.precision))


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
