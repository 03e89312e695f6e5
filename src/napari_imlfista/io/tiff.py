"""TIFF: multi-page, OME, ImageJ and GeoTIFF, compressed or not."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
import zarr

from . import tiff_metadata
from .containers import Entry, choose
from .cube import Cube, find_missing, guess_channel_axis
from .lazy import check_array, check_length, lazy_array, transposed
from .pictures import split_alpha
from .raw import RawLayout
from .text import to_number

_COLOUR = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_LOST_DATA = ("missing data", "missing pages", "invalid page offset", "corrupted")


def read_tiff(path: Path, variable: str | None = None) -> Cube:
    """Read the main series lazily, or the one that `variable` names or numbers."""
    with _refusing_damage(path), tifffile.TiffFile(path) as file:
        indices = _choose_series(path, file, variable)
        series = file.series[indices[0]]
        data, axes = _values(path, file, indices[0]), series.axes
        if len(indices) > 1:
            data, axes = da.stack([_values(path, file, index) for index in indices]), "I" + axes
        page = series.keyframe
        stated = (file.shaped_metadata or [{}])[0].get("wavelengths")
        data, axis, stack_axes = _arrange(data, axes, stated, path)
        hidden = _mask(path, file, data.shape, axis)
        is_colour = page.photometric in _COLOUR and "S" in axes
        # tifffile marks any four planes as RGBA, so only interleaved whole numbers are believed.
        if (
            axes.endswith("S")
            and data.dtype.kind == "u"
            and data.shape[-1] == (4 if is_colour else 2)
            and any(sample in _ALPHA for sample in page.extrasamples)
            and _is_alpha(data[..., -1])
        ):
            data, hidden = split_alpha(data)
            axis = axis if is_colour else None
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej:
            warnings.warn(f"{path.name} is read as palette numbers, not colours.", stacklevel=2)
        nodata = to_number(str(page.tags.valueof(tiff_metadata.GDAL_NODATA)))
        parts = {Path(p.parent.filehandle.path) for p in series if p} if series.is_multifile else ()
        cube = Cube(
            data,
            channel_axis=axis,
            missing=find_missing(data, nodata, hidden),
            rgb=is_colour and data.shape[-1] == 3,
            stack_axes=stack_axes,
            format="OME-TIFF" if file.is_ome else "GeoTIFF" if file.is_geotiff else "TIFF",
            sources=(path, *parts),
        )
        cube = tiff_metadata.describe(cube, file, indices[0], path)
    return replace(cube, rgb=cube.rgb and cube.wavelengths is None)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    """Raise where tifffile only logs that pages are lost, and would return zeros or fewer."""
    losses: list[str] = []
    thread = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.thread == thread and any(word in message.lower() for word in _LOST_DATA):
            losses.append(message)
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if losses:
        raise ValueError(f"{path} is damaged or incomplete: {losses[0]}")


def _choose_series(path: Path, file: Any, variable: str | None) -> list[int]:
    images = {
        index: series
        for index, series in enumerate(file.series)
        if index == 0 or not (series.keyframe.is_reduced or series.keyframe.is_mask)
    }
    if not images:
        raise ValueError(f"{path} holds no picture.")
    layouts = {(series.shape, series.dtype) for series in images.values()}
    if variable is None and len(layouts) == 1 and images[0].ndim == 2 and not file.is_ome:
        # A page for each band, written one call at a time.
        return list(images)
    named = [index for index, series in images.items() if series.name and series.name == variable]
    entries = [Entry(str(i), series.shape, series.dtype, list) for i, series in images.items()]
    return named[:1] or [int(choose(path, entries, variable).name)]


def _values(path: Path, file: Any, index: int) -> Any:
    series = file.series[index]
    check_array(path, series.shape, series.dtype)
    if series.dataoffset is not None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(file.byteorder)
        return RawLayout(series.shape, dtype, series.dataoffset).open(path)
    for page in series:
        if page is None:
            raise ValueError(f"{path} is incomplete: some of its pages are missing.")
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=np.int64)
        check_length(path, int(ends.max()), page.parent.filehandle.size)
    with series.aszarr(level=0) as store:
        chunks = zarr.open_array(store, mode="r").chunks
    window = partial(_read_window, index)
    return lazy_array(path, series.shape, series.dtype, window, stored_chunks=chunks)


def _read_window(series: int, path: Path, index: Any) -> Any:
    with tifffile.TiffFile(path) as file, file.series[series].aszarr(level=0) as store:
        return zarr.open_array(store, mode="r")[index]


def _arrange(data: Any, axes: str, wavelengths: Any, path: Path) -> tuple[Any, int | None, str]:
    """Return the values, their band axis and the letters of the stack's axes."""
    if "Q" in axes and not set(axes) & set("SCE"):
        # An array saved from NumPy: even "Y" and "X" are only its last two axes.
        count = None if wavelengths is None else len(wavelengths)
        return data, guess_channel_axis(data.shape, count, path.name), ""
    band = next((letter for letter in "SECI" if letter in axes), "")
    stack = "".join(letter for letter in axes if letter not in ("Y", "X", band))
    order = [i for i, letter in enumerate(axes) if letter in stack]
    order += [axes.index(letter) for letter in "YX" + band]
    return transposed(data, order), -1 if band else None, stack


