"""When a tuned run may stop."""

import math
from dataclasses import replace

import numpy as np

from ...regularizers import Roughness
from ...solver.settings import Solver, has_usual_stop
from ..job import Job

# From so many values on, these tolerances do: with no blur, with one, and with one that converges
# slowly, for unseen margins or a graph.
_LARGE, _SUFFICIENT = 500_000, (1e-3, 6e-4, 3e-4)
# What a volume's PSF all but hides would go on changing for long, to no gain: no PSF is so exact.
_SUFFICIENT_IN_HAZE = 0.01


def sufficient_solver(job: Job) -> Solver:
    """An estimated weight does not repay a long wait for its exact minimiser."""
    recipe, scene = job.recipe, job.scene()
    solver: Solver = recipe.solver
    if scene.layout.is_volume:
        is_rough = isinstance(recipe.regularizer, Roughness) and scene.psfs
        suffices = is_rough and has_usual_stop(solver)
        return replace(solver, tolerance=_SUFFICIENT_IN_HAZE) if suffices else solver
    is_large = scene.layout.bands * math.prod(scene.layout.plane) >= _LARGE
    has_slow_steps = scene.camera and (recipe.regularizer.takes_roots or not scene.psfs)
    if not (has_usual_stop(solver) and is_large) or recipe.polish or has_slow_steps:
        return solver
    is_slow = bool(np.any(scene.margins)) or recipe.regularizer.needs_guide
    return replace(solver, tolerance=_SUFFICIENT[1 + is_slow if scene.psfs else 0])
