"""One pass of the patch filter over a picture, a block at a time."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from ...kernels import buffers
from ...kernels.kronecker import reflected
from ...kernels.parallel import Array, spread, take_turns
from ...kernels.simd import LANES
from .blocks import AFTER, BEFORE, BUNDLE, STEP, add_back, average, lay_out
from .matching import match
from .shrinking import shrink

_BLOCK, _FAR = 96, 1e9
# Taken in this stride, modulo a prime, the leaders scatter. Then fewer of them cover the block.
_STRIDE, _PRIME = 229, 641


@dataclass(frozen=True)
class Grouping:
    """Groups of ``count`` patches of this ``side``, until ``cover`` patches lie on each pixel.

    A patch with no more than a ``bare_share`` of pixels that lack them leads no group. A pixel that
    no patch lies on keeps the pilot's value.
    """

    side: int
    count: int
    mixes_patches: bool = False
    cover: int = 1
    bare_share: float = 0


def filtered(
    noisy: Array,
    pilot: Array,
    guide: Array,
    covariance: Array,
    sigma: float,
    variance: Array,
    grouping: Grouping,
    phase: int = 0,
) -> Array:
    """Pictures are (bands, rows, columns).

    Parameters
    ----------
    guide : The plane in which patches are compared.
    covariance : The noise's, as (bands, bands, lags down, lags across) about the middle lag.
    sigma, variance : A deviation, and a plane that multiplies its square. Both multiply that.
    phase : Shifts the patches that lead the groups.
    """
    side, (bands, height, width) = grouping.side, noisy.shape
    origin = pilot[:, ::STEP, ::STEP].mean(axis=(1, 2))
    bundles = [slice(n, n + BUNDLE) for n in range(0, bands, BUNDLE)]
    noises = [_in_patch(covariance[some, some], side) for some in bundles]
    spared = int(grouping.bare_share * side**2)
    sums = buffers.zeros(noisy.shape, np.float32)
    weights, covered = (buffers.zeros((n, height, width), np.float32) for n in (len(bundles), 1))
    level, zero = guide[None, ::STEP, ::STEP].mean(axis=(1, 2)), np.zeros(1, np.float32)

    def filter_block(top: int, left: int) -> None:
        shape = min(_BLOCK, height - top), min(_BLOCK, width - left)
        place = (top - BEFORE, left - BEFORE)
        rows, columns = (
            reflected(np.arange(start, start + BEFORE + n + AFTER), size)
            for start, n, size in zip(place, shape, (height, width), strict=True)
        )

        def block(picture: Array, origin: Array, unit: float) -> Array:
            lay_out(
                picture, rows, columns, origin, unit, out := _with_room(rows, columns, len(picture))
            )
            return out

        leaders, added = _leaders(shape, phase), _with_room(rows, columns, 1)
        groups = np.empty((len(leaders), grouping.count), np.int32)
        around = (block(guide[None], level, sigma), block(covered, zero, 1.0))
        # A mirrored patch would repeat the noise of its original, as if that were the scene.
        around[0][: max(-place[0] - STEP, 0)] = around[0][height + STEP - place[0] :] = _FAR
        around[0][:, : max(-place[1] - STEP, 0)] = around[0][:, width + STEP - place[1] :] = _FAR
        groups = groups[: match(*around, leaders, side, grouping.cover, spared, added, groups)]
        add_back(added, *place, covered)
        down, across = np.divmod(groups[:, 0], len(columns))
        levels = variance[rows[down + side // 2], columns[across + side // 2]]
        for number, (some, noise) in enumerate(zip(bundles, noises, strict=True)):
            seen, led = (block(one[some], origin[some], sigma) for one in (noisy, pilot))
            shrunk, counted = _with_room(rows, columns, seen.shape[2]), _with_room(rows, columns, 1)
            arguments = (side, noise, levels.astype(np.float32), grouping.mixes_patches)
            shrink(seen, led, groups, *arguments, shrunk, counted)
            add_back(shrunk, *place, sums[some])
            add_back(counted, *place, weights[number : number + 1])

    # Every other block is out of the next one's reach, so the order within a round changes nothing.
    for down, across in product((0, _BLOCK), repeat=2):
        corners = product(range(down, height, 2 * _BLOCK), range(across, width, 2 * _BLOCK))
        take_turns(filter_block, list(corners))
    out = sums if sums.dtype == noisy.dtype else buffers.empty_like(noisy)
    spread(average, height, 2 * sums.size, sums, weights, pilot, origin, sigma, out)
    return out


@cache
def _leaders(shape: tuple[int, int], phase: int) -> Array:
    """The flat indices of their corners in a block. They reach each of its pixels."""
    rows, columns = (
        np.arange(BEFORE - shift % STEP, BEFORE + n, STEP)
        for n, shift in zip(shape, (phase, 2 * phase + phase // 2), strict=True)
    )
    corners = (rows[:, None] * (BEFORE + shape[1] + AFTER) + columns).ravel().astype(np.int32)
    return corners[np.argsort((np.arange(len(corners)) + phase) * _STRIDE % _PRIME, kind="stable")]


def _with_room(rows: Array, columns: Array, bands: int) -> Array:
    shape = (len(rows), len(columns), bands)
    return np.zeros(math.prod(shape) + LANES, np.float32)[:-LANES].reshape(shape)


def _in_patch(covariance: Array, side: int) -> Array:
    """Between all values of a patch, padded to whole vectors."""
    down, across, band = np.indices((side, side, len(covariance))).reshape(3, -1, 1)
    middle = covariance.shape[-1] // 2
    matrix = covariance[band, band.T, middle + down - down.T, middle + across - across.T]
    return np.pad(matrix, (0, -len(matrix) % LANES)).astype(np.float32)
