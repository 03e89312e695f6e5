"""What the docks change of a user's layer: its band axis, the bands left out, and its scale."""

from collections.abc import Collection, Iterable
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer

from ...explorer.bands.left_out import still_out, using_bands
from ...io.cube import Cube
from .facts import (
    CALIBRATED,
    band_axis,
    full_data,
    has_alpha,
    layout_of,
    mask_of,
    own_scale,
    spatial_axes,
    values_of,
)

# Where the band axis was before it was moved, so that another choice starts from the same order.
MOVED_FROM = "band_axis_moved_from"
#: In a layer's metadata: the bands, and the mask as it was without them.
LEFT_OUT, OWN_MASK = "left_out", "own_missing"


def is_laid_out(layer: Image) -> bool:
    """Whether the axes that napari shows as the picture are the ones that will be restored."""
    axis, shape = band_axis(layer), full_data(layer).shape
    if layer.rgb:
        return axis == len(shape) - 1 and (shape[-1] == 3 or has_alpha(layer))
    return axis is None or axis < len(shape) - 2


def set_band_axis(viewer: Viewer, layer: Image, axis: int | None) -> Image:
    """Record the band axis. Where napari would show it as part of the picture, or as colours that
    it is not, a view of the same data with the bands first takes the layer's place."""
    changes: dict[str, Any] = {"channel_axis": axis}
    if (guessed := _guessed_axis(layer) if axis is None else None) is not None:
        changes |= {"cube": layer.metadata["cube"].as_stack(), MOVED_FROM: guessed}
    layer.metadata = layer.metadata | changes
    if is_laid_out(layer) and guessed is None:
        return layer
    replacement = _bands_first(layer, axis, restores_order=guessed is not None)
    position = viewer.layers.index(layer)
    viewer.layers.remove(layer)
    viewer.layers.insert(position, replacement)
    return replacement


def _guessed_axis(layer: Image) -> int | None:
    """Where the reader took the bands from, if it moved them on a mere guess."""
    cube, count = layer.metadata.get("cube"), len(full_data(layer).shape)
    is_as_read = cube is not None and not {MOVED_FROM, "source_id"} & layer.metadata.keys()
    if not is_as_read or layer.rgb or cube._bands_are != "guessed" or cube.channel_axis is None:
        return None
    return None if cube.channel_axis % count == count - 3 else int(cube.channel_axis % count)


def _bands_first(layer: Image, axis: int | None, *, restores_order: bool) -> Image:
    shape = full_data(layer).shape
    order = list(range(len(shape)))
    metadata = dict(layer.metadata)
    if MOVED_FROM in metadata and (axis is not None or restores_order):
        order.insert(metadata.pop(MOVED_FROM), order.pop(-3))
    if axis is not None:
        metadata[MOVED_FROM] = order.index(axis)
        order.remove(axis)
        order.insert(len(shape) - 3, axis)
        metadata["channel_axis"] = len(shape) - 3
    for key in ("missing", OWN_MASK, "reference"):
        if key in metadata and np.ndim(metadata[key]) == len(shape):
            metadata[key] = _transposed(metadata[key], order)

    def reordered(values: Any, for_colours: Any) -> list[Any]:
        values = [*values, for_colours] if layer.rgb else values
        return [values[old] for old in order]

    levels = [
        _transposed(level, order) for level in (layer.data if layer.multiscale else [layer.data])
    ]
    return Image(
        levels if layer.multiscale else levels[0],
        name=layer.name,
        rgb=False,
        multiscale=layer.multiscale,
        metadata=metadata,
        colormap=layer.colormap,
        contrast_limits=None if layer.rgb else tuple(layer.contrast_limits),
        scale=reordered(layer.scale, 1),
        translate=reordered(layer.translate, 0),
        units=reordered(layer.units, "pixel"),
    )


def _transposed(data: Any, order: list[int]) -> Any:
    lazy_or_not = data if hasattr(data, "transpose") else da.from_array(data)
    return lazy_or_not.transpose(order)


def left_out_of(layer: Image) -> tuple[int, ...]:
    """Until the user chooses, those that the file lists."""
    return tuple(layer.metadata.get(LEFT_OUT, _listed(layer)))


def _listed(layer: Image) -> tuple[int, ...]:
    cube = layer.metadata.get("cube")
    return cube.bad_bands if isinstance(cube, Cube) and cube.bands == layout_of(layer).bands else ()


def leave_out(layer: Image, bands: Collection[int]) -> str:
    """Return what is to be said of it, if anything."""
    facts = dict(layer.metadata)
    own = facts.setdefault(OWN_MASK, mask_of(layer))
    as_read = Cube(values_of(layer), band_axis(layer), missing=own, bad_bands=_listed(layer))
    used = using_bands(as_read, bands)
    layer.metadata = facts | {LEFT_OUT: used.bad_bands, "missing": used.missing}
    return still_out(used, bands)


def calibrate(layer: Image, spacing: tuple[float, ...] | None, overlays: Iterable[Any]) -> bool:
    """With no spacing it gets its own scale back. Returns whether anything changed.

    Those ``overlays`` that lie in register with it stay so.
    """
    own = own_scale(layer)
    scale, units = list(own[0]), list(own[1])
    for axis, step in zip(spatial_axes(layer)[::-1], (spacing or ())[::-1], strict=False):
        scale[axis], units[axis] = step, "micrometer"
    before = np.array(layer.scale)
    layer.metadata.pop(CALIBRATED, None)
    if spacing is not None:
        layer.metadata[CALIBRATED] = (tuple(scale), own)
    if np.array_equal(scale, before) and list(map(str, units)) == list(map(str, layer.units)):
        return False
    others = (one for one in overlays if isinstance(one, Layer) and one is not layer)
    for one in (layer, *others):
        last = slice(-one.ndim, None)
        if np.array_equal(one.scale, before[last]):
            one.translate = one.translate * (scale / before)[last]
            one.scale, one.units = scale[last], units[last]
    return True
