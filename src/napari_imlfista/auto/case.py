"""An image whose flaws and PSF are known: where the protocol of each kind of data begins."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from ..data.axes import Layout
from ..data.cache import Cache
from ..data.observation import Observation, with_fill
from ..estimation.flaws.extremes import Extremes
from ..estimation.flaws.plateaus import Plateaus
from ..estimation.weight.curve import Watcher
from ..model.scene import Scene
from ..operators.encoding import Encoding
from ..recipe.defaults import is_exact, mends
from ..recipe.recipe import Recipe
from .plan import Choice, Choices, Plan, Psfs
from .stated import stated_choices

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Whole:
    """What is known of a large image, of which the observation is only a sample."""

    extremes: list[Extremes]
    plateaus: Plateaus
    overview: Observation
    extent: tuple[int, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Context:
    """What a caller lends to `resolve`. Only ``whole`` has any part in the plan.

    Attributes
    ----------
    watch : Hears of the search for the weight.
    before_search : Hears what is known so far, whenever a long stage must be computed.
    """

    cache: Cache = field(default_factory=Cache)
    whole: Whole | None = None
    watch: Watcher = lambda _: None
    before_search: Callable[["Case"], None] = lambda _: None


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """What was asked, and the choices that every kind of data needs first.

    Attributes
    ----------
    observation, extremes : In both, the ``fill`` is missing. The second are the bands' ranges.
    is_tuned : Whether to make the choices that go with an automatic weight, whatever the weight is.
    """

    asked: Recipe
    context: Context
    is_tuned: bool
    observation: Observation
    extremes: list[Extremes]
    fill: Choice[tuple[float, ...]]
    blank: Choice[tuple[float, ...]]
    data_range: Choice[np.ndarray]
    psf: Choice[Psfs]
    boundary: Choice[str]
    gamma: Choice[Encoding | None]
    saturation: Choice[np.ndarray | None]

    @property
    def layout(self) -> Layout:
        return self.observation.layout

    @property
    def mends(self) -> bool:
        return mends(self.asked)

    @property
    def wants_weight(self) -> bool:
        return self.asked.weight == "auto"

    @property
    def may_finish(self) -> bool:
        """Whether the result may leave the minimiser unasked."""
        return self.is_tuned and not is_exact(self.asked)

    @property
    def gives_back(self) -> bool:
        return self.may_finish if self.asked.give_back is None else self.asked.give_back

    @property
    def may_bound(self) -> bool:
        return self.asked.bounds is None

    @property
    def cache(self) -> Cache:
        return self.context.cache

    @property
    def darkest(self) -> float:
        return min(reduce(add, self.extremes).counts)

    @property
    def scene(self) -> Scene:
        psf, boundary, saturation = self.psf.value, self.boundary.value, self.saturation.value
        fixed = (psf.kernels, boundary, saturation)
        return Scene(self.observation, *fixed, field=psf.field, encoding=self.gamma.value)

    @property
    def overview(self) -> Scene:
        """All of the image, though it may be thinned out."""
        if (whole := self.context.whole) is None:
            return self.scene
        seen = self.cache(with_fill, whole.overview, self.fill.value)
        return replace(self.scene, observation=seen)

    def search(self, stage: Callable[..., T], *inputs: Any, **watchers: Any) -> T:
        """A stage that takes long."""
        if not self.cache.holds(stage, *inputs):
            self.context.before_search(self)
        return self.cache(stage, *inputs, **watchers)

    def plan(self, choices: Choices) -> Plan:
        """With the case's own choices, and all else as it was stated."""
        own = {name: it for name, it in vars(self).items() if isinstance(it, Choice)}
        if self.may_finish and self.asked.give_back is None:
            own["give_back"] = Choice(True, "What stands out of the residual is no noise.")
        is_free = self.asked.non_negative is None and self.may_bound
        if self.may_finish and is_free and self.darkest >= 0:
            own["non_negative"] = Choice(True, "The image has no negative value.")
        return Plan.of(stated_choices(self.asked, self.layout) | own | choices)
