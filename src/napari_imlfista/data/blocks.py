"""Blocks of an image: some bands, rows and columns of one picture of a stack."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeVar

import numpy as np

from .axes import Layout

Window = tuple[slice, ...]


@dataclass(frozen=True)
class Block:
    """Some bands, rows and columns of the picture at `index` of a stack.

    Of a volume it has one channel and some `planes`, and `index` is the time point. Of a film
    it may have some frames: the time in its `index` is then a slice, and leads its planes.
    """

    index: tuple[Any, ...]
    bands: slice
    rows: slice
    columns: slice
    planes: slice | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in (self.bands, self.rows, self.columns))

    @property
    def spans(self) -> Window:
        """Along each axis of space."""
        return tuple(filter(None, (self.planes, self.rows, self.columns)))

    def window(self, layout: Layout) -> Window:
        """The block as an index that keeps every axis of the image."""
        window = [
            *(i if isinstance(i, slice) else slice(i, i + 1) for i in self.index),
            *self.spans,
        ]
        if layout.channel_axis is not None:
            window.insert(layout.channel_axis, self.bands)
        return tuple(window)

    def picture(self, values: Any, layout: Layout) -> Any:
        """Its planes, one for each band or each depth, from the values under its window."""
        return layout.to_planes(values)[self._only(0)]

    def placed(self, picture: np.ndarray, layout: Layout) -> np.ndarray:
        """The inverse of `picture`."""
        return layout.from_planes(picture[self._only(None)])

    def _only(self, entry: int | None) -> tuple[Any, ...]:
        """A subscript with this entry at the axes that hold one picture, or a volume's channel."""
        stack = (slice(None) if isinstance(at, slice) else entry for at in self.index)
        return (*stack, *(slice(None), entry) * len(self.spans[:-2]))

    def through_depth(self, layout: Layout) -> "Block":
        """With all the planes of its piece, if that has any."""
        planes = [slice(0, size) for size in layout.extent[:-2]]
        index = self.index[: len(self.index) - len(planes)]
        return Block(index, self.bands, self.rows, self.columns, *planes)

    def thinned(self, step: int) -> tuple[Any, "Block"]:
        """An index for the block's share of every `step`-th row and column, and where that goes."""
        rows, columns = (
            slice(-(-part.start // step), -(-part.stop // step))
            for part in (self.rows, self.columns)
        )
        kept = np.s_[..., -self.rows.start % step :: step, -self.columns.start % step :: step]
        return kept, replace(self, rows=rows, columns=columns)


# Rows of blocks that are read and joined into one picture. Most hold a single block.
Mosaic = list[list[Block]]


def cuts(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def blocks(
    layout: Layout, bands: Sequence[slice], rows: Sequence[slice], columns: Sequence[slice]
) -> Iterator[Block]:
    # Bands vary fastest: where a file interleaves them, the next block is then in the disk cache.
    for index in np.ndindex(layout.stack):
        for some_rows, some_columns, some_bands in product(rows, columns, bands):
            yield Block(index, some_bands, some_rows, some_columns)


def central(spans: Sequence[slice], pixels: int) -> list[slice]:
    """The middle of these rows and columns, as square as it can be within so many pixels."""
    height, width = (span.stop - span.start for span in spans)
    rows = min(height, max(math.isqrt(pixels), pixels // width))
    sides = zip(spans, (rows, min(width, pixels // rows)), strict=True)
    return [slice(at := (span.start + span.stop - side) // 2, at + side) for span, side in sides]


T = TypeVar("T")


def evenly_chosen(items: list[T], most: int) -> list[T]:
    """The middle one of each of up to ``most`` equal stretches."""
    count = min(most, len(items))
    return [items[(2 * n + 1) * len(items) // (2 * count)] for n in range(count)]
