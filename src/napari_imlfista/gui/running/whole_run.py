"""A run on an image that fits in memory: its steps, and how they reach the layers."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.records import Step, WeightCurve
from ...pipeline.result import Result
from ...pipeline.run import Run
from ..parts.worker import Steps
from .job import LayerJob, Record
from .live_layers import CORRECTION, REMOVED, RESIDUAL, RESTORED, Key, LiveLayers, signed_limits
from .live_run import LiveRun
from .measures import measure
from .pictures import Pictures
from .plot import Curves
from .restorer import DockRestorer
from .trace import Frame, Trace, correction_of


class WholeRun(LiveRun):
    def __init__(
        self,
        job: LayerJob,
        layers: LiveLayers,
        history_bytes: int,
        restorer: DockRestorer,
        is_stepped: bool,
    ) -> None:
        super().__init__(job, layers)
        self.trace = Trace(job, history_bytes)
        self._pictures = Pictures(job)
        self._stale_levels: set[int] = set()
        self._shown: Frame | None = None
        self._shown_correction: Step | None = None
        self._result: Result | None = None
        self._has_drawn = False
        self._restorer, self._is_stepped = restorer, is_stepped
        self._earlier_run = restorer.run
        # The newest provisional step, and the one that is on show.
        self._draft: Step | None = None
        self._shown_draft: Step | None = None

    @property
    def _run(self) -> Run | None:
        return None if (run := self._restorer.run) is self._earlier_run else run

    def steps(self) -> Steps:
        self._restorer.pose(self.job, is_stepped=self._is_stepped)
        return self._restorer.steps()

    def add(self, item: Step) -> None:
        if item.provisional:
            self._draft = item
        else:
            self.trace.add(item)

    def conclude(self, result: Result, stopped: bool) -> Record:
        measures, residual = measure(self.job, result)
        self.leftovers = {RESIDUAL: residual, REMOVED: result.removed}
        if "SNR" in measures and len(result.history) and not self.trace.layout.pieces:
            last = result.history[-1]
            earlier = [point for point in self.trace.snr if point[0] < last.iteration]
            self.trace.snr = [*earlier, (last.iteration, last.seconds, measures["SNR"])]
        return Record(self.job, result, stopped, measures, bool(self._run and self._run.is_warm))

    @property
    def has_begun(self) -> bool:
        return self.trace.newest is not None

    @property
    def search(self) -> WeightCurve | None:
        return None if self._run is None or self.has_begun else self._run.search

    @property
    def frames(self) -> list[Frame]:
        return [] if self.trace.layout.pieces else self.trace.frames

    def has_news(self) -> bool:
        return self.trace.has_undrawn() or bool(self._stale_levels) or self._has_new_draft()

    def draw(self, *, everything: bool) -> bool:
        if self._has_new_draft() and (draft := self._draft) is not None:
            self._shown_draft = draft
            self._stale_levels |= self._pictures.update(Frame(0, draft, {0: draft}, None))
        for frame in self.trace.take_undrawn():
            self._take(self._over_draft(frame))
        # The first picture does not wait for the grid, which napari is slow to set up.
        added = self._layers.arrange() if self._has_drawn else False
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
        self._has_drawn = True
        self._draw_correction()
        return added

    def go_to(self, frame: Frame) -> None:
        self.trace.take_undrawn()
        self._take(frame)
        self.draw(everything=True)

    def finish(self, result: Result | None) -> Result | None:
        last = self.trace.newest
        if last is None or self._run is None:
            return result
        for frame in self.trace.take_undrawn() or [last]:
            if result is not None:
                self._pictures.finish(frame, result.image)
            self._take(frame)
        step = last.finest
        where = f"at level {step.level}" if step.level else f"after {step.iteration} iterations"
        self._result = result or self._run.result(
            self._pictures.arrays[0],
            converged=False,
            reason=f"Stopped on request {where}.",
            history=self.trace.history(),
        )
        self._show(RESTORED, self._result.image, even_if_deleted=True)
        self._stale_levels.discard(0)
        self._has_drawn = True
        self._layers.keep_levels(set(self._pictures.arrays))
        return self._result

    def draw_the_rest(self) -> None:
        keys = [("coarse", level) for level in self._stale_levels]
        keys += [key for key, values in self.leftovers.items() if values is not None]
        with self._layers.batch(keys):
            self.draw(everything=True)
            super().draw_the_rest()

    def progress(self) -> float:
        return self.trace.progress()

    def notes(self) -> tuple[str, ...]:
        return () if self._run is None else self._run.notes

    def curves(self) -> Curves:
        if self.trace.newest is None or self._run is None:
            return Curves(weight_curve=self.search)
        source = self._result or self.trace.newest.step
        history = self.trace.history() if self._result is None else self._result.history
        search = (source.weight, source.weight_curve, self._run.search_seconds)
        return Curves(history, list(self.trace.snr), *search)

    def status(self) -> str:
        if self.trace.newest is not None:
            return self.describe(self.trace.newest)
        task = "weight" if self.job.recipe.weight == "auto" else "settings"
        if self._shown_draft is not None:
            return f"A provisional picture. Choosing the {task}…"
        return "Starting…" if self.search is None else f"Choosing the {task}…"

    def stopped_early(self) -> str:
        if self._shown_draft is None:
            return super().stopped_early()
        return "Stopped during the search. The picture is provisional, and no result."

    def describe(self, frame: Frame) -> str:
        step = frame.step
        piece = "Volume" if self.trace.layout.is_volume else "Plane"
        parts = [f"{piece} {', '.join(map(str, step.index))}"] if step.index else []
        if step.level:
            return " · ".join([*parts, f"Level {step.level}, iteration {step.iteration}"])
        parts += [f"Iteration {step.iteration}", f"objective {step.objective:.5g}"]
        measured = [point for point in self.trace.snr if point[0] <= step.iteration]
        if measured and (frame is self.trace.newest or measured[-1][0] == step.iteration):
            parts.append(f"SNR {measured[-1][2]:.2f} dB")
        return " · ".join(parts)

    def _has_new_draft(self) -> bool:
        return self._draft is not self._shown_draft and self._shown is None

    def _over_draft(self, frame: Frame) -> Frame:
        """A provisional picture is better than a coarse one, enlarged."""
        draft = self._shown_draft
        if draft is None or draft.index != frame.step.index:
            return frame
        return replace(frame, levels={0: draft} | frame.levels)

    def _show(self, key: Key, values: np.ndarray, **options: Any) -> None:
        self._layers.show(key, values, **options, **self.brightness_of(values))

    def _take(self, frame: Frame) -> None:
        if self._result is not None and frame is self.trace.newest:
            self._pictures.finish(frame, self._result.image)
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
