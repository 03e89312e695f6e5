"""The paper's experiment in the notebook."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as widgets

from ..explorer.compare.chart import VIEWS, draw_runs
from ..explorer.compare.experiment import EXPERIMENT, EXPERIMENT_TIP, experiment, outcome
from ..explorer.compare.runs import RunList
from ..explorer.controller import Controller
from ..explorer.worker import Outcome, Worker
from .page import button, set_shown, small
from .plots import Plot
from .screen import Strip
from .ticker import Ticker
from .viewport import Viewport

_SIDE = 316


class Experiment(widgets.VBox):
    """Its `button` is to be placed elsewhere. A new run ends it, and takes it off the page."""

    def __init__(
        self, controller: Controller[Any], ticker: Ticker, viewport: Callable[[], Viewport]
    ) -> None:
        self._controller, self._ticker, self._viewport = controller, ticker, viewport
        self._task: Worker | None = None
        self.runs = RunList()
        self.button = button(EXPERIMENT, EXPERIMENT_TIP)
        self.words, self.pictures, self.levels = widgets.HTML(), Strip(), Strip()
        self.plot = Plot(6.4, 2.3, fits_labels=True)
        self.view = widgets.Dropdown(options=list(VIEWS), layout={"width": "200px"})
        self._results = widgets.VBox([self.pictures, self.levels, self.plot, self.view])
        super().__init__([self.words, self._results])
        self.button.on_click(ticker.locked(self._start_or_stop))
        self.view.observe(ticker.locked(self._plot), "value")
        controller.started.connect(self.clear)
        controller.state_changed.connect(self._show_button)
        self.clear()

    def clear(self, *_: object) -> None:
        self._ticker.drop(self._task)
        self._task, self.runs, self.words.value = None, RunList(), ""
        set_shown(self._results, False)
        self._show_button()

    def draw_pictures(self) -> None:
        if self.runs:
            viewport = self._viewport()
            pictures = {run.title: viewport.iterate_png(run.picture) for run in self.runs}
            self.pictures.show(pictures, viewport.width(_SIDE))
            coarse = {level: one.values for level, one in self.runs[0].coarse.items()}
            self.levels.show_levels(viewport, coarse)

    def _show_button(self) -> None:
        # A run would take time from those that are being timed.
        self.button.disabled = self._controller.busy
        self.button.description = "Stop the experiment" if self._task else EXPERIMENT

    def _start_or_stop(self) -> None:
        was_running = self._task is not None
        self.clear()
        if not (was_running or self._controller.busy):
            work = partial(experiment, self._controller.settings.job)
            self._task, self.words.value = self._ticker.start(work, self._end), small("Running…")
            self._show_button()

    def _end(self, ended: Outcome) -> None:
        self.clear()
        wording = self._controller.wording
        if ended.error is not None:
            self.words.value = small(wording.of(str(ended.error) or type(ended.error).__name__))
            return
        for run in ended.value:
            self.runs.add(run)
        notes = wording.of_notes(self.runs[0].notes)
        self.words.value = small("\n".join([outcome(self.runs), *notes]))
        self.draw_pictures()
        self._plot()
        set_shown(self._results, True)

    def _plot(self) -> None:
        draw_runs(self.plot.axes, self.runs, self.view.value)
        self.plot.refresh()
