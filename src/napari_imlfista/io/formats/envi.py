"""ENVI images: a text header beside a file of raw values."""

import gzip
import json
import textwrap
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from .. import maps, provenance
from ..cube import Cube, find_missing, good_bands, placed, with_bad_bands, with_scale
from ..lazy import check_array, check_length, check_memory, transposed
from ..raw import RawLayout
from ..signatures import is_tiff
from ..text import to_number
from ..units import file_wavelengths, is_length, position_unit, unit_name, widths_in_nanometres
from .envi_header import LAYOUT_KEYS, as_list_item, format_header, read_header, split_list

DATA_SUFFIXES = (
    ".img",
    ".dat",
    ".raw",
    ".bsq",
    ".bil",
    ".bip",
    ".bin",
    ".envi",
    ".cube",
    ".hyspex",
)
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_TYPES = {6: "c8", 9: "c16"}
_AXES = {"bsq": "brc", "bil": "rbc", "bip": "rcb"}
NOT_DATA = (".hdr", ".sta", ".xml", ".aux", ".ovr", ".enp", ".png", ".jpg", ".txt", ".csv", ".toml")
_SCALE_KEYS = ("data gain values", "data offset values")
_UNDERSTOOD = (
    *LAYOUT_KEYS,
    *maps.ENVI_KEYS,
    *("file type", "wavelength", "wavelengths", "wavelength units", "fwhm", "bbl", "band names"),
    *("data ignore value", "pixel size", "data file", provenance.KEY),
)


def header_beside(path: Path) -> Path | None:
    """Return the header of a data file: scene.img.hdr or scene.hdr, in any letter case."""
    for stem in (path.name, path.stem):
        for suffix in (".hdr", ".HDR", ".Hdr"):
            if path.with_name(stem + suffix).is_file():
                return path.with_name(stem + suffix)
    return None


def read_envi(path: Path) -> Cube:
    """Read an image by its header or by its data file."""
    header_path = path if path.suffix.lower() == ".hdr" else header_beside(path)
    if header_path is None:
        raise ValueError(f"{path} has no ENVI header: {path.stem}.hdr is not beside it.")
    header = read_header(header_path)
    if "library" in header.get("file type", "").lower():
        raise ValueError(f"{header_path} is a spectral library (a list of spectra), not an image.")
    layout, axes = _layout_of(header, header_path)
    data_path = _data_beside(header_path, header, layout) if path == header_path else path
    data = _values(data_path, header, layout, axes)
    return _describe(data, header, header_path, data_path)


def _layout_of(header: dict[str, str], path: Path) -> tuple[RawLayout, str]:
    def whole(key: str, default: int | None = None) -> int:
        if not header.get(key):
            if default is None:
                raise ValueError(f"{path} does not state {key!r}.")
            return default
        number = to_number(header[key])
        if number is None or not number.is_integer() or number < 0 or "," in header[key]:
            raise ValueError(f"{path}: {key} must be a whole number, not {header[key]!r}.")
        return int(number)

    sizes = {"r": whole("lines"), "c": whole("samples"), "b": whole("bands", 1)}
    code, order = whole("data type"), whole("byte order", 0)
    if code not in _TYPES | _COMPLEX_TYPES:
        raise ValueError(f"{path} has the unknown data type {code}.")
    if order > 1:
        raise ValueError(f"{path}: byte order must be 0 or 1, not {order}.")
    dtype = np.dtype("<>"[order] + (_TYPES | _COMPLEX_TYPES)[code])
    check_array(path, tuple(sizes.values()), dtype)
    interleave = header.get("interleave", "").lower()
    if not interleave and sizes["b"] > 1:
        warnings.warn(f"{path.name} states no interleave, so bsq is assumed.", stacklevel=2)
    if (interleave or "bsq") not in _AXES:
        raise ValueError(f"{path} has the unknown interleave {interleave!r}: use bsq, bil or bip.")
    for key in ("major frame offsets", "minor frame offsets"):
        if any(map(to_number, split_list(header.get(key, "")))):
            raise ValueError(f"{path} has {key} (padding between the values), which are not read.")
    axes = _AXES[interleave or "bsq"]
    return RawLayout(tuple(sizes[axis] for axis in axes), dtype, whole("header offset", 0)), axes


