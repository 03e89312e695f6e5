"""Which layers are on show, and fitting the view to just those."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer

from .marks import raise_to_top, set_visible, show_name

_FILLED = 0.95


def visible_extent(viewer: Viewer) -> np.ndarray:
    """The (lowest, highest) corners of the images on show, along the displayed axes."""
    images = [one for one in viewer.layers if one.visible and isinstance(one, Image)]
    common, corners = viewer.layers.extent.units, []
    for layer in images:
        rim = np.array([[-0.5], [0.5]]) * layer.extent.step
        ends = np.full((2, viewer.dims.ndim), np.nan)
        ends[:, -layer.ndim :] = layer.extent.world + rim
        for axis in range(-layer.ndim, 0) if common else ():
            ends[:, axis] *= (1 * layer.units[axis]).m_as(common[axis])
        corners.append(ends)
    ends = np.array(corners or [viewer.layers.extent.world])[..., list(viewer.dims.displayed)]
    return np.nan_to_num([np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])])


def fit_view(viewer: Viewer) -> None:
    """napari's own fits the hidden layers too, beside which a calibrated picture is a speck."""
    camera, extent = viewer.scene.camera, visible_extent(viewer)
    sides, room = np.ptp(extent, axis=0), np.array(viewer.canvas.viewbox_size(viewer.layers))
    # A volume may be turned any way.
    sides = sides if len(sides) == 2 else np.full(2, np.linalg.norm(sides))
    if sides.min() > 0 and room.min() > 0:
        camera.center, camera.zoom = extent.mean(axis=0).tolist(), _FILLED * (room / sides).min()


def show_alone(viewer: Viewer, layer: Image) -> None:
    """Fill the view with an image. Others that lie in register under it, or shine through, stay."""
    place = viewer.layers.index(layer)
    for number, other in enumerate(viewer.layers):
        if isinstance(other, Image) and other is not layer:
            covers = number > place and other.blending != "additive"
            is_made = "source_id" in other.metadata
            if covers or is_made or not _in_register(other, layer):
                set_visible(other, False)
        show_name(other, False)
    set_visible(layer, True)
    viewer.canvas.grid.enabled = False
    fit_view(viewer)


def side_by_side(viewer: Viewer, layers: Sequence[Layer]) -> None:
    """Give each of these a cell, and no other layer."""
    viewer.canvas.grid.enabled = True
    for layer in viewer.layers:
        set_visible(layer, layer in layers)
        show_name(layer, layer in layers)
    fit_view(viewer)


def leave_grid(viewer: Viewer) -> None:
    """Lay the layers over one another, without a run's by-products hiding its result."""
    if viewer.canvas.grid.enabled:
        viewer.canvas.grid.enabled = False
        for layer in viewer.layers:
            if "level" in layer.metadata and layer.metadata.get("role") != "restored":
                set_visible(layer, False)
        fit_view(viewer)
    for layer in viewer.layers:
        if layer.name_overlay.visible:  # The names would be written over one another.
            layer.name_overlay.visible = False


def bring_into_view(viewer: Viewer, layer: Layer) -> None:
    """Above all but what the user has drawn."""
    set_visible(layer, True)
    show_name(layer, viewer.canvas.grid.enabled)
    for one in [layer, *(one for one in viewer.layers if "drawing" in one.metadata)]:
        raise_to_top(viewer, one)


def _in_register(one: Image, other: Image) -> bool:
    first, second = (layer.extent.world[:, -2:] for layer in (one, other))
    return np.allclose(first, second, atol=other.extent.step[-2:].min())
