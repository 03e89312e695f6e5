"""Writing ENVI images."""

import json
import textwrap
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from .. import maps, provenance
from ..cube import Cube
from ..raw import RawLayout
from .envi import AXES, DATA_SUFFIXES, SCALE_KEYS, TYPES, UNDERSTOOD, data_beside, layout_of
from .envi_header import format_header, read_header


def envi_targets(path: Path) -> list[Path]:
    """Return the data file and the header that writing to `path` makes."""
    if path.suffix.lower() != ".hdr":
        return [path, path.with_suffix(".hdr")]
    bare = path.with_suffix("")
    return [bare if bare.suffix.lower() in DATA_SUFFIXES else path.with_suffix(".img"), path]


def leftovers(data: Path, header: Path) -> list[Path]:
    """Parts of an older image of that name, which readers would prefer to the new ones."""
    stem = header.with_suffix("")
    named = [data.with_name(data.name + ending) for ending in (".hdr", ".HDR")]
    named += [data.with_suffix(ending) for ending in (".hdr", ".HDR", ".sta")]
    if header.is_file():
        named.append(stem)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            fields = read_header(header)
            if "tiff" not in fields.get("file type", "").lower():
                named.append(data_beside(header, fields, layout_of(fields, header)[0]))
    elif stem != data and stem.is_file():
        raise ValueError(
            f"Other programs would take {stem} for the data of {header.name}. Choose another name."
        )
    found = [path for path in dict.fromkeys(named) if path.is_file()]
    kept = [path for path in (data, header) if path.exists()]
    return [path for path in found if not any(map(path.samefile, kept))]


def holds(path: Path, cube: Cube) -> set[str]:
    return {"wavelengths", "positions", "band_names", "pixel_size", "map_info", "scale"}


def _of_the_bands(cube: Cube) -> dict[str, object]:
    fields, positions, unit = dict[str, object](), cube.positions, cube.position_unit
    if cube.wavelengths is not None:
        unit = "Wavenumber" if positions is not None and unit == "1/cm" else "Nanometers"
        positions = positions if unit == "Wavenumber" else cube.wavelengths
        if cube.fwhm is not None:
            fields["fwhm"] = (cube.fwhm * (positions / cube.wavelengths)).tolist()
    if positions is not None:
        fields = {"wavelength units": unit, "wavelength": positions.tolist()} | fields
    is_bad = np.isin(np.arange(cube.bands), cube.bad_bands)
    if cube.filled is not None and cube.channel_axis is not None:
        is_bad |= np.asarray(cube.filled.all(axis=(0, 1)))
    return fields | ({"bbl": (1 - is_bad).tolist()} if is_bad.any() else {})


def write_envi(paths: list[Path], cube: Cube) -> None:
    """Write a cube of rows, columns and bands, interleaved as its extension says or by band."""
    data_path, header_path = paths
    data = cube.data[..., None] if cube.channel_axis is None else cube.data
    rows, columns, bands = data.shape
    dtype = {"i1": "i2", "f2": "f4"}.get(data.dtype.str[1:], data.dtype.str[1:])
    interleave = data_path.suffix[1:].lower() if data_path.suffix[1:].lower() in AXES else "bsq"
    fields: dict[str, object] = {
        "samples": columns,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in TYPES.items() if name == dtype),
        "interleave": interleave,
        "byte order": 0,
        "data file": data_path.name,
    }
    fields |= _of_the_bands(cube)
    if cube.band_names:
        fields["band names"] = list(cube.band_names)
    if cube.map_info:
        fields |= maps.to_envi(cube.map_info)
    elif cube.pixel_size:
        unit = f", units={cube.pixel_unit.title()}s" if cube.pixel_unit else ""
        fields["pixel size"] = f"{cube.pixel_size[1]!r}, {cube.pixel_size[0]!r}{unit}"
    fields |= {key: value for key, value in cube.header.items() if key not in UNDERSTOOD}
    if cube.scale and cube.offset:
        fields |= dict(zip(SCALE_KEYS, (list(cube.scale), list(cube.offset)), strict=True))
    # Braces cannot nest in a header, and GDAL stops at a very long line.
    record = provenance.make_record(replace(cube, header={}, wavelengths=None, fwhm=None))
    text = quote(json.dumps(record, separators=(",", ":")), safe='":,[]/+()')
    fields[provenance.KEY] = "\n".join(textwrap.wrap(text, 100, break_on_hyphens=False))
    header_path.write_text(format_header(fields), encoding="utf-8", errors="replace")
    stored = data.transpose(["rcb".index(axis) for axis in AXES[interleave]])
    data_path.touch()
    RawLayout(stored.shape, np.dtype("<" + dtype)).write(data_path, stored)
