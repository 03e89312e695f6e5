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
def add_adjoint(field: Array, origin: int, start: int, stop: int, out: Array) -> None:
    bands, height, width = out.shape
    flow = np.zeros(width + 1, out.dtype)
    for band in range(bands):
        for i in range(start, stop):
            here, down = out[band, i], field[0, band, i - origin]
            for j in range(width - 1):
                flow[j + 1] = field[1, band, i - origin, j]
            for j in range(width):
                here[j] += flow[j] - flow[j + 1]
            if i < height - 1:
                below = out[band, i + 1]
                for j in range(width):
                    here[j] -= down[j]
                    below[j] += down[j]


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
