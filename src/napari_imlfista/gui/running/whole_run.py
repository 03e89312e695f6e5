"""A run on an image that fits in memory: its steps, and how they reach the layers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...data.records import Step, WeightCurve
from ...explorer.course import Course
from ...explorer.curves import Curves
from ...explorer.pictures import Pictures
from ...explorer.steered import Steered
from ...explorer.trace import Frame, correction_of
from ...explorer.worker import Steps
from ...live.region import Region
from ...pipeline.result import Result
from .job import LayerJob, Record
from .live_layers import CORRECTION, RESTORED, Key, LiveLayers, signed_limits
from .live_run import LiveRun


class WholeRun(LiveRun):
    """``before`` is the last run, if that was on the same values."""

    def __init__(
        self,
        job: LayerJob,
        layers: LiveLayers,
        restorer: Steered,
        *,
        history_bytes: int,
        is_watched: bool,
        is_live: bool,
        region: Region | None,
        before: "WholeRun | None",
    ) -> None:
        super().__init__(job, layers, is_live=is_live)
        self.course: Course = Course(
            job, history_bytes, job.reference, before.course if before else None
        )
        self.trace, self._restorer = self.course.trace, restorer
        self._pose = partial(
            restorer.pose, job, is_watched=is_watched, is_live=is_live, region=region
        )
        self._pictures: Pictures = Pictures(job, before._pictures if before and is_live else None)
        self._stale_levels: set[int] = set()
        self._shown: Frame | None = None
        self._shown_correction: Step | None = None
        self._shown_draft: Step | None = None

    def steps(self) -> Steps:
        restorer, earlier = self._restorer, self._restorer.run
        self._pose()
        self.course.run = lambda: None if restorer.run is earlier else restorer.run
        try:
            return (yield from restorer.steps())
        finally:
            own = self.course.run()
            self.course.run = lambda: own

    def add(self, item: Step) -> None:
        self.course.add(item)

    def conclude(self, result: Result, stopped: bool) -> Record:
        record = super().conclude(result, stopped)
        if "SNR" in record.measures and len(result.history) and not self.trace.layout.pieces:
            last = result.history[-1]
            earlier = [point for point in self.trace.snr if point[0] < last.iteration]
            self.trace.snr = [*earlier, (last.iteration, last.seconds, record.measures["SNR"])]
        return replace(record, is_warm=self.course.is_warm)

    @property
    def has_begun(self) -> bool:
        return self.trace.newest is not None

    @property
    def search(self) -> WeightCurve | None:
        return self.course.search

    @property
    def frames(self) -> list[Frame]:
        return [] if self.trace.layout.pieces else self.trace.frames

    def has_news(self) -> bool:
        return self.trace.has_undrawn() or bool(self._stale_levels) or self._has_new_draft()

    def draw(self, *, everything: bool) -> bool:
        if self._has_new_draft() and (draft := self.course.draft) is not None:
            self._shown_draft = draft
            self._stale_levels |= self._pictures.update(Frame(0, draft, {0: draft}, None))
        for frame in self.course.take_undrawn():
            self._take(frame)
        # The first picture does not wait for the grid, which napari is slow to set up.
        added = self._layers.arrange() if self.has_drawn else False
        for level in sorted(self._stale_levels, key=lambda level: (level > 0, -level)):
            key = ("coarse", level) if level else RESTORED
            if self._layers.is_new(key):
                if added and not everything:
                    continue
                added = True
            self._show(key, self._pictures.arrays[level], step=self._pictures.scales[level])
            self._stale_levels.discard(level)
        if everything:
            self._layers.arrange()
        self.has_drawn = True
        self._draw_correction()
        return added

    def go_to(self, frame: Frame) -> None:
        self.trace.take_undrawn()
        self._take(frame)
        self.draw(everything=True)

    def finish(self, result: Result | None) -> Result | None:
        last = self.trace.newest
        if last is None or (run := self.course.run()) is None:
            return result
        for frame in self.trace.take_undrawn() or [last]:
            if result is not None:
                self._pictures.finish(frame, result.image)
            self._take(frame)
        step = last.finest
        where = f"at level {step.level}" if step.level else f"after {step.iteration} iterations"
        result = self.course.result = result or run.result(
            self._pictures.arrays[0],
            converged=False,
            reason=f"Stopped on request {where}.",
            history=self.trace.history(),
        )
        self._show(RESTORED, result.image, even_if_deleted=True)
        self._stale_levels.discard(0)
        self.has_drawn = True
        if not self.course.is_warm:
            self._pictures.keep_only(last.levels)
        self._layers.keep_levels(set(self._pictures.arrays))
        return result

    def draw_the_rest(self) -> None:
        keys = [("coarse", level) for level in self._stale_levels]
        keys += [key for key, values in self.leftovers.items() if values is not None]
        with self._layers.batch(keys):
            self.draw(everything=True)
            super().draw_the_rest()

    def progress(self) -> float:
        return self.trace.progress()

    def notes(self) -> tuple[str, ...]:
        return self.course.notes

    def curves(self) -> Curves:
        return self.course.curves()

    def status(self) -> str:
        return self.course.status()

    def without_result(self) -> str:
        if self._shown_draft is None:
            return super().without_result()
        return "Stopped early. The picture is provisional, and no result."

    def _has_new_draft(self) -> bool:
        return self.course.draft is not self._shown_draft and self._shown is None

    def _show(self, key: Key, values: np.ndarray, **options: Any) -> None:
        self._layers.show(key, values, **options, **self.brightness_of(values))

    def _take(self, frame: Frame) -> None:
        if self.course.result is not None and frame is self.trace.newest:
            self._pictures.finish(frame, self.course.result.image)
            self._stale_levels.add(0)
        self._stale_levels |= self._pictures.update(frame)
        self._shown = frame

    def _draw_correction(self) -> None:
        if not self.shows_correction or self._shown is None or self.trace.layout.pieces:
            self._layers.remove(CORRECTION)
            self._shown_correction = None
            return
        step = self._shown.corrected
        if step is not self._shown_correction:
            self._shown_correction = step
            change = None if step is None else correction_of(step)
            change = np.zeros_like(self._pictures.arrays[0]) if change is None else change
            self._layers.show(CORRECTION, change, contrast_limits=signed_limits(change), gamma=1)
