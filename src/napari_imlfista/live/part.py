"""Restoring a region apart, and showing it within the whole picture."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from ..data.blocks import Window
from ..data.records import Step
from ..data.streams import Stopwatch, expanded
from ..pipeline.cache import Cache
from ..pipeline.estimates import Estimates
from ..pipeline.halo import halo_of
from ..pipeline.job import Job
from ..pipeline.recipe import for_part
from ..pipeline.run import Index, Run
from ..pipeline.warm import Kept, Slot, Slots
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
        self, job: Job, stopwatch: Stopwatch, backdrop: Backdrop
    ) -> Generator[Step, None, None]:
        """The fine steps under the job's finished recipe, then its finished pictures."""
        job, seen, region = self._with_graph_scale(job), job.observation, self.region
        share = 1 if seen.layout.is_volume else _HALO_SHARE
        grown = region.grown(tuple(ceil(share * by) for by in halo_of(job.recipe, seen.layout)))
        recipe = for_part(job.recipe, grown.corner.tolist(), seen.layout.extent)
        part = replace(job, observation=self._cache(Region.cut, grown, seen), recipe=recipe)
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

        run = Run(part, slot=slot, stopwatch=stopwatch)
        result = yield from expanded(run.solve(Estimates(recipe), part.scene(), self._cache), shown)
        if job.recipe.polish or job.recipe.keep_flux or job.recipe.subspace:
            for own, step in newest.items():
                last = replace(step, seconds=stopwatch.stop())
                yield placed(last, result.image[part.observation.layout.key(own)].copy)
                stopwatch.start()

    def patch(self, index: Index) -> tuple[Kept, Window] | None:
        """What the region came to in this piece, for the whole picture to start from."""
        slot = self._slots.get(index)
        return None if slot is None or slot.kept is None else (slot.kept, self.region.in_piece)

    def _with_graph_scale(self, job: Job) -> Job:
        """What the whole picture's guide filled in, if it has had one."""
        asked, slot = job.recipe.regularizer, self._whole.get(())
        if slot is None or slot.kept is None or type(slot.kept.regularizer) is not type(asked):
            return job
        is_filled = set(differences(asked, slot.kept.regularizer).values()) <= {None}
        return job.with_settings(regularizer=slot.kept.regularizer) if is_filled else job
