"""LIF files. liffile finds the images, whose descriptions give the place of every value."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from ...cube import Cube
from ...entry import chosen
from ...lazy import check_length
from ...optics import file_optics
from .acquisition import Acquisition, ReadFrame

# By Leica's numbers, from 1: space, time, emission, rotation, slices of xt and of t, excitation,
# mosaic tiles and loops.
_AXES = dict(enumerate("XYZTEANQWML", 1))
_RED_GREEN_BLUE = ["1", "2", "3"]


def read_lif(path: Path, variable: str | None = None) -> Cube:
    """The tiles of a mosaic stay apart, along M: stitching would alter what was measured."""
    with liffile.LifFile(path) as file:
        images = list(file.images)
        image = images[chosen(path, [one.path for one in images], variable)]
        element = image.xml_element.find("Data/Image")
        if element is None:
            raise ValueError(f"{image.path} in {path} holds raw lifetime data, and no picture.")
        start, length = image.memory_block.offset, image.memory_block.size
    axes = _axes(path, element)
    sizes = {letter: int(axis["NumberOfElements"]) for letter, axis in axes.items()}
    strides = {letter: int(axis["BytesInc"]) for letter, axis in axes.items()}
    channels, is_colour = _channels(element, strides.get("X", 0))
    places = [(start + int(one["BytesInc"]), _dtype(one)) for one in channels]
    span = sum((sizes[letter] - 1) * stride for letter, stride in strides.items())
    needed = span + max(first + dtype.itemsize for first, dtype in places)
    check_length(path, needed, min(start + length, path.stat().st_size))
    return Acquisition(
        sizes=sizes | {"S" if is_colour else "C": len(channels)},
        dtype=np.result_type(*(dtype for _, dtype in places)),
        frames=partial(_frames, places, sizes, strides, is_colour),
        steps={letter: _step(axes[letter]) for letter in "XYZT" if letter in axes},
        channel_names=[one.get("LUTName", "") for one in channels],
        wavelengths=_wavelengths(axes["E"]) if "E" in axes else None,
        optics=_optics(path, element),
    ).cube(path)


def _axes(path: Path, element: Any) -> dict[str, Any]:
    axes = {}
    for axis in element.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        letter = _AXES.get(int(axis.get("DimID")))
        if int(axis.get("NumberOfElements")) == 1:
            continue
        if letter is None or letter in axes:
            raise ValueError(f"{path} has an axis of DimID {axis.get('DimID')}, which is not read.")
        axes[letter] = axis.attrib
    return axes


def _channels(element: Any, pixel_bytes: int) -> tuple[list[Any], bool]:
    """In their stored order; or red first, if they are the colours of a camera."""
    found = element.iterfind("ImageDescription/Channels/ChannelDescription")
    channels = sorted((one.attrib for one in found), key=lambda one: int(one["BytesInc"]))
    colours = sorted(channels, key=lambda one: one["ChannelTag"])
    is_colour = [one["ChannelTag"] for one in colours] == _RED_GREEN_BLUE
    is_colour = is_colour and int(channels[-1]["BytesInc"]) < pixel_bytes
    return colours if is_colour else channels, is_colour


def _dtype(channel: Mapping[str, str]) -> np.dtype:
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= int(channel["Resolution"]))
    return np.dtype(f"<{'f' if channel['DataType'] == '1' else 'u'}{size}")


def _step(axis: Mapping[str, str]) -> float:
    """Its length runs from the first value to the last, in metres or seconds."""
    factor = {"m": 1e6, "s": 1.0}.get(axis.get("Unit", ""), 0)
    return float(f"{factor * float(axis['Length']) / (int(axis['NumberOfElements']) - 1):.12g}")


def _wavelengths(axis: Mapping[str, str]) -> np.ndarray | None:
    first, steps = 1e9 * float(axis["Origin"]), np.arange(int(axis["NumberOfElements"]))
    values = np.round(first + 1e3 * _step(axis) * steps, 6)
    return values if _step(axis) and values.min() > 0 else None


def _optics(path: Path, element: Any) -> dict[str, Any]:
    """LAS X keeps them in a definition of settings, and LAS AF in a list of records."""
    stated = {
        record.get("Attribute"): record.get("Variant")
        for record in element.iter("FilterSettingRecord")
    }
    kind = None
    for tag, name in (("Camera", "widefield"), ("Confocal", "confocal")):
        if (settings := element.find(f"Attachment/ATL{tag}SettingDefinition")) is not None:
            stated, kind = stated | settings.attrib, name
    return file_optics(
        path.name,
        kind=kind,
        na=stated.get("NumericalAperture"),
        immersion=stated.get("RefractionIndex"),
        pinhole=stated.get("PinholeAiry"),
    )


@contextmanager
def _frames(
    places: list[tuple[int, np.dtype]],
    sizes: Mapping[str, int],
    strides: Mapping[str, int],
    is_colour: bool,
    path: Path,
) -> Iterator[ReadFrame]:
    mapped = np.memmap(path, np.uint8, "r")
    shape, steps = [sizes.get(k, 1) for k in "YX"], [strides.get(k, 0) for k in "YX"]

    def read(at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        skipped = sum(at.get(letter, 0) * stride for letter, stride in strides.items())
        planes = [
            np.ndarray(shape, dtype, mapped, first + skipped, steps)[rows, columns]
            for first, dtype in (places if is_colour else [places[at.get("C", 0)]])
        ]
        return np.dstack(planes) if is_colour else planes[0]

    yield read
