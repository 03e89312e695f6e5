"""The settings that the controls view."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, Generic, TypeVar

from ..settings.declaration import options_of

T = TypeVar("T")


class Model(Generic[T]):
    """One frozen dataclass, whose parts have paths such as "recipe.solver.levels".

    Attributes
    ----------
    typed : For each path, text that does not give a value yet, and what is wrong with it.
    """

    def __init__(self, value: T, edited: Callable[[], None] = lambda: None) -> None:
        self.value, self._edited = value, edited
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

    def set(self, changes: Mapping[str, Any], *, is_edit: bool = True) -> None:
        """All of the changes or, on a ValueError, none."""
        value = self.value
        for path, new in changes.items():
            value = _with(value, path, new)
        self.value = value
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
                self.value = _with(self.value, path, option.read(text))
            except ValueError as error:
                self.typed[path] = (text, str(error))
        self.refresh()

    def refresh(self, *, is_edit: bool = True) -> None:
        for view in self._views:
            view()
        if is_edit:
            self._edited()


def _with(owner: Any, path: str, new: Any) -> Any:
    name, _, rest = path.partition(".")
    return replace(owner, **{name: _with(getattr(owner, name), rest, new) if rest else new})
