"""Restore a small part of an image, as the whole run would. No Qt."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

import napari_imlfista as iml
from napari_imlfista.data.axes import Layout
from napari_imlfista.data.records import Step
from napari_imlfista.gui.compare.runs import observation_key
from napari_imlfista.gui.running.job import Job
from napari_imlfista.tiling.source import Block, Source, as_window, blocks, cuts, known_values

_MOST_VALUES = 3 * 512 * 512
_SMALLEST_LIMIT = 32
_HALO = 24
_BLOCK_SIDE, _BLOCK_BANDS = 1024, 8


def region_within(
    layout: Layout, index: tuple[int, ...], corners: np.ndarray
) -> tuple[Block, bool]:
    """The pixels between `corners`, and whether there were too many and only the centre is kept."""
    low = np.clip(np.ceil(corners.min(0)), 0, layout.plane).astype(int)
    high = np.clip(np.floor(corners.max(0)) + 1, 0, layout.plane).astype(int)
    sides = high - low
    if sides.min() < 1:
        raise ValueError("The region to preview lies outside the image.")
    pixels = max(_MOST_VALUES // layout.bands, _SMALLEST_LIMIT**2)
    rows = min(sides[0], max(math.isqrt(pixels), pixels // sides[1]))
    kept = np.array([rows, min(sides[1], pixels // rows)])
    low += (sides - kept) // 2
    window = (slice(int(start), int(start + side)) for start, side in zip(low, kept, strict=True))
    return Block(index, slice(0, layout.bands), *window), bool((kept < sides).any())


@dataclass(frozen=True)
class Glimpse:
    """An iterate of a region. `last` marks the finished one."""

    job: Job
    region: Block
    step: Step
    inner: tuple[slice, ...]
    last: bool = False

    @property
    def picture(self) -> np.ndarray:
        """Without the halo, and with every axis of the source."""
        layout = Layout.of(self.job.image.shape, self.job.options["channel_axis"])
        return as_window(self.step.image[self.inner], layout)


class RegionSolver:
    """Remembers the image's data range, which takes a pass over all of it."""

    def __init__(self) -> None:
        self._peak = ("", 1.0)

    def steps(self, job: Job, region: Block) -> Generator[Glimpse | str, None, Glimpse]:
        options = job.options
        source = Source.of(job.image, options["missing"], options["channel_axis"])
        data_range = options["data_range"]
        if data_range is None:
            # The whole image's, or the same weight would mean something else in each region.
            data_range = yield from self._data_range(job, source)
        outer, inner = _with_halo(region, source.layout, options)
        values, unknown = known_values(source.parts([[outer]]), source.layout)
        local = {"missing": unknown, "channel_axis": 0, "data_range": data_range}
        yield "Choosing the weight on the region…" if options["weight"] == "auto" else "Previewing…"
        with closing(iml.iterate(values, **options | local)) as steps:
            for step in steps:
                yield "Previewing…" if step.level else Glimpse(job, region, step, inner)
        return Glimpse(job, region, step, inner, last=True)

    def _data_range(self, job: Job, source: Source) -> Generator[str, None, float]:
        key, layout = observation_key(job), source.layout
        if self._peak[0] != key:
            sides = (cuts(size, _BLOCK_SIDE) for size in layout.plane)
            peak = 0.0
            for block in blocks(layout, cuts(layout.bands, _BLOCK_BANDS), *sides):
                yield "Measuring the image's data range, once…"
                values, _ = known_values(source.parts([[block]]), layout)
                peak = max(peak, float(np.abs(values).max()))
            self._peak = (key, peak or 1.0)
        return self._peak[1]


def _with_halo(
    region: Block, layout: Layout, options: dict[str, Any]
) -> tuple[Block, tuple[slice, ...]]:
    psf, regularizer = options["psf"], options["regularizer"]
    psfs = [] if psf is None else psf if isinstance(psf, list) else [psf]
    halo = _HALO + regularizer.reach + max((max(np.shape(one)) for one in psfs), default=0)
    # A wavelet transform must meet the same grid as in the whole image.
    grid = (
        2 ** (getattr(regularizer, "levels", None) or 4)
        if isinstance(regularizer, iml.Wavelet)
        else 1
    )
    outer, inner = [], [slice(None)]
    for part, size in zip((region.rows, region.columns), layout.plane, strict=True):
        start = max(part.start - halo, 0) // grid * grid
        outer.append(slice(start, min(part.stop + halo, size)))
        inner.append(slice(part.start - start, part.stop - start))
    return Block(region.index, region.bands, *outer), tuple(inner)
