"""The controller behind the dock and the notebook. It knows no toolkit."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from ..live.engine import Engine
from ..live.region import Region
from ..live.session import Request
from ..recipe.recipe import Recipe
from ..regularizers import Automatic
from ..run.result import Result
from .closing import closing_words
from .compiling import COMPILING, is_compiling
from .findings import KEPT
from .model import Changes, Model, Undo, changed_between, fields_of
from .record import LayerJob, Record
from .runs.preview import Place, PreviewRun, RegionSolver
from .runs.state import RunState
from .runs.tiled import TiledRun
from .runs.trace import Frame
from .runs.whole import WholeRun
from .settings import NO_NEW_CHOICES, ONE_STEP, SLOW, SLOW_START, Settings
from .throttle import Throttle
from .wording import Wording
from .worker import Outcome, Worker, single_step

S = TypeVar("S", bound=Settings)

TICK_SECONDS = 0.005
_SLOW_SECONDS = 0.15
# Drawing, from taking a picture to the end of the repaint, gets this share of the time.
_DRAWING_SHARE, _LIVE_DRAWING_SHARE, _STATUS_SHARE = 0.12, 0.25, 0.04
_LONGEST_WAIT_AFTER_ONE_OFF = 0.5
# For so long after a live change only the picture is drawn, since more may follow.
_CALM_SECONDS = 0.3
# The solver leaves the cores to the view for at most so long, to show a change's first picture.
_PAINTING_SECONDS = 0.1
# With more than this share of the values on screen, solving them apart gains nothing.
_MOST_FOR_FOCUS = 0.6


_log = logging.getLogger(__name__)


class View(Protocol):
    def job(self) -> LayerJob:
        """The problem as the settings state it, or a ValueError."""

    def on_screen(self, job: LayerJob) -> Place: ...

    def wake(self) -> None:
        """Call `catch_up` soon, and from then on `tick` for as long as the controller is busy."""

    def draw(self, run: RunState, *, everything: bool) -> bool:
        """Show the run's stale pictures. Return whether that took work that will not come again.

        Short of `everything`, such work may be left for the next call.
        """


class Event:
    def __init__(self) -> None:
        self._listeners: list[Callable[..., object]] = []

    def connect(self, listener: Callable[..., object]) -> None:
        self._listeners.append(listener)

    def disconnect(self, listener: Callable[..., object]) -> None:
        self._listeners.remove(listener)

    def emit(self, *values: object) -> None:
        for listener in self._listeners:
            listener(*values)


@dataclass(frozen=True)
class Message:
    """It is empty where there is nothing to say."""

    text: str = ""
    warnings: tuple[str, ...] = ()
    is_error: bool = False
    names_something_kept: bool = False


class Controller(Generic[S]):
    """Holds the settings, turns them into runs, and says when those are drawn.

    It is for one thread at a time, the view's. Its workers call nothing but their run's state.

    Attributes
    ----------
    request : That of the newest run in memory.
    cached_store : Names a store for a job. Without it nothing goes in tiles.
    wording : What the view calls its controls.
    is_live : Whether a change of the settings starts a run. The first run turns it on.
    is_outdated : Whether the picture no longer fits the settings.
    started, ended : Come with a run's state; the second also with its record.
    followed, told : Come when `is_live` or `is_outdated`, and `message` or `progress` change.
    state_changed, drawn : Come when what can be done changes, and when there are new curves.
    """

    def __init__(
        self,
        settings: S,
        view: View,
        cached_store: Callable[[LayerJob], Path] | None = None,
        wording: Wording | None = None,
    ) -> None:
        self._view, self.cached_store, self.wording = view, cached_store, wording or Wording()
        self.started, self.ended, self.followed = Event(), Event(), Event()
        self.told, self.state_changed, self.drawn = Event(), Event(), Event()
        self.model = Model(settings, self._edited, self._entailed)
        self.history, self._image = Undo(self.model, settings.UNDONE), settings.image
        self.model.watch(self._follow_image)

        self.engine, self._regions = Engine(), RegionSolver()
        self.request: Request | None = None
        self._starts = 0
        self.run: RunState | None = None
        self.record: Record | None = None
        self.error: Exception | None = None
        self.message, self.progress = Message(), 0.0
        # The pace that the newest run began at, and whether it is still in its slow start.
        self._begun_at, self._starts_slowly = "", False
        self.is_live = self.is_outdated = self.is_locked = False
        self._is_live_chosen = self._is_due = self._is_held = False
        # What the newest run was asked; and the last problem under "auto", with what was chosen.
        self._asked: Changes | None = None
        self._choice: tuple[Changes, Recipe] | None = None
        self._solver: Worker | None = None
        self._measurer: Worker | None = None

        self._throttle, self._status_throttle = Throttle(_DRAWING_SHARE), Throttle(_STATUS_SHARE)
        self._is_stopping = self._is_announced = self._owes_plot = False
        self._next_step = self._calm_from = 0.0
        self._search: object = None
        # During a drag, the run that made the newest picture is often no longer the wanted one.
        self._painter: RunState | None = None
        self._is_painted = threading.Event()

    @property
    def settings(self) -> S:
        return self.model.value

    @property
    def pace(self) -> str:
        return self.settings.pace

    @property
    def _is_slow(self) -> bool:
        return self.pace == SLOW or (self.pace == SLOW_START and self._starts_slowly)

    @property
    def solving(self) -> bool:
        return self._solver is not None

    @property
    def busy(self) -> bool:
        return self.solving or self._measurer is not None

    @property
    def paused(self) -> bool:
        return self.solving and self._is_held

    @property
    def can_start(self) -> bool:
        """A run that a control started gives way to anything."""
        is_following = self.busy and self.run is not None and self.run.is_live
        return is_following or not (self.busy or self.is_locked)

    @property
    def is_current(self) -> bool:
        """Whether the newest run has the settings as they stand."""
        return self._asked is not None and not changed_between(self._problem(), self._asked)

    # From the settings to a run.

    def set_live(self, is_live: bool) -> None:
        self.is_live, self._is_live_chosen = is_live, True
        if is_live:
            self._follow_soon()

    def view_moved(self) -> None:
        if self.is_live and isinstance(self.run, PreviewRun):
            self._edited()

    def catch_up(self) -> None:
        """Start the live run that is due. All the changes since the last call make one."""
        if not self._is_due:
            return
        run = self.run
        has_moved = isinstance(run, PreviewRun) and self._view.on_screen(run.job) != run.place
        is_needed = has_moved or not self.is_current or self.model.typed or self.error
        # Neither a timed trial nor hours of tiles give way to a touch of a control.
        if is_needed and not (self.is_locked or (self.busy and isinstance(run, TiledRun))):
            self.start(is_live=True)
        else:
            self.hold()

    def hold(self) -> None:
        """Start no run for the changes so far."""
        self._is_due, self.is_outdated = False, self.run is not None and not self.is_current
        self.followed.emit()

    def start(self, *, paused: bool = False, is_live: bool = False) -> None:
        """A run that is under way gives way. What keeps this from starting is kept in `error`."""
        is_held = paused or self.pace == ONE_STEP
        # A drag must not wait for a slow start. The click that brings that pace is no drag.
        starts_slowly = self.pace == SLOW_START and (not is_live or self._begun_at != SLOW_START)
        is_stepped = is_held or self.pace == SLOW or starts_slowly
        try:
            run = self._run_for(self._view.job(), is_live=is_live, is_stepped=is_stepped)
        except ValueError as error:
            self._is_due, self.is_outdated = False, self.run is not None
            self.followed.emit()
            self.fail(error)
            return
        self._asked, self.is_live = self._problem(), self.is_live or not self._is_live_chosen
        self.hold()
        self.run, self.record, self.error = run, None, None
        self._is_held, self._is_stopping = is_held, False
        self._begun_at, self._starts_slowly = self.pace, starts_slowly
        self._throttle = Throttle(_LIVE_DRAWING_SHARE if is_live else _DRAWING_SHARE)
        self._calm_from = time.monotonic() + _CALM_SECONDS * is_live
        if self._measurer is not None:
            self._measurer.stop()
        self._measurer, add = None, partial(self._add, run)
        if self._solver is None or not self._solver.turn_to(run.steps, add):
            self._solver = Worker(run.steps, add, paused=is_stepped)
        self._keep_pace()
        if is_held and not paused:
            self._solver.step()
        self._is_announced = self._owes_plot = False
        self.started.emit(run)
        if not is_live or is_held:
            self._announce(run)
        self._view.wake()

    def focus(self, region: Region | None) -> None:
        """Have the run that is under way solve this region first."""
        if self.solving and self.request is not None and region != self.request.region:
            self.request = replace(self.request, region=region)
            self.start(is_live=True)

    def forget(self, image: object) -> None:
        """Let go of an image that is gone from the view."""
        if self.run is not None and self.run.job.layer is image:
            self.abandon("Stopped, because the image was removed.")
        if self._asked is not None and self._asked["image"] is image:
            self.engine, self._regions = Engine(), RegionSolver()
            self._asked = self._choice = self.request = None
            self.hold()
        if self.history.holds(image):
            self.history.clear()
            self.model.refresh(is_edit=False)

    def _problem(self) -> Changes:
        return fields_of(self.settings, self.settings.PROBLEM)

    def _follow_image(self) -> None:
        if self.settings.image is not self._image:
            self._image = self.settings.image
            self.history.clear()
            if self.run is not None and not self.busy:
                self.abandon("")
                self.hold()

    def _entailed(self, changes: Changes) -> Changes:
        problem, resolved = self._choice or (None, None)
        holds = problem and changed_between(self._problem(), problem) <= NO_NEW_CHOICES
        return self.settings.entailed(changes, resolved if holds else None)

    def _edited(self) -> None:
        # Another image waits for its own start.
        if self.is_live and self._asked is not None and self._asked["image"] is self.settings.image:
            self._follow_soon()
        else:
            self.hold()

    def _follow_soon(self) -> None:
        self._is_due = True
        self._view.wake()

    def _run_for(self, job: LayerJob, *, is_live: bool, is_stepped: bool) -> RunState:
        if self.cached_store is None or not job.needs_tiles:
            return self._whole_run(job, is_live=is_live, is_stepped=is_stepped)
        self.request = None
        if is_live:
            return PreviewRun(job, self._regions, self._view.on_screen(job))
        store = self.settings.store
        path = Path(store).expanduser() if store else self.cached_store(job)
        return TiledRun(job, path, is_cached=not store)

    def _whole_run(self, job: LayerJob, *, is_live: bool, is_stepped: bool) -> WholeRun:
        """It goes on from the last picture only where the picture is what is asked about.

        A run that differs in its solver alone is wanted for its path. So is one that is watched
        step by step, one that ends at its limit of iterations, and one that is asked for again.
        Going back to "auto" is to give the first picture itself, and not one near it.
        """
        settings, last = self.settings, self.run if isinstance(self.run, WholeRun) else None
        changed = changed_between(self._problem(), self._asked) if self._asked else {"image"}
        result = None if last is None or last.is_stopped else last.result
        is_resumed = is_live and not changed and result is None
        if self.request is None or not is_resumed:
            is_limited = not job.recipe.solver.tolerance or _met_its_limit(result)
            is_repeated = result is not None and not changed and not is_live
            is_for_its_path = is_stepped or is_limited or is_repeated or changed == {"solver"}
            is_automatic = (job.recipe.regularizer, job.recipe.weight) == (Automatic(), "auto")
            is_reset = is_automatic and bool(changed & {"regularizer", "weight"})
            afresh = is_for_its_path or is_reset
            # What has just been pinned is on show already, and better than any draft.
            is_on_show = bool(settings.pinned) and settings.automatic_weight is not None
            # A film takes long, so the frame on show always comes first.
            is_film = job.observation.layout.frames > 1 and not is_stepped
            self._starts += afresh
            self.request = Request(
                job,
                region=self._focus(job) if is_film or (is_live and not afresh) else None,
                wants_drafts=not (is_stepped or is_on_show),
                starts=self._starts,
            )
        return WholeRun(
            job,
            self.engine,
            self.request,
            history_bytes=settings.history * 2**20,
            is_live=is_live,
            before=None if changed & {*settings.PROBLEM} else last,
        )

    def _focus(self, job: LayerJob) -> Region | None:
        if job.recipe.operator:
            return None
        index, spans = self._view.on_screen(job)
        region = Region.of((*index, *spans), job.observation.layout)
        return region if region.share <= _MOST_FOR_FOCUS else None

    def _note_choices(self, run: RunState) -> None:
        """For the weight's mark, and for a weight to pin."""
        asked, resolved = run.job.recipe, run.resolved()
        if resolved is None or self._asked is None or asked.solver.is_richardson_lucy:
            return
        if isinstance(asked.regularizer, Automatic):
            self._choice = self._asked, resolved
        settings, weight = self.settings, resolved.weight
        # With changes still to be run, this weight is another problem's.
        if asked.weight == "auto" and weight != settings.automatic_weight and self.is_current:
            self.model.put({"chosen": weight, "chosen_for": settings.recipe}, is_edit=False)
        elif asked.weight != "auto" and self.is_current and not isinstance(run, TiledRun):
            self._pin(resolved)

    def _pin(self, resolved: Recipe) -> None:
        """For a weight that came before "auto" had chosen. The run is already that problem's.

        A store is known by the settings that began it, so a tiled run pins nothing.
        """
        if isinstance(self.settings.recipe.regularizer, Automatic) and not self.model.typed:
            self.history.amend(self.settings.pinning(resolved))
            self._asked = self._problem()

    # Holding and ending a run.

    def set_pace(self, pace: str) -> None:
        self.model.put({"pace": pace}, is_edit=False)
        self.set_paused(pace == ONE_STEP)

    def set_paused(self, paused: bool) -> None:
        self._is_held = paused
        self._keep_pace()
        self.state_changed.emit()

    def step(self) -> None:
        """Take one iteration, of a new run if there is none."""
        if not self.busy and self.can_start:
            self.start(paused=True)
        if self._solver is not None:
            self._is_held = True
            self._solver.step()
            self.state_changed.emit()

    def stop(self) -> None:
        if self.run is None or self._solver is None:
            return
        if self.run.has_begun:
            self._is_stopping = True
            self._solver.stop()
            self.tell("Stopping…")
        else:
            # Compiling cannot be stopped, and there is no result to wait for.
            self.abandon(self.run.without_result())

    def abandon(self, why: str) -> None:
        """Drop the run at once. What is on show stays."""
        was_busy = self.busy
        self.close()
        self.progress = 0
        self.tell(why if was_busy else "")
        self.state_changed.emit()

    def close(self) -> None:
        """End the workers, and tell no one: the view may be gone."""
        for worker in filter(None, (self._solver, self._measurer)):
            worker.stop()
        self.run = self._painter = self._solver = self._measurer = None
        self._is_due = False

    def lock(self, is_locked: bool) -> None:
        """Keep a run from starting while something else is being timed."""
        self.is_locked = is_locked
        self.state_changed.emit()

    def _keep_pace(self) -> None:
        self._next_step = 0.0
        if self._solver is not None:
            self._solver.pause() if self._is_held or self._is_slow else self._solver.resume()

    # Telling and drawing.

    def tell(self, text: str) -> None:
        run, record = self.run, self.record
        notes = () if run is None else record.result.notes if record else run.notes()
        is_kept = any(KEPT in note for note in notes)
        self.message = Message(text, self.wording.of_notes(notes), False, is_kept)
        self.told.emit()

    def complain(self, text: str) -> None:
        self.message = Message(self.wording.of(text), is_error=True)
        self.told.emit()

    def fail(self, error: Exception) -> None:
        self.error = error
        if isinstance(error, ValueError | OSError):
            self.complain(str(error))
        else:
            _log.debug("The run failed", exc_info=error)
            self.complain(f"The run failed. {type(error).__name__}: {error}")
        self.state_changed.emit()

    def go_to(self, frame: Frame) -> None:
        """Show one of the run's `frames`."""
        if not isinstance(run := self.run, WholeRun):
            return
        run.go_to(frame)
        self._draw(run, everything=True)
        if frame is not run.trace.newest:
            self.tell(f"{run.describe(frame)}\nSlide to the end for the newest picture.")
        else:
            self.tell(
                closing_words(self.record, self.wording) if self.record else run.describe(frame)
            )

    def tick(self) -> None:
        """Take what the workers have done. The view calls it between two of its repaints."""
        if (run := self.run) is None:
            return
        if self._solver is not None and self._solver.outcome is None:
            self._follow(run, self._solver)
        elif self._solver is not None:
            outcome, self._solver = self._solver.join(), None
            self._solved(run, outcome)
        elif self._measurer is not None and self._measurer.outcome is not None:
            outcome, self._measurer = self._measurer.join(), None
            self._measured(run, outcome)

    def _add(self, run: RunState, item: Any) -> None:
        """In the worker's thread."""
        run.add(item)
        self._painter = run
        if run.is_live and not run.has_drawn:
            self._is_painted.clear()
            self._is_painted.wait(_PAINTING_SECONDS)

    def _announce(self, run: RunState) -> None:
        self._is_announced, self._status_throttle, self.progress = True, Throttle(_STATUS_SHARE), 0
        self.tell(COMPILING if is_compiling() else run.status())
        self.state_changed.emit()

    def _draw(self, run: RunState, *, everything: bool) -> bool:
        run.take_news()
        was_one_off, run.has_drawn = self._view.draw(run, everything=everything), True
        return was_one_off

    def _plot(self, run: RunState) -> None:
        self._note_choices(run)
        self.drawn.emit()

    def _follow(self, run: RunState, solver: Worker) -> None:
        if self._owes_plot:
            # In a tick of its own, or the view would be held up for twice as long.
            self._owes_plot = False
            self._plot(run)
            return
        # A tick comes only once the view has painted, so the last frame's whole cost is in.
        self._throttle.end()
        self._status_throttle.end()
        if (painter := self._painter) is None or painter.has_drawn:
            self._is_painted.set()
        elif painter is not run and painter.has_news():
            self._draw(painter, everything=False)
            return
        if self._starts_slowly and run.is_under_way:
            self._starts_slowly = False
            self._keep_pace()
        is_calm, is_stepped = time.monotonic() > self._calm_from, self.paused or self._is_slow
        if is_calm and not self._is_announced:
            self._announce(run)
        has_news = run.has_news() or (run.search is not None and run.search is not self._search)
        if draws := has_news and (is_stepped or self._throttle.is_due()):
            self._draw_frame(run, is_stepped=is_stepped)
            self._owes_plot = is_calm and not is_stepped
        elif is_stepped and not self.paused and time.monotonic() > self._next_step:
            self._next_step = math.inf
            solver.step()
        # Even a changed label makes Qt compose the whole window, which is slow without a GPU.
        if is_calm or is_stepped:
            self._report(run, has_drawn=draws)

    def _draw_frame(self, run: RunState, *, is_stepped: bool) -> None:
        self._throttle.begin()
        self._search = run.search
        # Only a step earns the next. Those granted during a search would pile up, and pass unseen.
        if run.has_news():
            self._next_step = time.monotonic() + _SLOW_SECONDS
            if self._draw(run, everything=is_stepped):
                self._throttle.limit_wait(_LONGEST_WAIT_AFTER_ONE_OFF)
        if is_stepped:
            self._plot(run)

    def _report(self, run: RunState, *, has_drawn: bool) -> None:
        is_due = has_drawn or (not self.paused and self._status_throttle.is_due())
        if is_due and not self._is_stopping:
            if not has_drawn:
                self._status_throttle.begin()
            self.progress = max(self.progress, run.progress())
            self.tell(COMPILING if is_compiling() and not self.paused else run.status())
        elif self.paused and not run.has_begun and is_compiling():
            self.tell(COMPILING)

    def _solved(self, run: RunState, outcome: Outcome) -> None:
        self._painter, run.is_stopped = None, outcome.stopped
        if outcome.error is None:
            run.finish(outcome.value)
        elif self.request is not None:
            # Where a run has failed is no place to go on from.
            self._starts += 1
            self.request = replace(self.request, starts=self._starts)
        if (result := run.result) is None:
            self._draw(run, everything=True)
            self._plot(run)
            if outcome.error is not None:
                self.fail(outcome.error)
                return
            self.tell(run.without_result())
        elif self._depends_on_its_start(run):
            self.start(is_live=run.is_live)
            return
        else:
            self._draw(run, everything=False)
            self._note_choices(run)
            self._measurer = Worker(single_step(partial(run.conclude, result)))
            self.progress = run.progress() if run.is_stopped else 1
            self.tell("Measuring the result…")
        self.state_changed.emit()

    def _depends_on_its_start(self, run: RunState) -> bool:
        """Whether a warm run has met its limit of iterations, where a fresh one ends elsewhere."""
        is_short = _met_its_limit(run.result) and not run.is_stopped
        return is_short and run.is_warm and run.job.recipe.solver.tolerance > 0 and self.is_current

    def _measured(self, run: RunState, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._draw(run, everything=True)
            self._plot(run)
            self.fail(outcome.error)
            return
        self.record = record = outcome.value
        levels = record.result.levels
        if run.job.recipe.solver.levels is None and levels != self.settings.levels_used:
            self.model.put({"levels_used": levels}, is_edit=False)
        self.ended.emit(run, record)
        self._plot(run)
        self.tell(closing_words(record, self.wording))
        self.state_changed.emit()


def _met_its_limit(result: Result | None) -> bool:
    return result is not None and not result.converged
