"""TV's inner loops, several iterations to each pass over memory.

Rows stream through a small ring that stays in cache. Iteration ``n + 1`` follows one row behind
iteration ``n``, so a row is read once, goes through them all, and is written once. A thread also
redoes, from copies, the rows of its neighbours that reach its own. The result is that of plain
iterations.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..parallel import as_rows, kernel, run_each, split

_RING_BYTES = 700_000
_FIELDS = 5


def primal_dual(
    image: np.ndarray,
    dual: np.ndarray,
    gradient: np.ndarray,
    metric: np.ndarray,
    bounds: np.ndarray,
    dual_step: float,
    weight: float,
    relaxations: np.ndarray,
) -> None:
    """Primal-dual iterations on the prox in a diagonal metric. ``gradient`` is used up."""
    numbers = [image.dtype.type(n) for n in (dual_step, max(weight, 1e-18))]
    for index, batch in enumerate(_batches(relaxations, image)):
        fields = (image, dual[0], dual[1], gradient)
        _sweep(_primal_dual, fields, batch, bounds, as_rows(metric), index == 0, *numbers)


def dual_fista(
    point: np.ndarray,
    dual: np.ndarray,
    leading: np.ndarray,
    bounds: np.ndarray,
    radius: float,
    inertias: np.ndarray,
) -> None:
    """Dual FISTA iterations on the prox at ``point``. ``leading`` is the extrapolated dual."""
    for batch in _batches(inertias, point):
        fields = (point, leading[0], leading[1], dual[0], dual[1])
        _sweep(_dual_fista, fields, batch, bounds, point.dtype.type(max(radius, 1e-18)))


def _batches(coefficients: np.ndarray, image: np.ndarray) -> Iterator[np.ndarray]:
    depth = max(4, _RING_BYTES // ((_FIELDS + 1) * image.shape[2] * image.itemsize))
    yield from np.array_split(coefficients.astype(image.dtype), -(-len(coefficients) // depth))


def _sweep(function: Any, pictures: Sequence[np.ndarray], batch: np.ndarray, *rest: Any) -> None:
    fields = tuple(as_rows(picture) for picture in pictures)
    depth, calls = len(batch), []
    for start, stop in split(len(fields[0]), pictures[0].size * depth / 2):
        above = np.array([field[max(start - depth, 0) : start] for field in fields])
        below = np.array([field[stop : stop + depth] for field in fields])
        calls.append((fields, above, below, start, stop, pictures[0].shape[1], batch, *rest))
    run_each(function, calls)


@kernel
def _copy(source: np.ndarray, target: np.ndarray, width: int) -> None:
    for j in range(width):
        target[j] = source[j]


@kernel
def _aligned_lines(count: int, like: np.ndarray) -> np.ndarray:
    """Zeroed lines a little longer than a row, each at the start of a cache line."""
    length = (like.shape[1] // 32 + 1) * 32 + 16
    memory = np.zeros(count * length + 16, like.dtype)
    skip = (-np.int64(memory.ctypes.data) % 64) // memory.itemsize
    return memory[skip : skip + count * length].reshape(count, length)


@kernel
def _load(
    slot: np.ndarray,
    fields: tuple[np.ndarray, ...],
    above: np.ndarray,
    below: np.ndarray,
    row: int,
    start: int,
    stop: int,
    height: int,
) -> None:
    width = above.shape[2]
    for index in range(len(fields)):
        if row < start:
            _copy(above[index, row - start], slot[index], width)
        elif row >= stop:
            _copy(below[index, row - stop], slot[index], width)
        else:
            _copy(fields[index][row], slot[index], width)
    # No difference leaves the picture, and the loops below count on a dual of 0 there.
    slot[2, width - 1] = 0
    if row % height == height - 1:
        slot[1] = 0


@kernel
def _primal_dual(
    fields: tuple[np.ndarray, ...],
    above: np.ndarray,
    below: np.ndarray,
    start: int,
    stop: int,
    height: int,
    relaxations: np.ndarray,
    bounds: np.ndarray,
    metric: np.ndarray,
    from_gradient: bool,
    step: float,
    radius: float,
) -> None:
    depth, width = len(relaxations), above.shape[2]
    first, last = start - above.shape[1], stop + below.shape[1]
    ring = _aligned_lines((depth + 1) * _FIELDS, fields[0]).reshape(depth + 1, _FIELDS, -1)
    lines = _aligned_lines(depth + 2, fields[0])
    vertical, horizontal = lines[depth], lines[depth + 1]
    one, stiffness = ring.dtype.type(1), ring.dtype.type(8) * step
    for front in range(first, last + depth):
        if front < last:
            slot = ring[front % (depth + 1)]
            _load(slot, fields, above, below, front, start, stop, height)
            x, pull, gain, curvature = slot[0], slot[3], slot[4], metric[front % len(metric)]
            for j in range(width):
                gain[j] = one / (curvature[j] + stiffness)
            if from_gradient:
                for j in range(width):
                    pull[j] = curvature[j] * x[j] - pull[j]
        for level in range(max(0, front - last), min(depth, front - first)):
            row = front - 1 - level
            here = row % (depth + 1)
            under = (row + 1) % (depth + 1) if (row + 1) % height and row + 1 < last else here
            x, x_under, down, across = ring[here, 0], ring[under, 0], ring[here, 1], ring[here, 2]
            pull, gain, inflow = ring[here, 3], ring[here, 4], lines[level]
            relax, low, high = (
                relaxations[level],
                bounds[row // height, 0],
                bounds[row // height, 1],
            )
            x[width] = x[width - 1]
            for j in range(width):
                u, v = down[j], across[j]
                p, q = u + step * (x_under[j] - x[j]), v + step * (x[j + 1] - x[j])
                shrink = radius / max(np.sqrt(p * p + q * q), radius)
                du, dv = shrink * p - u, shrink * q - v
                down[j], across[j] = u + relax * du, v + relax * dv
                vertical[j], horizontal[j + 16] = u + du + du, v + dv + dv
            for j in range(width):
                force = inflow[j] - vertical[j] + horizontal[j + 15] - horizontal[j + 16]
                inflow[j] = vertical[j]
                moved = min(max(gain[j] * (stiffness * x[j] + pull[j] - force), low), high)
                x[j] = (one - relax) * x[j] + relax * moved
        row = front - depth
        if start <= row < stop:
            for index in range(4 if from_gradient else 3):
                _copy(ring[row % (depth + 1), index], fields[index][row], width)


@kernel
def _primal_line(
    slot: np.ndarray, inflow: np.ndarray, bounds: np.ndarray, out: np.ndarray, width: int
) -> None:
    """A row of clip(point − Dᵀu), with its last value repeated after it."""
    point, down, across, low, high = slot[0], slot[1], slot[2], bounds[0], bounds[1]
    out[0] = min(max(point[0] - inflow[0] + down[0] + across[0], low), high)
    for j in range(width - 1):
        force = inflow[j + 1] - down[j + 1] + across[j] - across[j + 1]
        out[j + 1] = min(max(point[j + 1] - force, low), high)
    out[width] = out[width - 1]


@kernel
def _dual_fista(
    fields: tuple[np.ndarray, ...],
    above: np.ndarray,
    below: np.ndarray,
    start: int,
    stop: int,
    height: int,
    inertias: np.ndarray,
    bounds: np.ndarray,
    radius: float,
) -> None:
    depth, width = len(inertias), above.shape[2]
    first, last = start - above.shape[1], stop + below.shape[1]
    ring = _aligned_lines((depth + 1) * _FIELDS, fields[0]).reshape(depth + 1, _FIELDS, -1)
    lines = _aligned_lines(2 * depth + 1, fields[0])
    step = ring.dtype.type(1 / 8)
    for front in range(first, last + depth):
        if front < last:
            slot = ring[front % (depth + 1)]
            _load(slot, fields, above, below, front, start, stop, height)
            slot[4, width - 1] = 0
            if front % height == height - 1:
                slot[3] = 0
        for level in range(max(0, front - last), min(depth, front - first)):
            row = front - 1 - level
            slot, inertia = ring[row % (depth + 1)], inertias[level]
            x, x_under = lines[2 * level + row % 2], lines[2 * level + (row + 1) % 2]
            if row == first:
                _primal_line(slot, lines[2 * depth], bounds[row // height], x, width)
            if row + 1 < last:
                under = ring[(row + 1) % (depth + 1)]
                _primal_line(under, slot[1], bounds[(row + 1) // height], x_under, width)
            if (row + 1) % height == 0 or row + 1 == last:
                x_under = x
            leading_down, leading_across, down, across = slot[1], slot[2], slot[3], slot[4]
            for j in range(width):
                p = leading_down[j] + step * (x_under[j] - x[j])
                q = leading_across[j] + step * (x[j + 1] - x[j])
                shrink = radius / max(np.sqrt(p * p + q * q), radius)
                p, q = shrink * p, shrink * q
                leading_down[j] = p + inertia * (p - down[j])
                leading_across[j] = q + inertia * (q - across[j])
                down[j], across[j] = p, q
        row = front - depth
        if start <= row < stop:
            for index in range(1, _FIELDS):
                _copy(ring[row % (depth + 1), index], fields[index][row], width)
