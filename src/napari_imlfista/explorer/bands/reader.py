"""Read windows and spectra from a cube, which may be lazy."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from skimage.measure import grid_points_in_poly

from ...data.axes import Layout
from ...data.blocks import Block
from ...data.inputs import mask_window
from ...operators.encoding import Encoding
from ...operators.sampling.base import Sampling
from ...operators.simulate import blurred_picture
from ..sampling import measured_planes

# A read from a lazy cube has a large fixed cost, so the cursor's neighbours are read with it.
_BLOCK_SIDE = 32
_KEPT_BLOCKS = 16
_KEPT_SPECTRA = 256
_VALUES_PER_STRIP = 4_000_000
_LONGEST_SIDE = 4096


@dataclass(frozen=True)
class Place:
    """A pixel (one corner) or the inside of a polygon, as (row, column), in a plane of a stack."""

    corners: tuple[tuple[float, float], ...]
    index: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, point: tuple[int, ...], corner: tuple[int, ...], index: tuple[int, ...] = ()
    ) -> "Place":
        """A pixel or, with an opposite corner, a rectangle."""
        if not corner:
            return cls(((point[0], point[1]),), index)
        (top, bottom), (left, right) = np.sort([point, corner], 0).T + np.array([-0.5, 0.5])
        return cls(((top, left), (top, right), (bottom, right), (bottom, left)), index)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Of a place's known values, in each band. The deviation is that between its pixels."""

    mean: np.ndarray
    count: np.ndarray
    deviation: np.ndarray


class CubeReader:
    """Values come out as floats with the bands first, and NaN where they are missing.

    Rows and columns are those of the observed cube; `data` may hold only every `step`-th of them.
    A step below 1 is that of a finer grid with the same outer edges.
    Spectra are remembered, so make a new reader when the data changes.
    """

    def __init__(self, data: Any, axis: int, *masks: Any, step: float = 1) -> None:
        self.layout = Layout.of(data.shape, axis)
        self.step = step
        self._data, self._axis = data, axis
        self._masks = [mask for mask in masks if mask is not None]
        self._blocks: dict[tuple[int, ...], np.ndarray] = {}
        self._spectra: dict[Place, Spectrum] = {}
        #: Whatever else was worked out from these values.
        self.notes: dict[Any, Any] = {}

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
        if np.ma.isMaskedArray(part):
            values[np.ma.getmaskarray(part)] = np.nan
        for missing in self._masks:
            np.copyto(values, np.nan, where=np.asarray(mask_window(missing, self.layout, window)))
        values[np.isinf(values)] = np.nan
        return block.picture(values, self.layout)

    def spectrum(self, place: Place) -> Generator[None, None, Spectrum]:
        """It yields between reads, where it can be ended."""
        spectrum = self._spectra.get(place)
        if spectrum is None:
            corners = (np.array(place.corners) - offset_of(self.step)) / self.step
            if len(corners) == 1:
                values = self._pixel(place.index, *corners[0].astype(int).tolist())
                spectrum = Spectrum(values, 1 * np.isfinite(values), 0 * values)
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

    def _mean(self, index: tuple[int, ...], corners: np.ndarray) -> Generator[None, None, Spectrum]:
        top, left = np.clip(np.ceil(corners.min(0)), 0, self.layout.plane).astype(int)
        bottom, right = np.clip(np.floor(corners.max(0)) + 1, 0, self.layout.plane).astype(int)
        totals, squares, counts = np.zeros((3, self.layout.bands))
        height = max(1, _VALUES_PER_STRIP // (self.layout.bands * max(right - left, 1)))
        for row in range(top, bottom if right > left else top, height):
            strip = self.read(index, slice(row, min(row + height, bottom)), slice(left, right))
            inside = strip[:, grid_points_in_poly(strip.shape[1:], corners - (row, left))]
            totals += np.nansum(inside, axis=1, dtype=float)
            squares += np.nansum(np.square(inside, dtype=float), axis=1)
            counts += np.count_nonzero(~np.isnan(inside), axis=1)
            yield
        mean, power = (one / np.where(counts, counts, np.nan) for one in (totals, squares))
        return Spectrum(mean, counts.astype(int), np.sqrt(np.maximum(power - mean**2, 0)))


class BlurredReader(CubeReader):
    """A result as the instrument would have seen it."""

    def __init__(
        self, sharp: CubeReader, psfs: list[np.ndarray], encoding: Encoding | None = None
    ) -> None:
        super().__init__(sharp._data, sharp._axis)
        self._sharp, self._psfs, self._encoding = sharp, psfs, encoding

    def read(
        self, index: tuple[int, ...], rows: slice, columns: slice, band: int | None = None
    ) -> np.ndarray:
        reach = max(max(psf.shape) for psf in self._psfs) // 2
        spans = [range(n)[one] for n, one in zip(self.layout.plane, (rows, columns), strict=True)]
        wide = [slice(max(one.start - reach, 0), one.stop + reach) for one in spans]
        sharp = np.nan_to_num(self._sharp.read(index, wide[0], wide[1]))
        inner = (
            slice(one.start - at.start, one.stop - at.start)
            for one, at in zip(spans, wide, strict=True)
        )
        bands = slice(None) if band is None else slice(band, band + 1)
        return blurred_picture(sharp, self._psfs, self._encoding)[bands, *inner]


class SampledReader(CubeReader):
    """A finer result on the grid that was ``measured``."""

    def __init__(self, fine: CubeReader, sampling: Sampling, measured: CubeReader) -> None:
        super().__init__(measured._data, measured._axis)
        self._fine, self._sampling = fine, sampling

    def read(
        self, index: tuple[int, ...], rows: slice, columns: slice, band: int | None = None
    ) -> np.ndarray:
        sides = zip((rows, columns), self.layout.plane, strict=True)
        rows, columns = (slice(*span.indices(size)[:2]) for span, size in sides)
        under = self._sampling.block(Block(index, slice(None), rows, columns))
        fine = self._fine.read(index, under.rows, under.columns)
        bands = slice(None) if band is None else slice(band, band + 1)
        return measured_planes(fine, self._sampling, (rows.start, columns.start))[bands]


def offset_of(step: float) -> float:
    """Where a reader's first pixel lies among the observed ones."""
    return min(step - 1, 0) / 2


def whole_band(cube: CubeReader, index: tuple[int, ...], band: int) -> tuple[np.ndarray, float]:
    """Thinned if it is large; and how many observed pixels lie between two of its own."""
    every = slice(None, None, stride := -(-max(cube.layout.plane) // _LONGEST_SIDE))
    return cube.read(index, every, every, band)[0], stride * cube.step


def _remember(kept: dict[Any, Any], key: Any, value: Any, most: int) -> None:
    for old in list(kept)[: 1 - most]:
        kept.pop(old, None)
    kept[key] = value