def _is_alpha(channel: Any) -> bool:
    """Tell transparency from a fourth band, such as near infrared, that is labelled alpha."""
    rows, columns = channel.shape[-2:]
    middle = np.asarray(
        channel[..., max(0, rows // 2 - 256) :, max(0, columns // 2 - 256) :][..., :512, :512]
    )
    return bool(np.isin(middle, (0, np.iinfo(channel.dtype).max)).mean() > 0.5 and middle.any())


def _mask(path: Path, file: Any, shape: tuple[int, ...], axis: int | None) -> Any:
    """Return where GDAL's internal mask hides the picture, if there is one."""
    for index, series in enumerate(file.series):
        if index and series.keyframe.is_mask and series.shape == shape[:2]:
            hidden = _values(path, file, index) == 0
            return hidden if axis is None else hidden[..., None]
    return None


def write_tiff(paths: list[Path], cube: Cube) -> None:
    """Write an uncompressed TIFF: OME where the name ends in .ome.tif, else as GDAL would."""
    path, data = paths[0], cube.data
    is_ome = ".ome." in path.name.lower()
    axes = cube.stack_axes + "YX"
    options: dict[str, Any] = {"photometric": "minisblack"}
    if cube.rgb:
        axes, options = axes + "S", {"photometric": "rgb"}
    elif cube.channel_axis is not None:
        data = np.moveaxis(data, -1, -3)
        as_samples = not is_ome and 1 < cube.bands < 2**16
        axes = cube.stack_axes + ("SYX" if as_samples else "CYX")
        options |= {"planarconfig": "separate"} if as_samples else {}
    metadata = {"axes": axes} | (tiff_metadata.ome_fields(cube) if is_ome else {})
    if cube.pixel_size and cube.pixel_unit == "micrometer" and 1e-4 < min(cube.pixel_size) < 1e4:
        per_centimetre = tuple(1e4 / size for size in cube.pixel_size[::-1])
        options |= {"resolution": per_centimetre, "resolutionunit": "centimeter"}
    dtype = data.dtype.newbyteorder("<")
    is_big = data.nbytes > 2**32 - 2**26
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<", ome=is_ome) as writer:
        place = writer.write(
            shape=data.shape,
            dtype=dtype,
            rowsperstrip=64,
            metadata=metadata,
            extratags=tiff_metadata.extra_tags(
                cube, bands_are_samples="S" in axes or cube.bands == 1
            ),
            returnoffset=True,
            **options,
        )
    assert place is not None
    RawLayout(data.shape, dtype, place[0]).write(path, data)
