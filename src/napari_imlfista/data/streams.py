"""Generators that also return a value, such as a run's steps and then its result."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TypeVar

from ..kernels.interrupts import Interrupted, checkpoint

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


def expanded(
    steps: Generator[Item, None, End], convert: Callable[[Item], Iterable[New]]
) -> Generator[New, None, End]:
    """Like `relay`, with any number of items for each."""
    with closing(steps):
        while True:
            try:
                item = next(steps)
            except StopIteration as end:
                return end.value
            yield from convert(item)


def primed(
    steps: Generator[Item, None, End], count: Callable[[], int]
) -> Generator[Item, None, End]:
    """The first item waits until there are ``count`` in all."""
    with closing(steps):
        ready: list[Item] = []
        try:
            while not ready or len(ready) < count():
                ready.append(next(steps))
        except StopIteration as end:
            yield from ready
            return end.value
        while ready:
            yield ready.pop(0)
        return (yield from steps)


def drain(
    steps: Generator[Item, None, End],
    each: Callable[[Item], object] = lambda _: None,
    goes_on: Callable[[], bool] = lambda: True,
) -> End:
    """Run a generator to its end, and give what it returns; or raise `Interrupted` when told to."""
    with closing(steps):
        while goes_on():
            checkpoint()
            try:
                item = next(steps)
            except StopIteration as end:
                return end.value
            each(item)
            del item
    raise Interrupted


class Stopwatch:
    """For a generator's own time, without what its consumer takes."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._counted = clock, 0.0
        self._since: float | None = None

    @property
    def seconds(self) -> float:
        return self._counted + (0 if self._since is None else self._clock() - self._since)

    def start(self) -> None:
        self._counted, self._since = self.seconds, self._clock()

    def stop(self) -> float:
        self._counted, self._since = self.seconds, None
        return self._counted
