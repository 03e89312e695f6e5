"""The buttons of a run, its progress and plot, and the way back through it."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox
from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QProgressBar,
    QPushButton,
    QSlider,
    QTabWidget,
    QWidget,
)
from superqt.utils import signals_blocked

from ...explorer.chart import QUANTITIES, WEIGHT
from ...explorer.controller import Controller
from ...explorer.curves import Curves
from ...explorer.findings import REMOVE_IT, REMOVE_LABEL, REMOVE_TIP
from ...explorer.runs.trace import Frame
from ...explorer.runs.whole import WholeRun
from ...explorer.settings import PACES
from ..export.result import SaveResult
from ..parts.status import Status
from ..parts.widgets import Choice, button, plain_label, side_by_side, stack, tighten
from .found import FoundCard
from .live_layers import SECTIONS
from .painter import Painter
from .plot import LevelDiagram, RunPlot
from .sections import Sections
from .time_traces import TimeTraces
from .viewing import Viewing

READY = "Check the blur and the gaps, then press Run."
BY_TIME, BY_ITERATION = "Seconds", "Iterations"
_PROGRESS_TICKS = 1000
_REPLAY_MILLISECONDS = 80
_REPLAY_FRAMES = 40
_PACE_TIP = (
    "Slow draws every step. Slow start does so for the V-cycles and the first iterations.\n"
    "One step waits for the Step button."
)
_GO_BACK = "Go back to an earlier iterate and its coarse levels."


class RunPanel(QWidget):
    """Its `tabs`, with the plot, are to be placed where there is room."""

    def __init__(self, viewer: Viewer, controller: Controller[Any], painter: Painter) -> None:
        super().__init__()
        self._controller, self._painter, self._history = controller, painter, controller.history
        self._frames: Sequence[Frame] = ()
        self.run_button = button("Run", "Restore the image.", lambda: controller.start())
        self.run_button.setStyleSheet(
            "QPushButton:enabled {background: #2f74d0; color: white} QPushButton {font-weight: 600}"
            "QPushButton:enabled:hover {background: #4085e0}"
        )
        self.pause_button = button("Pause", "Hold the run, or let it go on.", self._toggle_pause)
        self.step_button = button("Step", "Take one iteration, at any level.", controller.step)
        self.stop_button = button("Stop", "End the run and keep the last iterate.", controller.stop)
        self.pace = Choice(PACES, _PACE_TIP)
        self.live = CheckBox(text="Live", tooltip="Restore again whenever a control changes.")
        self.undo_button = button("Undo", "Go back through the settings.", self._history.undo)
        self.redo_button = button("Redo", "Go forward through the settings.", self._history.redo)
        self.viewing = Viewing(viewer, controller, painter.layers, self)
        self.view = self.viewing.view
        self.found = FoundCard(viewer, controller, self.viewing)
        self.outdated = plain_label("The picture no longer fits the controls. Press Run.")
        self.outdated.setStyleSheet("background: #f2c14e; color: black; padding: 1px 4px")
        self.outdated.hide()
        self.export_button = QPushButton("Export")
        self.export_button.setToolTip("Save the plot, its values or the recipe, or copy a script.")
        self.saving = SaveResult(controller, self)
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
        self.remove_button = button(REMOVE_LABEL, REMOVE_TIP, self._remove)
        self.remove_button.hide()
        self.quantity = Choice(QUANTITIES, "What the plot shows.")
        self.abscissa = Choice((BY_TIME, BY_ITERATION), "The plot's horizontal axis.")
        self.diagram, self.tabs = LevelDiagram(), QTabWidget()
        self.plot = RunPlot(viewer, controller.wording)
        self.sections = Sections(viewer, controller, painter.layers)
        self.traces = TimeTraces(viewer, controller, painter.layers)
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
        live = (self.live, self.undo_button, self.redo_button)
        for choice in (self.pace, self.view, self.quantity, self.abscissa):
            choice.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
            tighten(choice)
        above = (
            side_by_side(*buttons, self.pace),
            side_by_side(*live, self.view, self.viewing.residual),
        )
        replay = side_by_side(self.replay_button, self.moment, self.correction)
        self.tabs.addTab(self.plot, "Plot")
        self.tabs.addTab(self.found, "What was found")
        self.tabs.addTab(self.sections, "Profile")
        self.tabs.addTab(self.traces, "Trace")
        self.tabs.setCornerWidget(corner := side_by_side(self.quantity, self.abscissa))
        self.tabs.currentChanged.connect(lambda page: corner.setEnabled(page == 0))
        self.tabs.setUsesScrollButtons(False)
        told = (self.progress, self.outdated, self.status, self.remove_button)
        stack(self, *above, *told, self.diagram, replay, grows=[self.diagram], margin=0, gap=3)

    def _show_history(self) -> None:
        self.undo_button.setEnabled(bool(self._history.past))
        self.redo_button.setEnabled(bool(self._history.future))

    def _show_pace(self) -> None:
        with signals_blocked(self.pace):
            self.pace.setCurrentText(self._controller.pace)

    def _connect(self) -> None:
        controller = self._controller
        controller.state_changed.connect(self._follow_state)
        controller.told.connect(self._show_message)
        controller.followed.connect(self._show_live)
        controller.model.watch(self._show_history)
        controller.model.watch(self._show_pace)
        self.live.changed.connect(controller.set_live)
        controller.drawn.connect(self._follow_frame)
        self.quantity.currentIndexChanged.connect(self._choose_plot)
        self.abscissa.currentIndexChanged.connect(self._choose_plot)
        self.pace.currentTextChanged.connect(controller.set_pace)
        self.view.currentTextChanged.connect(self.sections.request)
        self.traces.clicked.connect(lambda: self.tabs.setCurrentWidget(self.traces))
        self.plot.picked.connect(self._go_near)
        self.moment.valueChanged.connect(self._go_to)
        self.moment.sliderPressed.connect(self._replaying.stop)
        self.correction.toggled.connect(self._show_correction)
        self._replaying.timeout.connect(self._replay_next)

    def _show_live(self) -> None:
        self.outdated.setVisible(self._controller.is_outdated)
        with self.live.changed.blocked():
            self.live.value = self._controller.is_live

    def _show_message(self) -> None:
        message = self._controller.message
        self.status.tell(message.text or READY, message.warnings, is_error=message.is_error)
        self.remove_button.setVisible(message.names_something_kept)
        self.progress.setValue(round(self._controller.progress * _PROGRESS_TICKS))

    def _remove(self) -> None:
        self._controller.model.set(REMOVE_IT)
        if not self._controller.is_live and self._controller.can_start:
            self._controller.start()

    def _toggle_pause(self) -> None:
        if self._controller.paused and self._frames:
            self.moment.setValue(self.moment.maximum())
        self._controller.set_paused(not self._controller.paused)

    def _follow_state(self) -> None:
        controller = self._controller
        self.run_button.setEnabled(controller.can_start)
        self.step_button.setEnabled(controller.can_start or controller.solving)
        self.pause_button.setEnabled(controller.solving)
        self.pause_button.setText("Resume" if controller.paused else "Pause")
        self.stop_button.setEnabled(controller.solving)
        self._replaying.stop()
        if controller.run is None and not controller.error:
            self.plot.show_curves(Curves())
        self._light(None)
        self._list_frames()
        self._offer_sections(self.sections.depth_axis is not None)
        if self.tabs.isTabVisible(place := self.tabs.indexOf(self.traces)) != bool(
            self.traces.film
        ):
            self.tabs.setTabVisible(place, bool(self.traces.film))

    def _offer_sections(self, are_offered: bool) -> None:
        if self.tabs.isTabVisible(place := self.tabs.indexOf(self.sections)) != are_offered:
            self.tabs.setTabVisible(place, are_offered)
            menu: Any = self.view.view()
            menu.setRowHidden(self.view.findText(SECTIONS), not are_offered)

    def _follow_frame(self) -> None:
        if (run := self._controller.run) is not None:
            self.plot.show_curves(run.curves())
            self._light(None)
            self._list_frames()

    def _light(self, frame: Frame | None) -> None:
        """The level of this frame; with none, the one at work."""
        run = self._controller.run
        if not isinstance(run, WholeRun):
            self.diagram.show_levels(1, False, None)
        elif (newest := run.trace.newest) is not None and (solving := run.run) is not None:
            frame = frame or (newest if self._controller.solving else None)
            has_cycles = bool(run.job.recipe.solver.cycles)
            self.diagram.show_levels(
                solving.levels, has_cycles, frame.step.level if frame else None
            )

    def _list_frames(self) -> None:
        controller, run = self._controller, self._controller.run
        at_rest = controller.paused or not controller.busy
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
        if self._controller.solving and not self._controller.paused:
            self._controller.set_paused(True)
        distances = {
            position: abs((step.seconds if self.plot.chart.by_time else step.iteration) - x)
            for position, step in enumerate(frame.step for frame in self._frames)
            if self.plot.chart.by_time or step.level == 0
        }
        if distances:
            self.moment.setValue(min(distances, key=distances.__getitem__))

    def _go_to(self, position: int) -> None:
        if position >= len(self._frames):
            return
        frame = self._frames[position]
        self._controller.go_to(frame)
        self._light(frame)
        iteration = frame.levels[0].iteration if 0 in frame.levels else 0
        self.plot.mark(None if frame is self._frames[-1] else (iteration, frame.step.seconds))

    def _show_correction(self, shown: bool) -> None:
        self._painter.shows_correction = shown
        if (run := self._controller.run) is not None:
            self._painter.draw_correction(run)

    def _replay(self) -> None:
        self.moment.setValue(0)
        self._replaying.start()

    def _replay_next(self) -> None:
        self.moment.setValue(self.moment.value() + max(1, len(self._frames) // _REPLAY_FRAMES))
        if self.moment.value() == self.moment.maximum():
            self._replaying.stop()
