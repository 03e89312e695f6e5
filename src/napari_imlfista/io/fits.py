"""FITS images and spectral cubes."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from .containers import Entry, choose
from .cube import Cube, find_missing
from .lazy import check_array, check_memory, transposed
from .raw import RawLayout
from .units import file_wavelengths

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_SCIENCE = ("PRIMARY", "SCI", "DATA", "FLUX")


def read_fits(path: Path, variable: str | None = None) -> Cube:
    """Read the science image, or the extension that `variable` names or numbers."""
    with warnings.catch_warnings():
        # They concern header style, or a short file, which is refused below with its sizes.
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(path, memmap=False, do_not_scale_image_data=True) as units:
            unit = _choose_unit(path, units, variable)
            header, stored = unit.header.copy(), _stored_values(path, unit)
        axis, values, word = _spectral_axis(header, stored.shape)
    if axis is None and stored.ndim > 2:
        is_time = str(header.get("CTYPE3", "")).upper().startswith(("TIME", "UTC", "MJD"))
        axis = None if is_time else stored.ndim - 3
    if axis is not None:
        stored = transposed(stored, [*(i for i in range(stored.ndim) if i != axis), axis])
    data = _scaled(stored, header.get("BSCALE", 1), header.get("BZERO", 0))
    has_blank = "BLANK" in header and stored.dtype.kind != "f"
    missing = find_missing(data, None, stored == header["BLANK"] if has_blank else None)
    cube = Cube(data, None if axis is None else -1, None, missing, format="FITS", sources=(path,))
    return replace(cube, wavelengths=file_wavelengths(values, word, cube.bands, path.name))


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


def _spectral_axis(header: Any, shape: tuple[int, ...]) -> tuple[int | None, Any, str | None]:
    """Return the axis that the header calls spectral, with its values and their unit."""
    for number in range(1, len(shape) + 1) if len(shape) > 2 else ():
        kind = str(header.get(f"CTYPE{number}", "")).upper()
        if not kind.startswith(("WAVE", "AWAV", "FREQ", "LAMBDA")):
            continue
        axis, unit = len(shape) - number, header.get(f"CUNIT{number}")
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
        # Without a unit the standard means metres or hertz, and older files mean ångströms.
        default = "Hz" if kind == "FREQ" else "m" if values.max() < 0.01 else "unstated"
        return axis, values, unit or default
    return None, None, None
