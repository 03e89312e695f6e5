"""Windows from all over a large pair, side by side, for the estimates."""

from collections.abc import Callable

import numpy as np

from ...data.blocks import Window
from .pairing import Pair
from .registration import FARTHEST

_SIDE, _COUNT = 56, 9
# After so many windows, those with gaps will do.
_PATIENCE = 40
_GOLDEN = (5**0.5 - 1) / 2


def sample_of(read: Callable[[Window], Pair], extent: Window) -> Pair:
    """``read`` gives a window of coarse pixels. The two overlap within the ``extent``."""
    sizes = [one.stop - one.start for one in extent]
    if sizes[0] * sizes[1] <= _COUNT * _SIDE**2:
        return read(extent)
    sides = [min(size, _SIDE) for size in sizes]
    down, across = (
        np.linspace(one.start, one.stop - side, -(-size // side)).astype(int).tolist()
        for one, size, side in zip(extent, sizes, sides, strict=True)
    )
    # In an order whose every start is spread evenly.
    order = np.add.outer(_GOLDEN * np.arange(len(down)), 2**0.5 * np.arange(len(across))) % 1
    found = list[tuple[float, Pair]]()
    for tried, place in enumerate(np.argsort(order, axis=None)):
        top, left = down[place // len(across)], across[place % len(across)]
        pair = read((slice(top, top + sides[0]), slice(left, left + sides[1])))
        found = sorted([*found, (_usable(pair), pair)], key=lambda one: -one[0])[:_COUNT]
        if len(found) == _COUNT and found[-1][0] > (0.9 if tried < _PATIENCE else 0):
            break
    pairs = [pair for share, pair in found if share] or [found[0][1]]
    # Pixels beside a seam saw other ground than lies there now.
    axis, rim = 1 + int(np.argmax(sides)), FARTHEST + 1
    inner = np.expand_dims(np.pad(np.ones(_SIDE - 2 * rim, bool), rim), 2 - axis)
    parts = [(one.cube, one.known & inner, one.sharp, one.sharp_known) for one in pairs]
    return Pair(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


def _usable(pair: Pair) -> float:
    """The share of its pixels that both have, and that are not a constant fill."""
    n, known = pair.ratio, pair.seen
    varies = np.ones_like(known)
    for picture in (pair.cube, pair.sharp[:, ::n, ::n]):
        varies &= (picture != np.roll(picture, (1, 1), (1, 2))).any(axis=0)
    return float(np.mean(known & varies & pair.whole[::n, ::n]))
