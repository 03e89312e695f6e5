"""The fields of a settings dataclass (a regularizer, the solver) as plain values and as text."""

from __future__ import annotations

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

# TOML has no null, so these words stand for None.
AUTOMATIC = ("auto", "none")
_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option_fields(settings: Any) -> list[dataclasses.Field[Any]]:
    """Return the fields that a user can set."""
    return [field for field in dataclasses.fields(settings) if field.init]


def field_types(settings: Any, name: str) -> tuple[Any, ...]:
    """Return the plain types that a field accepts."""
    hint = typing.get_type_hints(type(settings))[name]
    types: list[Any] = []
    for member in typing.get_args(hint) or (hint,):
        literals = typing.get_args(member) or (member,)
        types += [item if isinstance(item, type) else type(item) for item in literals]
    return tuple(dict.fromkeys(types))


def settings_of(settings: Any) -> dict[str, Any]:
    """Return every field's value, with "auto" for None."""
    values = {field.name: getattr(settings, field.name) for field in option_fields(settings)}
    return {name: "auto" if v is None else np.asarray(v).item() for name, v in values.items()}


def configure(settings: Any, changes: Mapping[str, Any]) -> Any:
    """Return a copy of `settings` with `changes`, which are plain values or their text."""
    known = {field.name: field for field in option_fields(settings)}
    values = {}
    for name, value in changes.items():
        if name not in known:
            raise ValueError(
                f"{type(settings).__name__} has no setting {name!r}. "
                f"It takes: {', '.join(known) or 'nothing'}."
            )
        values[name] = _convert(known[name], field_types(settings, name), value)
    return dataclasses.replace(settings, **values)


def _convert(field: dataclasses.Field[Any], types: tuple[Any, ...], value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else None
    is_choice = value in tuple(field.metadata.get("choices", ()))
    if type(None) in types and (value is None or (word in AUTOMATIC and not is_choice)):
        return None
    if bool in types and (isinstance(value, bool) or word in ("true", "false")):
        return value is True or word == "true"
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            number = float(value)
        except ValueError:
            pass
        else:
            if int in types and number.is_integer():
                return int(number)
            if float in types:
                return number
    if str in types and isinstance(value, str):
        return word if word in field.metadata.get("choices", ()) else value
    expected = " or ".join(_NAMES.get(kind, '"auto"') for kind in types)
    raise ValueError(f"{field.name} must be {expected}, not {value!r}.")
