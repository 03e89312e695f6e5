"""The blur of a `PsfField`: each PSF spreads its share of the light of the pixels around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..data.blocks import Window, evenly_chosen
from ..data.grid import Grid
from ..kernels import buffers
from ..kernels.interrupts import checkpoint
from ..kernels.parallel import Array
from ..transfer import Transfer
from .blur import Blur, PlaneBlur, make_blur
from .field_kernels import RowBlend
from .psf_field import PsfField, narrowest, seen_from, shares, with_kernels
from .volume_blur import VolumeBlur

_MOST_SPECTRA = 9


@dataclass(frozen=True, eq=False)
class _Node:
    """One PSF, over the ``window`` that its light reaches."""

    window: Window
    shares: Array
    blur: Blur


class _Blend(Blur):
    """Its ``psfs`` hold only the narrowest."""

    is_shift_invariant = False

    def __init__(self, field: PsfField, grid: Grid) -> None:
        Blur.__init__(self, narrowest(field), grid)
        self.field, self._kernels = field, field.psfs.reshape(-1, *self.psfs[0].shape)
        pairs = zip(field._centres or (), grid.space, strict=True)
        self._shares = [shares(at, np.arange(n)).astype(grid.dtype) for at, n in pairs]

    @cached_property
    def _nodes(self) -> list[_Node]:
        nodes = []
        for cell, psf in zip(np.ndindex(self.field.grid), self._kernels, strict=True):
            lines = [own[at] for own, at in zip(self._shares, cell, strict=True)]
            if all(line.any() for line in lines):
                nodes.append(self._node(lines, psf))
        return nodes

    def _node(self, lines: Sequence[Array], psf: Array) -> _Node:
        """Its light ends before the window does, so only the frame mirrors any."""
        used = (np.flatnonzero(line)[[0, -1]].tolist() for line in lines)
        reaches = (n // 2 for n in psf.shape)
        window = [
            slice(max(a - by, 0), b + 1 + by) for (a, b), by in zip(used, reaches, strict=True)
        ]
        own = np.outer(*(line[span] for line, span in zip(lines, window, strict=True)))
        blur = make_blur([psf], Grid.of((1, *own.shape), self.domain.dtype))
        return _Node((slice(None), *window), own, blur)

    def apply(self, x: Array, out: Array) -> Array:
        out.fill(0)
        for node in self._nodes:
            checkpoint()
            part = np.multiply(x[node.window], node.shares, order="C")
            out[node.window] += node.blur.apply(part, buffers.empty_like(part))
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        out.fill(0)
        for node in self._nodes:
            checkpoint()
            part = np.ascontiguousarray(y[node.window])
            part = node.blur.adjoint(part, buffers.empty_like(part))
            out[node.window] += np.multiply(part, node.shares, out=part)
        return out

    def _coarse_field(self, transfer: Transfer) -> PsfField:
        offsets, factors = zip(*((one.offset, one.factor) for one in transfer.axes), strict=True)
        psfs = list(map(transfer.coarse_kernel, self._kernels))
        return with_kernels(seen_from(self.field, offsets, factors), psfs)

    def _absolute_field(self) -> PsfField:
        return with_kernels(self.field, list(abs(self._kernels)))


class FieldBlur(_Blend, PlaneBlur):
    """Of pictures, with reflecting borders."""

    @cached_property
    def _by_rows(self) -> RowBlend | None:
        blend = RowBlend(self.field.psfs, self._shares, self.domain.dtype)
        return blend if blend.pays else None

    def apply(self, x: Array, out: Array) -> Array:
        return self._by_rows.apply(x, out) if self._by_rows else super().apply(x, out)

    def adjoint(self, y: Array, out: Array) -> Array:
        return self._by_rows.adjoint(y, out) if self._by_rows else super().adjoint(y, out)

    def magnitude(self) -> Blur:
        if self._kernels.min() >= 0:
            return self
        # A field's PSFs sum to 1, so these bound it only once they are scaled back.
        larger = FieldBlur(self._absolute_field(), self.domain)
        larger._shares[0] *= abs(self._kernels).sum(axis=(1, 2)).max()
        return larger

    def coarsen(self, transfer: Transfer) -> Blur:
        return FieldBlur(self._coarse_field(transfer), transfer.coarse)

    def cosine_spectrum(self) -> Array:
        """The most that any of the PSFs passes."""
        psfs = [*self.psfs, *evenly_chosen(list(self._kernels), _MOST_SPECTRA)]
        return reduce(np.maximum, (make_blur([psf], self.domain).cosine_spectrum() for psf in psfs))


class VolumeFieldBlur(_Blend, VolumeBlur):
    """Of volumes. Each PSF is a blur of this ``kind``, over the whole grid."""

    works_in_place = False

    def __init__(
        self, field: PsfField, grid: Grid, window: Window | None, kind: type[VolumeBlur]
    ) -> None:
        _Blend.__init__(self, field, grid)
        self.window, self._kind = window or tuple(slice(0, n) for n in grid.space), kind

    def _node(self, lines: Sequence[Array], psf: Array) -> _Node:
        varying = (own for own in np.ix_(*lines) if own.min() < 1)
        own = reduce(np.multiply, varying, np.ones((), self.domain.dtype))
        return _Node((slice(None),), own, self._kind(psf, self.domain, self.window))

    def magnitude(self) -> Blur:
        if self._kernels.min() >= 0:
            return self
        return VolumeFieldBlur(self._absolute_field(), self.domain, self.window, self._kind)

    def row_sums(self) -> Array:
        return Blur.row_sums(self)

    @cached_property
    def norm_squared(self) -> float:
        blur = self.magnitude()
        sums = blur.row_sums()
        return float(blur.adjoint(sums, buffers.empty_like(sums)).max())

    def coarsen(self, transfer: Transfer) -> Blur:
        window = transfer.coarse_window(self.window)
        return VolumeFieldBlur(self._coarse_field(transfer), transfer.coarse, window, self._kind)
