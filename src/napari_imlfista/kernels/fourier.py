"""Filtering a volume, with no transform of lines that are 0 or not wanted.

Between the passes along the rows, half of each row's spectrum is kept as two real volumes, one
after the other. ``scipy.fft`` takes over for sides with a large prime factor.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from . import buffers
from .buffers import aligned
from .lane_fft import LARGEST_RADIX, PAIR, fft_lanes, load_columns, plan_for, store_pair
from .parallel import Array, kernel, spread, thread_count
from .simd import LANES, load, load_some, store, store_some, transpose

_CYCLES_PER_VALUE = 4
_TILE = LANES * LANES
#: A plan's radices, roots and outputs.
_Tables = tuple[Array, Array, Array]


@lru_cache(32)
def _tables(size: int, dtype: np.dtype) -> _Tables:
    plan = plan_for(size, dtype)
    return plan.radices, plan.roots, plan.outputs


def filtered(
    image: Array,
    spectrum: Array,
    out: Array,
    *,
    given: tuple[slice, ...] = (),
    wanted: tuple[slice, ...] = (),
    is_adjoint: bool = False,
) -> Array:
    """The image is taken as 0 around ``given``, and ``out`` made so around ``wanted``.

    ``spectrum`` is laid out as ``rfftn`` gives it. ``out`` may be the image.
    """
    if not out.flags.c_contiguous or out.dtype != image.dtype:
        raise TypeError("The kernels need an output that is C-contiguous and of the image's type.")
    dtype, whole = image.dtype, tuple(slice(0, n) for n in image.shape)
    given, wanted = given or whole, wanted or whole
    along, down, across = (_tables(n, dtype) for n in image.shape)
    if max(radices.max(initial=1) for radices, _, _ in (along, down, across)) > LARGEST_RADIX:
        return _by_scipy(image, spectrum.conj() if is_adjoint else spectrum, out, given, wanted)
    first, last = (
        np.array([(at.start, at.stop) for at in box]).T.copy() for box in (given, wanted)
    )
    strips, work = -(-spectrum.shape[2] // LANES), 2 * _CYCLES_PER_VALUE * image.size
    source, target = (_halves(box, strips, dtype) for box in (first, last))
    _along_rows(_from_rows, np.ascontiguousarray(image), first, source, across)
    real, imag = np.ascontiguousarray(spectrum.real, dtype), np.zeros((0, 0, 0), dtype)
    if np.iscomplexobj(spectrum):
        imag = np.multiply(spectrum.imag, -1 if is_adjoint else 1, dtype=dtype, order="C")
    corners = np.concatenate([first[0, :2], last[0, :2]])
    spread(_filter_strips, strips, work, source, real, imag, target, corners, along, down)
    if wanted != whole:
        out.fill(0)
    _along_rows(_to_rows, out, last, target, across)
    return out


def _halves(box: Array, strips: int, dtype: np.dtype) -> Array:
    """Room for the spectra of a box's rows."""
    planes, rows, _ = (box[1] - box[0]).tolist()
    return buffers.empty((2 * planes, rows, strips * LANES), dtype)


def _along_rows(transform: Any, image: Array, box: Array, halves: Array, tables: _Tables) -> None:
    if halves.shape[:2] == (2 * len(image), image.shape[1]):
        # As one tall plane, only the last group of rows has idle lanes.
        image, halves = image.reshape(1, -1, image.shape[2]), halves.reshape(2, -1, halves.shape[2])
    groups = len(halves) // 2 * -(-halves.shape[1] // PAIR)
    spread(transform, groups, _CYCLES_PER_VALUE * halves.size, image, box, halves, tables)


def _by_scipy(
    image: Array, spectrum: Array, out: Array, given: tuple[slice, ...], wanted: tuple[slice, ...]
) -> Array:
    values = np.zeros_like(image)
    values[given] = image[given]
    values = fft.rfftn(values, workers=thread_count())
    values *= spectrum
    out.fill(0)
    out[wanted] = fft.irfftn(values, out.shape, overwrite_x=True, workers=thread_count())[wanted]
    return out


