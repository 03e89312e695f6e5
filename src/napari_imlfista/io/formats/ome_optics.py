"""The objective and the channels' light in OME's XML."""

from typing import Any
from xml.etree import ElementTree

from ..optics import airy_units, file_optics, kind_of_mode, medium_index
from ..text import to_number
from ..units import convert, unit_name

_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
_LIGHT = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def quantity(element: Any, name: str, default: str | None) -> tuple[float, str | None] | None:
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
        stated = (quantity(channel, attribute, usual) for channel in channels)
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


def with_optics(xml: str, optics: dict[str, Any]) -> str:
    """For the description of one image. A pinhole in Airy units has no field."""
    root = ElementTree.fromstring(xml)
    space, image = root.tag.removesuffix("OME"), root.findall("{*}Image")[0]
    if "na" in optics or "immersion" in optics:
        lens, numbers = {"ID": "Objective:0"}, {k: repr(it) for k, it in optics.items()}
        root.insert(0, instrument := ElementTree.Element(f"{space}Instrument", ID="Instrument:0"))
        objective = ElementTree.SubElement(instrument, f"{space}Objective", lens)
        settings = ElementTree.Element(f"{space}ObjectiveSettings", lens)
        objective.attrib |= {"LensNA": numbers["na"]} if "na" in optics else {}
        settings.attrib |= (
            {"RefractiveIndex": numbers["immersion"]} if "immersion" in optics else {}
        )
        image[-1:-1] = [ElementTree.Element(f"{space}InstrumentRef", ID="Instrument:0"), settings]
    channels = image.findall(".//{*}Channel")
    for number, channel in enumerate(channels):
        channel.attrib |= {"AcquisitionMode": _MODES[optics["kind"]]} if "kind" in optics else {}
        for option, attribute in _LIGHT.items():
            values = optics.get(option, ())
            if len(values) == len(channels) and values[number] and attribute not in channel.attrib:
                channel.attrib |= {attribute: repr(values[number]), f"{attribute}Unit": "nm"}
    for element in root.iter():
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return f'<?xml version="1.0" encoding="UTF-8"?>{ElementTree.tostring(root, "unicode")}'
