"""An observation with the blur behind it, from which each piece's data term is made."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..data.axes import Layout
from ..data.blocks import Block, Window, evenly_chosen
from ..data.grid import Grid, by_channel
from ..data.observation import Observation
from ..kernels import buffers
from ..kernels.interrupts import checkpoint
from ..operators.base import Operator
from ..operators.encoding import Encoding, InLight
from ..operators.geometry import Margins, geometry_of
from ..operators.psf_field import PsfField, for_channels, seen_from
from .data_term import DataTerm, Parametrization
from .noise import NoiseModel
from .roots import Roots

Bounds = tuple[float | None, float | None] | None


@dataclass(frozen=True, eq=False)
class Scene:
    """Pictures or volumes in the user's units, their mask and their blur.

    Attributes
    ----------
    boundary : "reflect" or "unknown".
    saturation : For each band, the value from which on the sensor was full.
    noise : It gives the likelihood.
    field : Where the PSF varies with place. ``psfs`` then has its narrowest.
    frame : Of a tile, the whole picture's size, on which the result near its frame depends.
    steps : Of one `piece`, the spacing of its grid over the finest. By default all are 1.
    encoding : Where the values are codes, whose light was blurred.
    rim : The `margins`, where they are not those of its own blur.
    """

    observation: Observation
    psfs: list[np.ndarray]
    boundary: str = "reflect"
    saturation: np.ndarray | None = None
    frame: tuple[int, ...] | None = None
    noise: NoiseModel = NoiseModel()  # noqa: RUF009 (it is frozen)
    field: PsfField | None = None
    steps: tuple[float, ...] | None = None
    encoding: Encoding | None = None
    rim: Margins | None = None

    @property
    def layout(self) -> Layout:
        return self.observation.layout

    @property
    def bands(self) -> int:
        """How many data ranges it has."""
        return self.layout.bands

    @property
    def extent(self) -> tuple[int, ...]:
        """The lengths of a piece's axes of space."""
        return self.layout.extent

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
    def is_open(self) -> bool:
        """Whether light comes in from beyond the frame."""
        return self.boundary == "unknown" and bool(self.psfs)

    @cached_property
    def margins(self) -> Margins:
        """What is added before and after each axis of space, where the scene goes on."""
        if not self.is_open:
            return self.rim or [(0, 0)] * len(self.extent)
        kernel = tuple(np.max([psf.shape for psf in self.psfs], axis=0).tolist())
        return geometry_of(self.extent).margins(self.extent, kernel, self.frame)

    @property
    def window(self) -> Window:
        """Where a piece lies between its margins."""
        sides = zip(self.margins, self.extent, strict=True)
        return tuple(slice(before, before + size) for (before, _), size in sides)

    @property
    def grid(self) -> Grid:
        """Of a piece with its margins."""
        space = (n + sum(added) for n, added in zip(self.extent, self.margins, strict=True))
        return Grid.of((self.layout.of_piece.bands, *space), self.dtype, self.steps)

    def representative_indices(self, most: int) -> list[tuple[int, ...]]:
        """Pictures spread over the stack that can stand for it: neither blank nor mostly lost."""
        indices = list(np.ndindex(self.layout.stack))
        if len(indices) > 1:
            known = np.array([self._known_if_varied(index) for index in indices])
            indices = [indices[n] for n in np.flatnonzero(known >= known.max() / 2)]
        return evenly_chosen(indices, most)

    def is_varied(self, index: tuple[int, ...]) -> bool:
        return self._known_if_varied(index) > 0

    def _known_if_varied(self, index: tuple[int, ...]) -> int:
        bands = list(self.planes[index])
        if self.unknown is not None:
            bands = [band[~gone] for band, gone in zip(bands, self.unknown[index], strict=True)]
        return sum(band.size for band in bands if band.size and band.min() < band.max())

    def cut(self, block: Block) -> "Scene":
        corner = [0, block.rows.start, block.columns.start]
        field = self.field and seen_from(self.field, corner[-len(self.field.grid) :])
        return replace(self, observation=self.observation.cut(block), field=field)

    def piece(self, index: tuple[int, ...], spacing: tuple[float, ...] | None = None) -> "Scene":
        """What is solved at one time: a picture, or one channel's volume. Its axes keep order."""
        layout, bands = self.layout, self.layout.bands_of(index)
        key, wavelengths = layout.key(index), self.observation.wavelengths
        observation = Observation(
            layout.from_planes(self.planes)[key],
            layout.of_piece,
            None if self.unknown is None else layout.from_planes(self.unknown)[key],
            wavelengths=None if wavelengths is None else wavelengths[bands],
        )
        psfs = self.psfs[bands] if len(self.psfs) > 1 else self.psfs
        return replace(
            self,
            observation=observation,
            psfs=psfs,
            saturation=None if self.saturation is None else self.saturation[bands],
            noise=self.noise.for_bands(bands),
            field=self.field and for_channels(self.field, bands),
            steps=geometry_of(self.extent).steps(spacing, psfs),
        )

    def channels(self, spacing: tuple[float, ...] | None) -> list["Scene"]:
        """Of volumes: each channel's `piece`, at a time point in the middle that is not blank."""
        time = self.representative_indices(1)[0][:-1]
        channels = np.ndindex(self.layout.pieces[len(time) :])
        return [self.piece((*time, *channel), spacing) for channel in channels]

    def within(self, window: Window) -> "Scene":
        """A part of one channel's `piece`."""
        seen = self.observation
        values, missing = seen.values[window], seen.missing
        missing = None if missing is None else missing[window]
        part = Observation(values, replace(self.layout, shape=values.shape), missing)
        field = self.field and seen_from(self.field, [span.start for span in window])
        return replace(self, observation=part, field=field)

    def only_channel(self) -> tuple[np.ndarray, np.ndarray]:
        """Of one channel's `piece`: its values, and where they were `measured`."""
        return self.layout.from_planes(self.planes), self.layout.from_planes(self.measured())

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
        return None if self.unknown is None else _known(self.unknown[index])

    def operator(self) -> Operator:
        """Of one piece, on its `grid`."""
        field = self.field and seen_from(self.field, [-before for before, _ in self.margins])
        window = self.window if self.is_open else None
        return geometry_of(self.extent).operator(self.grid, self.psfs, field, window)

    def forward(self, ranges: np.ndarray) -> Operator:
        """The `operator` with any encoding around it, for values over each band's data range."""
        blur = self.operator()
        if self.encoding is None or blur.is_identity:
            return blur
        return InLight(blur, self.encoding, ranges)

    def data_term(self, ranges: np.ndarray, *, roots: bool = False) -> DataTerm:
        """Of one piece over each band's data range, in the light or its roots.

        Its margins are values of no weight, and no crop after the blur. So Ax has the shape of x
        and can share its buffers, and coarse levels halve the data along with the picture.
        """
        operator, full = self.forward(ranges), self.saturated()
        known = None if self.unknown is None else _known(self.layout.piece(self.unknown))
        grid, has_margins = operator.range, bool(np.any(self.margins))
        observed = buffers.zeros(grid.shape, grid.dtype) if has_margins else grid.empty()
        seen, mask = self.crop(observed), None
        with np.errstate(over="ignore", invalid="ignore"):
            values, scales = self.layout.piece(self.planes), by_channel(ranges, grid)
            np.divide(values, scales.astype(grid.dtype), seen, dtype=grid.dtype, casting="unsafe")
        checkpoint()
        if known is not None:
            # Clearing the bits clears NaN too, which a product with 0 would keep.
            bits = seen.view(f"u{seen.itemsize}")
            bits *= known
        if known is not None or has_margins:
            shape = (1 if known is None else len(known), *grid.space)
            mask = buffers.zeros(shape, geometry_of(self.extent).mask_type or grid.dtype)
            self.crop(mask)[...] = True if known is None else known
        if full is not None:
            full = np.pad(self.layout.piece(full), [(0, 0), *self.margins])
        checkpoint()
        likelihood = self.noise.likelihood(observed, ranges, saturated=full, mask=mask)
        return DataTerm(operator, likelihood, Roots() if roots else Parametrization())

    def crop(self, picture: np.ndarray) -> np.ndarray:
        """An array on the `grid`, without its margins."""
        return picture[:, *self.window]


def _known(unknown: np.ndarray) -> np.ndarray | None:
    if not unknown.any():
        return None
    shared = all(np.array_equal(unknown[0], band) for band in unknown[1:])
    return np.logical_not(unknown[:1] if shared else unknown, order="C")


def scaled_bounds(bounds: Bounds, ranges: np.ndarray) -> np.ndarray | None:
    """(low, high) for each band, over its data range."""
    if bounds is None:
        return None
    low, high = bounds
    ends = (-np.inf if low is None else low, np.inf if high is None else high)
    return np.array(ends) / ranges[:, None]
