"""Remembering what stages gave, so that a change redoes only those that depend on it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..kernels.blas import one_blas_thread

T = TypeVar("T")


class Cache:
    """Keeps each stage's last ``depth`` results. Their inputs must never change in place."""

    def __init__(self, depth: int = 1) -> None:
        self._depth = depth
        self._kept: dict[Any, list[tuple[tuple[Any, ...], Any]]] = defaultdict(list)

    def __call__(self, stage: Callable[..., T], *inputs: Any, **watchers: Any) -> T:
        """``watchers`` hear of a stage's progress, and have no part in its result."""
        kept = self._kept[stage]
        if (place := self._place(stage, inputs)) is not None:
            kept.append(kept.pop(place))
        else:
            # The oldest goes first, to make room.
            del kept[: max(len(kept) + 1 - self._depth, 0)]
            with one_blas_thread():
                kept.append((inputs, stage(*inputs, **watchers)))
        return kept[-1][1]

    @cached_property
    def large(self) -> "Cache":
        """For results of the image's size: it keeps only the last of each, and may outlive this."""
        return Cache()

    def holds(self, stage: Callable[..., Any], *inputs: Any) -> bool:
        return self._place(stage, inputs) is not None

    def _place(self, stage: Callable[..., Any], inputs: tuple[Any, ...]) -> int | None:
        places = enumerate(self._kept[stage])
        return next((place for place, (known, _) in places if are_same(known, inputs)), None)


def are_same(first: Any, second: Any) -> bool:
    """Equality that goes through arrays, lists and dataclasses."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, np.ndarray):
        return type(first) is np.ndarray and np.array_equal(first, second)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(are_same, first, second))
    if isinstance(first, dict):
        return are_same(list(first.items()), list(second.items()))
    if is_dataclass(first):
        names = (one.name for one in fields(first))
        return all(are_same(getattr(first, name), getattr(second, name)) for name in names)
    return bool(first == second)
