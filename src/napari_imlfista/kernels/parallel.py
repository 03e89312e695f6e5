"""Compiled kernels, and the threads that they run on.

Kernels release the GIL and run on a plain thread pool. numba's own ``parallel=True`` is avoided:
its fallback threading layer aborts the process when two runs enter it at once.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np

from .cache import cache_on_disk
from .interrupts import checkpoint

T = TypeVar("T")
Array = np.ndarray

# Everything but the assumption that there is no NaN or infinity: bounds may be infinite.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}

# Work is counted in processor cycles, roughly. With less than this for each thread, waking one
# costs more than it saves.
_WORK_PER_THREAD = 350_000

_local = threading.local()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop on first use, cached on disk and free of the GIL."""
    dispatcher = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    cache_on_disk(dispatcher, function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A part of kernels, compiled into each of them. Python cannot call it."""
    private: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(fastmath=_FAST_MATH, error_model="numpy", **private)(function)


def thread_count() -> int:
    """Threads that the calling thread's kernels may use. ``NUMBA_NUM_THREADS`` sets the default."""
    return getattr(_local, "limit", None) or numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Set the number of threads for kernels called from this thread."""
    before = getattr(_local, "limit", None)
    _local.limit = count
    try:
        yield
    finally:
        _local.limit = before


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One for each process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(max(1, (os.cpu_count() or 1) - 1), thread_name_prefix="imlfista")


def split(count: int, work: float) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into a part for each thread that ``work`` cycles can keep busy."""
    parts = max(1, int(min(thread_count(), count, work / _WORK_PER_THREAD)))
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def run_each(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    """Call a function with each tuple of arguments, side by side."""
    checkpoint()
    if len(calls) == 1:
        return [function(*calls[0])]
    pool = _pool(os.getpid())
    futures = [pool.submit(copy_context().run, function, *arguments) for arguments in calls[1:]]
    try:
        results = [function(*calls[0])]
        for future, arguments in zip(futures, calls[1:], strict=True):
            # Another run may hold the pool: do the part here rather than wait for it.
            results.append(function(*arguments) if future.cancel() else future.result())
    except BaseException:
        # No part may go on writing to arrays that the caller will use again.
        wait([future for future in futures if not future.cancel()])
        raise
    return results


def share_out(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    """Like `run_each`, for small jobs that call kernels: each keeps to the thread that it is on."""
    if len(calls) < thread_count():
        return [function(*arguments) for arguments in calls]

    def part(start: int, stop: int) -> list[T]:
        with limit_threads(1):
            return [function(*arguments) for arguments in calls[start:stop]]

    return [one for results in spread(part, len(calls), math.inf) for one in results]


def take_turns(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    """For many jobs of uneven length: each thread takes the next one that is left."""
    left = deque(calls)

    def work() -> None:
        while True:
            checkpoint()
            try:
                arguments = left.popleft()
            except IndexError:
                return
            function(*arguments)

    run_each(work, [()] * max(min(thread_count(), len(calls)), 1))


def spread(function: Callable[..., T], count: int, work: float, *arguments: Any) -> list[T]:
    """Call ``function(*arguments, start, stop)`` over the parts of ``range(count)``."""
    return run_each(function, [(*arguments, *part) for part in split(count, work)])


def as_rows(picture: np.ndarray) -> np.ndarray:
    """A view with the rows of all bands one below another."""
    if not picture.flags.c_contiguous:
        raise TypeError("Kernels need C-contiguous arrays: their writes to a copy would be lost.")
    return picture.reshape(-1, picture.shape[-1])


def over_rows(function: Callable[..., T], picture: np.ndarray, *arguments: Any) -> list[T]:
    """Spread a kernel over a picture's rows.

    Pictures reach it ``as_rows``, and floats in the picture's precision. A kernel reads an
    argument with fewer bands or rows at ``row % len(argument)``, which broadcasts it.
    """
    prepared = [
        as_rows(argument)
        if isinstance(argument, np.ndarray) and argument.ndim > 2
        else picture.dtype.type(argument)
        if isinstance(argument, float)
        else argument
        for argument in (picture, *arguments)
    ]
    return spread(function, len(prepared[0]), 0.7 * picture.size, *prepared)


def dot(first: Array, second: Array) -> float:
    return sum(over_rows(_sum_products, first, second))


@kernel
def _sum_products(first: Array, second: Array, start: int, stop: int) -> float:
    total = 0.0
    for row in range(start, stop):
        for j in range(first.shape[1]):
            total += np.float64(first[row, j]) * second[row, j]
    return total


def add_scaled(target: Array, factor: float, added: Array) -> Array:
    """In place, with no array in between."""
    over_rows(_add_scaled, target, float(factor), added)
    return target


@kernel
def _add_scaled(target: Array, factor: float, added: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(target.shape[1]):
            target[row, j] += factor * added[row, j]
