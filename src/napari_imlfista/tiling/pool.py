"""Tasks on blocks, run on dask's threads or its cluster, a few at a time.

A graph of the whole array would grow with the image, so each block gets a small one of its own.
"""

import pickle
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import dask
from dask.base import get_scheduler, is_dask_collection
from dask.local import get_sync
from dask.system import CPU_COUNT
from dask.threaded import ContextAwareThreadPoolExecutor

from ..kernels.parallel import limit_threads, thread_count
from .source import Block, Mosaic, Source, known_values

# A task takes a block's values, where they are unknown, and a function that says when to give up.
Task = Callable[[Any, Any, Callable[[], bool]], Any]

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

    def __init__(self, source: Source, workers: int, threads: int = 1) -> None:
        self._source, self._workers, self._threads = source, workers, threads
        self._executor = ContextAwareThreadPoolExecutor(workers, "imlfista-tile")
        self._stopping = threading.Event()

    def capacity(self) -> int:
        # One waits its turn, so that no core idles while a result is written.
        return self._workers + 1

    def submit(self, mosaic: Mosaic, task: Task) -> Any:
        return self._executor.submit(self._work, mosaic, task)

    def _work(self, mosaic: Mosaic, task: Task) -> Any:
        parts = _read(self._source, mosaic)
        return _apply(task, parts, self._source.layout, self._threads, self._stopping.is_set)

    def close(self) -> None:
        self._stopping.set()
        self._executor.shutdown(cancel_futures=True)


class Cluster:
    """One block for each thread of a client's workers. dask runs a lost worker's blocks again."""

    def __init__(self, source: Source, client: Any) -> None:
        self._source, self._client = source, client
        self._workers_read = workers_can_read(source)

    def capacity(self) -> int:
        return 2 * max(sum(self._client.nthreads().values()), 1)

    def submit(self, mosaic: Mosaic, task: Task) -> Any:
        source = self._source
        parts = source.parts(mosaic) if self._workers_read else _read(source, mosaic)
        return self._client.compute(dask.delayed(_Call(task, source.layout))(parts))

    def close(self) -> None:
        """The client is its owner's to close."""


def workers_can_read(source: Source) -> bool:
    """Whether the image is a dask array that can be sent. One on an open HDF5 file cannot."""
    if not is_dask_collection(source.image):
        return False
    corner = Block((0,) * len(source.layout.stack), *[slice(0, 1)] * 3)
    try:
        cloudpickle.dumps(dask.optimize(source.parts([[corner]])))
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

    def __init__(self, task: Task, layout: Any) -> None:
        self.task, self.layout = task, layout

    def __call__(self, parts: list[list[Any]]) -> Any:
        return _apply(self.task, parts, self.layout, 1, lambda: False)


def read_block(source: Source, block: Block) -> tuple[Any, Any]:
    """A block's values and where they are unknown, read in this thread."""
    return known_values(_read(source, [[block]]), source.layout)


def _read(source: Source, mosaic: Mosaic) -> list[list[Any]]:
    parts = source.parts(mosaic)
    # Chunks that were persisted on a cluster can only be fetched through it.
    scheduler = None if active_client() is not None and _is_persisted(source) else "synchronous"
    return dask.compute(parts, scheduler=scheduler)[0]


def _is_persisted(source: Source) -> bool:
    from distributed import futures_of

    arrays = source.image, source.mask
    return any(futures_of(array) for array in arrays if is_dask_collection(array))


def _apply(
    task: Task, parts: list[list[Any]], layout: Any, threads: int, stopping: Callable[[], bool]
) -> Any:
    with limit_threads(threads):
        return task(*known_values(parts, layout), stopping)
