"""HDF5 files, and the MATLAB 7.3 files built on them."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .containers import Entry, read_container
from .cube import Cube
from .lazy import lazy_array, transposed


def read_hdf5(path: Path, variable: str | None = None) -> Cube:
    """Read a dataset lazily."""
    with path.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"
    entries: list[Entry] = []

    def note(name: str, item: Any) -> None:
        # MATLAB keeps the contents of cell arrays under "#refs#".
        if isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
            entries.append(_entry(path, name, item))

    with h5py.File(path, "r") as file:
        file.visititems(note)
        is_matlab = is_matlab or any("MATLAB_class" in entry.attributes for entry in entries)
        format_name = "MATLAB 7.3" if is_matlab else "HDF5"
        return read_container(path, entries, variable, format_name, bands_last=is_matlab)


def _entry(path: Path, name: str, dataset: Any) -> Entry:
    attributes = {**dataset.file.attrs, **dataset.attrs}
    matlab_class = attributes.get("MATLAB_class")
    dtype = dataset.dtype
    if dtype.names == ("real", "imag"):
        dtype = "c16"
    elif matlab_class in (b"char", b"logical"):
        dtype = "S1" if matlab_class == b"char" else "?"

    def load() -> Any:
        if sum(size > 1 for size in dataset.shape) < 2 and dataset.size <= 2**20:
            values = dataset[...]
        else:
            window = partial(_read_window, name)
            values = lazy_array(path, dataset.shape, dtype, window, stored_chunks=dataset.chunks)
        # MATLAB stores columns first, so HDF5 shows its axes reversed.
        return transposed(values, range(values.ndim)[::-1]) if matlab_class else values

    labels = [
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else None)
        for axis in dataset.dims
    ]
    shape = dataset.shape[::-1] if matlab_class else dataset.shape
    return Entry(name, shape, np.dtype(dtype), load, attributes, labels)


def _read_window(name: str, path: Path, index: Any) -> Any:
    with h5py.File(path, "r") as file:
        return file[name][index]
