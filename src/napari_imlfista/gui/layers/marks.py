"""Flat layers that lie over an image, and what is drawn on them, in the image's pixels."""

from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Shapes
from napari.viewer import Viewer

_ELLIPSE_CORNERS = 90


def flat_placement(layer: Image) -> dict[str, Any]:
    """Arguments that lay a two-dimensional layer over the rows and columns of `layer`."""
    pixels = np.zeros((3, layer.ndim))
    pixels[1:, -2:] = np.eye(2)
    origin, down, across = (np.array(layer.data_to_world(pixel))[-2:] for pixel in pixels)
    affine = np.eye(3)
    affine[:2] = np.column_stack([down - origin, across - origin, origin])
    return {"affine": affine, "units": layer.units[-2:]}


def to_pixels(layer: Image, world: Any) -> np.ndarray:
    """From positions on the canvas, in rows of (..., y, x), to the layer's (row, column)."""
    affine = flat_placement(layer)["affine"]
    return np.linalg.solve(affine[:2, :2], (np.asarray(world)[:, -2:] - affine[:2, 2]).T).T


def drawn_pixels(layer: Image, drawing: Layer, corners: Any) -> np.ndarray:
    return to_pixels(layer, [drawing.data_to_world(corner) for corner in corners])


def outlines(layer: Image, shapes: Shapes) -> dict[int, np.ndarray]:
    """The polygon of each closed shape, by its number, in the pixels of `layer`."""
    found = {}
    for number, (corners, kind) in enumerate(zip(shapes.data, shapes.shape_type, strict=True)):
        if kind in ("line", "path") or len(corners) < 3:
            continue
        corners = drawn_pixels(layer, shapes, corners)
        if kind == "ellipse":
            angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
            radii = (corners[[1, 3]] - corners[0]) / 2
            corners = corners.mean(0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ radii
        found[number] = corners
    return found


def leave_grid(viewer: Viewer) -> None:
    """Lay the layers over one another, without a run's by-products hiding its result."""
    if viewer.canvas.grid.enabled:
        viewer.canvas.grid.enabled = False
        for layer in viewer.layers:
            if "level" in layer.metadata and layer.metadata.get("role") != "restored":
                set_visible(layer, False)
        viewer.fit_to_view()
    for layer in viewer.layers:
        if layer.name_overlay.visible:  # The names would be written over one another.
            layer.name_overlay.visible = False


def set_visible(layer: Layer, visible: bool) -> None:
    # napari rebuilds the whole scene on each assignment, even of the same value.
    if layer.visible != visible:
        layer.visible = visible


def show_name(layer: Layer, visible: bool) -> None:
    layer.name_overlay.font_size = 8
    layer.name_overlay.visible = visible


def raise_to_top(viewer: Viewer, layer: Layer) -> None:
    if viewer.layers[-1] is not layer:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


def bring_into_view(viewer: Viewer, layer: Layer) -> None:
    """Above all but what the user has drawn."""
    set_visible(layer, True)
    show_name(layer, viewer.canvas.grid.enabled)
    for one in [layer, *(one for one in viewer.layers if "drawing" in one.metadata)]:
        raise_to_top(viewer, one)


def remove_role(viewer: Viewer, role: str) -> None:
    for layer in [one for one in viewer.layers if one.metadata.get("role") == role]:
        viewer.layers.remove(layer)


class Drawing:
    """A Points or Shapes layer for the user to draw on, made when it is first asked for.

    It is hidden while layers are side by side, where it would get an empty cell of its own.
    """

    def __init__(self, viewer: Viewer, kind: type[Points] | type[Shapes], name: str) -> None:
        self._viewer, self._kind, self._name = viewer, kind, name
        viewer.canvas.grid.events.enabled.connect(self._follow_grid)

    @property
    def layer(self) -> Any:
        mine = (one for one in self._viewer.layers if one.metadata.get("drawing") == self._name)
        return next(mine, None)

    def begin(self, over: Image, mode: str, **style: Any) -> Any:
        """Select the layer, on top of the others, with the tool `mode` in hand."""
        leave_grid(self._viewer)
        layer = self.layer
        if layer is None:
            style |= flat_placement(over)
            layer = self._kind(ndim=2, name=self._name, metadata={"drawing": self._name}, **style)
            self._viewer.add_layer(layer)
        raise_to_top(self._viewer, layer)
        layer.visible = True
        self._viewer.layers.selection.active = layer
        layer.mode = mode
        return layer

    def begin_rectangle(self, over: Image, colour: str, width: float) -> None:
        style = {"face_color": "transparent", "edge_color": colour, "edge_width": width}
        self.begin(over, "add_rectangle", opacity=1, **style)

    def remove(self) -> None:
        if (layer := self.layer) is not None:
            self._viewer.layers.remove(layer)

    def _follow_grid(self) -> None:
        if (layer := self.layer) is not None:
            layer.visible = not self._viewer.canvas.grid.enabled
