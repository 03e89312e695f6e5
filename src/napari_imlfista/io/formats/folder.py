"""A folder with one picture for each band."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..cube import Cube, find_missing, with_scale
from ..reading import PICTURE_SUFFIXES, TIFF_SUFFIXES, read
from ..tables import TEXT_SUFFIXES, read_wavelength_table
from ..units import file_wavelengths, wavelengths_in_names
from .pictures import open_grey

FORMAT = "Folder of bands"


def pictures_in(folder: Path) -> list[Path]:
    """List a folder's pictures in natural order: band2 before band10."""
    paths = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in (*PICTURE_SUFFIXES, *TIFF_SUFFIXES)
        and not path.name.startswith(".")
        and path.is_file()
    ]
    return sorted(paths, key=lambda path: (_natural(path.stem), path.name))


def _natural(name: str) -> list[Any]:
    # A decimal point belongs to its number only in a wavelength, as in "450.5nm".
    parts = re.split(r"(\d+\.\d+(?=[ _]?[nuµμ]m)|\d+)", name.lower())
    return [float(part) if i % 2 else part for i, part in enumerate(parts)]


def read_folder(folder: Path) -> Cube:
    """Stack the pictures of the folder's commonest type as bands."""
    everything = pictures_in(folder)
    if not everything:
        raise ValueError(f"The folder {folder} is not a Zarr store, and holds no pictures.")
    suffix = Counter(_kind(path) for path in everything).most_common(1)[0][0]
    paths = [path for path in everything if _kind(path) == suffix]
    if others := [path.name for path in everything if _kind(path) != suffix]:
        warnings.warn(
            f"The bands in {folder.name} are its {suffix} files. Left out: {', '.join(others)}.",
            stacklevel=2,
        )
    bands = [_band(path) for path in paths]
    first = bands[0].data
    for path, band in zip(paths, bands, strict=True):
        if (band.data.shape, band.data.dtype) != (first.shape, first.dtype):
            raise ValueError(
                f"The bands in {folder} differ: {paths[0].name} is {first.shape} {first.dtype}, "
                f"and {path.name} is {band.data.shape} {band.data.dtype}."
            )
    data = da.stack([da.asarray(band.data) for band in bands], axis=-1)
    missing = None
    if any(band.missing is not None for band in bands):
        nothing = da.zeros(first.shape, dtype=bool)
        masks = [nothing if band.missing is None else da.asarray(band.missing) for band in bands]
        missing = da.stack(masks, axis=-1)
    names = tuple(path.stem for path in paths)
    wavelengths = wavelengths_in_names(names)
    for path in sorted(folder.iterdir()):
        if (
            path.stem.lower() in ("wavelength", "wavelengths")
            and path.suffix.lower() in TEXT_SUFFIXES
        ):
            wavelengths = file_wavelengths(read_wavelength_table(path), "nm", len(paths), path.name)
    place = {k: getattr(bands[0], k) for k in ("pixel_size", "pixel_unit", "map_info", "origin")}
    cube = Cube(
        data,
        channel_axis=-1,
        wavelengths=wavelengths,
        missing=find_missing(data, None, missing),
        band_names=names,
        **place,
        format=FORMAT,
        _bands_are="pages",
        # The folder too: a result written into it would be read as one more band.
        sources=(folder, *paths),
    )
    scale = [(band.scale or [1.0])[0] for band in bands]
    offset = [(band.offset or [0.0])[0] for band in bands]
    return with_scale(cube, scale, offset, bands[0].value_unit)


def _kind(path: Path) -> str:
    return {".tiff": ".tif", ".jpeg": ".jpg"}.get(path.suffix.lower(), path.suffix.lower())


def _band(path: Path) -> Cube:
    if (grey := open_grey(path)) is not None:
        return Cube(grey)
    cube = read(path)
    if cube.data.ndim == 2:
        return cube
    # Some data sets save each band as a colour picture of three equal channels.
    if cube.data.ndim > 3 or cube.channel_axis != -1 or np.any(cube.data != cube.data[..., :1]):
        raise ValueError(f"{path} has shape {cube.data.shape}, so it is not one grey band.")
    missing = None if cube.missing is None else cube.missing[..., 0]
    return replace(cube, data=cube.data[..., 0], missing=missing)
