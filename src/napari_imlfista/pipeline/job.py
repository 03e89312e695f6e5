"""The first stage: an observation and a recipe, checked against each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..data.basis import Basis
from ..data.inputs import per_band
from ..data.observation import Observation
from ..likelihoods.scene import Scene
from ..operators.psf import checked_psfs, is_mirror_symmetric
from . import memory
from .recipe import Recipe, arguments_of, by_band, kernels_of, recipe_of


@dataclass(frozen=True, eq=False)
class Job:
    """The observation's axes, wavelengths and mask are the ones that count."""

    observation: Observation
    recipe: Recipe

    def __post_init__(self) -> None:
        bands = self.observation.layout.bands
        self.psfs  # noqa: B018 (it checks them)
        for name, values in by_band(self.recipe).items():
            if len(values) != bands:
                raise ValueError(f"{name} has {len(values)} values, but there are {bands} bands.")
        subspace = self.recipe.subspace
        if isinstance(subspace, Basis) and subspace.bands != bands:
            raise ValueError(
                f"The subspace was learned on {subspace.bands} bands, but there are {bands}. "
                "Set it to 'auto'."
            )
        if isinstance(subspace, int) and subspace > bands:
            raise ValueError(
                f"subspace asks for {subspace} components, but there are {bands} bands. "
                "Is channel_axis right?"
            )

    @staticmethod
    def of(image: Any, *, missing: Any = None, **arguments: Any) -> "Job":
        """From the arguments of `restore`."""
        recipe = recipe_of(arguments)
        return Job(Observation.of(image, missing, recipe.channel_axis, recipe.wavelengths), recipe)

    @property
    def options(self) -> dict[str, Any]:
        """The inverse of `of`: ``restore(observation.values, **options)``."""
        seen = self.observation
        stated = {"channel_axis": seen.layout.channel_axis, "wavelengths": seen.wavelengths}
        return arguments_of(self.recipe) | stated | {"missing": seen.missing}

    @cached_property
    def psfs(self) -> list[np.ndarray]:
        return checked_psfs(kernels_of(self.recipe), self.observation.layout.bands)

    @property
    def fits_in_memory(self) -> bool:
        seen = self.observation
        return memory.fits_in_memory(seen.layout, seen.dtype, self.recipe)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, recipe=replace(self.recipe, **changes)) if changes else self

    @cached_property
    def observed(self) -> Observation:
        """With the recipe's fill."""
        if (fill := stated_flaw(self.recipe.fill)) is None or tuple(fill) == self.observation.fill:
            return self.observation
        return replace(self.observation, fill=tuple(fill.tolist()))

    def scene(self) -> Scene:
        """With the blur, the fill and the saturation, as far as the recipe states them."""
        recipe, observation, psfs = self.recipe, self.observed, self.psfs
        boundary = recipe.boundary
        if boundary == "auto":
            boundary = "reflect" if all(map(is_mirror_symmetric, psfs)) else "unknown"
        full = stated_flaw(recipe.saturation)
        saturation = None if full is None else per_band(full, observation.layout.bands)
        return Scene(observation, psfs, boundary, saturation)


def stated_flaw(value: Any) -> np.ndarray | None:
    """The numbers of `fill`, `saturation` or `hot_pixels`, if it has any."""
    return np.atleast_1d(value) if isinstance(value, float | tuple) else None
