"""An image and its mask, read one block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..data.axes import ChannelAxis, Layout
from ..data.inputs import broadcast_mask, checked_image, is_fill, working_dtype
from .events import Window


@dataclass(frozen=True)
class Block:
    """Some bands, rows and columns of the picture at `index` of a stack."""

    index: tuple[int, ...]
    bands: slice
    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in (self.bands, self.rows, self.columns))

    def window(self, layout: Layout) -> Window:
        """The block as an index that keeps every axis of the image."""
        window = [*(slice(i, i + 1) for i in self.index), self.rows, self.columns]
        if layout.channel_axis is not None:
            window.insert(layout.channel_axis, self.bands)
        return tuple(window)

    def thinned(self, step: int) -> tuple[Window, "Block"]:
        """An index for the block's share of every `step`-th row and column, and where that goes."""
        rows, columns = (
            slice(-(-part.start // step), -(-part.stop // step))
            for part in (self.rows, self.columns)
        )
        kept = np.s_[:, -self.rows.start % step :: step, -self.columns.start % step :: step]
        return kept, Block(self.index, self.bands, rows, columns)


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


def as_picture(values: np.ndarray, layout: Layout) -> np.ndarray:
    """(bands, rows, columns), from the values under a block's window."""
    return layout.to_planes(values)[(0,) * len(layout.stack)]


def as_window(picture: np.ndarray, layout: Layout) -> np.ndarray:
    """The inverse of `as_picture`."""
    values = picture[(None,) * len(layout.stack)]
    if layout.channel_axis is None:
        return values[..., 0, :, :]
    return np.moveaxis(values, -3, layout.channel_axis)


@dataclass(frozen=True, eq=False)
class Source:
    """Arrays that can be sliced. `mask_axes` names the image's axis for each of the mask's."""

    image: Any
    mask: Any
    mask_axes: tuple[int, ...]
    layout: Layout
    dtype: np.dtype
    fill: tuple[float, ...] = ()

    @classmethod
    def of(cls, image: Any, missing: Any, channel_axis: ChannelAxis) -> "Source":
        image = _sliceable(image, "image")
        dtype = working_dtype(checked_image(_stand_in(image)))
        layout = Layout.of(image.shape, channel_axis)
        if missing is None:
            return cls(image, None, (), layout, dtype)
        mask = _sliceable(missing, "mask")
        broadcast_mask(_stand_in(mask, bool if mask.dtype.kind in "biuf" else None), layout)
        axes = list(range(len(layout.shape)))
        if len(mask.shape) < len(axes):
            axes = [axis for axis in axes if axis != layout.channel_axis][-len(mask.shape) :]
        return cls(image, mask, tuple(axes), layout, dtype)

    def parts(self, mosaic: Mosaic) -> list[list[Any]]:
        """The image and the mask under each block. Those of dask arrays are still lazy."""
        return [[self._slices(block) for block in row] for row in mosaic]

    def _slices(self, block: Block) -> tuple[Any, Any]:
        window = block.window(self.layout)
        values = self.image[window]
        filled = is_fill(values.astype(self.dtype), self.fill) if self.fill else None
        if self.mask is None:
            return values, filled
        mask_window = tuple(
            slice(None) if n == 1 else window[axis]
            for axis, n in zip(self.mask_axes, self.mask.shape, strict=True)
        )
        spread = tuple(
            slice(None) if axis in self.mask_axes else None for axis in range(len(window))
        )
        mask = self.mask[mask_window][spread]
        return values, mask if filled is None else filled | (mask != 0)


def known_values(parts: list[list[Any]], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """A mosaic as (bands, rows, columns) floats with 0 where unknown, and where that is."""
    pieces = [[_known_values(image, mask, layout) for image, mask in row] for row in parts]
    if len(pieces) == len(pieces[0]) == 1:
        return pieces[0][0]
    values, unknown = (np.block([[piece[i] for piece in row] for row in pieces]) for i in (0, 1))
    return values, unknown


def _known_values(image: Any, mask: Any, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    given = np.asarray(image)
    values = np.array(as_picture(given, layout), working_dtype(given), order="C")
    unknown = np.isnan(values)
    if np.ma.is_masked(image):
        unknown |= as_picture(np.ma.getmaskarray(image), layout)
    if mask is not None:
        unknown |= as_picture(np.asarray(mask).astype(bool, copy=False), layout)
    values[unknown] = 0
    return values, unknown


def _sliceable(array: Any, name: str) -> Any:
    # An xarray's own array, which may be lazy, without its labels.
    array = array.data if hasattr(array, "dims") and hasattr(array, "coords") else array
    if not isinstance(getattr(array, "dtype", None), np.dtype) or not hasattr(array, "shape"):
        return np.asarray(array)
    if np.isnan(array.shape).any():
        raise ValueError(f"The {name}'s shape is unknown; call its compute_chunk_sizes() first.")
    return array


def _stand_in(array: Any, dtype: type | None = None) -> np.ndarray:
    """An array's shape and type, in no memory."""
    return np.broadcast_to(np.zeros((), dtype or array.dtype), array.shape)
