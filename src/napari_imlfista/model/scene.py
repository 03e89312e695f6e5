"""An observation with the blur behind it, from which each picture's data term is made."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from ..data.axes import Layout
from ..data.blocks import Block, evenly_chosen
from ..data.observation import Observation
from ..kernels import buffers
from ..kernels.interrupts import checkpoint
from ..operators.blur import Blur, make_blur
from ..operators.degradation import Degradation
from ..operators.field_blur import FieldBlur
from ..operators.psf_field import PsfField, seen_from
from .data_term import DataTerm, Unknowns
from .gaussian import Gaussian
from .noise import Poisson
from .poisson import PhotonCounts
from .roots import Roots

Bounds = tuple[float | None, float | None] | None


@dataclass(frozen=True, eq=False)
class Scene:
    """A stack of (bands, rows, columns) pictures in the user's units, their mask and their blur.

    Attributes
    ----------
    boundary : "reflect" or "unknown".
    saturation : For each band, the value from which on the sensor was full.
    camera : For photon noise. None stands for even noise.
    field : Where the PSF varies with place. ``psfs`` then has its narrowest.
    frame : Of a tile, the whole picture's size, on which the result near its frame depends.
    """

    observation: Observation
    psfs: list[np.ndarray]
    boundary: str = "reflect"
    saturation: np.ndarray | None = None
    frame: tuple[int, ...] | None = None
    camera: Poisson | None = None
    field: PsfField | None = None

    @property
    def layout(self) -> Layout:
        return self.observation.layout

    @property
    def bands(self) -> int:
        """How many data ranges it has."""
        return self.layout.bands

    @property
    def extent(self) -> tuple[int, ...]:
        """The lengths of the axes that have `margins`."""
        return self.layout.plane

    @property
    def planes(self) -> np.ndarray:
        return self.observation.planes

    @property
    def unknown(self) -> np.ndarray | None:
        return self.observation.unknown

    @property
    def dtype(self) -> np.dtype:
        return self.observation.dtype

    @property
    def psf_size(self) -> int:
        """The longest side of any PSF."""
        return max((max(psf.shape) for psf in self.psfs), default=0)

    @property
    def margins(self) -> list[tuple[int, int]]:
        """Pixels added before and after the rows and the columns, where the scene goes on."""
        if self.boundary == "reflect" or not self.psfs:
            return [(0, 0), (0, 0)]
        reach = np.max([psf.shape for psf in self.psfs], axis=0) // 2
        return [
            (half, _quick_size(n + 2 * half) - n - half) if half else (0, 0)
            for n, half in zip(self.frame or self.layout.plane, reach.tolist(), strict=True)
        ]

    def telling_indices(self, most: int) -> list[tuple[int, ...]]:
        """Pictures spread over the stack that can stand for it: neither blank nor mostly lost."""
        indices = list(np.ndindex(self.layout.stack))
        if len(indices) > 1:
            known = np.array([self._known_if_varied(index) for index in indices])
            indices = [indices[n] for n in np.flatnonzero(known >= known.max() / 2)]
        return evenly_chosen(indices, most)

    def _known_if_varied(self, index: tuple[int, ...]) -> int:
        bands = list(self.planes[index])
        if self.unknown is not None:
            bands = [band[~gone] for band, gone in zip(bands, self.unknown[index], strict=True)]
        return sum(band.size for band in bands if band.size and band.min() < band.max())

    def cut(self, block: Block) -> "Scene":
        corner = [0, block.rows.start, block.columns.start]
        field = self.field and seen_from(self.field, corner[-len(self.field.grid) :])
        return replace(self, observation=self.observation.cut(block), field=field)

    def blur(self, plane: tuple[int, ...]) -> Blur | None:
        """Of a picture with its `margins`."""
        if self.field is None or not self.psfs:
            return make_blur(self.psfs, plane, self.dtype) if self.psfs else None
        return FieldBlur(seen_from(self.field, [-at for at, _ in self.margins]), plane, self.dtype)

    def picture(self, index: tuple[int, ...]) -> "Scene":
        """One picture of the stack, with its bands first."""
        sizes = (self.layout.bands, *self.layout.plane)
        return self.cut(Block(index, *(slice(0, size) for size in sizes)))

    def saturated(self, index: tuple[int, ...] = ()) -> np.ndarray | None:
        if self.saturation is None:
            return None
        full = self.planes[index] >= self.saturation[:, None, None]
        if self.unknown is not None:
            full &= ~self.unknown[index]
        return full if full.any() else None

    def measured(self) -> np.ndarray:
        """Where a value is neither unknown nor saturated."""
        measured = np.ones(self.planes.shape, bool) if self.unknown is None else ~self.unknown
        return measured if (full := self.saturated()) is None else measured & ~full

    def without(self, values: np.ndarray) -> Self:
        """The scene with these values unknown too."""
        return replace(self, observation=self.observation.without(values))

    def known(self, index: tuple[int, ...]) -> np.ndarray | None:
        """One picture's mask, with a single band if all bands agree; None if all is known."""
        if self.unknown is None or not (unknown := self.unknown[index]).any():
            return None
        shared = all(np.array_equal(unknown[0], band) for band in unknown[1:])
        return np.logical_not(unknown[:1] if shared else unknown, order="C")

    def fit(self, index: tuple[int, ...], ranges: np.ndarray, *, roots: bool = False) -> DataTerm:
        """The data term of one picture over each band's data range, in the light or its roots."""
        observed, known = buffers.empty(self.planes.shape[-3:], self.dtype), self.known(index)
        with np.errstate(over="ignore", invalid="ignore"):
            scales = ranges.astype(self.dtype)[:, None, None]
            np.divide(self.planes[index], scales, out=observed, dtype=self.dtype, casting="unsafe")
        mask = None
        if known is not None:
            mask = buffers.empty(known.shape, self.dtype)
            mask[...] = known
            # Clearing the bits clears NaN too, which a product with 0 would keep.
            bits = observed.view(f"u{observed.itemsize}")
            bits *= known
        checkpoint()
        saturated = self.saturated(index)
        if (margins := self.margins) != [(0, 0), (0, 0)]:
            mask = np.ones_like(observed[:1]) if mask is None else mask
            observed, mask = (np.pad(one, [(0, 0), *margins]) for one in (observed, mask))
            saturated = None if saturated is None else np.pad(saturated, [(0, 0), *margins])
        checkpoint()
        operator = Degradation(observed.shape, self.blur(observed.shape[1:]), mask)
        return self._term(operator, observed, saturated, ranges, roots)

    def _term(
        self,
        operator: Degradation,
        observed: np.ndarray,
        saturated: np.ndarray | None,
        ranges: np.ndarray,
        roots: bool,
    ) -> DataTerm:
        if self.camera is None:
            return DataTerm(operator, Gaussian(observed, saturated=saturated))
        counts = PhotonCounts.of(self.camera, observed, ranges, saturated)
        return DataTerm(operator, counts, Roots() if roots else Unknowns())

    def crop(self, picture: np.ndarray) -> np.ndarray:
        """A fine picture without its margins."""
        (top, _), (left, _) = self.margins
        height, width = self.layout.plane
        return picture[:, top : top + height, left : left + width]


def _quick_size(least: int) -> int:
    """A few more pixels cost nothing, and give a size that transforms quickly at every level."""
    unit = 1 << max(least.bit_length() - 8, 0)
    return unit * int(fft.next_fast_len(-(-least // unit)))


def scaled_bounds(bounds: Bounds, ranges: np.ndarray) -> np.ndarray | None:
    """(low, high) for each band, over its data range."""
    if bounds is None:
        return None
    low, high = bounds
    ends = (-np.inf if low is None else low, np.inf if high is None else high)
    return np.array(ends) / ranges[:, None]
