"""Generators that also return a value, such as a run's steps and then its result."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import TypeVar

Item = TypeVar("Item")
New = TypeVar("New")
End = TypeVar("End")


def relay(
    steps: Generator[Item, None, End],
    convert: Callable[[Item], New],
    resumed: Callable[[], None] = lambda: None,
) -> Generator[New, None, End]:
    """Each item converted, and the same return value. Closing this closes ``steps``."""
    with closing(steps):
        while True:
            try:
                held = [convert(next(steps))]
            except StopIteration as end:
                return end.value
            # No name keeps the item: the solver must copy an iterate that anyone still holds.
            yield held.pop()
            resumed()


def drain(
    steps: Generator[Item, None, End],
    each: Callable[[Item], object] = lambda _: None,
    goes_on: Callable[[], bool] = lambda: True,
) -> End:
    """Run a generator to its end, and give what it returns; or raise `Stopped` when told to."""
    with closing(steps):
        while goes_on():
            try:
                item = next(steps)
            except StopIteration as end:
                return end.value
            each(item)
            del item
    raise Stopped


class Stopped(Exception):
    """A generator was left before its end, on request."""
