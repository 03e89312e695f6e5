"""`Restorer`: the settings as they stand, and the thread-safe way to change them."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.records import Step
from ..kernels.interrupts import Interrupted, as_long_as, checkpoint
from ..pipeline.cache import are_same
from ..pipeline.job import Job, observe
from ..pipeline.memory import check_fits, needed_bytes
from ..pipeline.optics import is_volume
from ..pipeline.recipe import Recipe, check_argument_names
from ..pipeline.reporting import finish, warn
from ..pipeline.result import Result
from ..pipeline.wanted import implied_by_regularizer, is_tuned
from .region import Region
from .session import Request, Session
from .source import Source


class Restorer:
    """Restore once, then steer. Takes the arguments of `restore`, and computes nothing yet.

    ``mend`` is on unless it is False. Estimates are remembered, and the solver goes on from the
    iterate that it has, so a change costs only what depends on it.

    Examples
    --------
    >>> restorer = Restorer(image, psf=psf, regularizer="auto")
    >>> first = restorer.result()
    >>> restorer.update(weight=1.3 * first.weight)
    >>> for step in restorer.steps():
    ...     show(step.image)
    """

    # A request's first step may go on for so long though it is out of date. Else a drag would
    # never let one finish.
    _grace_seconds = 0.08

    def __init__(
        self, image: Any, *, missing: Any = None, progress: bool = False, **options: Any
    ) -> None:
        self._arrays, self._asked = (image, missing), _changed(Recipe(), options)
        self._begin(job := Job(observe(image, missing, self._asked), self._asked))
        _check_values(job)
        self._progress = progress

    def _begin(self, job: Job) -> None:
        _check_memory(job, None)
        self._request = Request(job, is_tuned(job.recipe))
        # The first guards the request. The second is held by whichever thread computes.
        self._lock, self._turn = threading.Lock(), threading.RLock()
        self._progress, self._cancellations, self._told = False, 0, set[str]()
        self._source = Source()
        self._session: Session | None = None
        self._work: tuple[Request, Generator[Step, None, Result]] | None = None
        self._done: tuple[Request, Result] | None = None

    def steps(self) -> Generator[Step, None, Result | None]:
        """The steps for the present settings, computed in the caller's thread.

        After an `update` the same iteration goes on with the new settings. It returns the `Result`,
        or None after a `cancel`. If it is left early, the next call takes up where it was.
        """
        return self._steps(self._cancellations)

    def result(self) -> Result:
        """Finish if need be. Raises ``concurrent.futures.CancelledError`` after a `cancel`."""
        solver = self._request.job.recipe.solver
        if (result := finish(self.steps(), solver, progress=self._progress)) is None:
            raise CancelledError("The restoration was cancelled. Ask again to go on with it.")
        return result

    def update(self, **options: Any) -> None:
        """Change these of `restore`'s arguments, and no others. Returns at once, in any thread.

        A bad value raises a ValueError, and changes nothing.
        """
        with self._lock:
            old = self._request.job
            arrays = options.pop("image", self._arrays[0]), options.pop("missing", self._arrays[1])
            progress, asked = options.pop("progress", self._progress), self._asked
            if "regularizer" in options:
                options = implied_by_regularizer(asked, old.observation.layout) | options
            asked, seen = _changed(asked, options), old.observation
            is_same = all(new is was for new, was in zip(arrays, self._arrays, strict=True))
            is_same &= is_volume(asked) == is_volume(self._asked) or not hasattr(
                arrays[0], "as_stack"
            )
            if not is_same or options.keys() & {"channel_axis", "wavelengths"}:
                seen = observe(*arrays, asked)
            job = Job(seen, asked)
            if seen is not old.observation or asked.fill != old.recipe.fill:
                _check_values(job)
            self._pose(job, tuned=self._request.tuned or bool(asked.mend))
            self._arrays, self._asked, self._progress = arrays, asked, progress

    def focus(self, region: tuple[Any, ...] | None) -> None:
        """Solve this region first: slices of the rows and columns, after any for a stack.

        Its steps are provisional, and show it within the whole picture as that last stood.
        """
        with self._lock:
            layout = self._request.job.observation.layout
            wanted = None if region is None else Region.of(region, layout)
            wanted = None if wanted is None or wanted.share == 1 else wanted
            if wanted != self._request.region:
                self._request = replace(self._request, region=wanted)

    def cancel(self) -> None:
        """End the `steps` that are under way, from any thread. Nothing found so far is lost."""
        with self._lock:
            self._cancellations += 1

    def _pose(self, job: Job, *, tuned: bool) -> None:
        """With the lock held."""
        old = self._request
        _check_memory(job, old.job)
        if (job.recipe, tuned) != (
            old.job.recipe,
            old.tuned,
        ) or job.observation is not old.job.observation:
            is_alike = are_same(job.observation.layout, old.job.observation.layout)
            self._request = replace(
                old, job=job, tuned=tuned, region=old.region if is_alike else None
            )

    def _steps(self, cancellations: int) -> Generator[Step, None, Result | None]:
        may_be_edited, answered = True, None
        while self._cancellations == cancellations:
            request = self._request
            deadline = time.perf_counter() + self._grace_seconds * (request is not answered)

            def is_wanted(request: Request = request, deadline: float = deadline) -> bool:
                is_current = self._request is request or time.perf_counter() < deadline
                return is_current and self._cancellations == cancellations

            with self._turn:
                try:
                    with as_long_as(is_wanted):
                        held = [self._advance(request, may_be_edited)]
                except Interrupted:
                    # The request may have come from the caller itself.
                    checkpoint()
                    continue
            may_be_edited, answered = False, request
            if isinstance(held[0], Step):
                yield held.pop()
            elif self._request is request:
                return held[0]
        return None

    def _advance(self, request: Request, may_be_edited: bool) -> Any:
        """The next step, or the result."""
        seen = self._source.read(request.job.observation, may_be_edited=may_be_edited)
        if self._session is None or self._session.seen is not seen:
            self._drop_work()
            self._session, self._done = Session(seen), None
        if not may_be_edited and self._done is not None and self._done[0] is request:
            return self._done[1]
        if self._work is None or self._work[0] is not request:
            self._drop_work()
            self._work = request, self._session.steps(request, self._tell)
        try:
            return next(self._work[1])
        except StopIteration as end:
            self._work, self._done = None, (request, end.value)
            return end.value
        except BaseException:
            self._work = None
            raise

    def _drop_work(self) -> None:
        if self._work is not None:
            self._work[1].close()
            self._work = None

    def _tell(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            warn(note)


def _changed(recipe: Recipe, options: dict[str, Any]) -> Recipe:
    check_argument_names(options)
    recipe = replace(recipe, **options)
    return replace(recipe, mend=True) if recipe.mend is None else recipe


def _check_memory(job: Job, before: Job | None) -> None:
    def needs(one: Job) -> int:
        return needed_bytes(one.observation.layout, one.observation.dtype, one.recipe)

    seen = job.observation
    # What the restorer holds already is no longer free.
    if before is None or needs(job) > needs(before):
        check_fits(seen.layout, seen.dtype, job.recipe)


def _check_values(job: Job) -> None:
    """What a run would refuse at its start, as far as that takes no reading of a lazy image."""
    if isinstance(job.observation.values, np.ndarray):
        replace(job, observation=job.observation.loaded()).observed.check_has_values()
