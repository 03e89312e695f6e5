"""Levin, Lischinski and Weiss's matting Laplacian L of a guide.

xᵀLx adds up, over all 3 x 3 windows, what a ridge regression of x on the guide's channels leaves.
So x may have the guide's edges at little cost, with slopes that change slowly from place to place.
"""

import numpy as np

from ..kernels.parallel import Array, kernel, spread

# Both are in units of the guide's mean variance in a window. The first holds the slopes down, and
# below the second a window counts as flat.
_RIDGE, _FLAT = 0.055, 0.2
_CENTRE = 12
_CURVATURE = (0, 1, 0, 1, -4, 1, 0, 1, 0)


class MattingLaplacian:
    """Of a (channels, rows, columns) guide, whose windows have a mean variance of about 1.

    With a ``ridge``, the guide may have any scale, and all windows count alike. ``bending``
    weighs the square of x's own Laplacian, which no guide explains.
    """

    def __init__(self, guide: Array, *, ridge: float | None = None, bending: float = 0.0) -> None:
        _, rows, columns = guide.shape
        #: For each row, the weights of its pixels' 5 x 5 neighbours.
        self._stencil = np.zeros((rows, 25, columns), guide.dtype)
        unguided = np.eye(9) - 1 / 9 + bending * np.outer(_CURVATURE, _CURVATURE)
        arguments = guide, unguided, ridge or _RIDGE, not ridge, self._stencil
        spread(_build, rows, 50 * guide.size, *arguments)

    def apply(self, x: Array, out: Array) -> Array:
        spread(_apply, x.shape[1], 8 * x.size, self._stencil, x, out)
        return out


def denoised(picture: Array, noise: Array) -> Array:
    """He, Sun and Tang's guided filter, led by the picture itself. Each band has its ``noise``."""
    laplacian = MattingLaplacian(picture / noise.astype(picture.dtype)[:, None, None], ridge=2.0)
    return picture - laplacian.apply(picture, np.empty_like(picture))


@kernel
def _build(
    guide: Array, unguided: Array, ridge: float, adapts: bool, stencil: Array, start: int, stop: int
) -> None:
    channels, rows, columns = guide.shape
    count = columns - 2
    # A row of windows at a time. Each one's deviations are whitened by a Cholesky factor in place.
    v, gram = np.empty((channels, 9, count), guide.dtype), np.empty((channels, channels, count))
    line, weight = np.empty(count, guide.dtype), np.empty(count)
    for top in range(max(start - 2, 0), min(stop, rows - 2)):
        weight[:] = _FLAT
        for c in range(channels):
            line[:] = 0
            for p in range(9):
                source = guide[c, top + p // 3, p % 3 :]
                for j in range(count):
                    v[c, p, j] = source[j]
                    line[j] += source[j] / 9
            for p in range(9):
                for j in range(count):
                    v[c, p, j] -= line[j]
            for d in range(c + 1):
                gram[c, d] = 0
                for p in range(9):
                    for j in range(count):
                        gram[c, d, j] += v[c, p, j] * v[d, p, j]
            for j in range(count):
                weight[j] += gram[c, c, j] / (9 * channels)
        # Where the guide is busy, so is x: the window counts for less, and the ridge grows.
        for j in range(count):
            weight[j] = 1 / np.sqrt(weight[j]) if adapts else 1.0
        for c in range(channels):
            for j in range(count):
                gram[c, c, j] = np.sqrt(max(gram[c, c, j], 0) + 9 * ridge / weight[j])
            for p in range(9):
                for j in range(count):
                    v[c, p, j] /= gram[c, c, j]
            for d in range(c + 1, channels):
                for j in range(count):
                    gram[d, c, j] /= gram[c, c, j]
                for e in range(c + 1, d + 1):
                    for j in range(count):
                        gram[d, e, j] -= gram[d, c, j] * gram[e, c, j]
                for p in range(9):
                    for j in range(count):
                        v[d, p, j] -= gram[d, c, j] * v[c, p, j]
        for p in range(9):
            if start <= top + p // 3 < stop:
                for q in range(9):
                    line[:] = unguided[p, q]
                    for c in range(channels):
                        for j in range(count):
                            line[j] -= v[c, p, j] * v[c, q, j]
                    neighbour = _CENTRE + 5 * (q // 3 - p // 3) + q % 3 - p % 3
                    target = stencil[top + p // 3, neighbour, p % 3 :]
                    for j in range(count):
                        target[j] += weight[j] / 9 * line[j]


@kernel
def _apply(stencil: Array, x: Array, out: Array, start: int, stop: int) -> None:
    channels, rows, columns = x.shape
    padded = np.zeros(columns + 4, x.dtype)
    for i in range(start, stop):
        for c in range(channels):
            target = out[c, i]
            target[:] = 0
            for row in range(max(i - 2, 0), min(i + 3, rows)):
                source, inner, k = x[c, row], padded[2:], 5 * (row - i + 2)
                for j in range(columns):
                    inner[j] = source[j]
                for j in range(columns):
                    target[j] += (
                        stencil[i, k, j] * padded[j]
                        + stencil[i, k + 1, j] * padded[j + 1]
                        + stencil[i, k + 2, j] * padded[j + 2]
                        + stencil[i, k + 3, j] * padded[j + 3]
                        + stencil[i, k + 4, j] * padded[j + 4]
                    )
