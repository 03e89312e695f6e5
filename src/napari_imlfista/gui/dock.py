"""The Restore dock."""

from pathlib import Path
from typing import Any

from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize, QStandardPaths, Qt, Signal
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from napari_imlfista.gui.compare.panel import ComparePanel
from napari_imlfista.gui.export.menu import ExportMenu
from napari_imlfista.gui.export.script import as_python
from napari_imlfista.gui.forms.degrade import DegradePanel
from napari_imlfista.gui.forms.panel import SettingsPanel
from napari_imlfista.gui.layers.gl_context import guard_layer_removal
from napari_imlfista.gui.layers.slider import show_wavelengths
from napari_imlfista.gui.running.conductor import Conductor
from napari_imlfista.gui.running.job import Job, Record
from napari_imlfista.gui.running.live_layers import RESTORED
from napari_imlfista.gui.running.panel import RunPanel
from napari_imlfista.gui.running.tiled_run import TiledRun, needs_tiles, store_in
from napari_imlfista.gui.running.whole_run import WholeRun

_WIDTH = 360


class RestoreDock(QTabWidget):
    """Restores a layer, live. Its tabs are Restore, Degrade and Compare."""

    controls_changed = Signal()
    run_finished = Signal(object)
    busy_changed = Signal(bool)

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari wraps the viewer, and each layer it then hands out, in a new proxy every time;
        # layers could not be told apart by identity.
        self.viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._locked = self._was_busy = False
        self._recipe: dict[str, Any] = {}
        self.settings = SettingsPanel(self.viewer)
        self.conductor = Conductor(self.viewer, self)
        self.runs = RunPanel(self.viewer, self.conductor)
        self.export = ExportMenu(self.settings, self.runs, self.script)
        self.degrade = DegradePanel(self.viewer)

        self.settings.changed.connect(self.controls_changed)
        self.runs.start_requested.connect(self.start)
        self.conductor.state_changed.connect(self._follow_state)
        self.conductor.drawn.connect(self._show_chosen_weight)
        self.conductor.ended.connect(self._ended)
        self.degrade.degraded.connect(self._degraded)
        self.currentChanged.connect(self._tab_chosen)

        self.compare = ComparePanel(self)
        self.addTab(self._restore_tab(), "Restore")
        self.addTab(self.degrade, "Degrade")
        self.addTab(self.compare, "Compare")
        self.setMinimumWidth(_WIDTH)
        self.tabBar().setStyleSheet("QTabBar::tab {margin-top: 4px}")  # Clear of the title bar.
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        show_wavelengths(self.viewer)

    def _restore_tab(self) -> QWidget:
        tab = QWidget()
        column = QVBoxLayout(tab)
        column.setContentsMargins(4, 6, 4, 4)
        column.addWidget(_Scroller(self.settings))
        column.addWidget(self.runs, stretch=1)
        return tab

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def showEvent(self, event: Any) -> None:
        guard_layer_removal(self.viewer, self)
        super().showEvent(event)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.conductor.abandon("Stopped, because the dock was closed.")
        super().changeEvent(event)

    @property
    def busy(self) -> bool:
        return self._locked or self.conductor.busy

    def set_busy(self, busy: bool) -> None:
        """Lock Run while another tab is solving."""
        self._locked = busy
        self.runs.set_locked(busy)
        self._follow_state()

    def job(self) -> Job:
        """The problem as the controls state it. Raises ValueError if they do not state one."""
        return self.settings.job()

    def set_options(self, **options: Any) -> None:
        self.settings.set_options(**options)

    def needs_tiles(self, job: Job) -> bool:
        return self.settings.tile.value() > 0 or needs_tiles(job)

    def start(self, paused: bool = False) -> None:
        """Start a run. What keeps it from starting is shown, and kept in `conductor.error`."""
        if self.busy:
            return
        try:
            job = self.job()
            self._recipe = self.settings.recipe().to_dict()
        except ValueError as error:
            self.conductor.fail(error)
            return
        guard_layer_removal(self.viewer, self)
        layers, settings = self.conductor.layers, self.settings
        run: WholeRun | TiledRun
        if self.needs_tiles(job):
            is_automatic = not settings.store.text().strip()
            run = TiledRun(job, layers, self._store(job), settings.tile_side, may_move=is_automatic)
        else:
            run = WholeRun(job, layers, settings.history.value() * 2**20)
        self.conductor.start(run, paused=paused)

    def script(self) -> str:
        job = self.job()
        tiled = ("restored.zarr", self.settings.tile_side) if self.needs_tiles(job) else None
        return as_python(job, tiled=tiled)

    def _store(self, job: Job) -> Path:
        if given := self.settings.store.text().strip():
            return Path(given).expanduser()
        cache = QStandardPaths.writableLocation(
            QStandardPaths.StandardLocation.GenericCacheLocation
        )
        return store_in(Path(cache) / "napari-imlfista", job, repr(self._recipe))

    def _follow_state(self) -> None:
        if self.busy != self._was_busy:
            self._was_busy = self.busy
            self.busy_changed.emit(self._was_busy)

    def _show_chosen_weight(self) -> None:
        run, control = self.conductor.run, self.settings.weight
        if run is None or run.job.options["weight"] != "auto" or not control.automatic.isChecked():
            return
        if (weight := run.curves().weight) is not None:
            control.show_weight(weight)

    def _ended(self, record: Record) -> None:
        layer = self.conductor.layers.get(RESTORED)
        if layer is not None and not record.stopped:
            layer.metadata.update(recipe=self._recipe, weight=record.result.weight)
        if layer is not None:
            layer.metadata = layer.metadata | {"filled": record.job.options["missing"]}
        self.run_finished.emit(record)

    def _degraded(self, layer: Image, psf: Any, restore_now: bool) -> None:
        self.set_options(image=layer, **({} if isinstance(psf, str) else {"psf": psf}))
        self.setCurrentIndex(0)
        if restore_now:
            self.start()

    def _tab_chosen(self) -> None:
        layer = self.settings.observed.image.value()
        is_clean = layer is not None and "reference" not in layer.metadata
        if self.currentWidget() is self.degrade and is_clean:
            self.degrade.image.set_value(layer)


class _Scroller(QScrollArea):
    """As tall as its content where there is room, and scrolling where there is not."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self._content = content
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

    def sizeHint(self) -> QSize:
        return self._content.sizeHint().grownBy(self.contentsMargins())

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return super().event(event)