@kernel
def _from_rows(
    image: Array, box: Array, halves: Array, tables: _Tables, start: int, stop: int
) -> None:
    """Twice the spectra. Two sets of rows ride as the real and imaginary parts of one FFT."""
    (_, height, width), (both, rows, columns) = image.shape, halves.shape
    radices, roots, outputs = tables
    line, spare = aligned(width * PAIR, image), aligned(LARGEST_RADIX * PAIR, image)
    tile = aligned(4 * _TILE, image)
    for index in range(start, stop):
        k, group = divmod(index, -(-rows // PAIR))
        first = ((box[0, 0] + k) * height + box[0, 1] + group * PAIR) * width
        count = min(rows - group * PAIR, PAIR)
        line[:] = 0
        for j in range(box[0, 2], box[1, 2], LANES):
            load_columns(image, first + j, count, box[1, 2] - j, tile)
            for n in range(min(LANES, box[1, 2] - j)):
                store_pair(
                    line, (j + n) * PAIR, load(tile, n * LANES), load(tile, _TILE + n * LANES)
                )
        fft_lanes(line, spare, radices, roots)
        for j in range(0, columns, LANES):
            for n in range(LANES):
                frequency = min(j + n, width // 2)
                here, mirror = outputs[frequency], outputs[width - frequency if frequency else 0]
                ar, ai = load(line, here), load(line, here + LANES)
                br, bi = load(line, mirror), load(line, mirror + LANES)
                store(tile, n * LANES, ar + br)
                store(tile, _TILE + n * LANES, ai + bi)
                store(tile, 2 * _TILE + n * LANES, ai - bi)
                store(tile, 3 * _TILE + n * LANES, br - ar)
            for at in range(0, 4 * _TILE, _TILE):
                transpose(tile, at, tile, at)
            for part in range(2):
                top = (part * (both // 2) + k) * rows + group * PAIR
                for i in range(count):
                    store(halves, (top + i) * columns + j, load(tile, 2 * part * _TILE + i * LANES))


@kernel
def _filter_strips(
    source: Array,
    real: Array,
    imag: Array,
    target: Array,
    corners: Array,
    along: _Tables,
    down: _Tables,
    start: int,
    stop: int,
) -> None:
    """Along the other two axes and back, in the cache. It leaves the conjugate, unscaled."""
    depth, height, frequencies = real.shape
    given, wanted, columns = len(source) // 2, len(target) // 2, source.shape[2]
    # One pair more keeps the planes of a line along z out of each other's cache sets.
    stride, longest = (height + 1) * PAIR, max(depth, height) * PAIR
    slab, spare = aligned(max(given, wanted) * stride, real), aligned(LARGEST_RADIX * PAIR, real)
    line, back = aligned(longest, real), aligned(longest, real)
    for left in range(start * LANES, stop * LANES, LANES):
        for k in range(given):
            plane = slab[k * stride : (k + 1) * stride]
            plane[:] = 0
            for i in range(source.shape[1]):
                at = (k * source.shape[1] + i) * columns + left
                other = at + source.size // 2
                store_pair(plane, (corners[1] + i) * PAIR, load(source, at), load(source, other))
            fft_lanes(plane, spare, down[0], down[1])
        for i in range(height):
            place = down[2][i]
            if given < depth:
                line[: depth * PAIR] = 0
            for k in range(given):
                at = k * stride + place
                store_pair(line, (corners[0] + k) * PAIR, load(slab, at), load(slab, at + LANES))
            fft_lanes(line, spare, along[0], along[1])
            for k in range(depth):
                at, gain = along[2][k], (k * height + i) * frequencies + left
                a = load_some(real, gain, frequencies - left)
                b = load_some(imag, gain, frequencies - left if imag.size else 0)
                x, y = load(line, at), load(line, at + LANES)
                store_pair(back, k * PAIR, a * x - b * y, 0 - (a * y + b * x))
            fft_lanes(back, spare, along[0], along[1])
            for k in range(wanted):
                at = along[2][corners[2] + k]
                store_pair(slab, k * stride + place, load(back, at), load(back, at + LANES))
        for k in range(wanted):
            for i in range(height):
                at = k * stride + down[2][i]
                store_pair(line, i * PAIR, load(slab, at), load(slab, at + LANES))
            fft_lanes(line, spare, down[0], down[1])
            for i in range(target.shape[1]):
                at, place = (k * target.shape[1] + i) * columns + left, down[2][corners[3] + i]
                store(target, at, load(line, place))
                store(target, at + target.size // 2, load(line, place + LANES))


@kernel
def _to_rows(out: Array, box: Array, halves: Array, tables: _Tables, start: int, stop: int) -> None:
    """The way back is the FFT of the conjugate."""
    (_, height, width), (_, rows, columns) = out.shape, halves.shape
    (radices, roots, outputs), scale = tables, out.dtype.type(0.5 / out.size)
    line, spare = aligned(width * PAIR, out), aligned(LARGEST_RADIX * PAIR, out)
    reals, imags = aligned(2 * _TILE, out), aligned(2 * _TILE, out)
    for index in range(start, stop):
        k, group = divmod(index, -(-rows // PAIR))
        first, count = (k * rows + group * PAIR) * columns, min(rows - group * PAIR, PAIR)
        for j in range(0, columns, LANES):
            load_columns(halves, first + j, count, LANES, reals)
            load_columns(halves, first + j + halves.size // 2, count, LANES, imags)
            for n in range(min(LANES, width // 2 + 1 - j)):
                ar, br = load(reals, n * LANES), load(reals, _TILE + n * LANES)
                ai, bi = load(imags, n * LANES), load(imags, _TILE + n * LANES)
                store_pair(line, (width - j - n if j + n else 0) * PAIR, ar - bi, 0 - (ai + br))
                store_pair(line, (j + n) * PAIR, ar + bi, ai - br)
        fft_lanes(line, spare, radices, roots)
        first = ((box[0, 0] + k) * height + box[0, 1] + group * PAIR) * width
        for j in range(box[0, 2], box[1, 2], LANES):
            for n in range(min(LANES, box[1, 2] - j)):
                store(reals, n * LANES, scale * load(line, outputs[j + n]))
                store(reals, _TILE + n * LANES, -scale * load(line, outputs[j + n] + LANES))
            transpose(reals, 0, reals, 0)
            transpose(reals, _TILE, reals, _TILE)
            for i in range(count):
                store_some(out, first + i * width + j, box[1, 2] - j, load(reals, i * LANES))
