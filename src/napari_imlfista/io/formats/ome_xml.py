"""OME's XML: the axes, the channels and the optics of an image."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..cube import Cube, with_steps
from ..optics import airy_units, file_optics, kind_of_mode, medium_index
from ..text import printable, to_number
from ..units import convert, file_wavelengths, is_length, is_time, unit_name, unit_symbol

_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
_MODES |= {"multiphoton": "MultiPhotonMicroscopy"}
_LENS = {"na": "LensNA", "immersion": "RefractiveIndex"}
_LIGHT = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def is_ome(path: Path) -> bool:
    return ".ome." in path.name.lower()


def describe(cube: Cube, xml: str, series_index: int, path: Path) -> Cube:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if series_index >= len(images):
        return cube
    pixels = images[series_index]
    cube = replace(cube, optics=read_optics(xml, series_index, path.name))
    steps = {k: _quantity(pixels, f"PhysicalSize{k}", "µm") for k in "XYZ"}
    steps |= {"Y": steps["Y"] or steps["X"], "T": _quantity(pixels, "TimeIncrement", "s")}
    planes, origin = pixels.findall("{*}Plane"), {}
    for k, step in steps.items() if planes else ():
        if step and (at := _quantity(planes[0], _place(k), "s" if k == "T" else None)) and at[1]:
            origin[k] = convert(*at, step[1])
    depths = {one.get("TheZ"): to_number(one.get("PositionZ", "")) for one in planes[::-1]}
    first, second = depths.get("0"), depths.get("1")
    if steps["Z"] and first is not None and second is not None and second < first:
        steps["Z"] = (-steps["Z"][0], steps["Z"][1])
    cube = with_steps(cube, steps, origin)
    channels = pixels.findall("{*}Channel")
    if len(channels) != cube.bands:
        return cube
    if all("Name" in channel.attrib for channel in channels):
        cube = replace(cube, band_names=tuple(channel.attrib["Name"] for channel in channels))
    if None not in (colours := [to_number(one.get("Color", "")) for one in channels]):
        # A signed integer, whose bytes are red, green, blue and alpha.
        cube = replace(cube, colours=tuple(f"{int(it or 0) % 2**32 >> 8:06X}" for it in colours))
    stated = [_quantity(channel, "EmissionWavelength", "nm") for channel in channels]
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
    sizes = dict(zip(cube.stack_axes, cube.data.shape, strict=False))
    sizes |= {} if cube.rgb else {"C": cube.bands}
    numbers = dict(zip(sizes, np.indices(tuple(sizes.values())), strict=True))
    found: dict[str, Any] = {"Channel": _channels(cube), "Plane": {}}
    for letter, (step, unit) in _stated_steps(cube).items():
        name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        found |= {name: step, f"{name}Unit": unit_symbol(unit)}
        if start := cube.origin.get(letter):
            places = np.full(tuple(sizes.values()), start + step * numbers.get(letter, 0))
            found["Plane"][_place(letter)] = places.ravel().tolist()
            found["Plane"][f"{_place(letter)}Unit"] = [unit_symbol(unit)] * places.size
    return found


def _channels(cube: Cube) -> list[dict[str, Any]]:
    """The colours of a photograph are one channel. Light is in OME's default of nanometres."""
    stated = {attribute: cube.optics.get(option, ()) for option, attribute in _LIGHT.items()}
    if cube.wavelengths is not None and not cube.rgb:
        stated["EmissionWavelength"] = cube.wavelengths.tolist()
    stated["Name"] = [printable(name) for name in cube.band_names or ()]
    if not cube.rgb:
        colours = (bytes.fromhex(f"{one}FF") for one in cube.colours or ())
        stated["Color"] = [int.from_bytes(one, signed=True) for one in colours]
    count = 1 if cube.rgb else cube.bands
    mode = {"AcquisitionMode": _MODES.get(cube.optics.get("kind", ""))}
    return [mode | {k: it[n] for k, it in stated.items() if len(it) == count} for n in range(count)]


def _quantity(element: Any, name: str, default: str | None) -> tuple[float, str | None] | None:
    """An attribute with its unit."""
    if not (number := float(element.get(name, 0))):
        return None
    return number, unit_name(element.get(f"{name}Unit", default))


def read_optics(xml: str, series_index: int, name: str) -> dict[str, Any]:
    """The objective is the one that the image names, or else the file's only one."""
    root = ElementTree.fromstring(xml)
    image, objectives = root.findall("{*}Image")[series_index], root.findall(".//{*}Objective")
    used = next((one.attrib for one in image.findall("{*}ObjectiveSettings")), {})
    objectives = [one for one in objectives if one.get("ID") == used.get("ID")] or objectives
    objective = objectives[0].attrib if len(objectives) == 1 else {}
    channels = image.findall(".//{*}Channel")

    def each(attribute: str, usual: str, wanted: str) -> list[float | None]:
        stated = (_quantity(channel, attribute, usual) for channel in channels)
        return [one and convert(*one, wanted) for one in stated]

    light = {option: each(attribute, "nm", "nanometer") for option, attribute in _LIGHT.items()}
    na, power = (to_number(objective.get(key, "")) for key in ("LensNA", "NominalMagnification"))
    pinholes = zip(each("PinholeSize", "µm", "micrometer"), light["wavelength"], strict=True)
    return file_optics(
        name,
        kind=kind_of_mode(channel.get("AcquisitionMode") for channel in channels),
        na=na,
        immersion=used.get("RefractiveIndex")
        or medium_index(used.get("Medium"), objective.get("Immersion")),
        pinhole=next(
            filter(None, (airy_units(size, power, na, nm) for size, nm in pinholes)), None
        ),
        **light,
    )


def with_objective(xml: str, optics: dict[str, Any]) -> str:
    """tifffile's description of one image has no place for it. Airy units have no field at all."""
    na, index = (f' {name}="{optics[k]!r}"' if k in optics else "" for k, name in _LENS.items())
    lens = f'<Instrument ID="Instrument:0"><Objective ID="Objective:0"{na}/></Instrument>'
    used = f'<InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"{index}/>'
    return xml.replace("<Image ", f"{lens}<Image ", 1).replace("<Pixels ", f"{used}<Pixels ", 1)
