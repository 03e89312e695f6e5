"""A quick look at whether an image that was given no PSF is blurred."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..data.blocks import central
from ..data.observation import Observation
from ..estimation.psf.edges import is_too_steep
from ..estimation.psf.width import Rings
from ..run.result import Result

_LEAST_SIDE, _MOST_PIXELS, _MOST_BANDS = 48, 512**2, 3
# In pixels. Sharp photographs stay below this, though their backgrounds may be soft.
_LEAST_DEVIATION = 1.3
# What was filled in is smooth, whatever the scene.
_MOST_FILLED = 0.05


def seems_blurred(seen: Observation, result: Result) -> bool:
    """By the spectrum of the centre of its middle plane."""
    layout = seen.layout
    if result.plan.psf.kernels or result.plan.operator or min(layout.plane) < _LEAST_SIDE:
        return False
    first = max(layout.bands - _MOST_BANDS, 0) // 2
    window = central([slice(0, side) for side in layout.plane], _MOST_PIXELS)
    place: Any = (*(n // 2 for n in layout.stack), slice(first, first + _MOST_BANDS), *window)
    planes = np.array(layout.to_planes(result.observed)[place], np.float64)
    if result.filled is not None:
        filled = np.asarray(layout.to_planes(result.filled)[place])
        if filled.mean() > _MOST_FILLED:
            return False
        planes[filled] = np.asarray(layout.to_planes(result.image)[place])[filled]
    return _is_soft(planes.mean(axis=0).tobytes(), planes.shape[1:])


@lru_cache(1)
def _is_soft(values: bytes, shape: tuple[int, ...]) -> bool:
    """Remembered, since each run of a drag asks again."""
    picture = np.frombuffer(values).reshape(shape)
    if not 0 < (span := np.ptp(picture)) < np.inf:
        return False
    pictures = [(picture - picture.mean()) / span]
    if not (rings := Rings.of(pictures)).shows_a_scene:
        return False
    deviation = rings.deviation("gaussian")
    return deviation >= _LEAST_DEVIATION and not is_too_steep(pictures, deviation)
