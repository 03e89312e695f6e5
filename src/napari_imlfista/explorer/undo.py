"""Going back and forth through a model's settings."""

import time
from collections.abc import Callable, Collection
from typing import Any

from ..pipeline.recipe import Recipe
from ..settings.declaration import differences
from .model import Model

# Changes of one setting that follow each other so closely are one drag, or one typed number.
_GESTURE_SECONDS = 0.8
_MOST_STEPS = 200

Settings = dict[str, Any]


def changed_between(first: Settings, second: Settings) -> set[str]:
    """The names that differ, those within a recipe among them."""
    names: set[str] = set()
    for name, value in first.items():
        if isinstance(value, Recipe):
            names |= differences(value, second[name]).keys()
        elif value is not second[name]:
            names.add(name)
    return names


class Undo:
    """Remembers the ``fields`` of a model's value."""

    def __init__(
        self,
        model: Model[Any],
        fields: Collection[str],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._model, self._fields, self._clock = model, fields, clock
        self.clear()
        model.watch(self._record)

    def clear(self) -> None:
        self.past: list[Settings] = []
        self.future: list[Settings] = []
        self._now = self._settings()
        self._gesture, self._last_change = set[str](), 0.0

    def holds(self, value: object) -> bool:
        return any(one is value for kept in self.past + self.future for one in kept.values())

    def undo(self) -> None:
        self._move(self.past, self.future)

    def redo(self) -> None:
        self._move(self.future, self.past)

    def _move(self, source: list[Settings], target: list[Settings]) -> None:
        if source:
            target.append(self._now)
            self._now, self._gesture = source.pop(), set()
            self._model.set(self._now)

    def _settings(self) -> Settings:
        return {name: self._model.get(name) for name in self._fields}

    def _record(self) -> None:
        settings, now = self._settings(), self._clock()
        if not (changed := changed_between(settings, self._now)):
            return
        if changed != self._gesture or now > self._last_change + _GESTURE_SECONDS:
            self.past = [*self.past, self._now][-_MOST_STEPS:]
        self._now, self.future, self._gesture, self._last_change = settings, [], changed, now
