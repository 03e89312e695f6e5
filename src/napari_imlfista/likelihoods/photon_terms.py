"""Data terms for photon noise, whose curvature follows the light."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from ..operators.degradation import Degradation
from .data_term import DataTerm
from .poisson import PhotonCounts

# The metric takes the light to be this share of a photon more, so that a dark value can still rise.
_SEED = 0.02
_FENCE = 0.15


@dataclass(frozen=True, eq=False)
class PhotonTerm(DataTerm):
    """Its unknowns do not go below the camera's offset."""

    likelihood: PhotonCounts

    has_even_curvature = False

    def metric(self, image: Array, gradient: Array) -> Array:
        """That of Richardson-Lucy, raised where the prediction falls short of the data."""
        counts, seen, metric = self.likelihood, self.sensitivity, buffers.empty_like(image)
        darkest = (counts.zero - _SEED * counts.photon).astype(image.dtype)
        over_rows(_light_metric, metric, image, gradient, *seen, darkest)
        return metric

    def feasible(self, bounds: Array) -> Array:
        offset = self.likelihood.offset
        if (bounds[:, 1] < offset).any():
            raise ValueError("The high bound is below the camera's offset, so no light is allowed.")
        return np.maximum(bounds, offset[:, None])

    def _coarse(self, operator: Degradation, likelihood: Any) -> DataTerm:
        return type(self)(operator, likelihood)


@dataclass(frozen=True, eq=False)
class RootTerm(PhotonTerm):
    """The unknowns are the square roots of the light. In them, the curvature is nearly even.

    A negative root costs a share of its square: patches of the wrong sign would have dark outlines.
    """

    is_linear = False

    @cached_property
    def stiffness(self) -> float:
        return 4.0

    def predict(self, image: Array, out: Array | None = None) -> Array:
        blur, out = self.operator.blur, buffers.empty_like(image) if out is None else out
        light = self.picture(image, out if blur is None or blur.works_in_place else None)
        return self.operator.predict(light, out)

    def value(self, image: Array, predicted: Array | None = None) -> float:
        return super().value(image, predicted) + _FENCE * sum(over_rows(_negative_squares, image))

    def chained(self, image: Array, gradient: Array) -> Array:
        over_rows(_through_square, gradient, image)
        return gradient

    def metric(self, image: Array, gradient: Array) -> Array:
        metric = buffers.empty_like(image)
        over_rows(_root_metric, metric, image, gradient, *self.sensitivity)
        return metric

    def picture(self, unknowns: Array, out: Array | None = None) -> Array:
        out = buffers.empty_like(unknowns) if out is None else out
        over_rows(_square, out, unknowns, self.likelihood.offset)
        return out

    def unknowns(self, picture: Array) -> Array:
        # A dark value would stay so for long.
        seed = _SEED * self.likelihood.photon[:, None, None]
        picture -= self.likelihood.offset[:, None, None]
        return np.sqrt(np.maximum(picture, seed, out=picture), out=picture)

    def feasible(self, bounds: Array) -> Array:
        low, high = np.sqrt(super().feasible(bounds) - self.likelihood.offset[:, None]).T
        # A square is never negative, so the offset itself is no constraint.
        return np.column_stack([np.where(low > 0, low, -high), high])

    def value_range(self) -> tuple[Array, Array]:
        low, high = (np.maximum(end - self.likelihood.offset, 0) for end in super().value_range())
        return np.sqrt(low), np.sqrt(np.maximum(high, self.likelihood.photon))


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


@kernel
def _root_metric(
    metric: Array,
    roots: Array,
    gradient: Array,
    sensitivity: Array,
    unit: float,
    start: int,
    stop: int,
) -> None:
    two, fence = metric.dtype.type(2), metric.dtype.type(_FENCE)
    for row in range(start, stop):
        seen = sensitivity[row % len(sensitivity)]
        for j in range(metric.shape[1]):
            metric[row, j] = two * (
                two * unit * seen[j] - gradient[row, j] + fence * (roots[row, j] <= 0)
            )


@kernel
def _through_square(gradient: Array, roots: Array, start: int, stop: int) -> None:
    fence, none = roots.dtype.type(_FENCE), roots.dtype.type(0)
    for row in range(start, stop):
        for j in range(gradient.shape[1]):
            half = gradient[row, j] * roots[row, j] + fence * min(roots[row, j], none)
            gradient[row, j] = half + half


@kernel
def _negative_squares(roots: Array, start: int, stop: int) -> float:
    total = 0.0
    for row in range(start, stop):
        for j in range(roots.shape[1]):
            total += min(roots[row, j], roots.dtype.type(0)) * roots[row, j]
    return total


@kernel
def _square(out: Array, roots: Array, offsets: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        offset = offsets[row * len(offsets) // len(out)]
        for j in range(out.shape[1]):
            out[row, j] = offset + roots[row, j] * roots[row, j]
