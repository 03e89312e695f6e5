"""Wavelengths in nanometres and pixel sizes in micrometres, from the units that files use."""

import re
import unicodedata
import warnings
from functools import cache
from typing import Any

import numpy as np

from .text import to_number

_WAVENUMBER = r"wavenumbers?|cm\^?[-−]1|1/cm"
# No imaging spectrometer works below 100 nm, and none of its micrometre values reach 100.
_LARGEST_MICROMETRES = 100.0
# Where files or OME spell a unit otherwise than astropy.
_SYMBOLS = {"angstrom": "Å", "micrometer": "µm", "microsecond": "µs", "inch": "in"}
_SPELLINGS = {"å": "angstrom", "ångström": "angstrom", "angstroem": "angstrom", "micron": "um"}
_SPELLINGS |= {"sec": "s", "msec": "ms", "in": "inch", "inche": "inch", "feet": "ft"}


@cache
def _units() -> dict[str, Any]:
    """astropy's lengths and times, up to kilometres and days, by each of their names."""
    from astropy import units
    from astropy.units import imperial

    found = [imperial.inch, imperial.ft, units.AA, units.min, units.h, units.d, units.cm, units.km]
    found += [getattr(units, prefix + base) for prefix in (*"fpnum", "") for base in "ms"]
    return {name.lower(): unit for unit in found for name in unit.names}


def unit_name(text: object) -> str | None:
    """A unit of length or time by the name that OME-Zarr and napari know. Any other stays."""
    text = re.sub(
        r"\\u([\da-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(text or "")
    ).strip()
    word = unicodedata.normalize("NFKC", text).lower().replace("metre", "meter").replace("μ", "u")
    word = word.removesuffix("s") if len(word) > 3 else word
    if word in ("", "pixel", "px", "1", "<undefined>"):
        return None
    if unit := _units().get(_SPELLINGS.get(word, word)):
        return str(max(unit.names, key=len)).lower()
    return word if word.isalpha() and len(word) > 4 else text


def is_length(name: str | None) -> bool:
    return _is_kind(name, "length")


def is_time(name: str | None) -> bool:
    return _is_kind(name, "time")


def _is_kind(name: str | None, kind: str) -> bool:
    return name is not None and name in _units() and _units()[name].physical_type == kind


def unit_symbol(name: str | None) -> str:
    return _SYMBOLS.get(name, _units()[name].name) if name and name in _units() else name or ""


def convert(value: float, unit: str | None, wanted: str | None) -> float:
    """Between two names of `unit_name`. A value that cannot be converted stays as it is."""
    if unit != wanted and any(kind(unit) and kind(wanted) for kind in (is_length, is_time)):
        return float(f"{_units()[str(unit)].to(_units()[str(wanted)], value):.15g}")
    return value


def find_unit(text: str) -> str | None:
    """Return the first unit of wavelength in `text`, as astropy spells it."""
    text = unicodedata.normalize("NFKC", text).lower()
    for word in re.findall(rf"(?:{_WAVENUMBER}|[^\W\d_]+)(?![^\W_])", text):
        if re.fullmatch(_WAVENUMBER, word):
            return "1/cm"
        if re.fullmatch("[mgt]?hz", word):
            return word.upper().replace("Z", "z")
        # In a heading, "in" and "pm" are words.
        if word not in ("in", "pm") and is_length(name := unit_name(word)):
            return name
    return None


def position_unit(text: object) -> str | None:
    """The symbol of a spectral axis's unit, unless that is a length or is unknown."""
    word = unicodedata.normalize("NFKC", str(text or "")).replace(" ", "")
    energies = {"ev": "eV", "kev": "keV"} | ({} if word.startswith("M") else {"mev": "meV"})
    return "1/cm" if re.fullmatch(_WAVENUMBER, word.lower()) else energies.get(word.lower())


def to_micrometres(sizes: Any, unit: object) -> tuple[float, ...] | None:
    """Convert a pixel size. None unless it is stated, in a unit of length."""
    if sizes is None or not is_length(name := unit_name(unit)):
        return None
    return tuple(convert(float(size), name, "micrometer") for size in sizes)


def to_nanometres(values: Any, unit: str | None = None) -> np.ndarray:
    """Convert wavelengths. Without a unit, values that are all below 100 are micrometres."""
    items = np.ravel(values).tolist()
    numbers = [to_number(item) if isinstance(item, str) else item for item in items]
    for item, number in zip(items, numbers, strict=True):
        if not isinstance(number, int | float) or not 0 < number < np.inf:
            raise ValueError(f"{item!r} is not a wavelength")
    array = np.array(numbers, dtype=float)
    if unit is None or unit.strip().lower() in ("", "unknown", "<unspecified>"):
        unit = "um" if (array < _LARGEST_MICROMETRES).all() else "nm"
    if (name := find_unit(unit)) is None:
        raise ValueError(f"{unit!r} is not a unit of wavelength")
    from astropy import units

    # Rounding undoes the binary error of the product: 0.40002 µm is 400.02 nm.
    light = (_units().get(name) or units.Unit(name)).to(units.nm, array, units.spectral())
    return array if name == "nanometer" else np.round(light, 9)


def file_wavelengths(values: Any, unit: str | None, bands: int, name: str) -> np.ndarray | None:
    """Return the wavelengths that a file states, or warn and drop them if they are unusable."""
    if values is None or np.size(values) == 0:
        return None
    try:
        if np.size(values) != bands:
            raise ValueError(f"it lists {np.size(values)} wavelengths for {bands} bands")
        return to_nanometres(values, unit)
    except ValueError as error:
        warnings.warn(f"The wavelengths of {name} are ignored: {error}.", stacklevel=2)
        return None


def widths_in_nanometres(widths: Any, centres: Any, wavelengths: Any) -> np.ndarray | None:
    """The ratio of a band's width to its centre is the same in every unit. None if unusable."""
    widths, centres = ([to_number(str(one)) for one in np.ravel(it)] for it in (widths, centres))
    if wavelengths is None or len(widths) != len(wavelengths) or None in widths:
        return None
    return np.round(np.divide(widths, centres) * wavelengths, 9)


def wavelengths_in_names(names: Any) -> np.ndarray | None:
    """Return wavelengths if every name holds one with its unit, as "scene_450nm" does."""
    found = [
        re.search(r"(\d+(?:\.\d+)?)[ _]?((?:[nuµμ]m|[nN]anometers|[mM]icrometers)(?![a-z]))", n)
        for n in names
    ]
    if not found or not all(match and float(match[1]) > 0 for match in found):
        return None
    values = np.concatenate([to_nanometres(match[1], match[2]) for match in found if match])
    # The same value in every name is something else, such as a pixel size.
    return values if len(set(values)) == len(values) else None
