"""The basis, the prior and the weight of a picture or a cube."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ...data.inputs import per_band
from ...estimation.crops import Crop
from ...estimation.psf.faults import other_turns
from ...estimation.psf.frame import is_mirrored
from ...estimation.weight.curve import WeightChoice
from ...estimation.weight.guide import rough_weight
from ...estimation.weight.prior import best_candidate, candidates, choose_after_tv
from ...estimation.weight.setup import guided, trial_crops, trial_setup
from ...estimation.weight.trials import TrialSetup
from ...estimation.weight.tv import choose_for_tv, may_be_starry
from ...model.grain import Grain
from ...model.noise import Noise, Poisson
from ...model.scene import Scene
from ...regularizers import Automatic, Patches, PlugIn, Regularizer
from ...solver.settings import has_usual_stop
from ..choices import Choices, Searching, T
from ..decision import as_option
from ..job import stated_flaw
from ..recipe import camera_of
from ..stages import basis, grain, plug_in, prior
from ..wanted import (
    is_open,
    may_take_patches,
    wanted_polish,
    wanted_subspace,
)
from .tolerance import sufficient_solver

_SUFFICIENT_FOR_A_START = 3e-3


def tune_picture(state: Choices) -> Searching[None]:
    asked, recipe = state.asked, state.job.recipe
    is_searching = state.tuned or state.wants_weight
    if not (is_searching or is_open(recipe) or state.seeks_hot_pixels()):
        return
    scene, spectra = yield from _spectra(state)
    may_plug = state.tuned and may_take_patches(asked)
    if may_plug and state.cache(plug_in.suits_patches, scene, spectra, state.grain):
        state.set(regularizer=Patches(), subspace=False)
        spectra = (yield from _spectra(state))[1] if scene.camera else spectra
    noise = state.adopt_noise(spectra.noise)
    if isinstance(chosen := state.job.recipe.regularizer, PlugIn):
        yield from _plug_in(state, chosen, spectra)
        return
    state.adopt(spectra.decision(recipe))
    spectra = replace(spectra, noise=state.cache(Noise.with_grain, noise, recipe.noise_model))
    priors = [asked.regularizer]
    if isinstance(asked.regularizer, Automatic):
        priors = candidates(scene, spectra.crops, are_alike=spectra.are_alike)
    may_polish = wanted_polish(asked, state.bands) and camera_of(recipe) is None
    # With no trials to tell, the first is the likeliest, and a polish is taken on trust.
    polishes = may_polish and asked.polish == "auto" and not state.tuned
    state.set(regularizer=priors[0])
    if is_searching:
        priors, may_polish = (priors, may_polish) if state.tuned else (priors[:1], False)
        polishes |= yield from _try(state, spectra, priors, may_polish)
    if polishes or state.job.recipe.polish == "auto":
        state.set(polish=as_option(noise.levels) if polishes else False)
    if state.tuned:
        state.set(solver=sufficient_solver(state.job))


def _spectra(state: Choices) -> Searching[tuple[Scene, basis.Spectra]]:
    asked, recipe = state.asked, state.job.recipe
    scene = state.cache(grain.cleaned, state.job.scene(), recipe.noise_model).scene
    defects = state.mend if asked.defects is None else asked.defects
    camera = camera_of(recipe)
    inputs = (scene, state.overview(), asked.noise, wanted_subspace(recipe), defects, camera)
    is_long = state.wants_weight or is_open(recipe)
    return scene, (yield from state.search_if(is_long, basis.read_spectra, *inputs))


def _plug_in(state: Choices, chosen: PlugIn, spectra: basis.Spectra) -> Searching[None]:
    asked, recipe, is_blurred = state.asked, state.job.recipe, bool(state.job.psfs)
    model = camera_of(recipe) or asked.noise_model
    spectra = spectra if asked.subspace else replace(spectra, basis=None)
    model = "gaussian" if spectra.basis and isinstance(model, Poisson) else model
    state.adopt(spectra.decision(recipe))
    inputs = (chosen, model, state.grain, spectra, state.ranges(), is_blurred)
    state.adopt((found := state.cache(plug_in.plugged, *inputs)).decision)
    state.noise, weight = replace(spectra.noise, levels=found.levels), found.weight
    state.set(polish=False if recipe.polish == "auto" else recipe.polish)
    state.set(keep_flux=recipe.keep_flux if spectra.basis else None)
    if is_blurred and asked.boundary == "auto" and state.whole is None:
        # Its faint weight would let a frame that is no mirror ring far into the picture.
        is_cut = not state.cache(is_mirrored, state.job.scene(), found.levels)
        state.set(boundary="unknown" if is_cut else recipe.boundary)
    if isinstance(model, Poisson) and state.may_bound:
        state.set(bounds=(float(np.min(model.offset)), None))
    if (
        is_blurred
        and (state.mend or state.wants_weight)
        and (crops := _trial_crops(state, spectra))
    ):
        posed = (crops, spectra.noise, state.ranges(), None, spectra.basis, False)
        setup = yield from _turned(state, state.cache(trial_setup, *posed))
        if state.wants_weight:
            weight = found.guarded(setup, tv := (yield from _tv(state, setup)))
            state.notes += prior.doubts_of_psf(tv) * (state.grain or Grain()).is_white
    if state.wants_weight:
        state.set(weight=weight)
    if state.tuned and has_usual_stop(recipe.solver):
        state.set(solver=replace(recipe.solver, tolerance=_SUFFICIENT_FOR_A_START))


def _trial_crops(state: Choices, spectra: basis.Spectra) -> list[Crop]:
    heights = stated_flaw(state.job.recipe.hot_pixels)
    heights = None if heights is None else per_band(heights, state.bands)
    return state.cache(trial_crops, spectra.crops, spectra.noise, heights)


def _try(
    state: Choices, spectra: basis.Spectra, priors: list[Regularizer], may_polish: bool
) -> Searching[bool]:
    """Choose the prior and the weight, as far as they are open; return whether to polish."""
    recipe, scene, noise = state.job.recipe, state.job.scene(), spectra.noise
    if not (crops := _trial_crops(state, spectra)):
        if state.wants_weight:
            fit = scene.piece(scene.telling_indices(1)[0]).data_term(state.ranges())
            state.set(weight=rough_weight(fit, noise.levels / state.ranges()))
        return False
    if state.tuned and not (state.asked.data_range or recipe.subspace or scene.camera):
        peaks = np.array([band.peak for band in state.extremes])
        state.adopt(state.cache(prior.balance_bands, crops, state.ranges(), noise, peaks))
    inputs = (crops, noise, state.ranges(), recipe.bounds, recipe.subspace or None, may_polish)
    setup = yield from _turned(state, state.cache(trial_setup, *inputs))
    may_bound = state.mend and state.may_bound and scene.camera is None
    is_bounded = may_bound and state.cache(may_be_starry, setup)
    is_bounded = is_bounded and (yield from _tv(state, setup)).is_starry
    for place, one in enumerate(priors := list(priors)):
        if state.tuned and one.needs_guide and one.guide_weight is None:
            priors[place] = state.cache(guided, setup, one, (yield from _tv(state, setup)).weight)
    regularizer, choice, polishes = priors[0], None, False
    if len(priors) > 1 or setup.may_polish:
        best = yield from _after_tv(state, best_candidate, setup, priors)
        regularizer, choice, polishes = best.regularizer, best.choice, best.is_polished
    state.set(regularizer=regularizer)
    if state.wants_weight:
        choice = choice or (yield from _after_tv(state, choose_after_tv, setup, regularizer))
        state.adopt(prior.as_weight(choice, (yield from _tv(state, setup))))
        state.curve = choice.curve
    if is_bounded:
        state.adopt(prior.bound_for_stars(min(reduce(add, state.extremes).counts)))
    return polishes


def _turned(state: Choices, setup: TrialSetup) -> Searching[TrialSetup]:
    if state.job.field or not ((state.mend or state.wants_weight) and other_turns(state.job.psfs)):
        return setup
    tv = yield from _tv(state, setup)
    state.adopt(turn := (yield from state.search(prior.check_turn, setup, tv.weight, state.mend)))
    return setup.with_psfs(state.job.psfs) if turn.settings else setup


def _tv(state: Choices, setup: TrialSetup) -> Searching[WeightChoice]:
    return state.search(choose_for_tv, setup, watch=state.watch)


def _after_tv(
    state: Choices, stage: Callable[..., T], setup: TrialSetup, priors: Any
) -> Searching[T]:
    tv = yield from _tv(state, setup)
    return (yield from state.search(stage, setup, priors, tv, watch=state.watch))
