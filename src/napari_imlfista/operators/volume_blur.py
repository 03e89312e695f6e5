"""Convolution of a volume by a 3-D PSF, by the FFT."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from ..data.blocks import Window
from ..data.grid import Grid
from ..kernels.fourier import filtered
from ..kernels.kronecker import reflected
from ..kernels.parallel import Array
from ..transfer import Transfer
from .blur import Blur

# Beyond so many voxels in all, the two margins of an axis share their unknowns: what lies so far
# out is seen only as an even haze.
_AMPLE_MARGINS = 32


class VolumeBlur(Blur):
    """A periodic convolution that is read in a window alone, and is 0 around it.

    With margins that add up to half the PSF, none of the window's light wraps round into it.
    """

    works_in_place = is_hazy = True

    def __init__(self, psf: Array, grid: Grid, window: Window | None = None) -> None:
        super().__init__([psf], grid)
        self.window = window or tuple(slice(0, size) for size in grid.space)

    @cached_property
    def _transform(self) -> Array:
        psf, space, dtype = self.psfs[0], self.domain.space, self.domain.dtype
        wrapped = np.zeros(space, dtype)
        places = ((np.arange(k) - k // 2) % n for k, n in zip(psf.shape, space, strict=True))
        np.add.at(wrapped, np.ix_(*places), psf.astype(dtype))
        transform = fft.rfftn(wrapped)
        is_real = abs(transform.imag).max() < 8 * np.finfo(dtype).eps
        return np.ascontiguousarray(transform.real) if is_real else transform

    def fourier_spectrum(self) -> Array:
        return abs(self._transform) ** 2

    def apply(self, x: Array, out: Array) -> Array:
        for channel, result in zip(x, out, strict=True):
            filtered(channel, self._transform, result, wanted=self.window)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        for channel, result in zip(y, out, strict=True):
            filtered(channel, self._transform, result, given=self.window, is_adjoint=True)
        return out

    def magnitude(self) -> Blur:
        psf = self.psfs[0]
        return self if psf.min() >= 0 else type(self)(abs(psf), self.domain, self.window)

    def row_sums(self) -> Array:
        return np.broadcast_to(self.domain.dtype.type(self.psfs[0].sum()), self.domain.shape)

    @cached_property
    def norm_squared(self) -> float:
        return float(abs(self.psfs[0]).sum()) ** 2

    def coarsen(self, transfer: Transfer) -> Blur:
        psf, window = transfer.coarse_kernel(self.psfs[0]), transfer.coarse_window(self.window)
        return type(self)(psf, transfer.coarse, window)


class MirroredVolumeBlur(VolumeBlur):
    """With reflecting borders, as ``scipy.ndimage.convolve`` has them. Its window is the volume."""

    def __init__(self, psf: Array, grid: Grid, window: Window | None = None) -> None:
        super().__init__(psf, grid)
        extended, inner = with_margins(grid.space, psf.shape, ample=np.inf)
        self._periodic = VolumeBlur(psf, Grid.of((1, *extended), grid.dtype), inner)
        sides = zip(extended, inner, grid.space, strict=True)
        self._sources = np.ix_(*(reflected(np.arange(n) - at.start, m) for n, at, m in sides))

    def apply(self, x: Array, out: Array) -> Array:
        for channel, result in zip(x, out, strict=True):
            extended = channel[self._sources][None]
            result[...] = self._periodic.apply(extended, extended)[0][self._periodic.window]
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        for channel, result in zip(y, out, strict=True):
            spread_out = np.zeros(self._periodic.domain.space, out.dtype)
            spread_out[self._periodic.window] = channel
            self._periodic.adjoint(spread_out[None], spread_out[None])
            for axis, sources in enumerate(self._sources):
                lines = np.moveaxis(spread_out, axis, 0)
                folded = np.zeros((result.shape[axis], *lines.shape[1:]), out.dtype)
                for source, line in zip(sources.ravel(), lines, strict=True):
                    folded[source] += line
                spread_out = np.moveaxis(folded, 0, axis)
            result[...] = spread_out
        return out

    @cached_property
    def norm_squared(self) -> float:
        ones = self._ones()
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
