"""One volume of one channel, from which its data term is made."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.blocks import Window
from ..data.observation import Observation
from ..kernels import buffers
from ..operators.degradation import Degradation
from ..operators.field_blur import VolumeFieldBlur
from ..operators.psf import half_widths
from ..operators.psf_field import for_channels, seen_from
from ..operators.volume_blur import MirroredVolumeBlur, VolumeBlur, with_margins
from .data_term import DataTerm
from .noise import Poisson
from .scene import Scene

# With no spacing stated, a PSF is taken to be so many times as long along z as it is wide.
_USUAL_ELONGATION = 2.5


@dataclass(frozen=True, eq=False, kw_only=True)
class VolumeScene(Scene):
    """Its planes take the place of the bands. ``steps`` are the spacing over the finest."""

    steps: tuple[float, ...]

    @classmethod
    def of(
        cls, scene: Scene, index: tuple[int, ...], spacing: tuple[float, ...] | None
    ) -> "VolumeScene":
        """The piece of a scene at this index."""
        layout, key = scene.layout, scene.layout.key(index)
        band, values = layout.band_of(index), layout.from_planes(scene.planes)[key]
        unknown = None if scene.unknown is None else layout.from_planes(scene.unknown)[key]
        psfs = [scene.psfs[band % len(scene.psfs)]] if scene.psfs else []
        camera = scene.camera and Poisson(
            **{name: np.resize(each, band + 1)[band] for name, each in vars(scene.camera).items()}
        )
        return cls(
            Observation(values, Layout(values.shape, 0), unknown),
            psfs,
            scene.boundary,
            None if scene.saturation is None else scene.saturation[band : band + 1],
            camera=camera,
            field=scene.field and for_channels(scene.field, slice(band, band + 1)),
            steps=_steps(spacing, psfs),
        )

    @property
    def bands(self) -> int:
        return 1

    @property
    def extent(self) -> tuple[int, ...]:
        return self.layout.shape

    @cached_property
    def _grid(self) -> tuple[tuple[int, ...], Window]:
        is_open = self.psfs and self.boundary == "unknown"
        return with_margins(self.extent, self.psfs[0].shape if is_open else (1, 1, 1))

    @property
    def margins(self) -> list[tuple[int, int]]:
        return [(span.start, n - span.stop) for n, span in zip(*self._grid, strict=True)]

    def within(self, window: Window) -> "VolumeScene":
        unknown = None if self.unknown is None else self.unknown[window]
        values = self.planes[window]
        field = self.field and seen_from(self.field, [span.start for span in window])
        return replace(
            self, observation=Observation(values, Layout(values.shape, 0), unknown), field=field
        )

    def fit(self, index: tuple[int, ...], ranges: np.ndarray, *, roots: bool = False) -> DataTerm:
        (grid, window), mask = self._grid, None
        observed = buffers.zeros(grid, self.dtype)
        known: Any = True if self.unknown is None else ~self.unknown
        if self.unknown is not None or grid != self.extent:
            mask = np.zeros(grid, np.uint8)
            mask[window] = known
        with np.errstate(over="ignore"):
            scale = self.dtype.type(ranges[0])
            np.divide(self.planes, scale, out=observed[window], where=known, casting="unsafe")
        kind = VolumeBlur if self.boundary == "unknown" else MirroredVolumeBlur
        blur = kind(self.psfs[0], grid, window, self.dtype) if self.psfs else None
        if blur is not None and self.field is not None:
            field = seen_from(self.field, [-span.start for span in window])
            blur = VolumeFieldBlur(field, grid, window, self.dtype, kind)
        full = self.saturated()
        full = None if full is None else np.pad(full, self.margins)
        return self._term(Degradation(grid, blur, mask, self.steps), observed, full, ranges, roots)

    def crop(self, picture: np.ndarray) -> np.ndarray:
        return picture[self._grid[1]]


def _steps(spacing: tuple[float, ...] | None, psfs: list[np.ndarray]) -> tuple[float, ...]:
    if spacing is None:
        along, *across = half_widths(psfs[0])
        spacing = (_USUAL_ELONGATION * float(np.mean(across)) / along, 1, 1)
    return tuple(step / min(spacing) for step in spacing)


def channels_of(scene: Scene, spacing: tuple[float, ...] | None) -> list[VolumeScene]:
    """At a time point in the middle that is not blank."""
    layout, time = scene.layout, scene.telling_indices(1)[0][:-1]
    channels = [()] if layout.channel_axis is None else list(np.ndindex(layout.bands))
    return [VolumeScene.of(scene, (*time, *one), spacing) for one in channels]
