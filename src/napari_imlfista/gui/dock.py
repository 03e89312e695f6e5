"""The Restore dock."""

from typing import Any

from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QScrollArea, QSizePolicy, QTabWidget, QWidget

from ..pipeline.estimates import as_stored
from .compare.panel import ComparePanel
from .export.menu import ExportMenu
from .export.script import as_python
from .forms.degrade import DegradePanel
from .forms.panel import SettingsPanel
from .layers.gl_context import guard_layer_removal
from .layers.slider import show_wavelengths
from .layers.watch import LayerWatch
from .parts.host import hosting
from .parts.widgets import scrolling, stack
from .running.conductor import Conductor
from .running.job import LayerJob, Record
from .running.live_layers import RESTORED
from .running.live_run import LiveRun
from .running.panel import RunPanel
from .running.restorer import DockRestorer
from .running.stores import StoreList
from .running.tiled_run import TiledRun, needs_tiles
from .running.whole_run import WholeRun

_WIDTH = 360


class RestoreDock(QTabWidget):
    """Restores a layer, live. Its tabs are Restore, Degrade and Compare."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = hosting(napari_viewer)
        self.stores: StoreList | None = None
        self._restorer: DockRestorer | None = None
        self.settings = SettingsPanel(self.viewer)
        self.conductor = Conductor(self.viewer, self)
        self.runs = RunPanel(self.viewer, self.conductor)
        self.export = ExportMenu(self.settings, self.runs, self.conductor, self.script)
        self.degrade = DegradePanel(self.viewer)

        self.settings.cache.changed.connect(self._show_stores)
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
        self.setMinimumWidth(_WIDTH)
        self.tabBar().setStyleSheet("QTabBar::tab {margin-top: 4px}")  # Clear of the title bar.
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        show_wavelengths(self.viewer)
        self._watch = LayerWatch(self.viewer, self._layer_changed, until=self)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def showEvent(self, event: Any) -> None:
        guard_layer_removal(self.viewer, self)
        super().showEvent(event)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            for end in (self.conductor.abandon, self.compare.shut):
                end("Stopped, because the dock was closed.")
        super().changeEvent(event)

    @property
    def busy(self) -> bool:
        return self.conductor.is_locked or self.conductor.busy

    def start(self, paused: bool = False) -> None:
        """Start a run. What keeps it from starting is shown, and kept in `conductor.error`."""
        if self.busy:
            return
        try:
            run = self._run_for(self.settings.job(), is_stepped=paused)
        except ValueError as error:
            self.conductor.fail(error)
            return
        guard_layer_removal(self.viewer, self)
        self.conductor.start(run, paused=paused)

    def _run_for(self, job: LayerJob, *, is_stepped: bool) -> LiveRun:
        layers, state = self.conductor.layers, self.settings.model.value
        if needs_tiles(job):
            return TiledRun(job, layers, state.store)
        if self._restorer is None or self._restorer.layer is not job.layer:
            self._restorer = DockRestorer(job)
        return WholeRun(job, layers, state.history * 2**20, self._restorer, is_stepped)

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "removed" and self._restorer is not None and self._restorer.layer is layer:
            self._restorer = None

    def script(self) -> str:
        job = self.settings.job()
        return as_python(job, tiled=needs_tiles(job))

    def _show_stores(self) -> None:
        self.stores = self.stores or StoreList(self.viewer, self)
        self.stores.show()

    def _show_chosen_weight(self) -> None:
        run, model = self.conductor.run, self.settings.model
        weight = run and run.job.recipe.weight == "auto" and run.curves().weight
        if weight and weight != model.value.chosen:
            model.set({"chosen": weight}, is_edit=False)

    def _ended(self, record: Record) -> None:
        if (layer := self.conductor.layers.get(RESTORED)) is None:
            return
        if not record.stopped:
            recipe = as_stored(record.result, record.job.recipe).to_dict()
            layer.metadata.update(recipe=recipe, weight=record.result.weight)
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
