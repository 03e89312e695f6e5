"""The Compare tab."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QLineEdit, QSizePolicy, QWidget

from ...explorer.compare import experiment, race, sweep
from ...explorer.compare.chart import VIEWS, comparable, draw_runs, left_out
from ...explorer.compare.experiment import EXPERIMENT, EXPERIMENT_TIP
from ...explorer.compare.runs import ListedRun, RunList
from ...explorer.compiling import COMPILING, is_compiling
from ...explorer.controller import Controller
from ...explorer.record import LayerJob, Record
from ...explorer.throttle import Throttle
from ...explorer.worker import Outcome, Steps
from ..forms.panel import SettingsPanel
from ..layers.sampled import MEASUREMENTS
from ..layers.watch import LayerWatch
from ..parts.canvas import PLOT_FORMATS, TABLE_FORMATS, ThemedCanvas
from ..parts.status import Status
from ..parts.widgets import Choice, Form, button, plain_label, side_by_side, stack, tighten
from ..parts.workers import Runner
from .listing import RunTable
from .stage import Stage

_INTRODUCTION = "Everything here uses the image and the settings of the Restore tab."
# Writing the status competes with the run that is being timed.
_STATUS_SHARE = 0.005


class ComparePanel(QWidget):
    """Its plot is in `plots`, to be placed where there is room."""

    def __init__(
        self, viewer: Viewer, settings: SettingsPanel, controller: Controller[Any]
    ) -> None:
        super().__init__()
        self._settings, self._controller, self._was_busy = settings, controller, False
        self._runner = Runner(self)
        self._throttle = Throttle(_STATUS_SHARE)
        self._progress = [""]
        self._trial: tuple[LayerJob, Callable[[Any], None]] | None = None
        self._plot_is_stale = True
        self.runs = RunList()
        self.stage = Stage(viewer)
        self.experiment_button = button(EXPERIMENT, EXPERIMENT_TIP, self.experiment)
        self.rival = Choice([*race.RIVALS, *race.OTHER_METHODS])
        self.race_button = button("Race", "Run yours, then the rivals.", self._race)
        self.setting = Choice(sweep.SETTINGS, "The setting to vary.")
        self.values = QLineEdit()
        self.sweep_button = button("Sweep", "Run once for each value.", self._sweep)
        self.status = Status(viewer, _INTRODUCTION, lines=6, reword=controller.wording.of)
        self.plot = ThemedCanvas(viewer, height=190)
        self.view = Choice(VIEWS, "The excess is how far above the estimated minimum a run is.")
        self.plot_button = button("Save…", "The plot, as PNG or SVG, or its values.", self._save)
        self.note = plain_label()
        self.table = RunTable()
        self.use_button = button("Use settings", "Bring them back into the controls.", self._use)
        self.remove_button = button("Remove", "Remove the run from the list.", self._remove)
        self._arrange()

        self.setting.currentTextChanged.connect(self._setting_chosen)
        self.view.currentIndexChanged.connect(self._draw)
        self.table.currentItemChanged.connect(self._run_chosen)
        self.table.ticked.connect(self.stage.show_runs)
        self._runner.ticked.connect(self._tick)
        self._runner.finished.connect(self._trial_ended)
        controller.ended.connect(self._add_record)
        controller.state_changed.connect(self._follow_state)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        self._setting_chosen(self.setting.currentText())
        self._list(None)

    def _arrange(self) -> None:
        self.setting.setFixedWidth(90)
        tighten(self.rival)
        for action in (self.race_button, self.sweep_button):
            action.setFixedWidth(54)
        form = Form(label_width=0)
        form.add("Paper", EXPERIMENT_TIP, self.experiment_button)
        tip = "Your settings without one of their parts, or without each in turn down to FISTA."
        tip += " Richardson-Lucy gets as much time as yours took."
        form.add("Against", tip, self.rival, self.race_button)
        tip = "The values to try, separated by commas."
        form.add("Vary", tip, self.setting, self.values, self.sweep_button)
        below = side_by_side(self.view, self.plot_button, self.note)
        self.view.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
        self.view.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.note.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.plots = stack(QWidget(), self.plot, below, grows=[self.plot], margin=0, gap=0)
        runs = (self.table, side_by_side(self.use_button, self.remove_button))
        stack(self, form, self.status, *runs, grows=[self.table], gap=3)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._plot_is_stale:
            self._draw()

    def experiment(self) -> None:
        self._start(
            self.experiment_button, lambda job: partial(experiment.experiment, job), self._compared
        )

    def _setting_chosen(self, setting: str) -> None:
        self.values.clear()
        self.values.setPlaceholderText(sweep.SETTINGS[setting])

    def _race(self) -> None:
        if method := race.OTHER_METHODS.get(self.rival.currentText()):
            work = partial(experiment.beside, method=method)
            self._start(self.race_button, lambda job: partial(work, job), self._compared)
            return
        parts: list[str] = []

        def plan(job: LayerJob) -> Callable[[], Steps]:
            ladder = race.entrants(job.recipe.solver, self.rival.currentText())
            parts.extend(ladder)
            return partial(race.race, job, ladder)

        self._start(self.race_button, plan, partial(self._raced, parts))

    def _sweep(self) -> None:
        setting, text = self.setting.currentText(), self.values.text()

        def plan(job: LayerJob) -> Callable[[], Steps]:
            return partial(sweep.sweep, job, setting, sweep.parse_values(setting, text, job))

        self._start(self.sweep_button, plan, partial(self._swept, setting))

    def _start(
        self,
        pressed: Any,
        plan: Callable[[LayerJob], Callable[[], Steps]],
        then: Callable[[Any], None],
    ) -> None:
        if self._trial is not None:
            self.stop("Stopped. Nothing was added to the list.")
            return
        try:
            job = self._settings.job()
            work = plan(job)
        except ValueError as error:
            self.status.complain(str(error))
            return
        self._trial, self._progress = (job, then), ["Starting…"]
        self._controller.lock(True)
        pressed.setText("Stop")
        pressed.setEnabled(True)
        self.status.tell("Starting…")
        self._runner.start(work, partial(self._progress.__setitem__, 0))

    def stop(self, why: str) -> None:
        if self._trial is not None:
            self._runner.abandon()
            self._release()
            self.status.tell(why)

    def _release(self) -> None:
        self._trial = None
        self.race_button.setText("Race")
        self.sweep_button.setText("Sweep")
        self.experiment_button.setText(EXPERIMENT)
        self._controller.lock(False)

    def _tick(self) -> None:
        if self._throttle.is_due():
            self._throttle.begin()
            self.status.tell(COMPILING if is_compiling() else self._progress[0])
            self.status.repaint()
            self._throttle.limit_wait(0.3)
            self._throttle.end()

    def _trial_ended(self, outcome: Outcome) -> None:
        trial = self._trial
        self._release()
        if outcome.error is not None:
            self.status.complain(str(outcome.error) or type(outcome.error).__name__)
        elif trial is not None:
            trial[1](outcome.value)

    def _raced(self, parts: list[str], runs: list[ListedRun]) -> None:
        self._add(runs)
        self.stage.show_runs([runs[0], runs[-1]])
        self.status.tell(race.verdict(runs, parts), runs[0].notes)

    def _compared(self, runs: list[ListedRun]) -> None:
        self._add(runs)
        self.stage.show_runs(runs)
        self.status.tell(experiment.outcome(runs), runs[0].notes)

    def _swept(self, setting: str, swept: tuple[list[ListedRun], Any]) -> None:
        runs, stack = swept
        self._add(runs)
        self.stage.show_sweep(runs, stack, setting, sweep.captions(setting, runs))
        self.status.tell(sweep.summary(setting, runs), runs[0].notes)

    def _follow_state(self) -> None:
        busy = self._controller.busy or self._controller.is_locked
        if busy == self._was_busy:
            return
        self._was_busy = busy
        for control in (self.race_button, self.sweep_button, self.experiment_button):
            control.setEnabled(not busy)
        if busy and self._trial is None:
            self.stage.make_way()

    def _add_record(self, _: object, record: Record) -> None:
        self._add([ListedRun.of(record)])
        self.status.tell(self.runs[-1].describe(), self.runs[-1].notes)

    def _add(self, runs: list[ListedRun]) -> None:
        for run in runs:
            self.runs.add(run)
        self._list(runs[-1])

    def _list(self, chosen: ListedRun | None) -> None:
        chosen = chosen if chosen in self.runs else next(reversed(self.runs), None)
        self.stage.keep(self.runs)
        self.table.fill(self.runs, chosen)
        self.table.follow(self.stage.is_shown)
        for control in (self.use_button, self.remove_button, self.plot_button, self.view):
            control.setEnabled(chosen is not None)
        self._draw()

    def _run_chosen(self) -> None:
        if (run := self.table.chosen) is not None and self._trial is None:
            self.status.tell(run.describe(), run.notes)
        self._draw()

    def _draw(self) -> None:
        self._plot_is_stale = not self.isVisible()
        if self._plot_is_stale:
            return
        chosen = self.table.chosen
        alike = comparable(self.runs, chosen) if chosen else []
        draw_runs(self.plot.axes, alike, self.view.currentText())
        self.plot.refresh()
        self.note.setText(left_out(self.runs, chosen) if chosen else "")

    def _use(self) -> None:
        if (run := self.table.chosen) is None:
            return
        job = run.job
        try:
            # A back-projection has its measurements' mask with it.
            mask = {"missing": job.observation.missing}
            is_own = MEASUREMENTS in job.layer.metadata
            self._settings.set_options(image=job.layer, **({} if is_own else mask))
            self._settings.set_recipe(replace(job.recipe, channel_axis="auto", mask=None))
        except ValueError as error:
            self.status.complain(str(error))
        else:
            self.status.tell(f"The Restore tab now has the settings of run {run.number}.")

    def _remove(self) -> None:
        if (run := self.table.chosen) is not None:
            row = self.runs.index(run)
            self.runs.remove(run)
            self._list(self.runs[row] if row < len(self.runs) else None)
            self.status.tell(f"Run {run.number} was removed.")

    def _save(self) -> None:
        self.plot.ask(f"{PLOT_FORMATS};;{TABLE_FORMATS}", "curves")

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "removed":
            if self._trial is not None and layer is self._trial[0].layer:
                self.stop("Stopped, because the image was removed.")
            if gone := [run for run in self.runs if run.job.layer is layer]:
                self.stage.give_up(gone)
                self.runs[:] = [run for run in self.runs if run not in gone]
                self._list(self.table.chosen)
        if what in ("removed", "inserted", "visible", "name"):
            self.table.follow(self.stage.is_shown)
