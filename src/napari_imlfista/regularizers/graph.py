"""The graph of similar neighbours behind non-local TV."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.parallel import Array, inlined, kernel, spread
from .links import Code, link_format, packed, packed_steps, unpack

_STRIP_ROWS = 8
_FAR = 1e30
_AMPLE_PIXELS = 100_000
# What a squared pixel of distance adds to a patch's dissimilarity. Where the guide is flat, this
# makes the nearest pixels the neighbours.
_NEARNESS = 0.02


@dataclass(frozen=True, eq=False)
class Graph:
    """Each pixel's links to its neighbours, as (neighbours, pixels)."""

    links: Array
    code: Code

    @property
    def targets(self) -> Array:
        """The flat index that each link leads to."""
        return np.asarray(_unpacked(self.links, self.code)[0])

    @property
    def weights(self) -> Array:
        return np.asarray(_unpacked(self.links, self.code)[1])

    def degrees(self) -> Array:
        """The sum of the squared weights of the links from and to each pixel. Too large to keep."""
        ones = np.ones(self.links.shape[1], type(self.code.unit))
        return np.asarray(_signless_laplacian(self.links, self.code, ones) / 2 + 1e-6)

    def norm_squared(self) -> float:
        """An upper bound on ‖D‖²: Collatz–Wielandt on |D|ᵀ|D|, whose norm is no less."""
        degrees = self.degrees()
        bound = (_signless_laplacian(self.links, self.code, degrees) / degrees).max()
        return max(float(bound), 1e-6)


def build_graph(
    guide: Array, patch_radius: int, search_radius: int, neighbours: int, scale: float
) -> Graph:
    """Link each pixel to the neighbours whose patches in the guide are most like its own.

    The squared weights are exp(−dissimilarity), less that of the best neighbour left out, so they
    change smoothly with the guide. They sum to 2 at each pixel, as those of TV do.
    """
    bands, height, width = guide.shape
    margin = patch_radius + search_radius
    padded = np.pad(guide, ((0, 0), (margin, margin), (margin, margin)), "symmetric")
    padded /= scale * np.sqrt(bands) * (2 * patch_radius + 1)
    code, kind = link_format(search_radius, width, guide.dtype)
    links = np.empty((neighbours, height * width), kind)
    spread(_link, height, 30 * guide.size * search_radius**2, padded, patch_radius, code, links)
    return Graph(links, code)


def typical_patch_distance(guide: Array) -> float:
    """The root-mean-square difference between neighbouring pixels, the roughest tenth left out."""
    every = guide[0].size // _AMPLE_PIXELS | 1
    moves = (guide[:, 1::every] - guide[:, :-1:every], np.diff(guide[:, ::every]))
    squares = [np.square(one).mean(0).ravel() for one in moves]
    pooled = np.concatenate([*squares, [0.0]])
    return float(np.sqrt(pooled[pooled <= np.quantile(pooled, 0.9)].mean()))


@kernel
def _unpacked(links: Array, code: Code) -> tuple[Array, Array]:
    targets, weights = np.empty(links.shape, np.int32), np.full(links.shape, code.unit)
    for k in range(len(links)):
        unpack(links[k], code, 0, targets[k], weights[k])
    return targets, weights


@kernel
def _signless_laplacian(links: Array, code: Code, vector: Array) -> Array:
    out = np.zeros_like(vector)
    targets, flows = np.empty(code.width, np.int32), np.empty(code.width, vector.dtype)
    for first in range(0, len(vector), code.width):
        here, sums = vector[first:], out[first:]
        for k in range(len(links)):
            unpack(links[k, first:], code, first, targets, flows)
            for j in range(code.width):
                target = np.uint32(targets[j])
                flows[j] *= flows[j] * (here[j] + vector[target])
                out[target] += flows[j]
            for j in range(code.width):
                sums[j] += flows[j]
    return out


@inlined
def _row_distances(
    padded: Array, row: int, down: int, across: int, search_radius: int, out: Array
) -> None:
    """Squared differences between a padded row and its shifted partner, summed over bands."""
    out[:] = 0
    for band in range(len(padded)):
        here = padded[band, row, search_radius:]
        there = padded[band, row + down, search_radius + across :]
        for j in range(len(out)):
            out[j] += (here[j] - there[j]) * (here[j] - there[j])


