"""HDF5 files, and the MATLAB 7.3 files built on them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..cf import default_fill
from ..containers import read_container
from ..cube import Cube
from ..entry import Entry
from ..lazy import stored_array, transposed
from ..signatures import format_by_signature
from .netcdf3 import read_netcdf3


def read_hdf5(path: Path, variable: str | None = None) -> Cube:
    """Read a dataset lazily."""
    kind = format_by_signature(path)
    if kind == "netCDF":
        return read_netcdf3(path, variable)
    if kind == "CDF-5":
        raise ValueError(f"{path} is netCDF's CDF-5, which is not read. Use nccopy -k nc4.")
    if kind == "HDF4":
        raise ValueError(f"{path} is HDF4, which is not read. Convert it with h4toh5.")
    with h5py.File(path, "r") as file:
        is_netcdf = path.suffix.lower() in (".nc", ".nc4") or "_NCProperties" in file.attrs
        broken: list[str] = []
        datasets = dict(_datasets(file, "", broken, set()))
        entries = [_entry(path, *item, file.attrs, is_netcdf) for item in datasets.items()]
        if broken and variable is None:
            raise ValueError(f"{path} has a link that leads nowhere: {broken[0]}.")
        is_matlab = kind == "MATLAB" or any("MATLAB_class" in one.attributes for one in entries)
        format_name = "MATLAB 7.3" if is_matlab else "HDF5"
        cube = read_container(path, entries, variable, format_name, bands_last=is_matlab)
        linked = (Path(dataset.file.filename) for dataset in datasets.values())
        return replace(cube, sources=tuple(dict.fromkeys([path, *linked])))


def _datasets(
    group: Any, prefix: str, broken: list[str], seen: set[Any]
) -> Iterator[tuple[str, Any]]:
    """Each once, those in other files too. h5py's own walk passes over links."""
    links = {key: group.get(key, getlink=True) for key in group}
    for key in sorted(links, key=lambda key: not isinstance(links[key], h5py.HardLink)):
        name, item = prefix + key, group.get(key)
        if item is None and isinstance(links[key], h5py.ExternalLink):
            broken.append(f"{name} points to {links[key].path} in {links[key].filename}")
        # MATLAB keeps the contents of cell arrays under "#refs#".
        if item is None or item in seen or name[0] == "#":
            continue
        seen.add(item)
        if isinstance(item, h5py.Group):
            yield from _datasets(item, f"{name}/", broken, seen)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            yield name, item


def _fill(dataset: Any, is_netcdf: bool) -> float | None:
    """HDF5's own default is 0, which is also a value."""
    if dataset.dtype.kind not in "uif":
        return None
    if is_netcdf and (dataset.dtype.itemsize == 1 or not dataset.fillvalue):
        return default_fill(dataset.dtype)
    return dataset.fillvalue.item() or None


def _entry(path: Path, name: str, dataset: Any, inherited: Any, is_netcdf: bool) -> Entry:
    attributes = {**inherited, **dataset.attrs}
    matlab_class = attributes.get("MATLAB_class")
    dtype = dataset.dtype
    if dtype.names == ("real", "imag"):
        dtype = "c16"
    elif matlab_class in (b"char", b"logical"):
        dtype = "S1" if matlab_class == b"char" else "?"
    window = partial(read_window, name)

    def load() -> Any:
        values = stored_array(path, dataset.shape, dtype, window, dataset.chunks)
        # MATLAB stores columns first, so HDF5 shows its axes reversed.
        return transposed(values, range(values.ndim)[::-1]) if matlab_class else values

    labels = [
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else None)
        for axis in dataset.dims
    ]
    shape = dataset.shape[::-1] if matlab_class else dataset.shape
    return Entry(name, shape, np.dtype(dtype), load, attributes, labels, _fill(dataset, is_netcdf))


def read_window(name: str, path: Path, index: Any) -> Any:
    with h5py.File(path, "r") as file:
        return file[name][index]
