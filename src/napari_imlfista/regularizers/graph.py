"""The graph of similar neighbours behind non-local TV."""

from dataclasses import dataclass

import numpy as np

from ..kernels.parallel import Array, inlined, kernel, spread

_STRIP_ROWS = 8
_FAR = 1e30
# What a squared pixel of distance adds to a patch's dissimilarity. Where the guide is flat, this
# makes the nearest pixels the neighbours.
_NEARNESS = 0.02


@dataclass(frozen=True, eq=False)
class Graph:
    """Each pixel's neighbours (flat indices) and their weights, as (neighbours, pixels)."""

    targets: Array
    weights: Array
    #: The sum of the squared weights of the links from and to each pixel.
    degrees: Array
    #: An upper bound on ‖D‖².
    norm_squared: float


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
    targets = np.empty((neighbours, height * width), np.uint32)
    weights = np.empty(targets.shape, guide.dtype)
    arguments = (padded, patch_radius, search_radius, targets, weights)
    spread(_link, height, 30 * guide.size * search_radius**2, *arguments)
    degrees = _signless_laplacian(targets, weights, np.ones(height * width, guide.dtype)) / 2
    degrees += 1e-6
    # Collatz–Wielandt on |D|ᵀ|D|, whose norm is at least that of DᵀD.
    bound = (_signless_laplacian(targets, weights, degrees) / degrees).max()
    return Graph(targets, weights, degrees, max(float(bound), 1e-6))


def typical_patch_distance(guide: Array) -> float:
    """The root-mean-square difference between neighbouring pixels, the roughest tenth left out."""
    squares = [np.square(np.diff(guide, axis=axis)).mean(0).ravel() for axis in (1, 2)]
    pooled = np.concatenate([*squares, [0.0]])
    return float(np.sqrt(pooled[pooled <= np.quantile(pooled, 0.9)].mean()))


@kernel
def _signless_laplacian(targets: Array, weights: Array, vector: Array) -> Array:
    out = np.zeros_like(vector)
    for k in range(len(targets)):
        for pixel in range(len(vector)):
            target = targets[k, pixel]
            flow = weights[k, pixel] * weights[k, pixel] * (vector[pixel] + vector[target])
            out[pixel] += flow
            out[target] += flow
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


@kernel
def _weigh(best: Array, links: Array, first: int, targets: Array, weights: Array) -> None:
    neighbours = len(targets)
    likeness = np.empty(neighbours, best.dtype)
    for j in range(best.shape[1]):
        cut, total = np.exp(best[0, j] - best[neighbours, j]), 0.0
        for k in range(neighbours):
            # The small constant shares the weight out evenly among neighbours that all tie.
            likeness[k] = np.exp(best[0, j] - best[k, j]) - cut + 1e-3 if links[k, j] else 0
            total += likeness[k]
        for k in range(neighbours):
            targets[k, first + j] = first + j + links[k, j]
            weights[k, first + j] = np.sqrt(2 * likeness[k] / max(total, 1e-30))


@kernel
def _link(
    padded: Array,
    patch_radius: int,
    search_radius: int,
    targets: Array,
    weights: Array,
    start: int,
    stop: int,
) -> None:
    margin, side = patch_radius + search_radius, 2 * patch_radius + 1
    height, width = padded.shape[1] - 2 * margin, padded.shape[2] - 2 * margin
    best = np.empty((_STRIP_ROWS, len(targets) + 1, width), padded.dtype)
    links = np.empty(best.shape, np.int32)
    squares = np.empty(width + side - 1, padded.dtype)
    row_sums = np.empty((_STRIP_ROWS + side - 1, width), padded.dtype)
    distance, link = np.empty(width, padded.dtype), np.empty(width, np.int32)
    for top in range(start, stop, _STRIP_ROWS):
        rows = min(_STRIP_ROWS, stop - top)
        best[:], links[:] = _FAR, 0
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
                    link[:] = down * width + across
                    _insert(best[i], links[i], distance, link)
        for i in range(rows):
            _weigh(best[i], links[i], (top + i) * width, targets, weights)


@inlined
def _add(out: Array, values: Array) -> None:
    for j in range(len(out)):
        out[j] += values[j]
