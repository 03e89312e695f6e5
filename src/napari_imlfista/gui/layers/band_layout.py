"""Change which axis of a layer runs over bands, and show it with a slider over them."""

from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image
from napari.viewer import Viewer

from .facts import band_axis, full_data, has_alpha

# Where the band axis was before it was moved, so that another choice starts from the same order.
MOVED_FROM = "band_axis_moved_from"


def is_laid_out(layer: Image) -> bool:
    """Whether the axes that napari shows as the picture are the ones that will be restored."""
    axis, shape = band_axis(layer), full_data(layer).shape
    if layer.rgb:
        return axis == len(shape) - 1 and (shape[-1] == 3 or has_alpha(layer))
    return axis is None or axis < len(shape) - 2


def set_band_axis(viewer: Viewer, layer: Image, axis: int | None) -> Image:
    """Record the band axis. Where napari would show it as part of the picture, or as colours that
    it is not, a view of the same data with the bands first takes the layer's place."""
    layer.metadata = layer.metadata | {"channel_axis": axis}
    if is_laid_out(layer):
        return layer
    replacement = _bands_first(layer, axis)
    position = viewer.layers.index(layer)
    viewer.layers.remove(layer)
    viewer.layers.insert(position, replacement)
    return replacement


def _bands_first(layer: Image, axis: int | None) -> Image:
    shape = full_data(layer).shape
    order = list(range(len(shape)))
    metadata = dict(layer.metadata)
    if axis is not None:
        if MOVED_FROM in metadata:
            order.insert(metadata[MOVED_FROM], order.pop(-3))
        metadata[MOVED_FROM] = order.index(axis)
        order.remove(axis)
        order.insert(len(shape) - 3, axis)
        metadata["channel_axis"] = len(shape) - 3
    for key in ("missing", "reference"):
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
