"""One pass after another over one image, each of which redoes only what has changed."""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..auto.case import Case, Context
from ..auto.plan import Plan
from ..auto.resolve import resolve
from ..data.cache import Cache
from ..data.observation import Observation, with_fill
from ..data.records import Step
from ..data.streams import primed, relay
from ..recipe.job import Job
from ..recipe.memory import solver_bytes
from ..run.result import Result
from ..run.run import Index, Run
from ..run.warm import Memories, Memory
from .draft import draft_plan
from .part import Backdrop, Part
from .region import Region

# Going back to any of so many regularizers or PSFs takes no new search.
_REMEMBERED = 6


@dataclass(frozen=True, eq=False)
class Request:
    """When ``starts`` has changed, the solver forgets where it stood. No estimate is forgotten."""

    job: Job
    region: Region | None = None
    wants_drafts: bool = True
    starts: int = 0


@dataclass(frozen=True, eq=False)
class _Finished:
    plan: Plan
    result: Result
    step: Step
    image: np.ndarray
    run: Run

    def unedited(self) -> "_Finished":
        """A caller may write to the arrays that it was handed. ``image`` is never handed out."""
        is_whole = np.array_equal(self.result.image, self.image)
        result = self.result if is_whole else replace(self.result, image=self.image.copy("K"))
        # A new step builds its picture anew.
        return replace(self, result=result, step=replace(self.step))


class _SearchAheadError(Exception):
    """Breaks off `resolve` for a draft. Its stages are cached, so it loses nothing."""

    def __init__(self, case: Case) -> None:
        self.case = case


class Session:
    """All that is remembered of one image. For one thread at a time.

    Attributes
    ----------
    run : That of the newest pass, which other threads may read.
    """

    def __init__(self, seen: Observation) -> None:
        self.seen = seen
        self.run: Run | None = None
        self._cache = Cache(_REMEMBERED)
        self._whole = Memories()
        self._parts: dict[str, Part] = {}
        self._finished: _Finished | None = None
        self._operator: Any = None
        self._starts = 0

    @property
    def is_finished(self) -> bool:
        return self._finished is not None

    def _rewind(self) -> None:
        for memory in self._whole.values():
            memory.warm = None
        self._parts, self._finished = {}, None

    def steps(self, request: Request, tell: Callable[[str], None]) -> Generator[Step, None, Result]:
        operator = request.job.recipe.operator
        if request.starts != self._starts or operator != self._operator:
            self._starts, self._operator = request.starts, operator
            self._rewind()
        if operator:
            # A region and a draft are shown within the observation, which is on another grid.
            request = replace(request, region=None, wants_drafts=False)
        job = replace(request.job, observation=self.seen)
        self._whole.bytes_each = solver_bytes(self.seen.layout, self.seen.dtype, job.recipe)
        focus = None if request.region is None else self._part("focus", request.region)

        def memory(index: Index) -> Memory:
            memory = self._whole.of(index)
            memory.patch = focus.patch(index) if focus else None
            return memory

        run = self.run = Run(tell, memory=memory)
        run.stopwatch.start()
        plan = run.plan = yield from self._resolved(job, request, run)
        self._parts.pop("draft", None)
        if (last := self._finished) is not None and last.plan.solves_like(plan):
            # What is repeated is told of as it first went.
            run.setup_seconds, run.levels = last.run.setup_seconds, last.run.levels
            run.is_warm = last.run.is_warm
            return (yield from self._repeat(last, plan, job))
        if focus is not None:
            seen = self._cache.large(with_fill, self.seen, plan.fill, plan.blank)
            yield from focus.steps(plan, seen, run.stopwatch, self._backdrop(seen))
        self._finished = None
        newest: deque[Step] = deque(maxlen=1)

        def noted(step: Step) -> Step:
            newest.append(step)
            return step

        # A warm start comes with its first step, or a drag would show nothing but starts.
        steps = primed(run.solve(plan, self.seen, self._cache.large), lambda: 1 + run.is_warm)
        result = (yield from relay(steps, noted)).answering(job.recipe)
        self._finished = _Finished(plan, result, newest[0], result.image.copy("K"), run)
        return result

    def _resolved(self, job: Job, request: Request, run: Run) -> Generator[Step, None, Plan]:
        """A draft comes before the first long search, and another once a PSF has been found."""
        drafted = set[bool]()

        def before_search(case: Case) -> None:
            if request.wants_drafts and bool(case.scene.psfs) not in drafted:
                raise _SearchAheadError(case)

        context = Context(cache=self._cache, watch=run.watch, before_search=before_search)
        while True:
            try:
                return resolve(job.observation, job.recipe, context)
            except _SearchAheadError as ahead:
                case = ahead.case
            drafted.add(bool(case.scene.psfs))
            region, seen = request.region or Region.first_piece(case.layout), case.observation
            if (unknown := region.cut(seen).unknown) is None or not unknown.all():
                part, plan = self._part("draft", region), draft_plan(case, region)
                yield from part.steps(plan, seen, run.stopwatch, self._backdrop(seen))

    def _repeat(self, last: _Finished, plan: Plan, job: Job) -> Generator[Step, None, Result]:
        """The same problem, however it was asked for, keeps its picture."""
        last = self._finished = last.unedited()
        if job.recipe != last.result._asked:
            own = (note for note in last.result.notes if note not in last.plan.notes)
            notes, solved = (*plan.notes, *own), last.result.plan.regularizer
            result = replace(
                last.result, plan=replace(plan, regularizer=solved), notes=notes, _asked=job.recipe
            )
            step = replace(last.step, weight_curve=plan.weight_curve, notes=notes)
            last = self._finished = replace(last, plan=plan, result=result, step=step)
        yield last.step
        return last.result

    def _backdrop(self, seen: Observation) -> Backdrop:
        def observed(key: Any) -> np.ndarray:
            picture = np.array(seen.values[key], seen.dtype)
            if seen.unknown is not None:
                lost = seen.unknown if seen.blanks is None else seen.unknown & ~seen.blanks
                picture[seen.layout.from_planes(lost)[key]] = 0
            return picture

        def source(index: Index) -> Callable[[], np.ndarray]:
            if self._finished is not None:
                return partial(self._finished.image.__getitem__, seen.layout.key(index))
            if (memory := self._whole.get(index)) and (warm := memory.warm):
                return cache(partial(warm.piece.view().image, warm.solution.image))
            return cache(partial(observed, seen.layout.key(index)))

        return cache(source)

    def _part(self, role: str, region: Region) -> Part:
        if role not in self._parts or self._parts[role].region != region:
            self._parts[role] = Part(region, self._whole)
        return self._parts[role]