@kernel
def _insert(best: Array, links: Array, distance: Array, link: Array) -> None:
    """Sink a candidate for each column into that column's sorted list."""
    for rank in range(len(best)):
        kept, kept_link = best[rank], links[rank]
        for j in range(len(distance)):
            old, new, old_link, new_link = kept[j], distance[j], kept_link[j], link[j]
            closer = new < old
            kept[j], distance[j] = min(old, new), max(old, new)
            kept_link[j] = new_link if closer else old_link
            link[j] = old_link if closer else new_link


@inlined
def _decay(x: float, number: Any) -> float:
    """exp(−x) for x ≥ 0, in a form that vectorises: a series, squared six times."""
    x, one = min(x, number(40)) * number(1 / 64), number(1)
    value = one
    for n in range(7, 0, -1):
        value = one - x * number(1 / n) * value
    for _ in range(6):
        value *= value
    return value


@kernel
def _weigh(best: Array, steps: Array, code: Code, first: int, links: Array) -> None:
    """``best`` is used up."""
    neighbours, width, number = len(links), best.shape[1], best.dtype.type
    nowhere, total = packed_steps(links, code, 0, 0), np.zeros(width, best.dtype)
    nearest, cut = best[0].copy(), best[neighbours]
    for k in range(neighbours + 1):
        for j in range(width):
            best[k, j] = _decay(best[k, j] - nearest[j], number)
    for k in range(neighbours):
        for j in range(width):
            # The small constant shares the weight out evenly among neighbours that all tie.
            likeness = max(best[k, j] - cut[j], number(0)) + number(1e-3)
            best[k, j] = likeness if steps[k, j] != nowhere else number(0)
        _add(total, best[k])
    for k in range(neighbours):
        line = links[k, first:]
        for j in range(width):
            weight = np.sqrt((best[k, j] + best[k, j]) / max(total[j], number(1e-30)))
            line[j] = packed(links, code, steps[k, j], weight)


@kernel
def _link(
    padded: Array, patch_radius: int, code: Code, links: Array, start: int, stop: int
) -> None:
    search_radius = code.radius
    margin, side = patch_radius + search_radius, 2 * patch_radius + 1
    height, width = padded.shape[1] - 2 * margin, padded.shape[2] - 2 * margin
    best = np.empty((_STRIP_ROWS, len(links) + 1, width), padded.dtype)
    steps = np.empty(best.shape, np.int32)
    squares = np.empty(width + side - 1, padded.dtype)
    row_sums = np.empty((_STRIP_ROWS + side - 1, width), padded.dtype)
    distance, link = np.empty(width, padded.dtype), np.empty(width, np.int32)
    for top in range(start, stop, _STRIP_ROWS):
        rows = min(_STRIP_ROWS, stop - top)
        best[:], steps[:] = _FAR, packed_steps(links, code, 0, 0)
        for down in range(-search_radius, search_radius + 1):
            for across in range(-search_radius, search_radius + 1):
                if down == 0 and across == 0:
                    continue
                for i in range(rows + side - 1):
                    row = top + i + search_radius
                    _row_distances(padded, row, down, across, search_radius, squares)
                    row_sums[i] = 0
                    for shift in range(side):
                        _add(row_sums[i], squares[shift:])
                for i in range(max(0, -down - top), min(rows, height - down - top)):
                    distance[:] = _NEARNESS * (down * down + across * across)
                    for shift in range(side):
                        _add(distance, row_sums[i + shift])
                    distance[: max(-across, 0)] = _FAR
                    distance[max(width - across, 0) :] = _FAR
                    link[:] = packed_steps(links, code, down, across)
                    _insert(best[i], steps[i], distance, link)
        for i in range(rows):
            _weigh(best[i], steps[i], code, (top + i) * width, links)


@inlined
def _add(out: Array, values: Array) -> None:
    for j in range(len(out)):
        out[j] += values[j]
