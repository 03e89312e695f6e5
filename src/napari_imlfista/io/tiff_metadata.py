"""What GDAL, OME and ImageJ say about a TIFF's bands and pixels."""

import json
from dataclasses import replace
from html import unescape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np

from . import maps, provenance
from .cube import Cube
from .units import file_wavelengths, wavelengths_in_names

GDAL_METADATA, GDAL_NODATA = 42112, 42113
UNIT_SYMBOLS = {
    "nanometer": "nm",
    "micrometer": "µm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
}
_UNITS = {symbol: name for name, symbol in UNIT_SYMBOLS.items()} | dict.fromkeys(
    ("um", "μm", "micron", "microns", "\\u00B5m"), "micrometer"
)


def describe(cube: Cube, file: Any, series_index: int, path: Path) -> Cube:
    """Add wavelengths, band names, pixel size, map information and the recipe."""
    page = file.series[series_index].keyframe
    tags = {code: page.tags.valueof(code) for code in maps.GEOTIFF_TAGS if code in page.tags}
    if map_info := maps.from_geotiff({code: _listed(value) for code, value in tags.items()}):
        cube = replace(
            cube, map_info=map_info, pixel_size=map_info.pixel_size, pixel_unit=map_info.unit
        )
    if file.is_ome:
        cube = _with_ome(cube, file.ome_metadata, series_index, path)
    elif file.is_imagej:
        cube = _with_imagej(cube, file.imagej_metadata or {}, page)
    shaped = (file.shaped_metadata or [{}])[0]
    if "wavelengths" in shaped:
        unit = shaped.get("wavelength_units")
        wavelengths = file_wavelengths(shaped["wavelengths"], unit, cube.bands, path.name)
        cube = replace(cube, wavelengths=wavelengths)
    items = _gdal_items(page.tags.valueof(GDAL_METADATA))
    cube = _with_gdal(cube, items, path)
    text = items.get(provenance.KEY, {}).get(-1)
    record = json.loads(text) if text else None
    if tuple(map(printable, (record or {}).get("band_names", ()))) == cube.band_names:
        # The record has the same names, with the characters that XML cannot hold.
        cube = replace(cube, band_names=None)
    cube = provenance.apply_record(cube, record, path)
    if cube.wavelengths is None and cube.band_names:
        cube = replace(cube, wavelengths=wavelengths_in_names(cube.band_names))
    return cube


def _listed(value: Any) -> Any:
    return value if isinstance(value, str) else np.ravel(value).tolist()


def _gdal_items(xml: str | None) -> dict[str, dict[int, str]]:
    """Return the values by name and band. Band -1 is the whole file."""
    items: dict[str, dict[int, str]] = {}
    for item in ElementTree.fromstring(xml).iter("Item") if xml else ():
        # GDAL escapes values once more than XML needs.
        values = items.setdefault(item.get("name", "").lower(), {})
        values[int(item.get("sample", -1))] = unescape(item.text or "")
    return items


def _with_gdal(cube: Cube, items: dict[str, dict[int, str]], path: Path) -> Cube:
    def per_band(name: str) -> list[str]:
        values = items.get(name, {})
        return [values[band] for band in sorted(values) if band >= 0]

    unit = next(iter(items.get("wavelength_units", {}).values()), None)
    whole_list = items.get("wavelength", items.get("wavelengths", {})).get(-1, "").strip("{}[] ")
    values = per_band("wavelength") or whole_list.replace(",", " ").split()
    if not values:
        values, unit = per_band("central_wavelength_um"), "um"
    if values:
        cube = replace(cube, wavelengths=file_wavelengths(values, unit, cube.bands, path.name))
    names = per_band("description")
    return replace(cube, band_names=tuple(names)) if len(names) == cube.bands else cube


def _with_ome(cube: Cube, xml: str, series_index: int, path: Path) -> Cube:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if series_index >= len(images):
        return cube
    pixels = images[series_index]
    if "PhysicalSizeX" in pixels.attrib:
        width = float(pixels.attrib["PhysicalSizeX"])
        height = float(pixels.get("PhysicalSizeY", width))
        unit = pixels.get("PhysicalSizeXUnit", "µm")
        cube = replace(cube, pixel_size=(height, width), pixel_unit=_UNITS.get(unit, unit))
    channels = pixels.findall("{*}Channel")
    if len(channels) != cube.bands:
        return cube
    if all("Name" in channel.attrib for channel in channels):
        cube = replace(cube, band_names=tuple(channel.attrib["Name"] for channel in channels))
    values = [c.attrib["EmissionWavelength"] for c in channels if "EmissionWavelength" in c.attrib]
    unit = channels[0].get("EmissionWavelengthUnit", "nm")
    return replace(cube, wavelengths=file_wavelengths(values, unit, cube.bands, path.name))


def _with_imagej(cube: Cube, metadata: dict[str, Any], page: Any) -> Cube:
    across, down = page.resolution
    if metadata.get("unit") in _UNITS and across > 0 and down > 0:
        cube = replace(cube, pixel_size=(1 / down, 1 / across), pixel_unit=_UNITS[metadata["unit"]])
    labels = metadata.get("Labels")
    if isinstance(labels, list) and len(labels) == cube.bands:
        cube = replace(cube, band_names=tuple(labels))
    return cube


def extra_tags(cube: Cube, *, bands_are_samples: bool) -> list[tuple[Any, ...]]:
    """Return the GDAL and GeoTIFF tags of a cube, as tifffile takes them."""
    root = ElementTree.Element("GDALMetadata")

    def add(name: str, text: str, **attributes: str) -> None:
        ElementTree.SubElement(root, "Item", {"name": name} | attributes).text = escape(text)

    add(provenance.KEY.upper(), json.dumps(provenance.make_record(cube)))
    for band in range(cube.bands if bands_are_samples else 0):
        if cube.wavelengths is not None:
            add("wavelength", repr(float(cube.wavelengths[band])), sample=str(band))
            add("wavelength_units", "Nanometers", sample=str(band))
        if cube.band_names:
            add(
                "DESCRIPTION",
                printable(cube.band_names[band]),
                sample=str(band),
                role="description",
            )
    tags: list[tuple[Any, ...]] = [
        (GDAL_METADATA, "s", 0, ElementTree.tostring(root, encoding="unicode").encode(), True)
    ]
    if cube.data.dtype.kind == "f":
        tags.append((GDAL_NODATA, "s", 0, "nan", True))
    for code, value in (maps.to_geotiff(cube.map_info) if cube.map_info else {}).items():
        content = value.encode() if isinstance(value, str) else value
        tags.append((code, maps.GEOTIFF_TAGS[code], len(content), content, True))
    return tags


def ome_fields(cube: Cube) -> dict[str, Any]:
    """Return the OME metadata of a cube, as tifffile takes them."""
    fields: dict[str, Any] = {}
    if cube.pixel_size and cube.pixel_unit in UNIT_SYMBOLS:
        for axis, size in zip("YX", cube.pixel_size, strict=True):
            fields[f"PhysicalSize{axis}"] = size
            fields[f"PhysicalSize{axis}Unit"] = UNIT_SYMBOLS[cube.pixel_unit]
    channel: dict[str, Any] = {}
    if cube.wavelengths is not None:
        channel["EmissionWavelength"] = cube.wavelengths.tolist()
        channel["EmissionWavelengthUnit"] = ["nm"] * cube.bands
    if cube.band_names:
        channel["Name"] = list(map(printable, cube.band_names))
    return fields if cube.rgb else fields | {"Channel": channel}


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold with spaces."""
    return "".join(character if character.isprintable() else " " for character in text)
