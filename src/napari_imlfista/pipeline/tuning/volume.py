"""The prior and the weight of a volume."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ...regularizers import Automatic, Hessian, Roughness, Sparse
from ..choices import Choices, Searching
from ..decision import as_option
from ..stages import basis, camera, prior
from ..wanted import (
    without_even_noise_steps,
)
from .tolerance import sufficient_solver


def tune_volume(state: Choices) -> Searching[None]:
    asked, scene = state.asked, state.job.scene()
    if isinstance(asked.regularizer, Automatic):
        for_photons = Roughness() if scene.psfs else Sparse()
        state.set(regularizer=for_photons if scene.camera else Hessian())
        if state.may_bound and scene.camera is None:
            darkest = min(reduce(add, state.extremes).counts)
            floor = state.cache(camera.floor_of, state.overview(), asked.spacing, darkest)
            state.set(bounds=(floor, None))
    if state.tuned:
        state.set(solver=sufficient_solver(state.job))
    state.set(**without_even_noise_steps(asked))
    if not (state.tuned or state.wants_weight or state.seeks_hot_pixels()):
        return
    noise = state.adopt_noise(state.cache(basis.read_noise, replace(scene, psfs=[]), asked.noise))
    if state.tuned and scene.camera is not None and not asked.data_range:
        # The sparse regularizer's knee is a share of the range, which should be the light's.
        peaks = [max(band.counts, default=0) for band in state.extremes]
        light = np.subtract(peaks, scene.camera.offset)
        state.set(data_range=as_option(np.maximum(light, scene.camera.gain)))
    wants_factors = state.tuned and state.bands > 1 and asked.weight_factors is None
    if not (state.wants_weight or wants_factors):
        return
    recipe = state.job.recipe
    inputs = (
        scene,
        recipe.hot_pixels,
        recipe.spacing,
        recipe.regularizer,
        state.ranges(),
        noise,
    )
    found = yield from state.search(prior.weigh_channels, *inputs, watch=state.watch)
    if wants_factors:
        state.set(weight_factors=found.factors)
    if state.wants_weight:
        state.adopt(found.decision)
        state.curve = found.choice.curve if found.choice else None
