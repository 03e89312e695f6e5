"""A film's noise, held against the differences of its frames.

A fine texture that stands still is no noise, and a grain that is new in each frame is no texture.
"""

from dataclasses import replace

import numpy as np

from ...data.axes import Layout
from ...data.blocks import Block, central, evenly_chosen
from ...data.cache import Cache
from ...data.observation import Observation
from ...kernels.box import box_mean
from ...model.grain import Grain
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ..motion import Motion
from .estimator import Expectation, estimate_noise
from .reading import EVEN_TEXTURE

_PAIRS, _PIXELS, _LIGHT_SIDE = 6, 256 * 256, 5
# With more than this share of the frames' finest detail in their differences, none stands still.
_CHANGING = 0.8
_CLEARLY_LESS = 0.85
# What flickers may be light, such as blinking emitters, if neighbouring pixels correlate by more.
_AS_BY_A_LENS = 0.75


def checked_in_time(
    scene: Scene, known: NoiseModel, expected: Expectation, noise: NoiseModel
) -> NoiseModel:
    """The ``noise`` that single frames show, or what their differences show better."""
    frames, changes, has_still_detail = _differences(scene)
    if changes is None or (noise.grain is not None and (noise.grain.has_flaws or noise.grain.flat)):
        return noise

    def read(known: NoiseModel) -> NoiseModel:
        found = estimate_noise(changes, known, replace(expected, artifacts=False), cache=Cache())
        return replace(found, outliers=noise.outliers)

    if is_proven := noise.spared == (EVEN_TEXTURE,) and Motion.of(scene, frames).is_random:
        grain = (found := read(NoiseModel(grain=Grain()))).grain
        lags = np.trace((grain or Grain()).covariance(scene.bands, 1))
        if max(lags[0, 1], lags[1, 0]) < _AS_BY_A_LENS * lags[1, 1] and found.levels.all():
            return found
    if not (is_proven or has_still_detail):
        return noise
    # Texture can only add to the frames' noise, and motion to that of their differences.
    levels = (found := read(known)).levels
    is_better = is_proven or (levels < _CLEARLY_LESS * noise.levels).any()
    return found if is_better and levels.all() else noise


def _differences(scene: Scene) -> tuple[list[tuple[int, ...]], Scene | None, bool]:
    """Some frames in a row; pictures with the film's light and noise; whether any detail is still.

    Each picture is the difference of two frames, on their local mean.
    """
    layout = scene.layout
    varied = scene.representative_indices(len(list(np.ndindex(layout.stack))))
    later = {index: layout.at_time(index, index[layout.time_place or 0] + 1) for index in varied}
    pairs = evenly_chosen([it for it in later.items() if it[1] in later], _PAIRS)
    window = slice(0, layout.bands), *central([slice(0, n) for n in layout.plane], _PIXELS)
    pictures, gaps, changing, whole = [], [], np.zeros(1), np.zeros(1)
    for pair in pairs:
        parts = [scene.cut(Block(index, *window)) for index in pair]
        known = parts[0].measured() & parts[1].measured()
        first, second = (np.where(known, part.planes, 0).astype(float) for part in parts)
        # A frame that was stored twice says nothing.
        if (change := (second - first) / 2**0.5).any():
            share = np.maximum(_smoothed(known.astype(float)), 1e-9)
            pictures.append(_smoothed(first + second) / (2 * share) + change)
            gaps.append(~known)
            changing = changing + _finest(change, known)
            whole = whole + (_finest(first, known) + _finest(second, known)) / 2
    if not pictures:
        return [], None, False
    values, run = np.array(pictures, scene.dtype), [pairs[0][0]]
    while later[run[-1]] in later:
        run.append(later[run[-1]])
    changes = replace(
        scene, observation=Observation(values, Layout(values.shape, 1), np.array(gaps))
    )
    return run, changes, bool((changing < _CHANGING * whole).any())


def _smoothed(values: np.ndarray) -> np.ndarray:
    return box_mean(box_mean(values, _LIGHT_SIDE, 2), _LIGHT_SIDE, 2)


def _finest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each band's energy at the highest frequencies."""
    detail = np.diff(np.diff(np.where(known, values, np.nan), axis=1), axis=2)
    return np.asarray(np.nansum(detail**2, axis=(1, 2)))
