"""For each patch on a grid, those around it that are most like it."""

import numpy as np

from ...kernels.parallel import Array, inlined, kernel
from ...kernels.simd import LANES, load, scalar, store, zeros

#: The corners of the candidates fill a square of this side.
WINDOW = 2 * LANES
#: Patches are compared with so many pixels around them, so that chance in their noise counts less.
RIM = 1
_CANDIDATES = WINDOW * WINDOW
# A selection of up to so many too many is trimmed one by one.
_SURPLUS = 6
# The bits of a float32 without its sign and its lowest, and those of infinity. A NaN is taken for
# that, or the bisection would never end.
_MAGNITUDE, _INFINITY = 2**31 - _CANDIDATES, 0x7F800000


@kernel
def match(guide: Array, rows: Array, columns: Array, side: int, groups: Array) -> None:
    """Fill each group with the flat indices of its patches' corners, its own patch first.

    ``guide`` is the picture with a `RIM` around it, and has room for a whole window of patches.
    """
    (height, width), side = guide.shape, side + 2 * RIM
    distances = np.empty(_CANDIDATES, np.float32)
    # Positive floats sort as their bits do. The lowest bits name the candidate, so none tie.
    keys, chosen = distances.view(np.int32), np.empty(groups.shape[1] + _SURPLUS + 1, np.int32)
    for number, group in enumerate(groups):
        row, column = rows[number // len(columns)], columns[number % len(columns)]
        top = min(max(row - WINDOW // 2, 0), height - side - WINDOW + 1)
        left = min(max(column - WINDOW // 2, 0), width - side - WINDOW + 1)
        _distances(guide, row * width + column, top * width + left, side, distances)
        for n in range(_CANDIDATES):
            keys[n] = min(keys[n] & np.int32(_MAGNITUDE), np.int32(_INFINITY)) | np.int32(n)
        keys[(row - top) * WINDOW + column - left] = np.iinfo(np.int32).max
        _lowest(keys, len(group) - 1, chosen)
        group[0] = row * (width - 2 * RIM) + column
        for n in range(1, len(group)):
            down, across = divmod(chosen[n - 1] & (_CANDIDATES - 1), WINDOW)
            group[n] = (top + down) * (width - 2 * RIM) + left + across


@inlined
def _distances(guide: Array, own: int, first: int, side: int, out: Array) -> None:
    width = guide.shape[1]
    for down in range(0, WINDOW, 2):
        a = b = c = d = zeros(guide)
        for i in range(0, side * width, width):
            for j in range(i, i + side):
                value, at = scalar(guide, own + j), first + down * width + j
                e, f = load(guide, at) - value, load(guide, at + LANES) - value
                g, h = load(guide, at + width) - value, load(guide, at + width + LANES) - value
                a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
        store(out, down * WINDOW, a)
        store(out, down * WINDOW + LANES, b)
        store(out, (down + 1) * WINDOW, c)
        store(out, (down + 1) * WINDOW + LANES, d)


@inlined
def _lowest(keys: Array, count: int, out: Array) -> None:
    """By bisection for a limit, since counting goes by vectors and sorting does not."""
    low, high, found = np.int32(0), np.int32(np.iinfo(np.int32).max), np.int32(0)
    while not count <= found <= count + _SURPLUS:
        limit, found = np.int32((np.int64(low) + high) // 2), np.int32(0)
        for n in range(_CANDIDATES):
            found = np.int32(found + np.int32(keys[n] < limit))
        low, high = (limit, high) if found < count else (low, limit)
    taken = 0
    for n in range(_CANDIDATES):
        out[taken] = keys[n]
        taken += keys[n] < high
    for last in range(taken - 1, count - 1, -1):
        worst = last
        for n in range(last):
            worst = n if out[n] > out[worst] else worst
        out[worst] = out[last]
