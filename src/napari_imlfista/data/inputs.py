"""Checks of the user's arrays, and how a mask fits an image."""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from .axes import Layout


def checked_image(image: Any, name: str = "image") -> np.ndarray:
    values = np.asarray(image)
    if values.dtype.kind == "c":
        raise ValueError(f"The {name} has complex values; give its magnitude or its real part.")
    if values.dtype.kind not in "biuf":
        raise ValueError(f"The {name} must be an array of real numbers; got dtype {values.dtype}.")
    if values.size == 0:
        raise ValueError(f"The {name} is empty: its shape is {values.shape}.")
    return values


def working_dtype(image: np.ndarray) -> np.dtype:
    return np.dtype("f8" if image.dtype.kind == "f" and image.dtype.itemsize >= 8 else "f4")


def mask_axes(mask: Any, layout: Layout) -> tuple[int, ...]:
    """The image's axis for each of a mask's.

    A mask has the image's shape, in which a length may be 1; that of a plane, or of a stack of
    them; or the image's with the bands first or last.
    """
    if mask.dtype.kind not in "biuf":
        raise ValueError(f"The mask must be boolean or numeric; got dtype {mask.dtype}.")
    shape, axes = tuple(mask.shape), tuple(range(len(layout.shape)))
    if len(shape) == len(axes) and all(shape[axis] in (1, layout.shape[axis]) for axis in axes):
        return axes
    rest = tuple(axis for axis in axes if axis != layout.channel_axis)
    band = tuple(axis for axis in axes if axis == layout.channel_axis)
    for order in (rest[-2:], rest, rest + band, rest[:-2] + band + rest[-2:]):
        if shape == tuple(layout.shape[axis] for axis in order):
            return order
    raise ValueError(
        f"The mask's shape {shape} matches neither the image's, {layout.shape}, "
        f"nor one plane's, {layout.plane}."
    )


def mask_window(mask: Any, layout: Layout, window: Sequence[slice] | None = None) -> Any:
    """A mask under a window of the image, or all of it, with the image's axes. It may be lazy."""
    axes, window = mask_axes(mask, layout), window or [slice(None)] * len(layout.shape)
    lengths = zip(axes, mask.shape, strict=True)
    part = mask[tuple(slice(None) if n == 1 else window[axis] for axis, n in lengths)]
    spread = tuple(slice(None) if axis in axes else None for axis in range(len(window)))
    part = part.transpose(np.argsort(axes).tolist())[spread]
    return part if part.dtype == bool else part != 0


def with_bands(mask: Any, bands: Collection[int], layout: Layout) -> Any:
    """A mask that hides these bands too."""
    if not bands:
        return mask
    shape = [n if axis == layout.channel_axis else 1 for axis, n in enumerate(layout.shape)]
    hidden = np.isin(np.arange(layout.bands), list(bands)).reshape(shape)
    return hidden if mask is None else mask_window(mask, layout) | hidden


def broadcast_mask(missing: Any, layout: Layout) -> np.ndarray:
    """A boolean view in the image's shape."""
    return np.broadcast_to(mask_window(np.asarray(missing), layout), layout.shape)


def largest_known(image: np.ndarray, unknown: np.ndarray | None, if_zero: float = 1.0) -> float:
    """The default ``data_range``: the largest known absolute value."""
    known = image if unknown is None else np.where(unknown, image.dtype.type(0), image)
    return max(float(known.max()), -float(known.min())) or if_zero


def is_fill(values: Any, fills: Sequence[float]) -> Any:
    return reduce(or_, (_equals(values, fill) for fill in fills))


def _equals(values: Any, fill: float) -> Any:
    if values.dtype.kind == "f":
        # Headers print the type's extreme value, a common fill, with too few digits.
        extreme = float(np.finfo(values.dtype).max) * (1 - 1e-5)
        if abs(fill) >= extreme:
            return values >= extreme if fill > 0 else values <= -extreme
    return values == float(fill)


def per_band(value: Any, bands: int) -> np.ndarray:
    """A number for each band, from one number or as many as there are bands."""
    return np.broadcast_to(np.asarray(value, dtype=float), bands).copy()
