"""Restore a small part of an image, as the whole run would. No Qt."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_imlfista.data.axes import Layout
from napari_imlfista.data.blocks import Block, as_window
from napari_imlfista.data.observation import Observation
from napari_imlfista.data.records import Step
from napari_imlfista.data.streams import relay
from napari_imlfista.gui.compare.runs import observation_key
from napari_imlfista.gui.running.job import LayerJob
from napari_imlfista.tiling.plan import Plan
from napari_imlfista.tiling.pool import Threads, local_cores, read_mosaic
from napari_imlfista.tiling.survey import Survey
from napari_imlfista.tiling.tile import Setup, TileRun, settle_on

_MOST_VALUES = 3 * 512 * 512
_SMALLEST_LIMIT = 32
# Settings are chosen on the region and so much around it.
_SURROUNDINGS = 24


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

    job: LayerJob
    region: Block
    step: Step
    place: tuple[slice, slice]
    notes: tuple[str, ...] = ()
    last: bool = False

    @property
    def picture(self) -> np.ndarray:
        """Without the halo, and with every axis of the source."""
        return as_window(self.step.image[:, *self.place], self.job.observation.layout)


class RegionSolver:
    """Restores a region as one tile. It remembers its surveys, which each read the whole image."""

    def __init__(self) -> None:
        self._key = ""
        self._surveys: dict[tuple[float, ...], Survey] = {}

    def steps(self, job: LayerJob, region: Block) -> Generator[Glimpse | str, None, Glimpse]:
        if (key := observation_key(job) + repr(job.observation.spacing)) != self._key:
            self._key, self._surveys = key, {}
        survey = yield from self._survey(job.scene().observation)
        yield "Choosing the weight on the region…" if job.recipe.weight == "auto" else "Previewing…"
        rows, columns = (
            slice(max(part.start - _SURROUNDINGS, 0), min(part.stop + _SURROUNDINGS, size))
            for part, size in zip((region.rows, region.columns), survey.layout.plane, strict=True)
        )
        sample = replace(region, rows=rows, columns=columns)
        settled = settle_on([sample], survey, job.recipe, lambda _: None)
        survey = yield from self._survey(replace(job, recipe=settled.recipe).scene().observation)
        mosaic, place = Plan.of(survey, region.shape, settled.recipe).with_halo(region)
        run = TileRun(
            Setup.of(survey, settled.recipe, region.bands, place),
            *read_mosaic(survey.source, mosaic),
        )
        glimpse = partial(Glimpse, job, region, place=place)
        for step in run.steps():
            yield "Previewing…" if step.level else glimpse(step, notes=settled.notes)
        return glimpse(step, notes=settled.notes + run.notes, last=True)

    def _survey(self, source: Observation) -> Generator[str, None, Survey]:
        if source.fill not in self._surveys:
            reading = Survey(source).run(Threads(source, local_cores()))
            self._surveys[source.fill] = yield from relay(
                reading, lambda _: "Reading the image, once…"
            )
        return self._surveys[source.fill]
