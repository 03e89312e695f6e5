"""Restoring a region apart, and showing it within the whole picture."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from ..auto.plan import Plan
from ..auto.stated import as_recipe
from ..data.blocks import Window
from ..data.cache import Cache
from ..data.records import Step
from ..data.streams import Stopwatch, expanded
from ..pipeline.halo import halo_of
from ..pipeline.job import Job
from ..pipeline.warm import Kept, Slot, Slots
from ..run.run import Index, Run
from ..settings.declaration import differences
from .region import Region

#: For a piece, what makes its whole picture as that stands now, even if it is called later.
Backdrop = Callable[[Index], Callable[[], np.ndarray]]
# Of a tile's halo. That is too little for a result, but no eye tells the difference.
_HALO_SHARE = 1 / 3


class Part:
    """A region's own problem and iterate, which last from one change to the next."""

    def __init__(self, region: Region, whole: Slots) -> None:
        self.region, self._whole = region, whole
        self._slots, self._cache = Slots(), Cache()

    def steps(
        self, plan: Plan, job: Job, stopwatch: Stopwatch, backdrop: Backdrop
    ) -> Generator[Step, None, None]:
        """The fine steps, then the finished pictures."""
        plan, seen, region = self._with_graph_scale(plan), job.observation, self.region
        share = 1 if seen.layout.is_volume else _HALO_SHARE
        halo = halo_of(as_recipe(plan, job.recipe, None), seen.layout)
        grown = region.grown(tuple(ceil(share * by) for by in halo))
        part = replace(job, observation=self._cache(Region.cut, grown, seen))
        if (unknown := part.observation.unknown) is not None and unknown.all():
            return
        newest = dict[Index, Step]()

        def slot(own: Index) -> Slot:
            slot = self._slots.of(grown.index(own), part)
            slot.corner = grown.corner
            slot.kept = slot.kept or self._whole.of(grown.index(own), job).kept
            return slot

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

        steps = Run(slot=slot, stopwatch=stopwatch).solve(
            plan.for_part(grown.corner.tolist()), part.observation, self._cache
        )
        result = yield from expanded(steps, shown)
        if plan.polish is not None or plan.keep_flux or plan.subspace:
            for own, step in newest.items():
                last = replace(step, seconds=stopwatch.stop())
                yield placed(last, result.image[part.observation.layout.key(own)].copy)
                stopwatch.start()

    def patch(self, index: Index) -> tuple[Kept, Window] | None:
        """What the region came to in this piece, for the whole picture to start from."""
        slot = self._slots.get(index)
        return None if slot is None or slot.kept is None else (slot.kept, self.region.in_piece)

    def _with_graph_scale(self, plan: Plan) -> Plan:
        """What the whole picture's guide filled in, if it has had one."""
        asked, slot = plan.regularizer, self._whole.get(())
        if slot is None or slot.kept is None or type(slot.kept.regularizer) is not type(asked):
            return plan
        is_filled = set(differences(asked, slot.kept.regularizer).values()) <= {None}
        return replace(plan, regularizer=slot.kept.regularizer) if is_filled else plan
