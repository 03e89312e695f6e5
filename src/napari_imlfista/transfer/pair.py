"""The restriction and prolongation between two levels, in space, in bands or in both."""

import copy
import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse

from ..data.blocks import Window
from ..data.grid import Grid, as_planes, by_channel
from ..kernels import buffers
from ..kernels.kronecker import Kronecker
from ..kernels.parallel import Array
from .spatial import SHORTEST_TO_HALVE, AxisTransfer, cit_taps
from .spectral import band_means, merged_bands

# An axis is halved if its step is within this factor of the finest.
_ALIKE = 1.5


class Separable:
    """A sparse matrix along each axis of space."""

    def __init__(self, matrices: Sequence[sparse.csr_array], dtype: np.dtype) -> None:
        *self._leading, down, across = matrices
        self._in_plane, self._dtype = Kronecker(down, across, dtype), dtype

    def __call__(self, image: Array, out: Array | None = None) -> Array:
        return self._apply(self._leading, self._in_plane, image, out)

    def transposed(self, image: Array) -> Array:
        leading = [matrix.T.tocsr() for matrix in self._leading]
        return self._apply(leading, self._in_plane.transposed, image, None)

    def _apply(
        self, leading: list[sparse.csr_array], in_plane: Kronecker, image: Array, out: Array | None
    ) -> Array:
        for axis, matrix in enumerate(leading, 1):
            is_identity = matrix.shape[0] == matrix.nnz == matrix.trace() == image.shape[axis]
            if not is_identity:
                lines = np.moveaxis(image.astype(self._dtype, copy=False), axis, 0)
                mapped = matrix.astype(self._dtype) @ lines.reshape(len(lines), -1)
                image = np.moveaxis(mapped.reshape(-1, *lines.shape[1:]), 0, axis)
        if out is None:
            plane = (in_plane.down.shape[0], in_plane.across.shape[0])
            out = buffers.empty((*image.shape[:-2], *plane), self._dtype)
        in_plane(as_planes(image), as_planes(out))
        return out


class Transfer:
    """``restrict`` and ``prolong`` are the CIT pair: ``prolong = nu * restrictᵀ``.

    They carry gradients and corrections. Pictures go down by ``average`` and up by
    ``interpolate``, which keep constants at borders and in bands that have no partner.

    Parameters
    ----------
    cit : The filter that halves the most finely sampled axes. None keeps all of space.
    groups : For each band, the coarse band that it goes into. None keeps all bands.
    is_cubic : Whether the interpolation is cubic, and not linear.
    """

    def __init__(
        self, fine: Grid, cit: str | None, groups: Array | None = None, *, is_cubic: bool = False
    ) -> None:
        self.fine, self.groups = fine, np.arange(fine.channels) if groups is None else groups
        self.axes = _axis_transfers(fine, cit)
        self.factors = np.array([axis.factor for axis in self.axes])
        space = tuple(axis.coarse_size for axis in self.axes)
        spacing = tuple((self.factors * fine.spacing).tolist())
        self.coarse = Grid(int(self.groups[-1]) + 1, space, spacing, fine.dtype)
        self.in_bands, self.in_space = self.coarse.channels < fine.channels, space != fine.space
        self.nu = int(self.factors.prod()) * (2 if self.in_bands else 1)
        self._interpolation = "cubic_interpolation" if is_cubic else "interpolation"
        self._filters: dict[str, Separable] = {}

    def on(self, grid: Grid) -> "Transfer":
        """The same in space for a grid with other channels, such as the bands of a subspace."""
        if grid.channels == self.fine.channels:
            return self
        assert not self.in_bands
        other = copy.copy(self)
        other.fine, other.coarse = grid, self.coarse.with_channels(grid.channels)
        other.groups = np.arange(grid.channels)
        return other

    def restrict(self, fine: Array) -> Array:
        if self.in_bands:
            fine = self.merge(fine) * (self._group_sizes / 2)
        return self._filter("restriction")(fine)

    def prolong(self, coarse: Array) -> Array:
        factor = int(self.factors.prod())
        return self._unmerge(self._filter("restriction").transposed(coarse * factor))

    def average(self, fine: Array) -> Array:
        return self._filter("average")(self.merge(fine))

    def pool(self, fine: Array) -> Array:
        """An average that keeps weights non-negative."""
        merged = self.merge(fine)
        return self._filter("pooling")(merged) if self.in_space else merged

    def decimate(self, fine: Array) -> Array:
        """Every other value along a halved axis, and merged bands averaged: the paper's mask."""
        kept = fine[:, *(slice(None, None, factor) for factor in self.factors)]
        return np.ascontiguousarray(self.merge(kept), self.fine.dtype)

    def interpolate(self, coarse: Array, out: Array | None = None) -> Array:
        return self._filter(self._interpolation)(self._unmerge(coarse), out)

    def interpolate_adjoint(self, fine: Array) -> Array:
        sums = self.merge(fine) * self._group_sizes if self.in_bands else fine
        return self._filter(self._interpolation).transposed(sums)

    def merge(self, values: Array) -> Array:
        """Average over merged bands. One entry that stands for all bands stays as it is."""
        return band_means(values, self.groups) if self.in_bands and len(values) > 1 else values

    def coarse_kernel(self, psf: Array) -> Array:
        """The kernel of R A Rᵀ away from the border."""
        for axis in self.axes:
            lines = axis.coarse_kernel(psf.reshape(len(psf), -1))
            psf = np.moveaxis(lines.reshape(-1, *psf.shape[1:]), 0, -1)
        return psf

    def coarse_window(self, window: Window) -> Window:
        """The coarse values that have a share in these."""
        touched = (
            np.flatnonzero(axis.pooling[:, span].sum(axis=1))
            for axis, span in zip(self.axes, window, strict=True)
        )
        return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in touched)

    @property
    def _group_sizes(self) -> Array:
        return by_channel(np.bincount(self.groups).astype(self.fine.dtype), self.fine)

    def _filter(self, name: str) -> Separable:
        if name not in self._filters:
            matrices = [getattr(axis, name) for axis in self.axes]
            self._filters[name] = Separable(matrices, self.fine.dtype)
        return self._filters[name]

    def _unmerge(self, coarse: Array) -> Array:
        return coarse[self.groups] if self.in_bands else coarse


def _axis_transfers(grid: Grid, cit: str | None) -> list[AxisTransfer]:
    sides = list(zip(grid.space, grid.spacing, strict=True))
    finest = min((step for size, step in sides if size >= SHORTEST_TO_HALVE), default=math.inf)

    # Like axes share their matrices.
    @cache
    def along(size: int, is_halved: bool) -> AxisTransfer:
        return AxisTransfer(size, cit_taps(cit) if cit and is_halved else None)

    return [along(size, step < _ALIKE * finest) for size, step in sides]


def plan_transfers(
    grid: Grid,
    *,
    levels: int | None,
    cit: str,
    coarsen: str = "space",
    wavelengths: Array | None = None,
    is_cubic: bool = False,
) -> list[Transfer]:
    """The transfers between ``levels`` levels, or as many of them as the grid allows."""
    if wavelengths is None:
        wavelengths = np.arange(grid.channels, dtype=np.float64)
    transfers: list[Transfer] = []
    while levels is None or len(transfers) < levels - 1:
        groups = None if coarsen == "space" else merged_bands(wavelengths)
        transfer = Transfer(grid, None if coarsen == "bands" else cit, groups, is_cubic=is_cubic)
        if not (transfer.in_space or transfer.in_bands):
            break
        transfers.append(transfer)
        grid, wavelengths = transfer.coarse, transfer.merge(wavelengths)
    return transfers
