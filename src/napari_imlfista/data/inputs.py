"""Checks that turn the user's arrays and numbers into what the solver needs."""

from collections.abc import Sequence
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
    return np.dtype(np.float64 if image.dtype.kind == "f" and image.itemsize >= 8 else np.float32)


def broadcast_mask(missing: Any, layout: Layout) -> np.ndarray:
    """A boolean view in the image's shape, from a mask of that shape or of one plane's."""
    mask = np.asarray(missing)
    if mask.dtype.kind not in "biuf":
        raise ValueError(f"The mask must be boolean or numeric; got dtype {mask.dtype}.")
    given = mask.shape
    mask = mask.astype(bool, copy=False)
    if given != layout.shape and given in (layout.plane, layout.shape_without_bands):
        mask = np.broadcast_to(mask, layout.shape_without_bands)
        if layout.channel_axis is not None:
            mask = np.expand_dims(mask, layout.channel_axis)
    if mask.ndim != len(layout.shape) or any(
        n not in (1, full) for n, full in zip(mask.shape, layout.shape, strict=True)
    ):
        raise ValueError(
            f"The mask's shape {given} matches neither the image's, {layout.shape}, "
            f"nor one plane's, {layout.plane}."
        )
    return np.broadcast_to(mask, layout.shape)


def unknown_values(source: Any, image: np.ndarray, missing: Any, layout: Layout) -> Any:
    """Where the mask, a NaN or a masked array's own mask hides a value; None if nowhere."""
    unknown = None if missing is None else broadcast_mask(missing, layout)
    if hasattr(source, "recordmask"):
        hidden = np.ma.getmaskarray(source)
        unknown = hidden if unknown is None else unknown | hidden
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        unknown = np.isnan(image) if unknown is None else unknown | np.isnan(image)
        if infinite := np.count_nonzero(np.isinf(image) & ~unknown):
            raise ValueError(
                f"The image holds {infinite} infinite values; mark them as missing, or make "
                "them NaN."
            )
    if unknown is None or not unknown.any():
        return None
    if unknown.all():
        raise ValueError("Every value is missing, so there is nothing to restore from.")
    return unknown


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


def checked_flaw(name: str, value: Any) -> Any:
    """None, False, "auto", or a tuple of numbers."""
    if value is None or value is False or (isinstance(value, str) and value == "auto"):
        return value
    try:
        numbers = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if value is True or not numbers.size or np.isnan(numbers).any():
        raise ValueError(f"{name} must be numbers, 'auto' or False; got {value!r}.")
    return tuple(numbers.tolist())


def per_band(name: str, value: Any, bands: int) -> np.ndarray:
    """A finite number for each band, from one number or as many as there are bands."""
    try:
        values = np.asarray(value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, or one for each band; got {value!r}.") from None
    if values.size not in (1, bands):
        raise ValueError(f"{name} has {values.size} values, but the image has {bands} bands.")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return np.broadcast_to(values, bands).copy()


def checked_wavelengths(wavelengths: Any, bands: int) -> np.ndarray | None:
    if wavelengths is None:
        return None
    if np.size(wavelengths) != bands:
        raise ValueError(
            f"There are {np.size(wavelengths)} wavelengths, but the image has {bands} bands. "
            "Is channel_axis right?"
        )
    return per_band("wavelengths", wavelengths, bands)


def checked_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    try:
        given_low, given_high = bounds
        low = -np.inf if given_low is None else float(given_low)
        high = np.inf if given_high is None else float(given_high)
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be (low, high), either None; got {bounds!r}.") from None
    if not low <= high or low == np.inf or high == -np.inf:
        raise ValueError(f"bounds must be (low, high) with low at most high; got {bounds!r}.")
    return None if (low, high) == (-np.inf, np.inf) else (low, high)
