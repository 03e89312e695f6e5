"""Under a zoom or a mosaic, the choices are made on pictures of the measured pixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.cache import Cache
from ..data.observation import Observation, with_fill
from ..estimation.noise.estimator import Expectation
from ..estimation.noise.mosaic import mosaic_ceilings
from ..estimation.weight.curve import rounded_weight
from ..operators.psf import as_option, resampled_psf
from ..operators.sampling.base import Sampling
from ..operators.sampling.bayer import Bayer, corners_apart
from ..recipe.defaults import is_cube
from ..recipe.job import Job
from ..recipe.recipe import Recipe
from ..regularizers import Automatic, Patches, PlugIn
from ..solver.settings import has_usual_stop
from .case import Case, Context
from .noise import asked_noise, read_noise
from .plan import Choice, Choices, Plan
from .psf import Blur, choose_psf, for_pictures
from .stated import AS_SET

_SUFFICIENT_FOR_A_START = 0.03
# A camera stands unless its noise is so many times the ceiling.
_CLEARLY = 1.25
#: Detail that folds over makes the measured pixels look as sharp as under so much narrower a PSF.
FOR_ALIASING = 1.3


def blur_on_result(job: Job, context: Context) -> Blur:
    """The PSF, checked against the result's pixels."""
    seen, factor = job.observation, _sampling(job.recipe).factor
    whole = context.whole and replace(
        context.whole, extent=tuple(factor * size for size in context.whole.extent)
    )
    spacing, stated = (
        steps and tuple(step / factor for step in steps)
        for steps in (seen.spacing, job.recipe.spacing)
    )
    layout = job.result_layout if factor > 1 else seen.layout
    finer = replace(seen, layout=layout, spacing=spacing)
    asked = replace(job.recipe, spacing=stated)
    return choose_psf(finer, asked, replace(context, whole=whole), for_pictures)


def as_pictures(job: Job, blur: Blur, cache: Cache) -> Job:
    """An ordinary job with the same noise and flaws, and about the same blur."""
    seen, asked, pitch = job.observation, job.recipe, _pitch(_sampling(job.recipe))
    if isinstance(asked.operator, Bayer):
        seen = cache.large(corners_apart, seen)
    if isinstance(asked.regularizer, Automatic):
        # Between the samples only a likeness of patches tells more than an interpolation does.
        has_subspace = asked.subspace is None and is_cube(asked, seen.layout)
        subspace = "auto" if has_subspace else asked.subspace
        asked = replace(asked, regularizer=Patches(), subspace=subspace)
    # Which way round it lies, these pixels could not tell.
    kernels = [resampled_psf(one, (FOR_ALIASING * pitch,) * 2) for one in blur.psf.value.kernels]
    kernels = [one + one[::-1] + one[:, ::-1] + one[::-1, ::-1] for one in kernels]
    psf = as_option(kernels)
    own = {"psf": psf, "psf_spacing": None, "clean_psf": False, "spacing": None, "gamma": 1}
    return Job(seen, replace(asked, operator=False, **own))  # type: ignore[arg-type]


def with_sensor_noise(case: Case, mosaic: Observation) -> Case:
    """A sensor's is white. In one colour of a mosaic, fine texture folds over into a grain."""
    if not asked_noise(case).is_open:
        return case
    noise = read_noise(case, asked_noise(case), Expectation(levels=True))
    seen = with_fill(mosaic, case.fill.value)
    quiet, typical = case.cache(mosaic_ceilings, replace(case.scene, observation=seen))
    stated: Any = {"noise_model": "poisson" if noise.has_photons else "gaussian"}
    if noise.levels[0] > (_CLEARLY * typical if noise.has_photons else quiet):
        stated = {"noise_model": "gaussian", "noise": quiet}
    return replace(case, asked=replace(case.asked, **stated))


def on_result_grid(plan: Plan, case: Case, asked: Recipe, blur: Blur) -> Plan:
    """From the plan of a ``case`` that `as_pictures` led to."""
    sampling, prior, weight = _sampling(asked), plan.regularizer, plan.weight
    if case.wants_weight and isinstance(prior, PlugIn):
        noise, gain = prior.noise_for(weight, bool(plan.psf.kernels)), 1 / sampling.factor
        weight = rounded_weight(gain**2 * prior.weight_for(noise / gain, is_blurred=True))
    elif case.wants_weight:
        # The same penalty of the same scene, summed over more pixels.
        order = 1 if prior.needs_guide else prior.penalty((1, 32, 32), np.dtype("f4")).order
        weight = rounded_weight(weight * float(_pitch(sampling)) ** (order - 2))
    boundary = blur.boundary
    if boundary.value != plan.boundary == "unknown":
        boundary = Choice(plan.boundary, plan.reasons["boundary"])
    choices: Choices = {
        "operator": Choice(sampling, sampling.words),
        "psf": blur.psf,
        "boundary": boundary,
        "spacing": Choice(asked.spacing, AS_SET),
        "keep_flux": Choice(False, "It is for a result on the measured grid."),
    }
    if isinstance(prior, PlugIn) and has_usual_stop(asked.solver):
        looser = replace(asked.solver, tolerance=_SUFFICIENT_FOR_A_START)
        choices["solver"] = Choice(looser, plan.reasons["solver"])
    if case.wants_weight:
        choices["weight"] = Choice(weight, f"Chosen: {weight:.3g}, from the measured pixels.")
    return replace(plan.overruled(choices), weight_curve=None)


def _sampling(recipe: Recipe) -> Sampling:
    assert isinstance(recipe.operator, Sampling)
    return recipe.operator


def _pitch(sampling: Sampling) -> int:
    """The result's pixels from one sample of a band to the next."""
    return 2 if isinstance(sampling, Bayer) else sampling.factor
