"""A rough plan, for a picture while the searches run."""

from dataclasses import replace

import numpy as np

from ..auto.case import Case
from ..auto.flaws import seeks_hot_pixels
from ..auto.noise import asked_noise
from ..auto.plan import Choice, Plan
from ..data.blocks import Block
from ..data.cache import Cache
from ..estimation.flaws.spikes import LEAST_DEVIATIONS
from ..estimation.noise.levels import noise_levels
from ..estimation.weight.guide import rough_weight
from ..model.noise import NoiseModel
from ..model.scene import Scene
from ..operators.geometry import geometry_of
from ..regularizers import TV
from ..run.piece import build_piece
from ..solver.settings import Solver
from .region import Region

_ITERATIONS = 4
_MOST_BANDS = 6


def draft_plan(case: Case, region: Region) -> Plan:
    """TV, by a rule of thumb for the noise in this region."""
    stated, levels = asked_noise(case), geometry_of(case.layout.extent).draft_levels
    rough = {
        "noise": NoiseModel() if stated.has_gaps else stated.for_likelihood(),
        "subspace": None,
        "polish": None,
        "keep_flux": False,
        "give_back": False,
        "regularizer": TV(),
        "weight": 0.0 if case.wants_weight else case.asked.weight,
        "solver": Solver(max_iterations=_ITERATIONS, levels=levels),
    }
    plan = case.plan({name: Choice(value, "For a draft.") for name, value in rough.items()})
    own = plan.for_part(region.corner.tolist())
    scene = own.scene(region.cut(case.observation))
    noise = stated.levels if stated.is_stated else _noise(scene)
    if seeks_hot_pixels(case):
        plan = replace(plan, hot_pixels=LEAST_DEVIATIONS * noise)
    if not case.wants_weight:
        return plan
    piece = build_piece(own, scene, (0,) * len(scene.layout.pieces), Cache(), Cache())
    return replace(
        plan, weight=rough_weight(piece.fidelity, noise[: len(piece.ranges)] / piece.ranges)
    )


def _noise(scene: Scene) -> np.ndarray:
    """In the middle picture, and in a few bands that stand for their neighbours."""
    layout, step = scene.layout, -(-scene.bands // _MOST_BANDS)
    middle = tuple(size // 2 for size in layout.stack)
    few = scene.cut(Block(middle, slice(0, None, step), *(slice(0, size) for size in layout.plane)))
    return noise_levels(few.planes, few.known(())).repeat(step)[: layout.bands]
