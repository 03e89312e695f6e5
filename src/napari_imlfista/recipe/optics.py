"""What a job takes from its image's own facts: the spacing, the optics, whether it is a volume."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observation import Observation
from ..operators.estimate_spec import Estimate
from ..operators.microscope import checked_optics
from ..operators.microscope_spec import Microscope
from ..operators.psf_field import PsfField
from ..operators.psf_spec import PsfSpec, widens
from .kinds import VolumeKernel
from .recipe import Recipe, gaussian_only_option

# Numbers within this share agree: people round them.
_SAME = 0.02
_WORDS = {
    "na": "NA",
    "wavelength": "wavelength",
    "immersion": "immersion index",
    "pinhole": "pinhole",
    "excitation": "excitation",
}


def has_volume_psf(recipe: Recipe) -> bool:
    if isinstance(recipe.psf, PsfField):
        return len(recipe.psf.grid) == 3
    return isinstance(recipe.psf[0] if isinstance(recipe.psf, tuple) else recipe.psf, VolumeKernel)


def is_optical(recipe: Recipe) -> bool:
    """Whether its PSF makes a z stack a volume."""
    is_from_points = isinstance(recipe.psf, Estimate) and recipe.psf.kind == "points"
    return is_from_points or isinstance(recipe.psf, Microscope) or space_axes(recipe) == 3


def space_axes(recipe: Recipe) -> int:
    """Three values of the spacing, or a 3-D PSF, make a volume."""
    return 3 if has_volume_psf(recipe) else max(np.size(recipe.spacing), 2)


def stated_optics(observation: Observation) -> dict[str, Any]:
    """The options of a `Microscope` that the image states."""
    light = {} if observation.wavelengths is None else {"wavelength": observation.wavelengths}
    return {**observation.optics, **light}


def with_stated_optics(observation: Observation, recipe: Recipe) -> tuple[Observation, Recipe]:
    """A microscope or a 3-D PSF takes the spacing that the image states, unless one is given.

    A PSF that widens takes its wavelengths.
    """
    psf, layout = recipe.psf, observation.layout
    if recipe.spacing is None and observation.spacing is not None:
        depth = [observation.depth_step] if observation.depth_step and layout.stack else []
        if isinstance(psf, Microscope) or (depth and is_optical(recipe)):
            recipe = replace(recipe, spacing=(*depth, *observation.spacing))
    if layout.space_axes != (axes := space_axes(recipe)):
        observation = replace(observation, layout=replace(layout, space_axes=axes))
    if observation.layout.is_volume:
        _check_volume(observation, recipe)
    elif recipe.weight_factors is not None:
        raise ValueError("weight_factors is for the channels of a volume. Bands have data_range.")
    if isinstance(psf, Microscope):
        psf = psf.completed(stated_optics(observation))
        psf = psf.sized_for(recipe.spacing, extent := observation.layout.extent)
        recipe = replace(
            recipe, psf=psf if psf.depths == 1 else psf.by_depth(recipe.spacing, extent)
        )
    elif widens(psf):
        positions = (
            np.arange(layout.bands) if observation.wavelengths is None else observation.wavelengths
        )
        recipe = replace(recipe, psf=PsfSpec.parse(psf).kernels(positions))
    return observation, recipe


def contradictions(observation: Observation, recipe: Recipe) -> list[str]:
    """A note for each thing that was given, and that the image states otherwise."""
    pairs: dict[str, tuple[Any, Any]] = {}
    if recipe.spacing is not None:
        *depth, rows, columns = recipe.spacing
        pairs["pixel size in µm"] = (rows, columns), observation.spacing
        pairs["z step in µm"] = depth or None, observation.depth_step
    notes, psf, stated = [], recipe.psf, stated_optics(observation)
    if isinstance(psf, Microscope):
        pairs |= {words: (getattr(psf, name), stated.get(name)) for name, words in _WORDS.items()}
        if stated.get("kind", psf.kind) != psf.kind:
            notes.append(f"The PSF is a {psf.kind} one, but the image is {stated['kind']}.")
    return notes + [
        f"The {words} was given as {listed(given)}, and that is used, but the image states "
        f"{listed(own)}."
        for words, (given, own) in pairs.items()
        if _differ(given, own)
    ]


def _differ(given: Any, own: Any) -> bool:
    """What is unknown, None, differs from nothing."""
    given, own = np.array(given, float), np.array(own, float)
    fits = given.size == own.size or 1 in (given.size, own.size)
    return fits and bool((abs(given - own) > _SAME * own).any())


def listed(numbers: Any, joint: str = ", ") -> str:
    return joint.join(
        "none" if one is None else f"{one:.4g}" if one % 1 else f"{one:.0f}"
        for one in np.ravel(numbers)
    )


def psf_words(recipe: Recipe) -> str:
    """The blur, with a microscope's optics."""
    if (psf := recipe.psf) is None:
        return "none"
    if isinstance(psf, PsfField):
        return f"a field of {listed(psf.grid, ' x ')}"
    if not isinstance(psf, Microscope):
        return str(psf) if isinstance(psf, str | Estimate) else "given as values"
    values = {name: getattr(psf, name) for name in _WORDS}
    values["immersion"] = checked_optics(psf.na, 500, psf.immersion, None, 0).immersion
    if psf.kind == "confocal" and psf.pinhole is None:
        values["pinhole"] = 1
    parts = (f"{_WORDS[name]} {listed(it, ' + ')}" for name, it in values.items() if it is not None)
    direction = ["planes towards the coverslip"] * (psf.planes == "towards")
    return ", ".join([psf.kind, *parts, *direction])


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
            "For a z stack, set channel_axis to None; an array needs z before its rows, which a "
            "cube's as_stack() gives. For a PSF that differs by band, give a list of 2-D PSFs."
        )
    if np.size(recipe.spacing) == 2:
        raise ValueError("A 3-D PSF takes a spacing of three values: z, rows and columns.")
    if (name := gaussian_only_option(recipe)) not in (None, "defects"):
        raise ValueError(f"{name} is for 2-D pictures, and this is a volume.")
    recipe.regularizer.check_takes_volumes()
