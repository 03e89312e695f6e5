"""Glare: a lamp or a reflection so bright that it would set every estimate."""

import numpy as np
import scipy  # Its parts load on first use.

from ...data.observation import Observation
from ...model.noise import BLOCK
from ...model.scene import Scene

# It covers less than this share, and passes the rest by so many times the rest's contrast.
_MOST_SHARE, _BEYOND = 0.03, 10
# The rest is a scene if its contrast is so many deviations of the noise. Else the lights are.
_LEAST_CONTRAST = 8
_SAMPLE_SIDE, _SKIRT = 256, 2


def without_glare(seen: Observation) -> Observation:
    """With any glare missing. That is for estimates alone: it is restored like all else."""
    scene = Scene(seen, [])
    picture = scene.picture(scene.representative_indices(1)[0])
    every = np.s_[:, :: picture.planes.shape[1] // _SAMPLE_SIDE + 1]
    values = np.where(picture.measured()[every], picture.planes[every], np.nan).astype(float)
    if min(values.shape[1:]) < BLOCK or np.isnan(steps := abs(np.diff(values))).all():
        return seen
    low, high, top = np.nanquantile(values, [_MOST_SHARE, 1 - _MOST_SHARE, 1])
    limit = high + _BEYOND * (high - low)
    if top <= limit or high - low <= _LEAST_CONTRAST * np.nanmedian(steps):
        return seen
    side = [*[1] * (scene.planes.ndim - 2), *[2 * _SKIRT + 1] * 2]
    return seen.without(scipy.ndimage.maximum_filter(scene.planes > limit, side))
