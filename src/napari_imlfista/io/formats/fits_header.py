"""A FITS header's world coordinates, and the cards that go on to an output."""

import re
import warnings
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

from ..cube import Cube
from ..units import file_wavelengths

# They describe the stored values, or the file.
_STRUCTURE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXTNAME|EXTVER|INHERIT|BSCALE|BZERO|BLANK"
    r"|BUNIT|DATAMIN|DATAMAX|CHECKSUM|DATASUM|BAYERPAT"
)
# World coordinates: a name, the number of an axis, any second number, and the description's letter.
_WORLD = re.compile(
    r"(C(?:TYPE|UNIT|RVAL|RPIX|DELT|ROTA|NAME|RDER|SYER)|PC|CD|PV|PS)(\d)(_\d+)?([A-Z]?)"
)
_THIRD = re.compile(r"(C(TYPE|UNIT|RVAL|RPIX|DELT|NAME)3|(PC|CD|PV|PS)(3_\d+|\d+_3)|WCSAXES)[A-Z]?")
# Kinds of spectral axis. Each of the first has the unit that the standard gives it.
_USUAL_UNITS = {"FREQ": "Hz", "WAVN": "m-1", "ENER": "J"}
_WAVELENGTHS = ("WAVE", "AWAV", "LAMBDA")
_VELOCITIES = ("VRAD", "VOPT", "VELO", "FELO", "ZOPT", "BETA")


def kept_cards(header: Any, order: list[int]) -> str | None:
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


def spectral_axis(header: Any, shape: tuple[int, ...]) -> tuple[int | None, Any, str | None]:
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


def cards_for(cube: Cube) -> Any:
    """The cube's header, with a third axis that fits its wavelengths, or none that belies them."""
    header, wavelengths = fits.Header.fromstring(cube.fits_header or ""), cube.wavelengths
    with warnings.catch_warnings(action="ignore"):
        axis, values, unit = spectral_axis(header, (cube.bands, *cube.picture_shape))
        stated = file_wavelengths(values, unit, cube.bands, "")
    if wavelengths is None and (axis is None or stated is None):
        return header
    if wavelengths is not None and stated is not None and np.allclose(stated, wavelengths):
        return header
    header = fits.Header([card for card in header.cards if not _THIRD.fullmatch(card.keyword)])
    if wavelengths is not None:
        step = float(np.diff(wavelengths).mean()) if cube.bands > 1 else 1.0
        if step and np.allclose(wavelengths, wavelengths[0] + step * np.arange(cube.bands), 1e-7):
            header.update(CTYPE3="WAVE", CUNIT3="nm", CRPIX3=1.0, CRVAL3=float(wavelengths[0]))
            header["CD3_3" if "CD1_1" in header else "CDELT3"] = step
    return header
