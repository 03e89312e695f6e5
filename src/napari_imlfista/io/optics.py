"""What a file states of its microscope, in the terms of a `Microscope`."""

import warnings
from collections.abc import Iterable
from typing import Any

from ..operators.microscope_spec import Microscope
from .text import to_number

_KINDS = {"multiphoton": "multiphoton", "confocal": "confocal", "laserscanning": "confocal"}
_KINDS |= {"widefield": "widefield", "camera": "widefield"}
_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}


def file_optics(name: str, *, kind: str | None = None, **stated: Any) -> dict[str, Any]:
    """Numbers or text, or a list of them with one for each channel.

    Files put 0 or -1 for what they do not know. That is left out, or None in a list.
    """
    found: dict[str, Any] = {"kind": kind} if kind else {}
    for option, value in stated.items():
        if isinstance(value, list):
            numbers = [_possible(option, one) for one in value]
            found |= {option: numbers} if any(numbers) else {}
        elif number := _possible(option, value):
            found[option] = number
    if found.get("immersion", 2) <= found.get("na", 0):
        warnings.warn(
            f"{name} states an NA of {found['na']:g} and a refractive index of "
            f"{found.pop('immersion'):g}, which cannot both be right. The index is taken as "
            "unknown.",
            stacklevel=2,
        )
    return found


def _possible(option: str, value: Any) -> float | None:
    number: Any = to_number(str(value))
    try:
        Microscope(**{option: number})
    except ValueError:
        return None
    return float(f"{number:.12g}") if number else None


def medium_index(*media: str | None) -> float | None:
    """Of the first that is named."""
    return next((_INDICES[medium] for medium in media if medium in _INDICES), None)


def kind_of_mode(modes: Iterable[str | None]) -> str | None:
    """From the acquisition mode of each channel. The most selective decides."""
    words = " ".join(filter(None, modes)).lower()
    return next((kind for word, kind in _KINDS.items() if word in words), None)


def airy_units(micrometres: Any, magnification: Any, na: Any, nanometres: Any) -> float | None:
    """A pinhole's diameter, if it lies in the objective's own image."""
    if not all((micrometres, magnification, na, nanometres)):
        return None
    return round(float(micrometres / magnification / (1.22e-3 * nanometres / na)), 2)
