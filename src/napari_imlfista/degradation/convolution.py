"""Convolution by a kernel that is not separable: by FFT, or tap by tap where that is cheaper."""

import numpy as np
from scipy import fft

from ..kronecker import Kronecker, filter_matrix, weighted_sum
from ..parallel import kernel, spread, thread_count

# A pair of FFTs costs about as much as this many taps.
_MOST_DIRECT_TAPS = 200


class ReflectedConvolution:
    """Extends one band by reflection and convolves it. The adjoint folds the extension back."""

    def __init__(self, psf: np.ndarray, plane: tuple[int, ...], dtype: np.dtype) -> None:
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
        down, across = (
            filter_matrix(np.ones(1), np.arange(extended) - reach // 2, n, "reflect")
            for n, extended, reach in zip(plane, frame, self._reach, strict=True)
        )
        self._extension = Kronecker(down, across, dtype)
        self._extended = np.empty((1, *frame), dtype)
        self._zero_padded = np.zeros(margin, dtype)
        self._window = tuple(slice(r, r + n) for r, n in zip(self._reach, plane, strict=True))

    def apply(self, band: np.ndarray, out: np.ndarray) -> None:
        extended = self._extension(band, self._extended)[0]
        if self._direct:
            rows, columns = self._reach[0] - self._rows, self._reach[1] - self._columns
            self._sum_taps(extended, rows, columns, out[0])
        else:
            out[0] = self._filter(extended, self._spectrum)[self._window]

    def adjoint(self, band: np.ndarray, out: np.ndarray) -> None:
        self._zero_padded[self._window] = band[0]
        if self._direct:
            self._sum_taps(self._zero_padded, self._rows, self._columns, self._extended[0])
            spread_out = self._extended
        else:
            spread_out = self._filter(self._zero_padded, self._spectrum.conj())[None]
        self._extension.transposed(spread_out, out)

    def _sum_taps(
        self, source: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
    ) -> None:
        offsets = rows * source.shape[1] + columns
        work = out.size * len(offsets) / 8
        spread(_sum_shifted, len(out), work, source, offsets, self._weights, out)

    @staticmethod
    def _filter(plane: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        transform = fft.rfft2(plane, workers=thread_count())
        transform *= spectrum
        return fft.irfft2(transform, plane.shape, overwrite_x=True, workers=thread_count())


@kernel
def _sum_shifted(
    source: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    flat = source.reshape(-1)
    for row in range(start, stop):
        weighted_sum(out[row], flat, offsets, weights, row * source.shape[1])
