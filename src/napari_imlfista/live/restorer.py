"""`Restorer`: the settings as they stand, and the thread-safe way to change them."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..data.records import Step
from ..kernels.interrupts import Interrupted, as_long_as, checkpoint
from ..recipe.job import Job, observe
from ..recipe.memory import check_fits, needed_bytes
from ..recipe.recipe import Recipe, check_argument_names
from ..run.reporting import finish, warn
from ..run.result import Result
from ..settings.declaration import differences
from .engine import Engine
from .region import Region
from .session import Request

# The options that may give the same image other axes.
_AXIS_OPTIONS = {"channel_axis", "time_axis", "wavelengths", "spacing", "psf", "operator"}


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
        self._jobs, recipe = Jobs(), Recipe(**checked_options({"mend": True} | options))
        self._request = Request(self._jobs.of(image, missing, recipe))
        # A note is a warning only once.
        self._engine, self._lock = Engine(cache(warn)), threading.RLock()
        self._progress, self._cancellations = progress, 0

    def steps(self) -> Generator[Step, None, Result | None]:
        """The steps for the present settings, computed in the caller's thread.

        After an `update` the same iteration goes on with the new settings. It returns the `Result`,
        or None after a `cancel`. If it is left early, the next call takes up where it was.
        """
        return self._steps(self._cancellations)

    def result(self) -> Result:
        """Finish if need be. Raises ``concurrent.futures.CancelledError`` after a `cancel`."""
        solver = self._newest().job.recipe.solver
        if (result := finish(self.steps(), solver, progress=self._progress)) is None:
            raise CancelledError("The restoration was cancelled. Ask again to go on with it.")
        return result

    def update(self, **options: Any) -> None:
        """Change these of `restore`'s arguments, and no others. Returns at once, in any thread.

        A bad value raises a ValueError, and changes nothing.
        """
        with self._lock:
            jobs, old = self._jobs, self._request
            image, missing = options.pop("image", jobs.image), options.pop("missing", jobs.missing)
            progress = options.pop("progress", self._progress)
            job = jobs.of(image, missing, replace(jobs.recipe, **checked_options(options)))
            if job is not old.job:
                is_alike = job.observation.layout == old.job.observation.layout
                self._request = Request(job, region=old.region if is_alike else None)
            self._progress = progress

    def focus(self, region: tuple[Any, ...] | None) -> None:
        """Solve this region first: slices of the rows and columns, after any for a stack.

        Its steps are provisional, and show it within the whole picture as that last stood.
        """
        with self._lock:
            wanted = self._region(region)
            if wanted != self._request.region:
                self._request = replace(self._request, region=wanted)

    def cancel(self) -> None:
        """End the `steps` that are under way, from any thread. Nothing found so far is lost."""
        with self._lock:
            self._cancellations += 1

    def _newest(self) -> Request:
        return self._request

    def _region(self, slices: tuple[Any, ...] | None) -> Region | None:
        """None for the whole image."""
        if slices is None:
            return None
        region = Region.of(slices, self._newest().job.observation.layout)
        return None if region.share == 1 else region

    def _steps(self, cancellations: int) -> Generator[Step, None, Result | None]:
        may_be_edited, answered = True, None
        while self._cancellations == cancellations:
            request = self._newest()
            deadline = time.perf_counter() + self._grace_seconds * (request is not answered)

            def is_wanted(request: Request = request, deadline: float = deadline) -> bool:
                is_current = self._newest() is request or time.perf_counter() < deadline
                return is_current and self._cancellations == cancellations

            try:
                with as_long_as(is_wanted):
                    held = [self._engine.advance(request, may_be_edited=may_be_edited)]
            except Interrupted:
                # The request may have come from the caller itself.
                checkpoint()
                continue
            may_be_edited, answered = False, request
            if isinstance(held[0], Step):
                yield held.pop()
            elif self._newest() is request:
                return held[0]
        return None


class Jobs:
    """Makes one checked job after another. The same arrays keep their observation.

    Attributes
    ----------
    image, missing, recipe : What the last job was made of.
    """

    def __init__(self) -> None:
        self.image: Any = None
        self.missing: Any = None
        self.recipe = Recipe()
        self._last: Job | None = None

    def of(self, image: Any, missing: Any, recipe: Recipe) -> Job:
        """A ValueError leaves everything as it was."""
        last, changed = self._last, differences(recipe, self.recipe).keys()
        if last is None or image is not self.image or missing is not self.missing:
            seen = observe(image, missing, recipe)
        elif not changed:
            return last
        elif changed & _AXIS_OPTIONS:
            seen = observe(image, missing, recipe)
            is_same = replace(last.observation.layout, space_axes=2, time_axis=None) == seen.layout
            is_same &= last.observation.named_time == seen.named_time
            seen = last.observation if is_same and "wavelengths" not in changed else seen
        else:
            seen = last.observation
        job = Job(seen, recipe)
        # What is held for the last job is no longer free.
        if last is None or _needed_bytes(job) > _needed_bytes(last):
            check_fits(job.observation.layout, seen.dtype, job.recipe)
        if last is None or seen is not last.observation or "fill" in changed:
            _check_values(job)
        self.image, self.missing, self.recipe, self._last = image, missing, recipe, job
        return job


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those of a recipe, where a `mend` of None is on."""
    check_argument_names(options)
    return options | {"mend": True} if options.get("mend", False) is None else options


def _needed_bytes(job: Job) -> int:
    return needed_bytes(job.observation.layout, job.observation.dtype, job.recipe)


def _check_values(job: Job) -> None:
    """What a run would refuse at its start, as far as that takes no reading of a lazy image."""
    if isinstance(job.observation.values, np.ndarray):
        replace(job, observation=job.observation.loaded()).observed.check_has_values()