def _data_beside(header_path: Path, header: dict[str, str], layout: RawLayout) -> Path:
    stem = header_path.stem.lower()
    named = [
        path
        for path in sorted(header_path.parent.iterdir())
        if stem in (path.name.lower(), Path(path.name.lower().removesuffix(".gz")).stem)
        and path.suffix.lower() not in NOT_DATA
        and path.is_file()
    ]
    says_tiff = "tiff" in header.get("file type", "").lower()
    usual = (".tif", ".tiff") if says_tiff else (*DATA_SUFFIXES, ".gz")
    found = [p for p in named if p.suffix.lower() in usual or p.name.lower() == stem]
    # Any other extension will do where the size leaves no doubt.
    found = found or [
        p for p in named if p.stat().st_size == layout.end or (says_tiff and is_tiff(p))
    ]
    if not found:
        raise ValueError(
            f"{header_path} has no data file beside it, such as {header_path.stem}.img. "
            "If the data have another name, give the header the same one."
        )
    for is_likelier in (
        lambda path: path.stem == header_path.stem or path.name == header_path.stem,
        lambda path: path.name == header.get("data file"),
        lambda path: path.stat().st_size == layout.end,
    ):
        found = list(filter(is_likelier, found)) or found
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise ValueError(f"{header_path} could describe {names}. Open the data file itself.")
    return found[0]


def _values(path: Path, header: dict[str, str], layout: RawLayout, axes: str) -> Any:
    """Return the values as rows, columns, bands."""
    order = [axes.index(axis) for axis in "rcb"]
    file_type, size = header.get("file type", "envi"), path.stat().st_size
    if "tiff" in file_type.lower() or (size != layout.end and not layout.offset and is_tiff(path)):
        from .tiff import read_tiff

        tiff, shape = read_tiff(path), tuple(layout.shape[axis] for axis in order)
        axis = tiff.channel_axis
        data = tiff.data[..., None] if axis is None else np.moveaxis(tiff.data, axis, -1)
        if data.shape != shape:
            raise ValueError(f"{path} is a TIFF of shape {data.shape}; its header says {shape}.")
        return data
    if any(word in file_type.lower() for word in ("meta", "hdf", "jpeg", "nitf", "erdas", "bmp")):
        raise ValueError(f"{path} has the file type {file_type!r}, which is not raw ENVI data.")
    if header.get("file compression", "0") != "0" or path.suffix.lower() == ".gz":
        check_memory(path, (layout.end,), np.uint8)
        with gzip.open(path) as file:
            raw = file.read(layout.end + 1)
        _check_size(path, layout, len(raw))
        values = np.frombuffer(raw, layout.dtype, int(np.prod(layout.shape)), layout.offset)
        return values.reshape(layout.shape).astype(layout.dtype.newbyteorder("=")).transpose(order)
    _check_size(path, layout, size)
    return transposed(layout.open(path), order)


def _check_size(path: Path, layout: RawLayout, size: int) -> None:
    check_length(path, layout.end, size)
    if size > layout.end:
        warnings.warn(
            f"{path.name} is longer than the {layout.end} bytes that its header calls for. The "
            "rest is ignored: check the sizes and the data type if the picture looks wrong.",
            stacklevel=2,
        )


