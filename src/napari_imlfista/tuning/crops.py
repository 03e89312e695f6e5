"""The crops on which the automatic weight is tried."""

import math
from dataclasses import replace

import numpy as np

from ..axes import Layout
from ..scene import Scene
from .weight import Crop

# The crops hold about this many values in all, on a grid of this many a side.
_VALUES = 300_000
_GRID = 3
_LEAST_SIDE = 32


def sample_crops(scene: Scene, ranges: np.ndarray) -> list[Crop]:
    """Crops spread evenly over the picture and the stack, or all of a small picture."""
    layout = scene.layout
    reach = max((max(psf.shape) for psf in scene.psfs), default=0)
    side = max(math.isqrt(_VALUES // (layout.bands * _GRID**2)), 4 * reach, _LEAST_SIDE)
    down, across = (_spans(n, side // 16 * 16) for n in layout.plane)
    windows = [(rows, columns) for rows in down for columns in across]
    indices = list(np.ndindex(layout.stack))
    if len(windows) == 1:
        windows *= min(len(indices), max(_VALUES // (layout.bands * math.prod(layout.plane)), 1), 9)
    crops = []
    for number, window in enumerate(windows):
        index = indices[(2 * number + 1) * len(indices) // (2 * len(windows))]
        where = (*index, slice(None), *window)
        planes = scene.planes[where]
        unknown = None if scene.unknown is None else scene.unknown[where]
        if unknown is not None and unknown.all():
            continue
        part = replace(scene, layout=Layout(planes.shape, 0), planes=planes, unknown=unknown)
        fit = part.fit((), ranges)
        # Near a cut, the crop's border is not the picture's.
        rows, columns = (
            slice(reach // 2 if span.start else 0, -(reach // 2) or None if span.stop < n else None)
            for span, n in zip(window, layout.plane, strict=True)
        )
        counted = np.zeros((1, *fit.observed.shape[1:]), bool)
        part.crop(counted)[:, rows, columns] = True
        crops.append(Crop(fit, counted))
    return crops


def _spans(size: int, side: int) -> list[slice]:
    if size <= 1.25 * _GRID * side:
        return [slice(0, size)]
    centres = [(2 * part + 1) * size // (2 * _GRID) for part in range(_GRID)]
    return [slice(centre - side // 2, centre + side // 2) for centre in centres]
