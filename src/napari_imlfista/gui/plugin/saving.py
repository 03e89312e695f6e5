"""napari's writers."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from npe2 import PluginManager

from ...explorer.bands.left_out import using_bands
from ...explorer.saving import as_shown
from ...explorer.shading import ends_in_alpha
from ...io import Cube, result_format, write
from ...io.inheritance import default_letters
from ...io.units import convert, is_time, unit_name
from ..layers.contrast import FOLLOWERS
from ..layers.edits import LEFT_OUT, OWN_MASK
from ..layers.facts import PIXEL_STEP, SOURCE_FILES, SOURCE_TYPE


def prefer_our_writers() -> None:
    """Ctrl+S takes the first writer. Which that is would depend on the order of installation."""
    # npe2 has no public way to rank them.
    writers = PluginManager.instance()._contrib._writers
    writers.sort(key=lambda entry: entry[-1].plugin_name != "napari-imlfista")


def with_ending(name: str, source: Cube, image: Any) -> tuple[Path, bool]:
    """A bare name gets the source's. Also whether a dialog has asked about replacing that file."""
    if (path := Path(name)).suffix:
        return path, path.exists()
    return path.with_name(path.name + result_format(source, image).ending), False


def write_layer(path: str, data: Any, attributes: dict[str, Any], **options: Any) -> list[str]:
    """Save an image layer with the metadata of its file. ``options`` are `write`'s."""
    metadata = attributes.get("metadata", {})
    image = data[0] if attributes.get("multiscale") else data
    alpha = metadata.get("opacity")
    if attributes.get("rgb") and ends_in_alpha(image, metadata):
        image, alpha = image[..., :3], image[..., 3]
    axis, stated = _band_axis(image, attributes), metadata.get("wavelengths")
    like = _as_the_layer_is(metadata.get("cube"), image, axis, attributes)
    if "cube" not in metadata and SOURCE_TYPE in metadata:
        stand_in = np.broadcast_to(np.zeros((), metadata[SOURCE_TYPE]), image.shape)
        like = replace(like, data=stand_in, sources=metadata[SOURCE_FILES])
    if alpha is not None and like.alpha is None:
        like = replace(like, alpha=alpha.astype(like.data.dtype))
    # Bands that were left out keep their values, and are listed as bad.
    like = replace(like, bad_bands=tuple(metadata.get(LEFT_OUT, like.bad_bands)))
    is_filled = metadata.get("role") in ("restored", "coarse")
    missing = metadata.get(OWN_MASK, metadata.get("missing"))
    if OWN_MASK in metadata and np.shape(missing) == image.shape and not is_filled:
        # The file's own mask also hides the bands that were taken back.
        as_read = Cube(image, axis, missing=missing, bad_bands=_listed(metadata))
        missing = using_bands(as_read, {*as_read.bad_bands} & {*like.bad_bands}).missing
    target, is_confirmed = with_ending(path, like, image)
    if metadata.get("role") not in (None, "observed", *FOLLOWERS):
        # A residual is not on its source's scale.
        like = replace(like, data=np.broadcast_to(np.float32(0), like.data.shape))
    image, like = as_shown(target, image, like, attributes.get("contrast_limits", (0, 1)))
    # A projection or one channel inherits the metadata of the whole.
    wavelengths = stated if axis is not None and np.shape(stated) == (image.shape[axis],) else None
    fits = np.shape(missing) in (image.shape, Cube(image, axis).picture_shape)
    filled = metadata.get("filled")
    try:
        write(
            target,
            image,
            like=like,
            recipe=metadata.get("recipe"),
            channel_axis=axis,
            wavelengths=wavelengths,
            missing=missing if fits and not is_filled else None,
            filled=filled if np.shape(filled) == image.shape else None,
            # napari's dialog has asked about this name, but not about an ENVI file beside it.
            **{"overwrite": is_confirmed} | options,
        )
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and hides its message.
        raise OSError(str(error)) from error
    return [str(target)]


def _listed(metadata: dict[str, Any]) -> tuple[int, ...]:
    return tuple(getattr(metadata.get("cube"), "bad_bands", ()))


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
    # A zoomed layer of an image with no pixel size is scaled only to lie over that.
    pixel = layer.get("metadata", {}).get(PIXEL_STEP, 1)
    is_scaled, cube = unit is not None or not np.allclose((height, width), pixel), cube or own
    if not is_scaled:
        top, left = (round((at - (pixel - 1) / 2) / pixel, 9) for at in (top, left))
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
