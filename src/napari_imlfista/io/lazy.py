"""Arrays that stay on disk, and the size limits of every reader.

A source holds a path and no open file, so that it can be sent to the workers of a cluster.
"""

import math
import os
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..data.memory import available_bytes

MAX_AXIS = 2**24
MAX_VALUES = 2**40
CHUNK_SIDE = 512
CHUNK_BYTES = 16 * 2**20


def _forget_dasks_threads() -> None:
    """A forked child inherits dask's pools without their threads, and would wait for ever."""
    if (threaded := sys.modules.get("dask.threaded")) is not None:
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        threaded.pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_dasks_threads)


def check_array(name: object, shape: Sequence[int], dtype: Any) -> None:
    """Refuse what cannot be an image, from its description alone."""
    dtype, shape = np.dtype(dtype), tuple(shape)
    if dtype.kind == "c":
        raise ValueError(f"{name} holds complex values. Only real ones can be restored.")
    if dtype.hasobject:
        raise ValueError(f"{name} holds Python objects, which are never unpickled. Save numbers.")
    if dtype.kind not in "buif":
        raise ValueError(f"{name} holds values of type {dtype}, not numbers.")
    if len(shape) < 2 or min(shape) < 1:
        raise ValueError(f"{name} has shape {shape}, which is not a picture.")
    if max(shape) > MAX_AXIS or math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{name} claims the shape {shape}. The size limits are {MAX_AXIS} values along an "
            "axis and 2^40 in all, so the file is probably damaged."
        )


def check_memory(name: object, shape: Sequence[int], dtype: Any) -> None:
    """Refuse to load what would take more than half of the free memory."""
    needed, free = math.prod(shape) * np.dtype(dtype).itemsize, available_bytes()
    if needed > free // 2:
        raise ValueError(
            f"{name} can only be read whole, and its {needed} bytes are more than half of the "
            "free memory. Convert it to Zarr, TIFF, HDF5 or uncompressed ENVI."
        )


def check_length(path: Path, needed: int, found: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if found < needed:
        raise ValueError(
            f"{path} is too short: its header calls for {needed} bytes, and it has {found} bytes."
        )


@dataclass(frozen=True)
class Source:
    """An array whose windows come from `read_window(path, index)`, with a slice for each axis."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    read_window: Callable[[Path, Any], Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        # Files serve forward slices. NumPy does the rest on what they return.
        parts = zip((part for part in index if part is not None), self.shape, strict=False)
        served = tuple(_served(part, size) for part, size in parts)
        served += (slice(None),) * (self.ndim - len(served))
        rest = [
            0 if isinstance(p, Integral) else slice(None) if _is_simple(p) else p for p in index
        ]
        try:
            return np.asarray(self.read_window(self.path, served), self.dtype)[(*rest, ...)]
        except MemoryError:
            raise
        except Exception as error:
            # Codecs raise anything, and long after `read` has returned.
            raise ValueError(f"Cannot read the values in {self.path}: {error}") from error


def _is_simple(part: Any) -> bool:
    return isinstance(part, slice) and (part.step or 1) > 0


def _served(part: Any, size: int) -> slice:
    if isinstance(part, Integral):
        part = slice(start := range(size)[int(part)], start + 1)
    return part if _is_simple(part) else slice(None)


def lazy_array(
    path: Path,
    shape: Sequence[int],
    dtype: Any,
    read_window: Callable[[Path, Any], Any],
    *,
    stored_chunks: Sequence[int] | None = None,
) -> Any:
    """Return a dask array in native byte order, in whole multiples of the stored chunks."""
    check_array(path, shape, dtype)
    source = Source(path.resolve(), tuple(shape), np.dtype(dtype).newbyteorder("="), read_window)
    return _as_dask(source, block_shape(shape, source.dtype.itemsize, stored_chunks))


def stored_array(path: Path, shape: Any, dtype: Any, read_window: Any, chunks: Any = None) -> Any:
    """`lazy_array`, but a coordinate or a single number is read at once."""
    if len(shape) < 2 or (sum(size > 1 for size in shape) < 2 and math.prod(shape) <= 2**20):
        values = np.asarray(read_window(path, ...))
        return values.astype(values.dtype.newbyteorder("="))
    return lazy_array(path, shape, dtype, read_window, stored_chunks=chunks)


def _as_dask(source: Source, chunks: Any) -> Any:
    import dask.array as da

    meta = np.empty((0,) * source.ndim, source.dtype)
    return da.from_array(source, chunks, f"read-{uuid.uuid4().hex}", meta=meta)


# dask turns a slice into a read of just that window only if no other step lies between the two.
# So the next two functions put their step inside the source, where there is one.


def transposed(data: Any, order: Sequence[int]) -> Any:
    """Return `data.transpose(order)`."""
    if (source := _source_of(data)) is None:
        return data.transpose(order)
    shape = tuple(source.shape[axis] for axis in order)
    window = partial(_transposed_window, source.read_window, tuple(order))
    source = replace(source, shape=shape, read_window=window)
    return _as_dask(source, tuple(data.chunks[axis] for axis in order))


def mask_of(data: Any, test: Callable[[Any], Any]) -> Any:
    """Return `test(data)`, for a test of each value by itself."""
    if (source := _source_of(data)) is None:
        return test(data)
    window = partial(_tested_window, source, test)
    return _as_dask(replace(source, dtype=np.dtype(bool), read_window=window), data.chunks)


def _source_of(data: Any) -> Source | None:
    source = data.dask.get(f"original-{data.name}") if hasattr(data, "dask") else None
    return source if isinstance(source, Source) else None


def _transposed_window(read_window: Any, order: tuple[int, ...], path: Path, index: Any) -> Any:
    window = read_window(path, tuple(index[order.index(axis)] for axis in range(len(order))))
    return np.transpose(window, order)


def _tested_window(source: Source, test: Any, path: Path, index: Any) -> Any:
    return test(source[index])


def block_shape(shape: Sequence[int], itemsize: int, unit: Sequence[int] | None) -> tuple[int, ...]:
    """Grow `unit` evenly, up to CHUNK_SIDE along an axis and CHUNK_BYTES in all."""
    block = [min(size, step) for size, step in zip(shape, unit or [1] * len(shape), strict=True)]
    while 2 * math.prod(block) * itemsize <= CHUNK_BYTES:
        short = [axis for axis, size in enumerate(shape) if block[axis] < min(size, CHUNK_SIDE)]
        if not short:
            break
        axis = min(reversed(short), key=block.__getitem__)
        block[axis] = min(2 * block[axis], shape[axis])
    return tuple(block)
