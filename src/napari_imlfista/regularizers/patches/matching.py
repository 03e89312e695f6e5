"""For enough patches to cover a block, those around each that are most like it."""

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
def match(
    guide: Array,
    covered: Array,
    leaders: Array,
    side: int,
    cover: int,
    spared: int,
    added: Array,
    groups: Array,
) -> int:
    """Fill groups with the flat indices of their patches' corners, and return how many there are.

    Each of the ``leaders`` gets one, unless ``cover`` patches lie on all but ``spared`` of its
    pixels: so many as are ``covered``, and ``added`` here. All are blocks of one band.
    """
    width, found = guide.shape[1], 0
    distances, in_row = np.empty(_CANDIDATES, np.float32), np.zeros(LANES, np.float32)
    # Positive floats sort as their bits do. The lowest bits name the candidate, so none tie.
    keys, chosen = distances.view(np.int32), np.empty(groups.shape[1] + _SURPLUS + 1, np.int32)
    for j in range(side):
        in_row[j] = 1
    for leader in leaders:
        bare = 0
        for start in range(leader, leader + side * width, width):
            for at in range(start, start + side):
                bare += scalar(covered, at) + scalar(added, at) < cover
        if bare <= spared:
            continue
        first, rim = leader - WINDOW // 2 * (width + 1), RIM * (width + 1)
        _distances(guide, leader - rim, first - rim, side + 2 * RIM, distances)
        for n in range(_CANDIDATES):
            keys[n] = min(keys[n] & np.int32(_MAGNITUDE), np.int32(_INFINITY)) | np.int32(n)
        keys[WINDOW // 2 * (WINDOW + 1)] = np.iinfo(np.int32).max
        _lowest(keys, groups.shape[1] - 1, chosen)
        for n in range(groups.shape[1]):
            down, across = divmod(chosen[n - 1] & (_CANDIDATES - 1), WINDOW)
            groups[found, n] = corner = first + down * width + across if n else leader
            for at in range(corner, corner + side * width, width):
                store(added, at, load(added, at) + load(in_row, 0))
        found += 1
    return found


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
