"""The protocol of a volume, which is restored a channel at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..estimation.flaws.artifacts import Artifacts
from ..estimation.noise.background import backgrounds, is_signed, on_background
from ..estimation.noise.estimator import Expectation, estimate_noise
from ..estimation.weight.curve import Watcher, WeightChoice
from ..estimation.weight.volume import choose_weight
from ..model.camera import Poisson
from ..model.noise import NoiseModel
from ..model.scene import Scene
from ..regularizers import Automatic, Hessian, Regularizer, Roughness, Sparse
from ..solver.settings import has_usual_stop
from .case import Case
from .flaws import choose_hot_pixels, seeks_hot_pixels
from .noise import asked_noise, check_has_light, choose_keep_flux, noise_choice
from .plan import Choice, Choices, Plan
from .sample import searched_weight
from .stated import AS_SET

_SUFFICIENT_IN_HAZE = 0.01
_HAZE = "What the PSF all but hides would go on changing for long, to no gain: no PSF is so exact."
_SIGNED = (
    "Structures lie below 0 as well as above, as in a phase image, so the values were not taken "
    "for light, and have no lower bound."
)


def plan_volume(case: Case) -> Plan:
    asked, cache, stated = case.asked, case.cache, asked_noise(case)
    is_automatic, is_blurred = isinstance(asked.regularizer, Automatic), bool(case.scene.psfs)
    may_be_signed = is_automatic and case.may_bound and not stated.has_photons
    has_sign = may_be_signed and cache(is_signed, case.overview, asked.spacing)
    if is_automatic and stated.is_open:
        stated = _as_light(case, stated, has_sign)
    noise = _choose_noise(case, stated)
    camera, hot_pixels = noise.value.camera, choose_hot_pixels(case, noise.value)
    prior = _choose_prior(asked.regularizer, noise.value, is_blurred)
    choices: Choices = {
        "noise": noise,
        "hot_pixels": hot_pixels,
        "keep_flux": choose_keep_flux(case, noise.value, by_default=case.is_tuned),
        "regularizer": prior,
        "subspace": Choice(None, "Each channel of a volume is restored on its own."),
    }
    if has_sign:
        choices["bounds"] = Choice.notable(None, _SIGNED)
    elif may_be_signed and camera is None:
        choices["bounds"] = _above_background(case)
    if not case.is_tuned:
        return case.plan(choices)

    if isinstance(prior.value, Roughness) and is_blurred and has_usual_stop(asked.solver):
        choices["solver"] = Choice(replace(asked.solver, tolerance=_SUFFICIENT_IN_HAZE), _HAZE)
    ranges = _of_the_light(case, camera) if camera and not asked.data_range else case.data_range
    choices["data_range"] = ranges
    wants_factors = case.layout.bands > 1 and asked.weight_factors is None
    if not (case.wants_weight or wants_factors):
        return case.plan(choices)

    clean = Artifacts(hot_pixels=hot_pixels.value).removed_from(case.scene, cache.large).scene
    inputs = (asked.spacing, prior.value, ranges.value, noise.value.levels)
    weights, search = case.search(
        weigh_channels,
        replace(clean, noise=noise.value.for_likelihood()),
        *inputs,
        watch=case.context.watch,
    )
    if case.wants_weight:
        choices["weight"] = searched_weight(weights[0], search)
    if wants_factors:
        factors = np.array([float(f"{weight / weights[0]:.3g}") for weight in weights])
        choices["weight_factors"] = Choice(factors, "Each channel's weight, over the first one's.")
    return case.plan(choices)


def _as_light(case: Case, stated: NoiseModel, has_sign: bool) -> NoiseModel:
    """Behind a blur the model of photons serves white noise too, as read noise."""
    low, _ = case.asked.bounds or (0, None)
    if has_sign or low is None or low < 0:
        return replace(stated, is_open=False)
    return replace(stated, camera=Poisson(), is_open=False) if case.scene.psfs else stated


def _choose_noise(case: Case, stated: NoiseModel) -> Choice[NoiseModel]:
    # The planes are read one by one, and need no room for a 3-D PSF.
    planes, cache, given = replace(case.scene, psfs=[]), case.cache, stated.camera or Poisson()
    expected = Expectation(photons=True, levels=case.is_tuned or seeks_hot_pixels(case))
    noise = cache(estimate_noise, planes, stated, expected, cache=cache)
    if noise.camera and case.scene.psfs and given.offset is given.read_noise is None:
        floors = cache(backgrounds, case.overview, case.asked.spacing)
        noise = replace(noise, camera=on_background(noise.camera, floors, given.gain is None))
    check_has_light(case, noise)
    return noise_choice(case, noise)


def _choose_prior(asked: Regularizer, noise: NoiseModel, is_blurred: bool) -> Choice[Regularizer]:
    if not isinstance(asked, Automatic):
        return Choice(asked, AS_SET)
    if not noise.has_photons:
        return Choice(Hessian(), "It suits a volume that is not taken for photons.")
    if is_blurred:
        return Choice(Roughness(), "It suits blurred light, and erases no faint spot.")
    return Choice(Sparse(), "It suits photons with no blur.")


def _above_background(case: Case) -> Choice[tuple[float, None]]:
    floor = min(case.darkest, 0)
    if case.scene.psfs:
        floor = max(floor, case.cache(backgrounds, case.overview, case.asked.spacing).min())
    return Choice((float(f"{floor:.6g}"), None), "No light lies below the background.")


def _of_the_light(case: Case, camera: Poisson) -> Choice[np.ndarray]:
    """The sparse regularizer's knee is a share of the range."""
    light = np.subtract([max(band.counts, default=0) for band in case.extremes], camera.offset)
    return Choice(np.maximum(light, camera.gain), "Each channel's brightest light.")


def weigh_channels(
    scene: Scene,
    spacing: Any,
    regularizer: Regularizer,
    ranges: np.ndarray,
    levels: np.ndarray,
    *,
    watch: Watcher,
) -> tuple[list[float], WeightChoice | None]:
    """Each channel's weight; and the first search, if they took any."""
    channels = zip(scene.channels(spacing), ranges, levels, strict=True)
    found = [choose_weight(one, regularizer, unit, level, watch) for one, unit, level in channels]
    searches = [search for _, search in found if search]
    is_at_edge = any(search.is_at_edge for search in searches)
    first = replace(searches[0], is_at_edge=is_at_edge) if searches else None
    return [float(f"{weight:.3g}") for weight, _ in found], first
