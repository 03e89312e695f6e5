"""A typed spacing as a layer's scale, so that results are shown and saved with it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from .facts import CALIBRATED, own_scale, spatial_axes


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
