"""The norms g of a pixel's components x bands matrix, and projections on their dual balls."""

import numpy as np

from ..kernels.parallel import Array, kernel
from . import nuclear

#: l1 adds up entries, l2 the lengths of the bands' columns; the other two couple the bands.
NORMS = ("l1", "l2", "frobenius", "nuclear")

_BLOCK = 512


def total(differences: Array, norm: str) -> float:
    if _needs_singular_values(differences, norm):
        return nuclear.sum_singular_values(_pixels_last(differences))
    return _sum_lengths(_grouped(differences, norm))


def ascend(
    dual: Array, row: int, differences: Array, norm: str, step: float, radius: float, relax: float
) -> None:
    """``dual += relax * (project(dual + step * differences) - dual)``, from ``row`` down."""
    first = row * dual.shape[3]
    numbers = map(dual.dtype.type, (step, max(radius, 1e-18), relax))
    if _needs_singular_values(dual, norm):
        nuclear.ascend(_pixels_last(dual), first, _pixels_last(differences), *numbers)
    else:
        _ascend_lengths(_grouped(dual, norm), first, _grouped(differences, norm), *numbers)


def _needs_singular_values(field: Array, norm: str) -> bool:
    return norm == "nuclear" and min(field.shape[:2]) > 1


def _pixels_last(field: Array) -> Array:
    return field.reshape(*field.shape[:2], -1)


def _grouped(field: Array, norm: str) -> Array:
    """A view as (members of a group, groups, pixels): g adds up the groups' lengths."""
    components, bands, rows, columns = field.shape
    members = {"l1": 1, "l2": components}.get(norm, components * bands)
    return field.reshape(members, -1, rows * columns)


@kernel
def _sum_lengths(field: Array) -> float:
    members, groups, pixels = field.shape
    squares = np.empty(_BLOCK, field.dtype)
    result = 0.0
    for group in range(groups):
        for start in range(0, pixels, _BLOCK):
            size = min(_BLOCK, pixels - start)
            squares[:] = 0
            for member in range(members):
                values = field[member, group, start:]
                for j in range(size):
                    squares[j] += values[j] * values[j]
            for j in range(size):
                result += np.sqrt(squares[j])
    return result


@kernel
def _ascend_lengths(
    dual: Array, first: int, field: Array, step: float, radius: float, relax: float
) -> None:
    members, groups, pixels = field.shape
    keep = dual.dtype.type(1) - relax
    factors = np.empty(_BLOCK, dual.dtype)
    for group in range(groups):
        for start in range(0, pixels, _BLOCK):
            size = min(_BLOCK, pixels - start)
            factors[:] = 0
            for member in range(members):
                u, d = dual[member, group, first + start :], field[member, group, start:]
                for j in range(size):
                    moved = u[j] + step * d[j]
                    factors[j] += moved * moved
            for j in range(size):
                factors[j] = relax * radius / max(np.sqrt(factors[j]), radius)
            for member in range(members):
                u, d = dual[member, group, first + start :], field[member, group, start:]
                for j in range(size):
                    u[j] = keep * u[j] + factors[j] * (u[j] + step * d[j])
