"""Restore a small part of an image, as the whole run would. No Qt."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...data.axes import Layout
from ...data.blocks import Block, Slab, Window, central, cuts
from ...data.observation import Observation
from ...data.records import Step
from ...data.streams import relay
from ...pipeline.cache import Cache
from ...pipeline.wanted import is_tuned
from ...tiling.pool import Threads, local_cores, read_mosaic
from ...tiling.survey import Survey
from ...tiling.tile import TileRun, TileSetup, estimate_on, read_sample
from ...tiling.volume_plan import plans_for
from .job import LayerJob, observation_key

_MOST_VALUES = 3 * 512 * 512
_SMALLEST_LIMIT = 32
# A plane of a volume costs about so many, with its halo.
_PLANES = 24


def affordable(layout: Layout, index: tuple[int, ...], spans: Window) -> Block:
    """Of too many pixels, the centre."""
    depth = _PLANES if layout.is_volume else 1
    kept = central(list(spans), max(_MOST_VALUES // (layout.bands * depth), _SMALLEST_LIMIT**2))
    return Block(index, slice(0, layout.bands), *kept)


def _parts(region: Block, layout: Layout) -> list[Block]:
    """The region itself; of a volume, a slab for each channel."""
    if not layout.is_volume:
        return [region]
    *time, plane = region.index
    place = (region.rows, region.columns, slice(plane, plane + 1))
    return [Slab(tuple(time), band, *place) for band in cuts(layout.bands, 1)]


@dataclass(frozen=True)
class Glimpse:
    """An iterate of a region. `last` marks the finished one."""

    job: LayerJob
    region: Block
    step: Step
    place: Window
    notes: tuple[str, ...] = ()
    last: bool = False
    #: Of a volume, the plane in each channel that came before this step's.
    earlier: tuple[np.ndarray, ...] = ()

    @property
    def planes(self) -> np.ndarray:
        return self.step.image[(slice(None), *self.place)[-3:]]

    @property
    def picture(self) -> np.ndarray:
        """Without the halo, and with every axis of the source."""
        planes, layout = np.concatenate([*self.earlier, self.planes]), self.job.observation.layout
        return self.region.placed(
            np.pad(planes, [(0, layout.bands - len(planes)), (0, 0), (0, 0)]), layout
        )


class RegionSolver:
    """Restores a region as one tile. It remembers its surveys and its estimates."""

    def __init__(self) -> None:
        self._key, self._cache = "", Cache()
        self._surveys: dict[tuple[float, ...], Survey] = {}

    def steps(self, job: LayerJob, region: Block) -> Generator[Glimpse | str, None, Glimpse]:
        seen = job.observation
        if (key := observation_key(job) + repr((seen.spacing, seen.layout))) != self._key:
            self._key, self._surveys, self._cache = key, {}, Cache(depth=2)
        survey, plans = (yield from self._survey(job.observed)), plans_for(seen.layout)
        yield "Choosing the settings…"
        blocks = plans.sample(survey, several=is_tuned(job.recipe))
        sample = self._cache(read_sample, survey.source, blocks)
        estimates = estimate_on(sample, survey, job.recipe, self._cache)
        survey = yield from self._survey(replace(job, recipe=estimates.recipe).observed)
        plan, earlier = plans.of(survey, region.shape, estimates.recipe), list[Any]()
        for part in _parts(region, survey.layout):
            mosaic, place = plan.with_halo(part)
            setup = TileSetup.of(survey, estimates.recipe, mosaic, place)
            run = TileRun(setup, *read_mosaic(survey.source, mosaic))
            glimpse = partial(Glimpse, job, region, place=place, earlier=tuple(earlier))
            for step in run.steps():
                yield "Previewing…" if step.level else glimpse(step, notes=estimates.notes)
            earlier.append(glimpse(step).planes)
        return glimpse(step, notes=estimates.notes + run.notes, last=True)

    def _survey(self, source: Observation) -> Generator[str, None, Survey]:
        if source.fill not in self._surveys:
            reading = Survey(source).run(Threads(source, local_cores()))
            self._surveys[source.fill] = yield from relay(reading, lambda _: "Reading the image…")
        return self._surveys[source.fill]
