"""Restoring a region apart, and showing it within the whole picture."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from ..auto.film import joins_frames
from ..auto.plan import Plan
from ..data.blocks import Window
from ..data.cache import Cache
from ..data.observation import Observation
from ..data.records import Step
from ..data.streams import Stopwatch, drain, expanded
from ..run.halo import halo_of
from ..run.run import Index, Run
from ..run.warm import Memories, Memory, WarmStart
from ..settings.declaration import differences
from .region import Region

#: For a piece, what makes its whole picture as that stands now, even if it is called later.
Backdrop = Callable[[Index], Callable[[], np.ndarray]]


class Part:
    """A region's own problem and iterate, which last from one change to the next."""

    def __init__(self, region: Region, whole: Memories) -> None:
        self.region, self._whole = region, whole
        self._memories, self._cache = Memories(int(whole.bytes_each * region.share)), Cache()

    def steps(
        self, plan: Plan, seen: Observation, stopwatch: Stopwatch, backdrop: Backdrop
    ) -> Generator[Step, None, None]:
        """The fine steps, then the finished pictures."""
        plan, region = self._with_graph_scale(plan), self.region
        grown = region.grown(halo_of(plan, seen.layout, is_for_show=True))
        part = self._cache(Region.cut, grown, seen)
        if part.unknown is not None and part.unknown.all():
            return
        newest = dict[Index, Step]()

        def memory(own: Index) -> Memory:
            memory = self._memories.of(index := grown.index(own))
            memory.corner = grown.corner
            if memory.warm is None and index in self._whole:
                memory.warm = self._whole[index].warm
            return memory

        def placed(step: Step, picture: Callable[[], np.ndarray]) -> Step:
            index = grown.index(step.index)
            behind = backdrop(index)

            def image() -> np.ndarray:
                if region.covers_pieces:
                    return picture()
                whole = behind().copy()
                whole[region.key()] = picture()[region.key(within=grown)]
                return whole

            return replace(
                step, provisional=True, index=index, v_cycle=False, _image=image, _correction=None
            )

        def shown(step: Step) -> Iterator[Step]:
            # A start is no better than what was there.
            if step.iteration and not step.level:
                newest[step.index] = step
                yield placed(step, step._image)

        plan = plan.for_part(grown.corner.tolist())
        run = Run(memory=memory, place=grown.index, stopwatch=stopwatch)
        result = yield from expanded(run.solve(plan, part, self._cache), shown)
        if plan.polish is not None or plan.keep_flux or plan.give_back or plan.subspace:
            for own, step in newest.items():
                last = replace(step, seconds=stopwatch.stop())
                yield placed(last, result.image[part.layout.key(own)].copy)
                stopwatch.start()
        if joins_frames(plan, seen.layout) and part.layout.frames == 1:
            # A frame alone is quick to follow a drag. Its neighbours come once that has ended.
            wide, frames = grown.with_neighbours()
            run = Run(place=wide.index, stopwatch=stopwatch, clips=[(frames, slice(None))])
            film = wide.cut(seen)
            helped = drain(run.solve(plan, film, Cache()), lambda _: stopwatch.start()).image
            for own, step in newest.items():
                key = film.layout.key(film.layout.at_time(own, frames.start))
                yield placed(replace(step, seconds=stopwatch.stop()), helped[key].copy)
                stopwatch.start()

    def patch(self, index: Index) -> tuple[WarmStart, Window] | None:
        """What the region came to in this piece, for the whole picture to start from."""
        memory = self._memories.get(index)
        return (
            None if memory is None or memory.warm is None else (memory.warm, self.region.in_piece)
        )

    def _with_graph_scale(self, plan: Plan) -> Plan:
        """What the whole picture's guide filled in, if it has had one."""
        asked, memory = plan.regularizer, self._whole.get(())
        if (
            memory is None
            or memory.warm is None
            or type(memory.warm.regularizer) is not type(asked)
        ):
            return plan
        is_filled = set(differences(asked, memory.warm.regularizer).values()) <= {None}
        return replace(plan, regularizer=memory.warm.regularizer) if is_filled else plan
