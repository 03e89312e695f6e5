"""Which part of a layer is on screen."""

import numpy as np
from napari.layers import Image
from napari.viewer import Viewer

from ...data.axes import Layout
from ...data.blocks import Window
from .marks import to_pixels
from .slider import slider_index


def on_screen(viewer: Viewer, layer: Image, layout: Layout) -> tuple[tuple[int, ...], Window]:
    """The plane of a stack, and the rows and columns. All of them where the view cannot tell."""
    position = slider_index(viewer, layer)[:-2]
    index = tuple(at for axis, at in enumerate(position) if axis != layout.channel_axis)
    dims, camera = viewer.dims, viewer.scene.camera
    half = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
    signs = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
    corners = to_pixels(layer, camera.center[-2:] + signs * half)
    low = np.clip(np.round(corners.min(0)), 0, layout.plane).astype(int)
    high = np.clip(np.round(corners.max(0)) + 1, 0, layout.plane).astype(int)
    if dims.displayed != (dims.ndim - 2, dims.ndim - 1) or (high - low).min() < 1:
        return index, tuple(slice(0, size) for size in layout.plane)
    return index, tuple(map(slice, low.tolist(), high.tolist()))
