"""Convolution of a (planes, rows, columns) volume by a 3-D PSF, by the FFT."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from ..data.blocks import Window
from ..kernels.fourier import filtered
from ..kernels.kronecker import reflected
from ..kernels.parallel import Array
from ..transfer import Transfer
from ..transfer.volume import VolumeTransfer
from .blur import Blur

# Beyond so many voxels in all, the two margins of an axis share their unknowns: what lies so far
# out is seen only as an even haze.
_AMPLE_MARGINS = 32


class VolumeBlur(Blur):
    """A periodic convolution that is read in a window alone, and is 0 around it.

    With margins that add up to half the PSF, none of the window's light wraps round into it.
    """

    works_in_place = True

    def __init__(self, psf: Array, shape: tuple[int, ...], window: Window, dtype: np.dtype) -> None:
        super().__init__([psf], shape[1:], dtype)
        self.shape, self.window = shape, window

    @cached_property
    def spectrum(self) -> Array:
        psf, wrapped = self.psfs[0], np.zeros(self.shape, self.dtype)
        places = ((np.arange(k) - k // 2) % n for k, n in zip(psf.shape, self.shape, strict=True))
        np.add.at(wrapped, np.ix_(*places), psf.astype(self.dtype))
        spectrum = fft.rfftn(wrapped)
        is_real = abs(spectrum.imag).max() < 8 * np.finfo(self.dtype).eps
        return np.ascontiguousarray(spectrum.real) if is_real else spectrum

    @staticmethod
    def frequencies(shape: tuple[int, ...]) -> list[Array]:
        """The angular ones along each axis of a `spectrum`."""
        return [2 * np.pi * f for f in (*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]))]

    def apply(self, image: Array, out: Array) -> Array:
        return filtered(image, self.spectrum, out, wanted=self.window)

    def adjoint(self, image: Array, out: Array) -> Array:
        return filtered(image, self.spectrum, out, given=self.window, is_adjoint=True)

    def magnitude(self) -> Blur:
        psf = self.psfs[0]
        return self if psf.min() >= 0 else type(self)(abs(psf), self.shape, self.window, self.dtype)

    def row_sums(self) -> Array:
        return np.broadcast_to(self.dtype.type(self.psfs[0].sum()), self.shape)

    @cached_property
    def norm_squared(self) -> float:
        return float(abs(self.psfs[0]).sum()) ** 2

    def with_coarse_psfs(self, transfer: Transfer) -> Blur:
        assert isinstance(transfer, VolumeTransfer)
        psf, window = transfer.coarse_kernel(self.psfs[0]), transfer.coarse_window(self.window)
        return type(self)(psf, transfer.coarse_shape, window, self.dtype)


class MirroredVolumeBlur(VolumeBlur):
    """With reflecting borders, as ``scipy.ndimage.convolve`` has them. Its window is the volume."""

    def __init__(self, psf: Array, shape: tuple[int, ...], window: Window, dtype: np.dtype) -> None:
        super().__init__(psf, shape, window, dtype)
        extended, inner = with_margins(shape, psf.shape, ample=np.inf)
        self._periodic = VolumeBlur(psf, extended, inner, dtype)
        sides = zip(extended, inner, shape, strict=True)
        self._sources = np.ix_(*(reflected(np.arange(n) - at.start, m) for n, at, m in sides))

    def apply(self, image: Array, out: Array) -> Array:
        extended = image[self._sources]
        out[...] = self._periodic.apply(extended, extended)[self._periodic.window]
        return out

    def adjoint(self, image: Array, out: Array) -> Array:
        spread_out = np.zeros(self._periodic.shape, self.dtype)
        spread_out[self._periodic.window] = image
        self._periodic.adjoint(spread_out, spread_out)
        for axis, sources in enumerate(self._sources):
            lines = np.moveaxis(spread_out, axis, 0)
            folded = np.zeros((self.shape[axis], *lines.shape[1:]), self.dtype)
            for source, line in zip(sources.ravel(), lines, strict=True):
                folded[source] += line
            spread_out = np.moveaxis(folded, 0, axis)
        out[...] = spread_out
        return out

    @cached_property
    def norm_squared(self) -> float:
        ones = np.ones(self.shape, self.dtype)
        return float(abs(self.psfs[0]).sum() * self.magnitude().adjoint(ones, ones).max())


def with_margins(
    shape: Sequence[int], kernel: Sequence[int], ample: float = _AMPLE_MARGINS
) -> tuple[tuple[int, ...], Window]:
    """A grid that transforms quickly and halves evenly, and where the volume lies in it."""
    grid, window = [], []
    for size, reach in zip(shape, kernel, strict=True):
        margins = int(min(2 * (reach // 2), max(reach // 2, ample)))
        least = size + margins
        unit = 1 if reach == 1 else 4 if least > 32 else 2
        grid.append(unit * fft.next_fast_len(-(-least // unit), real=True) if reach > 1 else size)
        # A level that halves the axis then has no voxel that is half seen, if there is room.
        start = min(-(-(margins // 2) // unit) * unit, grid[-1] - size - margins // 2)
        window.append(slice(start, start + size))
    return tuple(grid), tuple(window)
