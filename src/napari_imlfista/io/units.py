"""Wavelengths in nanometres and pixel sizes in micrometres, from the units that files use."""

import re
import unicodedata
import warnings
from typing import Any

import numpy as np

from .text import to_number

_NANOMETRES_PER = {
    r"nm|nanomet(er|re)s?": 1.0,
    r"[uμ]m|microns?|micromet(er|re)s?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"å|[aå]ngstr[oö]e?ms?": 0.1,
}
_WAVENUMBER = r"wavenumbers?|cm\^?[-−]1|1/cm"
_NANOMETRES_TIMES = {
    _WAVENUMBER: 1e7,
    r"ghz": 299_792_458.0,
    r"mhz": 299_792_458e3,
    r"hz": 299_792_458e9,
}
# No imaging spectrometer works below 100 nm, and none of its micrometre values reach 100.
_LARGEST_MICROMETRES = 100.0


# Each unit's symbol, and its size in metres or seconds.
_LENGTHS = {
    "angstrom": ("Å", 1e-10),
    "nanometer": ("nm", 1e-9),
    "micrometer": ("µm", 1e-6),
    "millimeter": ("mm", 1e-3),
    "centimeter": ("cm", 1e-2),
    "inch": ("in", 0.0254),
    "foot": ("ft", 0.3048),
    "meter": ("m", 1.0),
    "kilometer": ("km", 1e3),
}
_TIMES = {
    "nanosecond": ("ns", 1e-9),
    "microsecond": ("µs", 1e-6),
    "millisecond": ("ms", 1e-3),
    "second": ("s", 1.0),
    "minute": ("min", 60.0),
    "hour": ("h", 3600.0),
    "day": ("d", 86400.0),
}
_OTHER_SPELLINGS = {
    "micron": "um",
    "sec": "s",
    "msec": "ms",
    "hr": "h",
    "feet": "ft",
    "inche": "in",
}


def unit_name(text: object) -> str | None:
    """A unit of length or time by the name that OME-Zarr and napari know. Any other stays."""
    word = unicodedata.normalize("NFKC", str(text or "")).strip().lower().replace("metre", "meter")
    word = word.replace("\\u00b5", "u").replace("μ", "u")
    word = word.removesuffix("s") if len(word) > 3 else word
    word = _OTHER_SPELLINGS.get(word, word)
    for name, (symbol, _) in (_LENGTHS | _TIMES).items():
        if word in (name, symbol.lower().replace("µ", "u")):
            return name
    return None if word in ("", "pixel", "1") else word


def is_length(name: str | None) -> bool:
    return name in _LENGTHS


def is_time(name: str | None) -> bool:
    return name in _TIMES


def unit_symbol(name: str | None) -> str:
    return (_LENGTHS | _TIMES).get(name or "", (name or "",))[0]


def convert(value: float, unit: str | None, wanted: str | None) -> float:
    """Between two names of `unit_name`. A value that cannot be converted stays as it is."""
    for table in (_LENGTHS, _TIMES):
        if unit in table and wanted in table and unit != wanted:
            return float(f"{value * table[unit][1] / table[wanted][1]:.15g}")
    return value


def find_unit(text: str) -> str | None:
    """Return the first word of `text` that is a unit of wavelength."""
    patterns = "|".join([*_NANOMETRES_TIMES, *_NANOMETRES_PER])
    text = unicodedata.normalize("NFKC", text).lower()
    found = re.search(rf"(?<![^\W\d_])({patterns})(?![^\W_])", text)
    return found.group() if found else None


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
    word = find_unit(unit) or ""
    for pattern, factor in _NANOMETRES_PER.items():
        if re.fullmatch(pattern, word):
            # Rounding undoes the binary error of the product: 0.40002 µm is 400.02 nm.
            return array if factor == 1 else np.round(array * factor, 9)
    for pattern, product in _NANOMETRES_TIMES.items():
        if re.fullmatch(pattern, word):
            return product / array
    raise ValueError(f"{unit!r} is not a unit of wavelength")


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


def widths_in_nanometres(widths: Any, centres: Any, wavelengths: np.ndarray) -> np.ndarray:
    """The ratio of a band's width to its centre is the same in every unit."""
    ratios = np.ravel(widths).astype(float) / np.ravel(centres).astype(float)
    return np.round(ratios * wavelengths, 9)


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
