"""An observation and a recipe, checked against each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from ..data.axes import ChannelAxis, Layout, find_band_axis
from ..data.basis import Basis
from ..data.observation import Observation, with_fill
from ..estimation.spectra.basis import MANY_BANDS
from ..model.noise import NoiseModel
from ..operators.psf_field import PsfField, laid_over
from ..operators.sampling.base import on_result_grid, result_layout
from ..operators.sampling.bayer import Bayer
from ..operators.sampling.fusion import Fusion
from ..operators.sampling.own import Operator
from . import memory
from .optics import space_axes, with_stated_optics
from .placement import placed
from .recipe import (
    Recipe,
    arguments_of,
    by_band,
    check_argument_names,
    gaussian_only_option,
    psfs_of,
    stated_blank,
    stated_fill,
)


@dataclass(frozen=True, eq=False)
class Job:
    """The observation's axes, wavelengths and mask are the ones that count."""

    observation: Observation
    recipe: Recipe

    def __post_init__(self) -> None:
        observation, recipe = with_stated_optics(
            self.observation, _with_stated_mosaic(self.observation, self.recipe)
        )
        layout = observation.layout.with_time(recipe.time_axis, observation.named_time)
        if layout != observation.layout:
            observation = replace(observation, layout=layout)
        if isinstance(recipe.operator, Fusion):
            recipe = replace(recipe, operator=placed(recipe.operator, observation))
        vars(self).update(observation=observation, recipe=recipe)
        if recipe.operator:
            recipe.operator.check_runs()
            if self.result_layout.is_volume or observation.layout.is_volume:
                raise ValueError(f"{recipe.operator} is for pictures, and this is a volume.")
        bands = self.observation.layout.bands
        psfs_of(recipe, bands)
        if isinstance(recipe.psf, PsfField):
            laid_over(recipe.psf, observation.layout.extent)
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
        noise, option = NoiseModel.of(recipe.noise_model), gaussian_only_option(recipe)
        noise.check_suits(bands, (recipe.bounds or (None, None))[1])
        if option and noise.has_photons and bands < MANY_BANDS:
            raise ValueError(
                f"With under {MANY_BANDS} bands, {option} is for Gaussian noise, and here it is "
                "that of photons."
            )
        self.recipe.regularizer.check_runs()

    @staticmethod
    def of(image: Any, *, missing: Any = None, **arguments: Any) -> "Job":
        """From the arguments of `restore`."""
        check_argument_names(arguments)
        recipe = Recipe(**arguments)
        return Job(observe(image, missing, recipe), recipe)

    @property
    def options(self) -> dict[str, Any]:
        """The inverse of `of`: ``restore(observation.values, **options)``."""
        seen = self.observation
        stated = {"channel_axis": seen.layout.channel_axis, "wavelengths": seen.wavelengths}
        stated |= {"time_axis": seen.layout.time_axis, "missing": seen.missing}
        return arguments_of(self.recipe) | stated

    @property
    def result_layout(self) -> Layout:
        return result_layout(self.observation.layout, self.recipe.operator)

    @cached_property
    def shown(self) -> Observation:
        """The observation on the result's grid, to set beside that."""
        return on_result_grid(self.observation, self.recipe.operator)

    @property
    def fits_in_memory(self) -> bool:
        seen = self.observation
        return memory.fits_in_memory(seen.layout, seen.dtype, self.recipe)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, recipe=replace(self.recipe, **changes)) if changes else self

    @cached_property
    def observed(self) -> Observation:
        """With the recipe's fill and blank."""
        return with_fill(self.observation, stated_fill(self.recipe), stated_blank(self.recipe))


def observe(image: Any, missing: Any, recipe: Recipe) -> Observation:
    """From an array, or from a `Cube` with all that its file states."""
    if isinstance(recipe.operator, Operator):
        given = (image.data, image.missing) if hasattr(image, "as_stack") else (image, None)
        mask = given[1] if missing is None else missing
        return Observation.of(*recipe.operator.as_picture(given[0], mask), None)
    if not hasattr(image, "as_stack"):
        return Observation.of(image, missing, _band_axis(image, recipe), recipe.wavelengths)
    # An array need not wait for the readers' imports.
    from .cubes import observed_in

    return observed_in(image, missing, recipe)


def _with_stated_mosaic(seen: Observation, recipe: Recipe) -> Recipe:
    if seen.mosaic is None or recipe.operator is not None:
        return recipe
    return replace(recipe, operator=Bayer(seen.mosaic))


def _band_axis(array: Any, recipe: Recipe) -> ChannelAxis:
    """In a volume, an axis that only its size speaks for is z. Of mosaics it is a stack's."""
    if space_axes(recipe) == 3 or isinstance(recipe.operator, Bayer):
        return recipe.channel_axis
    lengths = (
        len(one)
        for one in (recipe.wavelengths, *by_band(recipe).values())
        if isinstance(one, tuple)
    )
    return find_band_axis(array, recipe.channel_axis, next(lengths, None), recipe.time_axis)
