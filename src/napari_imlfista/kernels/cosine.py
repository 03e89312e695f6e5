"""Filtering in the DCT-II basis.

Each lane of a vector is a line of its own, and two sets of lines ride as the real and imaginary
parts of one FFT (Makhoul's method). That is about four times as fast as ``scipy.fft``, which takes
over for sides with a large prime factor.
"""

import numpy as np

from .buffers import aligned
from .lane_fft import LARGEST_RADIX, PAIR, fft_lanes, load_columns, plan_for, store_turned
from .parallel import Array, inlined, kernel, spread, thread_count
from .simd import LANES, load, load_some, scalar, store, store_some, transpose


class CosineFilter:
    """Multiplies each band's DCT-II coefficients by gains, and transforms back."""

    def __init__(self, plane: tuple[int, ...], dtype: np.dtype) -> None:
        self._down = plan_for(plane[0], dtype)
        self._across = self._down if plane[0] == plane[1] else plan_for(plane[1], dtype)

    def __call__(self, picture: Array, gains: Array) -> Array:
        """The filtered picture, as a new array."""
        self.subtract(-picture, gains, out := np.zeros_like(picture))
        return out

    def subtract(self, picture: Array, gains: Array, target: Array) -> None:
        """``target -= filtered picture``. Uses ``picture`` up; ``gains`` may have one band."""
        if max(plan.radices.max(initial=1) for plan in (self._down, self._across)) > LARGEST_RADIX:
            from scipy import fft

            options = {"axes": (1, 2), "overwrite_x": True, "workers": thread_count()}
            coefficients = fft.dctn(picture, **options)
            coefficients *= gains
            target -= fft.idctn(coefficients, **options)
            return
        bands, height, width = picture.shape
        strips, columns = (bands * -(-n // PAIR) for n in (height, width))
        work = 4 * picture.size
        spread(_transform_columns, columns, work, picture, target, False, *self._down)
        spread(_filter_rows, strips, 2 * work, picture, gains, *self._across)
        spread(_transform_columns, columns, work, picture, target, True, *self._down)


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
        here, mirror = k * PAIR, (size - k) * PAIR
        ar, ai = load(line, here), load(line, here + LANES)
        br, bi = load(line, mirror), load(line, mirror + LANES)
        store_turned(line, here, ar + bi, br - ai, quarter_roots, k)
        store_turned(line, mirror, br + ai, ar - bi, quarter_roots, size - k)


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
    line = aligned(height * PAIR, picture)
    spare, scale = aligned(LARGEST_RADIX * PAIR, picture), 1 / (4 * height * width)
    for index in range(start, stop):
        band, block = divmod(index, -(-width // PAIR))
        first, count = band * height * width + block * PAIR, width - block * PAIR
        for i in range(height):
            at, place = first + i * width, i * PAIR if back else inputs[i]
            store(line, place, load_some(picture, at, count))
            store(line, place + LANES, load_some(picture, at + LANES, count - LANES))
        if back:
            _prepare_inverse(line, quarter_roots)
        fft_lanes(line, spare, radices, roots)
        for i in range(height):
            at = first + i * width
            if back:
                place = scalar(outputs, scalar(inputs, i) // PAIR)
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
    line, filtered = aligned(width * PAIR, picture), aligned(width * PAIR, picture)
    spare, tile = aligned(LARGEST_RADIX * PAIR, picture), aligned(2 * LANES * LANES, picture)
    for index in range(start, stop):
        band, strip = divmod(index, -(-height // PAIR))
        first, rows = (band * height + strip * PAIR) * width, height - strip * PAIR
        first_gain = (band % len(gains) * height + strip * PAIR) * width
        for j in range(0, width, LANES):
            load_columns(picture, first + j, rows, width - j, tile)
            for k in range(min(LANES, width - j)):
                store(line, inputs[j + k], load(tile, k * LANES))
                store(line, inputs[j + k] + LANES, load(tile, (LANES + k) * LANES))
        fft_lanes(line, spare, radices, roots)
        for j in range(0, width, LANES):
            load_columns(gains, first_gain + j, rows, width - j, tile)
            for k in range(min(LANES, width - j)):
                upper, lower = _coefficient(line, outputs, quarter_roots, j + k)
                store(filtered, (j + k) * PAIR, upper * load(tile, k * LANES))
                store(filtered, (j + k) * PAIR + LANES, lower * load(tile, (LANES + k) * LANES))
        _prepare_inverse(filtered, quarter_roots)
        fft_lanes(filtered, spare, radices, roots)
        for j in range(0, width, LANES):
            for k in range(min(LANES, width - j)):
                place = scalar(outputs, scalar(inputs, j + k) // PAIR)
                store(tile, k * LANES, load(filtered, place))
                store(tile, (LANES + k) * LANES, 0 - load(filtered, place + LANES))
            for half in range(2):
                transpose(tile, half * LANES * LANES, tile, half * LANES * LANES)
            for i in range(min(PAIR, rows)):
                store_some(picture, first + i * width + j, width - j, load(tile, i * LANES))
