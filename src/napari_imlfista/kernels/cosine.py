"""Filtering in the DCT-II basis.

Each lane of a vector is a line of its own, and two sets of lines ride as the real and imaginary
parts of one FFT (Makhoul's method). That is about four times as fast as ``scipy.fft``, which takes
over for sides with a large prime factor.
"""

from typing import NamedTuple

import numpy as np

from .buffers import aligned
from .parallel import Array, inlined, kernel, spread, thread_count
from .simd import LANES, load, load_some, scalar, store, store_some, transpose, zeros

_LARGEST_RADIX = 150
# A complex value is a vector of real parts, then one of imaginary parts.
_PAIR = 2 * LANES


class _Plan(NamedTuple):
    """The tables for lines of one length."""

    radices: Array
    #: cos and sin of −2πk/n.
    roots: Array
    #: cos and sin of −πk/2n.
    quarter_roots: Array
    #: Where the FFT takes each sample, and where it leaves each frequency.
    inputs: Array
    outputs: Array


class CosineFilter:
    """Multiplies each band's DCT-II coefficients by gains, and transforms back."""

    def __init__(self, plane: tuple[int, ...], dtype: np.dtype) -> None:
        self._down = _plan(plane[0], dtype)
        self._across = self._down if plane[0] == plane[1] else _plan(plane[1], dtype)

    def subtract(self, picture: Array, gains: Array, target: Array) -> None:
        """``target -= filtered picture``. Uses ``picture`` up; ``gains`` may have one band."""
        if max(plan.radices.max(initial=1) for plan in (self._down, self._across)) > _LARGEST_RADIX:
            from scipy import fft

            options = {"axes": (1, 2), "overwrite_x": True, "workers": thread_count()}
            coefficients = fft.dctn(picture, **options)
            coefficients *= gains
            target -= fft.idctn(coefficients, **options)
            return
        bands, height, width = picture.shape
        strips, columns = (bands * -(-n // _PAIR) for n in (height, width))
        work = 4 * picture.size
        spread(_transform_columns, columns, work, picture, target, False, *self._down)
        spread(_filter_rows, strips, 2 * work, picture, gains, *self._across)
        spread(_transform_columns, columns, work, picture, target, True, *self._down)


def _plan(size: int, dtype: np.dtype) -> _Plan:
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
    return _Plan(np.array(radices, np.intp), roots, quarter_roots, inputs * _PAIR, outputs * _PAIR)


@inlined
def _store_turned(line: Array, at: int, real: float, imag: float, roots: Array, k: int) -> None:
    cos, sin = scalar(roots, 2 * k), scalar(roots, 2 * k + 1)
    store(line, at, real * cos - imag * sin)
    store(line, at + LANES, real * sin + imag * cos)


@kernel
def _fft(line: Array, spare: Array, radices: Array, roots: Array) -> None:
    """In place, by decimation in frequency. The result is in digit-reversed order."""
    size = span = len(roots) // 2
    for radix in radices:
        part, turn = span // radix, size // span
        gap, step = part * _PAIR, size // radix
        for block in range(0, size, span):
            for j in range(part):
                at = (block + j) * _PAIR
                if radix == 4:
                    ar, ai = load(line, at), load(line, at + LANES)
                    br, bi = load(line, at + gap), load(line, at + gap + LANES)
                    cr, ci = load(line, at + 2 * gap), load(line, at + 2 * gap + LANES)
                    dr, di = load(line, at + 3 * gap), load(line, at + 3 * gap + LANES)
                    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                    store(line, at, ar + br)
                    store(line, at + LANES, ai + bi)
                    _store_turned(line, at + gap, cr + di, ci - dr, roots, j * turn)
                    _store_turned(line, at + 2 * gap, ar - br, ai - bi, roots, 2 * j * turn)
                    _store_turned(line, at + 3 * gap, cr - di, ci + dr, roots, 3 * j * turn)
                    continue
                if radix == 2:
                    ar, ai = load(line, at), load(line, at + LANES)
                    br, bi = load(line, at + gap), load(line, at + gap + LANES)
                    store(line, at, ar + br)
                    store(line, at + LANES, ai + bi)
                    _store_turned(line, at + gap, ar - br, ai - bi, roots, j * turn)
                    continue
                # An odd radix: terms p and radix − p share their cosines and sines.
                first_real, first_imag = load(line, at), load(line, at + LANES)
                sum_real, sum_imag = first_real, first_imag
                for p in range(1, radix // 2 + 1):
                    low, high, kept = at + p * gap, at + (radix - p) * gap, 2 * (p - 1) * _PAIR
                    for lane in (0, LANES):
                        a, b = load(line, low + lane), load(line, high + lane)
                        store(spare, kept + lane, a + b)
                        store(spare, kept + _PAIR + lane, a - b)
                    sum_real += load(spare, kept)
                    sum_imag += load(spare, kept + LANES)
                store(line, at, sum_real)
                store(line, at + LANES, sum_imag)
                for q in range(1, radix // 2 + 1):
                    ar, ai, br, bi, k = first_real, first_imag, zeros(line), zeros(line), 0
                    for kept in range(0, (radix - 1) * _PAIR, 2 * _PAIR):
                        k += q * step - (size if k + q * step >= size else 0)
                        cos, sin = scalar(roots, 2 * k), scalar(roots, 2 * k + 1)
                        ar += cos * load(spare, kept)
                        ai += cos * load(spare, kept + LANES)
                        br += sin * load(spare, kept + _PAIR)
                        bi += sin * load(spare, kept + _PAIR + LANES)
                    mirror = radix - q
                    _store_turned(line, at + q * gap, ar - bi, ai + br, roots, q * j * turn)
                    _store_turned(
                        line, at + mirror * gap, ar + bi, ai - br, roots, mirror * j * turn
                    )
        span = part


@inlined
def _coefficient(line: Array, outputs: Array, quarter_roots: Array, k: int) -> tuple[float, float]:
    """Twice the k-th cosine coefficient of both sets of lines, from their FFT."""
    here, mirror = scalar(outputs, k), scalar(outputs, len(outputs) - k if k else 0)
    ar, ai = load(line, here), load(line, here + LANES)
    br, bi = load(line, mirror), load(line, mirror + LANES)
    cos, sin = scalar(quarter_roots, 2 * k), scalar(quarter_roots, 2 * k + 1)
    return cos * (ar + br) - sin * (ai - bi), cos * (ai + bi) + sin * (ar - br)


@inlined
def _prepare_inverse(line: Array, quarter_roots: Array) -> None:
    """Turn cosine coefficients into the conjugate of the spectrum that they came from."""
    size = len(quarter_roots) // 2
    store(line, LANES, 0 - load(line, LANES))
    for k in range(1, size // 2 + 1):
        here, mirror = k * _PAIR, (size - k) * _PAIR
        ar, ai = load(line, here), load(line, here + LANES)
        br, bi = load(line, mirror), load(line, mirror + LANES)
        _store_turned(line, here, ar + bi, br - ai, quarter_roots, k)
        _store_turned(line, mirror, br + ai, ar - bi, quarter_roots, size - k)


@kernel
def _transform_columns(
    picture: Array,
    target: Array,
    back: bool,
    radices: Array,
    roots: Array,
    quarter_roots: Array,
    inputs: Array,
    outputs: Array,
    start: int,
    stop: int,
) -> None:
    """Transform the columns in place; or transform them back and subtract them from ``target``."""
    _, height, width = picture.shape
    line = aligned(height * _PAIR, picture)
    spare, scale = aligned(_LARGEST_RADIX * _PAIR, picture), 1 / (4 * height * width)
    for index in range(start, stop):
        band, block = divmod(index, -(-width // _PAIR))
        first, count = band * height * width + block * _PAIR, width - block * _PAIR
        for i in range(height):
            at, place = first + i * width, i * _PAIR if back else inputs[i]
            store(line, place, load_some(picture, at, count))
            store(line, place + LANES, load_some(picture, at + LANES, count - LANES))
        if back:
            _prepare_inverse(line, quarter_roots)
        _fft(line, spare, radices, roots)
        for i in range(height):
            at = first + i * width
            if back:
                place = scalar(outputs, scalar(inputs, i) // _PAIR)
                left = load_some(target, at, count) - scale * load(line, place)
                right = load_some(target, at + LANES, count - LANES) + scale * load(
                    line, place + LANES
                )
                store_some(target, at, count, left)
                store_some(target, at + LANES, count - LANES, right)
            else:
                left, right = _coefficient(line, outputs, quarter_roots, i)
                store_some(picture, at, count, left)
                store_some(picture, at + LANES, count - LANES, right)


@kernel
def _filter_rows(
    picture: Array,
    gains: Array,
    radices: Array,
    roots: Array,
    quarter_roots: Array,
    inputs: Array,
    outputs: Array,
    start: int,
    stop: int,
) -> None:
    _, height, width = picture.shape
    line, filtered = aligned(width * _PAIR, picture), aligned(width * _PAIR, picture)
    spare, tile = aligned(_LARGEST_RADIX * _PAIR, picture), aligned(2 * LANES * LANES, picture)
    for index in range(start, stop):
        band, strip = divmod(index, -(-height // _PAIR))
        first, rows = (band * height + strip * _PAIR) * width, height - strip * _PAIR
        first_gain = (band % len(gains) * height + strip * _PAIR) * width
        for j in range(0, width, LANES):
            _load_columns(picture, first + j, rows, width - j, tile)
            for k in range(min(LANES, width - j)):
                store(line, inputs[j + k], load(tile, k * LANES))
                store(line, inputs[j + k] + LANES, load(tile, (LANES + k) * LANES))
        _fft(line, spare, radices, roots)
        for j in range(0, width, LANES):
            _load_columns(gains, first_gain + j, rows, width - j, tile)
            for k in range(min(LANES, width - j)):
                upper, lower = _coefficient(line, outputs, quarter_roots, j + k)
                store(filtered, (j + k) * _PAIR, upper * load(tile, k * LANES))
                store(filtered, (j + k) * _PAIR + LANES, lower * load(tile, (LANES + k) * LANES))
        _prepare_inverse(filtered, quarter_roots)
        _fft(filtered, spare, radices, roots)
        for j in range(0, width, LANES):
            for k in range(min(LANES, width - j)):
                place = scalar(outputs, scalar(inputs, j + k) // _PAIR)
                store(tile, k * LANES, load(filtered, place))
                store(tile, (LANES + k) * LANES, 0 - load(filtered, place + LANES))
            for half in range(2):
                transpose(tile, half * LANES * LANES, tile, half * LANES * LANES)
            for i in range(min(_PAIR, rows)):
                store_some(picture, first + i * width + j, width - j, load(tile, i * LANES))


@inlined
def _load_columns(picture: Array, first: int, rows: int, columns: int, tile: Array) -> None:
    """The 16 columns of the upper 16 rows, then those of the lower 16."""
    for i in range(_PAIR):
        count = columns if i < rows else 0
        store(tile, i * LANES, load_some(picture, first + i * picture.shape[2], count))
    for half in range(2):
        transpose(tile, half * LANES * LANES, tile, half * LANES * LANES)
