"""Classic netCDF files. Those of version 4 are HDF5."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ..cf import default_fill
from ..containers import read_container
from ..cube import Cube
from ..entry import Entry
from ..lazy import stored_array


def read_netcdf3(path: Path, variable: str | None = None) -> Cube:
    """Read a variable lazily."""
    with netcdf_file(path) as file:
        # SciPy lists attributes under no public name.
        entries = [_entry(path, name, it, file._attributes) for name, it in file.variables.items()]
    return read_container(path, entries, variable, "netCDF-3")


def _entry(path: Path, name: str, variable: Any, inherited: dict[str, Any]) -> Entry:
    shape, dtype = variable.shape, variable.data.dtype
    load = partial(stored_array, path, shape, dtype, partial(_read_window, name))
    attributes = inherited | variable._attributes
    return Entry(name, shape, dtype, load, attributes, variable.dimensions, default_fill(dtype))


def _read_window(name: str, path: Path, index: Any) -> np.ndarray:
    with netcdf_file(path) as file:
        return np.array(file.variables[name].data[index])
