"""A value that controls view and edit, and the way back through its edits."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, Generic, TypeVar

from ..recipe.recipe import Recipe
from ..settings.declaration import differences, options_of

T = TypeVar("T")
#: New values, by their paths.
Changes = Mapping[str, Any]

# Changes of one setting that follow each other so closely are one drag, or one typed number.
_GESTURE_SECONDS = 0.8
_MOST_STEPS = 200


class Model(Generic[T]):
    """One frozen dataclass, whose parts have paths such as "recipe.solver.levels".

    Attributes
    ----------
    typed : For each path, text that does not give a value yet, and what is wrong with it.
    """

    def __init__(
        self,
        value: T,
        edited: Callable[[], None] = lambda: None,
        entailed: Callable[[Changes], Changes] = lambda _: {},
    ) -> None:
        """``entailed`` gives the changes that go with those of an edit."""
        self.value, self._edited, self._entailed = value, edited, entailed
        self.typed: dict[str, tuple[Any, str]] = {}
        self._views: list[Callable[[], None]] = []

    def watch(self, view: Callable[[], None]) -> None:
        """Call ``view`` now, and after every change."""
        self._views.append(view)
        view()

    def get(self, path: str, default: Any = None) -> Any:
        return reduce(lambda part, name: getattr(part, name, default), path.split("."), self.value)

    def valid(self) -> T:
        """The value, unless some text is still wrong."""
        for _, fault in self.typed.values():
            raise ValueError(fault)
        return self.value

    def set(self, changes: Changes, *, is_edit: bool = True) -> None:
        """All of the changes or, on a ValueError, none."""
        self.put({**changes, **self._entailed(changes)}, is_edit=is_edit)

    def put(self, changes: Changes, *, is_edit: bool = True) -> None:
        """These changes, and none that would go with them."""
        self.value = _with(self.value, changes)
        changed = tuple(f"{path}." for path in changes)
        self.typed = {
            k: typed for k, typed in self.typed.items() if not f"{k}.".startswith(changed)
        }
        self.refresh(is_edit=is_edit)

    def enter(self, path: str, text: Any) -> None:
        """Take what a control holds. Other text is tried again, as it may have waited for this."""
        waiting = {path: text} | {k: was for k, (was, _) in self.typed.items() if k != path}
        self.typed = {}
        for path, text in waiting.items():
            try:
                owner, _, name = path.rpartition(".")
                option = options_of(self.get(owner) if owner else self.value)[name]
                changes = {path: option.read(text)}
                self.value = _with(self.value, {**changes, **self._entailed(changes)})
            except ValueError as error:
                self.typed[path] = (text, str(error))
        self.refresh()

    def refresh(self, *, is_edit: bool = True) -> None:
        for view in self._views:
            view()
        if is_edit:
            self._edited()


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
        self.past: list[Changes] = []
        self.future: list[Changes] = []
        self._now = fields_of(self._model.value, self._fields)
        self._gesture, self._last_change = set[str](), 0.0

    def amend(self, changes: Changes) -> None:
        """Make changes that belong to the last edit, and are undone with it."""
        self._now = fields_of(_with(self._model.value, changes), self._fields)
        self._model.put(changes, is_edit=False)

    def holds(self, value: object) -> bool:
        return any(one is value for kept in self.past + self.future for one in kept.values())

    def undo(self) -> None:
        self._move(self.past, self.future)

    def redo(self) -> None:
        self._move(self.future, self.past)

    def _move(self, source: list[Changes], target: list[Changes]) -> None:
        if source:
            target.append(self._now)
            self._now, self._gesture = source.pop(), set()
            self._model.put(self._now)

    def _record(self) -> None:
        values, now = fields_of(self._model.value, self._fields), self._clock()
        if not (changed := changed_between(values, self._now)):
            return
        # A drag's first move may have changed more than its others do.
        if not changed <= self._gesture or now > self._last_change + _GESTURE_SECONDS:
            self.past = [*self.past, self._now][-_MOST_STEPS:]
        self._now, self.future, self._gesture, self._last_change = values, [], changed, now


def fields_of(value: Any, names: Collection[str]) -> Changes:
    return {name: getattr(value, name) for name in names}


def changed_between(first: Changes, second: Changes) -> set[str]:
    """The names that differ, those within a recipe among them."""
    names: set[str] = set()
    for name, value in first.items():
        if isinstance(value, Recipe):
            names |= differences(value, second[name]).keys()
        elif value is not second[name]:
            names.add(name)
    return names


def _with(owner: Any, changes: Changes) -> Any:
    """All at once, since only all together may be valid."""
    values = {path: new for path, new in changes.items() if "." not in path}
    within: dict[str, dict[str, Any]] = {}
    for path in changes.keys() - values.keys():
        name, _, rest = path.partition(".")
        within.setdefault(name, {})[rest] = changes[path]
    for name, inner in within.items():
        values[name] = _with(values.get(name, getattr(owner, name)), inner)
    return replace(owner, **values)
