"""Uncompressed values in a file, read and written a window at a time."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .lazy import check_array, check_length, lazy_array

_MAPPED_BYTES = 16 * 2**20


@dataclass(frozen=True)
class RawLayout:
    """Uncompressed values in C order, from `offset` in a file."""

    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def open(self, path: Path) -> Any:
        """Return the file's values as a dask array."""
        check_array(path, self.shape, self.dtype)
        check_length(path, self.end, path.stat().st_size)
        return lazy_array(path, self.shape, self.dtype, self.read)

    def read(self, path: Path, index: Any) -> np.ndarray:
        """Copy a window out of the file."""
        shape = np.broadcast_to(False, self.shape)[index].shape
        window = np.empty(shape, self.dtype.newbyteorder("="))
        # Mapped pages count as the process's memory, so each slab gets a map of its own.
        step = max(1, _MAPPED_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize))
        for start in range(0, len(window), step):
            mapped = np.memmap(path, self.dtype, "r", self.offset, self.shape)
            window[start : start + step] = mapped[index][start : start + step]
        return window

    def write(self, path: Path, data: Any) -> None:
        """Fill the layout in an existing file from a dask array, a block at a time."""
        with path.open("rb+") as file:
            file.truncate(max(self.end, path.stat().st_size))
        data.store(_RawTarget(self, path), lock=False, scheduler="threads")


@dataclass(frozen=True)
class _RawTarget:
    layout: RawLayout
    path: Path

    def __setitem__(self, index: tuple[slice, ...], block: np.ndarray) -> None:
        # Plain writes: a memory map would end the process with a bus error on a full disk.
        shape, dtype = self.layout.shape, self.layout.dtype
        block = np.ascontiguousarray(block, dtype)
        cut = max((axis for axis, size in enumerate(shape) if block.shape[axis] < size), default=0)
        strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
        corner = self.layout.offset + sum(s.start * n for s, n in zip(index, strides, strict=True))
        with self.path.open("rb+") as file:
            for run in np.ndindex(block.shape[:cut]):
                file.seek(corner + sum(i * n for i, n in zip(run, strides, strict=False)))
                file.write(block[run].data)
