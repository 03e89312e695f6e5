"""How a picture or a volume is laid on its grid: its steps, margins, blur and tiles' halo."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from ..data.blocks import Window
from ..data.grid import Grid
from ..kernels.parallel import Array
from .base import Identity, Operator
from .blur import make_blur
from .field_blur import FieldBlur, VolumeFieldBlur
from .psf import half_widths
from .psf_field import PsfField
from .volume_blur import MirroredVolumeBlur, VolumeBlur, with_margins

Shape = tuple[int, ...]
#: The values that are added before and after each axis.
Margins = list[tuple[int, int]]

# With no spacing stated, a PSF is taken to be so many times as long along z as it is wide.
_USUAL_ELONGATION = 2.5
# A volume's halo has so many voxels, and so many half widths of the PSF's core.
_LEAST_HALO, _HALF_WIDTHS = 4, 4


class Geometry:
    """Of pictures. Their pixels count as squares, and their blurs reflect at the grid's border."""

    #: What one is called.
    piece = "plane"
    #: The type of a mask, if not that of the values.
    mask_type: Any = None
    #: The share of a halo past which no eye tells the difference.
    visible_halo = 1 / 3
    #: The levels of a draft, if the usual coarse ones would take too long for it.
    draft_levels: int | None = None
    #: Whether priors that compare patches apply, with all the copies that they keep.
    has_patches = True

    def steps(
        self, spacing: Sequence[float] | None, psfs: Sequence[Array]
    ) -> tuple[float, ...] | None:
        """The spacing over the finest."""
        return None

    def margins(self, extent: Shape, kernel: Shape, frame: Shape | None) -> Margins:
        """Room for the light from outside. A tile's is that of the whole picture, its ``frame``."""
        reaches = (n // 2 for n in kernel)
        return [
            (half, _quick_size(n + 2 * half) - n - half) if half else (0, 0)
            for n, half in zip(frame or extent, reaches, strict=True)
        ]

    def halo(self, psfs: Sequence[Array], smoothing: int, share: float) -> Shape:
        """How far past its edges a tile must see.

        The prior sets how far it smooths a picture, and the ``share`` of its PSF's reach that
        counts in a volume.
        """
        extents = (max((_extent(psf, axis) for psf in psfs), default=0) for axis in (0, 1))
        return tuple(smoothing + math.ceil(2.5 * extent) for extent in extents)

    def operator(
        self,
        grid: Grid,
        psfs: Sequence[Array],
        field: PsfField | None = None,
        window: Window | None = None,
    ) -> Operator:
        """The blur, if any. With a ``window``, that alone is seen and the rest is margins."""
        return self._blur(grid, psfs, field, window) if psfs else Identity(grid)

    def _blur(
        self, grid: Grid, psfs: Sequence[Array], field: PsfField | None, window: Window | None
    ) -> Operator:
        return make_blur(psfs, grid) if field is None else FieldBlur(field, grid)


class VolumeGeometry(Geometry):
    """Its blurs are periodic, so that the margins on both sides can overlap."""

    piece, mask_type, visible_halo, draft_levels = "volume", np.uint8, 1.0, 1
    has_patches = False

    def steps(self, spacing: Sequence[float] | None, psfs: Sequence[Array]) -> tuple[float, ...]:
        if spacing is None:
            along, *across = half_widths(psfs[0])
            spacing = (_USUAL_ELONGATION * float(np.mean(across)) / along, 1, 1)
        return tuple(step / min(spacing) for step in spacing)

    def margins(self, extent: Shape, kernel: Shape, frame: Shape | None) -> Margins:
        sides = zip(*with_margins(extent, kernel), strict=True)
        return [(span.start, size - span.stop) for size, span in sides]

    def halo(self, psfs: Sequence[Array], smoothing: int, share: float) -> Shape:
        halo = np.full(3, 2.0 * _LEAST_HALO)
        for psf in psfs:
            own = _HALF_WIDTHS * half_widths(psf) + share * (np.array(psf.shape) // 2)
            halo[-psf.ndim :] = np.maximum(halo[-psf.ndim :], _LEAST_HALO + own)
        return tuple(map(math.ceil, halo))

    def _blur(
        self, grid: Grid, psfs: Sequence[Array], field: PsfField | None, window: Window | None
    ) -> Operator:
        kind = MirroredVolumeBlur if window is None else VolumeBlur
        if field is None:
            return kind(psfs[0], grid, window)
        return VolumeFieldBlur(field, grid, window, kind)


def geometry_of(extent: Shape) -> Geometry:
    return VolumeGeometry() if len(extent) == 3 else Geometry()


def _quick_size(least: int) -> int:
    """A few more pixels cost nothing, and give a size that transforms quickly at every level."""
    unit = 1 << max(least.bit_length() - 8, 0)
    return unit * int(fft.next_fast_len(-(-least // unit)))


def _extent(psf: np.ndarray, axis: int) -> int:
    """Twice the distance from the centre to the farthest value that matters."""
    profile = abs(psf).sum(axis=1 - axis)
    used = np.flatnonzero(profile > 1e-3 * profile.max())
    return 2 * int(abs(used - len(profile) // 2).max())
