"""Convolution with reflecting borders, as ``scipy.ndimage.convolve`` does it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..kernels import buffers
from ..kernels.kronecker import Kronecker, filter_matrix
from ..kernels.mixing import mix
from ..transfer import Transfer
from .convolution import ReflectedConvolution


class Blur(ABC):
    """A blur H of (bands, rows, columns) pictures.

    ``psfs`` holds one kernel for all bands, or one for each.
    """

    #: Whether ``out`` may be the image itself.
    works_in_place = False
    #: Whether a PSF is the same everywhere.
    is_uniform = True

    def __init__(self, psfs: Sequence[np.ndarray], plane: tuple[int, ...], dtype: np.dtype) -> None:
        self.psfs, self.plane, self.dtype = psfs, plane, dtype

    @abstractmethod
    def apply(self, image: np.ndarray, out: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def adjoint(self, image: np.ndarray, out: np.ndarray) -> np.ndarray: ...

    def adjoint_in_place(self, image: np.ndarray) -> np.ndarray:
        """With the memory of one band. All bands must share the PSF."""
        spare = buffers.empty_like(image[:1])
        for band in image[:, None]:
            np.copyto(band, self.adjoint(band, spare))
        return image

    def magnitude(self) -> "Blur":
        """A blur whose entries are no less than the absolute values of this one's."""
        if all(psf.min() >= 0 for psf in self.psfs):
            return self
        return make_blur([abs(psf) for psf in self.psfs], self.plane, self.dtype)

    def row_sums(self) -> np.ndarray:
        """H1, which may have one band."""
        ones = np.ones((len(self.psfs), *self.plane), self.dtype)
        return self.apply(ones, buffers.empty_like(ones))

    def coarsened(self, transfer: Transfer) -> "Blur":
        """The paper's R A Rᵀ; for a PSF that is not separable, only away from the border."""
        return self.with_coarse_psfs(transfer)

    def with_coarse_psfs(self, transfer: Transfer) -> "Blur":
        """A convolution with reflecting borders again, which ``cosine_spectrum`` counts on."""
        return make_blur(self._coarse_psfs(transfer), transfer.coarse_shape[1:], self.dtype)

    def _coarse_psfs(self, transfer: Transfer) -> list[np.ndarray]:
        half = np.max([psf.shape for psf in self.psfs], axis=0) // 2
        centred = np.zeros((len(self.psfs), *(2 * half + 1)))
        for frame, psf in zip(centred, self.psfs, strict=True):
            top, left = half - np.array(psf.shape) // 2
            frame[top : top + psf.shape[0], left : left + psf.shape[1]] = psf
        return [
            transfer.across.coarse_kernel(transfer.down.coarse_kernel(psf).T).T
            for psf in transfer.merge(centred)
        ]

    @cached_property
    def norm_squared(self) -> float:
        """An upper bound on ‖H‖², which can pass 1 where the PSF is not symmetric."""
        blur = self.magnitude()
        vector = np.ones((len(self.psfs), *self.plane), self.dtype)
        bound = np.inf
        # Collatz–Wielandt: each step of the power method on a non-negative matrix bounds it.
        for _ in range(8):
            product = blur.adjoint(blur.apply(vector, np.empty_like(vector)), np.empty_like(vector))
            bound = min(bound, float((product / vector).max()))
            if bound < 1.02:
                break
            vector = np.maximum(product, 1e-3)
        return bound

    def cosine_spectrum(self) -> np.ndarray:
        """The gain of HᵀH at each DCT-II frequency, for each PSF.

        This is exact for a mirror-symmetric PSF of odd size. For others it takes the larger
        gain of the two diagonal directions, which is an upper bound away from the border, and a
        quarter of one at the border.
        """
        gains = np.empty((len(self.psfs), *self.plane), self.dtype)
        for gain, psf in zip(gains, self.psfs, strict=True):
            down, across = (
                np.outer(np.pi * np.arange(n) / n, np.arange(1 - k, k))
                for n, k in zip(self.plane, psf.shape, strict=True)
            )
            # The autocorrelation is point-symmetric, so its lower half will do.
            down = down[:, len(psf) - 1 :]
            lags = _autocorrelation(psf)[len(psf) - 1 :]
            lags[1:] *= 2
            pairs = [(wave(down), lags @ wave(across).T) for wave in (np.cos, np.sin)]
            even, odd = (_product(*(m.astype(self.dtype) for m in pair)) for pair in pairs)
            np.maximum(even + abs(odd), 0, out=gain)
        return gains


