"""One pass of the patch filter over a picture, a block at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from ...kernels import buffers
from ...kernels.kronecker import reflected
from ...kernels.parallel import Array, spread, take_turns
from ...kernels.simd import LANES
from .blocks import AFTER, BEFORE, BUNDLE, STEP, add_back, average, lay_out
from .matching import match, match_in_film
from .shrinking import shrink

_BLOCK, _ALL = 96, slice(None)
# No patch is like one that holds this value.
_FAR = 1e9
# Taken in this stride, modulo a prime, the leaders scatter. Then fewer of them cover the block.
_STRIDE, _PRIME = 229, 641


@dataclass(frozen=True)
class Grouping:
    """Groups of ``count`` patches of this ``side``, until ``cover`` patches lie on each pixel.

    A patch with no more than a ``bare_share`` of pixels that lack them leads no group. A pixel that
    no patch lies on keeps the pilot's value. In a film a patch spans ``depth`` frames, and is
    sought in so many ``frames``.
    """

    side: int
    count: int
    mixes_patches: bool = False
    cover: int = 1
    bare_share: float = 0
    depth: int = 1
    frames: int = 1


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
    noise = (covariance, sigma, variance[None])
    return filtered_film([noisy], [pilot], guide[None], *noise, grouping, phase)[0]


def filtered_film(
    noisy: Sequence[Array],
    pilot: Sequence[Array],
    guide: Array,
    covariance: Array,
    sigma: float,
    variance: Array,
    grouping: Grouping,
    phase: int,
) -> list[Array]:
    """`filtered`, with a picture or a plane for each frame. Frames share none of their noise."""
    side, depth, (bands, height, width) = grouping.side, grouping.depth, noisy[0].shape
    origin = pilot[0][:, ::STEP, ::STEP].mean(axis=(1, 2))
    bundles = [slice(n, n + BUNDLE) for n in range(0, bands, BUNDLE)]
    noises = [_in_patch(covariance[some, some], side, depth) for some in bundles]
    spared = int(grouping.bare_share * side**2 * depth)
    sums, weights, covered = (
        [buffers.zeros((n, height, width), np.float32) for _ in noisy]
        for n in (bands, len(bundles), 1)
    )
    guides = [one[None] for one in guide]
    level, zero = guides[0][:, ::STEP, ::STEP].mean(axis=(1, 2)), np.zeros(1, np.float32)

    def filter_block(top: int, left: int) -> None:
        shape = min(_BLOCK, height - top), min(_BLOCK, width - left)
        place = (top - BEFORE, left - BEFORE)
        rows, columns = (
            reflected(np.arange(start, start + BEFORE + n + AFTER), size)
            for start, n, size in zip(place, shape, (height, width), strict=True)
        )

        def empty(bands: int) -> Array:
            return _with_room((len(noisy) * len(rows), len(columns), bands))

        def frames(block: Array) -> Array:
            return block.reshape(len(noisy), len(rows), len(columns), -1)

        def block(film: Sequence[Array], origin: Array, unit: float, some: slice = _ALL) -> Array:
            out = empty(len(origin[some]))
            for picture, frame in zip(film, frames(out), strict=True):
                lay_out(picture[some], rows, columns, origin[some], unit, frame)
            return out

        def add(block: Array, film: Sequence[Array], some: slice = _ALL) -> None:
            for picture, frame in zip(film, frames(block), strict=True):
                add_back(frame, *place, picture[some])

        leaders, added = _leaders(shape, phase, len(noisy), depth), empty(1)
        groups = np.empty((len(leaders), grouping.count), np.int32)
        around = (block(guides, level, sigma), block(covered, zero, 1.0), leaders)
        # A mirrored patch would repeat the noise of its original, as if that were the scene.
        compared = frames(around[0])
        compared[:, : max(-place[0] - STEP, 0)] = compared[:, height + STEP - place[0] :] = _FAR
        compared[:, :, : max(-place[1] - STEP, 0)] = _FAR
        compared[:, :, width + STEP - place[1] :] = _FAR
        covering = (grouping.cover, spared, added, groups)
        if len(noisy) == 1:
            groups = groups[: match(*around, side, *covering)]
        else:
            search = (side, depth, len(rows)), grouping.frames
            groups = groups[: match_in_film(*around, *search, *covering)]
        add(added, covered)
        frame, down, across = np.unravel_index(groups[:, 0], compared.shape[:3])
        middles = rows[down + side // 2], columns[across + side // 2]
        levels = variance[frame, *middles].astype(np.float32)
        lines = np.add.outer(np.arange(depth) * len(rows), np.arange(side)).ravel() * len(columns)
        for number, (some, noise) in enumerate(zip(bundles, noises, strict=True)):
            seen, led = (block(film, origin, sigma, some) for film in (noisy, pilot))
            shrunk, counted = empty(seen.shape[2]), empty(1)
            arguments = (side, lines, noise, levels, grouping.mixes_patches)
            shrink(seen, led, groups, *arguments, shrunk, counted)
            add(shrunk, sums, some)
            add(counted, weights, slice(number, number + 1))

    # Every other block is out of the next one's reach, so the order within a round changes nothing.
    for down, across in product((0, _BLOCK), repeat=2):
        corners = product(range(down, height, 2 * _BLOCK), range(across, width, 2 * _BLOCK))
        take_turns(filter_block, list(corners))
    film = [one if one.dtype == noisy[0].dtype else buffers.empty_like(noisy[0]) for one in sums]
    for added, counted, led, out in zip(sums, weights, pilot, film, strict=True):
        spread(average, height, 2 * added.size, added, counted, led, origin, sigma, out)
    return film


@lru_cache(256)
def _leaders(shape: tuple[int, int], phase: int, frames: int, depth: int) -> Array:
    """The flat indices of their corners in a block. They reach each of its pixels."""
    rows, columns = (
        np.arange(BEFORE - shift % STEP, BEFORE + n, STEP)
        for n, shift in zip(shape, (phase, 2 * phase + phase // 2), strict=True)
    )
    starts = np.unique(np.arange(-(phase % depth), frames, depth).clip(0, frames - depth))
    rows = np.add.outer(starts * (BEFORE + shape[0] + AFTER), rows).ravel()
    corners = (rows[:, None] * (BEFORE + shape[1] + AFTER) + columns).ravel().astype(np.int32)
    return corners[np.argsort((np.arange(len(corners)) + phase) * _STRIDE % _PRIME, kind="stable")]


def _with_room(shape: tuple[int, ...]) -> Array:
    return np.zeros(math.prod(shape) + LANES, np.float32)[:-LANES].reshape(shape)


def _in_patch(covariance: Array, side: int, depth: int) -> Array:
    """Between all values of a patch, padded to whole vectors."""
    down, across, band = np.indices((side, side, len(covariance))).reshape(3, -1, 1)
    middle = covariance.shape[-1] // 2
    matrix = covariance[band, band.T, middle + down - down.T, middle + across - across.T]
    matrix = np.kron(np.eye(depth), matrix)
    return np.pad(matrix, (0, -len(matrix) % LANES)).astype(np.float32)
