"""Transfer between the levels of a (planes, rows, columns) volume."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels import buffers
from ..kernels.kronecker import Kronecker
from .pair import Transfer
from .spatial import SHORTEST_TO_HALVE, AxisTransfer, cit_taps

# An axis is halved if its step is within this factor of the finest.
_ALIKE = 1.5


class VolumeTransfer(Transfer):
    """Halves the axes that have ``taps``. The planes are not bands, so none of them merge."""

    def __init__(
        self, shape: tuple[int, ...], taps: Sequence[np.ndarray | None], dtype: np.dtype
    ) -> None:
        super().__init__(shape, None, np.arange(shape[0]), dtype)
        self.axes = tuple(map(AxisTransfer, shape, taps))
        self.coarse_shape = tuple(axis.coarse_size for axis in self.axes)
        self.factors = np.array([axis.factor for axis in self.axes])
        self.in_space, self.nu = True, int(self.factors.prod())

    def _filtered(self, name: str, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        name = "cubic_interpolation" if name == "interpolation" else name
        return separably([getattr(axis, name) for axis in self.axes], values, self.dtype, out)

    def prolong(self, coarse: np.ndarray) -> np.ndarray:
        matrices = [axis.restriction.T.tocsr() for axis in self.axes]
        return separably(matrices, coarse * self.nu, self.dtype)

    def decimate(self, fine: np.ndarray) -> np.ndarray:
        return np.array(fine[*(slice(None, None, n) for n in self.factors)], self.dtype, order="C")

    def coarse_kernel(self, psf: np.ndarray) -> np.ndarray:
        for axis in self.axes:
            lines = axis.coarse_kernel(psf.reshape(len(psf), -1))
            psf = np.moveaxis(lines.reshape(-1, *psf.shape[1:]), 0, -1)
        return psf

    def coarse_window(self, window: tuple[slice, ...]) -> tuple[slice, ...]:
        """The coarse voxels that have a share in these."""
        touched = (
            np.flatnonzero(axis.pooling[:, span].sum(axis=1))
            for axis, span in zip(self.axes, window, strict=True)
        )
        return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in touched)


def separably(
    matrices: Sequence[Any], volume: np.ndarray, dtype: np.dtype, out: np.ndarray | None = None
) -> np.ndarray:
    """A sparse matrix along each of the last two axes, or of all three."""
    *first, down, across = matrices
    for along in first:
        if not along.shape[0] == along.nnz == along.trace() == len(volume):
            planes = along.astype(dtype) @ volume.reshape(len(volume), -1).astype(dtype, copy=False)
            volume = planes.reshape(-1, *volume.shape[1:])
    if out is None:
        out = buffers.empty((len(volume), down.shape[0], across.shape[0]), dtype)
    return Kronecker(down, across, dtype)(volume, out)


def plan_volume_transfers(
    shape: tuple[int, ...], dtype: np.dtype, *, cit: str, steps: Sequence[float]
) -> list[Transfer]:
    """All that the shape allows. Each halves the most finely sampled of the long enough axes."""
    transfers: list[Transfer] = []
    spacing = np.array(steps, float)
    while max(shape) >= SHORTEST_TO_HALVE:
        spacing[np.less(shape, SHORTEST_TO_HALVE)] = np.inf
        taps = [cit_taps(cit) if step < _ALIKE * spacing.min() else None for step in spacing]
        transfers.append(transfer := VolumeTransfer(shape, taps, dtype))
        shape, spacing = transfer.coarse_shape, spacing * transfer.factors
    return transfers
