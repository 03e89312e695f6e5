"""Tasks on blocks, run on dask's threads or its cluster, a few at a time.

A graph of the whole array would grow with the image, so each block gets a small one of its own.
"""

import pickle
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import dask
import numpy as np
from dask.base import get_scheduler, is_dask_collection
from dask.local import get_sync
from dask.system import CPU_COUNT

from ..data.axes import Layout
from ..data.blocks import Block, Mosaic
from ..data.observation import Observation
from ..kernels.interrupts import as_long_as
from ..kernels.parallel import limit_threads, thread_count

# A task takes a block's values and where they are unknown.
Task = Callable[[np.ndarray, np.ndarray], Any]

_HEARTBEAT_SECONDS = 0.25


def active_client() -> Any:
    """The `dask.distributed` client that dask would compute on, or None."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def local_cores() -> int:
    if get_scheduler() is get_sync:
        return 1
    return dask.config.get("num_workers", None) or min(CPU_COUNT, thread_count())


class Threads:
    """`workers` blocks at once, with `threads` for the kernels of each."""

    def __init__(self, source: Observation, workers: int, threads: int = 1) -> None:
        self._source, self._workers, self._threads = source, workers, threads
        self._executor = ThreadPoolExecutor(workers, "imlfista-tile")
        self._stopping = threading.Event()

    def capacity(self) -> int:
        # One waits its turn, so that no core idles while a result is written.
        return self._workers + 1

    def submit(self, mosaic: Mosaic, task: Task) -> Any:
        return self._executor.submit(copy_context().run, self._work, mosaic, task)

    def _work(self, mosaic: Mosaic, task: Task) -> Any:
        with limit_threads(self._threads), as_long_as(lambda: not self._stopping.is_set()):
            return task(*read_mosaic(self._source, mosaic))

    def close(self) -> None:
        self._stopping.set()
        self._executor.shutdown(cancel_futures=True)


class Cluster:
    """One block for each thread of a client's workers. dask runs a lost worker's blocks again."""

    def __init__(self, source: Observation, client: Any) -> None:
        self._source, self._client = source.with_blanks_known(), client
        self._workers_read = workers_can_read(source)

    def capacity(self) -> int:
        return 2 * max(sum(self._client.nthreads().values()), 1)

    def submit(self, mosaic: Mosaic, task: Task) -> Any:
        source = self._source
        parts = _parts(source, mosaic) if self._workers_read else _read(source, mosaic)
        return self._client.compute(dask.delayed(_Call(task, source.fill))(parts))

    def close(self) -> None:
        """The client is its owner's to close."""


def workers_can_read(source: Observation) -> bool:
    """Whether the image is a dask array that can be sent. One on an open HDF5 file cannot."""
    if not is_dask_collection(source.values):
        return False
    corner = Block((0,) * len(source.layout.stack), *[slice(0, 1)] * 3)
    try:
        cloudpickle.dumps(dask.optimize(_parts(source.with_blanks_known(), [[corner]])))
    except (TypeError, pickle.PicklingError):
        return False
    return True


def run_tasks(
    pool: Threads | Cluster, tasks: Iterable[tuple[Any, Mosaic, Task]]
) -> Generator[tuple[Any, Any] | None, None, None]:
    """Yield (label, result) as each (label, mosaic, task) ends, and None while none does."""
    waiting = iter(tasks)
    running: dict[Any, Any] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    with closing(pool):
        try:
            while True:
                for label, mosaic, task in islice(waiting, max(pool.capacity() - len(running), 0)):
                    future = pool.submit(mosaic, task)
                    running[future] = label
                    future.add_done_callback(ended.put)
                if not running:
                    return
                try:
                    future = ended.get(timeout=_HEARTBEAT_SECONDS)
                except Empty:
                    yield None
                else:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()


class _Call:
    """Keeps dask from taking a task's arguments apart in search of collections."""

    __name__ = "imlfista"

    def __init__(self, task: Task, fill: tuple[float, ...]) -> None:
        self.task, self.fill = task, fill

    def __call__(self, parts: list[list[Any]]) -> Any:
        with limit_threads(1):
            return self.task(*_joined(parts, self.fill))


def read_mosaic(source: Observation, mosaic: Mosaic) -> tuple[np.ndarray, np.ndarray]:
    """(bands, rows, columns) floats with 0 where unknown, and where that is, read here.

    Blanks are read as they are.
    """
    source = source.with_blanks_known()
    return _joined(_read(source, mosaic), source.fill)


def _parts(source: Observation, mosaic: Mosaic) -> list[list[Any]]:
    return [[(part.values, part.missing) for part in map(source.cut, row)] for row in mosaic]


def _read(source: Observation, mosaic: Mosaic) -> list[list[Any]]:
    parts = _parts(source, mosaic)
    # Chunks that were persisted on a cluster can only be fetched through it.
    scheduler = None if active_client() is not None and _is_persisted(source) else "synchronous"
    return dask.compute(parts, scheduler=scheduler)[0]


def _is_persisted(source: Observation) -> bool:
    from distributed import futures_of

    arrays = source.values, source.missing
    return any(futures_of(array) for array in arrays if is_dask_collection(array))


def _joined(parts: list[list[Any]], fill: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    def known(values: Any, missing: Any) -> tuple[np.ndarray, np.ndarray]:
        part = Observation(values, Layout(values.shape, values.ndim - 3), missing, fill)
        floats = np.array(part.planes, part.dtype, order="C")
        unknown = np.zeros(floats.shape, bool)
        unknown |= False if part.unknown is None else part.unknown
        floats[unknown] = 0
        return floats, unknown

    pieces = [[known(*part) for part in row] for row in parts]
    if len(pieces) == len(pieces[0]) == 1:
        return pieces[0][0]
    values, unknown = (np.block([[piece[i] for piece in row] for row in pieces]) for i in (0, 1))
    return values, unknown
