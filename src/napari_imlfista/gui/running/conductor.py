"""Takes a run from its start to its record, and decides when it is drawn."""

import logging
import math
import threading
import time
from functools import partial
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import QObject, Signal

from ...data.words import duration
from ...explorer.compiling import COMPILING, is_compiling
from ...explorer.findings import brief_reason
from ...explorer.throttle import Throttle
from ...explorer.worker import Outcome, single_step
from ..parts.runner import Runner
from .job import Record
from .live_layers import LiveLayers
from .live_run import LiveRun
from .measures import describe

READY = "Check the blur and the gaps, then press Run."
# Drawing, from setting a layer's data to the end of the repaint, gets this share of the time.
_DRAWING_SHARE, _LIVE_DRAWING_SHARE = 0.12, 0.25
_LONGEST_WAIT_AFTER_NEW_LAYER = 0.5
_STATUS_SHARE = 0.04
FULL_SPEED, SLOW, ONE_STEP = PACES = ("Full speed", "Slow", "One step")
_SLOW_SECONDS = 0.15
# For so long after a live change only the picture is drawn, since more may follow.
_CALM_SECONDS = 0.3
# The solver leaves the cores to the window for at most so long, to show a change's first picture.
_PAINTING_SECONDS = 0.1

_log = logging.getLogger(__name__)


