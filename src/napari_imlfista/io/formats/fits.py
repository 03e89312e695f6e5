"""FITS images and spectral cubes, with their world coordinates."""

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from .. import provenance
from ..containers import choose
from ..cube import Cube, find_missing, has_one_scale
from ..entry import Entry
from ..lazy import check_array, check_memory, transposed
from ..raw import RawLayout
from ..signatures import format_by_signature
from ..text import printable
from ..units import file_wavelengths

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_BLOCK = 2880
_SCIENCE = ("PRIMARY", "SCI", "DATA", "FLUX")
# They describe the stored values, or the file.
_STRUCTURE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXTNAME|EXTVER|INHERIT|BSCALE|BZERO|BLANK"
    r"|BUNIT|DATAMIN|DATAMAX|CHECKSUM|DATASUM|BAYERPAT"
)
# World coordinates: a name, the number of an axis, any second number, and the description's letter.
_WORLD = re.compile(
    r"(C(?:TYPE|UNIT|RVAL|RPIX|DELT|ROTA|NAME|RDER|SYER)|PC|CD|PV|PS)(\d)(_\d+)?([A-Z]?)"
)
_OF_THIRD_AXIS = re.compile(
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|NAME)3|(PC|CD|PV|PS)(3_\d+|\d+_3)|WCSAXES)[A-Z]?"
)
# Kinds of spectral axis. Each of the first has the unit that the standard gives it.
_USUAL_UNITS = {"FREQ": "Hz", "WAVN": "m-1", "ENER": "J"}
_WAVELENGTHS = ("WAVE", "AWAV", "LAMBDA")
_VELOCITIES = ("VRAD", "VOPT", "VELO", "FELO", "ZOPT", "BETA")


def read_fits(path: Path, variable: str | None = None) -> Cube:
    """Read the science image, or the extension that `variable` names or numbers."""
    with warnings.catch_warnings():
        # They concern header style, or a short file, which is refused below with its sizes.
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(path, memmap=False, do_not_scale_image_data=True) as hdus:
            hdu = _choose_hdu(path, hdus, variable)
            header, stored = hdu.header.copy(), _stored_values(path, hdu)
            kept = hdus[provenance.KEY].data.tobytes() if provenance.KEY in hdus else b"null"
        record, (axis, values, word) = json.loads(kept), _spectral_axis(header, stored.shape)
        letters = (record or {}).get("stack_axes", "")
        bands_are: Any = "pages" if axis is None and "Z" not in letters else "stated"
        if axis is None and stored.ndim > 2 + len(letters):
            is_time = str(header.get("CTYPE3", "")).upper().startswith(("TIME", "UTC", "MJD"))
            axis = None if is_time else stored.ndim - 3
        others = [i for i in range(stored.ndim) if i != axis]
        cards = _kept_cards(header, others if axis is None else [*others[:-2], axis, *others[-2:]])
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


def _choose_hdu(path: Path, hdus: Any, variable: str | None) -> Any:
    images = {i: hdu for i, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) >= 2}
    if variable is not None and variable.isdigit() and int(variable) in images:
        return images[int(variable)]
    science = [hdu for hdu in images.values() if hdu.name in _SCIENCE]
    if variable is None and len(science) == 1:
        return science[0]
    names = [hdu.name for hdu in images.values()]
    by_name = {
        hdu.name if hdu.name and names.count(hdu.name) == 1 else str(i): hdu
        for i, hdu in images.items()
    }
    entries = [Entry(name, hdu.shape, np.dtype(float), list) for name, hdu in by_name.items()]
    return by_name[choose(path, entries, variable).name]


def _stored_values(path: Path, hdu: Any) -> Any:
    dtype = np.dtype(_TYPES[hdu.header["BITPIX"]])
    if format_by_signature(path) == "FITS" and not isinstance(hdu, fits.CompImageHDU):
        return RawLayout(hdu.shape, dtype, hdu.fileinfo()["datLoc"]).open(path)
    check_array(path, hdu.shape, dtype)
    check_memory(path, hdu.shape, dtype)
    return hdu.data.astype(hdu.data.dtype.newbyteorder("="))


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
    held |= {"wavelengths"} if "CTYPE3" in _cards_for(cube) else set()
    return held | {"scale"} if has_one_scale(cube) else held


