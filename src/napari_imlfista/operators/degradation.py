"""What happens to a picture before it is observed: the blur H, then the mask M."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels import buffers
from ..transfer import Transfer
from .blur import Blur

_WIDE_GAP = 16


@dataclass(frozen=True, eq=False)
class Degradation:
    """On (bands, rows, columns) pictures.

    The mask is 0 where a value is unknown. It is None where all are known, has one band where all
    bands share it, and lies between 0 and 1 at coarse levels. With ``steps``, the spacing of the
    three axes over the finest, the picture is a volume: its planes take the place of the bands.
    """

    shape: tuple[int, ...]
    blur: Blur | None
    mask: np.ndarray | None
    steps: tuple[float, ...] | None = None

    @property
    def is_volume(self) -> bool:
        return self.steps is not None

    @cached_property
    def known_share(self) -> float:
        return 1.0 if self.mask is None else float(self.mask.mean())

    @cached_property
    def frame(self) -> tuple[int, ...]:
        """(top, bottom, left, right) of the smallest box that holds all known values."""
        if self.mask is None or self.blur is None or not self.mask.any():
            return (0, self.shape[1], 0, self.shape[2])
        rows, columns = (np.flatnonzero(self.mask.any(axis=(0, axis))) for axis in (2, 1))
        return (rows[0], rows[-1] + 1, columns[0], columns[-1] + 1)

    @property
    def has_margins(self) -> bool:
        """Whether there are rows or columns that are seen only through the blur."""
        return self.frame != (0, self.shape[1], 0, self.shape[2])

    @cached_property
    def wide_gaps(self) -> np.ndarray:
        """Flat indices of the middles of the squares, on a grid, that hold no known value."""
        if self.mask is None or (self.is_volume and self.blur is not None):
            return np.zeros(0, np.intp)
        top, bottom, left, right = self.frame
        down, across = min(_WIDE_GAP, bottom - top), min(_WIDE_GAP, right - left)
        rows, columns = (bottom - top) // down, (right - left) // across
        whole = self.mask[:, top : top + rows * down, left : left + columns * across]
        strips = whole.reshape(len(whole), rows, down, -1).max(axis=2)
        empty = strips.reshape(len(whole), rows, columns, across).max(axis=3) == 0
        band, row, column = np.nonzero(np.broadcast_to(empty, (self.shape[0], rows, columns)))
        middles = (band, top + row * down + down // 2, left + column * across + across // 2)
        return np.ravel_multi_index(middles, self.shape)

    @property
    def norm_squared(self) -> float:
        return 1.0 if self.blur is None else self.blur.norm_squared

    def predict(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Hx, which is ``image`` itself where there is no blur."""
        if self.blur is None:
            return image
        return self.blur.apply(image, buffers.empty_like(image) if out is None else out)

    def diagonal_bound(self, weights: np.ndarray) -> np.ndarray:
        """A diagonal above HᵀwH: |H|ᵀw|H|1."""
        if self.blur is None:
            return weights
        blur = self.blur.magnitude()
        weighted = blur.row_sums() * weights
        return blur.adjoint(
            weighted, weighted if blur.works_in_place else buffers.empty_like(weighted)
        )

    def pooled(self, transfer: Transfer) -> "Degradation":
        mask = None if self.mask is None else transfer.pool(self.mask)
        blur = self.blur and self.blur.with_coarse_psfs(transfer)
        return replace(self, shape=transfer.coarse_shape, blur=blur, mask=mask)

    def decimated(self, transfer: Transfer) -> "Degradation":
        """The paper's coarse operator."""
        mask = None if self.mask is None else transfer.decimate(self.mask)
        blur = self.blur and self.blur.coarsened(transfer)
        return replace(self, shape=transfer.coarse_shape, blur=blur, mask=mask)
