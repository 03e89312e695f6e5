"""Small dense matrices, for kernels. Each is flat, with rows that are padded to whole vectors."""

from ...kernels.parallel import Array, inlined, kernel
from ...kernels.simd import LANES, load, scalar, store, zeros

#: Rows are taken so many at a time, so their number must be a multiple of it.
BLOCK = 4


@inlined
def padded(length: int, unit: int) -> int:
    return -(-length // unit) * unit


@kernel
def multiply(
    left: Array,
    steps: tuple[int, int],
    right: Array,
    shape: tuple[int, int, int],
    out: Array,
) -> None:
    """``shape`` is (rows, inner length, columns). ``steps`` lead down and across ``left``."""
    (down, across), (rows, inner, columns) = steps, shape
    for i in range(0, rows, BLOCK):
        for j in range(0, columns, LANES):
            a = b = c = d = zeros(out)
            for k in range(inner):
                at, line = i * down + k * across, load(right, k * columns + j)
                a += scalar(left, at) * line
                b += scalar(left, at + down) * line
                c += scalar(left, at + 2 * down) * line
                d += scalar(left, at + 3 * down) * line
            store(out, i * columns + j, a)
            store(out, (i + 1) * columns + j, b)
            store(out, (i + 2) * columns + j, c)
            store(out, (i + 3) * columns + j, d)


@kernel
def invert(matrix: Array, size: int, columns: int, ones: Array) -> None:
    """Gauss and Jordan's method, in place, for a positive definite one: it needs no pivoting."""
    one = matrix.dtype.type(1)
    for first in range(0, size, BLOCK):
        for k in range(first, first + BLOCK):
            pivot = one / matrix[k * columns + k]
            matrix[k * columns + k] = one
            for j in range(k * columns, (k + 1) * columns, LANES):
                store(matrix, j, pivot * load(matrix, j))
            for i in range(first, first + BLOCK):
                if i != k:
                    factor = matrix[i * columns + k]
                    matrix[i * columns + k] = 0
                    for j in range(0, columns, LANES):
                        own = load(matrix, i * columns + j)
                        store(matrix, i * columns + j, own - factor * load(matrix, k * columns + j))
        _eliminate(matrix, size, columns, first, ones)


@inlined
def _eliminate(matrix: Array, size: int, columns: int, first: int, kept: Array) -> None:
    """From all other rows, by the four from ``first`` on."""
    top = first * columns
    kept[first : first + BLOCK] = 0
    for row in range(0, size * columns, columns):
        if top <= row < top + BLOCK * columns:
            continue
        a, b = scalar(matrix, row + first), scalar(matrix, row + first + 1)
        c, d = scalar(matrix, row + first + 2), scalar(matrix, row + first + 3)
        for j in range(0, columns, LANES):
            near = a * load(matrix, top + j) + b * load(matrix, top + columns + j)
            far = c * load(matrix, top + 2 * columns + j) + d * load(matrix, top + 3 * columns + j)
            store(matrix, row + j, load(kept, j) * load(matrix, row + j) - (near + far))
    kept[first : first + BLOCK] = 1
