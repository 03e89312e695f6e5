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
from ..solver.problem import Problem
from ..solver.run import solve
from ..solver.settings import Solver
from .crops import Crop
from .noise.levels import noise_levels
from .weight.guide import build_penalty, rough_weight

_SIDE, _SIDE_IN_PSFS = 128, 3
_SOLVER = Solver(tolerance=0, max_iterations=40)
# That of rounding to a byte, over white.
_LEAST_NOISE = 0.3 / 255
# The weight, over the usual one. Ripples in the trial would pass for what the curve adds.
_SMOOTHER = 2
# So much of what the curve adds is taken out: it pays where the curve is nearer the truth.
_SHARE = 0.6
_LEAST_GAIN = 0.003


def has_byte_codes(crops: list[Crop], white: float) -> bool:
    """Whole numbers up to 255, or those over 255."""
    if not crops or white > 255:
        return False
    scene = crops[-1].scene
    codes = scene.planes[scene.measured()] * (255 / white)
    return bool(codes.size and codes.min() >= 0 and abs(codes - codes.round()).max() < 1e-3)


def light_fits_better(crops: list[Crop], encoding: Encoding) -> bool:
    """Whether TV's objective falls once what the curve adds to the blur is taken from the data.

    The wrong model leaves a misfit at the PSF's zeros, and ripples beside the edges.
    """
    scene, ranges = _busiest_part(crops, encoding), np.array([encoding.white])
    noise = noise_levels(scene.planes / encoding.white, scene.measured()[0])
    plain, curved = (replace(scene, encoding=one).data_term(ranges) for one in (None, encoding))
    weight = _SMOOTHER * rough_weight(plain, np.maximum(noise, _LEAST_NOISE))

    def fitted(term: DataTerm) -> tuple[np.ndarray, float]:
        problem = Problem.of(term, build_penalty(TV(), term), weight)
        image = drain(solve(problem, _SOLVER)).image
        return image, problem.objective(image)

    sharp, before = fitted(plain)
    # Both solves are linear, so that they come equally near their ends.
    excess = curved.predict(sharp) - plain.predict(sharp)
    _, after = fitted(plain.observing(plain.observed - _SHARE * excess))
    return after < (1 - _LEAST_GAIN) * before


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
