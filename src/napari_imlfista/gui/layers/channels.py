"""A microscope's channels show in their file's colours, each in a contrast of its own."""

import weakref
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.colormaps import Colormap
from napari.viewer import Viewer

from ...data.blocks import central
from ...estimation.spectra.basis import MANY_BANDS
from ...explorer.shading import Limits, channel_colours, limits_of_result, range_of
from ...io.cube import Cube
from .contrast import FOLLOWERS
from .facts import band_axis, full_data, layout_of
from .screen import slider_index
from .watch import LayerWatch

#: In the metadata of a run's layer.
IS_VOLUME = "is_volume"
_MOST_LAZY_PIXELS = 1024**2


class Channels:
    """A contrast that the user sets is kept for its channel."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = weakref.ref(viewer)
        # By a layer's id: the channel that it was set for, and the contrast of those left.
        self._shown: dict[Any, int] = {}
        self._limits: dict[Any, dict[int, Limits]] = {}
        self._watch = LayerWatch(viewer, self._layer_changed)
        self._watch.also(viewer.dims.events.point, self._update)
        self._update()

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "removed":
            self._shown.pop(layer.unique_id, None)
            self._limits.pop(layer.unique_id, None)
        elif what in ("inserted", "metadata"):
            self._update()

    def _update(self) -> None:
        if (viewer := self._viewer()) is None:
            return
        for layer in filter(_has_channels, viewer.layers):
            if layer.ndim > viewer.dims.ndim:
                continue
            channel, before = channel_on_show(viewer, layer), self._shown.get(layer.unique_id)
            if channel == before:
                continue
            self._shown[layer.unique_id] = channel
            if colours := channel_colours(layer.metadata["cube"]):
                layer.colormap = _colormap(colours[channel])
            if band_axis(layer) is not None:
                self._set_contrast(viewer, layer, before, channel)

    def _set_contrast(self, viewer: Viewer, layer: Image, before: int | None, channel: int) -> None:
        facts = layer.metadata
        sources = [one for one in viewer.layers if one.unique_id == facts.get("source_id")]
        if sources and facts.get("role") in FOLLOWERS:
            values = one_channel(layer, full_data(layer), channel)
            is_volume = bool(facts.get(IS_VOLUME))
            limits = limits_of_result(values, sources[0].contrast_limits, is_volume=is_volume)
        else:
            left = self._limits.setdefault(layer.unique_id, {})
            left |= {} if before is None else {before: tuple(layer.contrast_limits)}
            limits = left.get(channel) or range_of(_sample(layer, channel))
        layer.contrast_limits = limits


def channel_on_show(viewer: Viewer, layer: Image) -> int:
    axis = band_axis(layer)
    return 0 if axis is None or layer.rgb else slider_index(viewer, layer)[axis]


def one_channel(layer: Image, values: Any, channel: int) -> Any:
    """Of values that have the layer's axes. A pyramid stays as it is."""
    axis = band_axis(layer)
    is_whole = axis is None or layer.rgb or isinstance(values, list)
    return values if is_whole else values[(*[slice(None)] * (axis or 0), channel)]


def _has_channels(layer: Layer) -> bool:
    cube, role = layer.metadata.get("cube"), layer.metadata.get("role")
    if not (isinstance(layer, Image) and isinstance(cube, Cube)) or layer.rgb:
        return False
    is_stated = cube.channel_axis is None or (cube._bands_are == "stated" and not cube.map_info)
    is_picture = role in (None, "observed", *FOLLOWERS)
    return is_picture and is_stated and layout_of(layer).bands == cube.bands < MANY_BANDS


def _sample(layer: Image, channel: int) -> Any:
    """Of a lazy layer, the middle of its middle plane."""
    values = full_data(layer)
    window: list[Any] = [slice(None)] * values.ndim
    if not isinstance(values, np.ndarray):
        plane = central([slice(0, n) for n in values.shape[-2:]], _MOST_LAZY_PIXELS)
        window = [*(n // 2 for n in values.shape[:-2]), *plane]
    window[band_axis(layer) or 0] = channel
    return values[tuple(window)]


def _colormap(table: np.ndarray) -> Colormap:
    # napari keeps each under its name.
    ends = np.rint(255 * table[[0, len(table) // 2, -1]]).astype(np.uint8)
    return Colormap(table, name=f"file {ends.tobytes().hex()}", display_name="from the file")
