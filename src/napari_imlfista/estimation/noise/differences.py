"""A film's noise, apart from what stands still: a fine texture leaves no trace in a difference."""

from dataclasses import replace

import numpy as np

from ...data.axes import Layout
from ...data.blocks import Block, central, evenly_chosen
from ...data.observation import Observation
from ...kernels.box import box_mean
from ...model.scene import Scene

_PAIRS, _PIXELS, _LIGHT_SIDE = 6, 256 * 256, 5
# With more than this share of the frames' finest detail in their differences, none stands still.
_CHANGING = 0.8


def without_still_detail(scene: Scene) -> Scene | None:
    """Pictures with the film's light and noise; None unless some of its finest detail stands still.

    Each is the difference of two frames, on their local mean. Motion can only add to that.
    """
    layout = scene.layout
    varied = scene.representative_indices(len(list(np.ndindex(layout.stack))))
    later = {index: layout.at_time(index, index[layout.time_place or 0] + 1) for index in varied}
    window = slice(0, layout.bands), *central([slice(0, n) for n in layout.plane], _PIXELS)
    pictures, gaps, changing, whole = [], [], 0.0, 0.0
    for pair in evenly_chosen([it for it in later.items() if it[1] in later], _PAIRS):
        parts = [scene.cut(Block(index, *window)) for index in pair]
        known = parts[0].measured() & parts[1].measured()
        first, second = (np.where(known, part.planes, 0).astype(float) for part in parts)
        # A frame that was stored twice says nothing.
        if (change := (second - first) / 2**0.5).any():
            share = np.maximum(_smoothed(known.astype(float)), 1e-9)
            pictures.append(_smoothed(first + second) / (2 * share) + change)
            gaps.append(~known)
            changing += _finest(change, known)
            whole += (_finest(first, known) + _finest(second, known)) / 2
    if not np.any(changing < _CHANGING * whole):
        return None
    values = np.array(pictures, scene.dtype)
    return replace(scene, observation=Observation(values, Layout(values.shape, 1), np.array(gaps)))


def _smoothed(values: np.ndarray) -> np.ndarray:
    return box_mean(box_mean(values, _LIGHT_SIDE, 2), _LIGHT_SIDE, 2)


def _finest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each band's energy at the highest frequencies."""
    detail = np.diff(np.diff(np.where(known, values, np.nan), axis=1), axis=2)
    return np.asarray(np.nansum(detail**2, axis=(1, 2)))
