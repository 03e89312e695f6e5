"""The nuclear norm of a small matrix at each pixel, and the projection on its dual ball.

Singular values come from Jacobi rotations of the smaller Gram matrix. Each lane of a vector works
on its own pixel's matrix, so the work arrays are matrices of vectors.
"""

import numpy as np

from ..kernels.buffers import aligned
from ..kernels.parallel import Array, inlined, kernel
from ..kernels.simd import (
    LANES,
    load,
    load_some,
    maximum,
    signed_like,
    sqrt,
    store,
    store_some,
    total,
    zeros,
)

_MOST_SWEEPS = 12
# Matrices are fetched this many vectors at a time, and rotated side by side: one rotation is a
# chain of roots and divisions that would leave the processor waiting.
_BATCH = 4
_SPAN = _BATCH * LANES


def sum_singular_values(field: Array) -> float:
    """Over a (components, bands, pixels) field."""
    # Squaring halves the digits of the small singular values, so this works in float64.
    return _sum_singular_values(field, np.empty(0), 1e-9 if field.dtype == np.float32 else 1e-18)


def ascend(
    dual: Array,
    first: int,
    field: Array,
    step: float,
    radius: float,
    relax: float,
    leads: bool = False,
) -> None:
    """`norms.ascend`, where the projection cuts singular values at ``radius``."""
    tolerance = 4e-10 if field.dtype == np.float32 else 1e-20
    _ascend(dual, first, field, step, radius, relax, leads, tolerance)


@inlined
def _at(row: int, column: int, columns: int) -> int:
    return (row * columns + column) * _SPAN


@inlined
def _upper(row: int, column: int, size: int) -> int:
    """An entry of a symmetric matrix, of which only the upper triangle is kept."""
    return _at(min(row, column), max(row, column), size)


@inlined
def _products(
    left: Array, first: int, stride: int, right: Array, second: int, gap: int, count: int
) -> tuple[float, float, float, float]:
    """Σ left[first + k·stride] · right[second + k·gap], for each vector of a batch."""
    a = b = c = d = zeros(left)
    for k in range(count):
        i, j = first + k * stride, second + k * gap
        a += load(left, i) * load(right, j)
        b += load(left, i + LANES) * load(right, j + LANES)
        c += load(left, i + 2 * LANES) * load(right, j + 2 * LANES)
        d += load(left, i + 3 * LANES) * load(right, j + 3 * LANES)
    return a, b, c, d


@inlined
def _store_batch(out: Array, at: int, batch: tuple[float, float, float, float]) -> None:
    store(out, at, batch[0])
    store(out, at + LANES, batch[1])
    store(out, at + 2 * LANES, batch[2])
    store(out, at + 3 * LANES, batch[3])


@inlined
def _gram(block: Array, short: int, long: int, gram: Array) -> None:
    for p in range(short):
        for q in range(p, short):
            sums = _products(block, _at(p, 0, long), _SPAN, block, _at(q, 0, long), _SPAN, long)
            _store_batch(gram, _at(p, q, short), sums)


@inlined
def _is_diagonal(gram: Array, size: int, tolerance: float) -> bool:
    excess = zeros(gram)
    for lane in range(0, _SPAN, LANES):
        diagonal = rest = zeros(gram)
        for p in range(size):
            entry = load(gram, _at(p, p, size) + lane)
            diagonal += entry * entry
            for q in range(p + 1, size):
                entry = load(gram, _at(p, q, size) + lane)
                rest += entry * entry
        excess += maximum(rest - tolerance * diagonal, 0)
    return total(excess) < 1e-30


@inlined
def _rotate(matrix: Array, first: int, second: int, angles: Array) -> None:
    for lane in range(0, _SPAN, LANES):
        cos, sin = load(angles, lane), load(angles, _SPAN + lane)
        a, b = load(matrix, first + lane), load(matrix, second + lane)
        store(matrix, first + lane, cos * a - sin * b)
        store(matrix, second + lane, sin * a + cos * b)


