"""The FFT of many lines at once: each lane of a vector is a line of its own."""

from typing import NamedTuple

import numpy as np

from .parallel import Array, inlined, kernel
from .simd import LANES, load, load_some, scalar, store, transpose, zeros

LARGEST_RADIX = 150
# A complex value is a vector of real parts, then one of imaginary parts.
PAIR = 2 * LANES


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
def store_turned(line: Array, at: int, real: float, imag: float, roots: Array, k: int) -> None:
    cos, sin = scalar(roots, 2 * k), scalar(roots, 2 * k + 1)
    store(line, at, real * cos - imag * sin)
    store(line, at + LANES, real * sin + imag * cos)


@kernel
def fft_lanes(line: Array, spare: Array, radices: Array, roots: Array) -> None:
    """In place, by decimation in frequency. The result is in digit-reversed order."""
    size = span = len(roots) // 2
    for radix in radices:
        part, turn = span // radix, size // span
        gap, step = part * PAIR, size // radix
        for block in range(0, size, span):
            for j in range(part):
                at = (block + j) * PAIR
                if radix == 4:
                    ar, ai = load(line, at), load(line, at + LANES)
                    br, bi = load(line, at + gap), load(line, at + gap + LANES)
                    cr, ci = load(line, at + 2 * gap), load(line, at + 2 * gap + LANES)
                    dr, di = load(line, at + 3 * gap), load(line, at + 3 * gap + LANES)
                    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                    store(line, at, ar + br)
                    store(line, at + LANES, ai + bi)
                    store_turned(line, at + gap, cr + di, ci - dr, roots, j * turn)
                    store_turned(line, at + 2 * gap, ar - br, ai - bi, roots, 2 * j * turn)
                    store_turned(line, at + 3 * gap, cr - di, ci + dr, roots, 3 * j * turn)
                    continue
                if radix == 2:
                    ar, ai = load(line, at), load(line, at + LANES)
                    br, bi = load(line, at + gap), load(line, at + gap + LANES)
                    store(line, at, ar + br)
                    store(line, at + LANES, ai + bi)
                    store_turned(line, at + gap, ar - br, ai - bi, roots, j * turn)
                    continue
                # An odd radix: terms p and radix − p share their cosines and sines.
                first_real, first_imag = load(line, at), load(line, at + LANES)
                sum_real, sum_imag = first_real, first_imag
                for p in range(1, radix // 2 + 1):
                    low, high, kept = at + p * gap, at + (radix - p) * gap, 2 * (p - 1) * PAIR
                    for lane in (0, LANES):
                        a, b = load(line, low + lane), load(line, high + lane)
                        store(spare, kept + lane, a + b)
                        store(spare, kept + PAIR + lane, a - b)
                    sum_real += load(spare, kept)
                    sum_imag += load(spare, kept + LANES)
                store(line, at, sum_real)
                store(line, at + LANES, sum_imag)
                for q in range(1, radix // 2 + 1):
                    ar, ai, br, bi, k = first_real, first_imag, zeros(line), zeros(line), 0
                    for kept in range(0, (radix - 1) * PAIR, 2 * PAIR):
                        k += q * step - (size if k + q * step >= size else 0)
                        cos, sin = scalar(roots, 2 * k), scalar(roots, 2 * k + 1)
                        ar += cos * load(spare, kept)
                        ai += cos * load(spare, kept + LANES)
                        br += sin * load(spare, kept + PAIR)
                        bi += sin * load(spare, kept + PAIR + LANES)
                    mirror = radix - q
                    store_turned(line, at + q * gap, ar - bi, ai + br, roots, q * j * turn)
                    store_turned(
                        line, at + mirror * gap, ar + bi, ai - br, roots, mirror * j * turn
                    )
        span = part


@inlined
def load_columns(picture: Array, first: int, rows: int, columns: int, tile: Array) -> None:
    """The 16 columns of the upper 16 rows, then those of the lower 16."""
    for i in range(PAIR):
        count = columns if i < rows else 0
        store(tile, i * LANES, load_some(picture, first + i * picture.shape[2], count))
    for half in range(2):
        transpose(tile, half * LANES * LANES, tile, half * LANES * LANES)
