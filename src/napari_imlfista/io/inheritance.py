"""An output's metadata: what it takes over from its input, and what its format can hold."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.axes import resolve_channel_axis
from .cube import UNLABELLED, Cube, has_one_scale, stack_depth
from .units import to_nanometres

_OF_THE_BANDS = (*UNLABELLED, "rgb", "header", "scale", "offset")
_OF_THE_PICTURE = ("pixel_size", "pixel_unit", "map_info", "fits_header", "mosaic", "optics")
_WORDS = {
    "wavelengths": "the wavelengths",
    "positions": "the spectral axis in its own unit",
    "band_names": "the band names",
    "pixel_size": "the pixel size",
    "map_info": "the map position",
    "scale": "the scale and offset of the values",
    "value_unit": "the unit of the values",
    "stack_steps": "the z or time step",
    "stack_axes": "the names of the stack's axes",
    "origin": "the origin",
    "descending": "the direction of the axes",
    "fits_header": "the FITS world coordinates",
    "mosaic": "the Bayer pattern",
    "alpha": "the transparency",
    "icc_profile": "the ICC profile",
    "exif": "the Exif",
}
_RECORDED = ("scale", "value_unit", "stack_axes", "descending", "fits_header", "mosaic")
_NEVER_RECORDED = ("alpha", "icc_profile", "exif")


def with_metadata(data: Any, like: Cube | None, channel_axis: Any, wavelengths: Any) -> Cube:
    """Return a cube of `data`, with as much of `like`'s metadata as still applies."""
    if channel_axis == "auto" and like is not None and like.data.ndim == data.ndim:
        channel_axis = like.channel_axis
        if channel_axis is not None and data.shape[channel_axis] != like.bands:
            # The same bands on another axis, as the viewer lays them out.
            moved = data.shape.count(like.bands) == 1
            channel_axis = data.shape.index(like.bands) if moved else channel_axis
    cube = Cube(data, resolve_channel_axis(data.shape, channel_axis))
    depth = stack_depth(cube)
    letters = "" if like is None else like.stack_axes
    if len(letters) != depth:
        letters = default_letters(depth)
    cube = replace(cube, rgb=cube.bands == 3, stack_axes=letters)
    if like is not None:
        cube = _with_picture_of(_with_bands_of(cube, like, wavelengths is None), like)
    if wavelengths is None:
        return cube
    if np.size(wavelengths) != cube.bands:
        raise ValueError(f"There are {np.size(wavelengths)} wavelengths for {cube.bands} bands.")
    wavelengths = to_nanometres(wavelengths, "nm")
    is_same = cube.wavelengths is not None and np.array_equal(wavelengths, cube.wavelengths)
    return replace(
        cube, wavelengths=wavelengths, positions=cube.positions if is_same else None, rgb=False
    )


def default_letters(depth: int) -> str:
    """For so many stack axes that have no names."""
    return ("Q" * depth + "TZ")[-depth:] if depth else ""


def _writable_letters(letters: str) -> str:
    """Formats know only time and z. Another axis stands in for one that is free."""
    if set(letters) <= set("TZ") and len(set(letters)) == len(letters):
        return letters
    return "T" if len(letters) == 1 else default_letters(len(letters))


def _with_bands_of(cube: Cube, like: Cube, needs_wavelengths: bool) -> Cube:
    cube = replace(cube, value_unit=like.value_unit, exif=like.exif, dpi=like.dpi, gamma=like.gamma)
    if like.bands == cube.bands:
        names = (*_OF_THE_BANDS, "icc_profile", "_imagej", "_hyperspy")
        return replace(cube, **{name: getattr(like, name) for name in names})
    if (like.wavelengths is not None or like.positions is not None) and needs_wavelengths:
        _warn("The wavelengths are not kept: the number of bands has changed.")
    if like.scale and like.offset and has_one_scale(like):
        return replace(cube, scale=like.scale[:1] * cube.bands, offset=like.offset[:1] * cube.bands)
    if like.scale:
        _warn("The scale and offset are not kept: the number of bands has changed.")
    return cube


def _with_picture_of(cube: Cube, like: Cube) -> Cube:
    if like.stack_axes == cube.stack_axes:
        cube = replace(cube, stack_steps=like.stack_steps)
    if like.picture_shape != cube.picture_shape:
        if like.pixel_size or like.map_info or "CTYPE" in (like.fits_header or ""):
            _warn(
                "The pixel size and the map information are not kept: the picture's size has "
                "changed."
            )
        return cube
    cube = replace(cube, **{name: getattr(like, name) for name in _OF_THE_PICTURE})
    if like.bands != cube.bands:
        shared = {k: it for k, it in like.optics.items() if not isinstance(it, list)}
        cube = replace(cube, optics=shared)
    letters = f"YX{cube.stack_axes}" if like.stack_axes == cube.stack_axes else "YX"
    cube = replace(cube, origin={k: at for k, at in like.origin.items() if k in letters})
    cube = replace(cube, descending="".join(k for k in like.descending if k in letters))
    is_alike = like.alpha is not None and like.alpha.size * cube.bands == cube.data.size
    return replace(cube, alpha=like.alpha) if is_alike else cube


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=5)


def for_format(cube: Cube, path: Path, held: Collection[str]) -> Cube:
    """What is not ``held`` by the format is named in a warning, and goes into the record."""
    stated = [name for name in _WORDS if _is_stated(cube, name) and name not in held]
    recorded = {name: getattr(cube, name) for name in _RECORDED if name in stated}
    recorded |= {"offset": cube.offset} if "scale" in recorded else {}
    if "CTYPE" not in (cube.fits_header or "") and "fits_header" in stated:
        stated.remove("fits_header")
    lost = stated if path.suffix.lower() == ".npy" else [n for n in stated if n in _NEVER_RECORDED]
    if path.suffix.lower() == ".npy" and cube.filled is not None:
        warnings.warn(f"{path.name} cannot mark which values were filled in.", stacklevel=3)
    for which, fate in (
        (lost, "That is not kept."),
        ([name for name in stated if name not in lost], "Only napari-imlfista will find that."),
    ):
        if which:
            words = ", ".join(map(_WORDS.__getitem__, which))
            warnings.warn(f"{path.name} has no field for {words}. {fate}", stacklevel=3)
    dropped: Any = {name: None for name in _NEVER_RECORDED if name in stated}
    recorded |= {"optics": cube.optics} if cube.optics else {}
    letters = _writable_letters(cube.stack_axes)
    names = dict(zip(cube.stack_axes, letters, strict=True)) | {"Y": "Y", "X": "X"}
    # A step must not pass to the axis that takes over its letter, nor a start to one that rises.
    falling = cube.descending if "descending" in stated else ""
    for name in ("stack_steps", "origin"):
        own = getattr(cube, name)
        dropped[name] = {k: it for k, it in own.items() if names.get(k, k) == k}
        if name == "origin":
            dropped[name] = {k: at for k, at in dropped[name].items() if k not in falling}
        recorded |= {name: own}
    return replace(cube, _recorded=recorded, stack_axes=letters, **dropped)


def _is_stated(cube: Cube, name: str) -> bool:
    value = getattr(cube, name)
    if name == "stack_axes":
        return bool(set(value) - set("TZQ"))
    if name == "origin":
        return any(value.values())
    if name == "pixel_size" and cube.map_info:
        return False
    return bool(value) if isinstance(value, dict | str) else value is not None
