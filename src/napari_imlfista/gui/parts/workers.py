"""The Qt side of a worker: signals in the window's thread while it runs and when it ends."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from ...explorer.worker import Outcome, Steps, Worker

_TICK_MILLISECONDS = 5


class Runner(QObject):
    """Runs one generator at a time in a thread. It stops when its parent is destroyed.

    `ticked` comes many times a second during a run, and `finished(Outcome)` once at its end.
    """

    ticked = Signal()
    finished = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        # A list, so that the slot below can reach the worker once this object is gone.
        self._current: list[Worker] = []
        current = self._current
        self.destroyed.connect(lambda: current[0].stop() if current else None)
        self._timer = QTimer(self, singleShot=True, interval=_TICK_MILLISECONDS)
        self._timer.timeout.connect(self._tick)

    @property
    def worker(self) -> Worker | None:
        """The running worker, to pause, step or resume."""
        return self._current[0] if self._current else None

    @property
    def running(self) -> bool:
        return bool(self._current)

    def start(
        self,
        make_steps: Callable[[], Steps],
        on_step: Callable[[Any], None] = lambda _: None,
        *,
        paused: bool = False,
    ) -> None:
        """Start a worker. One that is still running is abandoned: the newest request wins."""
        self.abandon()
        self._current.append(Worker(make_steps, on_step, paused=paused))
        self._timer.start()

    def stop(self) -> None:
        """Ask the worker to end; `finished` follows."""
        if self.worker:
            self.worker.stop()

    def abandon(self) -> None:
        """Ask the worker to end, and hear no more of it."""
        self.stop()
        self._current.clear()

    def _tick(self) -> None:
        worker = self.worker
        if worker is None:
            return
        if worker.outcome is None:
            try:
                self.ticked.emit()
            finally:
                self._timer.start()
        else:
            worker.join()
            self._current.clear()
            self.finished.emit(worker.outcome)


class Refresher(QObject):
    """One computation at a time; requests that come meanwhile are answered by a single new one.

    `prepare` is called in the window's thread, and returns the work, or None if there is none.
    `done(value)` or `failed(message)` follows.
    """

    done = Signal(object)
    failed = Signal(str)

    def __init__(
        self, parent: QObject, prepare: Callable[[], Callable[[], Steps] | None], milliseconds: int
    ) -> None:
        super().__init__(parent)
        self._prepare = prepare
        self._wanted = self.is_outdated = False
        self.runner = Runner(self)
        self.runner.finished.connect(self._finished)
        self._timer = QTimer(self, singleShot=True, interval=milliseconds)
        self._timer.timeout.connect(self._start)

    @property
    def is_idle(self) -> bool:
        return not self._wanted and not self.runner.running

    def request(self) -> None:
        """Ask again. What is being computed is still delivered, so a stream of requests shows."""
        self._wanted = True
        if not self._timer.isActive() and not self.runner.running:
            self._timer.start()

    def restart(self) -> None:
        """Ask again, and drop what is being computed: the newest request wins."""
        self.cancel()
        self.request()

    def cancel(self) -> None:
        self._wanted, self.is_outdated = False, True
        self._timer.stop()
        self.runner.stop()

    def _start(self) -> None:
        self._wanted = self.is_outdated = False
        try:
            work = self._prepare()
        except ValueError as error:
            self.failed.emit(str(error))
            return
        if work is not None:
            self.runner.start(work)

    def _finished(self, outcome: Outcome) -> None:
        if self._wanted:
            self._timer.start()
        if self.is_outdated:
            return
        if outcome.error is None:
            self.done.emit(outcome.value)
        else:
            self.failed.emit(str(outcome.error) or type(outcome.error).__name__)
