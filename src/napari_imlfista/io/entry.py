"""One of the arrays in a file that holds several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


def chosen(path: Path, names: Sequence[str], variable: str | None, kind: str = "scenes") -> int:
    """The one that `variable` names or numbers, or the only one."""
    if variable in names:
        return names.index(variable)
    if variable is None and len(names) == 1:
        return 0
    if variable is not None and variable.isdigit() and int(variable) < len(names):
        return int(variable)
    if not names:
        raise ValueError(f"{path} holds no image.")
    raise ValueError(
        f"{path} holds the {kind} {', '.join(names)}. Name or number one with --variable "
        "(variable= in Python)."
    )


@dataclass(frozen=True)
class Entry:
    """It is described without reading it. `fill` is what stands where nothing was written."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str | None] = ()
    fill: float | None = None

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2].lower()

    @property
    def folder(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def rank(self) -> int:
        return sum(size > 1 for size in self.shape)

    def attribute(self, *names: str) -> Any:
        """Return the first of the attributes that is present, in any letter case."""
        lowered = {key.lower().replace(" ", "_"): key for key in self.attributes}
        value = next((self.attributes[lowered[name]] for name in names if name in lowered), None)
        # One text may come as an array of one, or of one for each band.
        if isinstance(value, np.ndarray | list) and len(set(map(str, np.ravel(value)))) == 1:
            first = np.ravel(value)[0]
            value = first if isinstance(first, str | bytes) or np.size(value) == 1 else value
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    def beside(self, leaf: str, entries: Sequence["Entry"]) -> "Entry | None":
        """The entry of that name in this one's group, or in the nearest group above it."""
        found = [one for one in entries if one.leaf == leaf.lower()]
        above = [one for one in found if self.name.startswith(one.folder)]
        return max(above, key=lambda one: len(one.folder), default=None)
