"""The parts of settling that concern photon noise, and the weights of a volume's channels."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.inputs import per_band
from ..data.records import WeightCurve
from ..estimation.automatic import AT_EDGE
from ..estimation.crops import sample_crops
from ..estimation.photons import fit_camera
from ..estimation.subspace import MANY_BANDS
from ..estimation.volume_weight import choose_weight
from ..estimation.weight import Watcher
from ..likelihoods.camera import Poisson, is_known
from ..likelihoods.volume_scene import VolumeScene
from .job import Job, without_hot_pixels
from .recipe import wanted_noise_model, wanted_subspace


@dataclass(frozen=True, eq=False)
class Found:
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    curve: WeightCurve | None = None


def read_noise_model(job: Job) -> Found:
    recipe, layout, wanted = job.recipe, job.observation.layout, wanted_noise_model(job.recipe)
    if wanted == "gaussian":
        return Found()
    is_cube = layout.bands >= MANY_BANDS and wanted_subspace(recipe) and not layout.is_volume
    needs_even = any(
        getattr(recipe, k) not in (None, False, "auto") for k in ("subspace", "polish")
    )
    if wanted == "auto" and (is_cube or needs_even or recipe.noise is not None):
        return Found({"noise_model": "gaussian"})
    camera = wanted if isinstance(wanted, Poisson) else Poisson()
    if not is_known(camera):
        crops = sample_crops(replace(job.scene(), psfs=[]))
        camera, is_photons = fit_camera(crops, layout.bands, camera, is_likely=layout.is_volume)
        if wanted == "auto" and not is_photons:
            return Found({"noise_model": "gaussian"})
    keeps = recipe.weight == "auto" if recipe.keep_flux is None else recipe.keep_flux
    unused = {name: False for name in ("subspace", "polish") if getattr(recipe, name)}
    unused |= {"subspace": False} if wanted_subspace(recipe) else {}
    return Found({"noise_model": camera, "keep_flux": keeps, **unused})


def read_weights(job: Job, noise: np.ndarray, watch: Watcher) -> Found:
    """Each channel gets its own, from a time point in the middle that is not blank."""
    (scene, _), recipe, layout = without_hot_pixels(job), job.recipe, job.observation.layout
    ranges, weights, choices = per_band(recipe.data_range, layout.bands), [], []
    time = scene.telling_indices(1)[0][:-1]
    for band in range(layout.bands):
        channel = () if layout.channel_axis is None else (band,)
        volume = VolumeScene.of(scene, (*time, *channel), recipe.spacing)
        weight, choice = choose_weight(volume, recipe.regularizer, ranges[band], noise[band], watch)
        weights.append(float(f"{weight:.3g}"))
        choices += [choice] if choice else []
    factors = [float(f"{weight / weights[0]:.3g}") for weight in weights]
    settings: dict[str, Any] = {"weight": weights[0]}
    if recipe.weight_factors is None and len(factors) > 1:
        settings["weight_factors"] = factors
    notes = [AT_EDGE] * any(choice.is_at_edge for choice in choices)
    return Found(settings, notes, choices[0].curve if choices else None)
