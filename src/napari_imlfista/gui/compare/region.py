"""Restore a small part of an image, as the whole run would. No Qt."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...data.axes import Layout
from ...data.blocks import Block, Window, central
from ...data.observation import Observation
from ...data.records import Step
from ...data.streams import relay
from ...tiling.plan import Plan
from ...tiling.pool import Threads, local_cores, read_mosaic
from ...tiling.survey import Survey
from ...tiling.tile import Setup, TileRun, settle_on
from ..running.job import LayerJob
from .runs import observation_key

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
    if (high - low).min() < 1:
        raise ValueError("The region to preview lies outside the image.")
    spans = list(map(slice, low.tolist(), high.tolist()))
    kept = central(spans, max(_MOST_VALUES // layout.bands, _SMALLEST_LIMIT**2))
    return Block(index, slice(0, layout.bands), *kept), kept != spans


@dataclass(frozen=True)
class Glimpse:
    """An iterate of a region. `last` marks the finished one."""

    job: LayerJob
    region: Block
    step: Step
    place: Window
    notes: tuple[str, ...] = ()
    last: bool = False

    @property
    def picture(self) -> np.ndarray:
        """Without the halo, and with every axis of the source."""
        return self.region.placed(self.step.image[:, *self.place], self.job.observation.layout)


class RegionSolver:
    """Restores a region as one tile. It remembers its surveys, which each read the whole image."""

    def __init__(self) -> None:
        self._key = ""
        self._surveys: dict[tuple[float, ...], Survey] = {}

    def steps(self, job: LayerJob, region: Block) -> Generator[Glimpse | str, None, Glimpse]:
        if (key := observation_key(job) + repr(job.observation.spacing)) != self._key:
            self._key, self._surveys = key, {}
        survey = yield from self._survey(job.observed)
        yield "Choosing the weight on the region…" if job.recipe.weight == "auto" else "Previewing…"
        rows, columns = (
            slice(max(part.start - _SURROUNDINGS, 0), min(part.stop + _SURROUNDINGS, size))
            for part, size in zip((region.rows, region.columns), survey.layout.plane, strict=True)
        )
        sample = replace(region, rows=rows, columns=columns)
        settled = settle_on([sample], survey, job.recipe, lambda _: None)
        survey = yield from self._survey(replace(job, recipe=settled.recipe).observed)
        mosaic, place = Plan.of(survey, region.shape, settled.recipe).with_halo(region)
        setup = Setup.of(survey, settled.recipe, region.bands, place)
        run = TileRun(setup, *read_mosaic(survey.source, mosaic))
        glimpse = partial(Glimpse, job, region, place=place)
        for step in run.steps():
            yield "Previewing…" if step.level else glimpse(step, notes=settled.notes)
        return glimpse(step, notes=settled.notes + run.notes, last=True)

    def _survey(self, source: Observation) -> Generator[str, None, Survey]:
        if source.fill not in self._surveys:
            reading = Survey(source).run(Threads(source, local_cores()))
            self._surveys[source.fill] = yield from relay(reading, lambda _: "Reading the image…")
        return self._surveys[source.fill]