def _describe(data: Any, header: dict[str, str], path: Path, data_path: Path) -> Cube:
    bands, unit = data.shape[-1], header.get("wavelength units")
    listed = split_list(header.get("wavelength") or header.get("wavelengths", ""), bands)
    record = None
    if provenance.KEY in header:
        record = json.loads(unquote("".join(header[provenance.KEY].split())))
    numbers, own_unit = list(map(to_number, listed)), position_unit(unit)
    has_own_axis = own_unit and len(numbers) == bands and None not in numbers
    # An energy, or a Raman shift that was written here, stands for no wavelength.
    is_light = own_unit in (None, "1/cm") and (record or {}).get("position_unit", "") != unit
    is_light &= (unit or "").lower() != "index"
    wavelengths = file_wavelengths(listed, unit, bands, path.name) if is_light else None
    nodata = to_number(header.get("data ignore value", "nan") or "nan")
    if nodata is None:
        raise ValueError(f"{path}: data ignore value {header['data ignore value']!r} is no number.")
    names = [" ".join(name.split()) for name in header.get("band names", "").split(",")]
    exact = (record or {}).get("band_names", [])
    names = exact if list(map(as_list_item, exact)) == names else names
    cube = Cube(
        data,
        channel_axis=-1,
        wavelengths=wavelengths,
        missing=find_missing(data, nodata),
        positions=np.array(numbers) if has_own_axis else None,
        position_unit=own_unit or "",
        fwhm=widths_in_nanometres(split_list(header.get("fwhm", ""), bands), listed, wavelengths),
        band_names=tuple(names) if len(names) == bands and any(names) else None,
        header={key: value for key, value in header.items() if key not in _UNDERSTOOD},
        format="ENVI",
        sources=(path, data_path),
        _bands_are="pages",
    )
    spacing = [to_number(item) for item in header.get("pixel size", "").split(",")[:2]]
    if len(spacing) == 2 and spacing[0] and spacing[1]:
        word = unit_name(header["pixel size"].partition("=")[2])
        cube = replace(cube, pixel_size=(spacing[1], spacing[0]), pixel_unit=word)
    scale, offset = (map(to_number, split_list(header.get(key, ""), bands)) for key in _SCALE_KEYS)
    cube = with_scale(placed(cube, maps.from_envi(header)), scale, offset)
    flags = [to_number(item) for item in split_list(header.get("bbl", ""))]
    return provenance.apply_record(with_bad_bands(cube, flags, path.name), record, path)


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
                named.append(_data_beside(header, fields, _layout_of(fields, header)[0]))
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
    return fields if (flags := good_bands(cube)).all() else fields | {"bbl": flags.tolist()}


def write_envi(paths: list[Path], cube: Cube) -> None:
    """Write a cube of rows, columns and bands, interleaved as its extension says or by band."""
    data_path, header_path = paths
    data = cube.data[..., None] if cube.channel_axis is None else cube.data
    rows, columns, bands = data.shape
    dtype = {"i1": "i2", "f2": "f4"}.get(data.dtype.str[1:], data.dtype.str[1:])
    interleave = data_path.suffix[1:].lower() if data_path.suffix[1:].lower() in _AXES else "bsq"
    fields: dict[str, object] = {
        "samples": columns,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in _TYPES.items() if name == dtype),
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
        unit = f", units={str(cube.pixel_unit).title()}s" if is_length(cube.pixel_unit) else ""
        fields["pixel size"] = f"{cube.pixel_size[1]!r}, {cube.pixel_size[0]!r}{unit}"
    fields |= {key: value for key, value in cube.header.items() if key not in _UNDERSTOOD}
    if cube.scale and cube.offset:
        fields |= dict(zip(_SCALE_KEYS, (list(cube.scale), list(cube.offset)), strict=True))
    # Braces cannot nest in a header, and GDAL stops at a very long line.
    record = provenance.make_record(replace(cube, header={}, wavelengths=None, fwhm=None))
    text = quote(json.dumps(record, separators=(",", ":")), safe='":,[]/+()')
    fields[provenance.KEY] = "\n".join(textwrap.wrap(text, 100, break_on_hyphens=False))
    header_path.write_text(format_header(fields), encoding="utf-8", errors="replace")
    stored = data.transpose(["rcb".index(axis) for axis in _AXES[interleave]])
    data_path.touch()
    RawLayout(stored.shape, np.dtype("<" + dtype)).write(data_path, stored)
