"""What an OME-TIFF's description says about its axes and its channels."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..cube import Cube
from ..text import printable
from ..units import convert, file_wavelengths, is_length, is_time, unit_symbol
from .ome_optics import quantity, read_optics


def describe(cube: Cube, xml: str, series_index: int, path: Path) -> Cube:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if series_index >= len(images):
        return cube
    pixels, cube = (
        images[series_index],
        replace(cube, optics=read_optics(xml, series_index, path.name)),
    )
    if across := quantity(pixels, "PhysicalSizeX", "µm"):
        height = convert(*quantity(pixels, "PhysicalSizeY", "µm") or across, across[1])
        cube = replace(cube, pixel_size=(height, across[0]), pixel_unit=across[1])
    steps = {
        "Z": quantity(pixels, "PhysicalSizeZ", "µm"),
        "T": quantity(pixels, "TimeIncrement", "s"),
    }
    cube = replace(cube, stack_steps={k: v for k, v in steps.items() if v and k in cube.stack_axes})
    if (plane := pixels.find("{*}Plane")) is not None:
        places = {k: quantity(plane, _place(k), "s" if k == "T" else None) for k in cube.steps}
        origin = {k: convert(*at, cube.steps[k][1]) for k, at in places.items() if at and at[1]}
        cube = replace(cube, origin=origin)
    channels = pixels.findall("{*}Channel")
    if len(channels) != cube.bands:
        return cube
    if all("Name" in channel.attrib for channel in channels):
        cube = replace(cube, band_names=tuple(channel.attrib["Name"] for channel in channels))
    stated = [quantity(channel, "EmissionWavelength", "nm") for channel in channels]
    if not all(stated):
        return cube
    values = [round(convert(*one, "nanometer"), 9) for one in stated if one]
    return replace(cube, wavelengths=file_wavelengths(values, "nm", cube.bands, path.name))


def _place(letter: str) -> str:
    return "DeltaT" if letter == "T" else f"Position{letter}"


def _stated_steps(cube: Cube) -> dict[str, tuple[float, str | None]]:
    """Those whose units OME knows."""
    steps = cube.steps.items()
    return {k: step for k, step in steps if (is_time if k == "T" else is_length)(step[1])}


def holds(cube: Cube) -> set[str]:
    steps = _stated_steps(cube)
    needs = {"pixel_size": "X", "stack_steps": cube.stack_steps, "origin": cube.origin}
    held = {name for name, letters in needs.items() if set(letters) <= set(steps)}
    return (
        held | {"map_info", "icc_profile"} | (set() if cube.rgb else {"wavelengths", "band_names"})
    )


def fields(cube: Cube) -> dict[str, Any]:
    """Return the OME metadata of a cube, as tifffile takes them."""
    found: dict[str, Any] = {}
    sizes = dict(zip(cube.stack_axes, cube.data.shape, strict=False))
    sizes |= {} if cube.rgb else {"C": cube.bands}
    count, planes = math.prod(sizes.values()), dict[str, Any]()
    for letter, (step, unit) in _stated_steps(cube).items():
        name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        found |= {name: step, f"{name}Unit": unit_symbol(unit)}
        if start := cube.origin.get(letter):
            numbers = [0] * count
            if letter in sizes:
                later = math.prod(list(sizes.values())[list(sizes).index(letter) + 1 :])
                numbers = [plane // later % sizes[letter] for plane in range(count)]
            planes[_place(letter)] = [start + step * number for number in numbers]
            planes[f"{_place(letter)}Unit"] = [unit_symbol(unit)] * count
    channel: dict[str, Any] = {}
    if cube.wavelengths is not None:
        channel["EmissionWavelength"] = cube.wavelengths.tolist()
        channel["EmissionWavelengthUnit"] = ["nm"] * cube.bands
    if cube.band_names:
        channel["Name"] = list(map(printable, cube.band_names))
    found |= {"Plane": planes} if planes else {}
    return found if cube.rgb else found | {"Channel": channel}
