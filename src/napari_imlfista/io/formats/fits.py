"""FITS images and spectral cubes."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from .. import provenance
from ..containers import choose
from ..cube import Cube, find_missing, has_one_scale
from ..entry import Entry
from ..lazy import check_array, check_memory, transposed
from ..raw import RawLayout
from ..text import printable
from ..units import file_wavelengths
from .fits_header import cards_for, kept_cards, spectral_axis

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_BLOCK = 2880
_SCIENCE = ("PRIMARY", "SCI", "DATA", "FLUX")


def read_fits(path: Path, variable: str | None = None) -> Cube:
    """Read the science image, or the extension that `variable` names or numbers."""
    with warnings.catch_warnings():
        # They concern header style, or a short file, which is refused below with its sizes.
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(path, memmap=False, do_not_scale_image_data=True) as units:
            unit = _choose_unit(path, units, variable)
            header, stored = unit.header.copy(), _stored_values(path, unit)
            kept = units[provenance.KEY].data.tobytes() if provenance.KEY in units else b"null"
        record, (axis, values, word) = json.loads(kept), spectral_axis(header, stored.shape)
        letters = (record or {}).get("stack_axes", "")
        bands_are: Any = "pages" if axis is None and "Z" not in letters else "stated"
        if axis is None and stored.ndim > 2 + len(letters):
            is_time = str(header.get("CTYPE3", "")).upper().startswith(("TIME", "UTC", "MJD"))
            axis = None if is_time else stored.ndim - 3
        others = [i for i in range(stored.ndim) if i != axis]
        cards = kept_cards(header, others if axis is None else [*others[:-2], axis, *others[-2:]])
    stored = stored if axis is None else transposed(stored, [*others, axis])
    data = _scaled(stored, header.get("BSCALE", 1), header.get("BZERO", 0))
    has_blank = "BLANK" in header and stored.dtype.kind != "f"
    missing = find_missing(data, None, stored == header["BLANK"] if has_blank else None)
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    cube = Cube(
        data,
        channel_axis=None if axis is None else -1,
        missing=missing,
        stack_axes=letters if len(letters) == len(others) - 2 else "",
        format="FITS",
        sources=(path,),
        value_unit=str(header.get("BUNIT", "")).strip() or None,
        fits_header=cards,
        _bands_are=bands_are,
        mosaic=pattern if axis is None and sorted(pattern) == list("BGGR") else None,
    )
    cube = replace(cube, wavelengths=file_wavelengths(values, word, cube.bands, path.name))
    return provenance.apply_record(cube, record, path)


def _choose_unit(path: Path, units: Any, variable: str | None) -> Any:
    images = {i: unit for i, unit in enumerate(units) if unit.is_image and len(unit.shape) >= 2}
    if variable is not None and variable.isdigit() and int(variable) in images:
        return images[int(variable)]
    science = [unit for unit in images.values() if unit.name in _SCIENCE]
    if variable is None and len(science) == 1:
        return science[0]
    names = [unit.name for unit in images.values()]
    by_name = {
        unit.name if unit.name and names.count(unit.name) == 1 else str(i): unit
        for i, unit in images.items()
    }
    entries = [Entry(name, unit.shape, np.dtype(float), list) for name, unit in by_name.items()]
    return by_name[choose(path, entries, variable).name]


def _stored_values(path: Path, unit: Any) -> Any:
    dtype = np.dtype(_TYPES[unit.header["BITPIX"]])
    with path.open("rb") as file:
        is_plain = file.read(6) == b"SIMPLE" and not isinstance(unit, fits.CompImageHDU)
    if is_plain:
        return RawLayout(unit.shape, dtype, unit.fileinfo()["datLoc"]).open(path)
    check_array(path, unit.shape, dtype)
    check_memory(path, unit.shape, dtype)
    return unit.data.astype(unit.data.dtype.newbyteorder("="))


def _scaled(stored: Any, scale: float, zero: float) -> Any:
    if scale == 1 and zero == 0:
        return stored
    if stored.dtype.kind == "i" and scale == 1 and zero == -np.iinfo(stored.dtype).min:
        # FITS has no unsigned types: it shifts them by half of their range.
        unsigned = np.dtype(f"u{stored.dtype.itemsize}")
        return stored.astype(unsigned) ^ unsigned.type(zero)
    return stored.astype(np.result_type(stored.dtype, np.float32)) * float(scale) + float(zero)


def holds(path: Path, cube: Cube) -> set[str]:
    held = {"fits_header", "mosaic", "value_unit"}
    held |= {"wavelengths"} if "CTYPE3" in cards_for(cube) else set()
    return held | {"scale"} if has_one_scale(cube) else held


def write_fits(paths: list[Path], cube: Cube) -> None:
    """Write the primary image, and the record as an extension of bytes."""
    data = cube.data if cube.channel_axis is None else np.moveaxis(cube.data, -1, -3)
    data = data.astype({"i1": "i2", "f2": "f4"}.get(data.dtype.str[1:], data.dtype))
    scale, zero = (cube.scale or [1])[0], (cube.offset or [0])[0]
    scale, zero = (1, 0) if "scale" in cube._recorded else (scale, zero)
    if data.dtype.kind == "u" and data.dtype.itemsize > 1:
        half = 2 ** (8 * data.dtype.itemsize - 1)
        data, zero = (
            (data ^ data.dtype.type(half)).astype(f"i{data.dtype.itemsize}"),
            zero + scale * half,
        )
    bits = 8 * data.dtype.itemsize * (-1 if data.dtype.kind == "f" else 1)
    header = fits.Header({"SIMPLE": True, "BITPIX": bits, "NAXIS": data.ndim})
    header.update({f"NAXIS{n + 1}": size for n, size in enumerate(data.shape[::-1])}, EXTEND=True)
    header.update({} if (scale, zero) == (1, 0) else {"BSCALE": scale, "BZERO": zero})
    header.extend(cards_for(cube), strip=False)
    for key, text in (("BUNIT", cube.value_unit), ("BAYERPAT", cube.mosaic)):
        if text:
            header[key] = printable(text).replace("µ", "u").encode("ascii", "replace").decode()
    paths[0].write_bytes(start := header.tostring().encode("ascii", "replace"))
    layout = RawLayout(data.shape, np.dtype(_TYPES[bits]), len(start))
    layout.write(paths[0], data)
    record = {"stack_axes": cube.stack_axes} | provenance.make_record(cube)
    content = json.dumps(record).encode()
    extension = fits.ImageHDU(np.frombuffer(content, np.uint8), name=provenance.KEY).header
    with paths[0].open("ab") as file:
        for part in (b"", extension.tostring().encode() + content):
            file.write(part)
            file.write(bytes(-file.tell() % _BLOCK))
