"""NumPy's .npy and .npz files. Nothing in them is unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..containers import read_container
from ..cube import Cube
from ..entry import Entry
from ..lazy import check_memory
from ..raw import RawLayout


def read_npy(path: Path) -> Cube:
    """Read an array lazily."""
    with path.open("rb") as file:
        shape, is_fortran, dtype = _describe(file)
        layout = RawLayout(shape[::-1] if is_fortran else shape, dtype, file.tell())

    def load() -> Any:
        return layout.open(path).T if is_fortran else layout.open(path)

    return read_container(path, [Entry(path.stem, shape, dtype, load)], None, "NumPy")


def read_npz(path: Path, variable: str | None = None) -> Cube:
    """Read one array of an archive whole."""
    entries = []
    with zipfile.ZipFile(path) as archive:
        for member in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(member) as file:
                shape, _, dtype = _describe(file)
            load = partial(_load, path, member, shape, dtype)
            entries.append(Entry(member.removesuffix(".npy"), shape, dtype, load))
    return read_container(path, entries, variable, "NumPy archive")


def _load(path: Path, member: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    check_memory(f"{member} in {path}", shape, dtype)
    with np.load(path) as archive:
        return archive[member].astype(dtype.newbyteorder("="), copy=False)


def _describe(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def holds(path: Path, cube: Cube) -> set[str]:
    return set()


def write_npy(paths: list[Path], cube: Cube) -> None:
    """Write the values alone: the format has no room for anything else."""
    data = cube.data
    offset = np.lib.format.open_memmap(paths[0], "w+", data.dtype, data.shape).offset
    RawLayout(data.shape, data.dtype, offset).write(paths[0], data)
