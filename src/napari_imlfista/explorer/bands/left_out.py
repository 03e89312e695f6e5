"""Leaving bands out, and taking them back."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.axes import Layout
from ...data.inputs import mask_window, with_bands
from ...data.words import bands_named
from ...io.cube import Cube


def using_bands(cube: Cube, left_out: Collection[int]) -> Cube:
    """The cube as it was read, with just these of its bands missing and listed as bad.

    One that its file lists can be taken back too, unless it is empty.
    """
    layout = Layout.of(cube.data.shape, cube.channel_axis)
    if len(left_out) == layout.bands:
        raise ValueError("At least one band must stay.")
    missing, back = cube.missing, {*cube.bad_bands} - {*left_out}
    empty = {band for band in back if _is_empty(cube.data, layout, band)}
    if back - empty and missing is not None:
        # Such a band has no value where no other band has one.
        hidden = mask_window(missing, layout)
        own = hidden.all(axis=layout.channel_axis, keepdims=True) | ~np.isfinite(cube.data)
        missing = np.where(with_bands(None, back - empty, layout), own, hidden)
    bad = tuple(sorted({*left_out, *empty}))
    return replace(cube, missing=with_bands(missing, bad, layout), bad_bands=bad)


def still_out(cube: Cube, left_out: Collection[int]) -> str:
    """What to say of the bands that `using_bands` could not take back, if any."""
    empty = sorted({*cube.bad_bands} - {*left_out})
    return (
        f"Empty in the file, and so still left out: {bands_named(np.array(empty))}."
        if empty
        else ""
    )


def _is_empty(data: Any, layout: Layout, band: int) -> bool:
    values = np.asarray(data[(*[slice(None)] * (layout.channel_axis or 0), band)])
    known = values[np.isfinite(values)]
    return not known.size or bool(known.min() == known.max())
