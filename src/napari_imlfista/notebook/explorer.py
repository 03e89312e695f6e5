"""The notebook's explorer: a restorer in a worker thread, and widgets that view it."""

import threading
from collections.abc import Callable, Collection
from html import escape
from typing import Any

import ipywidgets as widgets

from ..data.inputs import with_bands
from ..data.records import Step
from ..data.streams import relay
from ..data.words import duration
from ..explorer import precompile
from ..explorer.chart import Chart
from ..explorer.compiling import COMPILING
from ..explorer.course import Course
from ..explorer.findings import TITLES, brief_reason, findings
from ..explorer.pictures import Pictures
from ..explorer.steered import Steered
from ..explorer.throttle import Throttle
from ..explorer.trace import Frame
from ..explorer.worker import Steps, Worker
from ..kernels.interrupts import Interrupted
from ..live.region import Region
from ..pipeline.result import Result
from ..settings.declaration import differences
from .form import Form
from .plots import Plot
from .screen import Screen

_PICTURE_SHARE, _PLOT_SHARE = 0.4, 0.15


class _Restorer(Steered):
    """It tells of each update, whether a control or the user's code made it."""

    _grace_seconds = 1.0
    updated: Callable[[bool], None]

    def update(self, **options: Any) -> None:
        before = self.job.recipe
        super().update(**options)
        self.updated(differences(self.job.recipe, before).keys() == {"solver"})


