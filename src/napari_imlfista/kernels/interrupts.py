"""Leaving a long computation at another thread's request. Every kernel's call is a checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_wanted: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)


class Interrupted(Exception):
    """Work was left before its end, on request."""


@contextmanager
def as_long_as(is_wanted: Callable[[], bool]) -> Iterator[None]:
    """Within this, a `checkpoint` raises `Interrupted` once the work is no longer wanted."""
    outer = _is_wanted.get()
    token = _is_wanted.set(lambda: outer() and is_wanted())
    try:
        yield
    finally:
        _is_wanted.reset(token)


def checkpoint() -> None:
    if not _is_wanted.get()():
        raise Interrupted
