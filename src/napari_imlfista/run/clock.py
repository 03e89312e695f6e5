"""A clock that stands still while a kernel is compiled, loaded or waited for."""

import threading
import time

from numba.core import event


class _Clock(event.Listener):
    """numba holds its compiler's lock for all three. Any thread may take it, and more than once."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._lost = self._stopped_at = 0.0

    def on_start(self, _: event.Event) -> None:
        with self._lock:
            if not self._holders:
                self._stopped_at = time.perf_counter()
            self._holders += 1

    def on_end(self, _: event.Event) -> None:
        with self._lock:
            if self._holders == 1:
                self._lost += time.perf_counter() - self._stopped_at
            # Another thread may have held the lock since before this listened.
            self._holders = max(self._holders - 1, 0)

    def __call__(self) -> float:
        with self._lock:
            return (self._stopped_at if self._holders else time.perf_counter()) - self._lost


working_time = _Clock()
event.register("numba:compiler_lock", working_time)
