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
_NEVER, _STRIP = 2**31 - 1, 4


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
        if _bare(covered, added, leader, side, cover) <= spared:
            continue
        first, rim = leader - WINDOW // 2 * (width + 1), RIM * (width + 1)
        _distances(guide, leader - rim, first - rim, side + 2 * RIM, distances)
        _name(keys, 0, _CANDIDATES)
        keys[WINDOW // 2 * (WINDOW + 1)] = _NEVER
        _lowest(keys, groups.shape[1] - 1, chosen)
        for n in range(groups.shape[1]):
            down, across = divmod(chosen[n - 1] & (_CANDIDATES - 1), WINDOW)
            groups[found, n] = corner = first + down * width + across if n else leader
            _cover(added, corner, side, in_row)
        found += 1
    return found


@kernel
def match_in_film(
    guide: Array,
    covered: Array,
    leaders: Array,
    shape: tuple[int, int, int],
    searched: int,
    cover: int,
    spared: int,
    added: Array,
    groups: Array,
) -> int:
    """`match`, for blocks whose frames lie one below another, and patches that span some.

    ``shape`` is a patch's side and depth, and a frame's height. A frame of the ``guide`` stands for
    the patches that begin there. So many frames are ``searched``, in a window that follows the best
    match from one to the next. So motion needs no model.
    """
    (side, depth, height), width, found = shape, guide.shape[1], 0
    plane, starts = height * width, len(guide) // height - depth + 1
    frames = min(searched, starts)
    rows = min(_CANDIDATES // (frames * LANES) // _STRIP * _STRIP, WINDOW)
    each, far_down, far_across = rows * LANES, (WINDOW - rows) // 2, (WINDOW - LANES) // 2
    distances, in_row = np.empty(_CANDIDATES, np.float32), np.zeros(LANES, np.float32)
    keys, chosen = distances.view(np.int32), np.empty(groups.shape[1] + _SURPLUS + 1, np.int32)
    firsts, rim = np.empty(frames, np.int64), RIM * (width + 1)
    for j in range(side):
        in_row[j] = 1
    for leader in leaders:
        bare = 0
        for corner in range(leader, leader + depth * plane, plane):
            bare += _bare(covered, added, corner, side, cover)
        if bare <= spared:
            continue
        own = min(leader // plane, max(frames // 2, frames - starts + leader // plane))
        keys[:] = _NEVER
        for start, stop, way in ((own, frames, 1), (own - 1, -1, -1)):
            down = across = 0
            for n in range(start, stop, way):
                middle = leader + (n - own) * plane + down * width + across
                firsts[n] = middle - rows // 2 * width - LANES // 2
                for row in range(0, rows, _STRIP):
                    first, at = firsts[n] + row * width - rim, n * each + row * LANES
                    _strip(guide, leader - rim, first, side + 2 * RIM, distances, at)
                row, column = divmod(_name(keys, n * each, (n + 1) * each) - n * each, LANES)
                if n != own:
                    down = min(max(down + row - rows // 2, -far_down), far_down)
                    across = min(max(across + column - LANES // 2, -far_across), far_across)
        keys[own * each + each // 2 + LANES // 2] = _NEVER
        _lowest(keys, groups.shape[1] - 1, chosen)
        for n in range(groups.shape[1]):
            frame, at = divmod(chosen[n - 1] & (_CANDIDATES - 1), each)
            groups[found, n] = firsts[frame] + at // LANES * width + at % LANES if n else leader
            for corner in range(groups[found, n], groups[found, n] + depth * plane, plane):
                _cover(added, corner, side, in_row)
        found += 1
    return found


@inlined
def _bare(covered: Array, added: Array, corner: int, side: int, cover: int) -> int:
    bare, width = 0, covered.shape[1]
    for start in range(corner, corner + side * width, width):
        for at in range(start, start + side):
            bare += scalar(covered, at) + scalar(added, at) < cover
    return bare


@inlined
def _cover(added: Array, corner: int, side: int, in_row: Array) -> None:
    for at in range(corner, corner + side * added.shape[1], added.shape[1]):
        store(added, at, load(added, at) + load(in_row, 0))


@inlined
def _name(keys: Array, start: int, stop: int) -> int:
    """Make keys of these distances, and return the best candidate."""
    best = np.int32(_NEVER)
    for n in range(np.uint32(start), np.uint32(stop)):
        key = np.int32(min(keys[n] & np.int32(_MAGNITUDE), np.int32(_INFINITY)) | np.int32(n))
        keys[n], best = key, min(best, key)
    return int(best & (_CANDIDATES - 1))


@inlined
def _strip(guide: Array, own: int, first: int, side: int, out: Array, start: int) -> None:
    """The distances to four rows of candidates, a vector wide."""
    width = guide.shape[1]
    a = b = c = d = zeros(guide)
    for i in range(0, side * width, width):
        for j in range(i, i + side):
            value, at = scalar(guide, own + j), first + j
            e, f = load(guide, at) - value, load(guide, at + width) - value
            g, h = load(guide, at + 2 * width) - value, load(guide, at + 3 * width) - value
            a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
    store(out, start, a)
    store(out, start + LANES, b)
    store(out, start + 2 * LANES, c)
    store(out, start + 3 * LANES, d)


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
    low, high, found = np.int32(0), np.int32(_NEVER), np.int32(0)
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
