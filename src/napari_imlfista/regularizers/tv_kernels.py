"""The gradient, its adjoint and the sum of its lengths."""

import numpy as np

from ..kernels.parallel import Array, kernel


@kernel
def gradient(image: Array, start: int, stop: int, out: Array) -> None:
    bands, height, width = image.shape
    for band in range(bands):
        for i in range(start, stop):
            here, below = image[band, i], image[band, min(i + 1, height - 1)]
            down, across = out[0, band, i - start], out[1, band, i - start]
            for j in range(width):
                down[j] = below[j] - here[j]
            for j in range(width - 1):
                across[j] = here[j + 1] - here[j]
            across[width - 1] = 0


@kernel
def negative_divergence(dual: Array, out: Array, start: int, stop: int) -> None:
    _, height, width = out.shape
    zeros = np.zeros(width, out.dtype)
    for row in range(start, stop):
        band, i = divmod(row, height)
        above = dual[0, band, i - 1] if i > 0 else zeros
        down = dual[0, band, i] if i < height - 1 else zeros
        across, target = dual[1, band, i], out[band, i]
        target[0] = above[0] - down[0] - across[0]
        for j in range(width - 1):
            target[j + 1] = above[j + 1] - down[j + 1] + across[j] - across[j + 1]
        target[width - 1] += across[width - 1]


@kernel
def tv_sum(rows: Array, height: int, start: int, stop: int) -> float:
    last = rows.shape[1] - 1
    total = 0.0
    for row in range(start, stop):
        here, below = rows[row], rows[row + 1 if (row + 1) % height else row]
        for j in range(last):
            down, across = below[j] - here[j], here[j + 1] - here[j]
            total += np.sqrt(down * down + across * across)
        total += abs(below[last] - here[last])
    return total
