"""An observation and a recipe, checked against each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..data.basis import Basis
from ..data.inputs import per_band
from ..data.observation import Observation
from ..estimation.flaws.defects import LEAST_BANDS
from ..estimation.spectra.basis import MANY_BANDS
from ..model.grain import Grain
from ..model.noise import Poisson, check_allows_light, is_known
from ..model.scene import Scene
from ..operators.psf import is_mirror_symmetric
from ..operators.psf_field import PsfField, laid_over
from ..regularizers import PlugIn
from . import memory
from .optics import with_stated_optics
from .recipe import Recipe, arguments_of, by_band, check_argument_names, even_noise_step, psfs_of
from .wanted import is_cube, wanted_subspace


@dataclass(frozen=True, eq=False)
class Job:
    """The observation's axes, wavelengths and mask are the ones that count."""

    observation: Observation
    recipe: Recipe

    def __post_init__(self) -> None:
        observation, recipe = with_stated_optics(self.observation, self.recipe)
        vars(self).update(observation=observation, recipe=recipe)
        bands = self.observation.layout.bands
        self.psfs, self.field  # noqa: B018 (it checks them)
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
        camera, high = self.recipe.noise_model, (self.recipe.bounds or (None, None))[1]
        if isinstance(camera, Poisson) and None not in (camera.offset, high):
            check_allows_light(high, camera.offset)
        step = even_noise_step(self.recipe)
        if step and isinstance(camera, Poisson) and bands < MANY_BANDS:
            raise ValueError(
                f"With under {MANY_BANDS} bands, {step} is for even noise, and here it is that of "
                "photons."
            )
        if isinstance(camera, Grain):
            camera.check_suits(bands, self.observation.layout.is_volume)
        self.recipe.regularizer.check_runs()
        if self.recipe.defects and not (wanted_subspace(self.recipe) and bands >= LEAST_BANDS):
            raise ValueError(
                f"Defects are found in a subspace of at least {LEAST_BANDS} bands, and here there "
                f"are {bands}{'' if wanted_subspace(self.recipe) else ' with no subspace'}. Check "
                "channel_axis, and set subspace."
            )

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
        return arguments_of(self.recipe) | stated | {"missing": seen.missing}

    @cached_property
    def psfs(self) -> list[np.ndarray]:
        layout = self.observation.layout
        psfs = psfs_of(self.recipe, layout.bands)
        return [psf[None] if layout.is_volume and psf.ndim == 2 else psf for psf in psfs]

    @cached_property
    def field(self) -> PsfField | None:
        psf = self.recipe.psf
        return laid_over(psf, self.observation.layout.extent) if isinstance(psf, PsfField) else None

    @property
    def fits_in_memory(self) -> bool:
        seen = self.observation
        return memory.fits_in_memory(seen.layout, seen.dtype, self.recipe)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, recipe=replace(self.recipe, **changes)) if changes else self

    @cached_property
    def observed(self) -> Observation:
        """With the recipe's fill."""
        return with_fill(self.observation, self.recipe.fill)

    def scene(self) -> Scene:
        """With the blur, fill, saturation and camera, as far as the recipe states them."""
        recipe, observation, psfs = self.recipe, self.observed, self.psfs
        boundary = recipe.boundary
        every = psfs if self.field is None else self.field.psfs.reshape(-1, *psfs[0].shape)
        if boundary == "auto":
            # Light from beyond a stack is never its mirror image.
            is_mirrored = all(psf.ndim == 2 and is_mirror_symmetric(psf) for psf in every)
            boundary = "reflect" if is_mirrored else "unknown"
        full = stated_flaw(recipe.saturation)
        saturation = None if full is None else per_band(full, observation.layout.bands)
        model = recipe.noise_model
        # A plug-in prior and a subspace weigh photons by their variance, with no loss of their own.
        is_weighed = isinstance(recipe.regularizer, PlugIn) or (
            recipe.subspace and is_cube(recipe, observation.layout)
        )
        is_counted = isinstance(model, Poisson) and not is_weighed
        camera = model if is_counted and is_known(model) else None
        return Scene(observation, psfs, boundary, saturation, camera=camera, field=self.field)


def observe(image: Any, missing: Any, recipe: Recipe) -> Observation:
    """From an array, or from a `Cube` with all that its file states."""
    if not hasattr(image, "as_stack"):
        return Observation.of(image, missing, recipe.channel_axis, recipe.wavelengths)
    # An array need not wait for the readers' imports.
    from .cubes import observed_in

    return observed_in(image, missing, recipe)


def with_fill(observation: Observation, fill: Any) -> Observation:
    if (values := stated_flaw(fill)) is None or tuple(values) == observation.fill:
        return observation
    return replace(observation, fill=tuple(values.tolist()))


def stated_flaw(value: Any) -> np.ndarray | None:
    """The numbers of `fill`, `saturation` or `hot_pixels`, if it has any."""
    return np.atleast_1d(value) if isinstance(value, float | tuple) else None
