"""A volume from the side, and its profiles, through the middle of the view."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from ...explorer.controller import Controller
from ...explorer.curves import PALETTE
from ...explorer.profiles import Widths, brightest_near, draw_profiles, profile_axes, spot_widths
from ...explorer.runs.whole import WholeRun
from ...explorer.worker import Steps, single_step
from ..layers.facts import full_data, placement
from ..layers.marks import flat_placement, remove_role, to_pixels
from ..layers.screen import slider_index
from ..layers.watch import LayerWatch
from ..parts.canvas import ThemedCanvas
from ..parts.workers import Refresher
from .live_layers import RESTORED, SECTION_KEYS, SECTIONS, LiveLayers

# The point is the result's brightest within so many pixels of the screen, and at least 2 voxels.
_REACH = 20
_MILLISECONDS = 60
_RING = "profile"


class Sections(ThemedCanvas):
    """It plots the profiles, and keeps the xz layers while the view asks for them."""

    def __init__(self, viewer: Viewer, controller: Controller[Any], layers: LiveLayers) -> None:
        super().__init__(viewer, height=150)
        self._controller, self._layers = controller, layers
        self.setToolTip(
            "Through the brightest spot near the middle of the view, in the plane on show: pan to "
            "move it.\nThe widths, at half height, are medians over the spots of the whole volume."
        )
        self._panels = profile_axes(self.axes)
        _, self.along_z, self.place = self._panels
        # The run and the channel whose widths are known or being measured.
        self._measured: tuple[Any, ...] = ()
        self._volumes: Any = None
        self._widths: dict[str, Widths] | None = None
        self.refresher = Refresher(self, self._prepare, milliseconds=0)
        self.refresher.done.connect(self._take_widths)
        self._soon = QTimer(self, singleShot=True, interval=_MILLISECONDS)
        self._soon.timeout.connect(self._follow)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        for event in (
            viewer.scene.camera.events.center,
            viewer.dims.events.point,
            viewer.canvas.grid.events.enabled,
        ):
            self._watch.also(event, self.request)
        controller.state_changed.connect(self.request)

    @property
    def depth_axis(self) -> int | None:
        """Of the volume that is being restored in memory, if one is."""
        run = self._controller.run
        return run.job.depth_axis if isinstance(run, WholeRun) else None

    def request(self, *_: object) -> None:
        if not self._soon.isActive():
            self._soon.start()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self.request()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self.request()

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "data" and layer is self._layers.get(RESTORED):
            self.request()

    def _follow(self) -> None:
        run, restored, depth = self._controller.run, self._layers.get(RESTORED), self.depth_axis
        is_cut = depth is not None and self._layers.view == SECTIONS
        for key in () if is_cut else SECTION_KEYS:
            self._layers.remove(key)
        if run is None or restored is None or depth is None or not (is_cut or self.isVisible()):
            self._measured, self._volumes = (), None
            self._ring(None)
            return
        source, point = run.job.layer, self._point(restored)
        for key, layer in zip(SECTION_KEYS, (source, restored), strict=True) if is_cut else ():
            looks = {"contrast_limits": layer.contrast_limits, "gamma": layer.gamma}
            self._layers.show(
                key, _cut(layer, point, depth), **_place(source, point, depth) | looks
            )
        self._ring(restored, point)
        if not self.isVisible():
            return
        volumes = _volume(source, point, depth), _volume(restored, point, depth)
        place, record = (point[depth], *point[-2:]), self._controller.record
        subject = (record, *(at for axis, at in enumerate(point[:-2]) if axis != depth))
        if subject != self._measured:
            self._measured, self._volumes, self._widths = subject, volumes if record else None, None
            self.refresher.restart()
        draw_profiles(self._panels, volumes, place, run.job.recipe.spacing, self._widths)
        self.refresh()

    def _prepare(self) -> Callable[[], Steps] | None:
        return self._volumes and single_step(partial(spot_widths, *self._volumes))

    def _take_widths(self, widths: dict[str, Widths]) -> None:
        self._widths = widths
        self.request()

    def _ring(self, restored: Image | None, point: tuple[int, ...] = ()) -> None:
        """On the picture, unless it would take a cell of the grid."""
        viewer = self._viewer
        ring = next((one for one in viewer.layers if one.metadata.get("role") == _RING), None)
        if restored is None or viewer.canvas.grid.enabled or not self.isVisible():
            remove_role(viewer, _RING)
            return
        if ring is None:
            selected = list(viewer.layers.selection)
            style = {"face_color": "transparent", "border_color": PALETTE[1], "border_width": 0.1}
            facts = {"role": _RING}
            ring = Points(
                ndim=2, name="Profile", metadata=facts, **style, **flat_placement(restored)
            )
            viewer.add_layer(ring)
            viewer.layers.selection = selected
        ring.data = [point[-2:]]
        ring.size, ring.selected_data = np.ptp(restored.extent.world[:, -2:], axis=0).max() / 12, ()

    def _point(self, restored: Image) -> tuple[int, ...]:
        camera, index = self._viewer.scene.camera, slider_index(self._viewer, restored)[:-2]
        plane = np.atleast_3d(restored.data[index]).sum(axis=2)
        middle = np.clip(to_pixels(restored, [camera.center])[0], 0, np.subtract(plane.shape, 1))
        reach = max(round(_REACH / (camera.zoom * abs(restored.scale[-1]))), 2)
        return (*index, *brightest_near(plane, tuple(map(round, middle)), reach))


def _cut(layer: Image, point: tuple[int, ...], depth: int) -> np.ndarray:
    """With z in the place of the rows, and the same at every plane."""
    values, rows = full_data(layer), layer.ndim - 2
    cut = np.asarray(values[(*[slice(None)] * rows, slice(point[rows], point[rows] + 1))])
    cut = np.swapaxes(cut, depth, rows)
    return np.broadcast_to(cut, (*values.shape[:rows], *cut.shape[rows:]))


def _place(source: Image, point: tuple[int, ...], depth: int) -> dict[str, Any]:
    """The point lies where it does in the view from above."""
    scale, translate = (np.array(placement(source)[name]) for name in ("scale", "translate"))
    translate[-2] += point[-2] * scale[-2] - point[depth] * scale[depth]
    scale[-2] = scale[depth]
    return {"scale": scale, "translate": translate}


def _volume(layer: Image, point: tuple[int, ...], depth: int) -> Any:
    """The channel and the time point on show. Of colours, green stands for all."""
    window = [slice(None) if axis == depth else at for axis, at in enumerate(point[:-2])]
    return full_data(layer)[(*window, slice(None), slice(None), *[1] * layer.rgb)]
