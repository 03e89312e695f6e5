"""Convolution by a kernel that is not separable: by FFT, or tap by tap where that is cheaper."""

import numpy as np
from scipy import fft

from ..kernels import buffers
from ..kernels.kronecker import reflected
from ..kernels.parallel import Array, kernel, spread, thread_count
from ..kernels.simd import LANES, load, scalar, store_some, zeros

# A pair of FFTs costs about as much as this many taps.
_MOST_DIRECT_TAPS = 200
_SPAN = 4 * LANES


class ReflectedConvolution:
    """Extends one band by reflection and convolves it. The adjoint folds the extension back."""

    def __init__(self, psf: Array, plane: tuple[int, ...], dtype: np.dtype) -> None:
        self._reach = (psf.shape[0] - 1, psf.shape[1] - 1)
        frame = [n + reach for n, reach in zip(plane, self._reach, strict=True)]
        self._direct = np.count_nonzero(psf) <= _MOST_DIRECT_TAPS
        if self._direct:
            self._rows, self._columns = np.nonzero(psf)
            self._weights = psf[self._rows, self._columns].astype(dtype)
            margin = [n + reach for n, reach in zip(frame, self._reach, strict=True)]
        else:
            frame = margin = [fft.next_fast_len(n, real=True) for n in frame]
            self._spectrum = fft.rfft2(psf.astype(dtype), frame)
        # For each row and each column of the frame, the one of the picture that it mirrors.
        self._sources = tuple(
            reflected(np.arange(extended) - reach // 2, n)
            for n, extended, reach in zip(plane, frame, self._reach, strict=True)
        )
        self._extended, self._zero_padded = (_with_slack(shape, dtype) for shape in (frame, margin))
        self._window = tuple(slice(r, r + n) for r, n in zip(self._reach, plane, strict=True))

    def apply(self, band: Array, out: Array) -> None:
        _extend(band, self._extended, *self._sources, self._reach[1] // 2)
        if self._direct:
            rows, columns = self._reach[0] - self._rows, self._reach[1] - self._columns
            self._sum_taps(self._extended, rows, columns, out)
        else:
            out[...] = self._filter(self._extended, self._spectrum)[self._window]

    def adjoint(self, band: Array, out: Array) -> None:
        self._zero_padded[self._window] = band
        if self._direct:
            extended = self._extended
            self._sum_taps(self._zero_padded, self._rows, self._columns, extended)
        else:
            extended = self._filter(self._zero_padded, self._spectrum.conj())
        out.fill(0)
        _fold(extended, out, *self._sources, self._reach[1] // 2)

    def _sum_taps(self, source: Array, rows: Array, columns: Array, out: Array) -> None:
        offsets = rows * source.shape[1] + columns
        work = out.size * len(offsets) / 7
        spread(_sum_shifted, len(out), work, source, offsets, self._weights, out)

    @staticmethod
    def _filter(plane: Array, spectrum: Array) -> Array:
        transform = fft.rfft2(plane, workers=thread_count())
        transform *= spectrum
        return fft.irfft2(transform, plane.shape, overwrite_x=True, workers=thread_count())


def _with_slack(shape: list[int], dtype: np.dtype) -> Array:
    """A plane of zeros that the kernel below may read a little past."""
    size = shape[0] * shape[1]
    return buffers.zeros((size + _SPAN,), dtype)[:size].reshape(shape)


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
def _sum_shifted(
    source: Array, offsets: Array, weights: Array, out: Array, start: int, stop: int
) -> None:
    width = out.shape[1]
    for row in range(start, stop):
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
                store_some(out, row * width + column, width - column, values)