class Conductor(QObject):
    """`told(text, warnings)` is for the user, `drawn` a new frame, and `ended(Record)` a result."""

    state_changed = Signal()
    told = Signal(str, object)
    failed = Signal(str)
    progressed = Signal(float)
    drawn = Signal()
    ended = Signal(object)

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self.layers = LiveLayers(viewer)
        self.run: LiveRun | None = None
        self.record: Record | None = None
        self.error: Exception | None = None
        self._solving, self._measuring = Runner(self), Runner(self)
        self._throttle = Throttle(_DRAWING_SHARE)
        self._status_throttle = Throttle(_STATUS_SHARE)
        self._stopping = self._is_announced = self._owes_plot = self.is_locked = False
        self._search: object = None
        self.pace, self._is_held, self._next_step = FULL_SPEED, False, 0.0
        self._calm_from = 0.0
        # During a drag, the run that made the newest picture is often no longer the wanted one.
        self._painter: LiveRun | None = None
        self._is_painted = threading.Event()
        self._solving.ticked.connect(self._tick)
        self._solving.finished.connect(self._solved)
        self._measuring.finished.connect(self._measured)
        viewer.layers.events.removed.connect(self._layer_removed)

    @property
    def solving(self) -> bool:
        return self._solving.running

    @property
    def busy(self) -> bool:
        return self._solving.running or self._measuring.running

    @property
    def paused(self) -> bool:
        return self.solving and self._is_held

    @property
    def is_following(self) -> bool:
        """Whether what goes on was started by a control, and so gives way to anything."""
        return self.busy and self.run is not None and self.run.is_live

    def start(self, run: LiveRun, *, paused: bool = False) -> None:
        """A run that is under way gives way to this one, in the same thread."""
        self.run, self.record, self.error, self._stopping = run, None, None, False
        self._throttle = Throttle(_LIVE_DRAWING_SHARE if run.is_live else _DRAWING_SHARE)
        self._calm_from = time.monotonic() + _CALM_SECONDS * run.is_live
        self._measuring.abandon()
        self.layers.begin(run.job.layer, is_live=run.is_live)
        self._is_held = paused or self.pace == ONE_STEP
        is_stepped, add = self._is_held or self.pace == SLOW, partial(self._add, run)
        if (worker := self._solving.worker) is None or not worker.turn_to(run.steps, add):
            self._solving.start(run.steps, add, paused=is_stepped)
        self._keep_pace()
        if self.pace == ONE_STEP and not paused and (worker := self._solving.worker):
            worker.step()
        self._is_announced = self._owes_plot = False
        if not run.is_live or self._is_held:
            self._announce(run)

    def _announce(self, run: LiveRun) -> None:
        self._is_announced, self._status_throttle = True, Throttle(_STATUS_SHARE)
        self.tell(COMPILING if is_compiling() else run.status())
        self.progressed.emit(0)
        self.state_changed.emit()

    def _add(self, run: LiveRun, item: Any) -> None:
        run.add(item)
        self._painter = run
        if run.is_live and not run.has_drawn:
            self._is_painted.clear()
            self._is_painted.wait(_PAINTING_SECONDS)

    def set_pace(self, pace: str) -> None:
        self.pace = pace
        self.set_paused(pace == ONE_STEP)

    def set_paused(self, paused: bool) -> None:
        self._is_held = paused
        self._keep_pace()
        self.state_changed.emit()

    def step(self) -> None:
        if worker := self._solving.worker:
            self._is_held = True
            worker.step()
            self.state_changed.emit()

    def _keep_pace(self) -> None:
        self._next_step = 0.0
        if worker := self._solving.worker:
            worker.pause() if self._is_held or self.pace == SLOW else worker.resume()

    def stop(self) -> None:
        if self.run is None or not self.solving:
            return
        if self.run.has_begun:
            self._stopping = True
            self._solving.stop()
            self.tell("Stopping…")
        else:
            # Compiling cannot be stopped, and there is no result to wait for.
            self.abandon(self.run.without_result())

    def abandon(self, why: str) -> None:
        """Drop the run at once. Layers stay as they are."""
        was_busy, self.run, self._painter = self.busy, None, None
        self._solving.abandon()
        self._measuring.abandon()
        self.tell(why if was_busy else READY)
        self.progressed.emit(0)
        self.state_changed.emit()

    def fail(self, error: Exception) -> None:
        self.error = error
        if isinstance(error, ValueError | OSError):
            self.failed.emit(str(error))
        else:
            _log.debug("The run failed", exc_info=error)
            self.failed.emit(f"The run failed. {type(error).__name__}: {error}")
        self.state_changed.emit()

    def lock(self, is_locked: bool) -> None:
        """Keep a run from starting while something else is being timed."""
        self.is_locked = is_locked
        self.state_changed.emit()

    def tell(self, text: str) -> None:
        run, record = self.run, self.record
        self.told.emit(text, () if run is None else record.result.notes if record else run.notes())

    def summary(self) -> str:
        if self.record is None:
            return ""
        result = self.record.result
        figures = [duration(seconds) for seconds in result.history.seconds[-1:]]
        figures += describe(self.record.measures)
        figures += ["from the last picture"] * self.record.is_warm
        return f"{', '.join(figures)}\n{brief_reason(result)}"

    def _tick(self) -> None:
        if self._owes_plot:
            # In a turn of its own, or the window would be held up for twice as long.
            self._owes_plot = False
            self.drawn.emit()
            return
        # A tick comes only once the window has painted, so the last frame's whole cost is in.
        self._throttle.end()
        self._status_throttle.end()
        run = self.run
        if run is None:
            return
        if (painter := self._painter) is None or painter.has_drawn:
            self._is_painted.set()
        elif painter is not run and painter.has_news():
            painter.draw(everything=False)
            return
        is_calm = time.monotonic() > self._calm_from
        if is_calm and not self._is_announced:
            self._announce(run)
        search, is_stepped = run.search, self.paused or self.pace == SLOW
        has_news = run.has_news() or (search is not None and search is not self._search)
        if draws := has_news and (is_stepped or self._throttle.is_due()):
            self._throttle.begin()
            self._search, self._next_step = search, time.monotonic() + _SLOW_SECONDS
            if run.has_news() and run.draw(everything=is_stepped):
                self._throttle.limit_wait(_LONGEST_WAIT_AFTER_NEW_LAYER)
            self._owes_plot = is_calm and not is_stepped
            if is_stepped:
                self.drawn.emit()
        elif is_stepped and not self.paused and time.monotonic() > self._next_step:
            self._next_step = math.inf
            if worker := self._solving.worker:
                worker.step()
        # Even a changed label makes Qt compose the whole window, which is slow without a GPU.
        if not is_calm and not is_stepped:
            return
        if not self._stopping and (draws or (not self.paused and self._status_throttle.is_due())):
            if not draws:
                self._status_throttle.begin()
            status = COMPILING if is_compiling() and not self.paused else run.status()
            self.tell(status)
            self.progressed.emit(run.progress())
        elif self.paused and not run.has_begun and is_compiling():
            self.tell(COMPILING)

    def _solved(self, outcome: Outcome) -> None:
        run, self._painter = self.run, None
        if run is None:
            return
        if outcome.error is not None:
            run.draw(everything=True)
            self.drawn.emit()
            self.fail(outcome.error)
        elif (result := run.finish(outcome.value)) is None:
            self.drawn.emit()
            self.tell(run.without_result())
            self.state_changed.emit()
        else:
            self._measuring.start(single_step(partial(run.conclude, result, outcome.stopped)))
            self.tell(f"{brief_reason(result)} Measuring the result…")
            self.progressed.emit(run.progress() if outcome.stopped else 1)
            self.state_changed.emit()

    def _measured(self, outcome: Outcome) -> None:
        if self.run is None:
            return
        self.run.draw_the_rest()
        self.drawn.emit()
        if outcome.error is not None:
            self.fail(outcome.error)
            return
        self.record = outcome.value
        self.tell(self.summary())
        self.ended.emit(self.record)
        self.state_changed.emit()

    def _layer_removed(self, event: Any) -> None:
        if self.run is not None and event.value is self.run.job.layer:
            self.abandon("Stopped, because the image was removed.")
