"""ImageJ's hyperstacks: a TIFF whose description has the axes and their calibration."""

from dataclasses import replace
from typing import Any

from ..cube import Cube, with_steps
from ..units import unit_name, unit_symbol

_DISPLAY = ("mode", "LUTs", "Ranges", "min", "max", "Info")
_TYPES = ("uint8", "uint16", "float32")


def describe(cube: Cube, metadata: dict[str, Any], page: Any) -> Cube:
    unit = unit_name(metadata.get("unit"))
    units = {k: unit_name(metadata.get(f"{k.lower()}unit")) or unit for k in "XYZ"}
    sizes = {k: unit and one and 1 / one for k, one in zip("XY", page.resolution, strict=True)}
    sizes["Z"] = metadata.get("spacing", unit and 1)
    steps = {letter: (size, units[letter]) for letter, size in sizes.items()}
    steps["T"] = metadata.get("finterval"), unit_name(metadata.get("tunit", "s"))
    # ImageJ states the pixel at which each axis is 0.
    origin = {k: -float(metadata.get(f"{k.lower()}origin", 0)) * (sizes[k] or 0) for k in sizes}
    cube = with_steps(cube, steps, origin)
    labels = metadata.get("Labels")
    if isinstance(labels, list) and len(labels) == cube.bands:
        cube = replace(cube, band_names=tuple(labels))
    display = {key: metadata[key] for key in _DISPLAY if key in metadata}
    return replace(cube, _imagej=display)


def suits(cube: Cube) -> bool:
    """Whether a cube came from ImageJ or has a calibrated stack, and ImageJ can hold it."""
    is_wanted = cube._imagej is not None or bool(cube.stack_steps)
    is_colour = cube.rgb and cube.data.dtype != "uint8" and not cube.stack_axes
    fits = cube.stack_axes in ("", "T", "Z", "TZ") and cube.data.dtype.name in _TYPES
    is_plain = cube.map_info is None and cube.alpha is None and not is_colour
    return is_wanted and fits and is_plain


def holds(cube: Cube) -> set[str]:
    held = {"pixel_size", "stack_steps", "icc_profile"}
    held |= set() if cube.origin.get("T") else {"origin"}
    return held if cube.stack_axes else held | {"band_names"}


def options(cube: Cube) -> dict[str, Any]:
    """The `resolution` and the `metadata` that tifffile takes."""
    fields, steps = dict(cube._imagej or {}), cube.steps
    fields |= {"mode": fields.get("mode", "composite")} if cube.bands > 1 else {}
    for letter, key in (("Z", "spacing"), ("T", "finterval")):
        if letter in steps:
            fields[key] = steps[letter][0]
    for letter, key in (("X", "unit"), ("Z", "zunit"), ("T", "tunit")):
        if letter in steps and steps[letter][1]:
            symbol = unit_symbol(steps[letter][1])
            # Its description is ASCII, with Java's escapes.
            escaped = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in symbol)
            fields[key] = {"µm": "micron", "s": "sec"}.get(symbol, escaped)
    for letter in "XYZ":
        if cube.origin.get(letter) and letter in steps:
            fields[f"{letter.lower()}origin"] = -cube.origin[letter] / steps[letter][0]
    if cube.band_names and not cube.stack_axes:
        fields["Labels"] = list(cube.band_names)
    resolution = cube.pixel_size and tuple(1 / size for size in cube.pixel_size[::-1])
    return {"metadata": fields, "resolution": resolution}
