"""Flat layers that lie over an image, and what is drawn on them, in the image's pixels."""

from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes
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


def remove_role(viewer: Viewer, role: str) -> None:
    for layer in [one for one in viewer.layers if one.metadata.get("role") == role]:
        viewer.layers.remove(layer)
