"""Keep side work, such as drawing, to a share of the time by measuring what it costs."""

import math
import time
from collections.abc import Callable


class Throttle:
    """After a piece of work, waits until that piece has become `share` of the time since it began.

    The first piece is due at once.
    """

    def __init__(self, share: float, clock: Callable[[], float] = time.perf_counter) -> None:
        self._share, self._clock = share, clock
        self._due = -math.inf
        self._began: float | None = None
        self._longest_wait = math.inf

    def is_due(self) -> bool:
        return self._began is None and self._clock() >= self._due

    def begin(self) -> None:
        self._began, self._longest_wait = self._clock(), math.inf

    def limit_wait(self, seconds: float) -> None:
        """Mark this piece as a one-off, whose cost says little about the next."""
        self._longest_wait = seconds

    def end(self) -> None:
        """Close the piece that is open, if there is one."""
        if self._began is not None:
            now = self._clock()
            wait = (now - self._began) * (1 / self._share - 1)
            self._due, self._began = now + min(wait, self._longest_wait), None
