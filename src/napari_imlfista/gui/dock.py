"""The Restore dock."""

from typing import Any

from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize, Qt, QTimer, Signal
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QScrollArea, QSizePolicy, QTabWidget, QWidget

from ..explorer import precompile
from ..explorer.compare.experiment import EXPERIMENT_TIP
from ..explorer.compiling import PREPARING
from ..explorer.controller import TICK_SECONDS, Controller
from ..explorer.record import LayerJob
from ..explorer.runs.preview import Place
from ..explorer.runs.state import RunState
from .compare.panel import ComparePanel
from .export.menu import ExportMenu
from .export.script import as_python
from .forms.degrade import DegradePanel
from .forms.panel import SettingsPanel
from .forms.state import Restoring
from .forms.wording import WORDING
from .layers.arrivals import arrivals_in
from .layers.contrast import contrast_in
from .layers.screen import on_screen, show_wavelengths
from .layers.watch import LayerWatch
from .parts.docking import UnderCanvas, guard_layer_removal, hosting, leave_wheel_to_scrolling
from .parts.widgets import scrolling, side_by_side, stack
from .running.painter import Painter
from .running.panel import READY, RunPanel
from .running.stores import StoreList, cached_store

_WIDTH = 360


class RestoreDock(QTabWidget):
    """Restores a layer, live. Its tabs are Restore, Degrade and Compare.

    It is its controller's `View`.
    """

    _woken = Signal()

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = hosting(napari_viewer)
        self.stores: StoreList | None = None
        self.controller = controller = Controller(Restoring(), self, cached_store, WORDING)
        arrivals_in(self.viewer)
        self.painter = Painter(self.viewer)
        self._connect_controller()
        self.settings = SettingsPanel(self.viewer, controller.model)
        self.runs = RunPanel(self.viewer, controller, self.painter)
        self.export = ExportMenu(self.settings, self.runs, controller, self.script)
        self.degrade = DegradePanel(self.viewer)

        self.settings.expert.cache.changed.connect(self._show_stores)
        self.settings.solver.experiment.changed.connect(self._experiment)
        self.settings.solver.experiment.tooltip = EXPERIMENT_TIP
        self.degrade.degraded.connect(self._degraded)

        self.compare = ComparePanel(self.viewer, self.settings, self.controller)
        restoring = stack(QWidget(), _Scroller(self.settings), self.runs, grows=[self.runs])
        self.addTab(restoring, "Restore")
        self.addTab(self.degrade, "Degrade")
        self.addTab(self.compare, "Compare")
        self.plots = UnderCanvas(self.viewer, "Objective", [self.runs.tabs, self.compare.plots])
        self.plots.open()
        self.setCornerWidget(side_by_side(self.runs.saving.button, self.runs.export_button))
        self.currentChanged.connect(self._tab_chosen)
        self.setMinimumWidth(_WIDTH)
        self.tabBar().setStyleSheet("QTabBar::tab {margin-top: 4px}")  # Clear of the title bar.
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        show_wavelengths(self.viewer)
        contrast_in(self.viewer)
        for part in (self, self.plots):
            leave_wheel_to_scrolling(part)
        self._watch_viewer()
        self._add_shortcuts()
        self._tell_of_compiling()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def showEvent(self, event: Any) -> None:
        guard_layer_removal(self.viewer, self)
        self.plots.open()
        super().showEvent(event)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            for end in (self.controller.abandon, self.compare.stop):
                end("Stopped, because the dock was closed.")
            self.plots.take_away()
        super().changeEvent(event)

    @property
    def busy(self) -> bool:
        return self.controller.is_locked or self.controller.busy

    def start(self, paused: bool = False) -> None:
        """Start a run. What keeps it from starting is shown, and kept in `controller.error`."""
        if self.controller.can_start:
            self.controller.start(paused=paused)

    def job(self) -> LayerJob:
        return self.settings.job()

    def on_screen(self, job: LayerJob) -> Place:
        return on_screen(self.viewer, job.layer, job.observation.layout)

    def wake(self) -> None:
        self._woken.emit()

    def draw(self, run: RunState, *, everything: bool) -> bool:
        return self.painter.draw(run, everything=everything)

    def _connect_controller(self) -> None:
        controller = self.controller
        self._timer = QTimer(self, singleShot=True, interval=round(1000 * TICK_SECONDS))
        self._timer.timeout.connect(self._tick)
        # Changes in one turn of the event loop make one run. A timer would come after the repaint.
        self._woken.connect(self._catch_up, Qt.ConnectionType.QueuedConnection)
        controller.started.connect(self._started)
        controller.ended.connect(self.painter.finish)
        controller.model.watch(lambda: self.painter.layers.follow(controller.settings.image))
        self.destroyed.connect(lambda: controller.close())

    def _watch_viewer(self) -> None:
        """After the controls, whose answer to a removal is the last edit that holds the layer."""
        camera = self.viewer.scene.camera.events
        self._watch = LayerWatch(self.viewer, self._layer_changed, until=self)
        for event in (camera.center, camera.zoom, self.viewer.dims.events.point):
            self._watch.also(event, self.controller.view_moved)

    def _catch_up(self) -> None:
        self.controller.catch_up()
        if not self._timer.isActive():
            self._timer.start()

    def _tick(self) -> None:
        try:
            self.controller.tick()
        finally:
            if self.controller.busy:
                self._timer.start()

    def _started(self, run: RunState) -> None:
        if not run.is_live:
            guard_layer_removal(self.viewer, self)
            self.plots.open()
        self.painter.begin(run)

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "removed":
            self.controller.forget(layer)

    def _add_shortcuts(self) -> None:
        runs, here = self.runs, Qt.ShortcutContext.WidgetWithChildrenShortcut
        # Over the canvas, undoing belongs to napari's own layers.
        for pushed, keys, is_local in (
            (runs.run_button, "Ctrl+Return", False),
            (runs.stop_button, "Ctrl+.", False),
            (runs.undo_button, "Ctrl+Z", True),
            (runs.redo_button, "Ctrl+Shift+Z", True),
        ):
            shortcut = QShortcut(sequence := QKeySequence(keys), self)
            shortcut.activated.connect(pushed.click)
            if is_local:
                shortcut.setContext(here)
            spelt = sequence.toString(QKeySequence.SequenceFormat.NativeText)
            pushed.setToolTip(f"{pushed.toolTip()} ({spelt})")

    def _tell_of_compiling(self) -> None:
        is_on = precompile.is_on_default_path()
        if self.runs.status.text() in (READY, f"{READY}\n{PREPARING}"):
            self.runs.status.tell(f"{READY}\n{PREPARING}" if is_on else READY)
        if is_on:
            QTimer.singleShot(500, self, self._tell_of_compiling)

    def _experiment(self) -> None:
        self.setCurrentWidget(self.compare)
        self.compare.experiment_button.click()

    def script(self) -> str:
        return as_python(self.job())

    def _show_stores(self) -> None:
        self.stores = self.stores or StoreList(self.viewer, self)
        self.stores.show()

    def _degraded(self, layer: Image, psf: Any, restore_now: bool) -> None:
        self.settings.set_options(image=layer, **({} if isinstance(psf, str) else {"psf": psf}))
        self.setCurrentIndex(0)
        if restore_now:
            self.start()

    def _tab_chosen(self) -> None:
        is_comparing = self.currentWidget() is self.compare
        self.plots.setCurrentWidget(self.compare.plots if is_comparing else self.runs.tabs)
        layer = self.settings.model.value.image
        is_clean = layer is not None and "reference" not in layer.metadata
        if self.currentWidget() is self.degrade and is_clean:
            self.degrade.model.set({"image": layer})


class _Scroller(QScrollArea):
    """As tall as its content where there is room, and scrolling where there is not."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self._content = content
        scrolling(self, content)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

    def sizeHint(self) -> QSize:
        return self._content.sizeHint().grownBy(self.contentsMargins())

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().event(event)
