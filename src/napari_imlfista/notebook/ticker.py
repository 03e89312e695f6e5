"""What keeps the notebook's explorer going between cells."""

import threading
import time
from collections.abc import Callable
from typing import Any

from IPython import get_ipython

from ..explorer.controller import TICK_SECONDS
from ..explorer.worker import Outcome, Steps, Worker

# A kernel that does not answer for so long is running a cell, or another toolkit's loop.
_PATIENCE_SECONDS = 0.25


class Ticker:
    """Once woken, it calls ``tick`` for as long as that returns True or a task is under way.

    The kernel's event loop makes the calls whenever it is free, since some hosts do not show what
    a thread draws. Whoever touches the controller or the widgets holds the `lock`.
    """

    def __init__(self, tick: Callable[[], bool]) -> None:
        self.lock, self._tick = threading.RLock(), tick
        self._loop = getattr(getattr(get_ipython(), "kernel", None), "io_loop", None)
        self._is_needed = self._is_awake = False
        self._has_answered = threading.Event()
        self._has_answered.set()
        self._tasks: dict[Worker, Callable[[Outcome], None]] = {}

    def wake(self) -> None:
        self._is_needed = True
        if not self._is_awake:
            self._is_awake = True
            Worker(self._ticks)

    def locked(self, action: Callable[[], Any]) -> Callable[..., None]:
        """The action, as a widget's callback."""

        def callback(*_: object) -> None:
            with self.lock:
                action()

        return callback

    def start(self, steps: Callable[[], Steps], then: Callable[[Outcome], None]) -> Worker:
        """Work in a thread, until `finish_tasks` hands on its outcome."""
        self._tasks[worker := Worker(steps)] = then
        self.wake()
        return worker

    def drop(self, task: Worker | None) -> None:
        if task in self._tasks:
            del self._tasks[task]
            task.stop()

    def finish_tasks(self) -> None:
        for task in list(self._tasks):
            if task.outcome is not None and (then := self._tasks.pop(task, None)):
                then(task.outcome)

    def _ticks(self) -> Steps:
        while True:
            with self.lock:
                if not (self._is_needed or self._tasks):
                    self._is_awake = False
                    return
            if self._loop is not None and self._has_answered.is_set():
                self._has_answered.clear()
                self._loop.add_callback(self._answer)
                self._has_answered.wait(_PATIENCE_SECONDS)
            else:
                self.take_turn()
            time.sleep(TICK_SECONDS)
            yield

    def _answer(self) -> None:
        with self.lock:
            self._has_answered.set()
            self.take_turn()

    def take_turn(self) -> None:
        with self.lock:
            self._is_needed = self._tick()
