"""Recompute something off the window's thread, as often as it is asked for and no oftener."""

from collections.abc import Callable

from qtpy.QtCore import QObject, QTimer, Signal

from ...explorer.worker import Outcome, Steps
from .runner import Runner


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
