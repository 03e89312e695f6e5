"""Dataclass fields that describe themselves, and checks for the values users give."""

import math
from collections.abc import Sequence
from dataclasses import field, fields
from numbers import Integral, Real
from typing import Any


def option(default: Any, help: str, choices: Sequence[str] | None = None) -> Any:
    """A field from which the dock, the command and recipes can build a control."""
    metadata: dict[str, Any] = {"help": help}
    if choices is not None:
        metadata["choices"] = tuple(choices)
    return field(default=default, metadata=metadata)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_choices(options: Any, *names: str) -> None:
    """Hold the named fields of a dataclass to the choices that they declare."""
    for declared in fields(options):
        if declared.name in names:
            value = getattr(options, declared.name)
            check_choice(declared.name, value, declared.metadata["choices"])


def check_count(name: str, value: Any, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ValueError(f"{name} must be a whole number; got {value!r}.")
    check_number(name, value, least, most)


def check_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    if float(value) < least:
        limit = "must not be negative" if least == 0 else f"must be at least {least}"
        raise ValueError(f"{name} {limit}; got {value}.")
    if float(value) > most:
        raise ValueError(f"{name} must be at most {most}; got {value}.")


def check_positive(name: str, value: Any) -> None:
    check_number(name, value)
    if value <= 0:
        raise ValueError(f"{name} must be positive; got {value}.")


def check_wavelet(name: str, value: object, also: str = "") -> None:
    if value == "haar":
        # The default should not wait for PyWavelets to load.
        return
    import pywt

    known = isinstance(value, str) and value in pywt.wavelist(kind="discrete")
    # PyWavelets calls its discrete Meyer filter orthogonal, but it is only roughly so.
    if not known or value == "dmey" or not pywt.Wavelet(value).orthogonal:
        raise ValueError(
            f"{name} must be {also}an orthogonal PyWavelets filter, such as 'haar', 'db10' or "
            f"'sym10'; got {value!r}."
        )
