"""TV's inner loops, several iterations to each pass over memory.

Rows stream through a small ring that stays in cache. Iteration ``n + 1`` follows one row behind
iteration ``n``, so a row is read once, goes through them all, and is written once. A thread also
redoes, from copies, the rows of its neighbours that reach its own. The result is that of plain
iterations.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..kernels.buffers import aligned
from ..kernels.parallel import Array, as_rows, inlined, kernel, run_each, split
from ..kernels.simd import (
    LANES,
    load,
    load_some,
    maximum,
    minimum,
    shifted,
    sqrt,
    store,
    store_some,
    zeros,
)

_RING_BYTES = 700_000
# A row's slot in the ring has five lines: an image, the dual's two components, and two more.
_LINES = 5


class Sweeps:
    """For TV with no coupling."""

    def primal_dual(
        self,
        image: Array,
        dual: Array,
        gradient: Array,
        metric: Array,
        bounds: Array,
        dual_step: float,
        weight: float,
        relaxations: Array,
    ) -> None:
        """Iterations on the prox in a diagonal metric. ``gradient`` is used up."""
        batches, fields = list(_batches(relaxations, image)), (image, dual[0], dual[1], gradient)
        for index, batch in enumerate(batches):
            place = (index == 0, index < len(batches) - 1)
            numbers = (float(dual_step), max(float(weight), 1e-18))
            _sweep(_primal_dual, fields, batch, bounds, as_rows(metric), *place, *numbers)

    def dual_fista(
        self,
        point: Array,
        dual: Array,
        leading: Array,
        bounds: Array,
        radius: float,
        inertias: Array,
    ) -> None:
        """Iterations on the prox at ``point``. ``leading`` is the extrapolated dual."""
        for batch in _batches(inertias, point):
            fields = (point, leading[0], leading[1], dual[0], dual[1])
            _sweep(_dual_fista, fields, batch, bounds, max(float(radius), 1e-18))

    def add_dual_force(
        self, image: Array, dual: Array, force: Array, dual_step: float, weight: float, relax: float
    ) -> None:
        """Add Dᵀ(2u⁺ − u) to ``force``, and move u ``relax`` of the way to u⁺, its next step."""
        numbers = (float(dual_step), max(float(weight), 1e-18))
        _sweep(_dual_force, (image, dual[0], dual[1]), np.array([relax]), as_rows(force), *numbers)


def _batches(coefficients: Array, image: Array) -> Iterator[Array]:
    depth = max(4, _RING_BYTES // ((_LINES + 1) * image.shape[2] * image.itemsize))
    size = -(-len(coefficients) // -(-len(coefficients) // depth))
    for start in range(0, len(coefficients), size):
        yield coefficients[start : start + size].astype(image.dtype)


def _sweep(function: Any, pictures: Sequence[Array], batch: Array, *rest: Any) -> None:
    fields = tuple(as_rows(picture) for picture in pictures)
    depth, calls = len(batch), []
    for start, stop in split(len(fields[0]), pictures[0].size * 2 * (depth + 1)):
        above = np.array([field[max(start - depth, 0) : start] for field in fields])
        below = np.array([field[stop : stop + depth] for field in fields])
        calls.append((fields, above, below, start, stop, pictures[0].shape[1], batch, *rest))
    run_each(function, calls)


@inlined
def _line_length(width: int) -> int:
    """Whole vectors with room for one more value, and an odd number of them to spare the cache."""
    return (width // LANES + 2 | 1) * LANES


@inlined
def _load_row(
    ring: Array,
    slot: int,
    fields: tuple[Array, ...],
    above: Array,
    below: Array,
    row: int,
    start: int,
    stop: int,
    height: int,
) -> None:
    width = above.shape[2]
    length = _line_length(width)
    for index in range(len(fields)):
        field, line = fields[index], slot + index * length
        for j in range(0, width, LANES):
            if row < start:
                at = ((index + 1) * above.shape[1] + row - start) * width
                values = load_some(above, at + j, width - j)
            elif row >= stop:
                values = load_some(
                    below, (index * below.shape[1] + row - stop) * width + j, width - j
                )
            else:
                values = load_some(field, row * width + j, width - j)
            store(ring, line + j, values)
    # No difference leaves the picture, and the loops count on a dual of 0 there.
    for down in range(1, len(fields) - 1, 2):
        ring[slot + (down + 1) * length + width - 1] = 0
        if row % height == height - 1:
            for j in range(0, width, LANES):
                store(ring, slot + down * length + j, 0)


@inlined
def _store_line(ring: Array, line: int, field: Array, row: int) -> None:
    width = field.shape[1]
    for j in range(0, width, LANES):
        store_some(field, row * width + j, width - j, load(ring, line + j))


@inlined
def _projected_step(
    lines: Array, here: int, under: int, down: float, across: float, step: float, radius: float
) -> tuple[float, float]:
    """The dual moved along the gradient of the image at ``lines[here]``, and projected."""
    x = load(lines, here)
    down = down + step * (load(lines, under) - x)
    across = across + step * (load(lines, here + 1) - x)
    shrink = radius / maximum(sqrt(down * down + across * across), radius)
    return shrink * down, shrink * across


@kernel
def _primal_dual(
    fields: tuple[Array, ...],
    above: Array,
    below: Array,
    start: int,
    stop: int,
    height: int,
    relaxations: Array,
    bounds: Array,
    metric: Array,
    is_first: bool,
    has_next: bool,
    step: float,
    radius: float,
) -> None:
    """The fourth line holds the gradient, turned at first into M·y − gradient; the fifth a gain."""
    depth, width = len(relaxations), above.shape[2]
    first, last = start - above.shape[1], stop + below.shape[1]
    length, stiffness = _line_length(width), 8 * step
    size = _LINES * length
    ring, inflows = aligned((depth + 1) * size, metric), aligned(depth * length, metric)
    for front in range(first, last + depth):
        slot = front % (depth + 1) * size
        if front < last:
            _load_row(ring, slot, fields, above, below, front, start, stop, height)
            metric_row = front % len(metric) * width
            for j in range(0, width, LANES):
                curvature, at = load_some(metric, metric_row + j, width - j), slot + j
                store(ring, at + 4 * length, 1 / (curvature + stiffness))
                if is_first:
                    fourth = at + 3 * length
                    store(ring, fourth, curvature * load(ring, at) - load(ring, fourth))
        for level in range(max(0, front - last), min(depth, front - first)):
            row = front - 1 - level
            here, band = row % (depth + 1) * size, row // height
            under = (
                (row + 1) % (depth + 1) * size if (row + 1) % height and row + 1 < last else here
            )
            relax, low, high = relaxations[level], bounds[band, 0], bounds[band, 1]
            ring[here + width] = ring[here + width - 1]
            before = zeros(ring)
            for j in range(0, width, LANES):
                at, inflow = here + j, level * length + j
                u, v = load(ring, at + length), load(ring, at + 2 * length)
                new_u, new_v = _projected_step(ring, at, under + j, u, v, step, radius)
                du, dv = new_u - u, new_v - v
                store(ring, at + length, u + relax * du)
                store(ring, at + 2 * length, v + relax * dv)
                down, across = new_u + du, new_v + dv
                force = (load(inflows, inflow) - down) + (shifted(before, across) - across)
                store(inflows, inflow, down)
                x, before = load(ring, at), across
                moved = load(ring, at + 4 * length) * (
                    stiffness * x + load(ring, at + 3 * length) - force
                )
                store(ring, at, (1 - relax) * x + relax * minimum(maximum(moved, low), high))
        row = front - depth
        if start <= row < stop:
            for index in range(4 if is_first and has_next else 3):
                _store_line(ring, row % (depth + 1) * size + index * length, fields[index], row)


@kernel
def _dual_force(
    fields: tuple[Array, ...],
    above: Array,
    below: Array,
    start: int,
    stop: int,
    height: int,
    relaxations: Array,
    forces: Array,
    step: float,
    radius: float,
) -> None:
    width, first, last = above.shape[2], start - above.shape[1], stop + below.shape[1]
    length = _line_length(width)
    size = _LINES * length
    ring, inflows = aligned(2 * size, above), aligned(length, above)
    downs, acrosses, relax = fields[1], fields[2], relaxations[0]
    for front in range(first, stop + 1):
        if front < last:
            _load_row(ring, front % 2 * size, fields, above, below, front, start, stop, height)
        row = front - 1
        if row < first:
            continue
        here = row % 2 * size
        under = front % 2 * size if front % height else here
        ring[here + width] = ring[here + width - 1]
        before, own = zeros(ring), width if row >= start else 0
        for j in range(0, width, LANES):
            u, v = load(ring, here + j + length), load(ring, here + j + 2 * length)
            new_u, new_v = _projected_step(ring, here + j, under + j, u, v, step, radius)
            down, across, at = new_u + (new_u - u), new_v + (new_v - v), row * width + j
            force = (load(inflows, j) - down) + (shifted(before, across) - across)
            store(inflows, j, down)
            before = across
            store_some(downs, at, own - j, u + relax * (new_u - u))
            store_some(acrosses, at, own - j, v + relax * (new_v - v))
            store_some(forces, at, own - j, load_some(forces, at, own - j) + force)


@inlined
def _primal_line(
    ring: Array, slot: int, inflow: int, low: float, high: float, out: int, width: int
) -> None:
    """A row of clip(point − Dᵀu), with its last value repeated after it."""
    length, before = _line_length(width), zeros(ring)
    for j in range(0, width, LANES):
        down, across = load(ring, slot + length + j), load(ring, slot + 2 * length + j)
        force = (load(ring, inflow + j) - down) + (shifted(before, across) - across)
        store(ring, out + j, minimum(maximum(load(ring, slot + j) - force, low), high))
        before = across
    ring[out + width] = ring[out + width - 1]


@kernel
def _dual_fista(
    fields: tuple[Array, ...],
    above: Array,
    below: Array,
    start: int,
    stop: int,
    height: int,
    inertias: Array,
    bounds: Array,
    radius: float,
) -> None:
    """After the slots, the ring has a line of zeros, and two primal lines for each iteration."""
    depth, width = len(inertias), above.shape[2]
    first, last = start - above.shape[1], stop + below.shape[1]
    length = _line_length(width)
    size = _LINES * length
    nothing = (depth + 1) * size
    ring = aligned(nothing + (2 * depth + 1) * length, bounds)
    for front in range(first, last + depth):
        if front < last:
            _load_row(
                ring, front % (depth + 1) * size, fields, above, below, front, start, stop, height
            )
        for level in range(max(0, front - last), min(depth, front - first)):
            row = front - 1 - level
            slot, inertia = row % (depth + 1) * size, inertias[level]
            here = nothing + (1 + 2 * level + row % 2) * length
            under = nothing + (2 + 2 * level - row % 2) * length
            if row == first:
                band = row // height
                _primal_line(ring, slot, nothing, bounds[band, 0], bounds[band, 1], here, width)
            if row + 1 < last:
                band, next_slot = (row + 1) // height, (row + 1) % (depth + 1) * size
                _primal_line(
                    ring, next_slot, slot + length, bounds[band, 0], bounds[band, 1], under, width
                )
            if (row + 1) % height == 0 or row + 1 == last:
                under = here
            for j in range(0, width, LANES):
                at = slot + length + j
                u, v = load(ring, at), load(ring, at + length)
                u, v = _projected_step(ring, here + j, under + j, u, v, 1 / 8, radius)
                store(ring, at, u + inertia * (u - load(ring, at + 2 * length)))
                store(ring, at + length, v + inertia * (v - load(ring, at + 3 * length)))
                store(ring, at + 2 * length, u)
                store(ring, at + 3 * length, v)
        row = front - depth
        if start <= row < stop:
            for index in range(1, _LINES):
                _store_line(ring, row % (depth + 1) * size + index * length, fields[index], row)
