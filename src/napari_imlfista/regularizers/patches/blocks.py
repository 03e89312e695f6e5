"""A block of a picture as the kernels take it: in float32, and with the bands of a pixel together.

Around it lies a margin, for the patches that its groups may hold. Past the frame that is mirrored.
"""

import numpy as np

from ...kernels.parallel import Array, kernel
from .matching import RIM, WINDOW

#: So many bands are filtered together.
BUNDLE = 3
#: The widest patch, and the step between those that may lead a group.
WIDEST, STEP = 8, 4
#: The rows and columns before and after a block.
BEFORE, AFTER = WINDOW // 2 + RIM + STEP - 1, WINDOW // 2 + WIDEST + RIM


@kernel
def lay_out(
    picture: Array, rows: Array, columns: Array, origin: Array, unit: float, out: Array
) -> None:
    """Less each band's ``origin``, or a faint picture on a high background would be lost."""
    scale = picture.dtype.type(1 / unit)
    for band in range(len(picture)):
        for i in range(len(rows)):
            line, target = picture[band, rows[i]], out[i]
            for j in range(len(columns)):
                target[j, band] = (line[np.uint32(columns[j])] - origin[band]) * scale


@kernel
def add_back(block: Array, top: int, left: int, picture: Array) -> None:
    """What lies within the frame. ``top`` and ``left`` are the place of the block's first value."""
    first, last = max(-left, 0), min(block.shape[1], picture.shape[2] - left)
    for band in range(len(picture)):
        for i in range(max(-top, 0), min(len(block), picture.shape[1] - top)):
            line, source = picture[band, top + i, left + first :], block[i, first:]
            for j in range(last - first):
                line[j] += source[j, band]


@kernel
def average(
    sums: Array,
    weights: Array,
    pilot: Array,
    origin: Array,
    unit: float,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Back in the picture's units. ``weights`` has a plane for each bundle."""
    scale = out.dtype.type(unit)
    for band in range(len(sums)):
        for i in range(start, stop):
            added, counted, old, new = (
                sums[band, i],
                weights[band // BUNDLE, i],
                pilot[band, i],
                out[band, i],
            )
            for j in range(len(new)):
                new[j] = (
                    origin[band] + scale * (added[j] / counted[j]) if counted[j] > 0 else old[j]
                )
