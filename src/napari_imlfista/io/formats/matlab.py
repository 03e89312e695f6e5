"""MATLAB files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from ..containers import read_container
from ..cube import Cube
from ..entry import Entry
from ..lazy import check_array, check_memory
from .hdf5 import read_hdf5

_CLASSES = {"double": "f8", "single": "f4", "logical": "?"} | {
    name: name for sign in ("", "u") for name in (f"{sign}int{bits}" for bits in (8, 16, 32, 64))
}


def read_matlab(path: Path, variable: str | None = None) -> Cube:
    """Read a variable, or a field of a struct: lazily from version 7.3, else whole."""
    if h5py.is_hdf5(path):
        return read_hdf5(path, variable)
    entries: list[Entry] = []
    for name, shape, kind in scipy.io.whosmat(path):
        if kind in _CLASSES:
            dtype = np.dtype(_CLASSES[kind])
            entries.append(Entry(name, shape, dtype, partial(_load, path, name, shape, dtype)))
        elif kind == "struct":
            entries += _fields(name, scipy.io.loadmat(path, variable_names=[name])[name])
    return read_container(path, entries, variable, "MATLAB 5", bands_last=True)


def _load(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    check_memory(f"{name} in {path}", shape, dtype)
    values = scipy.io.loadmat(path, variable_names=[name])[name]
    # The listing does not tell complex arrays from real ones.
    check_array(f"{name} in {path}", shape, values.dtype)
    return values.astype(dtype, copy=False)


def _fields(name: str, value: Any) -> Iterator[Entry]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _fields(f"{name}/{key}", value[key].item())
    elif value.dtype.kind in "buifc":
        yield Entry(name, value.shape, value.dtype, lambda: value)
