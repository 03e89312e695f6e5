"""What was observed, as one value."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .axes import ChannelAxis, Layout, named_time_axis
from .blanks import regions
from .blocks import Block
from .inputs import broadcast_mask, checked_image, is_fill, mask_axes, mask_window, working_dtype
from .labels import BandLabels


@dataclass(frozen=True, eq=False)
class Observation:
    """An image with its mask and its axes. Nothing is read before `planes` or `unknown` is used.

    Attributes
    ----------
    values, missing : As given: any arrays that can be sliced.
    fill : Values that mean "no data".
    blank : Values whose regions were never measured. Of one that is a fill too, all pixels count.
    spacing : The size of a pixel along rows and columns, in micrometres.
    wavelengths : One for each band.
    depth_step : Micrometres between the planes, where the axis before the rows is known to be z.
    stride : An overview holds every so-many-th row and column.
    optics : What its file states of the microscope, as in `Cube.optics`.
    labels : What its file states of the bands. Only tables and plots use them.
    gamma, mosaic : The curve and the Bayer pattern that its file states, as in `Cube`.
    named_time : The axis that its file or its labels call time. A `Job` has the one that counts.
    on_map : Its file's `map_info`.
    """

    values: Any
    layout: Layout
    missing: Any = None
    fill: tuple[float, ...] = ()
    spacing: tuple[float, ...] | None = None
    wavelengths: np.ndarray | None = None
    depth_step: float | None = None
    optics: Mapping[str, Any] = field(default_factory=dict)
    stride: int = 1
    labels: BandLabels | None = None
    blank: tuple[float, ...] = ()
    gamma: float | str | None = None
    mosaic: str | None = None
    named_time: int | None = None
    on_map: Any = None

    @classmethod
    def of(
        cls,
        image: Any,
        missing: Any = None,
        channel_axis: ChannelAxis = "auto",
        wavelengths: Any = None,
        spacing: tuple[float, ...] | None = None,
    ) -> "Observation":
        """An xarray's axis names, and its coordinates called wavelength, count too."""
        image = _sliceable(image, "image")
        checked_image(np.broadcast_to(np.zeros((), image.dtype), image.shape))
        names = image.dims if _is_labelled(image) else ()
        layout = Layout.of(image.shape, channel_axis, names)
        if missing is not None:
            mask_axes(missing := _bare(_sliceable(missing, "mask")), layout)
        wavelengths = _own_wavelengths(image, layout) if wavelengths is None else wavelengths
        if wavelengths is not None and np.size(wavelengths) != layout.bands:
            raise ValueError(
                f"There are {np.size(wavelengths)} wavelengths for the {layout.bands} bands of the "
                "image. Is channel_axis right?"
            )
        wavelengths = None if wavelengths is None else np.ravel(wavelengths).astype(float)
        return cls(
            image, layout, missing, (), spacing, wavelengths, named_time=named_time_axis(names)
        )

    @property
    def dtype(self) -> np.dtype:
        """The type that it is restored in."""
        return working_dtype(self.values)

    @property
    def band_labels(self) -> BandLabels:
        return self.labels or BandLabels.of(self.layout.bands, self.wavelengths)

    def cut(self, block: Block) -> "Observation":
        """A block as an observation of (bands, rows, columns). What was lazy stays so."""
        window = block.window(self.layout)
        values = block.picture(_bare(self.values)[window], self.layout)
        missing = self.missing
        if self.blanks is not None and self.unknown is not None:
            # A block alone would not show where a region ends.
            missing = self.layout.from_planes(self.unknown)
        if missing is not None:
            missing = block.picture(mask_window(missing, self.layout, window), self.layout)
        wavelengths = None if self.wavelengths is None else self.wavelengths[block.bands]
        layout = Layout(values.shape, values.ndim - 3)
        return replace(
            self,
            values=values,
            layout=layout,
            missing=missing,
            wavelengths=wavelengths,
            labels=None,
            named_time=None,
            blank=(),
        )

    def unknown_within(self, window: tuple[slice, ...]) -> np.ndarray:
        """`unknown` in a window of the image, with its axes. Only that much is read."""
        values = _bare(self.values)[window]
        missing = None if self.missing is None else mask_window(self.missing, self.layout, window)
        layout = replace(self.layout, shape=values.shape)
        part = replace(self.with_blanks_known(), values=values, missing=missing, layout=layout)
        part = part.loaded()
        return (
            np.zeros(values.shape, bool)
            if part.unknown is None
            else layout.from_planes(part.unknown)
        )

    def loaded(self) -> "Observation":
        values = self.values if hasattr(self.values, "recordmask") else np.asarray(self.values)
        missing = None if self.missing is None else np.asarray(self.missing)
        return replace(self, values=values, missing=missing)

    def without(self, planes: np.ndarray) -> "Observation":
        """The same with these values, laid out as `planes`, unknown too."""
        unknown = planes if self.unknown is None else self.unknown | planes
        return replace(self, missing=self.layout.from_planes(unknown), blank=())

    def with_blanks_known(self) -> "Observation":
        """As its parts are read, each of which then finds its own blanks."""
        if not self.blank:
            return self
        return replace(self, fill=tuple(it for it in self.fill if it not in self.blank), blank=())

    @cached_property
    def planes(self) -> np.ndarray:
        """The values as (*stack, bands, rows, columns)."""
        return self.layout.to_planes(np.asarray(self.values))

    @cached_property
    def blanks(self) -> np.ndarray | None:
        """Which of `planes` are left out, and come back as they are; if any."""
        if not self.blank:
            return None
        values, found = self.planes.astype(self.dtype, copy=False), []
        for value in self.blank:
            same = is_fill(values, [value])
            for mask in self._masks():
                same &= ~self.layout.to_planes(mask)
            found.append(same if value in self.fill else regions(same))
        blanks: np.ndarray = np.logical_or.reduce(found)
        return blanks if blanks.any() else None

    def _masks(self) -> list[np.ndarray]:
        masks = [] if self.missing is None else [broadcast_mask(self.missing, self.layout)]
        if hasattr(self.values, "recordmask"):
            masks.append(np.ma.getmaskarray(self.values))
        return masks

    @cached_property
    def unknown(self) -> np.ndarray | None:
        """Where a mask, a NaN, a fill or a blank hides one of `planes`, if any."""
        values, hidden = self.layout.from_planes(self.planes), self._masks()
        if self.blanks is not None:
            hidden.append(self.layout.from_planes(self.blanks))
        if self.fill:
            # Rounded first, so that whole runs and tiles see the same values.
            hidden.append(is_fill(values.astype(self.dtype, copy=False), self.fill))
        is_finite = values.dtype.kind != "f" or np.isfinite(values).all()
        if not (hidden := hidden if is_finite else [*hidden, np.isnan(values)]):
            return None
        unknown = hidden[0] if len(hidden) == 1 else np.logical_or.reduce(hidden)
        if not is_finite and (infinite := np.count_nonzero(np.isinf(values) & ~unknown)):
            raise ValueError(
                f"The image holds {infinite} infinite values; mark them as missing, or make "
                "them NaN."
            )
        return self.layout.to_planes(unknown) if unknown.any() else None

    def check_has_values(self) -> None:
        if self.unknown is not None and self.unknown.all():
            raise ValueError(NOTHING_KNOWN)


