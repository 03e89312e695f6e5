"""The protocol under a person's own operator, whose measurements need be no picture."""

from dataclasses import replace

import numpy as np

from ..data.observation import with_fill
from ..estimation.noise.estimator import Expectation, estimate_noise
from ..estimation.weight.curve import rounded_weight
from ..estimation.weight.held_out import HeldOut, held_out_weight, refines_well
from ..model.data_term import DataTerm
from ..model.noise import NoiseModel
from ..model.scene import Scene, scaled_bounds
from ..operators.sampling.own import Operator
from ..recipe.defaults import default_noise_model, for_its_solver
from ..recipe.job import Job
from ..recipe.recipe import stated_fill
from ..regularizers import TV, Automatic, Patches, PlugIn
from .case import Context
from .plan import Choice, Choices, Plan
from .sample import searched_weight
from .stated import AS_SET, stated_choices, stated_noise, stated_numbers

_LEAST_SIDE_FOR_PATCHES = 32


def plan_own(job: Job, context: Context) -> Plan:
    asked, cache, picture = for_its_solver(job.recipe), context.cache, job.result_layout
    own, prior = asked.operator, asked.regularizer
    seen = cache.large(with_fill, job.observation, stated_fill(asked))
    seen.check_has_values()
    noise = default_noise_model(asked)
    if noise.has_photons:
        noise = cache(estimate_noise, Scene(seen, []), noise, Expectation(), cache=cache)
    else:
        noise = stated_noise(asked, NoiseModel(), seen.layout)
    scene = Scene(seen, [], noise=noise.for_likelihood())
    ranges = stated_numbers(asked.data_range, seen.layout)
    if ranges is None:
        ranges = cache(_data_range, scene, own, isinstance(prior, PlugIn))
    choices: Choices = stated_choices(asked, seen.layout) | {
        "operator": Choice(own, own.words),
        "noise": Choice(noise, "That of photons." if noise.has_photons else "Taken as white."),
        "boundary": Choice("reflect", "The operator has its own."),
        "gamma": Choice(None, "The measurements are linear."),
        "data_range": Choice(ranges, AS_SET if asked.data_range else "The largest value."),
    }
    is_free = isinstance(prior, Automatic)
    fidelity = cache(_term, scene, own, ranges, prior.takes_roots)
    if is_free:
        choices["regularizer"] = Choice(TV(), "It suits any operator.")
    elif isinstance(prior, PlugIn):
        prior = _with_contrast(prior, fidelity)
        choices["regularizer"] = Choice(prior, AS_SET)
    if asked.weight != "auto":
        return Plan.of(choices)

    held = cache(HeldOut, fidelity, 1 + own.is_complex)
    bounds = scaled_bounds(asked.bounds, np.resize(ranges, picture.bands))
    tried = TV() if is_free else prior
    search, best = cache(held_out_weight, held, tried, bounds, watch=context.watch)
    choices["weight"] = searched_weight(search.weight, search)
    if is_free and min(picture.plane) >= _LEAST_SIDE_FOR_PATCHES and not noise.has_photons:
        patches = _with_contrast(Patches(), fidelity)
        if cache(refines_well, held, patches, search.weight, bounds, best):
            why = "They predict held-out measurements better than TV does."
            choices["regularizer"] = Choice(patches, why)
    return Plan.of(choices)


def _term(scene: Scene, own: Operator, ranges: np.ndarray, roots: bool) -> DataTerm:
    term = scene.data_term(ranges, roots=roots)
    return replace(term, operator=own.sampler(term.operator.range))


def _data_range(scene: Scene, own: Operator, is_for_denoiser: bool) -> np.ndarray:
    """A denoiser takes pictures of about 0 to 1, whatever the operator's scale."""
    term = _term(scene, own, np.ones(1), roots=False)
    sizes = abs(term.guess) if is_for_denoiser else own.sizes(term.observed)
    return np.array([float(sizes.max()) or 1.0])


def _with_contrast(prior: PlugIn, fidelity: DataTerm) -> PlugIn:
    low, high = fidelity.value_range()
    contrast = prior.contrast or rounded_weight(float(np.mean(high - low)) or 1)
    return replace(prior, contrast=contrast, missing_share=prior.missing_share or 0.0)
