"""What GDAL, OME and ImageJ say about a TIFF's bands and pixels."""

import json
from dataclasses import replace
from html import unescape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from .. import gdal, maps, provenance
from ..cube import Cube, find_missing, good_bands, placed, with_bad_bands, with_scale, with_steps
from ..lazy import transposed
from ..text import printable, to_number
from ..units import file_wavelengths, wavelengths_in_names, widths_in_nanometres
from . import imagej, ome_xml
from .tiff_makers import makers_steps

GDAL_METADATA, GDAL_NODATA = 42112, 42113


def record_of(page: Any) -> dict[str, Any]:
    text = _gdal_items(page.tags.valueof(GDAL_METADATA)).get(provenance.KEY, {}).get(-1)
    return json.loads(text) if text else {}


def describe(cube: Cube, file: Any, series_index: int, path: Path) -> Cube:
    """Add wavelengths, band names, the calibration of the axes and the values, and the recipe."""
    page = file.series[series_index].keyframe
    if file.is_ome:
        cube = ome_xml.describe(cube, file.ome_metadata, series_index, path)
    elif file.is_imagej:
        cube = imagej.describe(cube, file.imagej_metadata or {}, page)
    if cube.pixel_size is None and (steps := makers_steps(file, page)):
        cube = with_steps(cube, steps)
    shaped = (file.shaped_metadata or [{}])[0]
    if "wavelengths" in shaped:
        unit = shaped.get("wavelength_units")
        wavelengths = file_wavelengths(shaped["wavelengths"], unit, cube.bands, path.name)
        cube = replace(cube, wavelengths=wavelengths)
    items = _gdal_items(page.tags.valueof(GDAL_METADATA))
    cube = _with_gdal(cube, items, path)
    record = record_of(page)
    if tuple(map(printable, record.get("band_names", ()))) == cube.band_names:
        # The record has the same names, with the characters that XML cannot hold.
        cube = replace(cube, band_names=None)
    cube = provenance.apply_record(cube, record or None, path)
    if cube.wavelengths is None and cube.band_names:
        cube = replace(cube, wavelengths=wavelengths_in_names(cube.band_names))
    return cube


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

    def listed(name: str) -> list[str]:
        whole = items.get(name, {}).get(-1, "").strip("{}[] ")
        return per_band(name) or whole.replace(",", " ").split()

    unit = next(iter(items.get("wavelength_units", {}).values()), None)
    values, widths = listed("wavelength") or listed("wavelengths"), listed("fwhm")
    if not values:
        values, widths, unit = listed("central_wavelength_um"), listed("fwhm_um"), "um"
    if values:
        cube = replace(cube, wavelengths=file_wavelengths(values, unit, cube.bands, path.name))
        cube = replace(cube, fwhm=widths_in_nanometres(widths, values, cube.wavelengths))
    cube = with_bad_bands(cube, list(map(to_number, listed("bbl"))), path.name)
    if cube.scale is None and items.keys() & {"scale", "offset", "unittype"}:
        scale, offset = (
            [to_number(items.get(name, {}).get(band, default)) for band in range(cube.bands)]
            for name, default in (("scale", "1"), ("offset", "0"))
        )
        cube = with_scale(cube, scale, offset, items.get("unittype", {}).get(0))
    names = per_band("description")
    return replace(cube, band_names=tuple(names)) if len(names) == cube.bands else cube


def extra_tags(cube: Cube, *, bands_are_samples: bool) -> list[tuple[Any, ...]]:
    """Return the GDAL and GeoTIFF tags of a cube, as tifffile takes them."""
    root = ElementTree.Element("GDALMetadata")

    def add(name: str, text: str, **attributes: str) -> None:
        ElementTree.SubElement(root, "Item", {"name": name} | attributes).text = escape(text)

    add(provenance.KEY.upper(), json.dumps(provenance.make_record(cube)))
    flags, is_light = good_bands(cube), cube.wavelengths is not None
    lists = {
        "wavelength": cube.wavelengths,
        "wavelength_units": ["Nanometers"] * cube.bands if is_light else None,
        "fwhm": cube.fwhm if is_light else None,
        "bbl": None if flags.all() else flags,
        "SCALE": cube.scale,
        "OFFSET": cube.offset,
        "UNITTYPE": [cube.value_unit] * cube.bands if cube.value_unit else None,
        "DESCRIPTION": cube.band_names,
    }
    for name, values in lists.items() if bands_are_samples else ():
        # GDAL's own fields are those in capitals, and it knows them by their roles.
        role = {"role": name.lower()} if name.isupper() else {}
        for band, value in enumerate(() if values is None else values):
            add(name, printable(str(value)), sample=str(band), **role)
    tags: list[tuple[Any, ...]] = [
        (GDAL_METADATA, "s", 0, ElementTree.tostring(root, encoding="unicode").encode(), True)
    ]
    if cube.data.dtype.kind == "f":
        tags.append((GDAL_NODATA, "s", 0, "nan", True))
    for code, value in (maps.to_geotiff(cube.map_info) if cube.map_info else {}).items():
        content = value.encode() if isinstance(value, str) else value
        tags.append((code, maps.GEOTIFF_TAGS[code], len(content), content, True))
    return tags


def ask_gdal(cube: Cube, file: Any, page: Any, path: Path) -> Cube:
    """Add what only GDAL can tell: the map position, the masks, and what files beside it say."""
    own, beside = maps.geotiff_tags(page), gdal.side_files(path)
    has_holes = page.compression == tifffile.COMPRESSION.LERC or 0 in page.databytecounts
    has_mask = any(series.keyframe.is_mask for series in file.series)
    if page.index or not (own or beside or has_holes or has_mask):
        return cube
    with gdal.opened(path) as dataset:
        info = maps.of_dataset(dataset, geotiff=own)
        if beside and info.transform:
            # A file beside it may have overruled the tags.
            tags = maps.to_geotiff(replace(info, geotiff={}))
            kept = {code: value for code, value in own.items() if code == str(maps.RPC)}
            info = replace(info, geotiff={str(code): tags[code] for code in tags} | kept)
        cube = placed(cube, info if own or info.transform else None)
        if cube.stack_axes or cube.bands != dataset.count or cube.picture_shape != dataset.shape:
            return cube
        data = _in_axes_of(cube, gdal.planes(path, dataset)) if has_holes else cube.data
        flags = {flag.name for band in dataset.mask_flag_enums for flag in band}
        is_masked = "alpha" not in flags and bool(flags - {"all_valid", "nodata"})
        is_masked = is_masked or len(set(map(str, dataset.nodatavals))) > 1
        hidden = _in_axes_of(cube, gdal.planes(path, dataset, hidden=True)) if is_masked else None
        cube = replace(cube, data=data, missing=find_missing(data, dataset.nodata, hidden))
        return with_scale(cube, dataset.scales, dataset.offsets, dataset.units[0])


def _in_axes_of(cube: Cube, planes: Any) -> Any:
    if cube.channel_axis is None:
        return planes[0]
    return transposed(planes, np.insert([1, 2], cube.channel_axis % 3, 0).tolist())
