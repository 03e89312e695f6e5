"""A run on an image that fits in memory: its steps, and how they reach the layers."""

import numpy as np

import napari_imlfista as iml
from napari_imlfista.data.inputs import largest_known, unknown_values
from napari_imlfista.data.records import Result, Step
from napari_imlfista.gui.parts.worker import Steps
from napari_imlfista.gui.running.job import Job, Record
from napari_imlfista.gui.running.live_layers import (
    CORRECTION,
    RESIDUAL,
    RESTORED,
    LiveLayers,
    signed_limits,
)
from napari_imlfista.gui.running.measures import measure
from napari_imlfista.gui.running.pictures import Pictures
from napari_imlfista.gui.running.plot import Curves
from napari_imlfista.gui.running.trace import Frame, Trace, correction_of


class WholeRun:
    """`steps`, `add` and `conclude` are for the worker's thread; the rest for the window's."""

    def __init__(self, job: Job, layers: LiveLayers, history_bytes: int) -> None:
        self.job = job
        self.trace = Trace(job, history_bytes)
        self.residual: np.ndarray | None = None
        self.shows_correction = False
        self._layers = layers
        self._pictures = Pictures(job)
        self._stale_levels: set[int] = set()
        self._shown: Frame | None = None
        self._shown_correction: Step | None = None
        self._result: Result | None = None
        self._has_drawn = False

    def steps(self) -> Steps:
        return iml.iterate(self.job.image, **self.job.options)

    def add(self, step: Step) -> None:
        self.trace.add(step)

    def conclude(self, result: Result, stopped: bool) -> Record:
        measures, self.residual = measure(self.job, result.image)
        if "SNR" in measures and len(result.history) and not self.trace.layout.stack:
            last = result.history[-1]
            earlier = [point for point in self.trace.snr if point[0] < last.iteration]
            self.trace.snr = [*earlier, (last.iteration, last.seconds, measures["SNR"])]
        return Record(self.job, result, stopped, measures)

    @property
    def has_begun(self) -> bool:
        return self.trace.newest is not None

    @property
    def frames(self) -> list[Frame]:
        """The moments that one can go back to. A stack has none."""
        return [] if self.trace.layout.stack else self.trace.frames

    def has_news(self) -> bool:
        return self.trace.has_undrawn() or bool(self._stale_levels)

    def draw(self, *, everything: bool) -> bool:
        """Draw the newest pictures, and return whether that took a new layer.

        Short of `everything`, at most one layer is added, to keep the window responsive.
        """
        for frame in self.trace.take_undrawn():
            self._take(frame)
        # The first picture does not wait for the grid, which napari is slow to set up.
        added = self._layers.arrange() if self._has_drawn else False
        for level in sorted(self._stale_levels, key=lambda level: (level > 0, -level)):
            key = ("coarse", level) if level else RESTORED
            if self._layers.is_new(key):
                if added and not everything:
                    continue
                added = True
            self._layers.show(key, self._pictures.arrays[level], step=self._pictures.scales[level])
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
        """Show the last picture. A stopped run has no `result`, and gets one from its last step."""
        last = self.trace.newest
        if last is None:
            return result
        for frame in self.trace.take_undrawn() or [last]:
            if result is not None:
                self._pictures.settle(frame, result.image)
            self._take(frame)
        self._result = result or self._result_so_far(last)
        self._layers.show(RESTORED, self._result.image, even_if_deleted=True)
        self._stale_levels.discard(0)
        self._has_drawn = True
        self._layers.keep_levels(set(self._pictures.arrays))
        return self._result

    def draw_the_rest(self) -> None:
        """After the run: the levels that there was no time for, and the residual."""
        keys = [("coarse", level) for level in self._stale_levels]
        with self._layers.batch(keys if self.residual is None else [*keys, RESIDUAL]):
            self.draw(everything=True)
            if self.residual is None:
                self._layers.remove(RESIDUAL)
            else:
                limits = signed_limits(self.residual)
                self._layers.show(RESIDUAL, self.residual, contrast_limits=limits, gamma=1)

    def progress(self) -> float:
        return self.trace.progress()

    def notes(self) -> tuple[str, ...]:
        return () if self.trace.newest is None else self.trace.newest.step.notes

    def curves(self) -> Curves:
        if self.trace.newest is None:
            return Curves()
        source = self._result or self.trace.newest.step
        history = self.trace.history() if self._result is None else self._result.history
        return Curves(history, list(self.trace.snr), source.weight, source.weight_curve)

    def status(self) -> str:
        if self.trace.newest is not None:
            return self.describe(self.trace.newest)
        return "Choosing the weight…" if self.job.options["weight"] == "auto" else "Starting…"

    def describe(self, frame: Frame) -> str:
        step = frame.step
        parts = [f"Plane {', '.join(map(str, step.index))}"] if step.index else []
        if step.level:
            return " · ".join([*parts, f"Level {step.level}, iteration {step.iteration}"])
        parts += [f"Iteration {step.iteration}", f"objective {step.objective:.5g}"]
        measured = [point for point in self.trace.snr if point[0] <= step.iteration]
        if measured and (frame is self.trace.newest or measured[-1][0] == step.iteration):
            parts.append(f"SNR {measured[-1][2]:.2f} dB")
        return " · ".join(parts)

    def _take(self, frame: Frame) -> None:
        if self._result is not None and frame is self.trace.newest:
            self._pictures.settle(frame, self._result.image)
            self._stale_levels.add(0)
        self._stale_levels |= self._pictures.update(frame)
        self._shown = frame

    def _draw_correction(self) -> None:
        if not self.shows_correction or self._shown is None or self.trace.layout.stack:
            self._layers.remove(CORRECTION)
            self._shown_correction = None
            return
        step = self._shown.corrected
        if step is not self._shown_correction:
            self._shown_correction = step
            change = None if step is None else correction_of(step)
            change = np.zeros_like(self._pictures.arrays[0]) if change is None else change
            self._layers.show(CORRECTION, change, contrast_limits=signed_limits(change), gamma=1)

    def _result_so_far(self, last: Frame) -> Result:
        job, step = self.job, last.finest
        data_range = job.options["data_range"]
        if data_range is None:
            image = np.asarray(job.image)
            unknown = unknown_values(job.image, image, job.options["missing"], self.trace.layout)
            data_range = largest_known(image, unknown)
        where = f"at level {step.level}" if step.level else f"after {step.iteration} iterations"
        return Result(
            image=self._pictures.arrays[0],
            weight=step.weight,
            converged=False,
            reason=f"Stopped on request {where}.",
            history=self.trace.history(),
            levels=max(last.levels) + 1,
            data_range=data_range,
            weight_curve=step.weight_curve,
            notes=last.step.notes,
            observed=job.image,
            channel_axis=job.options["channel_axis"],
        )
