"""A live run on an image that goes in tiles: only the part on screen, and no store."""

import numpy as np

from ...data.blocks import Block
from ...data.records import WeightCurve
from ...data.streams import expanded
from ...explorer.curves import Curves
from ...explorer.worker import Steps
from ...pipeline.result import Result
from ..layers.facts import placement
from .job import LayerJob
from .live_layers import PREVIEW, LiveLayers
from .live_run import LiveRun
from .region import Glimpse, RegionSolver


class RegionRun(LiveRun):
    def __init__(
        self, job: LayerJob, layers: LiveLayers, solver: RegionSolver, region: Block
    ) -> None:
        super().__init__(job, layers, is_live=True)
        self._solver, self._region, self._task = solver, region, "Starting…"
        self._newest: Glimpse | None = None
        self._shown: Glimpse | None = None

    def steps(self) -> Steps:
        self._newest = yield from expanded(self._solver.steps(self.job, self._region), self._sort)

    def _sort(self, item: Glimpse | str) -> list[Glimpse]:
        if isinstance(item, Glimpse):
            return [item]
        self._task = item
        return []

    def add(self, item: Glimpse) -> None:
        self._newest = item

    @property
    def has_begun(self) -> bool:
        return False

    @property
    def search(self) -> WeightCurve | None:
        return None

    def has_news(self) -> bool:
        return self._newest is not self._shown

    def draw(self, *, everything: bool) -> bool:
        if (glimpse := self._newest) is None or not self.has_news():
            return False
        self._shown, source, region = glimpse, self.job.layer, self._region
        place = placement(source, origin=(region.rows.start, region.columns.start))["translate"]
        axis = self.job.observation.layout.channel_axis
        stack_axes = [number for number in range(source.ndim - 2) if number != axis]
        place[stack_axes] += np.asarray(source.scale)[stack_axes] * region.index
        added, picture = self._layers.is_new(PREVIEW), glimpse.picture
        self._layers.show(PREVIEW, picture, translate=place, **self.brightness_of(picture))
        self._layers.arrange()
        self.has_drawn = True
        return added

    def finish(self, result: Result | None) -> None:
        self.draw(everything=True)

    def progress(self) -> float:
        return 0

    def notes(self) -> tuple[str, ...]:
        return () if self._newest is None else self._newest.notes

    def curves(self) -> Curves:
        return Curves(weight=self._newest.step.weight if self._newest else None)

    def status(self) -> str:
        step = self._newest and self._newest.step
        return f"The part on screen, iteration {step.iteration}…" if step else self._task

    def without_result(self) -> str:
        if self._newest is None or not self._newest.last:
            return "Stopped. The preview is unfinished."
        size = "{1} × {2} pixels".format(*self._region.shape)
        return (
            f"A preview of {size} on screen, with weight {self._newest.step.weight:.3g}. "
            "Run restores the whole image in tiles."
        )
