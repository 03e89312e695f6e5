"""What all the stages together have found in an image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.observation import Observation
from ..data.records import WeightCurve
from .recipe import Recipe
from .result import Result


@dataclass(frozen=True, eq=False)
class Estimates:
    """A recipe that leaves nothing to be chosen, and what was found on the way to it."""

    recipe: Recipe
    noise: np.ndarray | None = None
    curve: WeightCurve | None = None
    notes: tuple[str, ...] = ()

    def amended(self, **changes: Any) -> "Estimates":
        return replace(self, recipe=replace(self.recipe, **changes))

    def result(self, image: Any, seen: Observation, **outcome: Any) -> Result:
        """``outcome`` has `converged`, `reason`, `history`, `levels`, `algorithm` and `notes`."""
        recipe = self.recipe
        ranges = np.array(recipe.data_range) if np.ndim(recipe.data_range) else recipe.data_range
        return Result(
            image=image,
            weight=float(recipe.weight),
            data_range=ranges,
            noise=self.noise,
            weight_curve=self.curve,
            observed=seen.values,
            _seen=seen,
            channel_axis=recipe.channel_axis,
            recipe=recipe,
            **outcome,
        )


def as_stored(result: Result, asked: Recipe) -> Recipe:
    """The recipe that goes with a saved result. A file may order its axes otherwise."""
    return replace(result.recipe, channel_axis=asked.channel_axis)