class Explorer(widgets.HBox):
    """What `widget` returns.

    Attributes
    ----------
    restorer : The `Restorer` that it shows. An `update` from code moves the controls too.
    """

    def __init__(self, image: Any, options: dict[str, Any]) -> None:
        self.restorer = restorer = _Restorer(image, **options)
        restorer.updated = self._updated
        # Both the kernel's thread and the worker's write to the widgets.
        self._drawing = threading.RLock()
        self._worker: Worker | None = None
        self._course = Course(job := restorer.job)
        self._seen, self._pictures = job.observation, Pictures(job)
        self._own_mask = self._masked = self._seen.missing
        self._throttles = Throttle(_PICTURE_SHARE), Throttle(_PLOT_SHARE)
        self.screen, self.form = (
            Screen(self._seen, self._moved, self._leave_out),
            Form(job.recipe, self._change),
        )
        self.plot, self.status, self.found = Plot(4.0, 2.1), widgets.HTML(), widgets.HTML()
        self._chart = Chart(self.plot.axes)
        self.stop_button = widgets.Button(description="Stop", layout={"width": "auto"})
        self.stop_button.on_click(self._stop_or_go_on)
        parts = [self.form, self.stop_button, self.status, self.plot, self.found]
        self._side = widgets.VBox(parts, layout={"width": "410px", "margin": "0 0 0 12px"})
        super().__init__([self.screen, self._side], layout={"flex_flow": "row wrap"})
        self._tell(COMPILING if precompile.is_on_default_path() else "Starting…")
        self._go_on()

    def close(self) -> None:
        """Also ends the run."""
        if (worker := getattr(self, "_worker", None)) is not None:
            worker.stop()
        super().close()

    def _change(self, **options: Any) -> None:
        try:
            self.restorer.update(**options)
        except ValueError as error:
            self._show_settings()
            self._tell(str(error), is_error=True)

    def _leave_out(self, bands: Collection[int]) -> None:
        self.screen.table.left_out = bands
        self._masked = with_bands(self._own_mask, bands, self._seen.layout)
        self._change(missing=self._masked)

    def _updated(self, is_path_wanted: bool) -> None:
        job = self.restorer.job
        with self._drawing:
            if job.observation is not self._seen:
                self._seen, self._pictures = job.observation, Pictures(job)
                before, self.screen = self.screen, Screen(self._seen, self._moved, self._leave_out)
                self.screen.take_over(before)
                if self._seen.missing is self._masked:
                    self.screen.table.left_out = before.table.left_out
                else:
                    self._own_mask = self._seen.missing
                self.children = [self.screen, self._side]
        self.restorer.aim(Region.of(self.screen.region, self._seen.layout), afresh=is_path_wanted)
        self._show_settings()
        self._go_on()

    def _show_settings(self) -> None:
        with self._drawing:
            self.form.show(self.restorer.job.recipe)

    def _moved(self) -> None:
        with self._drawing:
            result = self._course.result
            is_shown = result is not None and result.image is self._pictures.arrays.get(0)
            self.screen.draw(self._pictures.arrays, result if is_shown else None)

    def _stop_or_go_on(self, _: object) -> None:
        if self._worker is not None and self.stop_button.description == "Stop":
            self._worker.stop()
            self.stop_button.description = "Go on"
            self._tell("Stopped. The picture is unfinished.")
        else:
            self._go_on()

    def _go_on(self) -> None:
        self.stop_button.description, self.stop_button.disabled = "Stop", False
        if self._worker is None or not self._worker.turn_to(self._steps, self._draw):
            self._worker = Worker(self._steps, self._draw)

    def _steps(self) -> Steps:
        try:
            self._moved()
            if result := (yield from relay(self.restorer.steps(), self._take)):
                self._finish(result)
            else:
                self._stop_or_go_on(None)
        except Interrupted:
            raise
        except Exception as error:
            self.stop_button.description = "Go on"
            self._tell(str(error) or type(error).__name__, is_error=True)

    def _take(self, step: Step) -> Step:
        run = self.restorer.run
        if run is not None and run is not self._course.run():
            is_same = run.job.observation.layout == self._course.trace.layout
            self._course = Course(run.job, before=self._course if is_same else None)
            self._course.run = lambda: run
            self._throttles = Throttle(_PICTURE_SHARE), self._throttles[1]
        self._course.add(step)
        return step

    def _draw(self, step: Step) -> None:
        course, (pictures, plots) = self._course, self._throttles
        if pictures.is_due() and course.trace.layout == self._seen.layout:
            pictures.begin()
            with self._drawing:
                draft = [Frame(0, step, {0: step}, None)] * step.provisional
                for frame in draft or course.take_undrawn():
                    self._pictures.update(frame)
                self.screen.draw(self._pictures.arrays)
            self._tell(course.status(), course.notes)
            pictures.end()
        if plots.is_due() and not step.provisional:
            plots.begin()
            self._draw_plot()
            plots.end()

    def _finish(self, result: Result) -> None:
        course, self._course.result = self._course, result
        with self._drawing:
            if result.image.shape != self._seen.layout.shape:
                return
            for frame in course.take_undrawn():
                self._pictures.update(frame)
            if course.trace.newest is not None:
                self._pictures.finish(course.trace.newest, result.image)
            if not course.is_warm:
                self._pictures.keep_only(range(result.levels))
            self._moved()
            self.form.show_chosen(result.weight)
        self._draw_plot()
        found = findings(result, self.restorer.job.recipe).items()
        lines = "".join(f"<br><i>{TITLES[name]}.</i> {escape(one.words)}" for name, one in found)
        self.found.value = f"<div style='line-height:1.4'><b>What was found</b>{lines}</div>"
        self.stop_button.disabled = True
        self._tell(f"{duration(result.history.seconds[-1])}. {brief_reason(result)}", result.notes)

    def _draw_plot(self) -> None:
        with self._drawing:
            self._chart.curves = self._course.curves()
            self._chart.draw()
            self.plot.refresh()

    def _tell(self, text: str, notes: tuple[str, ...] = (), *, is_error: bool = False) -> None:
        lines = [f"<span style='color:#b37400'>⚠ {escape(note)}</span>" for note in notes]
        lines.append(
            f"<span style='color:{'#d33' if is_error else 'inherit'}'>{escape(text)}</span>"
        )
        self.status.value = (
            f"<div style='line-height:1.4;min-height:2.8em'>{'<br>'.join(lines)}</div>"
        )
