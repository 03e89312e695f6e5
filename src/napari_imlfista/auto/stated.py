"""Between a recipe and a plan, with no look at the image."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.basis import Basis
from ..data.inputs import per_band
from ..estimation.psf.faults import has_pedestal
from ..model.noise import NoiseModel
from ..operators.psf import is_mirror_symmetric
from ..operators.psf_field import PsfField, cells_of, laid_over
from ..recipe.defaults import default_subspace
from ..recipe.job import Job
from ..recipe.recipe import (
    Recipe,
    encoding_of,
    has_numbers,
    kernels_of,
    named,
    psfs_of,
    stated_blank,
    stated_fill,
)
from ..regularizers import PlugIn
from .plan import Choice, Choices, Plan, Psfs

AS_SET = "As set."


def stated_choices(recipe: Recipe, layout: Layout) -> Choices:
    """Of the settings that may be left out. What is left to the run is not done."""
    subspace, bounds = recipe.subspace, recipe.bounds
    by_band = ("saturation", "hot_pixels", "weight_factors", "polish")
    values = {
        "fill": stated_fill(recipe),
        "blank": stated_blank(recipe),
        "psf": stated_psfs(recipe, layout),
        "spacing": recipe.spacing,
        "noise": stated_noise(recipe, NoiseModel.of(recipe.noise_model), layout),
        **{name: stated_numbers(getattr(recipe, name), layout) for name in by_band},
        "subspace": subspace if isinstance(subspace, Basis) else None,
        "defects": recipe.defects or False,
        "regularizer": recipe.regularizer,
        "bounds": None if bounds == (None, None) else bounds,
        "keep_flux": bool(recipe.keep_flux),
        "give_back": bool(recipe.give_back),
        "non_negative": bool(recipe.non_negative),
        "solver": recipe.solver,
        "operator": recipe.operator or None,
    }
    choices: Choices = {
        name: Choice(value, "Not asked for." if getattr(recipe, name) is None else AS_SET)
        for name, value in values.items()
    }
    choices["unlike_frames"] = Choice({}, "All pictures have the same data range.")
    choices["pairing"] = Choice(None, "There is no second picture.")
    if recipe.weight != "auto":
        choices["weight"] = Choice(recipe.weight, f"As set: {recipe.weight:.3g}.")
    return choices


def stated_numbers(value: Any, layout: Layout) -> np.ndarray | None:
    """An option's value for each band, unless it is unset, "auto" or False."""
    return per_band(value, layout.bands) if has_numbers(value) else None


def stated_noise(recipe: Recipe, kind: NoiseModel, layout: Layout) -> NoiseModel:
    """That ``kind``, with any levels that the recipe states."""
    levels = stated_numbers(recipe.noise, layout)
    return kind if levels is None else replace(kind, levels=levels, is_stated=True)


def stated_psfs(recipe: Recipe, layout: Layout) -> Psfs:
    if recipe.clean_psf:
        recipe = Recipe(psf=kernels_of(recipe), psf_spacing=recipe.psf_spacing)
    # A volume's flat PSF blurs each of its planes.
    axes = len(layout.extent)
    kernels = [psf[(None,) * (axes - psf.ndim)] for psf in psfs_of(recipe, layout.bands)]
    field = laid_over(recipe.psf, layout.extent) if isinstance(recipe.psf, PsfField) else None
    return Psfs(kernels, field, recipe.psf, recipe.psf_spacing)


def every_kernel(psf: Psfs) -> list[np.ndarray]:
    """Of a field, those of all its cells."""
    return psf.kernels if psf.field is None else cells_of(psf.stored)


def choose_boundary(asked: str, psf: Psfs) -> Choice[str]:
    if asked != "auto":
        return Choice(asked, AS_SET)
    kernels = psf.kernels
    every = kernels if psf.field is None else psf.field.psfs.reshape(-1, *kernels[0].shape)
    # Light from beyond a stack is never its mirror image.
    if all(kernel.ndim == 2 and is_mirror_symmetric(kernel) for kernel in every):
        return Choice("reflect", "Any blur is mirror-symmetric, so a mirrored frame does not ring.")
    return Choice("unknown", "Under this PSF a mirrored frame would ring.")


def as_plan(job: Job) -> Plan:
    """The inverse of `as_recipe`. The recipe must have a weight and a data range."""
    recipe, layout = job.recipe, job.observation.layout
    choices = stated_choices(recipe, layout)
    choices["boundary"] = choose_boundary(recipe.boundary, choices["psf"].value)
    choices["data_range"] = Choice(per_band(recipe.data_range, layout.bands), AS_SET)
    choices["gamma"] = Choice(encoding_of(recipe), AS_SET)
    return Plan.of(choices)


def as_recipe(plan: Plan, asked: Recipe, layout: Layout) -> Recipe:
    """One that leaves nothing to be chosen or mended, and so repeats the run as it stands."""

    def off(option: Any) -> bool | None:
        return None if option is None else False

    by_band: Any = {
        name: off(getattr(asked, name)) if (values := getattr(plan, name)) is None else _one(values)
        for name in ("saturation", "hot_pixels", "polish", "data_range")
    }
    # Without this, a denoiser's photons would be given a bound.
    is_kept_free = isinstance(plan.regularizer, PlugIn) and plan.noise.has_photons
    # What is left of a very wide PSF looks like a background, and must not be cleaned next time.
    looks_raised = any(map(has_pedestal, plan.psf.kernels))
    return replace(
        named(asked),
        **by_band,
        fill=asked.fill if stated_fill(asked) else plan.fill or off(asked.fill),
        blank=asked.blank if stated_blank(asked) else plan.blank or off(asked.blank),
        psf=plan.psf.stored,
        clean_psf=False,
        psf_spacing=plan.psf.pixel_size,
        boundary=plan.boundary,
        gamma=plan.gamma.gamma if plan.gamma else asked.gamma,
        white=plan.gamma.white if plan.gamma else asked.white,
        spacing=plan.spacing,
        channel_axis=layout.channel_axis,
        time_axis=asked.time_axis if layout.time_axis is None else layout.time_axis,
        noise_model=plan.noise.statement,
        subspace=plan.subspace or off(default_subspace(asked)),
        defects=plan.defects if plan.subspace else off(asked.defects),
        regularizer=plan.regularizer,
        weight=plan.weight,
        weight_factors=plan.weight_factors,
        bounds=plan.bounds or (asked.bounds if is_kept_free else None),
        keep_flux=plan.keep_flux if plan.noise.has_photons else asked.keep_flux,
        give_back=plan.give_back or off(asked.give_back),
        non_negative=plan.non_negative or off(asked.non_negative),
        solver=plan.solver,
        operator=plan.operator or asked.operator,
        mend=False if asked.mend is False or looks_raised else None,
    )


def _one(by_band: np.ndarray) -> Any:
    """One number, where all bands share it."""
    return float(by_band.min()) if by_band.min() == by_band.max() else by_band
