"""A convex prior for a picture or a cube, its weight, and what goes with them."""

import math
from dataclasses import replace

import numpy as np

from ..estimation.crops import Crop
from ..estimation.weight.guide import rough_weight
from ..estimation.weight.prior import best_candidate, candidates, choose_after_tv
from ..estimation.weight.setup import band_factors, guided, trial_crops, trial_setup
from ..estimation.weight.trials import TrialSetup
from ..estimation.weight.tv import may_be_starry
from ..model.noise import NoiseModel
from ..model.scene import Scene
from ..recipe.defaults import default_polish
from ..regularizers import Automatic, Regularizer
from ..solver.settings import Solver, has_usual_stop
from .case import Case
from .plan import Choice, Choices
from .sample import Sample, check_flip, data_range_of, doubts_of_psf, search_tv, searched_weight
from .stated import AS_SET

# From so many values on, these tolerances do: with no blur, with one, and with one that converges
# slowly, for unseen margins or a graph.
_LARGE, _SUFFICIENT = 500_000, (1e-3, 6e-4, 3e-4)
_BALANCED = "The bands differ much in noise or brightness, so each has its own data range."


def tune_convex(case: Case, sample: Sample) -> Choices:
    asked, cache, noise = case.asked, case.cache, sample.noise.for_convex_prior()
    # A subspace weighs photons by their variance.
    likelihood = (noise.as_gaussian() if sample.basis else noise).for_likelihood()
    scene, crops = replace(case.scene, noise=likelihood), cache(_under, sample.crops, likelihood)
    priors, why = [asked.regularizer], AS_SET
    if isinstance(asked.regularizer, Automatic):
        priors = candidates(scene, crops, are_alike=sample.are_alike)
        why = "It is the likeliest for such data."
    may_polish = default_polish(asked, case.layout.bands) and not noise.has_photons
    choices: Choices = {"regularizer": Choice(priors[0], why)}
    if not case.is_tuned:
        is_polished = may_polish and asked.polish == "auto"
        return choices | ({"polish": Choice(sample.noise.levels, AS_SET)} if is_polished else {})

    ranges = data_range_of(case, sample)
    if crops := cache(trial_crops, crops, noise, sample.hot_pixels):
        if not (asked.data_range or sample.basis or noise.has_photons):
            ranges = _balanced(case, crops, noise)
        bounds = None if asked.bounds == (None, None) else asked.bounds
        setup = cache(trial_setup, crops, noise, ranges.value, bounds, sample.basis, may_polish)
        choices["psf"], setup = check_flip(case, setup)
        choices |= {"data_range": ranges} | _by_trials(case, setup, priors, sample.noise)
        if case.mends and case.may_bound and _is_starry(case, setup, likelihood):
            choices["bounds"] = _bounds_for_stars(case.darkest)
    elif case.wants_weight:
        term = scene.piece(scene.representative_indices(1)[0]).data_term(ranges.value)
        choices["weight"] = searched_weight(rough_weight(term, noise.levels / ranges.value), None)
    if "polish" not in choices and asked.polish in (None, False, "auto"):
        choices |= _looser_solver(asked.solver, scene, choices["regularizer"].value)
    return choices


def _under(crops: list[Crop], likelihood: NoiseModel) -> list[Crop]:
    return [replace(crop, scene=replace(crop.scene, noise=likelihood)) for crop in crops]


def _balanced(case: Case, crops: list[Crop], noise: NoiseModel) -> Choice[np.ndarray]:
    if (factors := case.cache(band_factors, crops, case.data_range.value, noise.levels)) is None:
        return case.data_range
    peaks = np.array([band.peak for band in case.extremes])
    return Choice.notable(factors * np.max(peaks / factors), _BALANCED)


def _by_trials(
    case: Case, setup: TrialSetup, priors: list[Regularizer], noise: NoiseModel
) -> Choices:
    """The prior, the weight and the polish, as far as they are open. TV's search leads them."""
    watch, choices, search = case.context.watch, Choices(), None
    priors = [
        case.cache(guided, setup, one, search_tv(case, setup).weight)
        if one.needs_guide and one.guide_weight is None
        else one
        for one in priors
    ]
    prior = priors[0]
    if len(priors) > 1 or setup.may_polish:
        best = case.search(best_candidate, setup, priors, search_tv(case, setup), watch=watch)
        prior, search = best.regularizer, best.choice
        if best.is_polished:
            choices["polish"] = Choice(noise.levels, "It lowered the estimated error in trials.")
    is_chosen = isinstance(case.asked.regularizer, Automatic)
    why = "It had the least estimated error in trials." if len(priors) > 1 else "No other suits."
    choices["regularizer"] = Choice(prior, why if is_chosen else AS_SET)
    if case.wants_weight:
        tv = search_tv(case, setup)
        search = search or case.search(choose_after_tv, setup, prior, tv, watch=watch)
        choices["weight"] = searched_weight(search.weight, search).warning(*doubts_of_psf(tv))
    return choices


def _is_starry(case: Case, setup: TrialSetup, likelihood: NoiseModel) -> bool:
    """And in need of a bound, which the likelihood of photons has of itself."""
    may_ring = not likelihood.has_photons and case.cache(may_be_starry, setup)
    return may_ring and search_tv(case, setup).is_starry


def _bounds_for_stars(darkest: float) -> Choice[tuple[float, None]]:
    return Choice.notable(
        (darkest, None),
        f"Bright points on an empty background would ring, so the result is kept above "
        f"{darkest:g}, the image's lowest value.",
    )


def _looser_solver(solver: Solver, scene: Scene, prior: Regularizer) -> Choices:
    is_large = scene.layout.bands * math.prod(scene.layout.plane) >= _LARGE
    has_slow_steps = scene.noise.has_photons and (prior.takes_roots or not scene.psfs)
    if not (has_usual_stop(solver) and is_large) or has_slow_steps:
        return {}
    is_slow = bool(np.any(scene.margins)) or prior.needs_guide
    looser = replace(solver, tolerance=_SUFFICIENT[1 + is_slow if scene.psfs else 0])
    reason = "An estimated weight does not repay a long wait for its exact minimiser."
    return {"solver": Choice(looser, reason)}
