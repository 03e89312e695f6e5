"""Which part of a layer is on screen, and the captions of the sliders that choose it."""

import re
import weakref
from collections.abc import Iterator, Sequence

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer

from ...data.axes import Layout
from ...data.blocks import Window
from ...data.labels import BandLabels
from .facts import band_axis, full_data, layout_of
from .marks import to_pixels
from .watch import LayerWatch, one_for

# The metadata of a sweep: a caption for each position along its first axis.
CAPTIONS = "captions"


def show_wavelengths(viewer: Viewer) -> None:
    """From now on, show the wavelength beside the band slider. Further calls change nothing."""
    one_for(viewer, _Labeller)


def wavelengths_of(layer: Image) -> np.ndarray | None:
    """The layer's wavelengths, if there is a finite one for each of its bands."""
    axis = band_axis(layer)
    try:
        values = np.asarray(layer.metadata.get("wavelengths"), dtype=float)
    except (TypeError, ValueError):  # Another plugin's entry need not be numbers.
        return None
    fits = axis is not None and values.shape == (full_data(layer).shape[axis],)
    return values if fits and np.isfinite(values).all() else None


def labels_of(layer: Image) -> BandLabels:
    return BandLabels.of(layout_of(layer).bands, wavelengths_of(layer), layer.metadata.get("cube"))


def slider_index(viewer: Viewer, layer: Image) -> tuple[int, ...]:
    """Where the sliders stand along each of the layer's axes, kept within its data."""
    position = np.rint(layer.world_to_data(viewer.dims.point)).astype(int)
    last = np.array(full_data(layer).shape[: layer.ndim]) - 1
    return tuple(np.clip(position, 0, last).tolist())


def plane_index(viewer: Viewer, layer: Image, layout: Layout) -> tuple[int, ...]:
    """The plane of a stack that is on show."""
    position = slider_index(viewer, layer)[:-2]
    return tuple(at for axis, at in enumerate(position) if axis != layout.channel_axis)


def move_slider(viewer: Viewer, layer: Image, axis: int, index: int) -> None:
    position = list(slider_index(viewer, layer))
    position[axis] = index
    viewer.dims.set_point(axis + viewer.dims.ndim - layer.ndim, layer.data_to_world(position)[axis])


class _Labeller:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = weakref.ref(viewer)
        # For each axis, counted from the last: the label that it had, and the one it was given.
        self._replaced: dict[int, tuple[str, str]] = {}
        self._updating = False
        self._watch = LayerWatch(viewer, self._layer_changed)
        dims = viewer.dims.events
        for event in (dims.point, dims.axis_labels, viewer.layers.selection.events.active):
            self._watch.also(event, self._update)
        self._update()

    def _layer_changed(self, what: str, _: Layer) -> None:
        if what != "data":
            self._update()

    def _update(self) -> None:
        viewer = self._viewer()
        if viewer is None or self._updating:
            return
        labels = list(viewer.dims.axis_labels)
        for axis, (before, given) in self._replaced.items():
            if -axis <= len(labels) and labels[axis] == given:
                labels[axis] = before
        self._replaced = {}
        for axis, caption in _captions(viewer, tuple(labels)):
            if axis not in self._replaced:
                self._replaced[axis] = (labels[axis], caption)
                labels[axis] = caption
        self._updating = True
        try:
            viewer.dims.axis_labels = tuple(labels)
        finally:
            self._updating = False


def _captions(viewer: Viewer, labels: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Each slider's possible captions: the selected layer's first, then from the top down."""
    active = viewer.layers.selection.active
    images = [layer for layer in reversed(viewer.layers) if isinstance(layer, Image)]
    layers = [layer for layer in images if 2 < layer.ndim <= viewer.dims.ndim]
    for layer in sorted(layers, key=lambda layer: (layer is not active, not layer.visible)):
        if (axis := band_axis(layer)) is not None and axis < layer.ndim - 2:
            if (own := labels_of(layer)).unit:
                yield axis - layer.ndim, own.caption(slider_index(viewer, layer)[axis])
            elif own.names:
                yield axis - layer.ndim, own.names[slider_index(viewer, layer)[axis]]
            elif re.fullmatch(r"(axis )?-?\d+", labels[axis - layer.ndim]):
                yield axis - layer.ndim, "band"
        if layer.metadata.get("role") == "sweep" and CAPTIONS in layer.metadata:
            yield -layer.ndim, layer.metadata[CAPTIONS][slider_index(viewer, layer)[0]]


def on_screen(viewer: Viewer, layer: Image, layout: Layout) -> tuple[tuple[int, ...], Window]:
    """The plane of a stack, and the rows and columns. All of them where the view cannot tell."""
    index, dims, camera = plane_index(viewer, layer, layout), viewer.dims, viewer.scene.camera
    half = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
    signs = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)])
    corners = to_pixels(layer, camera.center[-2:] + signs * half)
    low = np.clip(np.round(corners.min(0)), 0, layout.plane).astype(int)
    high = np.clip(np.round(corners.max(0)) + 1, 0, layout.plane).astype(int)
    if dims.displayed != (dims.ndim - 2, dims.ndim - 1) or (high - low).min() < 1:
        return index, tuple(slice(0, size) for size in layout.plane)
    return index, tuple(map(slice, low.tolist(), high.tolist()))
