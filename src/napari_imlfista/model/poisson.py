"""Photon noise: the loss p − z + z·log(z / p), of values above the camera's zero."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import Array, inlined, kernel, over_rows
from ..transfer import Transfer
from .camera import Poisson, check_allows_light
from .likelihood import Likelihood

#: The light is taken to be this share of a photon more, so that a dark value can still rise.
SEED = 0.02
# Below this share of the observed value the loss goes on as a parabola, so that it stays finite.
_FAINTEST = 1e-3
_SAMPLE = 100_000
_STRIP_VALUES = 1 << 16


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

    has_even_curvature = False

    @classmethod
    def of(cls, camera: Poisson, ranges: Array, observed: Array, **fields: Any) -> Self:
        """For values that were divided by their ``ranges``."""
        numbers = (camera.offset, camera.dark_level, camera.gain)
        offset, zero, photon = (np.divide(one, ranges).astype(observed.dtype) for one in numbers)
        return cls(observed, offset=offset, zero=zero, photon=photon, **fields)

    def total(self, predicted: Array) -> float:
        capped = self._capped(predicted)
        return sum(over_rows(_divergence, capped, self.observed, self.weights, self.zero))

    def slope(self, predicted: Array, out: Array) -> Array:
        if out is not predicted:
            np.copyto(out, predicted)
        over_rows(_to_slope, out, self.observed, self.weights, self.zero)
        return self._without_excess(out)

    def _step_dual(self, predicted: Array, dual: Array, steps: Array) -> None:
        over_rows(_ascend, predicted, dual, self.observed, self.weights, steps, self.zero)

    def floor(self, error: float) -> float:
        # The logarithm's own rounding is far above that of the value.
        return 4 * error**2 + 0.05 * error * self._level

    def typical_curvature(self) -> float:
        return 1 / self._level

    def metric(self, picture: Array, gradient: Array, sensitivity: Array, unit: float) -> Array:
        """That of Richardson-Lucy, raised where the prediction falls short of the data."""
        metric = buffers.empty_like(picture)
        darkest = (self.zero - SEED * self.photon).astype(picture.dtype)
        over_rows(_light_metric, metric, picture, gradient, sensitivity, unit, darkest)
        return metric

    def feasible(self, bounds: Array) -> Array:
        check_allows_light(bounds[:, 1], self.offset)
        return np.maximum(bounds, self.offset[:, None])

    def lowered(self, levels: Array) -> Self:
        shift = levels.astype(self.observed.dtype)
        return replace(super().lowered(levels), offset=self.offset - shift, zero=self.zero - shift)

    def _coarse(self, transfer: Transfer, observed: Array, mask: Array | None) -> Self:
        merged = {
            name: transfer.merge(getattr(self, name)) for name in ("offset", "zero", "photon")
        }
        return replace(super()._coarse(transfer, observed, mask), **merged)

    @cached_property
    def _level(self) -> float:
        """The mean of the values that hold light."""
        some = self.observed.reshape(len(self.observed), -1)[
            :, :: self.observed.size // _SAMPLE | 1
        ]
        light = some - self.zero[:, None]
        lit = light[(light > 0) & (some != 0)]
        return float(lit.mean(dtype=float) if lit.size else self.photon.mean())


def _divergence(
    predicted: Array, observed: Array, weights: Array, zeros: Array, start: int, stop: int
) -> float:
    """By strips, so that NumPy takes the logarithms: unlike numba, it does so by vectors."""
    total, height = 0.0, max(_STRIP_VALUES // predicted.shape[1], 1)
    counted = _counted_rows(weights, start, stop)
    strip = np.empty((min(height, len(counted)), predicted.shape[1]), predicted.dtype)
    for top in range(0, len(counted), height):
        ratios = strip[: len(rows := counted[top : top + height])]
        _ratios(predicted, observed, zeros, rows, ratios)
        total += _sum_losses(predicted, observed, weights, zeros, rows, np.log(ratios, out=ratios))
    return total


@inlined
def _counts(weight: Array) -> bool:
    """Most rows of a volume lie in its margins, and have no weight at all."""
    found = False
    for j in range(len(weight)):
        found |= weight[j] > 0
    return found


@kernel
def _counted_rows(weights: Array, start: int, stop: int) -> Array:
    rows, count = np.empty(stop - start, np.intp), 0
    for row in range(start, stop):
        rows[count] = row
        count += _counts(weights[row % len(weights)])
    return rows[:count]


@kernel
def _ratios(predicted: Array, observed: Array, zeros: Array, rows: Array, out: Array) -> None:
    one, faintest = out.dtype.type(1), out.dtype.type(_FAINTEST)
    for place, row in enumerate(rows):
        zero, line = zeros[row * len(zeros) // len(predicted)], out[place]
        for j in range(len(line)):
            light, seen = predicted[row, j] - zero, observed[row, j] - zero
            line[j] = seen / max(light, faintest * seen) if seen > 0 else one


@kernel
def _sum_losses(
    predicted: Array, observed: Array, weights: Array, zeros: Array, rows: Array, logs: Array
) -> float:
    number = logs.dtype.type
    total, none, half, one, faintest = 0.0, number(0), number(0.5), number(1), number(_FAINTEST)
    for place, row in enumerate(rows):
        weight, zero = weights[row % len(weights)], zeros[row * len(zeros) // len(predicted)]
        line = logs[place]
        for j in range(len(line)):
            light, seen = predicted[row, j] - zero, max(observed[row, j] - zero, none)
            safe = faintest * seen
            short = max(safe - light, none) / safe if safe > 0 else none
            loss = (light - seen) + seen * (line[j] + short * (one + half * short))
            total += weight[j] * loss if weight[j] > 0 else none
    return total


@kernel
def _to_slope(
    predicted: Array, observed: Array, weights: Array, zeros: Array, start: int, stop: int
) -> None:
    number = predicted.dtype.type
    none, one, faintest, tiny = number(0), number(1), number(_FAINTEST), number(1e-30)
    for row in range(start, stop):
        weight, zero = weights[row % len(weights)], zeros[row * len(zeros) // len(predicted)]
        if not _counts(weight):
            predicted[row] = none
            continue
        for j in range(predicted.shape[1]):
            light, seen = predicted[row, j] - zero, max(observed[row, j] - zero, none)
            safe = max(light, faintest * seen, tiny)
            ratio = seen / safe * (one + min((safe - light) / safe, number(1e12)))
            predicted[row, j] = weight[j] * (one - ratio)


@kernel
def _ascend(
    predicted: Array,
    dual: Array,
    observed: Array,
    weights: Array,
    steps: Array,
    zeros: Array,
    start: int,
    stop: int,
) -> None:
    """The prox of the loss's conjugate is the lower root of a quadratic."""
    number = predicted.dtype.type
    none, half = number(0), number(0.5)
    for row in range(start, stop):
        weight, step = weights[row % len(weights)], steps[row * len(steps) // len(dual)]
        zero = zeros[row * len(zeros) // len(dual)]
        for j in range(predicted.shape[1]):
            old, seen = dual[row, j], max(observed[row, j] - zero, none)
            gap = half * (old + step * (predicted[row, j] - zero) - weight[j])
            root = weight[j] + gap - np.sqrt(gap * gap + step * weight[j] * seen)
            new = root if weight[j] > 0 else none
            dual[row, j], predicted[row, j] = new, new + (new - old)


@kernel
def _light_metric(
    metric: Array,
    image: Array,
    gradient: Array,
    sensitivity: Array,
    unit: float,
    darkest: Array,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        seen, dark = sensitivity[row % len(sensitivity)], darkest[row * len(darkest) // len(image)]
        for j in range(image.shape[1]):
            pull = max(unit * seen[j], unit * seen[j] - gradient[row, j])
            metric[row, j] = pull / (image[row, j] - dark)
