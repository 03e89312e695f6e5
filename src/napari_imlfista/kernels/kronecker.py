"""Separable linear maps of pictures: one sparse matrix down the rows, one across the columns.

Blurs, transfer operators and wavelet transforms all have this form.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .buffers import aligned, empty
from .parallel import Array, inlined, kernel, spread
from .simd import LANES, load, load_some, scalar, store, store_some, transpose, zeros

# Rows that are summed together, so that each value read feeds that many products.
_GROUP = 4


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
    def _tables(self) -> tuple[Array, ...]:
        down = _tabulated(self.down, self.dtype)
        return down + (down if self.across is self.down else _tabulated(self.across, self.dtype))

    def __call__(self, image: Array, out: Array | None = None) -> Array:
        image = np.ascontiguousarray(image, self.dtype)
        if out is None:
            out = empty((len(image), self.down.shape[0], self.across.shape[0]), self.dtype)
        work = max(image.size, out.size) * (1.5 + self.down.nnz / max(self.down.shape) / 6)
        spread(_apply, len(out) * -(-out.shape[1] // LANES), work, image, out, *self._tables)
        return out


def filter_matrix(taps: Array, firsts: Array, size: int, border: str = "zero") -> sparse.csr_array:
    """Row ``i`` holds ``taps`` (or ``taps[i]``) from column ``firsts[i]`` on.

    Taps past either end are dropped, or folded back if ``border`` is "reflect" or "wrap".
    """
    columns = firsts[:, None] + np.arange(taps.shape[-1])
    values = np.broadcast_to(taps, columns.shape).astype(np.float64)
    if border == "reflect":
        columns = reflected(columns, size)
    else:
        if border == "zero":
            values[(columns < 0) | (columns >= size)] = 0
        columns %= size
    starts = np.arange(len(firsts) + 1) * taps.shape[-1]
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(firsts), size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def reflected(places: Array, size: int) -> Array:
    """Indices into a line that is mirrored at both ends, its end values repeated."""
    places = places % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


def with_unit_row_sums(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with each row scaled so that constants pass through unchanged."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    return sparse.csr_array((matrix.data / sums, matrix.indices, matrix.indptr), matrix.shape)


def _tabulated(matrix: sparse.csr_array, dtype: np.dtype) -> tuple[Array, ...]:
    """The matrix by groups of rows: the columns that any row of a group uses, and their weights."""
    (rows, width), groups = matrix.shape, -(-matrix.shape[0] // LANES) * LANES // _GROUP
    row_of = np.repeat(np.arange(rows), np.diff(matrix.indptr))
    keys, entry = np.unique(row_of // _GROUP * width + matrix.indices, return_inverse=True)
    weights = np.zeros((len(keys), _GROUP), dtype)
    weights[entry, row_of % _GROUP] = matrix.data
    return np.searchsorted(keys, np.arange(groups + 1) * width), keys % width, weights


@inlined
def _combine(
    source: Array,
    first: int,
    stride: int,
    count: int,
    starts: Array,
    lines: Array,
    weights: Array,
    row: int,
    tile: Array,
) -> None:
    """16 rows of a matrix times the vectors at ``first + stride * line``."""
    for place in range(0, LANES, _GROUP):
        group = (row + place) // _GROUP
        a = b = c = d = zeros(source)
        for k in range(scalar(starts, group), scalar(starts, group + 1)):
            values = load_some(source, first + stride * scalar(lines, k), count)
            a += scalar(weights, _GROUP * k) * values
            b += scalar(weights, _GROUP * k + 1) * values
            c += scalar(weights, _GROUP * k + 2) * values
            d += scalar(weights, _GROUP * k + 3) * values
        store(tile, place * LANES, a)
        store(tile, (place + 1) * LANES, b)
        store(tile, (place + 2) * LANES, c)
        store(tile, (place + 3) * LANES, d)


@kernel
def _apply(
    image: Array,
    out: Array,
    down_starts: Array,
    down_lines: Array,
    down_weights: Array,
    starts: Array,
    lines: Array,
    weights: Array,
    start: int,
    stop: int,
) -> None:
    """Strips of 16 rows. Between the two passes a strip lies transposed, so both are alike."""
    (_, height, width), (_, out_height, out_width) = image.shape, out.shape
    tile, turned = aligned(LANES * LANES, out), aligned((width + LANES) * LANES, out)
    down, across = (down_starts, down_lines, down_weights), (starts, lines, weights)
    for index in range(start, stop):
        band, strip = divmod(index, -(-out_height // LANES))
        row = strip * LANES
        for j in range(0, width, LANES):
            _combine(image, band * height * width + j, width, width - j, *down, row, tile)
            transpose(tile, 0, turned, j * LANES)
        for j in range(0, out_width, LANES):
            _combine(turned, 0, LANES, LANES, *across, j, tile)
            transpose(tile, 0, tile, 0)
            for i in range(min(LANES, out_height - row)):
                at = (band * out_height + row + i) * out_width + j
                store_some(out, at, out_width - j, load(tile, i * LANES))
