"""The Restore dock."""

from typing import Any

from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QScrollArea, QSizePolicy, QTabWidget, QWidget

from ..explorer import precompile
from ..explorer.compiling import PREPARING
from ..pipeline.estimates import as_stored
from .compare.panel import EXPERIMENT_TIP, ComparePanel
from .export.menu import ExportMenu
from .export.script import as_python
from .forms.degrade import DegradePanel
from .forms.panel import SettingsPanel
from .layers.contrast import contrast_in
from .layers.gl_context import guard_layer_removal
from .layers.slider import show_wavelengths
from .parts.host import hosting
from .parts.wheel import leave_wheel_to_scrolling
from .parts.widgets import scrolling, stack
from .running.conductor import READY, Conductor
from .running.job import Record
from .running.live_layers import RESTORED
from .running.panel import RunPanel
from .running.steering import Steering
from .running.stores import StoreList
from .running.tiled_run import needs_tiles

_WIDTH = 360


class RestoreDock(QTabWidget):
    """Restores a layer, live. Its tabs are Restore, Degrade and Compare."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = hosting(napari_viewer)
        self.stores: StoreList | None = None
        self.settings = SettingsPanel(self.viewer)
        self.conductor = Conductor(self.viewer, self)
        self.steering = Steering(self.viewer, self.settings, self.conductor, self)
        self.runs = RunPanel(self.viewer, self.conductor, self.settings, self.steering)
        self.export = ExportMenu(self.settings, self.runs, self.conductor, self.script)
        self.degrade = DegradePanel(self.viewer)

        self.settings.expert.cache.changed.connect(self._show_stores)
        self.settings.solver.experiment.changed.connect(self._experiment)
        self.settings.solver.experiment.tooltip = EXPERIMENT_TIP
        self.runs.start_requested.connect(self.start)
        self.conductor.drawn.connect(self._show_chosen_weight)
        self.conductor.ended.connect(self._ended)
        self.degrade.degraded.connect(self._degraded)
        self.currentChanged.connect(self._tab_chosen)

        self.compare = ComparePanel(self.viewer, self.settings, self.conductor)
        restoring = stack(QWidget(), _Scroller(self.settings), self.runs, grows=[self.runs])
        self.addTab(restoring, "Restore")
        self.addTab(self.degrade, "Degrade")
        self.addTab(self.compare, "Compare")
        self.setCornerWidget(self.runs.export_button)
        self.setMinimumWidth(_WIDTH)
        self.tabBar().setStyleSheet("QTabBar::tab {margin-top: 4px}")  # Clear of the title bar.
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        show_wavelengths(self.viewer)
        contrast_in(self.viewer)
        leave_wheel_to_scrolling(self)
        self._add_shortcuts()
        self._tell_of_compiling()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def showEvent(self, event: Any) -> None:
        guard_layer_removal(self.viewer, self)
        super().showEvent(event)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.steering.hold()
            for end in (self.conductor.abandon, self.compare.stop):
                end("Stopped, because the dock was closed.")
        super().changeEvent(event)

    @property
    def busy(self) -> bool:
        return self.conductor.is_locked or self.conductor.busy

    def start(self, paused: bool = False) -> None:
        """Start a run. What keeps it from starting is shown, and kept in `conductor.error`."""
        if not self.busy or self.conductor.is_following:
            guard_layer_removal(self.viewer, self)
            self.steering.start(paused=paused)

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
        job = self.settings.job()
        return as_python(job, tiled=needs_tiles(job))

    def _show_stores(self) -> None:
        self.stores = self.stores or StoreList(self.viewer, self)
        self.stores.show()

    def _show_chosen_weight(self) -> None:
        run, model = self.conductor.run, self.settings.model
        weight = run and run.job.recipe.weight == "auto" and run.curves().weight
        # With changes still to be run, this weight is another problem's.
        if weight and weight != model.value.automatic_weight and self.steering.is_current:
            model.set({"chosen": weight, "chosen_for": model.value.recipe}, is_edit=False)

    def _ended(self, record: Record) -> None:
        if (layer := self.conductor.layers.get(RESTORED)) is None:
            return
        if not record.stopped:
            recipe = as_stored(record.result, record.job.recipe).to_dict()
            layer.metadata.update(recipe=recipe, weight=record.result.weight)
            layer.metadata["defects"] = record.result._defects_by_band
        layer.metadata = layer.metadata | {"filled": record.result.filled}

    def _degraded(self, layer: Image, psf: Any, restore_now: bool) -> None:
        self.settings.set_options(image=layer, **({} if isinstance(psf, str) else {"psf": psf}))
        self.setCurrentIndex(0)
        if restore_now:
            self.start()

    def _tab_chosen(self) -> None:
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
