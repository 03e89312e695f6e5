"""The data term ½ Σ w (Hx − z)²."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import kernel, over_rows
from ..operators.blur import Blur
from ..transfer import Transfer

_RANGE_SAMPLE = 4000
_WIDE_GAP = 16


@dataclass(frozen=True, eq=False)
class DataFit:
    """The observed picture z, the blur H and the weights w.

    The weights are the mask: 0 where a value is unknown. They are None where all are known, have
    one band where all bands share them, and lie between 0 and 1 at coarse levels.
    """

    observed: np.ndarray
    blur: Blur | None
    weights: np.ndarray | None
    saturated: np.ndarray | None = None

    @cached_property
    def at_least(self) -> np.ndarray:
        return np.flatnonzero(False if self.saturated is None else self.saturated)

    def _capped(self, predicted: np.ndarray, *, overwrite: bool = False) -> np.ndarray:
        if self.saturated is None:
            return predicted
        capped, places = predicted if overwrite else buffers.copy(predicted), self.at_least
        capped.put(places, np.minimum(capped.take(places), self.observed.take(places)))
        return capped

    @property
    def weight_rows(self) -> np.ndarray:
        """The weights, or one row of ones that kernels repeat."""
        if self.weights is None:
            return np.ones((1, 1, self.observed.shape[2]), self.observed.dtype)
        return self.weights

    @cached_property
    def known_share(self) -> float:
        return float(self.weight_rows.mean())

    @cached_property
    def frame(self) -> tuple[int, ...]:
        """(top, bottom, left, right) of the smallest box that holds all known values."""
        _, height, width = self.observed.shape
        if self.weights is None or self.blur is None or not self.weights.any():
            return (0, height, 0, width)
        rows, columns = (np.flatnonzero(self.weights.any(axis=(0, axis))) for axis in (2, 1))
        return (rows[0], rows[-1] + 1, columns[0], columns[-1] + 1)

    @property
    def has_margins(self) -> bool:
        """Whether there are rows or columns that are seen only through the blur."""
        return self.frame != (0, self.observed.shape[1], 0, self.observed.shape[2])

    @cached_property
    def wide_gaps(self) -> np.ndarray:
        """Flat indices of the middles of the squares, on a grid, that hold no known value."""
        if self.weights is None:
            return np.zeros(0, np.intp)
        top, bottom, left, right = self.frame
        down, across = min(_WIDE_GAP, bottom - top), min(_WIDE_GAP, right - left)
        rows, columns = (bottom - top) // down, (right - left) // across
        whole = self.weights[:, top : top + rows * down, left : left + columns * across]
        strips = whole.reshape(len(whole), rows, down, -1).max(axis=2)
        empty = strips.reshape(len(whole), rows, columns, across).max(axis=3) == 0
        band, row, column = np.nonzero(np.broadcast_to(empty, (len(self.observed), rows, columns)))
        middles = (band, top + row * down + down // 2, left + column * across + across // 2)
        return np.ravel_multi_index(middles, self.observed.shape)

    @property
    def has_wide_gaps(self) -> bool:
        return self.wide_gaps.size > 0

    @property
    def lipschitz(self) -> float:
        return 1.0 if self.blur is None else self.blur.norm_squared

    def value_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The 2nd and 98th percentile of each band's known values, from a sample of them."""
        bands = self.observed.reshape(len(self.observed), -1)
        known = None if self.weights is None else self.weights.reshape(len(self.weights), -1)
        ranges = np.zeros((2, len(bands)))
        for index, band in enumerate(bands):
            for stride in (band.size // _RANGE_SAMPLE | 1, 1):
                values = band[::stride]
                if known is not None:
                    values = values[known[index % len(known), ::stride] > 0]
                if values.size >= 20:
                    break
            if values.size:
                ranges[:, index] = np.sort(values)[[values.size // 50, -1 - values.size // 50]]
        return ranges[0], ranges[1]

    def predict(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Hx, which is ``image`` itself where there is no blur."""
        if self.blur is None:
            return image
        return self.blur.apply(image, buffers.empty_like(image) if out is None else out)

    def loss(self, predicted: np.ndarray) -> float:
        predicted = self._capped(predicted)
        return sum(over_rows(_weighted_squares, predicted, self.observed, self.weight_rows)) / 2

    def gradient(self, predicted: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Hᵀw(Hx − z) from Hx. Where there is a blur, ``predicted`` is overwritten."""
        predicted = self._capped(predicted, overwrite=self.blur is not None)
        if self.blur is None:
            over_rows(_weighted_difference, predicted, self.observed, self.weight_rows, out)
            return out
        over_rows(_subtract_and_weigh, predicted, self.observed, self.weight_rows)
        return self.blur.adjoint(predicted, out)

    def curvature(self) -> np.ndarray:
        """A diagonal that bounds the Hessian HᵀwH from above: |H|ᵀw|H|1."""
        if self.blur is None:
            return self.weight_rows
        blur = self.blur.magnitude()
        ones = np.ones((len(blur.psfs), *blur.plane), blur.dtype)
        weighted = blur.apply(ones, buffers.empty_like(ones)) * self.weight_rows
        return blur.adjoint(weighted, buffers.empty_like(weighted))

    def pooled(self, transfer: Transfer) -> "DataFit":
        """The coarse term whose minimiser is near this one's: known values are averaged."""
        blur = self.blur and self.blur.with_coarse_psfs(transfer)
        saturated = self._coarse_saturated(transfer)
        if self.weights is None:
            return DataFit(transfer.average(self.observed), blur, None, saturated)
        weights = transfer.pool(self.weights)
        observed = transfer.pool(
            np.multiply(self.observed, self.weights, out=buffers.empty_like(self.observed))
        )
        observed /= np.maximum(weights, 1e-12)
        return DataFit(observed, blur, weights, saturated)

    def _coarse_saturated(self, transfer: Transfer) -> np.ndarray | None:
        if self.saturated is None:
            return None
        return transfer.pool(self.saturated.astype(self.observed.dtype, order="C")) > 0.1

    def decimated(self, transfer: Transfer) -> "DataFit":
        """The paper's coarse term."""
        return DataFit(
            transfer.average(self.observed),
            self.blur and self.blur.coarsened(transfer),
            None if self.weights is None else transfer.decimate(self.weights),
            self._coarse_saturated(transfer),
        )


@kernel
def _weighted_squares(
    predicted: np.ndarray, observed: np.ndarray, weights: np.ndarray, start: int, stop: int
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
    predicted: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        weight_row = row % len(weights)
        for j in range(predicted.shape[1]):
            out[row, j] = weights[weight_row, j] * (predicted[row, j] - observed[row, j])


@kernel
def _subtract_and_weigh(
    predicted: np.ndarray, observed: np.ndarray, weights: np.ndarray, start: int, stop: int
) -> None:
    # Apart from _weighted_difference: given one array twice, that would run unvectorised.
    for row in range(start, stop):
        weight_row = row % len(weights)
        for j in range(predicted.shape[1]):
            predicted[row, j] = weights[weight_row, j] * (predicted[row, j] - observed[row, j])
