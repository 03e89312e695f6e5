"""The restriction and prolongation between two levels, in space, in bands or in both."""

import numpy as np

from ..kernels.kronecker import Kronecker
from .spatial import AxisTransfer, cit_taps
from .spectral import band_means, merged_bands


class Transfer:
    """``restrict`` and ``prolong`` are the CIT pair: ``prolong = nu * restrictᵀ``.

    They carry gradients and corrections. Pictures go down by ``average`` and up by
    ``interpolate``, which keep constants at borders and in bands that have no partner.
    """

    def __init__(
        self, shape: tuple[int, ...], taps: np.ndarray | None, groups: np.ndarray, dtype: np.dtype
    ) -> None:
        self.down = AxisTransfer(shape[1], taps)
        self.across = self.down if shape[1] == shape[2] else AxisTransfer(shape[2], taps)
        self.axes: tuple[AxisTransfer, ...] = (self.down, self.across)
        self.groups, self.dtype = groups, dtype
        self._operators: dict[str, Kronecker] = {}
        plane = (self.down.coarse_size, self.across.coarse_size)
        self.coarse_shape: tuple[int, ...] = (int(groups[-1]) + 1, *plane)
        self.in_bands = self.coarse_shape[0] < shape[0]
        self.in_space = self.coarse_shape[1:] != shape[1:]
        self.factors = np.array([1, self.down.factor, self.across.factor])
        self.nu = self.down.factor * self.across.factor * (2 if self.in_bands else 1)

    def _operator(self, name: str) -> Kronecker:
        if name not in self._operators:
            down, across = getattr(self.down, name), getattr(self.across, name)
            self._operators[name] = Kronecker(down, across, self.dtype)
        return self._operators[name]

    def _filtered(self, name: str, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._operator(name)(values, out)

    def restrict(self, fine: np.ndarray) -> np.ndarray:
        if self.in_bands:
            sizes = np.bincount(self.groups).astype(self.dtype)[:, None, None]
            fine = self.merge(fine) * (sizes / 2)
        return self._filtered("restriction", fine)

    def prolong(self, coarse: np.ndarray) -> np.ndarray:
        factor = self.down.factor * self.across.factor
        return self._unmerge(self._operator("restriction").transposed(coarse * factor))

    def average(self, fine: np.ndarray) -> np.ndarray:
        return self._filtered("average", self.merge(fine))

    def pool(self, fine: np.ndarray) -> np.ndarray:
        """An average that keeps weights non-negative."""
        merged = self.merge(fine)
        return self._filtered("pooling", merged) if self.in_space else merged

    def decimate(self, fine: np.ndarray) -> np.ndarray:
        """Every other row and column, and merged bands averaged: the paper's coarse mask."""
        kept = fine[:, :: self.down.factor, :: self.across.factor]
        return np.ascontiguousarray(self.merge(kept))

    def interpolate(self, coarse: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._filtered("interpolation", self._unmerge(coarse), out)

    def merge(self, values: np.ndarray) -> np.ndarray:
        """Average over merged bands. One entry that stands for all bands stays as it is."""
        return band_means(values, self.groups) if self.in_bands and len(values) > 1 else values

    def _unmerge(self, coarse: np.ndarray) -> np.ndarray:
        return coarse[self.groups] if self.in_bands else coarse


def plan_transfers(
    shape: tuple[int, ...],
    dtype: np.dtype,
    *,
    levels: int,
    cit: str,
    coarsen: str,
    wavelengths: np.ndarray | None,
) -> list[Transfer]:
    """The transfers between ``levels`` levels, or as many of them as the shape allows."""
    if wavelengths is None:
        wavelengths = np.arange(shape[0], dtype=np.float64)
    transfers: list[Transfer] = []
    for _ in range(levels - 1):
        groups = np.arange(shape[0]) if coarsen == "space" else merged_bands(wavelengths)
        transfer = Transfer(shape, None if coarsen == "bands" else cit_taps(cit), groups, dtype)
        if transfer.coarse_shape == shape:
            break
        transfers.append(transfer)
        shape, wavelengths = transfer.coarse_shape, transfer.merge(wavelengths)
    return transfers
