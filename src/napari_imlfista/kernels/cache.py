"""numba's disk cache, with four changes that it has no option for."""

import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from .interrupts import checkpoint

_HOOKS = ("_guard_against_spurious_io_errors", "_index_key", "_load_overload")

_POLL_SECONDS = 0.1

_dispatchers: list[Any] = []
_waits: list[Callable[[], bool]] = []
#: When a kernel was last waited for, by `time.monotonic`.
last_wait = -float("inf")


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._folder = Path(function.__code__.co_filename).parent

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all of its compiler, a third of our start-up time. Compiled
        # code needs only the runtime.
        rtsys.initialize(target_context)
        while True:
            # Asked first, since the other process may write the kernel and end in between.
            may_come, found = any(wait() for wait in _waits), None
            with self._guard_against_spurious_io_errors():
                found = self._load_overload(sig, target_context)
            if found is not None or not may_come:
                return found
            _pause()

    def save_overload(self, sig: Any, data: Any) -> None:
        # With no room on the disk, the next process compiles the kernel again.
        with suppress(OSError):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (
            *super()._index_key(sig, codegen),
            _checksum(Path(__file__).parent),
            _checksum(self._folder),
        )


def cache_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Where no folder can be written, the kernel is compiled anew in each process."""
    _dispatchers.append(dispatcher)
    try:
        # These hooks are private. A numba without them gets its own cache.
        if hasattr(dispatcher, "_cache") and all(hasattr(FunctionCache, name) for name in _HOOKS):
            dispatcher._cache = _KernelCache(function)
        elif hasattr(dispatcher, "enable_caching"):
            dispatcher.enable_caching()
    except RuntimeError:
        pass


def wait_while(is_on_its_way: Callable[[], bool]) -> None:
    """From now on, wait for a kernel that is not cached as long as this says that it may come."""
    _waits.append(is_on_its_way)


def _pause() -> None:
    global last_wait
    checkpoint()
    last_wait = time.monotonic()
    time.sleep(_POLL_SECONDS)


def folder() -> Path | None:
    """Where the kernels that every run uses are cached, if any folder can be written."""
    own = (one for one in _dispatchers if one.py_func.__module__ == f"{__package__}.parallel")
    return next((Path(path) for one in own if (path := one.stats.cache_path)), None)


def kernels_are_cached() -> bool:
    """False when the next run will first have to compile its kernels."""
    return (place := folder()) is not None and any(place.glob("*.nbc"))


@cache
def _checksum(place: Path) -> int:
    """Kernels inline code from this folder and their own, but numba watches their file alone."""
    return zlib.crc32(b"".join(source.read_bytes() for source in sorted(place.glob("*.py"))))
