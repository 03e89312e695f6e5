"""Which parts of an operator's domain the data speak for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.blocks import Window
from ..data.grid import as_planes
from ..operators.base import Operator

_WIDE_GAP = 16


@dataclass(frozen=True, eq=False)
class Coverage:
    """``known`` is the likelihood's mask, which lies in the operator's range."""

    operator: Operator
    known: np.ndarray | None

    @property
    def mask(self) -> np.ndarray | None:
        """In the domain. Of an operator that moves values about, no gap has a place there."""
        return self.known if self.operator.is_registered else None

    @cached_property
    def known_share(self) -> float:
        """Known values for each unknown, up to 1."""
        share = 1.0 if self.known is None else float(self.known.mean())
        return min(share * (self.operator.range.size / self.operator.domain.size), 1.0)

    @cached_property
    def frame(self) -> Window:
        """The smallest box that holds all known values, if an operator can see past it."""
        grid, mask = self.operator.domain, self.mask
        if mask is None or self.operator.is_identity or not mask.any():
            return tuple(slice(0, size) for size in grid.space)
        others = ((0, *(other for other in grid.axes if other != axis)) for axis in grid.axes)
        seen = (np.flatnonzero(mask.any(axis=axes)) for axes in others)
        return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in seen)

    @property
    def has_margins(self) -> bool:
        """Whether a rim of the domain is seen only through the operator."""
        return self.frame != tuple(slice(0, size) for size in self.operator.domain.space)

    @cached_property
    def wide_gaps(self) -> np.ndarray:
        """Flat indices of the middles of the squares, in any plane, that hold no known value."""
        if self.mask is None or self.operator.is_hazy:
            return np.zeros(0, np.intp)
        grid, mask = self.operator.domain, as_planes(self.mask)
        (top, bottom), (left, right) = ((span.start, span.stop) for span in self.frame[-2:])
        down, across = min(_WIDE_GAP, bottom - top), min(_WIDE_GAP, right - left)
        rows, columns = (bottom - top) // down, (right - left) // across
        whole = mask[:, top : top + rows * down, left : left + columns * across]
        strips = whole.reshape(len(whole), rows, down, -1).max(axis=2)
        empty = strips.reshape(*self.mask.shape[:-2], rows, columns, across).max(axis=-1) == 0
        *plane, row, column = np.nonzero(np.broadcast_to(empty, (*grid.shape[:-2], rows, columns)))
        middles = (*plane, top + row * down + down // 2, left + column * across + across // 2)
        return np.ravel_multi_index(middles, grid.shape)
