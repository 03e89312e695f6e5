"""The Restore dock."""

from typing import Any

from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from napari_imlfista.gui.compare.panel import ComparePanel
from napari_imlfista.gui.export.menu import ExportMenu
from napari_imlfista.gui.export.script import as_python
from napari_imlfista.gui.forms.degrade import DegradePanel
from napari_imlfista.gui.forms.panel import SettingsPanel
from napari_imlfista.gui.layers.gl_context import guard_layer_removal
from napari_imlfista.gui.layers.slider import show_wavelengths
from napari_imlfista.gui.running.conductor import Conductor
from napari_imlfista.gui.running.job import Record
from napari_imlfista.gui.running.live_layers import RESTORED
from napari_imlfista.gui.running.panel import RunPanel
from napari_imlfista.gui.running.stores import StoreList
from napari_imlfista.gui.running.tiled_run import TiledRun, needs_tiles
from napari_imlfista.gui.running.whole_run import WholeRun
from napari_imlfista.pipeline.settle import as_stored

_WIDTH = 360


class RestoreDock(QTabWidget):
    """Restores a layer, live. Its tabs are Restore, Degrade and Compare."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari wraps the viewer, and each layer it then hands out, in a new proxy every time;
        # layers could not be told apart by identity.
        self.viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.stores: StoreList | None = None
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
            job = self.settings.job()
        except ValueError as error:
            self.conductor.fail(error)
            return
        guard_layer_removal(self.viewer, self)
        layers, state = self.conductor.layers, self.settings.model.value
        run = (
            TiledRun(job, layers, state.store)
            if needs_tiles(job)
            else WholeRun(job, layers, state.history * 2**20)
        )
        self.conductor.start(run, paused=paused)

    def script(self) -> str:
        job = self.settings.job()
        return as_python(job, tiled=needs_tiles(job))

    def _show_stores(self) -> None:
        self.stores = self.stores or StoreList(self.viewer, self)
        self.stores.show()

    def _show_chosen_weight(self) -> None:
        run, model = self.conductor.run, self.settings.model
        is_automatic = run is not None and run.job.recipe.weight == "auto"
        if (
            is_automatic
            and run
            and (weight := run.curves().weight) not in (None, model.value.chosen)
        ):
            model.set({"chosen": weight}, is_edit=False)

    def _ended(self, record: Record) -> None:
        if (layer := self.conductor.layers.get(RESTORED)) is None:
            return
        if not record.stopped:
            recipe = as_stored(record.result, record.job.recipe).to_dict()
            layer.metadata.update(recipe=recipe, weight=record.result.weight)
        layer.metadata = layer.metadata | {"filled": record.job.observation.missing}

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
