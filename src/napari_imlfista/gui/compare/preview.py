"""A quick restoration of the visible region or of a rectangle, which follows the controls."""

from collections.abc import Callable
from functools import partial

import numpy as np
from napari.layers import Image, Layer, Shapes
from napari.viewer import Viewer
from qtpy.QtCore import Signal

from ...data.blocks import Block
from ...data.streams import relay
from ..forms.method import WeightForm
from ..forms.panel import SettingsPanel
from ..layers.facts import layer_like, placement
from ..layers.marks import Drawing, leave_grid, outlines, raise_to_top, set_visible, to_pixels
from ..layers.slider import slider_index
from ..layers.watch import LayerWatch
from ..parts.canvas import PALETTE
from ..parts.compiling import COMPILING, is_compiling
from ..parts.refresher import Refresher
from ..parts.throttle import Throttle
from ..parts.widgets import Choice, Form
from ..parts.worker import Steps
from ..running.job import LayerJob
from .region import Glimpse, RegionSolver, region_within
from .stage import Stage

OFF, VISIBLE, RECTANGLE = MODES = ("Off", "Visible region", "Drawn rectangle")
_PREVIEW = "preview"
_DRAWING_SHARE = 0.25


class PreviewForm(Form):
    told = Signal(str, object)
    failed = Signal(str)

    def __init__(self, viewer: Viewer, settings: SettingsPanel, stage: Stage) -> None:
        super().__init__()
        self._settings, self._stage, self._viewer = settings, stage, viewer
        self._solver = RegionSolver()
        self._throttle = Throttle(_DRAWING_SHARE)
        # The worker puts its newest item here. Each request has a list of its own.
        self._newest: list[Glimpse | str] = []
        self._job: LayerJob | None = None
        self._region: Block | None = None
        self._cropped = False
        self.mode = Choice(MODES)
        self.weight = WeightForm(settings.model)
        self.rectangle = Drawing(self._viewer, Shapes, "Preview region")
        self.refresher = Refresher(self, self._prepare, milliseconds=50)
        self.add("Preview", "Restore a part of the image whenever a control changes.", self.mode)
        self.add_form(self.weight)

        self.mode.currentIndexChanged.connect(self._mode_chosen)
        settings.changed.connect(self._controls_changed)
        self.refresher.runner.ticked.connect(self._tick)
        self.refresher.done.connect(self._finished)
        self.refresher.failed.connect(self.failed)
        self._watch = LayerWatch(self._viewer, self._layer_changed, until=self)
        camera = self._viewer.scene.camera.events
        for event in (camera.center, camera.zoom, self._viewer.dims.events.point):
            self._watch.also(event, self._view_changed)

    @property
    def layer(self) -> Image | None:
        return self._stage.get(_PREVIEW)

    def turn_off(self) -> None:
        self.mode.setCurrentText(OFF)

    def _mode_chosen(self) -> None:
        mode = self.mode.currentText()
        self.refresher.cancel()
        self._job = self._region = None
        self._stage.remove(_PREVIEW)
        self.rectangle.remove()
        if mode == OFF:
            self.told.emit("", ())
            return
        try:
            source = self._settings.job().layer
        except ValueError as error:
            self.turn_off()
            self.failed.emit(str(error))
            return
        for layer in self._viewer.layers:
            if isinstance(layer, Image):
                set_visible(layer, layer is source)
        leave_grid(self._viewer)
        if mode == RECTANGLE:
            width = max(source.extent.data[1][-2:]) / 250
            self.rectangle.begin_rectangle(source, PALETTE[1], width)
        self.refresher.restart()

    def _controls_changed(self) -> None:
        if self.mode.currentText() != OFF:
            self.refresher.restart()

    def _view_changed(self) -> None:
        job = self._job
        if job is None or job.layer not in self._viewer.layers:
            return
        try:
            found = self._find_region(job)
        except ValueError:
            found = None
        if (found and found[0]) != self._region:
            self.refresher.restart()

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what not in ("data", "removed") or self._job is None:
            return
        if layer is self._job.layer or layer is self.rectangle.layer:
            self.refresher.restart()

    def _find_region(self, job: LayerJob) -> tuple[Block, bool] | None:
        viewer, axis = self._viewer, job.observation.layout.channel_axis
        if self.mode.currentText() == VISIBLE:
            if viewer.dims.displayed != (viewer.dims.ndim - 2, viewer.dims.ndim - 1):
                raise ValueError("To preview the visible region, show the rows and columns in 2D.")
            camera = viewer.scene.camera
            half = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
            signs = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
            corners = to_pixels(job.layer, camera.center[-2:] + signs * half)
        else:
            if self.rectangle.layer is None or not (
                drawn := outlines(job.layer, self.rectangle.layer)
            ):
                return None
            corners = drawn[max(drawn)]
        position = slider_index(viewer, job.layer)[:-2]
        index = tuple(at for number, at in enumerate(position) if number != axis)
        return region_within(job.observation.layout, index, corners)

    def _prepare(self) -> Callable[[], Steps] | None:
        self._job = self._region = None
        job = self._job = self._settings.job()
        found = self._find_region(job)
        if found is None:
            self._stage.remove(_PREVIEW)
            self.told.emit("Drag a rectangle over the picture.", ())
            return None
        self._region, self._cropped = found
        newest = self._newest = []
        steps = self._solver.steps(job, self._region)
        return partial(relay, steps, lambda item: newest.__setitem__(slice(None), [item]))

    def _tick(self) -> None:
        self._throttle.end()
        if self.refresher.is_outdated or not self._newest or not self._throttle.is_due():
            return
        newest = self._newest[0]
        self._throttle.begin()
        if isinstance(newest, Glimpse):
            self._show(newest)
        else:
            self.told.emit(COMPILING if is_compiling() else newest, ())

    def _finished(self, glimpse: Glimpse) -> None:
        self._newest = []
        self._show(glimpse)
        if glimpse.job.recipe.weight == "auto":
            self._settings.model.set({"chosen": glimpse.step.weight}, is_edit=False)

    def _show(self, glimpse: Glimpse) -> None:
        source, region, step = glimpse.job.layer, glimpse.region, glimpse.step
        place = placement(source, origin=(region.rows.start, region.columns.start))
        axis = glimpse.job.observation.layout.channel_axis
        stack_axes = [number for number in range(source.ndim - 2) if number != axis]
        place["translate"][stack_axes] += place["scale"][stack_axes] * region.index
        layer = self.layer
        if layer is None or layer.metadata["source_id"] != source.unique_id:
            layer = self._add_layer(
                layer_like(source, glimpse.picture, name="Preview", role=_PREVIEW, **place)
            )
        else:
            layer.data = glimpse.picture
            if not np.array_equal(layer.translate, place["translate"]):
                layer.translate = place["translate"]
        layer.metadata["weight"] = step.weight
        size = "{1} × {2} pixels".format(*region.shape)
        progress = f"iteration {step.iteration}, {step.seconds:.2f} s"
        self.told.emit(
            f"Preview of {'the central ' if self._cropped else ''}{size} with weight "
            f"{step.weight:.3g}: {progress}{'.' if glimpse.last else '…'}",
            glimpse.notes,
        )

    def _add_layer(self, layer: Image) -> Image:
        selection = self._viewer.layers.selection
        selected, drawing = selection.active, self.rectangle.layer
        self._stage.add(_PREVIEW, layer)
        if drawing is not None:
            raise_to_top(self._viewer, drawing)
        if selected in self._viewer.layers:
            selection.active = selected
        return layer
