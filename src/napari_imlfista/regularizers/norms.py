"""The norms g of a pixel's components x bands matrix, and projections on their dual balls."""

from ..kernels.buffers import aligned
from ..kernels.parallel import Array, kernel
from ..kernels.simd import (
    AHEAD,
    LANES,
    load,
    load_some,
    maximum,
    prefetch,
    sqrt,
    store,
    store_some,
    zeros,
)
from ..kernels.simd import total as sum_lanes
from . import nuclear

#: l1 adds up entries, l2 the lengths of the bands' columns; the other two couple the bands.
NORMS = ("l1", "l2", "frobenius", "nuclear")

# So many lengths are added up in the picture's own precision.
_BLOCK = 256


def total(differences: Array, norm: str) -> float:
    if _needs_singular_values(differences, norm):
        return nuclear.sum_singular_values(_pixels_last(differences))
    return _sum_lengths(_grouped(differences, norm))


def ascend(
    dual: Array,
    row: int,
    differences: Array,
    norm: str,
    step: float,
    radius: float,
    relax: float,
    *,
    leads: bool = False,
) -> None:
    """Move u, from ``row`` down, ``relax`` of the way to u⁺ = project(u + step * differences).

    If it ``leads``, ``differences`` is left holding 2u⁺ − u.
    """
    first = row * dual.shape[3]
    numbers = (*map(dual.dtype.type, (step, max(radius, 1e-18), relax)), leads)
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
    result = 0.0
    for group in range(groups):
        for block in range(0, pixels, _BLOCK):
            lengths = zeros(field)
            for j in range(block, min(block + _BLOCK, pixels), LANES):
                squares = zeros(field)
                for member in range(members):
                    values = load_some(field, (member * groups + group) * pixels + j, pixels - j)
                    squares += values * values
                lengths += sqrt(squares)
            result += sum_lanes(lengths)
    return result


@kernel
def _ascend_lengths(
    dual: Array, first: int, field: Array, step: float, radius: float, relax: float, leads: bool
) -> None:
    members, groups, pixels = field.shape
    kept = aligned(2 * members * LANES, dual)
    for group in range(groups):
        for j in range(0, pixels, LANES):
            squares = zeros(dual)
            for member in range(members):
                line = member * groups + group
                prefetch(dual, line * dual.shape[2] + first + j + AHEAD)
                old = load_some(dual, line * dual.shape[2] + first + j, pixels - j)
                moved = old + step * load_some(field, line * pixels + j, pixels - j)
                squares += moved * moved
                store(kept, 2 * member * LANES, old)
                store(kept, (2 * member + 1) * LANES, moved)
            shrink = radius / maximum(sqrt(squares), radius)
            for member in range(members):
                line, old = member * groups + group, load(kept, 2 * member * LANES)
                new = shrink * load(kept, (2 * member + 1) * LANES)
                at = line * dual.shape[2] + first + j
                store_some(dual, at, pixels - j, old + relax * (new - old))
                if leads:
                    store_some(field, line * pixels + j, pixels - j, new + (new - old))
