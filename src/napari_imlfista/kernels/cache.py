"""numba's disk cache, with two changes that it has no option for."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_HOOKS = ("_guard_against_spurious_io_errors", "_index_key", "_load_overload")

_dispatchers: list[Any] = []


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._folder = Path(function.__code__.co_filename).parent

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all of its compiler, a third of our start-up time. Compiled
        # code needs only the runtime.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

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


def kernels_are_cached() -> bool:
    """False when the next run will first have to compile its kernels."""
    folders = {dispatcher.stats.cache_path for dispatcher in _dispatchers} - {None}
    return any(any(Path(folder).glob("*.nbc")) for folder in folders)


@cache
def _checksum(folder: Path) -> int:
    """Kernels inline code from this folder and their own, but numba watches their file alone."""
    return zlib.crc32(b"".join(source.read_bytes() for source in sorted(folder.glob("*.py"))))
