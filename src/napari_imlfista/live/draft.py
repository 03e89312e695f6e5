"""Rough settings, for a picture while the searches run."""

from dataclasses import replace

import numpy as np

from ..data.blocks import Block
from ..data.inputs import per_band
from ..estimation.flaws.spikes import LEAST_DEVIATIONS
from ..estimation.noise.levels import noise_levels
from ..estimation.weight.guide import rough_weight
from ..model.noise import Poisson, is_known
from ..model.scene import Scene
from ..operators.estimate_spec import Estimate
from ..pipeline.job import Job
from ..pipeline.pose import pose, pose_inputs
from ..pipeline.recipe import Recipe
from ..pipeline.stages.flaws import seeks_hot_pixels
from ..regularizers import TV
from ..solver.settings import Solver

_ITERATIONS = 4
_MOST_BANDS = 6


def draft_recipe(job: Job, asked: Recipe) -> Recipe:
    """TV by a rule of thumb, for a job whose flaws and PSF may be known, but no more."""
    recipe, model = job.recipe, job.recipe.noise_model
    changes = dict.fromkeys(("subspace", "defects", "polish", "keep_flux"), False)
    job = job.with_settings(
        psf=None if isinstance(recipe.psf, Estimate) else recipe.psf,
        noise_model=model if isinstance(model, Poisson) and is_known(model) else None,
        regularizer=TV(),
        # A volume's coarse levels take many iterations.
        solver=Solver(
            max_iterations=_ITERATIONS, levels=1 if job.observation.layout.is_volume else None
        ),
        **changes,
    )
    scene = job.scene()
    noise = _noise(scene) if recipe.noise is None else per_band(recipe.noise, scene.bands)
    if seeks_hot_pixels(asked.hot_pixels, bool(asked.mend), job.psfs):
        job = job.with_settings(hot_pixels=LEAST_DEVIATIONS * noise)
    if recipe.weight != "auto":
        return job.recipe
    posed = pose(*pose_inputs(scene, (0,) * len(scene.layout.pieces), job.recipe))
    return replace(
        job.recipe, weight=rough_weight(posed.fit, noise[: len(posed.ranges)] / posed.ranges)
    )


def _noise(scene: Scene) -> np.ndarray:
    """In the middle picture, and in a few bands that stand for their neighbours."""
    layout, step = scene.layout, -(-scene.bands // _MOST_BANDS)
    middle = tuple(size // 2 for size in layout.stack)
    few = scene.cut(Block(middle, slice(0, None, step), *(slice(0, size) for size in layout.plane)))
    return noise_levels(few.planes, few.known(())).repeat(step)[: layout.bands]
