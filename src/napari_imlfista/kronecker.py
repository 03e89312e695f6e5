"""Separable linear maps of pictures: one sparse matrix down the rows, one across the columns.

Blurs, transfer operators and wavelet transforms all have this form.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .parallel import kernel, spread


class Kronecker:
    """Maps each band ``X`` to ``down @ X @ across.T``."""

    def __init__(self, down: sparse.csr_array, across: sparse.csr_array, dtype: np.dtype) -> None:
        self.down, self.across, self.dtype = down, across, dtype

    @cached_property
    def transposed(self) -> "Kronecker":
        down = self.down.T.tocsr()
        across = down if self.across is self.down else self.across.T.tocsr()
        return Kronecker(down, across, self.dtype)

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        down, across = (
            (m.indptr.astype(np.uint32), m.indices.astype(np.uint32), m.data.astype(self.dtype))
            for m in (self.down, self.across)
        )
        return (*down, *across, *_shift_invariant_run(*across))

    def __call__(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        image = np.ascontiguousarray(image)
        if out is None:
            out = np.empty((len(image), self.down.shape[0], self.across.shape[0]), self.dtype)
        work = out.size * (1 + self.down.nnz / self.down.shape[0] / 4)
        spread(_apply, out.shape[0] * out.shape[1], work, image, out, *self._tables)
        return out


def filter_matrix(
    taps: np.ndarray, firsts: np.ndarray, size: int, border: str = "zero"
) -> sparse.csr_array:
    """Row ``i`` holds ``taps`` (or ``taps[i]``) from column ``firsts[i]`` on.

    Taps past either end are dropped, or folded back if ``border`` is "reflect" or "wrap".
    """
    columns = firsts[:, None] + np.arange(taps.shape[-1])
    values = np.broadcast_to(taps, columns.shape).astype(np.float64)
    if border == "reflect":
        columns %= 2 * size
        columns = np.minimum(columns, 2 * size - 1 - columns)
    else:
        if border == "zero":
            values[(columns < 0) | (columns >= size)] = 0
        columns %= size
    starts = np.arange(len(firsts) + 1) * taps.shape[-1]
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(firsts), size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def with_unit_row_sums(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with each row scaled so that constants pass through unchanged."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    return sparse.csr_array((matrix.data / sums, matrix.indices, matrix.indptr), matrix.shape)


@kernel
def weighted_sum(
    out: np.ndarray, source: np.ndarray, offsets: np.ndarray, weights: np.ndarray, base: int
) -> None:
    """``out[j] = Σ weights[k] * source[base + offsets[k] + j]``, four terms to a pass."""
    # Unsigned indices spare numba its check for negative ones, which would stop vectorisation.
    index = np.uint64
    size, odd = index(len(out)), len(weights) % 4
    for j in range(size):
        out[j] = 0
    for k in range(odd):
        first, weight = index(base + offsets[k]), weights[k]
        for j in range(size):
            out[j] += weight * source[first + j]
    for k in range(odd, len(weights), 4):
        a, b = index(base + offsets[k]), index(base + offsets[k + 1])
        c, d = index(base + offsets[k + 2]), index(base + offsets[k + 3])
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(size):
            out[j] += (
                wa * source[a + j] + wb * source[b + j] + wc * source[c + j] + wd * source[d + j]
            )


@kernel
def _shift_invariant_run(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> tuple[int, int]:
    """The rows about the middle one of which each is the one before, moved by a column."""
    rows = len(starts) - 1
    first, last = rows // 2, rows // 2 + 1
    while first > 0 and _continues(starts, columns, values, first):
        first -= 1
    while last < rows and _continues(starts, columns, values, last):
        last += 1
    return first, last


@kernel
def _continues(starts: np.ndarray, columns: np.ndarray, values: np.ndarray, row: int) -> bool:
    count = starts[row + 1] - starts[row]
    same = count == starts[row] - starts[row - 1]
    for k in range(starts[row], starts[row + 1]):
        same = same and columns[k] == columns[k - count] + 1 and values[k] == values[k - count]
    return same


@kernel
def _apply(
    image: np.ndarray,
    out: np.ndarray,
    down_starts: np.ndarray,
    down_rows: np.ndarray,
    down_values: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    run_first: int,
    run_last: int,
    start: int,
    stop: int,
) -> None:
    _, height, width = image.shape
    source = image.reshape(-1)
    line = np.empty(width, image.dtype)
    row_offsets = down_rows.astype(np.int64) * width
    run = slice(starts[run_first], starts[run_first + 1])
    run_offsets, run_values = columns[run].astype(np.int64), values[run].copy()
    for row in range(start, stop):
        band, i = divmod(row, out.shape[1])
        first, last = down_starts[i], down_starts[i + 1]
        base = band * height * width
        weighted_sum(line, source, row_offsets[first:last], down_values[first:last], base)
        target = out[band, i]
        weighted_sum(target[run_first:run_last], line, run_offsets, run_values, np.int64(0))
        for low, high in ((0, run_first), (run_last, len(target))):
            for j in range(np.uint32(low), np.uint32(high)):
                total = line.dtype.type(0)
                k, end = np.uint64(starts[j]), np.uint64(starts[np.uint64(j + 1)])
                while k < end:
                    total += values[k] * line[columns[k]]
                    k += np.uint64(1)
                target[j] = total
