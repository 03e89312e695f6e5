"""Whether a picture was blurred in its light or in its codes."""

from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ..data.blocks import Block
from ..data.streams import drain
from ..model.data_term import DataTerm
from ..model.scene import Scene
from ..operators.encoding import Encoding
from ..operators.psf_field import for_channels
from ..regularizers import TV
from ..solver.minimise import minimise
from ..solver.problem import Problem
from ..solver.run import solve
from ..solver.settings import Solver
from ..solver.state import Solution, State
from .crops import Crop
from .noise.levels import noise_levels
from .weight.guide import build_penalty, rough_weight

_SIDE, _SIDE_IN_PSFS = 96, 3
_SOLVER = Solver(tolerance=0, max_iterations=40)
# That of rounding to a byte, over white.
_LEAST_NOISE = 0.3 / 255
# The weight, over the usual one, so that the trials soon come near their ends.
_SMOOTHER = 6
# This share of what the curve adds is taken out. If that raises the objective so much, it is wrong.
_SHARE, _HOPELESS = 0.6, 1.09
# Where no zero of the PSF tells, TV prefers the codes' even edges, whichever is true. So the curve
# may keep this share of that rise.
_HANDICAP = 0.5
# Objectives within this share are level, and the values stay linear.
_LEVEL = 0.005


def has_byte_codes(crops: list[Crop], white: float) -> bool:
    """Whole numbers up to 255, or those over 255."""
    if not crops or white > 255:
        return False
    scene = crops[-1].scene
    codes = scene.planes[scene.measured()] * (255 / white)
    is_in_range = codes.size and codes.min() >= 0 and codes.max() >= 1
    return bool(is_in_range and abs(codes - codes.round()).max() < 1e-3)


def light_fits_better(crops: list[Crop], encoding: Encoding) -> bool:
    """By TV's objective, which the wrong model raises with its misfit and its ripples."""
    scene, ranges = _busiest_part(crops, encoding), np.array([encoding.white])
    noise = noise_levels(scene.planes / encoding.white, scene.measured()[0])
    plain, curved = (replace(scene, encoding=one).data_term(ranges) for one in (None, encoding))
    weight = _SMOOTHER * rough_weight(plain, np.maximum(noise, _LEAST_NOISE))

    def fitted(term: DataTerm, start: Solution | None = None) -> tuple[Solution, float]:
        problem = Problem.of(term, build_penalty(TV(), term), weight)
        if start is None:
            solution = drain(solve(problem, _SOLVER))
        else:
            solution = drain(minimise(State(problem, _SOLVER, start, is_warm=True)))
        return solution, problem.objective(solution.image)

    in_codes, unaware = fitted(plain)
    # Taking out what the curve adds is a quick test, and a start for the slower solve under it.
    excess = curved.predict(in_codes.image) - plain.predict(in_codes.image)
    halfway, corrected = fitted(plain.observing(plain.observed - _SHARE * excess))
    if corrected >= _HOPELESS * unaware:
        return False
    handicap = _HANDICAP * max(corrected / unaware - 1, 0) - _LEVEL
    return fitted(curved, halfway)[1] < (1 + handicap) * fitted(plain, in_codes)[1]


def _busiest_part(crops: list[Crop], encoding: Encoding) -> Scene:
    """Of the middle band, where the two models would differ the most."""
    band, found = crops[0].scene.bands // 2, []
    side = max(_SIDE, _SIDE_IN_PSFS * crops[0].scene.psf_size)
    for crop in crops:
        codes = crop.filled(band)[0].astype(np.float32)
        light, mean = (
            scipy.ndimage.uniform_filter(it, 5) for it in (encoding.decode(codes), codes)
        )
        gaps = scipy.ndimage.uniform_filter(
            (encoding.encode(light) - mean) ** 2, side, mode="constant"
        )
        middle = np.unravel_index(gaps.argmax(), gaps.shape)
        starts = np.maximum(
            np.minimum(np.subtract(middle, side // 2), np.subtract(gaps.shape, side)), 0
        )
        spans = (
            slice(at, min(at + side, n)) for at, n in zip(starts.tolist(), gaps.shape, strict=True)
        )
        found.append((gaps.max(), crop.scene, Block((), slice(band, band + 1), *spans)))
    _, scene, block = max(found, key=lambda one: one[0])
    return replace(
        scene.cut(block),
        psfs=[scene.psfs[band % len(scene.psfs)]],
        boundary="unknown",
        saturation=None if scene.saturation is None else scene.saturation[block.bands],
        field=(field := scene.cut(block).field) and for_channels(field, block.bands),
    )
