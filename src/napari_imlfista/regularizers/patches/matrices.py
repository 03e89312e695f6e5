"""Small dense matrices, for kernels. Each is flat, with rows that are padded to whole vectors."""

from ...kernels.parallel import Array, inlined, kernel
from ...kernels.simd import LANES, load, scalar, store, zeros

#: An inverse takes so many rows at a time, so their number must be a multiple of it.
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
    """``shape`` is (rows, inner length, columns). ``steps`` lead down and across ``left``.

    Rows are taken 8 at a time: so many sums keep a processor's adders busy.
    """
    (down, across), (rows, inner, columns) = steps, shape
    for i in range(0, rows, 8):
        for j in range(0, columns, LANES):
            a = b = c = d = e = f = g = h = zeros(out)
            for k in range(inner):
                at, line = i * down + k * across, load(right, k * columns + j)
                a += scalar(left, at) * line
                b += scalar(left, at + down) * line
                c += scalar(left, at + 2 * down) * line
                d += scalar(left, at + 3 * down) * line
                e += scalar(left, at + 4 * down) * line
                f += scalar(left, at + 5 * down) * line
                g += scalar(left, at + 6 * down) * line
                h += scalar(left, at + 7 * down) * line
            at = i * columns + j
            store(out, at, a)
            store(out, at + columns, b)
            store(out, at + 2 * columns, c)
            store(out, at + 3 * columns, d)
            store(out, at + 4 * columns, e)
            store(out, at + 5 * columns, f)
            store(out, at + 6 * columns, g)
            store(out, at + 7 * columns, h)


@kernel
def invert(matrix: Array, size: int, columns: int, unit: Array) -> None:
    """Gauss and Jordan's method, in place, for a positive definite one: it needs no pivoting.

    ``unit`` is 1 at the index ``columns``, and 0 for as far on either side.
    """
    for first in range(0, size, BLOCK):
        _normalise(matrix, columns, first, unit)
        _eliminate(matrix, size, columns, first, unit)


@inlined
def _normalise(matrix: Array, columns: int, first: int, unit: Array) -> None:
    """The four rows from ``first`` on, by the inverse of their part of the diagonal."""
    top, one = first * columns, matrix.dtype.type(1)
    at = top + first
    # That part is L D Lᵀ. These are one over D, and what lies below the diagonal of L.
    p = one / scalar(matrix, at)
    ab, ac, ad = scalar(matrix, at + 1), scalar(matrix, at + 2), scalar(matrix, at + 3)
    ba, ca, da, at = p * ab, p * ac, p * ad, at + columns
    q = one / (scalar(matrix, at + 1) - ba * ab)
    bc, bd = scalar(matrix, at + 2) - ba * ac, scalar(matrix, at + 3) - ba * ad
    cb, db, at = q * bc, q * bd, at + columns
    r = one / (scalar(matrix, at + 2) - ca * ac - cb * bc)
    cd = scalar(matrix, at + 3) - ca * ad - cb * bd
    dc = r * cd
    s = one / (scalar(matrix, at + columns + 3) - da * ad - db * bd - dc * cd)
    for j in range(0, columns, LANES):
        at, own = top + j, columns - first + j
        kept = _others(unit, own)
        a = kept * load(matrix, at) + load(unit, own)
        b = kept * load(matrix, at + columns) + load(unit, own - 1) - ba * a
        c = kept * load(matrix, at + 2 * columns) + load(unit, own - 2) - ca * a - cb * b
        d = kept * load(matrix, at + 3 * columns) + load(unit, own - 3) - da * a - db * b - dc * c
        d = s * d
        c = r * c - dc * d
        b = q * b - cb * c - db * d
        store(matrix, at, p * a - ba * b - ca * c - da * d)
        store(matrix, at + columns, b)
        store(matrix, at + 2 * columns, c)
        store(matrix, at + 3 * columns, d)


@inlined
def _others(unit: Array, own: int) -> Array:
    """0 in the four columns of a block, and 1 elsewhere."""
    return 1 - (load(unit, own) + load(unit, own - 1) + load(unit, own - 2) + load(unit, own - 3))


@inlined
def _eliminate(matrix: Array, size: int, columns: int, first: int, unit: Array) -> None:
    """From all other rows, by the four from ``first`` on. The factors' columns go last."""
    top, last = first * columns, first // LANES * LANES
    for turn in range(LANES, columns + LANES, LANES):
        j = last + turn - columns * (last + turn >= columns)
        a, b = load(matrix, top + j), load(matrix, top + columns + j)
        c, d = load(matrix, top + 2 * columns + j), load(matrix, top + 3 * columns + j)
        kept = _others(unit, columns - first + j)
        for start, stop in ((0, top), (top + BLOCK * columns, size * columns)):
            for row in range(start, stop, columns):
                at = row + first
                left = kept * load(matrix, row + j) - scalar(matrix, at) * a
                left = left - scalar(matrix, at + 1) * b - scalar(matrix, at + 2) * c
                store(matrix, row + j, left - scalar(matrix, at + 3) * d)
