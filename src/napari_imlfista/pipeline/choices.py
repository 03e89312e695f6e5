"""What the stages share while they settle a recipe."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..data.inputs import per_band
from ..data.observation import Observation
from ..data.records import WeightCurve
from ..estimation.flaws.extremes import Extremes
from ..estimation.weight.curve import Watcher
from ..model.grain import Grain
from ..model.noise import Noise
from ..model.scene import Scene
from .cache import Cache
from .decision import Decision, as_option
from .job import Job
from .optics import contradictions
from .stages import flaws
from .wanted import (
    for_its_solver,
    is_tuned,
    mends,
)

T = TypeVar("T")
#: Before a long search it yields the job as far as that is known, for a picture in the meantime.
Searching = Generator[Job, None, T]

_FLAWS = ("fill", "saturation", "hot_pixels")


@dataclass(frozen=True, eq=False)
class Whole:
    """What is known of a large image, of which a job holds only a sample."""

    extremes: list[Extremes]
    overview: Observation
    extent: tuple[int, ...]


class Choices:
    """A job on its way through the stages, and what they have found so far.

    Attributes
    ----------
    tuned : Whether to make the choices that go with an automatic weight, whatever the weight is.
    watch : Hears of the search for the weight.
    """

    def __init__(
        self,
        job: Job,
        cache: Cache | None = None,
        *,
        tuned: bool | None = None,
        whole: Whole | None = None,
        watch: Watcher = lambda _: None,
    ) -> None:
        if job.recipe.solver.is_richardson_lucy:
            job, tuned = replace(job, recipe=for_its_solver(job.recipe)), False
        self.asked, self.cache, self.whole, self.watch = job.recipe, cache or Cache(), whole, watch
        self.mend, self.tuned = mends(job.recipe), is_tuned(job.recipe) if tuned is None else tuned
        self.wants_weight, self.bands = job.recipe.weight == "auto", job.observation.layout.bands
        sought = {name: None for name in _FLAWS if getattr(job.recipe, name) == "auto"}
        self.may_bound = job.recipe.bounds is None
        sought |= {"bounds": None} if job.recipe.bounds == (None, None) else {}
        self.job = job.with_settings(**sought)
        self.notes = contradictions(job.observation, job.recipe)
        self.noise: Noise | None = None
        self.grain: Grain | None = None
        self.curve: WeightCurve | None = None
        self.extremes: list[Extremes] = []
        self.has_yielded = False

    def seeks_hot_pixels(self) -> bool:
        return flaws.seeks_hot_pixels(self.asked.hot_pixels, self.mend, self.job.psfs)

    def adopt_noise(self, noise: Noise) -> Noise:
        self.noise = noise
        if self.seeks_hot_pixels():
            self.set(hot_pixels=as_option(noise.outliers))
        return noise

    def overview(self) -> Scene:
        if self.whole is None:
            return self.job.scene()
        return replace(self.job, observation=self.whole.overview).scene()

    def ranges(self) -> np.ndarray:
        return per_band(self.job.recipe.data_range, self.bands)

    def search(self, stage: Callable[..., T], *inputs: Any, **watchers: Any) -> Searching[T]:
        if not (self.has_yielded or self.cache.holds(stage, *inputs)):
            self.has_yielded = True
            yield self.job
        return self.cache(stage, *inputs, **watchers)

    def search_if(self, is_long: bool, stage: Callable[..., T], *inputs: Any) -> Searching[T]:
        return (yield from self.search(stage, *inputs)) if is_long else self.cache(stage, *inputs)

    def adopt(self, decision: Decision) -> None:
        self.set(**decision.settings)
        self.notes += decision.notes

    def set(self, **changes: Any) -> None:
        self.job = self.job.with_settings(**changes)
