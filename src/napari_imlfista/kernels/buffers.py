"""Work arrays that are quick to touch for the first time, and to read by vectors."""

import itertools
import math
from typing import Any

import numpy as np

from .parallel import inlined

_PAGE, _HUGE_PAGE = 4 << 10, 2 << 20
_CACHE_LINE = 64
# A page fault for every 4 KiB costs more than several passes over an array. NumPy asks Linux for
# huge pages only from 4 MiB on, so smaller arrays reserve that much address space.
_WORTH_HUGE_PAGES = 512 << 10
# From here on the ends of an array, which get small pages, hardly count.
_MOSTLY_HUGE_PAGES = 14 << 20

_turns = itertools.count()


def empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An uninitialised C-ordered array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    alignment, stagger, reserved = _CACHE_LINE, 0, size
    if size >= _WORTH_HUGE_PAGES:
        # Arrays that are read side by side should not compete for the same cache sets.
        alignment, stagger = _HUGE_PAGE, next(_turns) % 16 * 17 * _CACHE_LINE
        reserved = -(-(size + stagger) // _HUGE_PAGE) * _HUGE_PAGE
    if size >= _MOSTLY_HUGE_PAGES:
        alignment, reserved = _PAGE, size + stagger
    memory = np.empty(reserved + alignment, np.uint8)
    start = -memory.ctypes.data % alignment + stagger
    return np.ndarray(shape, dtype, memory, start)


def empty_like(array: np.ndarray) -> np.ndarray:
    return empty(array.shape, array.dtype)


def zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    array = empty(shape, dtype)
    array.fill(0)
    return array


def copy(array: np.ndarray) -> np.ndarray:
    duplicate = empty_like(array)
    np.copyto(duplicate, array)
    return duplicate


@inlined
def aligned(size: int, like: np.ndarray) -> np.ndarray:
    """For kernels: a flat array of zeros that starts on a cache line."""
    memory = np.zeros(size + 16, like.dtype)
    skip = (-np.int64(memory.ctypes.data) % _CACHE_LINE) // memory.itemsize
    return memory[skip : skip + size]
