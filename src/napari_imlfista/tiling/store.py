"""The Zarr store of a tiled run, and the records that let it resume.

    imlfista-run.json    the format's version, the input's fingerprint and the settings
    imlfista-tiles.jsonl a line for each tile, appended once its values are written
    c/                   the chunks
    zarr.json            written last, so that no Zarr reader opens an unfinished store

Only the process that started the run writes, and it holds a lock meanwhile.
"""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import locket
import numpy as np
import zarr
from zarr.storage import LocalStore, MemoryStore, StorePath

from ..io.atomic import is_zarr

VERSION = 1

_RUN, _TILES = "imlfista-run.json", "imlfista-tiles.jsonl"
_LOCK, _ZARR = "imlfista.lock", "zarr.json"
_DRAFT = "imlfista-run.draft"
WAYS_OUT = "Choose another name, or start afresh with --overwrite (overwrite=True in Python)."


class StoreConflictError(ValueError):
    """The store holds something else: another run's tiles, or other data."""


class Store:
    """A folder that holds, or will hold, one tiled restoration."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or "://" in str(path):
            raise ValueError(f"The store must be the path of a local folder; got {path!r}.")
        self.path = Path(path).expanduser().resolve()

    @property
    def is_ours(self) -> bool:
        return (self.path / _RUN).exists()

    @property
    def is_finished(self) -> bool:
        return (self.path / _ZARR).exists()

    def earlier_run(self, *, overwrite: bool) -> dict[str, Any] | None:
        """The run to resume, or None to start afresh. Refuses a path that holds anything else."""
        path = self.path
        if not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file, and a store is a folder. Choose another name.")
        if self.is_ours:
            run = {} if overwrite else self._read_run()
            # Without its array, a run was killed while it emptied the store.
            return run if "array" in run else None
        if is_zarr(path):
            if not overwrite:
                raise StoreConflictError(f"{path} already holds other data. {WAYS_OUT}")
        elif path.exists() and any(entry.name not in (_LOCK, _DRAFT) for entry in path.iterdir()):
            raise ValueError(
                f"{path} is a folder of other files, and is never replaced. Choose another name."
            )
        return None

    def _read_run(self) -> dict[str, Any]:
        try:
            run = json.loads((self.path / _RUN).read_bytes())
            newer = run["version"] > VERSION
        except (ValueError, KeyError, TypeError, RecursionError):
            raise StoreConflictError(f"{self.path / _RUN} is damaged. {WAYS_OUT}") from None
        if newer:
            raise StoreConflictError(
                f"{self.path} has version {run['version']}, and this release reads up to version "
                f"{VERSION}. Upgrade napari-imlfista."
            )
        return run

    def require_same(self, what: str, before: dict[str, Any], now: dict[str, Any]) -> None:
        if changed := sorted(key for key in before | now if before.get(key) != now.get(key)):
            raise StoreConflictError(
                f"{self.path} was started with other {what} ({', '.join(changed)}), so it cannot "
                f"be resumed. {WAYS_OUT}"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock if this process is killed."""
        existed = self.path.exists()
        lock = locket.lock_file(str(self.path / _LOCK), timeout=0)
        with self._writing():
            self.path.mkdir(exist_ok=True)
            try:
                lock.acquire()
            except locket.LockError:
                raise ValueError(f"Another run is writing {self.path}.") from None
        try:
            yield
        finally:
            lock.release()
            if not self.is_ours:
                (self.path / _LOCK).unlink(missing_ok=True)
                if not existed and not any(self.path.iterdir()):
                    self.path.rmdir()

    def start(self, run: dict[str, Any], shape: tuple[int, ...], chunks: Any, dtype: Any) -> None:
        """Empty the store, and record a new run in it."""
        files: dict[str, Any] = {}
        zarr.create_array(
            MemoryStore(files), shape=shape, chunks=chunks, dtype=dtype, fill_value=np.nan
        )
        run = {"version": VERSION, **run, "array": json.loads(files[_ZARR].to_bytes())}
        with self._writing():
            # In this order, a kill at any point leaves a store that is unfinished and ours.
            (self.path / _TILES).unlink(missing_ok=True)
            self._write_json(_RUN, {"version": VERSION})
            for name in (_ZARR, ".zarray", ".zgroup"):
                (self.path / name).unlink(missing_ok=True)
            for entry in self.path.iterdir():
                if entry.is_dir() and not entry.is_symlink():
                    shutil.rmtree(entry)
                elif entry.name not in (_RUN, _LOCK):
                    entry.unlink()
            self._write_json(_RUN, run)

    def open(self) -> dict[str, Any]:
        """Get ready to read and write tiles, and return the run's record."""
        run = self._read_run()
        self._metadata = run["array"]
        self._array = zarr.Array.from_dict(StorePath(LocalStore(self.path)), self._metadata)
        return run

    def lazy(self) -> da.Array:
        array = zarr.Array.from_dict(
            StorePath(LocalStore(self.path, read_only=True)), self._metadata
        )
        # A name of its own: viewers cache chunks by name, and this path may have held others.
        return da.from_array(array, array.chunks, name=f"restored-{uuid.uuid4().hex}")

    def read(self, window: tuple[slice, ...]) -> np.ndarray | None:
        """The values in a window, or None if a chunk there is damaged."""
        try:
            return np.asarray(self._array[window])
        except (RuntimeError, ValueError):
            return None

    def write(self, window: tuple[slice, ...], values: np.ndarray, record: dict[str, Any]) -> None:
        with self._writing():
            (self.path / _ZARR).unlink(missing_ok=True)
            self._array[window] = values
            with (self.path / _TILES).open("a", encoding="utf-8") as ledger:
                # The line before may have been cut short by a kill.
                ledger.write(f"\n{json.dumps(record)}")

    def records(self) -> Iterator[dict[str, Any]]:
        """What was recorded with each tile so far."""
        if not (self.path / _TILES).exists():
            return
        with (self.path / _TILES).open("rb") as ledger:
            for line in ledger:
                try:
                    yield json.loads(line)
                except ValueError:
                    continue

    def finish(self, attributes: dict[str, Any]) -> None:
        if not self.is_finished:
            with self._writing():
                self._write_json(_ZARR, self._metadata | {"attributes": attributes})

    def _write_json(self, name: str, content: dict[str, Any]) -> None:
        draft = self.path / _DRAFT
        with draft.open("w", encoding="utf-8") as file:
            json.dump(content, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path / name)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ValueError(f"Cannot write {self.path}: {error.strerror or error}.") from error