@inlined
def _diagonalise(
    gram: Array, size: int, vectors: Array, columns: int, angles: Array, tolerance: float
) -> None:
    """Cyclic Jacobi. The rows of ``vectors``, of ``columns`` entries, are rotated along."""
    for _ in range(_MOST_SWEEPS):
        if _is_diagonal(gram, size, tolerance):
            return
        for p in range(size):
            for q in range(p + 1, size):
                for lane in range(0, _SPAN, LANES):
                    high, low = _at(p, p, size) + lane, _at(q, q, size) + lane
                    off = load(gram, _at(p, q, size) + lane)
                    gap = 0.5 * (load(gram, low) - load(gram, high))
                    tan = off / (gap + signed_like(sqrt(gap * gap + off * off + 1e-36), gap))
                    cos = 1 / sqrt(1 + tan * tan)
                    store(angles, lane, cos)
                    store(angles, _SPAN + lane, tan * cos)
                    store(gram, high, load(gram, high) - tan * off)
                    store(gram, low, load(gram, low) + tan * off)
                    store(gram, _at(p, q, size) + lane, 0)
                for k in range(size):
                    if k != p and k != q:
                        _rotate(gram, _upper(k, p, size), _upper(k, q, size), angles)
                for k in range(columns):
                    _rotate(vectors, _at(p, k, columns), _at(q, k, columns), angles)


@kernel
def _sum_singular_values(field: Array, precision: Array, tolerance: float) -> float:
    components, bands, pixels = field.shape
    short, long = min(components, bands), max(components, bands)
    block, gram = aligned(short * long * _SPAN, precision), aligned(short**2 * _SPAN, precision)
    angles, sums = aligned(2 * _SPAN, precision), zeros(precision)
    for start in range(0, pixels, _SPAN):
        for k in range(components):
            for band in range(bands):
                place = _at(k, band, long) if components <= bands else _at(band, k, long)
                at = (k * bands + band) * pixels + start
                for lane in range(0, _SPAN, LANES):
                    store(block, place + lane, load_some(field, at + lane, pixels - start - lane))
        _gram(block, short, long, gram)
        _diagonalise(gram, short, gram, 0, angles, tolerance)
        for p in range(short):
            for lane in range(0, _SPAN, LANES):
                sums += sqrt(maximum(load(gram, _at(p, p, short) + lane), 0))
    return total(sums)


@inlined
def _shrinkage(gram: Array, size: int, vectors: Array) -> None:
    """Turn the eigenvalues s² into V diag(min(1, 1/s)) Vᵀ, which cuts singular values at 1."""
    for k in range(size):
        for lane in range(0, _SPAN, LANES):
            root = 1 / sqrt(sqrt(maximum(load(gram, _at(k, k, size) + lane), 1)))
            for at in range(_at(k, 0, size) + lane, _at(k + 1, 0, size), _SPAN):
                store(vectors, at, root * load(vectors, at))
    row = size * _SPAN
    for p in range(size):
        for q in range(p, size):
            sums = _products(vectors, p * _SPAN, row, vectors, q * _SPAN, row, size)
            _store_batch(gram, _at(p, q, size), sums)
            _store_batch(gram, _at(q, p, size), sums)


@kernel
def _ascend(
    dual: Array,
    first: int,
    field: Array,
    step: float,
    radius: float,
    relax: float,
    leads: bool,
    tolerance: float,
) -> None:
    components, bands, pixels = field.shape
    short, long = min(components, bands), max(components, bands)
    block, angles = aligned(short * long * _SPAN, dual), aligned(2 * _SPAN, dual)
    gram, vectors = aligned(short**2 * _SPAN, dual), aligned(short**2 * _SPAN, dual)
    inverse = 1 / radius
    for start in range(0, pixels, _SPAN):
        count = pixels - start
        for k in range(components):
            for band in range(bands):
                place = _at(k, band, long) if components <= bands else _at(band, k, long)
                entry = k * bands + band
                for lane in range(0, _SPAN, LANES):
                    u = load_some(dual, entry * dual.shape[2] + first + start + lane, count - lane)
                    d = load_some(field, entry * pixels + start + lane, count - lane)
                    store(block, place + lane, (u + step * d) * inverse)
        _gram(block, short, long, gram)
        for p in range(short):
            for q in range(short):
                for lane in range(0, _SPAN, LANES):
                    store(vectors, _at(p, q, short) + lane, 1.0 if p == q else 0.0)
        _diagonalise(gram, short, vectors, short, angles, tolerance)
        _shrinkage(gram, short, vectors)
        for k in range(long):
            for p in range(short):
                sums = _products(
                    gram, _at(p, 0, short), _SPAN, block, k * _SPAN, long * _SPAN, short
                )
                _store_batch(angles, 0, sums)
                entry = p * bands + k if components <= bands else k * bands + p
                for lane in range(0, _SPAN, LANES):
                    at = entry * dual.shape[2] + first + start + lane
                    old, new = load_some(dual, at, count - lane), radius * load(angles, lane)
                    store_some(dual, at, count - lane, old + relax * (new - old))
                    if leads:
                        at = entry * pixels + start + lane
                        store_some(field, at, count - lane, new + (new - old))
