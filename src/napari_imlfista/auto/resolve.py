"""`resolve`: the flaws and the PSF, then the protocol of the kind of data."""

from dataclasses import replace
from functools import partial

from ..data.basis import Basis
from ..data.observation import Observation, with_fill
from ..estimation.crops import sample_crops
from ..operators.estimate_spec import Estimate
from ..operators.sampling.bayer import Bayer
from ..operators.sampling.fusion import Fusion
from ..operators.sampling.own import Operator
from ..recipe.defaults import for_its_solver, is_cube, is_tuned
from ..recipe.job import Job
from ..recipe.recipe import Recipe, stated_blank, stated_fill
from . import flaws, psf, sampled
from .case import Case, Context
from .cube import plan_cube
from .film import plan_film, with_idle_time_noted
from .fusion import plan_fusion
from .gamma import known_gamma, with_fitting_gamma
from .own import plan_own
from .picture import plan_picture
from .plan import Plan
from .stated import choose_boundary
from .volume import plan_volume
from .width import fitting_scale, narrowed, with_fitting_width


def resolve(observation: Observation, recipe: Recipe, context: Context | None = None) -> Plan:
    """The same observation and recipe always give the same plan."""
    job, context = Job(observation, recipe), context or Context()
    return with_idle_time_noted(_planned(job, context), job)


def _planned(job: Job, context: Context) -> Plan:
    if isinstance(job.recipe.operator, Operator):
        return plan_own(job, context)
    if isinstance(job.recipe.operator, Fusion):
        return plan_fusion(job, context)
    if job.recipe.operator:
        return _plan_sampled(job.with_settings(time_axis=None), context)
    if job.observation.layout.is_volume:
        return plan_volume(_inspected(job, context, psf.for_volumes))
    case = with_fitting_width(_inspected(job, context, psf.for_pictures))
    if is_cube(case.asked, case.layout) and _has_spectra(case):
        return plan_cube(case)
    return plan_film(case) if case.layout.stack else plan_picture(case)


def _plan_sampled(job: Job, context: Context) -> Plan:
    blur = sampled.blur_on_result(job, context)
    case = _inspected(sampled.as_pictures(job, blur, context.cache), context, psf.for_pictures)
    if (scale := fitting_scale(case)) != 1:
        blur = replace(blur, psf=narrowed(blur.psf, case.layout, scale / sampled.FOR_ALIASING))
        case = _inspected(sampled.as_pictures(job, blur, context.cache), context, psf.for_pictures)
    if isinstance(job.recipe.operator, Bayer):
        case = sampled.with_sensor_noise(case, job.observation)
    has_spectra = is_cube(case.asked, case.layout) and _has_spectra(case)
    plan = plan_cube(case) if has_spectra else plan_picture(case)
    return sampled.on_result_grid(plan, case, job.recipe, blur)


def _inspected(job: Job, context: Context, prepare: psf.Preparation) -> Case:
    asked = for_its_solver(job.recipe)
    tuned = is_tuned(asked) and not asked.solver.is_richardson_lucy
    seen = _filled(job.observation, stated_fill(asked), stated_blank(asked), context)
    seen.check_has_values()

    by_band = tuned or flaws.is_sought(asked.saturation, asked)
    fill, blank, extremes = flaws.read_unmeasured(asked, seen, context, by_band=by_band)
    blur = psf.choose_psf(job.observation, job.recipe, context, prepare)
    case = Case(
        asked=asked,
        context=context,
        is_tuned=tuned,
        observation=_filled(job.observation, fill.value, blank.value, context),
        extremes=extremes,
        fill=fill,
        blank=blank,
        data_range=flaws.choose_data_range(asked, seen.layout, extremes),
        psf=blur.psf,
        boundary=blur.boundary,
        gamma=known_gamma(asked, seen, extremes),
        saturation=flaws.choose_saturation(asked, seen.layout, extremes, blur.psf.value),
    )
    if not isinstance(asked.psf, Estimate):
        return with_fitting_gamma(case)
    estimated = partial(_with_estimate, wanted=asked.psf)
    return with_fitting_gamma(estimated(case), estimated if asked.psf.kind == "shake" else None)


def _with_estimate(case: Case, wanted: Estimate) -> Case:
    asked, gamma = case.asked, case.gamma.value.gamma if case.gamma.value else 1
    found = case.search(psf.estimate_psf, case.observation, wanted, gamma)
    return replace(
        case,
        psf=found,
        boundary=choose_boundary(asked.boundary, found.value),
        saturation=flaws.choose_saturation(asked, case.layout, case.extremes, found.value),
    )


def _filled(
    observation: Observation, fill: tuple[float, ...], blank: tuple[float, ...], context: Context
) -> Observation:
    """With these values missing. The solve asks again, and gets the same."""
    return (
        context.cache.large(with_fill, observation, fill, blank) if fill or blank else observation
    )


def _has_spectra(case: Case) -> bool:
    """A blank cube has none to learn."""
    return isinstance(case.asked.subspace, Basis) or bool(case.cache(sample_crops, case.scene))
