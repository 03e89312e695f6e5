"""Wiener's filter for a group of patches, whose statistics are those of a pilot's patches.

Pictures are (rows, columns, bands), so that a row of a patch is one run of memory. They must be
followed by a vector's worth of room.
"""

from ...kernels.buffers import aligned
from ...kernels.parallel import Array, inlined, kernel
from ...kernels.simd import LANES, load, scalar, store, total, transpose, zeros
from .matrices import BLOCK, invert, multiply, padded

# Below this share of a group's power, float32 cannot tell noise from rounding.
_LEAST_NOISE = 3e-6
# Where the pilot's patches differ by under this share of the noise's power, their mean will do.
_FLAT = 0.013


@kernel
def shrink(
    noisy: Array,
    pilot: Array,
    groups: Array,
    side: int,
    lines: Array,
    covariance: Array,
    variances: Array,
    mixes_patches: bool,
    sums: Array,
    weights: Array,
) -> None:
    """Add each filtered patch to ``sums``, and its weight to ``weights``.

    Parameters
    ----------
    lines : Where each row of a patch begins, in pixels from its corner. A film's frames lie one
        below another, so a patch may span several.
    covariance : That of the noise in a patch, padded. Each group multiplies it by its variance.
    mixes_patches : Whether a patch becomes a mix of the group's patches, or each of its values a
        mix of its own values. The two err in different ways.
    """
    bands, count = noisy.shape[2], groups.shape[1]
    run, length = side * bands, covariance.shape[1]
    order = count if mixes_patches else padded(len(lines) * run, BLOCK)
    columns, room = count if mixes_patches else length, max(count, length) * length + LANES
    seen, led, spare = aligned(room, noisy), aligned(room, noisy), aligned(room, noisy)
    gram, mean = aligned(columns * columns, noisy), aligned(length, noisy)
    unit, in_run = aligned(2 * columns + LANES, noisy), aligned(padded(run, LANES), noisy)
    in_patch, trust = aligned(length, noisy), aligned(count, noisy)
    in_row = aligned(LANES, noisy)
    for n in range(len(lines) * run):
        in_row[n % side] = in_run[n % run] = in_patch[n] = unit[columns] = 1
    power, is_white = _power_and_whiteness(covariance, in_patch)
    for number, group in enumerate(groups):
        detail = _gather(pilot, group, side, lines, in_patch, led, mean)
        _gather(noisy, group, side, lines, in_patch, seen, mean)
        for at in range(0, count, LANES):
            store(trust, at, 1)
        if detail < _FLAT * count * power * variances[number]:
            noise = noisy.dtype.type(1)
            for at in range(0, count * length, LANES):
                store(spare, at, load(seen, at))
        elif mixes_patches:
            for i in range(0, count, LANES):
                for j in range(0, length, LANES):
                    _turn_tile(led, i * length + j, length, spare, j * count + i, count, gram)
            multiply(led, (length, 1), spare, (count, len(lines) * run, count), gram)
            noise = _add_white(gram, order, columns, power * variances[number])
            invert(gram, order, columns, unit)
            multiply(gram, (count, 1), seen, (count, count, length), spare)
            _trust(gram, count, noise, trust)
        else:
            multiply(led, (1, length), led, (order, count, length), gram)
            noise = noisy.dtype.type(count * variances[number])
            least = _add_white(gram, order, columns, 0)
            for at in range(0, order * length, LANES):
                store(gram, at, load(gram, at) + noise * load(covariance, at))
            invert(gram, order, columns, unit)
            if is_white:
                noise = noise * covariance[0, 0] + least
            else:
                multiply(gram, (length, 1), covariance, (order, order, length), led)
                for at in range(0, order * length, LANES):
                    store(gram, at, noise * load(led, at) + least * load(gram, at))
                noise = noisy.dtype.type(1)
            multiply(seen, (length, 1), gram, (count, order, length), spare)
        for n in range(count):
            for j in range(0, length, LANES):
                clean = load(seen, n * length + j) - noise * load(spare, n * length + j)
                store(spare, n * length + j, trust[n] * (clean + load(mean, j)))
        for n, corner in enumerate(group):
            for i, line in enumerate(lines):
                at = corner + line
                store(weights, at, load(weights, at) + trust[n] * load(in_row, 0))
                for j in range(0, run, LANES):
                    at = (corner + line) * bands + j
                    part = load(in_run, j) * load(spare, n * length + i * run + j)
                    store(sums, at, load(sums, at) + part)


@inlined
def _power_and_whiteness(covariance: Array, in_patch: Array) -> tuple[float, bool]:
    """In loops, since array expressions are slow for numba to compile."""
    power, off_white = covariance.dtype.type(0), 0.0
    for i in range(len(covariance)):
        power += covariance[i, i]
        for j in range(len(covariance)):
            white = covariance[0, 0] * in_patch[i] * (i == j)
            off_white = max(off_white, abs(covariance[i, j] - white))
    return power, off_white < 1e-6 * power


@inlined
def _gather(
    picture: Array, group: Array, side: int, lines: Array, in_patch: Array, out: Array, mean: Array
) -> float:
    """A row for each patch, less their ``mean``. It returns the sum of their squares."""
    bands, length, squares = picture.shape[2], len(mean), zeros(out)
    for n, corner in enumerate(group):
        for i, line in enumerate(lines):
            for j in range(0, side * bands, LANES):
                values = load(picture, (corner + line) * bands + j)
                store(out, n * length + i * side * bands + j, values)
    for j in range(0, length, LANES):
        middle = zeros(out)
        for at in range(j, len(group) * length, length):
            middle += load(out, at)
        middle = middle * (1 / len(group))
        store(mean, j, middle)
        for at in range(j, len(group) * length, length):
            offsets = load(in_patch, j) * (load(out, at) - middle)
            store(out, at, offsets)
            squares += offsets * offsets
    return total(squares)


@inlined
def _turn_tile(
    source: Array, start: int, step: int, target: Array, first: int, stride: int, tile: Array
) -> None:
    for i in range(LANES):
        store(tile, i * LANES, load(source, start + i * step))
    transpose(tile, 0, tile, 0)
    for i in range(LANES):
        store(target, first + i * stride, load(tile, i * LANES))


@inlined
def _add_white(gram: Array, order: int, columns: int, noise: float) -> float:
    """Add white noise, and enough of it for an inverse; return how much."""
    trace = 1e-12
    for i in range(order):
        trace += scalar(gram, i * columns + i)
    added = gram.dtype.type(noise + _LEAST_NOISE * trace)
    for i in range(order):
        gram[i * columns + i] += added
    return added


@inlined
def _trust(inverse: Array, count: int, noise: float, out: Array) -> None:
    """One over the share of the noise that each patch keeps."""
    for n in range(count):
        squares = zeros(inverse)
        for j in range(n * count, (n + 1) * count, LANES):
            share = noise * load(inverse, j)
            squares += share * share
        kept = total(squares) + 1 - 2 * noise * inverse[n * count + n]
        out[n] = 1 / (count * max(kept, 0) + 1)
