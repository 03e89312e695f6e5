"""Read windows and spectra from a cube, which may be lazy. No Qt."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from skimage.measure import grid_points_in_poly

from ...data.axes import Layout
from ...data.blocks import Block
from ...data.inputs import mask_window

# A read from a lazy cube has a large fixed cost, so the cursor's neighbours are read with it.
_BLOCK_SIDE = 32
_KEPT_BLOCKS = 16
_KEPT_SPECTRA = 256
_VALUES_PER_STRIP = 4_000_000


@dataclass(frozen=True)
class Place:
    """A pixel (one corner) or the inside of a polygon, as (row, column), in a plane of a stack."""

    corners: tuple[tuple[float, float], ...]
    index: tuple[int, ...] = ()


class CubeReader:
    """Values come out as floats with the bands first, and NaN where they are missing.

    Rows and columns are those of the observed cube; `data` may hold only every `step`-th of them.
    Spectra are remembered, so make a new reader when the data changes.
    """

    def __init__(self, data: Any, axis: int, *masks: Any, step: int = 1) -> None:
        self.layout = Layout.of(data.shape, axis)
        self.step = step
        self._data, self._axis = data, axis
        self._masks = [mask for mask in masks if mask is not None]
        self._blocks: dict[tuple[int, ...], np.ndarray] = {}
        self._spectra: dict[Place, np.ndarray] = {}

    def without(self, mask: Any) -> "CubeReader":
        """The same cube with more of its values missing."""
        return CubeReader(self._data, self._axis, *self._masks, mask, step=self.step)

    def read(
        self, index: tuple[int, ...], rows: slice, columns: slice, band: int | None = None
    ) -> np.ndarray:
        """A window in this cube's own pixels: (bands, rows, columns), or the one band asked for."""
        block = Block(index, slice(None) if band is None else slice(band, band + 1), rows, columns)
        window = block.window(self.layout)
        part = self._data[window]
        values = np.array(part, dtype=np.result_type(part.dtype, "f4"))
        for missing in self._masks:
            np.copyto(values, np.nan, where=np.asarray(mask_window(missing, self.layout, window)))
        values[np.isinf(values)] = np.nan
        return block.picture(values, self.layout)

    def spectrum(self, place: Place) -> Generator[None, None, np.ndarray]:
        """The mean of the known values at a place. Yields between reads, where it can be ended."""
        spectrum = self._spectra.get(place)
        if spectrum is None:
            corners = np.array(place.corners) / self.step
            if len(corners) == 1:
                spectrum = self._pixel(place.index, *corners[0].astype(int).tolist())
            else:
                spectrum = yield from self._mean(place.index, corners)
            _remember(self._spectra, place, spectrum, _KEPT_SPECTRA)
        return spectrum

    def _pixel(self, index: tuple[int, ...], row: int, column: int) -> np.ndarray:
        height, width = self.layout.plane
        if not (0 <= row < height and 0 <= column < width):
            return np.full(self.layout.bands, np.nan)
        side = 1 if isinstance(self._data, np.ndarray) else _BLOCK_SIDE
        top, left = row - row % side, column - column % side
        block = self._blocks.get((*index, top, left))
        if block is None:
            block = self.read(index, slice(top, top + side), slice(left, left + side))
            _remember(self._blocks, (*index, top, left), block, _KEPT_BLOCKS)
        return block[:, row - top, column - left].astype(float)

    def _mean(
        self, index: tuple[int, ...], corners: np.ndarray
    ) -> Generator[None, None, np.ndarray]:
        top, left = np.clip(np.ceil(corners.min(0)), 0, self.layout.plane).astype(int)
        bottom, right = np.clip(np.floor(corners.max(0)) + 1, 0, self.layout.plane).astype(int)
        totals, counts = np.zeros((2, self.layout.bands))
        height = max(1, _VALUES_PER_STRIP // (self.layout.bands * max(right - left, 1)))
        for row in range(top, bottom if right > left else top, height):
            strip = self.read(index, slice(row, min(row + height, bottom)), slice(left, right))
            inside = strip[:, grid_points_in_poly(strip.shape[1:], corners - (row, left))]
            totals += np.nansum(inside, axis=1, dtype=float)
            counts += np.count_nonzero(~np.isnan(inside), axis=1)
            yield
        return totals / np.where(counts, counts, np.nan)


def _remember(kept: dict[Any, np.ndarray], key: Any, value: np.ndarray, most: int) -> None:
    for old in list(kept)[: 1 - most]:
        kept.pop(old, None)
    kept[key] = value
