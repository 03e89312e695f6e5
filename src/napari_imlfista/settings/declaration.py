"""Options as dataclass fields that describe themselves.

Checks, recipe files, the command's flags and the dock's controls all follow from these.
"""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import Any, Literal, TypeVar

from .kinds import Count, Flag, Kind, Number, Text

T = TypeVar("T")

#: "restore" is an argument of `restore`. "image" is one that describes the image, and so has no
#: place in a form. "recipe" is for files, the command and the dock alone.
Scope = Literal["restore", "image", "recipe"]

# TOML has no null, so these words stand for None.
_UNSET = {"auto": None, "none": None, "": None}


@dataclass(frozen=True)
class Option:
    """``objective`` says whether it changes what is minimised; ``hint``, what None means."""

    name: str
    default: Any
    help: str
    kind: Kind
    objective: bool = True
    scope: Scope = "restore"
    hint: str = "auto"

    @property
    def label(self) -> str:
        return self.name.replace("_", " ").capitalize()

    def check(self, value: Any, name: str | None = None) -> Any:
        if value is None and self.default is None:
            return self.kind.unset
        return self.kind.check(name or self.name, value)

    def read(self, value: Any, name: str | None = None) -> Any:
        """Check a value that may be text, as files, flags and fields give it."""
        if isinstance(value, str):
            word, words = value.strip().lower(), _UNSET if self.default is None else {}
            is_choice = word in self.kind.choices and word != "auto"
            words = {} if is_choice else words | dict(self.kind.words)
            value = words[word] if word in words else self.kind.parse(value)
        return self.check(value, name)

    def stored(self, value: Any) -> Any:
        if value is None:
            return "auto" if self.default is None else "none"
        return self.kind.stored(value)

    def shown(self, value: Any) -> str:
        """Text that `read` takes back, but for its last digits."""
        if value is None:
            return "auto" if self.kind.choices else "" if self.default is None else "none"
        return self.kind.shown(value)


def option(
    default: Any,
    help: str,
    choices: Sequence[str] | None = None,
    *,
    kind: Kind | None = None,
    objective: bool = True,
    scope: Scope = "restore",
    hint: str = "auto",
) -> Any:
    """A dataclass field. Without a ``kind``, its choices or its type give one."""
    kind = kind or (Text(tuple(choices)) if choices else None)
    stated = {"help": help, "kind": kind, "objective": objective, "scope": scope, "hint": hint}
    return field(default=default, metadata=stated)


def options_of(settings: Any) -> dict[str, Option]:
    """The options of a dataclass, or of an instance of one."""
    owner: Any = settings if isinstance(settings, type) else type(settings)
    return _options_of(owner)


@cache
def _options_of(owner: type) -> dict[str, Option]:
    declared = fields(owner) if is_dataclass(owner) else ()
    return {one.name: _option(one) for one in declared if one.init}


def _option(declared: Field[Any]) -> Option:
    by_type = {"bool": Flag(), "float": Number(), "int": Count()}
    usual = next((kind for name, kind in by_type.items() if name in str(declared.type)), Text())
    stated: dict[str, Any] = {"help": declared.name, **declared.metadata}
    stated["kind"] = stated.get("kind") or usual
    return Option(declared.name, declared.default, **stated)


def check_options(settings: Any) -> None:
    """For ``__post_init__``: check every option, and keep its plain value."""
    for name, declared in options_of(settings).items():
        object.__setattr__(settings, name, declared.check(getattr(settings, name)))


def as_table(settings: Any) -> dict[str, Any]:
    return {name: one.stored(getattr(settings, name)) for name, one in options_of(settings).items()}


def configure(settings: T, changes: Mapping[str, Any]) -> T:
    """A copy with ``changes``, which are plain values or their text."""
    known = options_of(settings)
    for name in changes.keys() - known.keys():
        close = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It takes: {', '.join(known)}."
        raise ValueError(f"{type(settings).__name__} has no setting {name!r}. {hint}")
    values = {name: known[name].read(value) for name, value in changes.items()}
    return replace(settings, **values)  # type: ignore[type-var]


def differences(settings: Any, base: Any) -> dict[str, Any]:
    """The options in which ``settings`` differ from ``base``."""
    values = {name: getattr(settings, name) for name in options_of(settings)}
    return {name: value for name, value in values.items() if value != getattr(base, name)}