def write_fits(paths: list[Path], cube: Cube) -> None:
    """Write the primary image, and the record as an extension of bytes."""
    data = cube.data if cube.channel_axis is None else np.moveaxis(cube.data, -1, -3)
    data = data.astype({"i1": "i2", "f2": "f4"}.get(data.dtype.str[1:], data.dtype))
    scale, zero = (cube.scale or [1])[0], (cube.offset or [0])[0]
    scale, zero = (1, 0) if "scale" in cube._recorded else (scale, zero)
    if data.dtype.kind == "u" and data.dtype.itemsize > 1:
        half = 2 ** (8 * data.dtype.itemsize - 1)
        data = (data ^ data.dtype.type(half)).astype(f"i{data.dtype.itemsize}")
        zero += scale * half
    bits = 8 * data.dtype.itemsize * (-1 if data.dtype.kind == "f" else 1)
    header = fits.Header({"SIMPLE": True, "BITPIX": bits, "NAXIS": data.ndim})
    header.update({f"NAXIS{n + 1}": size for n, size in enumerate(data.shape[::-1])}, EXTEND=True)
    header.update({} if (scale, zero) == (1, 0) else {"BSCALE": scale, "BZERO": zero})
    header.extend(_cards_for(cube), strip=False)
    for key, text in (("BUNIT", cube.value_unit), ("BAYERPAT", cube.mosaic)):
        if text:
            header[key] = printable(text).replace("µ", "u").encode("ascii", "replace").decode()
    paths[0].write_bytes(start := header.tostring().encode("ascii", "replace"))
    layout = RawLayout(data.shape, np.dtype(_TYPES[bits]), len(start))
    layout.write(paths[0], data)
    record = {"stack_axes": cube.stack_axes} | provenance.make_record(cube)
    with paths[0].open("ab") as file:
        file.write(bytes(-layout.end % _BLOCK))
    content = np.frombuffer(json.dumps(record).encode(), np.uint8)
    fits.append(paths[0], content, fits.ImageHDU(name=provenance.KEY).header, verify=False)


def _kept_cards(header: Any, order: list[int]) -> str | None:
    """The header as text, for values whose axes are put in this order."""
    numbers = {str(len(order) - axis): str(len(order) - new) for new, axis in enumerate(order)}
    cards = (card for card in header.cards if not _STRUCTURE.fullmatch(card.keyword))
    kept = fits.Header([_renumbered(card, numbers) for card in cards])
    return kept.tostring(endcard=False, padding=False) or None


def _renumbered(card: Any, numbers: dict[str, str]) -> Any:
    if (match := _WORLD.fullmatch(card.keyword)) is None:
        return card
    name, axis, second, letter = match.groups("")
    if second and name in ("PC", "CD"):
        second = f"_{numbers.get(second[1:], second[1:])}"
    keyword = f"{name}{numbers.get(axis, axis)}{second}{letter}"
    return card if keyword == card.keyword else fits.Card(keyword, card.value, card.comment)


def _spectral_axis(header: Any, shape: tuple[int, ...]) -> tuple[int | None, Any, str | None]:
    """Return the axis that the header calls spectral, with its values and their unit."""
    for number in range(1, len(shape) + 1) if len(shape) > 2 else ():
        kind = str(header.get(f"CTYPE{number}", "")).upper()
        if not kind.startswith((*_USUAL_UNITS, *_WAVELENGTHS, *_VELOCITIES)):
            continue
        axis, unit = len(shape) - number, header.get(f"CUNIT{number}")
        if kind.startswith(_VELOCITIES):
            return axis, None, None
        pixels = np.arange(shape[axis])
        if "-" in kind:
            try:
                world = WCS(header).sub([number])
                return axis, world.pixel_to_world_values(pixels), world.world_axis_units[0]
            except (ValueError, MemoryError):
                warnings.warn(f"The wavelengths of type {kind} cannot be read.", stacklevel=2)
                return axis, None, None
        step = header.get(f"CDELT{number}", 1) * header.get(f"PC{number}_{number}", 1)
        step = header.get(f"CD{number}_{number}", step)
        values = header.get(f"CRVAL{number}", 0) + step * (
            pixels + 1 - header.get(f"CRPIX{number}", 0)
        )
        # For a wavelength with no unit the standard means metres, and older files mean ångströms.
        default = _USUAL_UNITS.get(kind, "m" if values.max() < 0.01 else "unstated")
        return axis, *_in_plain_units(values, unit or default)
    return None, None, None


def _in_plain_units(values: np.ndarray, word: str) -> tuple[np.ndarray, str]:
    """The standard allows a power of ten, as in "10**-10 m"."""
    unit = units.Unit(word, format="fits", parse_strict="silent")
    if unit.is_equivalent(units.nm, units.spectral()):
        return np.round(unit.to(units.nm, values, units.spectral()), 9), "nm"
    return values, word


def _cards_for(cube: Cube) -> Any:
    """The cube's header, with a third axis that fits its wavelengths, or none that belies them."""
    header, wavelengths = fits.Header.fromstring(cube.fits_header or ""), cube.wavelengths
    with warnings.catch_warnings(action="ignore"):
        axis, values, unit = _spectral_axis(header, (cube.bands, *cube.picture_shape))
        stated = file_wavelengths(values, unit, cube.bands, "")
    if wavelengths is None and (axis is None or stated is None):
        return header
    if wavelengths is not None and stated is not None and np.allclose(stated, wavelengths):
        return header
    header = fits.Header(
        [card for card in header.cards if not _OF_THIRD_AXIS.fullmatch(card.keyword)]
    )
    if wavelengths is not None:
        step = float(np.diff(wavelengths).mean()) if cube.bands > 1 else 1.0
        if step and np.allclose(wavelengths, wavelengths[0] + step * np.arange(cube.bands), 1e-7):
            header.update(CTYPE3="WAVE", CUNIT3="nm", CRPIX3=1.0, CRVAL3=float(wavelengths[0]))
            header["CD3_3" if "CD1_1" in header else "CDELT3"] = step
    return header
