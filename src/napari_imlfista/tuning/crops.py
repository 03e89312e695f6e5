"""The crops on which the automatic weight is tried."""

import math
from dataclasses import replace

import numpy as np

from ..axes import Layout
from ..scene import Scene
from .weight import Crop

TUNE = {"budget": 600_000}
_GRID = 3


def sample_crops(scene: Scene, ranges: np.ndarray, ignored: np.ndarray | None) -> list[Crop]:
    """Crops spread evenly over the picture and the stack, or all of a small picture."""
    height, width = scene.layout.plane
    bands = scene.layout.bands
    reach = max((max(psf.shape) for psf in scene.psfs), default=0)
    side = max(math.isqrt(TUNE["budget"] // (bands * _GRID**2)), 3 * reach, 48) // 16 * 16
    spans = [_spans(n, side) for n in (height, width)]
    windows = [(rows, columns) for rows in spans[0] for columns in spans[1]]
    indices = list(np.ndindex(scene.layout.stack))
    if len(indices) > 1 and len(windows) == 1:
        windows *= min(len(indices), _GRID**2, max(TUNE["budget"] // (bands * height * width), 1))
    crops = []
    for number, window in enumerate(windows):
        where = (
            *indices[(2 * number + 1) * len(indices) // (2 * len(windows))],
            slice(None),
            *window,
        )
        planes = scene.planes[where]
        unknown = None if scene.unknown is None else scene.unknown[where]
        if ignored is not None:
            unknown = ignored[where] if unknown is None else unknown | ignored[where]
        if unknown is not None and unknown.all():
            continue
        part = replace(scene, layout=Layout(planes.shape, 0), planes=planes, unknown=unknown)
        fit = part.fit((), ranges)
        counted = np.zeros((1, *fit.observed.shape[1:]), bool)
        # Near a cut, the crop's border is not the picture's.
        inner = [
            slice(
                reach // 2 * (span.start > 0), span.stop - span.start - reach // 2 * (span.stop < n)
            )
            for span, n in zip(window, (height, width), strict=True)
        ]
        part.crop(counted)[:, inner[0], inner[1]] = True
        crops.append(Crop(fit, counted))
    return crops


def _spans(size: int, side: int) -> list[slice]:
    if size <= _GRID * side * 1.25:
        return [slice(0, size)]
    centres = [(2 * part + 1) * size // (2 * _GRID) for part in range(_GRID)]
    return [slice(centre - side // 2, centre + side // 2) for centre in centres]
