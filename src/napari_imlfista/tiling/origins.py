"""The files behind a lazy array, so that a run never writes over what it reads."""

import gc
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import zarr

# Their objects lead to the whole process, not to data.
_MACHINERY = ("asyncio", "distributed", "logging", "threading")


def refuse_own_input(store: Path, *arrays: Any) -> None:
    """Raise if the store holds a file that an array reads, or lies within its Zarr array."""
    for origin, is_array in _origins(arrays):
        if _holds(store, origin) or (is_array and _holds(origin, store)):
            raise ValueError(
                f"Writing {store} would change the input {origin}. Choose another name."
            )


def _holds(outer: Path, inner: Path) -> bool:
    try:
        inner = inner.resolve()
        # samefile sees through links, and through file systems that ignore letter case.
        return any(path.exists() and path.samefile(outer) for path in (inner, *inner.parents))
    except (OSError, ValueError):
        return False


def _origins(arrays: tuple[Any, ...]) -> Iterator[tuple[Path, bool]]:
    # dask has no way to ask a graph what it reads, so look through all that it refers to.
    h5py = sys.modules.get("h5py")
    waiting, seen = list(arrays), {}
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | int | float | slice):
            continue
        seen[id(item)] = item
        if isinstance(item, zarr.Array):
            if isinstance(root := getattr(item.store, "root", None), Path):
                yield root / item.path, True
            waiting.append(item.store)
        elif isinstance(item, PurePath):
            yield Path(item), False
        elif isinstance(item, str):
            if os.sep in item or item.lower().endswith(".zarr"):
                yield Path(item), False
        elif isinstance(item, np.ndarray):
            waiting += [item.base, getattr(item, "filename", None)]
        elif h5py is not None and isinstance(item, h5py.Dataset):
            yield Path(item.file.filename), False
        elif isinstance(item, FunctionType):
            waiting += [item.__closure__, item.__defaults__, item.__kwdefaults__]
        elif not _is_machinery(item):
            waiting += gc.get_referents(item)


def _is_machinery(item: Any) -> bool:
    return str(type(item).__module__).partition(".")[0] in _MACHINERY
