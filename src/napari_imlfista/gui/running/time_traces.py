"""A film's values over time, at the last click and in any drawn areas."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Layer, Shapes
from napari.viewer import Viewer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from ...explorer.bands.reader import Place
from ...explorer.controller import Controller
from ...explorer.record import LayerJob
from ...explorer.time_traces import Traces, draw_traces, read_traces
from ...explorer.worker import Steps
from ..layers.drawing import Drawing
from ..layers.facts import full_data
from ..layers.marks import outlines, to_pixels
from ..layers.screen import plane_index, slider_index
from ..layers.watch import LayerWatch
from ..parts.canvas import ThemedCanvas
from ..parts.widgets import button, side_by_side, stack
from ..parts.workers import Refresher
from .live_layers import RESTORED, LiveLayers

_MILLISECONDS = 60
# A press that moves by fewer pixels of the screen is a click.
_STEADY = 4
_HINT = "Click the picture, or draw an area."


class TimeTraces(QWidget):
    """`clicked` comes when a pixel of the film is picked."""

    clicked = Signal()

    def __init__(self, viewer: Viewer, controller: Controller[Any], layers: LiveLayers) -> None:
        super().__init__()
        self._viewer, self._controller, self._layers = viewer, controller, layers
        self._pixel: tuple[int, int] | None = None
        self._frame = 0
        self.areas, self.plot = Drawing(viewer, Shapes, "Traced areas"), ThemedCanvas(viewer)
        tip = "Then drag over the picture. Any closed shape is averaged."
        self.area_button = button("Draw area", tip, self._outline)
        self.clear_button = button("Clear", "Remove the pixel and the areas.", self._clear)
        tools = side_by_side(self.area_button, self.clear_button)
        stack(self, tools, self.plot, grows=[self.plot], margin=2)
        self.refresher = Refresher(self, self._prepare, _MILLISECONDS)
        self.refresher.done.connect(self._draw)
        self.refresher.failed.connect(self.plot.show_hint)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        self._watch.also(viewer.dims.events.point, self._request)
        controller.state_changed.connect(self._request)
        viewer.mouse_drag_callbacks.append(pressed := self._pressed)
        self.destroyed.connect(lambda: viewer.mouse_drag_callbacks.remove(pressed))

    @property
    def film(self) -> LayerJob | None:
        """The newest run's job, if that has frames."""
        run = self._controller.run
        return run.job if run is not None and run.job.observation.layout.frames > 1 else None

    def pick(self, position: Any) -> None:
        """The pixel at this position on the canvas."""
        if (job := self.film) is None:
            return
        row, column = np.floor(to_pixels(job.layer, [position])[0] + 0.5).astype(int).tolist()
        height, width = job.observation.layout.plane
        if 0 <= row < height and 0 <= column < width:
            self._pixel = row, column
            self.clicked.emit()
            self._request()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._request()

    def _pressed(self, viewer: Viewer, event: Any) -> Iterator[None]:
        start, position = np.array(event.pos), event.position
        is_free = getattr(viewer.layers.selection.active, "mode", "pan_zoom") == "pan_zoom"
        yield
        while event.type == "mouse_move":
            yield
        if is_free and abs(event.pos - start).max() < _STEADY:
            self.pick(position)

    def _outline(self) -> None:
        if (job := self.film) is not None:
            self.areas.begin_rectangle(job.layer, "white", max(job.observation.layout.plane) / 180)

    def _clear(self) -> None:
        self._pixel = None
        self.areas.remove()
        self._request()

    def _layer_changed(self, what: str, layer: Layer) -> None:
        is_traced = "drawing" in layer.metadata or layer is self._layers.get(RESTORED)
        if is_traced and what in ("data", "removed"):
            self._request()

    def _request(self, *_: object) -> None:
        if self.isVisible():
            self.refresher.request()

    def _prepare(self) -> Callable[[], Steps] | None:
        if (job := self.film) is None:
            return None
        seen, layer, shown = job.observation, job.layer, self._layers.get(RESTORED)
        places = {} if self._pixel is None else {f"pixel {self._pixel}": Place((self._pixel,))}
        for number, corners in (
            outlines(layer, self.areas.layer).items() if self.areas.layer else ()
        ):
            places[f"area {number + 1}"] = Place(tuple(map(tuple, corners.tolist())))
        # Of colours, green stands for all.
        sliders, layout = (*slider_index(self._viewer, layer), 1), seen.layout
        band = 0 if layout.channel_axis is None else sliders[layout.channel_axis]
        # A preview or an overview is no picture of the whole film.
        is_whole = shown is not None and full_data(shown).shape == job.result_layout.shape
        restored = full_data(shown) if is_whole else None
        if is_whole and (sampling := job.recipe.operator):
            restored = sampling.sampled(da.asarray(restored), layout)
        self._frame, index = (
            sliders[layout.time_axis or 0],
            plane_index(self._viewer, layer, layout),
        )
        return partial(read_traces, seen, restored, index, band, places)

    def _draw(self, traces: Traces) -> None:
        if traces:
            draw_traces(self.plot.axes, traces, self._frame)
            self.plot.refresh()
        else:
            self.plot.wipe()
            self.plot.show_hint(_HINT)
