"""A small matrix applied to each pixel's bands.

BLAS would do, but its threads go on spinning, and slow the kernels that follow.
"""

import numpy as np

from . import buffers
from .parallel import Array, kernel, spread
from .simd import LANES, load, load_some, scalar, store, store_some, zeros

_SPAN = 4 * LANES
# So many pixels of every band are fetched at a time: enough to stream, few enough to stay in cache.
_BLOCK = 4 * _SPAN


def mix(matrix: Array, planes: Array, out: Array | None = None) -> Array:
    """``matrix @ planes`` along the first axis, in the planes' precision."""
    planes = np.ascontiguousarray(planes)
    if out is None:
        out = buffers.empty((len(matrix), *planes.shape[1:]), planes.dtype)
    flat = planes.reshape(len(planes), -1)
    arguments = (np.array(matrix, planes.dtype, order="C"), flat, out.reshape(len(out), -1))
    spread(_mix, -(-flat.shape[1] // _BLOCK), len(out) * (flat.size / 8 + len(flat[0])), *arguments)
    return out


@kernel
def _mix(matrix: Array, planes: Array, out: Array, start: int, stop: int) -> None:
    bands, pixels = planes.shape
    near = buffers.aligned(bands * _BLOCK, out)
    for first in range(start * _BLOCK, min(stop * _BLOCK, pixels), _BLOCK):
        size = min(_BLOCK, pixels - first)
        for band in range(bands):
            for j in range(0, size, LANES):
                values = load_some(planes, band * pixels + first + j, size - j)
                store(near, (j // _SPAN * bands + band) * _SPAN + j % _SPAN, values)
        for row in range(len(out)):
            for j in range(0, size, _SPAN):
                a = b = c = d = zeros(out)
                for band in range(bands):
                    factor, at = scalar(matrix, row * bands + band), j * bands + band * _SPAN
                    a += factor * load(near, at)
                    b += factor * load(near, at + LANES)
                    c += factor * load(near, at + 2 * LANES)
                    d += factor * load(near, at + 3 * LANES)
                at, left = row * pixels + first + j, size - j
                store_some(out, at, left, a)
                store_some(out, at + LANES, max(left - LANES, 0), b)
                store_some(out, at + 2 * LANES, max(left - 2 * LANES, 0), c)
                store_some(out, at + 3 * LANES, max(left - 3 * LANES, 0), d)
