"""The blur of a `PsfField`: each PSF spreads its share of the light of the pixels around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..data.blocks import Window, evenly_chosen
from ..kernels import buffers
from ..kernels.interrupts import checkpoint
from ..kernels.parallel import Array
from ..transfer import Transfer
from ..transfer.volume import VolumeTransfer
from .blur import Blur, make_blur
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

    is_uniform = False

    def __init__(self, field: PsfField, shape: tuple[int, ...], dtype: np.dtype) -> None:
        Blur.__init__(self, narrowest(field), shape[-2:], dtype)
        self.field, self._kernels = field, field.psfs.reshape(-1, *self.psfs[0].shape)
        pairs = zip(field._centres or (), shape, strict=True)
        self._shares = [shares(at, np.arange(n)).astype(dtype) for at, n in pairs]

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
        return _Node((slice(None), *window), own, make_blur([psf], own.shape, self.dtype))

    def apply(self, image: Array, out: Array) -> Array:
        out.fill(0)
        for node in self._nodes:
            checkpoint()
            part = np.multiply(image[node.window], node.shares, order="C")
            out[node.window] += node.blur.apply(part, buffers.empty_like(part))
        return out

    def adjoint(self, image: Array, out: Array) -> Array:
        out.fill(0)
        for node in self._nodes:
            checkpoint()
            part = np.ascontiguousarray(image[node.window])
            part = node.blur.adjoint(part, buffers.empty_like(part))
            out[node.window] += np.multiply(part, node.shares, out=part)
        return out

    def _coarse_field(self, transfer: Transfer) -> PsfField:
        offsets, factors = zip(*((one.offset, one.factor) for one in transfer.axes), strict=True)
        if isinstance(transfer, VolumeTransfer):
            psfs = list(map(transfer.coarse_kernel, self._kernels))
        else:
            psfs = [
                transfer.across.coarse_kernel(transfer.down.coarse_kernel(psf).T).T
                for psf in self._kernels
            ]
        return with_kernels(seen_from(self.field, offsets, factors), psfs)


class FieldBlur(_Blend):
    """Of pictures, with reflecting borders."""

    @cached_property
    def _by_rows(self) -> RowBlend | None:
        blend = RowBlend(self.field.psfs, self._shares, self.dtype)
        return blend if blend.pays else None

    def apply(self, image: Array, out: Array) -> Array:
        return self._by_rows.apply(image, out) if self._by_rows else super().apply(image, out)

    def adjoint(self, image: Array, out: Array) -> Array:
        return self._by_rows.adjoint(image, out) if self._by_rows else super().adjoint(image, out)

    def magnitude(self) -> Blur:
        if self._kernels.min() >= 0:
            return self
        # A field's PSFs sum to 1, so these bound it only once they are scaled back.
        larger = FieldBlur(
            with_kernels(self.field, list(abs(self._kernels))), self.plane, self.dtype
        )
        larger._shares[0] *= abs(self._kernels).sum(axis=(1, 2)).max()
        return larger

    def with_coarse_psfs(self, transfer: Transfer) -> Blur:
        return FieldBlur(self._coarse_field(transfer), transfer.coarse_shape[1:], self.dtype)

    def cosine_spectrum(self) -> Array:
        """The most that any of the PSFs passes."""
        psfs = [*self.psfs, *evenly_chosen(list(self._kernels), _MOST_SPECTRA)]
        return reduce(
            np.maximum, (make_blur([psf], self.plane, self.dtype).cosine_spectrum() for psf in psfs)
        )


class VolumeFieldBlur(_Blend, VolumeBlur):
    """Of volumes. Each PSF is a blur of this ``kind``, over the whole grid."""

    works_in_place = False

    def __init__(
        self,
        field: PsfField,
        shape: tuple[int, ...],
        window: Window,
        dtype: np.dtype,
        kind: type[VolumeBlur],
    ) -> None:
        _Blend.__init__(self, field, shape, dtype)
        self.shape, self.window, self._kind = shape, window, kind

    def _node(self, lines: Sequence[Array], psf: Array) -> _Node:
        varying = (own for own in np.ix_(*lines) if own.min() < 1)
        own = reduce(np.multiply, varying, np.ones((), self.dtype))
        return _Node((slice(None),), own, self._kind(psf, self.shape, self.window, self.dtype))

    def magnitude(self) -> Blur:
        return (
            self
            if self._kernels.min() >= 0
            else self._like(
                with_kernels(self.field, list(abs(self._kernels))), self.shape, self.window
            )
        )

    def row_sums(self) -> Array:
        ones = np.ones(self.shape, self.dtype)
        return self.apply(ones, buffers.empty_like(ones))

    @cached_property
    def norm_squared(self) -> float:
        blur = self.magnitude()
        return float(blur.adjoint(blur.row_sums(), buffers.empty(self.shape, self.dtype)).max())

    def with_coarse_psfs(self, transfer: Transfer) -> Blur:
        assert isinstance(transfer, VolumeTransfer)
        return self._like(
            self._coarse_field(transfer), transfer.coarse_shape, transfer.coarse_window(self.window)
        )

    def _like(self, field: PsfField, shape: tuple[int, ...], window: Window) -> Blur:
        return VolumeFieldBlur(field, shape, window, self.dtype, self._kind)
