"""A thread that drains a generator, and can be paused, stepped and stopped."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from ..data.streams import drain
from ..kernels.interrupts import Interrupted, as_long_as

Steps = Generator[Any, None, Any]
_Task = tuple[Callable[[], Steps], Callable[[Any], None]]

# A task that is out of date may take so long over its first item. Else a drag would show nothing.
_PATIENCE_SECONDS = 1.0

_workers: "weakref.WeakSet[Worker]" = weakref.WeakSet()


@dataclass(frozen=True)
class Outcome:
    """How a worker ended: with the generator's return `value`, `stopped`, or with an `error`."""

    value: Any = None
    stopped: bool = False
    error: Exception | None = None


class Worker:
    """Calls `make_steps` in a new thread, and hands each item to `on_step` in that thread.

    napari's generator workers lose some errors and a quick resume, and queue every item for the
    window however far behind it is; here the window looks at what `on_step` kept, when it can.
    """

    def __init__(
        self,
        make_steps: Callable[[], Steps],
        on_step: Callable[[Any], None] = lambda _: None,
        *,
        paused: bool = False,
    ) -> None:
        self.outcome: Outcome | None = None
        self._gate = threading.Condition()
        self.paused = paused
        self._allowed_steps = 0
        self._stopping = False
        self._next: _Task | None = (make_steps, on_step)
        self._thread = threading.Thread(target=self._work, name="imlfista-run", daemon=True)
        _workers.add(self)
        self._thread.start()

    def turn_to(self, make_steps: Callable[[], Steps], on_step: Callable[[Any], None]) -> bool:
        """Leave the present task for this one; or return False, if the thread is ending."""
        with self._gate:
            if self._stopping or self.outcome is not None:
                return False
            self._next = (make_steps, on_step)
            self._gate.notify()
            return True

    def pause(self) -> None:
        with self._gate:
            self.paused = True

    def resume(self) -> None:
        with self._gate:
            self.paused, self._allowed_steps = False, 0
            self._gate.notify()

    def step(self) -> None:
        """Take one more item, then pause."""
        with self._gate:
            self.paused = True
            self._allowed_steps += 1
            self._gate.notify()

    def stop(self) -> None:
        """End at the next item or checkpoint."""
        with self._gate:
            self._stopping = True
            self._gate.notify()

    def join(self) -> Outcome:
        self._thread.join()
        return self.outcome or Outcome(stopped=True)

    def _may_go_on(self) -> bool:
        with self._gate:
            self._gate.wait_for(
                lambda: self._stopping or self._next or not self.paused or self._allowed_steps
            )
            if self._stopping or (self._next and self.paused):
                return False
            self._allowed_steps = max(0, self._allowed_steps - 1)
            return True

    def _work(self) -> None:
        outcome = Outcome(stopped=True)
        while True:
            with self._gate:
                task, self._next = self._next, None
                if task is None or self._stopping:
                    self.outcome = outcome if task is None else Outcome(stopped=True)
                    return
            outcome = self._do(*task)

    def _do(self, make_steps: Callable[[], Steps], on_step: Callable[[Any], None]) -> Outcome:
        deadline = time.monotonic() + _PATIENCE_SECONDS

        def take(item: Any) -> None:
            nonlocal deadline
            on_step(item)
            deadline = 0

        def is_wanted() -> bool:
            is_current = self._next is None or time.monotonic() < deadline
            # Once Python shuts down, a notebook's sockets and the kernels' threads are gone.
            return is_current and not self._stopping and threading.main_thread().is_alive()

        try:
            with as_long_as(is_wanted):
                return Outcome(drain(make_steps(), take, self._may_go_on))
        except Interrupted:
            return Outcome(stopped=True)
        except Exception as error:
            return Outcome(error=error)


def single_step(function: Callable[[], Any]) -> Callable[[], Steps]:
    """Wrap a plain function for a worker: its value becomes the outcome's."""

    def steps() -> Steps:
        yield from ()
        return function()

    return steps


@atexit.register
def _stop_all() -> None:
    # A thread still inside a compiled kernel would crash the interpreter as it shuts down.
    workers = list(_workers)
    for worker in workers:
        worker.stop()
    for worker in workers:
        worker.join()
