"""The buttons of a run, its progress and plot, and the way back through it."""

from collections.abc import Sequence
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtWidgets import QCheckBox, QProgressBar, QPushButton, QSlider, QTabWidget, QWidget
from superqt.utils import signals_blocked

from ...explorer.chart import QUANTITIES, WEIGHT
from ...explorer.curves import Curves
from ...explorer.trace import Frame
from ..forms.panel import SettingsPanel
from ..parts.status import Status
from ..parts.widgets import Choice, button, plain_label, side_by_side, stack, tighten
from .conductor import PACES, READY, Conductor
from .diagram import LevelDiagram
from .found import FoundCard
from .live_layers import SECTIONS
from .plot import RunPlot
from .sections import Sections
from .steering import Steering
from .viewing import Viewing
from .whole_run import WholeRun

BY_TIME, BY_ITERATION = "Seconds", "Iterations"
_PROGRESS_TICKS = 1000
_REPLAY_MILLISECONDS = 80
_REPLAY_FRAMES = 40
_GO_BACK = "Go back to an earlier iterate and its coarse levels."


class RunPanel(QWidget):
    """`start_requested(paused)` asks the dock for a run with the controls as they stand."""

    start_requested = Signal(bool)

    def __init__(
        self, viewer: Viewer, conductor: Conductor, settings: SettingsPanel, steering: Steering
    ) -> None:
        super().__init__()
        self._conductor, self._history, self.live = conductor, settings.history, steering.live
        self._frames: Sequence[Frame] = ()
        self.run_button = button("Run", "Restore the image.", self._run)
        self.run_button.setStyleSheet(
            "QPushButton:enabled {background: #2f74d0; color: white} QPushButton {font-weight: 600}"
            "QPushButton:enabled:hover {background: #4085e0}"
        )
        self.pause_button = button("Pause", "Hold the run, or let it go on.", self._toggle_pause)
        self.step_button = button("Step", "Take one iteration, at whichever level.", self._step)
        self.stop_button = button("Stop", "End the run and keep the last iterate.", conductor.stop)
        self.pace = Choice(PACES, "Slow draws every step. One step waits for the Step button.")
        self.undo_button = button("Undo", "Go back through the settings.", self._history.undo)
        self.redo_button = button("Redo", "Go forward through the settings.", self._history.redo)
        self.viewing = Viewing(viewer, conductor, self)
        self.view = self.viewing.view
        self.found = FoundCard(viewer, settings.model, conductor, self.viewing)
        self.outdated = plain_label("The picture no longer fits the controls. Press Run.")
        self.outdated.setStyleSheet("background: #f2c14e; color: black; padding: 1px 4px")
        self.outdated.hide()
        steering.outdated.connect(self.outdated.setVisible)
        settings.model.watch(self._show_history)
        self.export_button = QPushButton("Export")
        self.export_button.setToolTip("Save the plot, its values or the recipe, or copy a script.")
        self.progress = QProgressBar()
        self.progress.setRange(0, _PROGRESS_TICKS)
        self.progress.setValue(0)
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(4)
        self.progress.setStyleSheet(
            "QProgressBar {border: none; padding: 0; background: rgba(128, 128, 128, 60)}"
            "QProgressBar::chunk {background: #3d9be9}"
        )
        self.progress.setToolTip("An estimate of how far the run has come.")
        self.status = Status(viewer, READY, lines=3)
        self.quantity = Choice(QUANTITIES, "What the plot shows.")
        self.abscissa = Choice((BY_TIME, BY_ITERATION), "The plot's horizontal axis.")
        self.diagram, self.tabs = LevelDiagram(), QTabWidget()
        self.plot = RunPlot(viewer)
        self.sections = Sections(viewer, conductor)
        self.replay_button = button("Replay", "Play the run again from its start.", self._replay)
        self.moment = QSlider(Qt.Orientation.Horizontal)
        self.correction = QCheckBox("Correction")
        self.correction.setToolTip("Show what the last V-cycle added, as a layer.")
        self._replaying = QTimer(self, interval=_REPLAY_MILLISECONDS)
        self._lay_out()
        self._connect()
        self._follow_state()

    def _lay_out(self) -> None:
        buttons = (self.run_button, self.pause_button, self.step_button, self.stop_button)
        for pushed in buttons:
            pushed.setMinimumWidth(54)
        steering = (self.live, self.undo_button, self.redo_button)
        for choice in (self.pace, self.view, self.quantity, self.abscissa):
            choice.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
            tighten(choice)
        above = (
            side_by_side(*buttons, self.pace),
            side_by_side(*steering, self.view, self.viewing.residual),
        )
        plots = side_by_side(self.plot, self.diagram)
        replay = side_by_side(self.replay_button, self.moment, self.correction)
        self.tabs.addTab(stack(QWidget(), plots, replay, grows=[plots], margin=0, gap=0), "Plot")
        self.tabs.addTab(self.found, "What was found")
        self.tabs.addTab(self.sections, "Profile")
        self.tabs.setCornerWidget(corner := side_by_side(self.quantity, self.abscissa))
        self.tabs.currentChanged.connect(lambda page: corner.setEnabled(page == 0))
        self.tabs.setUsesScrollButtons(False)
        told = (self.progress, self.outdated, self.status)
        stack(self, *above, *told, self.tabs, grows=[self.tabs], margin=0, gap=3)

    def _show_history(self) -> None:
        self.undo_button.setEnabled(bool(self._history.past))
        self.redo_button.setEnabled(bool(self._history.future))

    def _connect(self) -> None:
        conductor = self._conductor
        conductor.state_changed.connect(self._follow_state)
        conductor.told.connect(self.status.tell)
        conductor.failed.connect(self.status.complain)
        conductor.progressed.connect(self._show_progress)
        conductor.drawn.connect(self._follow_frame)
        self.quantity.currentIndexChanged.connect(self._choose_plot)
        self.abscissa.currentIndexChanged.connect(self._choose_plot)
        self.pace.currentTextChanged.connect(conductor.set_pace)
        self.view.currentTextChanged.connect(self.sections.request)
        self.plot.picked.connect(self._go_near)
        self.moment.valueChanged.connect(self._go_to)
        self.moment.sliderPressed.connect(self._replaying.stop)
        self.correction.toggled.connect(self._show_correction)
        self._replaying.timeout.connect(self._replay_next)

    def _run(self) -> None:
        self.start_requested.emit(False)

    def _toggle_pause(self) -> None:
        if self._conductor.paused and self._frames:
            self.moment.setValue(self.moment.maximum())
        self._conductor.set_paused(not self._conductor.paused)

    def _step(self) -> None:
        if not self._conductor.busy:
            self.start_requested.emit(True)
        self._conductor.step()

    def _show_progress(self, done: float) -> None:
        ticks = round(done * _PROGRESS_TICKS)
        self.progress.setValue(ticks and max(ticks, self.progress.value()))

    def _follow_state(self) -> None:
        conductor = self._conductor
        can_start = conductor.is_following or not (conductor.busy or conductor.is_locked)
        self.run_button.setEnabled(can_start)
        self.step_button.setEnabled(can_start or conductor.solving)
        self.pause_button.setEnabled(conductor.solving)
        self.pause_button.setText("Resume" if conductor.paused else "Pause")
        self.stop_button.setEnabled(conductor.solving)
        self._replaying.stop()
        if conductor.run is not None:
            conductor.run.shows_correction = self.correction.isChecked()
        elif not conductor.error:
            self.plot.show_curves(Curves())
        self._light(None)
        self._list_frames()
        self._offer_sections(self.sections.has_volume)

    def _offer_sections(self, is_volume: bool) -> None:
        if self.tabs.isTabVisible(place := self.tabs.indexOf(self.sections)) != is_volume:
            self.tabs.setTabVisible(place, is_volume)
            # A third tab needs the room.
            self.tabs.setTabText(1, "Found" if is_volume else "What was found")
            menu: Any = self.view.view()
            menu.setRowHidden(self.view.findText(SECTIONS), not is_volume)

    def _follow_frame(self) -> None:
        if (run := self._conductor.run) is not None:
            self.plot.show_curves(run.curves())
            self._light(None)
            self._list_frames()

    def _light(self, frame: Frame | None) -> None:
        """The level of this frame; with none, the one at work."""
        run = self._conductor.run
        if not isinstance(run, WholeRun):
            self.diagram.show_levels(1, False, None)
        elif (newest := run.trace.newest) is not None and (solving := run.course.run()) is not None:
            frame = frame or (newest if self._conductor.solving else None)
            has_cycles = bool(run.job.recipe.solver.cycles)
            self.diagram.show_levels(
                solving.levels, has_cycles, frame.step.level if frame else None
            )

    def _list_frames(self) -> None:
        conductor, run = self._conductor, self._conductor.run
        at_rest = conductor.paused or not conductor.busy
        frames = run.frames if run is not None and at_rest else ()
        if frames is not self._frames:
            self._frames = frames
            with signals_blocked(self.moment):
                self.moment.setRange(0, max(len(frames) - 1, 1))
                self.moment.setValue(self.moment.maximum())
        for control in (self.moment, self.replay_button):
            control.setEnabled(len(frames) > 1)
        self.correction.setVisible(bool(run and run.job.recipe.solver.cycles))
        kept = ""
        if isinstance(run, WholeRun) and frames:
            kept = (
                f" {len(frames)} of {frames[-1].number + 1} are kept, within"
                f" {run.trace.budget_bytes / 2**20:.0f} MB (Advanced > History)."
            )
        self.moment.setToolTip(_GO_BACK + kept)

    def _choose_plot(self) -> None:
        quantity = self.quantity.currentText()
        self.abscissa.setEnabled(quantity != WEIGHT)
        self.plot.choose(quantity, by_time=self.abscissa.currentText() == BY_TIME)

    def _go_near(self, x: float) -> None:
        self._replaying.stop()
        if self._conductor.solving and not self._conductor.paused:
            self._conductor.set_paused(True)
        distances = {
            position: abs((step.seconds if self.plot.chart.by_time else step.iteration) - x)
            for position, step in enumerate(frame.step for frame in self._frames)
            if self.plot.chart.by_time or step.level == 0
        }
        if distances:
            self.moment.setValue(min(distances, key=distances.__getitem__))

    def _go_to(self, position: int) -> None:
        run = self._conductor.run
        if not isinstance(run, WholeRun) or position >= len(self._frames):
            return
        frame = self._frames[position]
        run.go_to(frame)
        self._light(frame)
        if frame is self._frames[-1]:
            self.plot.mark(None)
            self._conductor.tell(self._conductor.summary() or run.course.describe(frame))
        else:
            iteration = frame.levels[0].iteration if 0 in frame.levels else 0
            self.plot.mark((iteration, frame.step.seconds))
            self._conductor.tell(
                f"{run.course.describe(frame)}\nSlide to the end for the newest picture."
            )

    def _show_correction(self, shown: bool) -> None:
        if (run := self._conductor.run) is not None:
            run.shows_correction = shown
            run.draw(everything=True)

    def _replay(self) -> None:
        self.moment.setValue(0)
        self._replaying.start()

    def _replay_next(self) -> None:
        self.moment.setValue(self.moment.value() + max(1, len(self._frames) // _REPLAY_FRAMES))
        if self.moment.value() == self.moment.maximum():
            self._replaying.stop()
