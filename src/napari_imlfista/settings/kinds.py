"""The kinds of value that options take. Each checks a value, and reads and writes it as text."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from .checks import check_choice, check_count, check_number, check_positive


class Kind(ABC):
    #: How the command's help shows a value.
    metavar: ClassVar[str] = "NUMBER"
    #: Words that stand for values, in files, flags and fields.
    words: Mapping[str, Any] = MappingProxyType({})
    #: What a menu offers. A kind may take more.
    choices: tuple[str, ...] = ()
    #: What None stands for, where that is the default.
    unset: Any = None

    @abstractmethod
    def check(self, name: str, value: Any) -> Any:
        """The value as plain, immutable Python, so that settings compare and can be stored."""

    def parse(self, text: str) -> Any:
        """A value for `check`, which names what is wrong with text that gives none."""
        for read in (int, float):
            with suppress(ValueError):
                return read(text)
        return text

    def stored(self, value: Any) -> Any:
        """The value as TOML and JSON hold it."""
        return [self.stored(item) for item in value] if isinstance(value, tuple) else value

    def shown(self, value: Any) -> str:
        if isinstance(value, tuple):
            return ", ".join(map(self.shown, value))
        return f"{value:.7g}" if isinstance(value, float) else str(value).lower()


class Flag(Kind):
    words = MappingProxyType({"true": True, "false": False})

    def check(self, name: str, value: Any) -> bool:
        if np.ndim(value) or value not in (True, False):
            raise ValueError(f"{name} must be true or false; got {value!r}.")
        return bool(value)


class Switch(Kind):
    """A flag that may be left to the run."""

    metavar = "{auto,on,off}"
    choices: tuple[str, ...] = ("auto", "on", "off")

    def check(self, name: str, value: Any) -> bool:
        return Flag().check(name, value)

    def parse(self, text: str) -> Any:
        return {"on": True, "off": False, **Flag.words}.get(text.strip().lower(), text)

    def shown(self, value: Any) -> str:
        return "on" if value else "off"


@dataclass(frozen=True)
class Count(Kind):
    metavar = "N"
    least: float = -math.inf
    most: float = math.inf
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> int:
        value = int(value) if isinstance(value, float) and value.is_integer() else value
        check_count(name, value, self.least, self.most)
        return int(value)


@dataclass(frozen=True)
class Number(Kind):
    least: float = -math.inf
    most: float = math.inf

    def check(self, name: str, value: Any) -> float:
        check_number(name, value, self.least, self.most)
        return float(value)


class Positive(Kind):
    def check(self, name: str, value: Any) -> float:
        check_positive(name, value)
        return float(value)


class Weight(Kind):
    words = MappingProxyType({"auto": "auto", "": "auto"})

    def check(self, name: str, value: Any) -> float | str:
        if isinstance(value, str) and value != "auto":
            raise ValueError(f"{name} must be a number or 'auto'; got {value!r}.")
        return value if isinstance(value, str) else Number(0).check(name, value)


@dataclass(frozen=True)
class Text(Kind):
    """One of the ``choices``; without any, a name or a path."""

    metavar = "NAME"
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> str:
        if self.choices:
            check_choice(name, value, self.choices)
        elif not isinstance(value, str | os.PathLike):
            raise ValueError(f"{name} must be text; got {value!r}.")
        return str(os.fspath(value))

    def parse(self, text: str) -> str:
        return text.strip().lower() if text.strip().lower() in self.choices else text

    def shown(self, value: Any) -> str:
        return str(value)


@dataclass(frozen=True)
class Filter(Text):
    """An orthogonal PyWavelets filter, or one of the ``choices``."""

    def check(self, name: str, value: Any) -> str:
        # The usual ones should not wait for PyWavelets to load.
        if isinstance(value, str) and value in self.choices:
            return value
        import pywt

        known = isinstance(value, str) and value in pywt.wavelist(kind="discrete")
        # PyWavelets calls its discrete Meyer filter orthogonal, but it is only roughly so.
        if not known or value == "dmey" or not pywt.Wavelet(value).orthogonal:
            raise ValueError(
                f"{name} must be {', '.join(self.choices)} or another orthogonal PyWavelets "
                f"filter; got {value!r}."
            )
        return str(value)


class Axis(Kind):
    metavar = "AXIS"
    words = MappingProxyType({"auto": "auto", "none": None})

    def check(self, name: str, value: Any) -> int | str | None:
        if isinstance(value, Integral) and not isinstance(value, bool):
            return int(value)
        if value is not None and not (isinstance(value, str) and value in self.words):
            raise ValueError(f"{name} must be an axis, None or 'auto'; got {value!r}.")
        return None if value is None else self.words[value]


@dataclass(frozen=True)
class Numbers(Kind):
    """One number of the kind ``each``, or several: ``by_band``, one for each band."""

    metavar = "NUMBER[,...]"
    each: Kind = Number()
    by_band: bool = True

    def check(self, name: str, value: Any) -> Any:
        items = np.ravel(np.array(value, dtype=object)).tolist()
        if not items:
            raise ValueError(f"{name} is an empty list.")
        numbers = tuple(self.each.check(name, self._number(item)) for item in items)
        return numbers if np.ndim(value) else numbers[0]

    def parse(self, text: str) -> Any:
        return text.split(",") if "," in text else text

    def _number(self, item: Any) -> Any:
        return self.each.parse(item) if isinstance(item, str) else item


class Level(Kind):
    """A number in the image's units, which may be infinite."""

    def check(self, name: str, value: Any) -> float:
        is_infinite = isinstance(value, float | np.floating) and math.isinf(value)
        return float(value) if is_infinite else Number().check(name, value)

    def stored(self, value: Any) -> Any:
        return str(value) if math.isinf(value) else value


class Flaw(Numbers):
    """Numbers that describe a flaw of the image; "auto" to seek it, or False not to."""

    words = MappingProxyType({"auto": "auto", "none": False, "false": False})

    def check(self, name: str, value: Any) -> Any:
        is_word = value is False or (isinstance(value, str) and value == "auto")
        return value if is_word else super().check(name, value)

    def stored(self, value: Any) -> Any:
        return self.each.stored(value) if isinstance(value, float) else super().stored(value)

    def shown(self, value: Any) -> str:
        return "none" if value is False else super().shown(value)


class Bounds(Kind):
    metavar = "LOW,HIGH"

    def check(self, name: str, value: Any) -> tuple[float | None, float | None] | None:
        try:
            low, high = (
                open_end if end is None or str(end).strip().lower() in ("", "none") else float(end)
                for end, open_end in zip(value, (-math.inf, math.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must be (low, high), or LOW,HIGH as text, each a number or none; "
                f"got {value!r}."
            ) from None
        if not low <= high or low == math.inf or high == -math.inf:
            raise ValueError(
                f"{name} must have low at most high, and {low:g} is above the high bound, {high:g}."
            )
        return None if math.isinf(low) else low, None if math.isinf(high) else high

    def parse(self, text: str) -> list[str]:
        return text.split(",")

    def stored(self, value: Any) -> list[Any]:
        return ["none" if end is None else end for end in value]
