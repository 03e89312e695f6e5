"""The notebook's explorer: widgets that view a controller."""

import threading
import time
from collections.abc import Collection
from html import escape
from typing import Any

import ipywidgets as widgets

from ..data.inputs import with_bands
from ..explorer import precompile
from ..explorer.chart import Chart
from ..explorer.compiling import COMPILING
from ..explorer.controller import TICK_SECONDS, Controller
from ..explorer.findings import REMOVE_IT, REMOVE_LABEL, REMOVE_TIP, TITLES
from ..explorer.model import Changes
from ..explorer.record import LayerJob, Record
from ..explorer.runs.preview import Place
from ..explorer.runs.state import RunState
from ..explorer.runs.whole import WholeRun
from ..explorer.settings import Arguments
from ..explorer.throttle import Throttle
from ..explorer.worker import Steps, Worker
from ..live.restorer import Restorer
from ..live.session import Request
from .form import Form
from .plots import Plot
from .screen import Screen

_PLOT_SHARE = 0.15


class Explorer(widgets.HBox):
    """What `widget` returns. It is its controller's `View`.

    Attributes
    ----------
    restorer : The `Restorer` that it shows. An `update` from code moves the controls too.
    """

    def __init__(self, image: Any, options: dict[str, Any]) -> None:
        progress = options.pop("progress", False)
        self.controller = controller = Controller(Arguments.of(image, **options), self)
        # The kernel's thread and the one that ticks take turns with the controller and the widgets.
        self._lock, self._is_ticking, self._is_blank = threading.RLock(), False, True
        self.restorer = _Restorer(controller, self._lock, progress=progress)
        self._shown: WholeRun | None = None
        self._plotting = Throttle(_PLOT_SHARE)
        seen = self.job().observation
        self._own_mask = self._masked = seen.missing
        self.screen, self.form = Screen(seen, self._redraw, self._leave_out), Form(self._change)
        self.plot, self.status, self.found = Plot(4.0, 2.1), widgets.HTML(), widgets.HTML()
        self._chart = Chart(self.plot.axes, controller.wording)
        self.stop_button = widgets.Button(description="Stop", layout={"width": "auto"})
        hidden = {"width": "auto", "display": "none"}
        self.remove_button = widgets.Button(
            description=REMOVE_LABEL, tooltip=REMOVE_TIP, layout=hidden
        )
        parts = [
            self.form,
            self.stop_button,
            self.status,
            self.remove_button,
            self.plot,
            self.found,
        ]
        self._side = widgets.VBox(parts, layout={"width": "410px", "margin": "0 0 0 12px"})
        super().__init__([self.screen, self._side], layout={"flex_flow": "row wrap"})

        self.stop_button.on_click(self._stop_or_go_on)
        self.remove_button.on_click(lambda _: self._change(REMOVE_IT))
        controller.model.watch(self._show_settings)
        controller.started.connect(self._show_button)
        controller.state_changed.connect(self._show_button)
        controller.told.connect(self._show_message)
        controller.drawn.connect(self._draw_plot)
        controller.ended.connect(self._show_findings)
        with self._lock:
            is_compiling = precompile.is_on_default_path()
            controller.start()
            if is_compiling:
                controller.tell(COMPILING)

    def close(self) -> None:
        """Also ends the run."""
        if hasattr(self, "_lock"):
            with self._lock:
                self.controller.close()
        super().close()

    def job(self) -> LayerJob:
        return self.controller.settings.job

    def on_screen(self, job: LayerJob) -> Place:
        return self.screen.on_show

    def wake(self) -> None:
        if not self._is_ticking:
            self._is_ticking = True
            Worker(self._ticks)

    def draw(self, run: RunState, *, everything: bool) -> bool:
        if isinstance(run, WholeRun) and run.job.observation is self.screen.seen:
            self._shown = run
            self._redraw()
        run.stale.clear()
        return False

    def _ticks(self) -> Steps:
        controller = self.controller
        while True:
            with self._lock:
                try:
                    controller.catch_up()
                    if self._is_blank:
                        self._redraw()
                    controller.tick()
                except Exception as error:
                    controller.close()
                    controller.fail(error)
                if not controller.busy:
                    self._is_ticking = False
                    return
            time.sleep(TICK_SECONDS)
            yield

    def _change(self, changes: Changes) -> None:
        with self._lock:
            try:
                self.controller.model.set(changes)
            except ValueError as error:
                self._show_settings()
                self.controller.complain(str(error))
            self.controller.catch_up()

    def _leave_out(self, bands: Collection[int]) -> None:
        self.screen.table.left_out = bands
        self._masked = with_bands(self._own_mask, bands, self.screen.seen.layout)
        self._change({"missing": self._masked})

    def _stop_or_go_on(self, _: object) -> None:
        with self._lock:
            self.controller.stop() if self.controller.busy else self.controller.start(is_live=True)

    def _show_settings(self) -> None:
        self.form.show(self.controller.settings)
        if (seen := self.job().observation) is self.screen.seen:
            return
        self._shown, self._is_blank = None, True
        before, self.screen = self.screen, Screen(seen, self._redraw, self._leave_out)
        self.screen.take_over(before)
        if seen.missing is self._masked:
            self.screen.table.left_out = before.table.left_out
        else:
            self._own_mask = seen.missing
        self.children = [self.screen, self._side]

    def _redraw(self) -> None:
        with self._lock:
            run, self._is_blank = self._shown, False
            result = None if run is None or run.is_stopped else run.result
            self.screen.draw({} if run is None else run.pictures.arrays, result)

    def _draw_plot(self) -> None:
        run = self.controller.run
        if run is not None and (self._plotting.is_due() or not self.controller.solving):
            self._plotting.begin()
            self._chart.curves = run.curves()
            self._chart.draw()
            self.plot.refresh()
            self._plotting.end()

    def _show_button(self, *_: object) -> None:
        record = self.controller.record
        is_finished = record is not None and not record.stopped
        self.stop_button.description = "Stop" if self.controller.busy or is_finished else "Go on"
        self.stop_button.disabled = is_finished

    def _show_findings(self, _: RunState, record: Record) -> None:
        found = record.findings.items()
        lines = "".join(f"<br><i>{TITLES[name]}.</i> {escape(one.words)}" for name, one in found)
        self.found.value = f"<div style='line-height:1.4'><b>What was found</b>{lines}</div>"

    def _show_message(self) -> None:
        message = self.controller.message
        self.remove_button.layout.display = None if message.names_something_kept else "none"
        lines = [
            f"<span style='color:#b37400'>⚠ {escape(note)}</span>" for note in message.warnings
        ]
        colour = "#d33" if message.is_error else "inherit"
        lines.append(f"<span style='color:{colour}'>{escape(message.text)}</span>")
        style = "line-height:1.4;min-height:2.8em;white-space:pre-line"
        self.status.value = f"<div style='{style}'>{'<br>'.join(lines)}</div>"


class _Restorer(Restorer):
    """It has the controller's settings, and shares its work. Its notes are no warnings."""

    def __init__(self, controller: Controller[Arguments], lock: Any, *, progress: bool) -> None:
        self._controller, self._engine, self._lock = controller, controller.engine, lock
        self._progress, self._cancellations = progress, 0

    def update(self, **options: Any) -> None:
        with self._lock:
            progress = options.pop("progress", self._progress)
            self._controller.model.set(self._controller.settings.changes(**options))
            self._controller.start(is_live=True)
            self._progress = progress

    def focus(self, region: tuple[Any, ...] | None) -> None:
        with self._lock:
            self._controller.focus(self._region(region))

    def cancel(self) -> None:
        with self._lock:
            super().cancel()
            self._controller.stop()

    def _newest(self) -> Request:
        assert self._controller.request is not None
        return self._controller.request
