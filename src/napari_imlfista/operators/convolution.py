"""Convolution by a kernel that is not separable: by FFT, or tap by tap where that is cheaper."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..kernels import buffers
from ..kernels.kronecker import reflected
from ..kernels.parallel import Array, kernel, spread, thread_count
from ..kernels.simd import LANES, load, scalar, store_some, zeros

# A pair of FFTs costs about as much as this many taps.
_MOST_DIRECT_TAPS = 200
_SPAN, _STRIP = 4 * LANES, 64


class ReflectedConvolution:
    """Extends each band by reflection and convolves it. The adjoint folds the extension back."""

    def __init__(self, psf: Array, plane: tuple[int, ...], dtype: np.dtype) -> None:
        self._reach = (psf.shape[0] - 1, psf.shape[1] - 1)
        frame = [n + reach for n, reach in zip(plane, self._reach, strict=True)]
        self._direct = np.count_nonzero(psf) <= _MOST_DIRECT_TAPS
        if self._direct:
            self._rows, self._columns = np.nonzero(psf)
            self._weights = psf[self._rows, self._columns].astype(dtype)
        else:
            frame = [fft.next_fast_len(n, real=True) for n in frame]
            self._spectrum = fft.rfft2(psf.astype(dtype), frame)
            self._frame = buffers.empty(tuple(frame), dtype)
            self._window = tuple(slice(r, r + n) for r, n in zip(self._reach, plane, strict=True))
        # For each row and each column of the frame, the one of the picture that it mirrors.
        self._sources = tuple(
            reflected(np.arange(extended) - reach // 2, n)
            for n, extended, reach in zip(plane, frame, self._reach, strict=True)
        )

    def apply(self, image: Array, out: Array) -> None:
        if self._direct:
            self._by_taps(_convolve, image, out)
            return
        for band, result in zip(image, out, strict=True):
            _extend(band, self._frame, *self._sources, self._reach[1] // 2)
            result[...] = self._filtered(self._spectrum)[self._window]

    def adjoint(self, image: Array, out: Array) -> None:
        if self._direct:
            self._by_taps(_correlate, image, out)
            return
        self._frame.fill(0)
        out.fill(0)
        for band, result in zip(image, out, strict=True):
            self._frame[self._window] = band
            extended = self._filtered(self._spectrum.conj())
            _fold(extended, result, *self._sources, self._reach[1] // 2)

    def _by_taps(self, function: Callable[..., None], image: Array, out: Array) -> None:
        strips = len(out) * -(-out.shape[1] // _STRIP)
        taps = (self._rows, self._columns, self._weights)
        work = out.size * len(self._weights) / 7
        spread(function, strips, work, np.ascontiguousarray(image), out, *self._sources, *taps)

    def _filtered(self, spectrum: Array) -> Array:
        transform = fft.rfft2(self._frame, workers=thread_count())
        transform *= spectrum
        return fft.irfft2(transform, self._frame.shape, overwrite_x=True, workers=thread_count())


@kernel
def _extend(band: Array, extended: Array, rows: Array, columns: Array, left: int) -> None:
    width = band.shape[1]
    for i in range(len(rows)):
        source, middle = band[rows[i]], extended[i, left:]
        for j in range(width):
            middle[j] = source[j]
        for first, last in ((0, left), (left + width, len(columns))):
            for j in range(first, last):
                extended[i, j] = source[columns[j]]


@kernel
def _fold(extended: Array, band: Array, rows: Array, columns: Array, left: int) -> None:
    width = band.shape[1]
    for i in range(len(rows)):
        target, middle = band[rows[i]], extended[i, left:]
        for j in range(width):
            target[j] += middle[j]
        for first, last in ((0, left), (left + width, len(columns))):
            for j in range(first, last):
                target[columns[j]] += extended[i, j]


@kernel
def _sum_shifted(source: Array, offsets: Array, weights: Array, out: Array) -> None:
    """It reads up to a span past the last tap, so ``source`` must be that much wider."""
    width = out.shape[1]
    for row in range(len(out)):
        for j in range(0, width, _SPAN):
            a = b = c = d = zeros(out)
            for k in range(len(weights)):
                at, weight = row * source.shape[1] + j + scalar(offsets, k), scalar(weights, k)
                a += weight * load(source, at)
                b += weight * load(source, at + LANES)
                c += weight * load(source, at + 2 * LANES)
                d += weight * load(source, at + 3 * LANES)
            for part, values in enumerate((a, b, c, d)):
                column = j + part * LANES
                if column < width:
                    store_some(out, row * width + column, width - column, values)


@kernel
def _convolve(
    image: Array,
    out: Array,
    rows: Array,
    columns: Array,
    tap_rows: Array,
    tap_columns: Array,
    weights: Array,
    start: int,
    stop: int,
) -> None:
    """A strip is extended and summed while it is in cache."""
    _, height, width = image.shape
    down, across = len(rows) - height, len(columns) - width
    strip = np.zeros((_STRIP + down, len(columns) + _SPAN), out.dtype)
    offsets = (down - tap_rows) * strip.shape[1] + across - tap_columns
    for index in range(start, stop):
        band, number = divmod(index, -(-height // _STRIP))
        top = number * _STRIP
        _extend(image[band], strip, rows[top : top + _STRIP + down], columns, across // 2)
        _sum_shifted(strip, offsets, weights, out[band, top : top + _STRIP])


@kernel
def _correlate(
    image: Array,
    out: Array,
    rows: Array,
    columns: Array,
    tap_rows: Array,
    tap_columns: Array,
    weights: Array,
    start: int,
    stop: int,
) -> None:
    """A strip gathers each run of the frame's rows that folds onto it."""
    _, height, width = image.shape
    down, across = len(rows) - height, len(columns) - width
    strip = np.zeros((_STRIP + down, len(columns) + across + _SPAN), out.dtype)
    sums = np.empty((_STRIP, len(columns)), out.dtype)
    offsets = tap_rows * strip.shape[1] + tap_columns
    for index in range(start, stop):
        band, number = divmod(index, -(-height // _STRIP))
        out[band, number * _STRIP : (number + 1) * _STRIP] = 0
        first = 0
        while first < len(rows):
            last = first
            while last < min(first + _STRIP, len(rows)) and rows[last] // _STRIP == number:
                last += 1
            for i in range(first - down, last if last > first else first - down):
                line, source = strip[i - first + down, across:], image[band, i % height]
                share = out.dtype.type(0 <= i < height)
                for j in range(width):
                    line[j] = share * source[j]
            if last > first:
                _sum_shifted(strip, offsets, weights, sums[: last - first])
                _fold(sums, out[band], rows[first:last], columns, across // 2)
            first = max(last, first + 1)
