"""The protocol of a volume, which is restored a channel at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..estimation.flaws.artifacts import Artifacts
from ..estimation.noise.background import backgrounds, is_signed, on_background
from ..estimation.noise.estimator import Expectation, estimate_noise
from ..estimation.noise.voxels import held_against, read_lines
from ..estimation.weight.curve import Watcher
from ..estimation.weight.volume import Channel, Weighed, or_tv, weigh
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
    # A stack's photons, taken for white noise, would ring under any regularizer.
    asked, cache, stated = case.asked, case.cache, asked_noise(case, is_read=case.is_tuned)
    if (asked.defects or stated.grain) and asked.hot_pixels is None and case.mends:
        case = replace(case, asked=replace(asked, hot_pixels="auto"))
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

    clean = Artifacts.of(noise.value, hot_pixels.value).removed_from(case.scene, cache.large).scene
    # A weight that was given is for the likeliest prior.
    for_tv = _losses_for_tv(case, noise.value) if is_automatic and case.wants_weight else []
    inputs = (asked.spacing, prior.value, ranges.value, _for_trials(case, noise.value), for_tv)
    scene = replace(clean, noise=noise.value.for_likelihood())
    found = case.search(weigh_channels, scene, *inputs, watch=case.context.watch)
    weights = found.weights
    if found.regularizer != prior.value:
        choices.pop("solver", None)
        loss = noise.value if found.has_photons else noise.value.as_gaussian()
        choices |= {
            "regularizer": Choice(found.regularizer, "It left the least error in trials."),
            "noise": noise_choice(case, loss),
            "keep_flux": choose_keep_flux(case, loss, by_default=True),
        }
        if may_be_signed and not (has_sign or loss.has_photons):
            choices["bounds"] = Choice((min(case.darkest, 0), None), "Light is never negative.")
    if case.wants_weight:
        choices["weight"] = searched_weight(weights[0], found.search)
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
    noise, given = _read_noise(case, stated), stated.camera or Poisson()
    if noise.camera and case.scene.psfs and given.offset is given.read_noise is None:
        found = case.cache(backgrounds, case.overview, case.asked.spacing)
        camera = on_background(noise.camera, found, given.gain is None)
        noise = replace(noise, camera=camera)
    check_has_light(case, noise)
    return noise_choice(case, noise)


def _read_noise(case: Case, stated: NoiseModel) -> NoiseModel:
    # The planes are read one by one, and need no room for a 3-D PSF.
    planes, cache = replace(case.scene, psfs=[]), case.cache
    needs_levels = case.is_tuned or seeks_hot_pixels(case)
    expected = Expectation(photons=True, artifacts=True, levels=needs_levels)
    noise = cache(estimate_noise, planes, stated, expected, cache=cache)
    if not (needs_levels or stated.has_gaps):
        return noise
    return held_against(cache(read_lines, case.scene, case.asked.spacing), noise, stated)


def _for_trials(case: Case, noise: NoiseModel) -> NoiseModel:
    """A loss for white noise does not make that of photons white."""
    is_assumed = not (noise.camera or noise.grain or noise.is_stated or case.scene.psfs)
    camera = _read_noise(case, NoiseModel.of("auto")).camera if is_assumed else noise.camera
    return NoiseModel(camera=camera, levels=noise.levels)


def _losses_for_tv(case: Case, noise: NoiseModel) -> list[NoiseModel]:
    """Behind a blur only filled volumes try it, and their noise is nearly even."""
    if asked_noise(case).camera or not noise.has_photons:
        return [noise.for_likelihood()]
    return [NoiseModel()] if case.scene.psfs else [noise.for_likelihood(), NoiseModel()]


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
        found = case.cache(backgrounds, case.overview, case.asked.spacing)
        floor = max(floor, np.minimum(found.floors, found.deepest).min())
    return Choice((float(f"{floor:.6g}"), None), "No light lies below the background.")


def _of_the_light(case: Case, camera: Poisson) -> Choice[np.ndarray]:
    """The sparse regularizer's knee is a share of the range."""
    light = np.subtract([max(band.counts, default=0) for band in case.extremes], camera.offset)
    return Choice(np.maximum(light, camera.gain), "Each channel's brightest light.")


def weigh_channels(
    scene: Scene,
    spacing: Any,
    prior: Regularizer,
    ranges: np.ndarray,
    noise: NoiseModel,
    losses_for_tv: list[NoiseModel],
    *,
    watch: Watcher,
) -> Weighed:
    """Trials add this ``noise``. TV is tried too, under each of its losses."""

    def channels(whole: Scene) -> list[Channel]:
        bands = enumerate(zip(whole.channels(spacing), ranges.tolist(), strict=True))
        return [Channel(one, unit, noise.for_bands(slice(n, n + 1))) for n, (one, unit) in bands]

    found = weigh(own := channels(scene), prior, watch)
    return or_tv(found, own, [channels(replace(scene, noise=it)) for it in losses_for_tv], watch)