class SeparableBlur(Blur):
    """A Kronecker product of two banded matrices."""

    def __init__(self, psf: np.ndarray, operator: Kronecker) -> None:
        plane = (operator.down.shape[0], operator.across.shape[0])
        super().__init__([psf], plane, operator.dtype)
        self.operator = operator

    def apply(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self.operator(image, out)

    def adjoint(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self.operator.transposed(image, out)

    def magnitude(self) -> Blur:
        down, across = self.operator.down, self.operator.across
        if min(down.data.min(), across.data.min()) >= 0:
            return self
        return SeparableBlur(abs(self.psfs[0]), Kronecker(abs(down), abs(across), self.dtype))

    def coarsened(self, transfer: Transfer) -> Blur:
        fine = self.operator
        down = transfer.down.coarse_operator(fine.down)
        same = fine.across is fine.down
        across = down if same else transfer.across.coarse_operator(fine.across)
        return SeparableBlur(self._coarse_psfs(transfer)[0], Kronecker(down, across, self.dtype))

    def cosine_spectrum(self) -> np.ndarray:
        down, across = (
            _line_spectrum(self.psfs[0].sum(1 - axis), self.plane[axis]).astype(self.dtype)
            for axis in (0, 1)
        )
        return np.outer(down, across)[None]


class GeneralBlur(Blur):
    """Any 2-D PSF."""

    def __init__(self, psf: np.ndarray, plane: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__([psf], plane, dtype)
        self._convolution = ReflectedConvolution(psf, plane, dtype)

    def apply(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        self._convolution.apply(image, out)
        return out

    def adjoint(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        self._convolution.adjoint(image, out)
        return out


class BandBlurs(Blur):
    """A different PSF for each band."""

    def __init__(self, psfs: Sequence[np.ndarray], plane: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(psfs, plane, dtype)
        self._blurs = [make_blur([psf], plane, dtype) for psf in psfs]

    def apply(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        for band, blur in enumerate(self._blurs):
            blur.apply(image[band : band + 1], out[band : band + 1])
        return out

    def adjoint(self, image: np.ndarray, out: np.ndarray) -> np.ndarray:
        for band, blur in enumerate(self._blurs):
            blur.adjoint(image[band : band + 1], out[band : band + 1])
        return out

    def cosine_spectrum(self) -> np.ndarray:
        return np.concatenate([blur.cosine_spectrum() for blur in self._blurs])


def make_blur(psfs: Sequence[np.ndarray], plane: tuple[int, ...], dtype: np.dtype) -> Blur:
    """The fastest form of the blur by these PSFs."""
    if len(psfs) > 1:
        return BandBlurs(psfs, plane, dtype)
    psf = psfs[0]
    column, row = psf.sum(1) / np.sqrt(psf.sum()), psf.sum(0) / np.sqrt(psf.sum())
    if abs(np.outer(column, row) - psf).sum() > max(np.finfo(dtype).eps, 1e-13) * psf.sum():
        return GeneralBlur(psf, plane, dtype)
    down = _line_blur(column, plane[0])
    same = plane[0] == plane[1] and np.array_equal(psf, psf.T)
    return SeparableBlur(psf, Kronecker(down, down if same else _line_blur(row, plane[1]), dtype))


def _line_blur(taps: np.ndarray, size: int) -> sparse.csr_array:
    return filter_matrix(taps[::-1], np.arange(size) - (len(taps) - 1) // 2, size, "reflect")


def _line_spectrum(taps: np.ndarray, size: int) -> np.ndarray:
    wrapped = np.bincount(np.arange(len(taps)) % (2 * size), taps, 2 * size)
    # The floor keeps products of two gains out of the slow subnormal range.
    return np.maximum(abs(fft.rfft(wrapped)[:size]) ** 2, 1e-12)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    # BLAS would leave its threads spinning beside ours.
    return mix(left, np.ascontiguousarray(right)[:, None])[:, 0]


def _autocorrelation(psf: np.ndarray) -> np.ndarray:
    shape = [2 * k - 1 for k in psf.shape]
    return fft.fftshift(fft.irfft2(abs(fft.rfft2(psf, shape)) ** 2, shape))
