"""The Climate and Forecast conventions of netCDF, which HDF5 and Zarr files borrow.

They are a few attributes. xarray would apply them to the values, which must stay as stored.
"""

import base64
import struct
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import maps
from .cube import Cube, find_missing, placed, with_scale, with_steps
from .entry import Entry
from .text import to_number
from .units import convert, unit_name

_NODATA = ("_fillvalue", "missing_value", "nodata", "nodata_value", "data_ignore_value")
_STACK_LETTERS = {"t": "T", "time": "T", "z": "Z", "depth": "Z", "level": "Z", "height": "Z"}
_EASTWARD = ("x", "lon", "longitude", "easting")
# What netCDF puts where nothing was written. Bytes have no default.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}


def default_fill(dtype: np.dtype) -> float | None:
    return _DEFAULT_FILLS.get(dtype.str[1:])


def values_of(entry: Entry) -> tuple[Any, Any]:
    """The array, and where its attributes say that values are missing."""
    data = entry.load()
    fills = [number for name in _NODATA for number in _numbers(entry.attribute(name))]
    if entry.fill is not None and entry.attribute("_fillvalue") is None:
        fills.append(entry.fill)
    limits: list[Any] = _numbers(entry.attribute("valid_range"))
    if len(limits) != 2:
        limits = [
            (_numbers(entry.attribute(f"valid_{end}")) or [None])[0] for end in ("min", "max")
        ]
    if data.dtype.kind == "i" and str(entry.attribute("_unsigned")).lower() == "true":
        data, span = data.view(f"u{data.dtype.itemsize}"), 256**data.dtype.itemsize
        fills, limits = ([n if n is None else n % span for n in part] for part in (fills, limits))
    elif data.dtype.kind != "f" and entry.attribute("scale_factor") is not None:
        # Against the convention, some files give the range of the unpacked values.
        stated = (entry.attribute(f"valid_{end}") for end in ("range", "min", "max"))
        limits = [None, None] if any(np.asarray(n).dtype.kind == "f" for n in stated) else limits
    return data, find_missing(data, fills, valid=tuple(limits))


def _numbers(value: Any) -> list[Any]:
    if value is None:
        return []
    items = np.ravel(value).tolist()
    items = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
    numbers = (_from_text(item) if isinstance(item, str) else item for item in items)
    return [number for number in numbers if isinstance(number, int | float)]


def _from_text(text: str) -> float | None:
    # xarray stores a float's eight bytes in a Zarr 3 attribute.
    if len(text) == 12 and text.endswith("="):
        return float(struct.unpack("<d", base64.b64decode(text))[0])
    return to_number(text.strip())


def stack_letter(dimension: str | None) -> str | None:
    return _STACK_LETTERS.get((dimension or "").lower())


def calibrated(cube: Cube, image: Entry, entries: Sequence[Entry]) -> Cube:
    """With the scale of the values, and the steps and the position that the coordinates give."""
    scale, offset = (_numbers(image.attribute(name)) for name in ("scale_factor", "add_offset"))
    unit = image.attribute("units")
    cube = with_scale(cube, scale, offset, unit if isinstance(unit, str) else None)
    if len(names := list(image.dimensions)) != cube.data.ndim:
        return cube
    if cube.channel_axis is not None:
        del names[cube.channel_axis]
    letters = [stack_letter(name) or "Q" for name in names[:-2]]
    cube, steps, origin = replace(cube, stack_axes="".join(letters)), {}, {}
    axes = zip([*letters, "Y", "X"], names, strict=True)
    found = {k: it for k, name in axes if k != "Q" and (it := _coordinate(image, name, entries))}
    for letter, (start, step, unit) in found.items():
        steps[letter] = (step, unit_name(unit.partition(" since ")[0]))
        origin[letter] = None if " since " in unit else start
    rows, columns = found.get("Y"), found.get("X")
    mapping = image.beside(str(image.attribute("grid_mapping")), entries)
    if rows and columns and (mapping is not None or "degree" in columns[2]):
        cube = with_steps(cube, steps | {"X": None}, origin)
        return _on_a_map(cube, rows, columns, mapping, str(names[-2]).lower() in _EASTWARD)
    is_index = all((abs(step), unit) == (1, None) for k, (step, unit) in steps.items() if k in "YX")
    return with_steps(cube, steps | {"X": None} if is_index else steps, origin)


def _coordinate(
    image: Entry, name: str | None, entries: Sequence[Entry]
) -> tuple[float, float, str] | None:
    """The first value, the step and the unit of an evenly spaced coordinate."""
    entry = image.beside(name or "", entries)
    if entry is None or len(entry.shape) != 1 or entry.rank != 1 or entry.dtype.kind not in "uif":
        return None
    stored = np.asarray(entry.load())
    values = stored * float(entry.attribute("scale_factor") or 1) + np.zeros(1)
    values += float(entry.attribute("add_offset") or 0)
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    rounding = abs(values).max() * np.finfo(stored.dtype).eps if stored.dtype.kind == "f" else 0
    if step and abs(values - even).max() <= 0.01 * abs(step) + rounding:
        return float(values[0]), float(step), str(entry.attribute("units") or "")
    if np.ptp(values):
        warnings.warn(f"The steps along {name} are uneven, and are not kept.", stacklevel=2)
    return None


def _on_a_map(
    cube: Cube, rows: Any, columns: Any, mapping: Entry | None, is_transposed: bool
) -> Cube:
    (top, height, _), (left, width, word) = rows, columns
    system = None if mapping is None else mapping.attribute("crs_wkt", "spatial_ref")
    if system is None and "degree" not in word:
        warnings.warn("The grid mapping has no crs_wkt, so its system is not kept.", stacklevel=2)
    halves = [[left - width / 2, width, 0], [top - height / 2, 0, height]]
    transform = np.ravel(halves[::-1] if is_transposed else halves).tolist()
    info = maps.located(transform, system or ("EPSG:4326" if "degree" in word else None))
    transform = [convert(number, unit_name(word), info.unit) for number in transform]
    return placed(cube, replace(info, transform=transform, unit=info.unit or unit_name(word)))
