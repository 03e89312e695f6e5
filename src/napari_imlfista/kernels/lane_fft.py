"""The FFT of many lines at once: each lane of a vector is a line of its own."""

import math
from typing import NamedTuple

import numpy as np

from .parallel import Array, inlined, kernel
from .simd import LANES, load, load_some, scalar, store, transpose, zeros

LARGEST_RADIX = 150
# A complex value is a vector of real parts, then one of imaginary parts.
PAIR = 2 * LANES
_SIN_THIRD = math.sqrt(3) / 2
# For the outputs 1 and 2 of five: the cosines, then the sines, of the inputs 1 and 2.
_FIFTHS = tuple(
    (q, *(wave(0.4 * math.pi * q * p) for wave in (math.cos, math.sin) for p in (1, 2)))
    for q in (1, 2)
)


class Plan(NamedTuple):
    """The tables for lines of one length."""

    radices: Array
    #: cos and sin of −2πk/n.
    roots: Array
    #: cos and sin of −πk/2n.
    quarter_roots: Array
    #: Where the FFT takes each sample, and where it leaves each frequency.
    inputs: Array
    outputs: Array


def plan_for(size: int, dtype: np.dtype) -> Plan:
    radices, rest = [], size
    for radix in (4, *range(2, size + 1)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
        if rest == 1:
            break
    samples = np.arange(size)
    outputs, digits, span = np.zeros(size, np.intp), samples, size
    for radix in radices:
        span //= radix
        outputs, digits = outputs + digits % radix * span, digits // radix
    roots, quarter_roots = (
        np.exp(-1j * angle * samples / size).view(np.float64).astype(dtype)
        for angle in (2 * np.pi, np.pi / 2)
    )
    inputs = np.where(samples % 2, size - 1 - samples // 2, samples // 2)
    return Plan(np.array(radices, np.intp), roots, quarter_roots, inputs * PAIR, outputs * PAIR)


@inlined
def store_pair(line: Array, at: int, real: float, imag: float) -> None:
    store(line, at, real)
    store(line, at + LANES, imag)


@inlined
def store_turned(line: Array, at: int, real: float, imag: float, roots: Array, k: int) -> None:
    cos, sin = scalar(roots, 2 * k), scalar(roots, 2 * k + 1)
    store_pair(line, at, real * cos - imag * sin, real * sin + imag * cos)


@inlined
def _pair(line: Array, at: int) -> tuple[float, float]:
    return load(line, at), load(line, at + LANES)


@inlined
def _put(line: Array, at: int, real: float, imag: float, roots: Array, k: int) -> None:
    if k:
        store_turned(line, at, real, imag, roots, k)
    else:
        store_pair(line, at, real, imag)


@inlined
def _radix_2(line: Array, at: int, gap: int, roots: Array, k: int) -> None:
    (ar, ai), (br, bi) = _pair(line, at), _pair(line, at + gap)
    store_pair(line, at, ar + br, ai + bi)
    _put(line, at + gap, ar - br, ai - bi, roots, k)


@inlined
def _radix_3(line: Array, at: int, gap: int, roots: Array, k: int) -> None:
    (ar, ai), (br, bi), (cr, ci) = _pair(line, at), _pair(line, at + gap), _pair(line, at + 2 * gap)
    br, bi, cr, ci = br + cr, bi + ci, _SIN_THIRD * (br - cr), _SIN_THIRD * (bi - ci)
    store_pair(line, at, ar + br, ai + bi)
    ar, ai = ar - 0.5 * br, ai - 0.5 * bi
    _put(line, at + gap, ar + ci, ai - cr, roots, k)
    _put(line, at + 2 * gap, ar - ci, ai + cr, roots, 2 * k)


@inlined
def _radix_4(line: Array, at: int, gap: int, roots: Array, k: int) -> None:
    (ar, ai), (br, bi) = _pair(line, at), _pair(line, at + gap)
    (cr, ci), (dr, di) = _pair(line, at + 2 * gap), _pair(line, at + 3 * gap)
    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
    store_pair(line, at, ar + br, ai + bi)
    _put(line, at + gap, cr + di, ci - dr, roots, k)
    _put(line, at + 2 * gap, ar - br, ai - bi, roots, 2 * k)
    _put(line, at + 3 * gap, cr - di, ci + dr, roots, 3 * k)


@inlined
def _radix_5(line: Array, at: int, gap: int, roots: Array, k: int) -> None:
    (ar, ai), (br, bi), (er, ei) = _pair(line, at), _pair(line, at + gap), _pair(line, at + 4 * gap)
    (cr, ci), (dr, di) = _pair(line, at + 2 * gap), _pair(line, at + 3 * gap)
    br, bi, er, ei = br + er, bi + ei, br - er, bi - ei
    cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
    store_pair(line, at, ar + br + cr, ai + bi + ci)
    for q, near_cos, far_cos, near_sin, far_sin in _FIFTHS:
        xr, xi = ar + near_cos * br + far_cos * cr, ai + near_cos * bi + far_cos * ci
        yr, yi = near_sin * er + far_sin * dr, near_sin * ei + far_sin * di
        _put(line, at + q * gap, xr + yi, xi - yr, roots, q * k)
        _put(line, at + (5 - q) * gap, xr - yi, xi + yr, roots, (5 - q) * k)


@inlined
def _odd_radix(
    line: Array, at: int, gap: int, roots: Array, k: int, radix: int, spare: Array
) -> None:
    """Terms p and radix − p share their cosines and sines."""
    size = len(roots) // 2
    first_real, first_imag = sum_real, sum_imag = _pair(line, at)
    for p in range(1, radix // 2 + 1):
        low, high, kept = at + p * gap, at + (radix - p) * gap, 2 * (p - 1) * PAIR
        for lane in (0, LANES):
            a, b = load(line, low + lane), load(line, high + lane)
            store(spare, kept + lane, a + b)
            store(spare, kept + PAIR + lane, a - b)
        sum_real += load(spare, kept)
        sum_imag += load(spare, kept + LANES)
    store_pair(line, at, sum_real, sum_imag)
    for q in range(1, radix // 2 + 1):
        ar, ai, br, bi, root = first_real, first_imag, zeros(line), zeros(line), 0
        step = q * (size // radix)
        for kept in range(0, (radix - 1) * PAIR, 2 * PAIR):
            root += step - (size if root + step >= size else 0)
            cos, sin = scalar(roots, 2 * root), scalar(roots, 2 * root + 1)
            ar += cos * load(spare, kept)
            ai += cos * load(spare, kept + LANES)
            br += sin * load(spare, kept + PAIR)
            bi += sin * load(spare, kept + PAIR + LANES)
        _put(line, at + q * gap, ar - bi, ai + br, roots, q * k)
        _put(line, at + (radix - q) * gap, ar + bi, ai - br, roots, (radix - q) * k)


@kernel
def fft_lanes(line: Array, spare: Array, radices: Array, roots: Array) -> None:
    """In place, by decimation in frequency. The result is in digit-reversed order."""
    span = len(roots) // 2
    turn = 1
    for radix in radices:
        part = span // radix
        gap = part * PAIR
        for block in range(turn):
            for j in range(part):
                at = (block * span + j) * PAIR
                if radix == 4:
                    _radix_4(line, at, gap, roots, j * turn)
                elif radix == 5:
                    _radix_5(line, at, gap, roots, j * turn)
                elif radix == 3:
                    _radix_3(line, at, gap, roots, j * turn)
                elif radix == 2:
                    _radix_2(line, at, gap, roots, j * turn)
                else:
                    _odd_radix(line, at, gap, roots, j * turn, radix, spare)
        span, turn = part, turn * radix


@inlined
def load_columns(picture: Array, first: int, rows: int, columns: int, tile: Array) -> None:
    """The 16 columns of the upper 16 rows, then those of the lower 16."""
    for i in range(PAIR):
        count = columns if i < rows else 0
        store(tile, i * LANES, load_some(picture, first + i * picture.shape[2], count))
    for half in range(2):
        transpose(tile, half * LANES * LANES, tile, half * LANES * LANES)
