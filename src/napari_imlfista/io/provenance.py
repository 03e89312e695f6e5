"""The record that written files carry, for what their format has no field for."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import marks
from .cube import Cube
from .maps import MapInfo, same_grid, same_system

KEY = "imlfista"
VERSION = 1
_LISTS = ("wavelengths", "fwhm", "positions")
_OF_THE_VALUES = ("recipe", "bad_bands", "band_names", "rgb", "gamma", "header")
_OF_THE_GRID = ("pixel_size", "pixel_unit", "picture_shape")


def make_record(cube: Cube) -> dict[str, Any]:
    """Describe a cube in values that JSON can hold."""
    lists = {name: getattr(cube, name) for name in _LISTS}
    record = {
        "version": VERSION,
        **{name: getattr(cube, name) for name in (*_OF_THE_VALUES, *_OF_THE_GRID)},
        **{name: values.tolist() for name, values in lists.items() if values is not None},
        "position_unit": cube.positions is not None and cube.position_unit,
        "map_info": cube.map_info and asdict(cube.map_info),
        "filled": None if cube.filled is None else marks.packed(cube.filled),
        **cube._recorded,
    }
    return {key: value for key, value in record.items() if value}


def check_record(record: dict[str, Any], path: Path) -> None:
    """Refuse what a newer release wrote."""
    if record.get("version", VERSION) > VERSION:
        raise ValueError(
            f"{path} has format version {record['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade napari-imlfista."
        )


def apply_record(cube: Cube, record: dict[str, Any] | None, path: Path) -> Cube:
    """Fill in what the format left unsaid.

    The format's own fields win, since another program may have edited or cropped the file.
    """
    if record is None:
        return cube
    check_record(record, path)
    found: dict[str, Any] = {"recipe": record.get("recipe")}
    found["rgb"] = cube.rgb or (cube.bands == 3 and record.get("rgb", False))
    kinds: dict[str, Any] = dict.fromkeys(_LISTS, np.array)
    kinds |= dict.fromkeys(("band_names", "scale", "offset"), tuple)
    for name, kind in kinds.items():
        if getattr(cube, name) is None and len(record.get(name) or ()) == cube.bands:
            found[name] = kind(record[name])
    if "positions" in found:
        found["position_unit"] = record["position_unit"]
    if not cube.bad_bands and max(record.get("bad_bands", [cube.bands])) < cube.bands:
        found["bad_bands"] = tuple(record["bad_bands"])
    found |= {name: getattr(cube, name) or record.get(name) for name in ("value_unit", "gamma")}
    found["optics"] = record.get("optics", {}) | cube.optics
    if len(letters := record.get("stack_axes", "")) == len(cube.stack_axes):
        cube = replace(cube, stack_axes=letters)
    if "filled" in record:
        found["filled"] = marks.unpacked(record["filled"], cube.data.shape)
    steps = {
        k: tuple(it) for k, it in record.get("stack_steps", {}).items() if k in cube.stack_axes
    }
    own_steps = {k: it for k, it in cube.stack_steps.items() if not _agrees(it, steps.get(k))}
    found["stack_steps"] = steps | own_steps
    if tuple(record.get("picture_shape", ())) == cube.picture_shape:
        found["origin"] = record.get("origin", {}) | cube.origin
        for name in ("header", "descending", "fits_header", "mosaic"):
            found[name] = getattr(cube, name) or record.get(name, getattr(cube, name))
        size = tuple(record.get("pixel_size", ())), record.get("pixel_unit")
        if size[0] and (not cube.pixel_size or _agrees((cube.pixel_size, cube.pixel_unit), size)):
            found["pixel_size"], found["pixel_unit"] = size
        if "map_info" in record:
            kept, own = MapInfo(**record["map_info"]), cube.map_info
            if own is None or (same_grid(kept, own) and same_system(kept, own)):
                found |= {"map_info": kept, "pixel_unit": record.get("pixel_unit")}
    return replace(cube, **found)


def _agrees(own: tuple[Any, Any], kept: tuple[Any, Any] | None) -> bool:
    """Whether the format has a recorded step, if only rounded or without its unit."""
    return kept is not None and own[1] in (None, kept[1]) and np.allclose(own[0], kept[0], atol=0)
