"""A cube's contrast follows the band on show, and its restorations take the same."""

import weakref
from typing import Any

from napari.layers import Image, Layer
from napari.viewer import Viewer

from ...data.blocks import central
from ...estimation.spectra.basis import MANY_BANDS
from ...explorer.bands.drawing import contrast_of
from ...explorer.bands.reader import CubeReader
from .facts import band_axis, could_be_stack, full_data, mask_of
from .screen import slider_index
from .watch import LayerWatch, one_for

#: The roles of the layers that are shown as their source is.
FOLLOWERS = ("restored", "coarse", "preview", "input", "run")
# Of a larger band only the middle is read.
_MOST_PIXELS = 1024**2


def contrast_in(viewer: Viewer) -> "Contrast":
    """It is at work from the first call on."""
    return one_for(viewer, Contrast)


class Contrast:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self.is_locked = weakref.ref(viewer), False
        # By a cube's id: that of the layer paired with it, and the band that it was set for.
        self._paired: dict[Any, Any] = {}
        self._shown: dict[Any, tuple[int, ...]] = {}
        self._watch = LayerWatch(viewer, self._layer_changed)
        self._watch.also(viewer.dims.events.point, self._update)
        self._update()

    def lock(self, is_locked: bool) -> None:
        self.is_locked, self._shown = is_locked, {}
        self._update()

    def pair(self, cube: Image, result: Image | None) -> None:
        if self._paired.get(cube.unique_id, ...) != (other := result and result.unique_id):
            self._paired[cube.unique_id] = other
            self._update()
            self._share(cube)

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what == "removed":
            self._shown.pop(layer.unique_id, None)
            self._paired.pop(layer.unique_id, None)
        elif what in ("inserted", "visible"):
            self._update()

    def _is_cube(self, layer: Layer) -> bool:
        facts = layer.metadata
        if not isinstance(layer, Image) or layer.rgb or facts.get("role") not in (None, "observed"):
            return False
        axis, is_chosen = band_axis(layer), layer.unique_id in self._paired
        if axis is None or axis >= layer.ndim - 2 or layer.unique_id in self._paired.values():
            return False
        is_stated = not could_be_stack(layer) or ("channel_axis" in facts and "cube" not in facts)
        return full_data(layer).shape[axis] >= MANY_BANDS and (is_chosen or is_stated)

    def _update(self) -> None:
        if (viewer := self._viewer()) is None or self.is_locked or viewer.dims.ndisplay == 3:
            return
        for cube in filter(self._is_cube, viewer.layers):
            if cube.ndim > viewer.dims.ndim or not any(one.visible for one in self._group(cube)):
                continue
            place = slider_index(viewer, cube)[:-2]
            if place != self._shown.get(cube.unique_id):
                self._shown[cube.unique_id] = place
                cube.events.contrast_limits.connect(self._cube_changed)
                _set(cube, _limits(cube, place))

    def _cube_changed(self, event: Any) -> None:
        self._share(event.source)

    def _share(self, cube: Image) -> None:
        for layer in self._group(cube)[1:] if self._is_cube(cube) else ():
            _set(layer, cube.contrast_limits)

    def _group(self, cube: Image) -> list[Image]:
        viewer, paired = self._viewer(), self._paired.get(cube.unique_id)
        return [cube] + [
            one
            for one in (viewer.layers if viewer else ())
            if (one.unique_id == paired and one is not cube)
            or (
                one.metadata.get("source_id") == cube.unique_id
                and one.metadata.get("role") in FOLLOWERS
            )
        ]


def _limits(cube: Image, place: tuple[int, ...]) -> tuple[float, float]:
    axis: Any = band_axis(cube)
    reader = CubeReader(full_data(cube), axis, mask_of(cube))
    rows, columns = central([slice(0, n) for n in reader.layout.plane], _MOST_PIXELS)
    return contrast_of(reader.read(place[:axis] + place[axis + 1 :], rows, columns, place[axis]))


def _set(layer: Image, limits: Any) -> None:
    if list(limits) != list(layer.contrast_limits):
        layer.contrast_limits = limits
