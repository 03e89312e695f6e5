"""A live run on an image that goes in tiles: only the part on screen, and no store."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...auto.stated import as_recipe
from ...data.axes import Layout
from ...data.blocks import Block, Window, central, cuts
from ...data.cache import Cache
from ...data.observation import Observation, with_fill
from ...data.records import Row, Step, history_of
from ...data.streams import expanded, relay
from ...operators.sampling.base import result_layout
from ...recipe.defaults import is_tuned
from ...recipe.recipe import Recipe
from ...run.result import Result
from ...tiling.pool import Threads, local_cores, read_mosaic
from ...tiling.survey import Survey
from ...tiling.tile import TileRun, TileSetup, read_sample, resolve_on
from ...tiling.tiles import tiles_for
from ..curves import Curves
from ..record import LayerJob
from ..sampling import factor_of
from ..worker import Steps
from .state import Picture, RunState

#: The plane of a stack, and the rows and columns.
Place = tuple[tuple[int, ...], Window]

_MOST_VALUES = 3 * 512 * 512
_SMALLEST_LIMIT = 32
# A plane of a volume costs about so many, with its halo.
_PLANES = 24


@dataclass(frozen=True)
class _Iterate:
    """Of a region. ``earlier`` has a volume's plane in each channel before this step's."""

    step: Step
    setup: TileSetup
    layout: Layout
    recipe: Recipe
    notes: tuple[str, ...]
    earlier: tuple[np.ndarray, ...]

    @property
    def planes(self) -> np.ndarray:
        """Without the halo."""
        return self.setup.without_halo(self.step.image, self.layout)


class RegionSolver:
    """Restores a region as one tile. It remembers its surveys and its estimates."""

    def __init__(self) -> None:
        self._key, self._cache = "", Cache()
        self._surveys: dict[tuple[tuple[float, ...], ...], Survey] = {}

    def steps(self, job: LayerJob, region: Block) -> Generator[_Iterate | str, None, _Iterate]:
        seen = job.observation
        if (key := job.observation_key() + repr((seen.spacing, seen.layout))) != self._key:
            self._key, self._surveys, self._cache = key, {}, Cache(depth=2)
        survey, kind = (yield from self._survey(job.observed)), tiles_for(seen.layout)
        survey = yield from self._survey(survey.with_blanks(job.recipe))
        yield "Choosing the settings…"
        blocks = kind.sample(survey, several=is_tuned(job.recipe))
        sample = self._cache(read_sample, survey.source, blocks)
        plan = resolve_on(sample, survey, job.recipe, self._cache)
        recipe, notes = as_recipe(plan, job.recipe, seen.layout), plan.notes
        survey = yield from self._survey(with_fill(seen, plan.fill, plan.blank))
        tiles, earlier = kind.of(survey, region.shape, plan), list[Any]()
        for part in _parts(seen.layout, region):
            mosaic, place = tiles.with_halo(part)
            setup = TileSetup.of(survey, plan, mosaic, place)
            run = TileRun(setup, *read_mosaic(survey.source, mosaic))
            layout = result_layout(run.seen.layout, plan.operator).of_piece
            iterate = partial(
                _Iterate, setup=setup, layout=layout, recipe=recipe, earlier=tuple(earlier)
            )
            for step in run.steps():
                yield "Previewing…" if step.level else iterate(step, notes=notes)
            earlier.append(iterate(step, notes=notes).planes)
        return iterate(step, notes=notes + run.notes)

    def _survey(self, source: Observation) -> Generator[str, None, Survey]:
        if (key := (source.fill, source.blank)) not in self._surveys:
            reading = Survey(source).run(Threads(source, local_cores()))
            self._surveys[key] = yield from relay(reading, lambda _: "Reading the image…")
        return self._surveys[key]


class PreviewRun(RunState):
    """``place`` is what is on screen. Of too many pixels, it takes the centre."""

    def __init__(self, job: LayerJob, solver: RegionSolver, place: Place) -> None:
        super().__init__(job, is_live=True)
        self.place, self._solver, self._task, self._is_finished = place, solver, "Starting…", False
        (index, spans), layout = place, job.observation.layout
        planes = job.result_layout.bands * min(math.prod(layout.extent[:-2]), _PLANES)
        planes *= factor_of(job) ** 2
        kept = central(list(spans), max(_MOST_VALUES // planes, _SMALLEST_LIMIT**2))
        self._region = Block(index, slice(0, layout.bands), *kept)
        self._newest: _Iterate | None = None
        self._shown: _Iterate | None = None
        self._rows: list[Row] = []

    def steps(self) -> Steps:
        self._newest = yield from expanded(self._solver.steps(self.job, self._region), self._sort)
        self._is_finished = True

    def _sort(self, item: _Iterate | str) -> list[_Iterate]:
        if isinstance(item, _Iterate):
            return [item]
        self._task = item
        return []

    def add(self, item: _Iterate) -> None:
        # Each channel of a volume is a solve of its own.
        self._rows = [*(self._rows if item.step.iteration else ()), item.step.row]
        self._newest = item

    def has_news(self) -> bool:
        return self._newest is not self._shown

    def take_news(self) -> None:
        if self.has_news():
            self._shown, self.stale = self._newest, {0}

    def picture(self, level: int) -> Picture:
        assert self._shown is not None
        layout, sampling = self.job.result_layout, self.job.recipe.operator
        region = sampling.block(self._region) if sampling else self._region
        planes = np.concatenate([*self._shown.earlier, self._shown.planes])
        planes = np.pad(planes, [(0, layout.bands - len(planes)), (0, 0), (0, 0)])
        origin = region.rows.start, region.columns.start
        return Picture(region.placed(planes, layout), origin=origin, index=region.index)

    def finish(self, result: Result | None) -> None:
        """It leaves no result."""

    def status(self) -> str:
        step = self._newest and self._newest.step
        return f"The part on screen, iteration {step.iteration}…" if step else self._task

    def notes(self) -> tuple[str, ...]:
        return () if self._newest is None else self._newest.notes

    def curves(self) -> Curves:
        weight = self._newest.step.weight if self._newest else None
        return Curves(history_of(self._rows), weight=weight, objective_name="objective on screen")

    def resolved(self) -> Recipe | None:
        return None if self._newest is None else self._newest.recipe

    def without_result(self) -> str:
        if self._newest is None or not self._is_finished:
            return "Stopped. The preview is unfinished."
        size = "{1} × {2} pixels".format(*self._region.shape)
        return (
            f"A preview of {size} on screen, with weight {self._newest.step.weight:.3g}. "
            "Run restores the whole image in tiles."
        )


def _parts(layout: Layout, region: Block) -> list[Block]:
    """The region in each piece that it shows. A volume's plane is a part of that, and no index."""
    index = region.index[: len(layout.shape_without_bands) - layout.space_axes]
    planes = [slice(at, at + 1) for at in region.index[len(index) :]]
    channels = cuts(layout.bands, layout.of_piece.bands)
    return [Block(index, bands, region.rows, region.columns, *planes) for bands in channels]
