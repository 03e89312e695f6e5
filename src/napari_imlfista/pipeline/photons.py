"""The parts of settling that concern photon noise, and the weights of a volume's channels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.inputs import per_band
from ..data.observation import Observation
from ..estimation.automatic import AT_EDGE
from ..estimation.photons import background, fit_camera, rounded_camera
from ..estimation.subspace import MANY_BANDS
from ..estimation.volume_weight import choose_weight
from ..estimation.weight import Watcher
from ..model.noise import Poisson, is_known
from ..model.scene import Scene
from ..model.volume_scene import VolumeScene
from .findings import Findings
from .job import Job, without_hot_pixels
from .recipe import even_noise_step, wanted_noise_model, wanted_subspace, without_even_noise_steps

_PHOTONS = (
    "The noise grows with the light, as that of photons does, but was taken as even. The auto "
    "regularizer would allow for it, and ring less."
)


def read_noise_model(job: Job, overview: Observation | None) -> Findings:
    recipe, layout, wanted = job.recipe, job.observation.layout, wanted_noise_model(job.recipe)
    if wanted == "gaussian":
        is_unasked = layout.is_volume and recipe.noise_model is None and recipe.weight == "auto"
        return Findings(notes=[_PHOTONS] * (is_unasked and fit_camera(job.scene(), Poisson())[1]))
    is_cube = layout.bands >= MANY_BANDS and wanted_subspace(recipe) and not layout.is_volume
    if wanted == "auto" and (is_cube or even_noise_step(recipe) or recipe.noise is not None):
        return Findings({"noise_model": "gaussian"})
    camera = given = wanted if isinstance(wanted, Poisson) else Poisson()
    if not is_known(camera):
        camera, is_photons = fit_camera(job.scene(), camera)
        if wanted == "auto" and not is_photons:
            return Findings({"noise_model": "gaussian"})
        if layout.is_volume and job.psfs and given.offset is given.read_noise is None:
            camera = _on_background(replace(job, observation=overview or job.observation), camera)
    keeps = recipe.weight == "auto" if recipe.keep_flux is None else recipe.keep_flux
    return Findings({"noise_model": camera, "keep_flux": keeps, **without_even_noise_steps(recipe)})


def _on_background(job: Job, camera: Poisson) -> Poisson:
    """Even light that lies under everything counts as offset, which keeps dark halos out."""
    floors = [background(one, job.observation.stride) for one in _channels(job.scene(), job)]
    gain, offset, noise = (per_band(value, len(floors)) for value in vars(camera).values())
    # A count of whole photons has no offset to find.
    raised = np.where((gain == 1) & (offset == 0), offset, np.maximum(offset, floors))
    return rounded_camera(gain, raised, np.sqrt(noise**2 + gain * (raised - offset)))


def _channels(scene: Scene, job: Job) -> list[VolumeScene]:
    """At a time point in the middle that is not blank."""
    layout, time = scene.layout, scene.telling_indices(1)[0][:-1]
    channels = [()] if layout.channel_axis is None else list(np.ndindex(layout.bands))
    return [VolumeScene.of(scene, (*time, *one), job.recipe.spacing) for one in channels]


def read_weights(job: Job, noise: np.ndarray, watch: Watcher) -> Findings:
    """Each channel gets its own."""
    (scene, _), recipe, layout = without_hot_pixels(job), job.recipe, job.observation.layout
    ranges, weights, choices = per_band(recipe.data_range, layout.bands), [], []
    for band, volume in enumerate(_channels(scene, job)):
        weight, choice = choose_weight(volume, recipe.regularizer, ranges[band], noise[band], watch)
        weights.append(float(f"{weight:.3g}"))
        choices += [choice] if choice else []
    factors = [float(f"{weight / weights[0]:.3g}") for weight in weights]
    settings: dict[str, Any] = {"weight": weights[0]}
    if recipe.weight_factors is None and len(factors) > 1:
        settings["weight_factors"] = factors
    notes = [AT_EDGE] * any(choice.is_at_edge for choice in choices)
    return Findings(settings, notes, choices[0].curve if choices else None)
