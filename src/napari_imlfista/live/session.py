"""One pass after another over one image, each of which redoes only what has changed."""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..data.observation import Observation
from ..data.records import Step
from ..data.streams import expanded, primed, relay
from ..pipeline.cache import Cache
from ..pipeline.chain import Chain
from ..pipeline.estimates import Estimates
from ..pipeline.job import Job
from ..pipeline.result import Result
from ..pipeline.run import Index, Run
from ..pipeline.warm import Slot, Slots
from .draft import draft_recipe
from .part import Backdrop, Part
from .region import Region

# Going back to any of so many regularizers or PSFs takes no new search.
_REMEMBERED = 6


@dataclass(frozen=True, eq=False)
class Request:
    """``tuned`` is that of a `Chain`. It does not follow the weight.

    When ``starts`` has changed, the solver forgets where it stood. No estimate is forgotten.
    """

    job: Job
    tuned: bool
    region: Region | None = None
    wants_drafts: bool = True
    starts: int = 0


@dataclass(frozen=True, eq=False)
class _Finished:
    estimates: Estimates
    result: Result
    step: Step


class Session:
    """All that is remembered of one image. For one thread at a time.

    Attributes
    ----------
    run : That of the newest pass, which other threads may read.
    """

    def __init__(self, seen: Observation) -> None:
        self.seen = seen
        self.run: Run | None = None
        self._estimates, self._scenes = Cache(_REMEMBERED), Cache()
        self._whole = Slots()
        self._parts: dict[str, Part] = {}
        self._finished: _Finished | None = None
        self._starts = 0

    def _rewind(self) -> None:
        for slot in self._whole.values():
            slot.kept = None
        self._parts, self._finished = {}, None

    def steps(self, request: Request, tell: Callable[[str], None]) -> Generator[Step, None, Result]:
        if request.starts != self._starts:
            self._starts = request.starts
            self._rewind()
        job = replace(request.job, observation=self.seen)
        focus = None if request.region is None else self._part("focus", request.region)

        def slot(index: Index) -> Slot:
            slot = self._whole.of(index, job)
            slot.patch = focus.patch(index) if focus else None
            return slot

        run = self.run = Run(job, tell, slot=slot)
        run.stopwatch.start()
        chain = Chain(job, self._estimates, tuned=request.tuned, watch=run.watch)
        estimates = yield from expanded(chain.estimates(), partial(self._draft, request, run))
        self._parts.pop("draft", None)
        run.has_estimates = True
        if (last := self._finished) is not None and last.estimates.recipe == estimates.recipe:
            return (yield from self._repeat(last, estimates))
        finished = replace(chain.job, recipe=estimates.recipe)
        if focus is not None:
            yield from focus.steps(finished, run.stopwatch, self._backdrop(finished))
        self._finished = None
        newest: deque[Step] = deque(maxlen=1)

        def noted(step: Step) -> Step:
            newest.append(step)
            return step

        # A warm start comes with its first step, or a drag would show nothing but starts.
        steps = primed(
            run.solve(estimates, finished.scene(), self._scenes), lambda: 1 + run.is_warm
        )
        result = yield from relay(steps, noted)
        self._finished = _Finished(estimates, result, newest[0])
        return result

    def _repeat(self, last: _Finished, estimates: Estimates) -> Generator[Step, None, Result]:
        """The same problem, however it was asked for, keeps its result."""
        if estimates.curve is not last.estimates.curve:
            own = (note for note in last.result.notes if note not in last.estimates.notes)
            told: Any = {"weight_curve": estimates.curve, "notes": (*estimates.notes, *own)}
            result, step = replace(last.result, **told), replace(last.step, **told)
            last = self._finished = _Finished(estimates, result, step)
        yield last.step
        return last.result

    def _draft(self, request: Request, run: Run, known: Job) -> Generator[Step, None, None]:
        region = request.region or Region.first_piece(self.seen.layout)
        sample = replace(known, observation=region.cut(known.observation))
        unknown = sample.observation.unknown
        if request.wants_drafts and (unknown is None or not unknown.all()):
            rough = replace(known, recipe=draft_recipe(sample, request.job.recipe))
            yield from self._part("draft", region).steps(
                rough, run.stopwatch, self._backdrop(rough)
            )

    def _backdrop(self, job: Job) -> Backdrop:
        seen = job.observation

        def observed(key: Any) -> np.ndarray:
            picture = np.array(seen.values[key], seen.dtype)
            if seen.unknown is not None:
                picture[seen.layout.from_planes(seen.unknown)[key]] = 0
            return picture

        def source(index: Index) -> Callable[[], np.ndarray]:
            if self._finished is not None:
                return partial(self._finished.result.image.__getitem__, seen.layout.key(index))
            if (kept := self._whole.of(index, job).kept) is not None:
                return cache(partial(kept.posed.view().image, kept.solution.image))
            return cache(partial(observed, seen.layout.key(index)))

        return cache(source)

    def _part(self, role: str, region: Region) -> Part:
        if role not in self._parts or self._parts[role].region != region:
            self._parts[role] = Part(region, self._whole)
        return self._parts[role]
