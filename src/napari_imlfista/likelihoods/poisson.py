"""Photon noise: the loss p − z + z·log(z / p), of values above the camera's zero."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..kernels.parallel import Array, kernel, over_rows
from ..transfer import Transfer
from .base import Likelihood

# Below this share of the observed value the loss goes on as a parabola, so that it stays finite.
_FAINTEST = 1e-3
_SAMPLE = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class PhotonCounts(Likelihood):
    """Each attribute has a value for each band, or one for all.

    Attributes
    ----------
    offset : The value of no light.
    zero : The value at which the variance would vanish. Read noise puts it below the offset.
    photon : What one photon adds.
    """

    offset: Array
    zero: Array
    photon: Array

    def total(self, predicted: Array, weights: Array) -> float:
        capped = self._capped(predicted)
        return sum(over_rows(_divergence, capped, self.observed, weights, self.zero))

    def slope(self, predicted: Array, weights: Array, out: Array) -> Array:
        if out is not predicted:
            np.copyto(out, predicted)
        over_rows(_to_slope, out, self.observed, weights, self.zero)
        return self._without_excess(out)

    def floor(self, error: float) -> float:
        # The logarithm's own rounding is far above that of the value.
        return 4 * error**2 + 0.05 * error * self._level

    def typical_curvature(self) -> float:
        return 1 / self._level

    def coarsened(self, transfer: Transfer, observed: Array) -> Self:
        merged = {
            name: transfer.merge(getattr(self, name)) for name in ("offset", "zero", "photon")
        }
        return replace(super().coarsened(transfer, observed), **merged)

    @cached_property
    def _level(self) -> float:
        """The mean of the values that hold light."""
        some = self.observed.reshape(len(self.observed), -1)[
            :, :: self.observed.size // _SAMPLE | 1
        ]
        light = some - self.zero[:, None]
        lit = light[(light > 0) & (some != 0)]
        return float(lit.mean(dtype=float) if lit.size else self.photon.mean())


@kernel
def _divergence(
    predicted: Array, observed: Array, weights: Array, zeros: Array, start: int, stop: int
) -> float:
    total, faintest = 0.0, predicted.dtype.type(_FAINTEST)
    for row in range(start, stop):
        weight, zero = weights[row % len(weights)], zeros[row * len(zeros) // len(predicted)]
        for j in range(predicted.shape[1]):
            if weight[j] == 0:
                continue
            light, seen = predicted[row, j] - zero, observed[row, j] - zero
            loss = light
            if seen > 0:
                safe = max(light, faintest * seen)
                loss = (light - seen) + seen * np.log(seen / safe)
                if light < safe:
                    short = (safe - light) / safe
                    loss += seen * short * (1 + short / 2)
            total += weight[j] * loss
    return total


@kernel
def _to_slope(
    predicted: Array, observed: Array, weights: Array, zeros: Array, start: int, stop: int
) -> None:
    number = predicted.dtype.type
    none, one, faintest, tiny = number(0), number(1), number(_FAINTEST), number(1e-30)
    for row in range(start, stop):
        weight, zero = weights[row % len(weights)], zeros[row * len(zeros) // len(predicted)]
        for j in range(predicted.shape[1]):
            light, seen = predicted[row, j] - zero, max(observed[row, j] - zero, none)
            safe = max(light, faintest * seen, tiny)
            ratio = seen / safe * (one + min((safe - light) / safe, number(1e12)))
            predicted[row, j] = weight[j] * (one - ratio)
