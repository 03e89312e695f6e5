"""Convolution with reflecting borders, as ``scipy.ndimage.convolve`` does it."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..data.grid import Grid, cosine_frequencies
from ..kernels import buffers
from ..kernels.kronecker import Kronecker, filter_matrix
from ..kernels.mixing import mix
from ..transfer import Transfer
from .base import Operator
from .convolution import ReflectedConvolution
from .psf import is_mirror_symmetric


class Blur(Operator):
    """A blur H, on two or three axes of space."""

    is_registered = is_channelwise = is_shift_invariant = True

    def __init__(self, psfs: Sequence[np.ndarray], grid: Grid) -> None:
        self.psfs, self.domain, self.range = psfs, grid, grid

    @abstractmethod
    def magnitude(self) -> "Blur":
        """A blur whose entries are no less than the absolute values of this one's."""

    def row_sums(self) -> np.ndarray:
        """H1, which may have one band."""
        ones = self._ones()
        return self.apply(ones, buffers.empty_like(ones))

    def diagonal_bound(self, weights: np.ndarray) -> np.ndarray:
        """|H|ᵀw|H|1."""
        blur = self.magnitude()
        weighted = blur.row_sums() * weights
        out = weighted if blur.works_in_place else buffers.empty_like(weighted)
        return blur.adjoint(weighted, out)

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple((np.max([psf.shape for psf in self.psfs], axis=0) // 2).tolist())

    def _ones(self) -> np.ndarray:
        """A band for each PSF."""
        return self.domain.with_channels(len(self.psfs)).ones()


class PlaneBlur(Blur):
    """Of (bands, rows, columns) pictures."""

    def magnitude(self) -> Blur:
        if all(psf.min() >= 0 for psf in self.psfs):
            return self
        return make_blur([abs(psf) for psf in self.psfs], self.domain)

    def coarsen(self, transfer: Transfer) -> Blur:
        """By the kernel of R A Rᵀ, with the reflecting borders that the spectrum counts on."""
        return make_blur(self._coarse_psfs(transfer), transfer.coarse)

    def _coarse_psfs(self, transfer: Transfer) -> list[np.ndarray]:
        half = np.array(self.halo)
        centred = np.zeros((len(self.psfs), *(2 * half + 1)))
        for frame, psf in zip(centred, self.psfs, strict=True):
            top, left = half - np.array(psf.shape) // 2
            frame[top : top + psf.shape[0], left : left + psf.shape[1]] = psf
        return list(map(transfer.coarse_kernel, transfer.merge(centred)))

    @cached_property
    def has_exact_spectrum(self) -> bool:  # type: ignore[override]
        return self.is_shift_invariant and all(map(is_mirror_symmetric, self.psfs))

    @cached_property
    def norm_squared(self) -> float:
        """An upper bound on ‖H‖², which can pass 1 where the PSF is not symmetric."""
        blur, vector, bound = self.magnitude(), self._ones(), np.inf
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
        space, dtype = self.domain.space, self.domain.dtype
        gains = np.empty((len(self.psfs), *space), dtype)
        for gain, psf in zip(gains, self.psfs, strict=True):
            down, across = (
                np.outer(angles, np.arange(1 - k, k))
                for angles, k in zip(cosine_frequencies(space), psf.shape, strict=True)
            )
            # The autocorrelation is point-symmetric, so its lower half will do.
            down = down[:, len(psf) - 1 :]
            lags = _autocorrelation(psf)[len(psf) - 1 :]
            lags[1:] *= 2
            pairs = [(wave(down), lags @ wave(across).T) for wave in (np.cos, np.sin)]
            even, odd = (_product(*(m.astype(dtype) for m in pair)) for pair in pairs)
            np.maximum(even + abs(odd), 0, out=gain)
        return gains


class SeparableBlur(PlaneBlur):
    """A Kronecker product of two banded matrices."""

    def __init__(
        self, psf: np.ndarray, grid: Grid, down: sparse.csr_array, across: sparse.csr_array
    ) -> None:
        super().__init__([psf], grid)
        self._product = Kronecker(down, across, grid.dtype)

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self._product(x, out)

    def adjoint(self, y: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self._product.transposed(y, out)

    def magnitude(self) -> Blur:
        down, across = self._product.down, self._product.across
        if min(down.data.min(), across.data.min()) >= 0:
            return self
        return SeparableBlur(abs(self.psfs[0]), self.domain, abs(down), abs(across))

    def galerkin(self, transfer: Transfer) -> Blur:
        fine, (rows, columns) = self._product, transfer.axes
        down = rows.coarse_operator(fine.down)
        is_same = fine.across is fine.down and rows is columns
        across = down if is_same else columns.coarse_operator(fine.across)
        return SeparableBlur(self._coarse_psfs(transfer)[0], transfer.coarse, down, across)

    def cosine_spectrum(self) -> np.ndarray:
        down, across = (
            _line_spectrum(self.psfs[0].sum(1 - axis), size).astype(self.domain.dtype)
            for axis, size in enumerate(self.domain.space)
        )
        return np.outer(down, across)[None]


class GeneralBlur(PlaneBlur):
    """Any 2-D PSF."""

    def __init__(self, psf: np.ndarray, grid: Grid) -> None:
        super().__init__([psf], grid)
        self.is_skewed = not is_mirror_symmetric(psf)
        self._convolution = ReflectedConvolution(psf, grid.space, grid.dtype)

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        self._convolution.apply(x, out)
        return out

    def adjoint(self, y: np.ndarray, out: np.ndarray) -> np.ndarray:
        self._convolution.adjoint(y, out)
        return out


class BandBlurs(PlaneBlur):
    """A different PSF for each band."""

    is_channelwise = False

    def __init__(self, psfs: Sequence[np.ndarray], grid: Grid) -> None:
        super().__init__(psfs, grid)
        self._blurs = [make_blur([psf], grid.with_channels(1)) for psf in psfs]

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        for band, blur in enumerate(self._blurs):
            blur.apply(x[band : band + 1], out[band : band + 1])
        return out

    def adjoint(self, y: np.ndarray, out: np.ndarray) -> np.ndarray:
        for band, blur in enumerate(self._blurs):
            blur.adjoint(y[band : band + 1], out[band : band + 1])
        return out

    def on_channels(self, channels: int) -> Operator:
        return self._blurs[len(self._blurs) // 2].on_channels(channels)

    def cosine_spectrum(self) -> np.ndarray:
        return np.concatenate([blur.cosine_spectrum() for blur in self._blurs])


def make_blur(psfs: Sequence[np.ndarray], grid: Grid) -> PlaneBlur:
    """The fastest form of a picture's blur by these PSFs."""
    if len(psfs) > 1:
        return BandBlurs(psfs, grid)
    psf, (height, width) = psfs[0], grid.space
    column, row = psf.sum(1) / np.sqrt(psf.sum()), psf.sum(0) / np.sqrt(psf.sum())
    rounding = max(np.finfo(grid.dtype).eps, 1e-13) * psf.sum()
    if abs(np.outer(column, row) - psf).sum() > rounding:
        return GeneralBlur(psf, grid)
    down = _line_blur(column, height)
    is_same = height == width and np.array_equal(psf, psf.T)
    return SeparableBlur(psf, grid, down, down if is_same else _line_blur(row, width))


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