def with_fill(
    observation: Observation, fill: tuple[float, ...], blank: tuple[float, ...] = ()
) -> Observation:
    """With these values missing too, and the regions of those."""
    fill, blank = fill or observation.fill, blank or observation.blank
    is_same = (fill, blank) == (observation.fill, observation.blank)
    return observation if is_same else replace(observation, fill=fill, blank=blank)


NOTHING_KNOWN = "Every value is missing, so there is nothing to restore from."


def _is_labelled(array: Any) -> bool:
    return hasattr(array, "dims") and hasattr(array, "coords")


def _bare(array: Any) -> Any:
    return array.data if _is_labelled(array) else array


def _sliceable(array: Any, name: str) -> Any:
    if not isinstance(getattr(array, "dtype", None), np.dtype) or not hasattr(array, "shape"):
        return np.asarray(array)
    if np.isnan(array.shape).any():
        raise ValueError(f"The {name}'s shape is unknown; call its compute_chunk_sizes() first.")
    return array


def _own_wavelengths(image: Any, layout: Layout) -> np.ndarray | None:
    if not _is_labelled(image) or layout.channel_axis is None:
        return None
    for name, values in image.coords.items():
        is_along_bands = values.dims == (image.dims[layout.channel_axis],)
        is_named = str(name).lower().startswith("wavelength")
        if is_named and is_along_bands and values.dtype.kind in "iuf":
            return np.asarray(values) if np.isfinite(values).all() else None
    return None
