"""What a format has no field for: it is named in a warning, and goes into the record."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from .cube import Cube
from .inheritance import writable_letters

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
    "fits_header": "the FITS world coordinates",
    "mosaic": "the Bayer pattern",
    "alpha": "the transparency",
    "icc_profile": "the ICC profile",
}
_RECORDED = ("scale", "value_unit", "stack_steps", "stack_axes", "origin", "fits_header", "mosaic")
_NEVER_RECORDED = ("alpha", "icc_profile")


def fitted(cube: Cube, path: Path, held: Collection[str]) -> Cube:
    """Ready for a format that has fields for what is ``held``."""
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
    letters = writable_letters(cube.stack_axes)
    names = dict(zip(cube.stack_axes, letters, strict=True)) | {"Y": "Y", "X": "X"}
    # A step must not pass to the axis that takes over its letter.
    for name in ("stack_steps", "origin"):
        own = getattr(cube, name)
        dropped[name] = {k: it for k, it in own.items() if names.get(k, k) == k}
        recorded |= {} if dropped[name] == own else {name: own}
    return replace(cube, _recorded=recorded, stack_axes=letters, **dropped)


def _is_stated(cube: Cube, name: str) -> bool:
    value = getattr(cube, name)
    if name == "stack_axes":
        return bool(set(value) - set("TZQ"))
    if name == "origin":
        return any(value.values())
    if name == "pixel_size" and cube.map_info:
        return False
    return bool(value) if isinstance(value, dict) else value is not None
