"""What happens to an image that is opened: it gets its file's metadata, and fills the view."""

import warnings
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.utils.notifications import notification_manager
from napari.viewer import Viewer
from napari_builtins.io import magic_imread

from ...io import read
from ...io.appearance import full_scale, with_alpha
from ..plugin.files import cube_layer
from ..plugin.saving import prefer_our_writers
from .channels import Channels
from .facts import full_data, is_own_picture, layout_of
from .focus import show_alone
from .screen import move_slider
from .watch import LayerWatch, one_for

# Any picture up to the first side is taken for a PSF, and none beyond the second.
_SURELY_PSF, _LARGEST_PSF = 25, 128
# A PSF's rim has less than this share of its peak.
_DARK_RIM = 0.1
_MIXED_UNITS = "Inconsistent units"


def arrivals_in(viewer: Viewer) -> None:
    """It is at work from the first call on, also for the layers that are there."""
    one_for(viewer, _Arrivals)
    one_for(viewer, Channels)


def is_to_be_restored(layer: Layer) -> bool:
    """Whether a new layer is the next thing to work on, and neither computed nor a likely PSF."""
    return is_own_picture(layer) and "source_id" not in layer.metadata and not _is_psf(layer)


def _is_psf(layer: Image) -> bool:
    layout = layout_of(layer)
    if max(layout.shape) > _LARGEST_PSF or max(layout.plane) <= _SURELY_PSF:
        return max(layout.shape) <= _LARGEST_PSF
    planes = layout.to_planes(np.nan_to_num(np.asarray(full_data(layer), float)))
    light = planes.reshape(-1, *layout.plane).max(axis=0)
    light -= light.min()
    rim = np.r_[light[0], light[-1], light[:, 0], light[:, -1]]
    places = np.argwhere(light >= light.max() / 2) / layout.plane
    return bool(rim.mean() < _DARK_RIM * light.max() and abs(places - 0.5).mean(0).max() < 0.25)


class _Arrivals:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = weakref.ref(viewer)
        self._watch = LayerWatch(viewer, self._layer_changed)
        notification_manager.notification_ready.connect(self._hush, position="first")
        prefer_our_writers()
        for layer in viewer.layers:
            _take_over(layer, may_be_edited=True)

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what != "inserted" or (viewer := self._viewer()) is None:
            return
        prefer_our_writers()
        _take_over(layer)
        if is_to_be_restored(layer):
            for axis, length in enumerate(full_data(layer).shape[: layer.ndim - 2]):
                move_slider(viewer, layer, axis, (length - 1) // 2)
            show_alone(viewer, layer)

    def _hush(self, notice: Any) -> None:
        """For each new layer napari warns of mixed units, even if the others are hidden."""
        if (viewer := self._viewer()) is not None and notice.message.startswith(_MIXED_UNITS):
            shown = {one.units[-1].dimensionality for one in viewer.layers if one.visible}
            # It does so before a new image has had the others hidden.
            notice.blocked = len(shown) < 2 or is_to_be_restored(viewer.layers[-1])


def _take_over(layer: Layer, *, may_be_edited: bool = False) -> None:
    """napari's own reader leaves a photograph on its side, and drops all metadata."""
    path, old = layer.source.path, layer.data
    is_plain = is_own_picture(layer) and not {"cube", "source_id"} & layer.metadata.keys()
    if not (is_plain and path and layer.source.reader_plugin == "napari"):
        return
    if not isinstance(old, np.ndarray) or not Path(path).is_file():
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            cube = read(path).load()
    except ValueError:
        return
    if may_be_edited and not np.array_equal(magic_imread(path), old, equal_nan=True):
        return
    data, keywords, _ = cube_layer(cube, layer.name)
    if cube.alpha is not None and keywords["rgb"] and old.shape[-1] == 4:
        data = np.asarray(with_alpha(cube, full_scale(data.dtype)))
        keywords["metadata"]["alpha"] = True
    # Other values mean that the two readers do not see the same image.
    if data.size != old.size or not np.isclose(*(np.nansum(x, dtype=float) for x in (data, old))):
        return
    if (keywords["rgb"], data.ndim) == (layer.rgb, old.ndim):
        layer.metadata, layer.data = keywords["metadata"] | layer.metadata, data
        is_placed = (layer.scale != 1).any() or layer.translate.any()
        for name in () if is_placed else ("scale", "units", "translate", "axis_labels"):
            if name in keywords:
                setattr(layer, name, keywords[name])
        if "contrast_limits" in keywords and cube.missing is not None:
            layer.contrast_limits = keywords["contrast_limits"]
    elif cube.data.shape == old.shape:
        as_stored = {"channel_axis": cube.channel_axis, "missing": cube.missing, "alpha": False}
        layer.metadata = keywords["metadata"] | as_stored | layer.metadata
