"""What GDAL makes of a file: its place on a map, its masks and its calibration.

The conventions are many and GDAL defines them, so it is asked, through rasterio.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .lazy import lazy_array
from .signatures import is_tiff


def side_files(path: Path) -> list[Path]:
    """The files beside an image that GDAL takes for parts of it."""
    ending = path.suffix.lower()
    names = [path.name + extra for extra in (".aux.xml", ".msk", ".ovr", ".msk.ovr")]
    names += [f"{path.stem}{ending[:2]}{ending[-1:]}w", f"{path.name}w"]
    names += [f"{path.stem}{one[len(path.stem) :].upper()}" for one in names[-2:]]
    found = {one.resolve(): one for name in names if (one := path.with_name(name)).is_file()}
    return list({one.stat().st_ino or one: one for one in found.values()}.values())


@contextmanager
def opened(path: Path, driver: str = "GTiff", mode: str = "r", **options: Any) -> Iterator[Any]:
    import rasterio

    mask = path.with_name(f"{path.name}.msk")
    # GDAL would open any format there, even one that points to other files.
    if mask.is_file() and not is_tiff(mask):
        raise ValueError(f"{mask} is not a TIFF, so it cannot be the mask of {path.name}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        dataset = rasterio.open(path.absolute(), mode, driver=driver, **options)
    with dataset:
        yield dataset


def planes(path: Path, dataset: Any, *, hidden: bool = False) -> Any:
    """A TIFF's values, or where its masks hide them, as lazy (bands, rows, columns)."""
    shape, dtype = (dataset.count, *dataset.shape), bool if hidden else dataset.dtypes[0]
    chunks = (dataset.count, *dataset.block_shapes[0])
    return lazy_array(path, shape, dtype, partial(_read_window, hidden), stored_chunks=chunks)


def _read_window(hidden: bool, path: Path, index: Any) -> Any:
    with opened(path) as dataset:
        sizes = zip((dataset.count, *dataset.shape), index, strict=True)
        bands, rows, columns = taken = [range(size)[part] for size, part in sizes]
        if not all(taken):
            return np.zeros(list(map(len, taken)))
        read = dataset.read_masks if hidden else dataset.read
        window = tuple((one[0], one[-1] + 1) for one in (rows, columns))
        values = read([band + 1 for band in bands], window=window)
    values = values[:, :: rows.step, :: columns.step]
    return values == 0 if hidden else values
