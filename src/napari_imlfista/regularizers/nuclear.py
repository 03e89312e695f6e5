"""The nuclear norm of a small matrix at each pixel, and the projection on its dual ball.

Singular values come from Jacobi rotations of the smaller Gram matrix. Every array ends in an axis
of pixels, and the innermost loops run along it, so each vector lane works on its own matrix.
"""

import numpy as np

from ..parallel import kernel

_LANES = 128
_MOST_SWEEPS = 12


def total(field: np.ndarray) -> float:
    """The sum of the singular values of a (components, bands, pixels) field."""
    return _sum_singular_values(field, (1e-5 if field.dtype == np.float32 else 1e-9) ** 2)


def ascend(
    dual: np.ndarray, first: int, field: np.ndarray, step: float, radius: float, relax: float
) -> None:
    """Move the dual towards ``dual + step * field`` with its singular values cut at ``radius``."""
    tolerance = (2e-5 if field.dtype == np.float32 else 1e-10) ** 2
    _ascend(dual, first, field, step, radius, relax, tolerance)


@kernel
def _gram(block: np.ndarray, gram: np.ndarray) -> None:
    """The upper triangle of AAᵀ."""
    for p in range(len(block)):
        for q in range(p, len(block)):
            for j in range(_LANES):
                gram[p, q, j] = 0
            for k in range(block.shape[1]):
                for j in range(_LANES):
                    gram[p, q, j] += block[p, k, j] * block[q, k, j]


@kernel
def _is_diagonal(gram: np.ndarray, tolerance: float, slack: np.ndarray) -> bool:
    slack[:] = 0
    allowed = gram.dtype.type(tolerance)
    for p in range(len(gram)):
        for j in range(_LANES):
            slack[j] += allowed * gram[p, p, j] * gram[p, p, j]
        for q in range(p + 1, len(gram)):
            for j in range(_LANES):
                slack[j] -= gram[p, q, j] * gram[p, q, j]
    return bool(slack.min() >= -1e-30)


@kernel
def _rotate(first: np.ndarray, second: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    for j in range(_LANES):
        a, b = first[j], second[j]
        first[j], second[j] = cos[j] * a - sin[j] * b, sin[j] * a + cos[j] * b


@kernel
def _diagonalise(gram: np.ndarray, vectors: np.ndarray, tolerance: float) -> None:
    """Cyclic Jacobi on the upper triangle. The rows of ``vectors`` are rotated along."""
    real = gram.dtype.type
    cos, sin = np.empty(_LANES, gram.dtype), np.empty(_LANES, gram.dtype)
    for _ in range(_MOST_SWEEPS):
        if _is_diagonal(gram, tolerance, cos):
            return
        for p in range(len(gram)):
            for q in range(p + 1, len(gram)):
                upper, lower, between = gram[p, p], gram[q, q], gram[p, q]
                for j in range(_LANES):
                    gap, off = (lower[j] - upper[j]) * real(0.5), between[j]
                    radius = np.sqrt(gap * gap + off * off + real(1e-36))
                    tan = off / (gap + radius if gap >= 0 else gap - radius)
                    cos[j] = real(1) / np.sqrt(real(1) + tan * tan)
                    sin[j] = tan * cos[j]
                    upper[j] -= tan * off
                    lower[j] += tan * off
                    between[j] = 0
                for k in range(len(gram)):
                    if k != p and k != q:
                        _rotate(gram[min(k, p), max(k, p)], gram[min(k, q), max(k, q)], cos, sin)
                for k in range(vectors.shape[1]):
                    _rotate(vectors[p, k], vectors[q, k], cos, sin)


@kernel
def _sum_singular_values(field: np.ndarray, tolerance: float) -> float:
    components, bands, pixels = field.shape
    short, long = min(components, bands), max(components, bands)
    # Squaring halves the digits of the small singular values, so this works in float64.
    block, gram = np.zeros((short, long, _LANES)), np.empty((short, short, _LANES))
    no_vectors = np.empty((short, 0, _LANES))
    result = 0.0
    for start in range(0, pixels, _LANES):
        size = min(_LANES, pixels - start)
        for k in range(components):
            for band in range(bands):
                lanes = block[k, band] if components <= bands else block[band, k]
                values = field[k, band, start:]
                for j in range(size):
                    lanes[j] = values[j]
        _gram(block, gram)
        _diagonalise(gram, no_vectors, tolerance)
        for p in range(short):
            for j in range(size):
                result += np.sqrt(max(gram[p, p, j], 0.0))
    return result


@kernel
def _shrinkage(gram: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """V diag(min(1, 1/s)) Vᵀ, which cuts the singular values s at 1."""
    one = gram.dtype.type(1)
    for k in range(len(gram)):
        for j in range(_LANES):
            gram[k, k, j] = one / np.sqrt(max(gram[k, k, j], one))
    for p in range(len(gram)):
        for q in range(p, len(gram)):
            for j in range(_LANES):
                out[p, q, j] = 0
            for k in range(len(gram)):
                for j in range(_LANES):
                    out[p, q, j] += gram[k, k, j] * vectors[k, p, j] * vectors[k, q, j]


@kernel
def _ascend(
    dual: np.ndarray,
    first: int,
    field: np.ndarray,
    step: float,
    radius: float,
    relax: float,
    tolerance: float,
) -> None:
    components, bands, pixels = field.shape
    short, long = min(components, bands), max(components, bands)
    real = dual.dtype.type
    block = np.zeros((short, long, _LANES), dual.dtype)
    gram = np.empty((short, short, _LANES), dual.dtype)
    vectors, shrink = np.empty_like(gram), np.empty_like(gram)
    projected = np.empty(_LANES, dual.dtype)
    keep, gain, inverse = real(1) - relax, relax * radius, real(1) / radius
    for start in range(0, pixels, _LANES):
        size = min(_LANES, pixels - start)
        for k in range(components):
            for band in range(bands):
                lanes = block[k, band] if components <= bands else block[band, k]
                u, d = dual[k, band, first + start :], field[k, band, start:]
                for j in range(size):
                    lanes[j] = (u[j] + step * d[j]) * inverse
        _gram(block, gram)
        vectors[:] = 0
        for p in range(short):
            vectors[p, p] = 1
        _diagonalise(gram, vectors, tolerance)
        _shrinkage(gram, vectors, shrink)
        for k in range(long):
            for p in range(short):
                projected[:] = 0
                for q in range(short):
                    low, high = min(p, q), max(p, q)
                    for j in range(_LANES):
                        projected[j] += shrink[low, high, j] * block[q, k, j]
                u = (
                    dual[p, k, first + start :]
                    if components <= bands
                    else dual[k, p, first + start :]
                )
                for j in range(size):
                    u[j] = keep * u[j] + gain * projected[j]
