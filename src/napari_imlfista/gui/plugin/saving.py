"""napari's writers."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from npe2 import PluginManager

from ...io import Cube, write
from ...io.inheritance import default_letters
from ...io.units import convert, is_time, unit_name
from ..layers.edits import LEFT_OUT, OWN_MASK


def prefer_our_writers() -> None:
    """Ctrl+S takes the first writer. Which that is would depend on the order of installation."""
    # npe2 has no public way to rank them.
    writers = PluginManager.instance()._contrib._writers
    writers.sort(key=lambda entry: entry[-1].plugin_name != "napari-imlfista")


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an image layer with the metadata of the file that it came from."""
    metadata = attributes.get("metadata", {})
    image = data[0] if attributes.get("multiscale") else data
    axis, stated = _band_axis(image, attributes), metadata.get("wavelengths")
    like = _as_the_layer_is(metadata.get("cube"), image, axis, attributes)
    is_filled = metadata.get("role") in ("restored", "coarse")
    # Bands that were left out keep their values, and are listed as bad.
    missing = metadata.get(OWN_MASK, metadata.get("missing"))
    like = replace(like, bad_bands=tuple(sorted({*like.bad_bands, *metadata.get(LEFT_OUT, ())})))
    # A projection or one channel inherits the metadata of the whole.
    wavelengths = stated if axis is not None and np.shape(stated) == (image.shape[axis],) else None
    fits = np.shape(missing) in (image.shape, Cube(image, axis).picture_shape)
    filled = metadata.get("filled")
    try:
        write(
            path,
            image,
            like=like,
            recipe=metadata.get("recipe"),
            channel_axis=axis,
            wavelengths=wavelengths,
            missing=missing if fits and not is_filled else None,
            filled=filled if np.shape(filled) == image.shape else None,
            # napari's dialog has asked about this name, but not about an ENVI file beside it.
            overwrite=Path(path).exists(),
        )
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and hides its message.
        raise OSError(str(error)) from error
    return [path]


def _band_axis(image: Any, attributes: dict[str, Any]) -> int | None:
    metadata = attributes.get("metadata", {})
    axis, cube = (
        metadata.get("channel_axis", -1 if attributes.get("rgb") else None),
        metadata.get("cube"),
    )
    if axis is None or image.ndim < 3:
        return None
    if cube is None or cube.data.ndim == image.ndim:
        return int(axis)
    axis = -1 if attributes.get("rgb") else -3
    return axis if image.shape[axis] == cube.bands else None


def _as_the_layer_is(
    cube: Cube | None, image: Any, axis: int | None, layer: dict[str, Any]
) -> Cube:
    """The file's cube, if there is one, with the layer's present scale, translation and units."""
    is_rgb = bool(layer.get("rgb"))
    own = Cube(image, axis, rgb=is_rgb and image.shape[-1] == 3)
    count = image.ndim - is_rgb
    units = map(unit_name, layer.get("units") or [None] * count)
    axes = list(
        zip(
            layer.get("scale", [1] * count), units, layer.get("translate", [0] * count), strict=True
        )
    )
    if axis is not None and not is_rgb:
        del axes[axis]
    *stack, (height, row_unit, top), (width, unit, left) = axes
    is_scaled, cube = unit is not None or (height, width) != (1, 1), cube or own
    if is_scaled and cube.picture_shape != own.picture_shape:
        # A coarse level or a crop: its size and its place are the layer's alone.
        unplaced = replace(cube, map_info=None, fits_header=None, alpha=None)
        cube = replace(
            unplaced if cube.bands == own.bands else own,
            data=image,
            channel_axis=axis,
            sources=cube.sources,
        )
    elif is_scaled and cube.map_info:
        warnings.warn(
            "The layer has a scale of its own, so the map position is not kept.", stacklevel=2
        )
    if is_scaled or not cube.map_info:
        size = (float(convert(height, row_unit, unit)), float(width)) if is_scaled else None
        cube = replace(cube, pixel_size=size, pixel_unit=unit, map_info=None)
    letters = cube.stack_axes
    if len(letters) != len(stack):
        letters = "T" if len(stack) == 1 and is_time(stack[0][1]) else default_letters(len(stack))
    named = dict(zip(letters, stack, strict=True))
    steps = {k: (float(step), word) for k, (step, word, _) in named.items() if word or step != 1}
    starts = {k: it[2] for k, it in named.items()} | {"Y": convert(top, row_unit, unit), "X": left}
    origin = {letter: float(at) for letter, at in starts.items() if at}
    return replace(cube, stack_axes=letters, stack_steps=steps, origin=origin)
