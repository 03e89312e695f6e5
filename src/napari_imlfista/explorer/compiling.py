"""Whether a run waits for numba's compiler, so that a long first wait can be explained."""

import time
from functools import cache

from numba.core import event

from ..kernels import cache as kernel_cache

COMPILING = "Compiling the solver for this computer. This happens once, and may take a minute…"
PREPARING = "Compiling the solver in the background. This happens once; you can go on."
# Kernels compile one after another, with short runs in between.
_LINGER_SECONDS = 0.7


class _Watch(event.Listener):
    under_way = 0
    last_end = -float("inf")

    def on_start(self, _: event.Event) -> None:
        self.under_way += 1

    def on_end(self, _: event.Event) -> None:
        self.under_way, self.last_end = max(self.under_way - 1, 0), time.monotonic()


@cache
def _watch() -> _Watch:
    watch = _Watch()
    event.register("numba:compile", watch)
    return watch


def is_compiling() -> bool:
    """Watching begins with the first call. Loading a kernel from the cache does not count."""
    watch = _watch()
    last = max(watch.last_end, kernel_cache.last_wait)
    return watch.under_way > 0 or time.monotonic() - last < _LINGER_SECONDS
