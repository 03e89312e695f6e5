"""Solving for the square roots of the light."""

import numpy as np

from ..data.grid import by_channel
from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from .data_term import DataTerm, Parametrization
from .poisson import SEED, PhotonCounts

_SOFT_BOUND = 0.15


class Roots(Parametrization):
    """In them, the curvature of the photons' loss is nearly even.

    A negative root costs a share of its square: patches of the wrong sign would have dark outlines.
    """

    is_linear = False

    def picture(self, term: DataTerm, x: Array, out: Array | None = None) -> Array:
        out = buffers.empty_like(x) if out is None else out
        over_rows(_square, out, x, _counts(term).offset)
        return out

    def of(self, term: DataTerm, picture: Array) -> Array:
        # A dark value would stay so for long.
        seed = SEED * by_channel(_counts(term).photon, picture)
        picture -= by_channel(_counts(term).offset, picture)
        return np.sqrt(np.maximum(picture, seed, out=picture), out=picture)

    def predict(self, term: DataTerm, x: Array, out: Array | None) -> Array:
        operator, out = term.operator, term.operator.range.empty() if out is None else out
        return operator(self.picture(term, x, out if operator.works_in_place else None), out)

    def loss(self, term: DataTerm, x: Array, predicted: Array) -> float:
        return super().loss(term, x, predicted) + _SOFT_BOUND * sum(over_rows(_negative_squares, x))

    def chained(self, x: Array, gradient: Array) -> Array:
        over_rows(_through_square, gradient, x)
        return gradient

    def stiffness(self, term: DataTerm) -> float:
        return 4.0

    def metric(self, term: DataTerm, x: Array, gradient: Array) -> Array:
        metric = buffers.empty_like(x)
        over_rows(_root_metric, metric, x, gradient, *term.sensitivity)
        return metric

    def feasible(self, term: DataTerm, bounds: Array) -> Array:
        low, high = np.sqrt(super().feasible(term, bounds) - _counts(term).offset[:, None]).T
        # A square is never negative, so the offset itself is no constraint.
        return np.column_stack([np.where(low > 0, low, -high), high])

    def value_range(self, term: DataTerm, low: Array, high: Array) -> tuple[Array, Array]:
        low, high = (np.maximum(end - _counts(term).offset, 0) for end in (low, high))
        return np.sqrt(low), np.sqrt(np.maximum(high, _counts(term).photon))


def _counts(term: DataTerm) -> PhotonCounts:
    assert isinstance(term.likelihood, PhotonCounts)
    return term.likelihood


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
    two, soft_bound = metric.dtype.type(2), metric.dtype.type(_SOFT_BOUND)
    for row in range(start, stop):
        seen = sensitivity[row % len(sensitivity)]
        for j in range(metric.shape[1]):
            metric[row, j] = two * (
                two * unit * seen[j] - gradient[row, j] + soft_bound * (roots[row, j] <= 0)
            )


@kernel
def _through_square(gradient: Array, roots: Array, start: int, stop: int) -> None:
    soft_bound, none = roots.dtype.type(_SOFT_BOUND), roots.dtype.type(0)
    for row in range(start, stop):
        for j in range(gradient.shape[1]):
            half = gradient[row, j] * roots[row, j] + soft_bound * min(roots[row, j], none)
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
