"""A volume from the side, and its profiles, through the middle of the view."""

from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from ...explorer.chart import round_ticks, wipe
from ...explorer.controller import Controller
from ...explorer.curves import PALETTE
from ...explorer.profiles import brightest_near, full_width
from ...explorer.runs.whole import WholeRun
from ..layers.facts import full_data, placement
from ..layers.marks import to_pixels
from ..layers.screen import slider_index
from ..layers.watch import LayerWatch
from ..parts.canvas import ThemedCanvas
from .live_layers import RESTORED, SECTION_KEYS, SECTIONS, LiveLayers

# The point is the result's brightest within so many pixels of the screen, and at least 2 voxels.
_REACH = 20
_MILLISECONDS = 60


class Sections(ThemedCanvas):
    """It plots the profiles, and keeps the xz layers while the view asks for them."""

    def __init__(self, viewer: Viewer, controller: Controller[Any], layers: LiveLayers) -> None:
        super().__init__(viewer, height=150, fits_labels=False)
        self._controller, self._layers = controller, layers
        self.setToolTip(
            "Through the brightest voxel near the middle of the view, in the plane on show: pan to "
            "move it.\nA width is the full one at half of the peak's height over the line's lowest."
        )
        self.along_z = self.figure.add_subplot()
        for place, axes in enumerate((self.axes, self.along_z)):
            axes.set_position((0.03 + place / 2, 0.27, 0.44, 0.58))
            axes.set_yticks([])
        self._soon = QTimer(self, singleShot=True, interval=_MILLISECONDS)
        self._soon.timeout.connect(self._follow)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        for event in (viewer.scene.camera.events.center, viewer.dims.events.point):
            self._watch.also(event, self.request)
        controller.ended.connect(self.request)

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

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "data" and layer is self._layers.get(RESTORED):
            self.request()

    def _follow(self) -> None:
        run, restored, depth = self._controller.run, self._layers.get(RESTORED), self.depth_axis
        is_cut = depth is not None and self._layers.view == SECTIONS
        for key in () if is_cut else SECTION_KEYS:
            self._layers.remove(key)
        if run is None or restored is None or depth is None or not (is_cut or self.isVisible()):
            return
        source, point = run.job.layer, self._point(restored)
        for key, layer in zip(SECTION_KEYS, (source, restored), strict=True) if is_cut else ():
            looks = {"contrast_limits": layer.contrast_limits, "gamma": layer.gamma}
            self._layers.show(
                key, _cut(layer, point, depth), **_place(source, point, depth) | looks
            )
        if self.isVisible():
            spacing = run.job.recipe.spacing or (None,) * 3
            lines = {"x": (self.axes, source.ndim - 1, 2), "z": (self.along_z, depth, 0)}
            for name, (axes, axis, step) in lines.items():
                profiles = [_line(layer, point, axis) for layer in (source, restored)]
                _draw_profiles(axes, name, profiles, point[axis], spacing[step])
            self.refresh()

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


def _line(layer: Image, point: tuple[int, ...], axis: int) -> np.ndarray:
    line = np.asarray(full_data(layer)[(*point[:axis], slice(None), *point[axis + 1 :])], float)
    return line if line.ndim == 1 else line[:, :3].mean(axis=1)


def _draw_profiles(
    axes: Any, name: str, profiles: list[np.ndarray], at: int, step: float | None
) -> None:
    """Each is scaled to its own range, since gathered haze makes the result far brighter."""
    wipe(axes)
    widths, unit = [full_width(one, at) for one in profiles], "µm" if step else "voxels"
    places = (np.arange(len(profiles[0])) - at) * (step or 1)
    for profile, label, colour in zip(profiles, ("input", "result"), (7, 0), strict=True):
        heights = profile - np.nanmin(profile)
        heights /= np.nanmax(heights) or 1
        axes.plot(places, heights, color=PALETTE[colour], lw=1.3, label=f"{label}, along {name}")
    reach = max(2 * (widths[0] or len(places)), 6) * (step or 1)
    axes.set(xlim=(max(places[0], -reach), min(places[-1], reach) or 1), ylim=(0, 1.05))
    axes.xaxis.set_major_locator(round_ticks(4))
    before, after = ("?" if one is None else f"{one * (step or 1):.3g}" for one in widths)
    axes.set(xlabel=f"{name} ({unit})", title=f"width {before} → {after}")
