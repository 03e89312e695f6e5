"""What a job takes from its image's own facts: the spacing, the optics, whether it is a volume."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observation import Observation
from ..operators.estimate_spec import Estimate
from ..operators.microscope_spec import Microscope
from .kinds import VolumeKernel
from .recipe import Recipe, even_noise_step


def has_volume_psf(recipe: Recipe) -> bool:
    return isinstance(recipe.psf[0] if isinstance(recipe.psf, tuple) else recipe.psf, VolumeKernel)


def is_optical(recipe: Recipe) -> bool:
    """Whether its PSF makes a z stack a volume."""
    is_from_points = isinstance(recipe.psf, Estimate) and recipe.psf.kind == "points"
    return is_from_points or isinstance(recipe.psf, Microscope) or is_volume(recipe)


def is_volume(recipe: Recipe) -> bool:
    return np.size(recipe.spacing) == 3 or has_volume_psf(recipe)


def stated_optics(observation: Observation) -> dict[str, Any]:
    """The options of a `Microscope` that the image states."""
    light = {} if observation.wavelengths is None else {"wavelength": observation.wavelengths}
    return {**observation.optics, **light}


def with_stated_optics(observation: Observation, recipe: Recipe) -> tuple[Observation, Recipe]:
    """A microscope or a 3-D PSF takes the spacing that the image states, unless one is given."""
    psf, layout = recipe.psf, observation.layout
    if recipe.spacing is None and observation.spacing is not None:
        depth = [observation.depth_step] if observation.depth_step and layout.stack else []
        if isinstance(psf, Microscope) or (depth and is_optical(recipe)):
            recipe = replace(recipe, spacing=(*depth, *observation.spacing))
    if is_volume(recipe):
        _check_volume(observation, recipe)
    elif recipe.weight_factors is not None:
        raise ValueError("weight_factors is for the channels of a volume. Bands have data_range.")
    if layout.is_volume != is_volume(recipe):
        observation = replace(observation, layout=replace(layout, is_volume=is_volume(recipe)))
    if isinstance(psf, Microscope):
        psf = psf.completed(stated_optics(observation))
        recipe = replace(recipe, psf=psf.sized_for(recipe.spacing, observation.layout.extent))
    return observation, recipe


def _check_volume(observation: Observation, recipe: Recipe) -> None:
    layout = observation.layout
    if not layout.stack:
        cause = "A 3-D PSF" if has_volume_psf(recipe) else "A spacing of three values"
        aside = (
            ""
            if layout.channel_axis is None
            else f" beside its bands on axis {layout.channel_axis}"
        )
        raise ValueError(
            f"{cause} needs a volume, but the image has shape {layout.shape}, which is 2-D{aside}. "
            "For a z stack, set channel_axis to None. For a PSF that differs by band, give a list "
            "of 2-D PSFs."
        )
    if np.size(recipe.spacing) == 2:
        raise ValueError("A 3-D PSF takes a spacing of three values: z, rows and columns.")
    if name := even_noise_step(recipe):
        raise ValueError(f"{name} is for 2-D pictures, and this is a volume.")
    recipe.regularizer.check_takes_volumes()
