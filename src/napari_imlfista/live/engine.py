"""What computes a request, for a `Restorer` and for the views' controller alike."""

import threading
import zlib
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.cache import are_same
from ..data.observation import Observation
from ..data.records import Step
from ..kernels.interrupts import checkpoint
from ..run.result import Result
from ..run.run import Run
from .session import Request, Session

_CHUNK = 1 << 20


class Engine:
    """One session for as long as every value of the image stays. Threads take turns at its steps.

    ``tell`` hears each note.
    """

    def __init__(self, tell: Callable[[str], None] = lambda _: None) -> None:
        self._tell, self._lock = tell, threading.RLock()
        self._given: Observation | None = None
        self._key: Any = None
        self._session: Session | None = None
        self._request: Request | None = None
        # Of that request: its steps while they are under way, and then its result.
        self._steps: Generator[Step, None, Result] | None = None
        self._result: Result | None = None

    def steps(self, request: Request) -> Generator[Step, None, Result]:
        """They go on from where the same request was left."""
        held = [self.advance(request, may_be_edited=True)]
        while isinstance(held[0], Step):
            # No name keeps the step: the solver must copy an iterate that anyone still holds.
            yield held.pop()
            held.append(self.advance(request, may_be_edited=False))
        return held[0]

    def advance(self, request: Request, *, may_be_edited: bool) -> Any:
        """The next step, or the result."""
        with self._lock:
            session = self._session_for(request.job.observation, may_be_edited)
            if request is self._request and self._result is not None and not may_be_edited:
                return self._result
            if request is not self._request or self._steps is None:
                self._leave_request()
                session.run = None
                self._request, self._steps = request, session.steps(request, self._tell)
            try:
                return next(self._steps)
            except StopIteration as end:
                self._steps, self._result = None, end.value
                return end.value
            except BaseException:
                self._steps = None
                raise

    @property
    def is_finished(self) -> bool:
        """Whether the newest steps were those of a solve that has ended."""
        return self._session is not None and self._session.is_finished

    def run_of(self, request: Request) -> Run | None:
        """The session's run, if it has begun on this request. Any thread may ask."""
        session = self._session
        return session.run if session is not None and request is self._request else None

    def _leave_request(self) -> None:
        if self._steps is not None:
            self._steps.close()
        self._request = self._steps = self._result = None

    def _session_for(self, given: Observation, may_be_edited: bool) -> Session:
        if self._session is None or given is not self._given:
            seen = given.loaded()
        elif may_be_edited:
            # What was lazy is not fetched again.
            seen = replace(self._session.seen)
        else:
            return self._session
        arrays = (seen.values, np.ma.getmask(seen.values), seen.missing)
        place = np.asarray(seen.values).__array_interface__["data"]
        key = (replace(seen, values=place, missing=None), *map(checksum, arrays))
        if self._session is None or not are_same(key, self._key):
            self._leave_request()
            self._session = Session(seen)
        self._given, self._key = given, key
        return self._session


def checksum(values: Any) -> tuple[Any, ...] | None:
    if values is None:
        return None
    values, total = np.asarray(values), 0
    contiguous: Any = ["contig", "readonly"]
    chunks: Any = np.nditer(values, ["external_loop", "buffered"], contiguous, buffersize=_CHUNK)
    for chunk in chunks:
        checkpoint()
        total = zlib.crc32(chunk, total)
    return values.shape, values.strides, values.dtype.str, total
