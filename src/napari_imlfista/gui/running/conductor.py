"""Takes a run from its start to its record, and decides when it is drawn."""

import logging
from functools import partial
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import QObject, Signal

from ...pipeline.wanted import leaves_prior_open
from ..parts.compiling import COMPILING, is_compiling
from ..parts.runner import Runner
from ..parts.throttle import Throttle
from ..parts.worker import Outcome, single_step
from .job import Record
from .live_layers import LiveLayers
from .live_run import LiveRun
from .measures import describe

READY = "Check the blur and the gaps, then press Run."
# Drawing, from setting a layer's data to the end of the repaint, gets this share of the time.
_DRAWING_SHARE = 0.12
_LONGEST_WAIT_AFTER_NEW_LAYER = 0.5
_STATUS_SHARE = 0.04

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
        self._stopping = self.is_locked = False
        self._search: object = None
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
        return self._solving.worker is not None and self._solving.worker.paused

    def start(self, run: LiveRun, *, paused: bool = False) -> None:
        self.run, self.record, self.error, self._stopping = run, None, None, False
        self._throttle, self._status_throttle = Throttle(_DRAWING_SHARE), Throttle(_STATUS_SHARE)
        self.layers.begin(run.job.layer)
        self.tell(COMPILING if is_compiling() else run.status())
        self.progressed.emit(0)
        self._solving.start(run.steps, run.add, paused=paused)
        self.state_changed.emit()

    def set_paused(self, paused: bool) -> None:
        if worker := self._solving.worker:
            worker.pause() if paused else worker.resume()
            self.state_changed.emit()

    def step(self) -> None:
        if worker := self._solving.worker:
            worker.step()
            self.state_changed.emit()

    def stop(self) -> None:
        if self.run is None or not self.solving:
            return
        if self.run.has_begun:
            self._stopping = True
            self._solving.stop()
            self.tell("Stopping…")
        else:
            # Compiling cannot be stopped, and there is no result to wait for.
            self.abandon(self.run.stopped_early())

    def abandon(self, why: str) -> None:
        """Drop the run at once. Layers stay as they are."""
        was_busy, self.run = self.busy, None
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
        figures = [f"{seconds:.2f} s" for seconds in result.history.seconds[-1:]]
        figures += describe(self.record.measures)
        prior = f"Used {result.prior}." if leaves_prior_open(self.record.job.recipe) else ""
        figures += ["from the last picture"] * self.record.is_warm
        return "\n".join(filter(None, [", ".join(figures), prior, result.reason]))

    def _tick(self) -> None:
        # A tick comes only once the window has painted, so the last frame's whole cost is in.
        self._throttle.end()
        self._status_throttle.end()
        run = self.run
        if run is None:
            return
        search = run.search
        has_news = run.has_news() or (search is not None and search is not self._search)
        if draws := has_news and (self.paused or self._throttle.is_due()):
            self._throttle.begin()
            self._search = search
            if run.has_news() and run.draw(everything=self.paused):
                self._throttle.limit_wait(_LONGEST_WAIT_AFTER_NEW_LAYER)
            self.drawn.emit()
        # Even a changed label makes Qt compose the whole window, which is slow without a GPU.
        if not self._stopping and (draws or (not self.paused and self._status_throttle.is_due())):
            if not draws:
                self._status_throttle.begin()
            status = COMPILING if is_compiling() and not self.paused else run.status()
            self.tell(status)
            self.progressed.emit(run.progress())
        elif self.paused and not run.has_begun and is_compiling():
            self.tell(COMPILING)

    def _solved(self, outcome: Outcome) -> None:
        run = self.run
        if run is None:
            return
        if outcome.error is not None:
            run.draw(everything=True)
            self.drawn.emit()
            self.fail(outcome.error)
        elif (result := run.finish(outcome.value)) is None:
            self.tell(run.stopped_early())
            self.state_changed.emit()
        else:
            self._measuring.start(single_step(partial(run.conclude, result, outcome.stopped)))
            self.tell(f"{result.reason} Measuring the result…")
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
