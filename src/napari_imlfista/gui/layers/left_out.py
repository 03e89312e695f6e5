"""The bands that a user has left out of a layer. They are a part of its mask."""

from collections.abc import Collection

from napari.layers import Image

from ...data.inputs import with_bands
from .facts import layout_of, mask_of

#: In a layer's metadata: the bands, and the mask as it was without them.
LEFT_OUT, OWN_MASK = "left_out", "own_missing"


def leave_out(layer: Image, bands: Collection[int]) -> None:
    facts, layout = dict(layer.metadata), layout_of(layer)
    if len(bands) == layout.bands:
        raise ValueError("At least one band must stay.")
    own = facts.setdefault(OWN_MASK, mask_of(layer))
    layer.metadata = facts | {
        LEFT_OUT: tuple(sorted(bands)),
        "missing": with_bands(own, bands, layout),
    }
