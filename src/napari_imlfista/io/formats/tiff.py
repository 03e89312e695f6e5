"""Reading TIFF: multi-page, OME, ImageJ and GeoTIFF, compressed or not."""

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

from .. import gdal, photographs
from ..appearance import (
    from_cmyk,
    from_palette,
    full_scale,
    in_rgb,
    inverted,
    upright,
    without_alpha,
)
from ..containers import choose
from ..cube import Cube, find_missing, guess_channel_axis, with_steps
from ..entry import Entry
from ..lazy import check_array, check_length, lazy_array, transposed
from ..raw import RawLayout
from ..text import to_number
from . import tiff_metadata

_KINDS = tifffile.PHOTOMETRIC
_COLOUR = (_KINDS.RGB, _KINDS.YCBCR)
_ALPHA = ((tifffile.EXTRASAMPLE.ASSOCALPHA,), (tifffile.EXTRASAMPLE.UNASSALPHA,))
_ORIENTATION, _CFA_PATTERN, _ICC_PROFILE = 274, 33422, 34675
_PREVIEWS = ("Thumbnail", "Label", "Macro", "Overview", "Map")
# No print or scan is finer, so more is a microscope's pixel size.
_MOST_DPI = 20_000
_LOST_DATA = ("missing data", "missing pages", "invalid page offset", "to first page", "corrupted")


def read_tiff(path: Path, variable: str | None = None) -> Cube:
    """Read the main series lazily, or the one that `variable` names or numbers."""
    try:
        return _read(path, variable, {})
    except Exception:
        # GDAL copies a description of the axes along, although its edit has changed them.
        with _refusing_damage(path), tifffile.TiffFile(path) as file:
            if tiff_metadata.GDAL_METADATA not in file.pages.first.tags:
                raise
    return _read(path, variable, dict.fromkeys(("is_shaped", "is_ome", "is_imagej"), False))


def _read(path: Path, variable: str | None, flags: dict[str, Any]) -> Cube:
    with _refusing_damage(path), tifffile.TiffFile(path, **flags) as file:
        indices = _choose_series(path, file, variable)
        series = file.series[indices[0]]
        page, axes = series.keyframe, series.axes
        stored = [size for size in page.shape if size > 1]
        fits = not stored or [size for size in series.shape if size > 1][-len(stored) :] == stored
        if not fits and tiff_metadata.GDAL_METADATA in page.tags:
            raise ValueError(f"{path} is damaged: its description does not fit its pages.")
        parts = [_values(path, file, index, flags) for index in indices]
        data = parts[0]
        if len(parts) > 1:
            axes, frame = _film_of([file.series[index] for index in indices]) or ("", ())
            data = da.concatenate([part.reshape(-1, *frame) for part in parts])
        stated = (file.shaped_metadata or [{}])[0].get("wavelengths")
        cube = _arranged(data, axes, stated, path)
        data = cube.data
        nodata = to_number(str(page.tags.valueof(tiff_metadata.GDAL_NODATA)))
        others = (
            {Path(p.parent.filehandle.path) for p in series if p} if series.is_multifile else ()
        )
        cube = replace(
            cube,
            missing=find_missing(data, nodata),
            rgb=page.photometric in _COLOUR and "S" in axes and data.shape[-1] == 3,
            format="OME-TIFF" if file.is_ome else "GeoTIFF" if file.is_geotiff else "TIFF",
            sources=(path, *others, *gdal.side_files(path)),
            icc_profile=page.tags.valueof(_ICC_PROFILE),
            exif=photographs.tiff_exif(path, file, page),
        )
        cube = tiff_metadata.ask_gdal(cube, file, page, path)
        is_measured = file.is_imagej or file.is_ome or file.is_lsm or file.is_stk
        cube = _as_shown(cube, page, axes, has_own_colours=is_measured)
        cube = replace(cube, gamma=photographs.stated_gamma(cube.icc_profile, cube.exif))
        cube = tiff_metadata.describe(cube, file, indices[0], path)
        if cube.pixel_size is None and page.resolutionunit in (2, 3) and min(page.resolution) > 1:
            dpi = page.get_resolution(tifffile.RESUNIT.INCH)
            steps = {k: (25_400 / one, "micrometer") for k, one in zip("XY", dpi, strict=True)}
            is_print = min(dpi) < _MOST_DPI or cube.stack_steps
            cube = replace(cube, dpi=dpi) if is_print else with_steps(cube, steps)
        # GDAL takes no notice of the orientation, so a map's pixels stay where they are.
        cube = cube if cube.map_info else upright(cube, page.tags.valueof(_ORIENTATION))
    return replace(cube, rgb=cube.rgb and cube.wavelengths is None)


def _as_shown(cube: Cube, page: Any, axes: str, *, has_own_colours: bool) -> Cube:
    """Microscopes and ImageJ store measurements, whose palettes only say how to display them."""
    kind, data = page.photometric, cube.data
    colours = 3 if kind in _COLOUR else 4 if kind == _KINDS.SEPARATED else 1
    # tifffile marks any four planes as RGBA, so only interleaved whole numbers are believed.
    is_marked = (
        axes.endswith("S") and cube.bands == colours + 1 and page.extrasamples[-1:] in _ALPHA
    )
    if is_marked and (
        tiff_metadata.record_of(page).get("has_alpha")
        or (data.dtype.kind == "u" and _is_alpha(page, data))
    ):
        cube = without_alpha(cube, is_premultiplied=page.extrasamples[-1:] == _ALPHA[0])
    if kind == _KINDS.MINISWHITE and not page.is_geotiff:
        return replace(cube, data=inverted(cube.data, page.bitspersample))
    if kind == _KINDS.PALETTE and not has_own_colours and cube.channel_axis is None:
        data = from_palette(cube.data, page.colormap)
        if data.ndim == cube.data.ndim:
            return replace(cube, data=data)
        missing = (
            None if cube.missing is None else find_missing(data, None, cube.missing[..., None])
        )
        return replace(cube, data=data, missing=missing, channel_axis=-1, rgb=True)
    if kind == _KINDS.SEPARATED and cube.bands == 4:
        missing = None if cube.missing is None else cube.missing[..., :3]
        return replace(cube, data=from_cmyk(cube.data), missing=missing, rgb=True, icc_profile=None)
    if kind == _KINDS.CIELAB:
        return replace(in_rgb(cube, "LAB"), icc_profile=None)
    # JPEG's decoders have done it themselves.
    if kind == _KINDS.YCBCR and page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS:
        return in_rgb(cube, "YCbCr")
    if kind == _KINDS.CFA and cube.channel_axis is None:
        pattern = bytes(page.tags.valueof(_CFA_PATTERN, b""))
        if len(pattern) != 4:
            raise ValueError("It is a colour mosaic with no 2 x 2 pattern. Demosaic it first.")
        return replace(cube, mosaic="".join("RGBCMYW"[colour] for colour in pattern))
    return cube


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
        if not (series.keyframe.is_reduced or series.keyframe.is_mask or series.name in _PREVIEWS)
    } or dict(enumerate(file.series[:1]))
    if not images:
        raise ValueError(f"{path} holds no picture.")
    if variable is None and not file.is_ome and _film_of(list(images.values())):
        return list(images)
    if named := [index for index, series in enumerate(file.series) if series.name == variable]:
        return named[:1]
    entries = [Entry(str(i), series.shape, series.dtype, list) for i, series in images.items()]
    index = int(choose(path, entries, variable).name)
    if variable is None and len(images) > 1:
        listed = ", ".join(f"{entry.name} {entry.shape}" for entry in entries[:40])
        warnings.warn(f"{path.name} holds {listed}. Only number {index} is read.", stacklevel=2)
    return [index]


def _film_of(blocks: list[Any]) -> tuple[str, tuple[int, ...]] | None:
    """The axes of series that were appended a frame or a few at a time, and a frame's shape."""
    longest = max(blocks, key=lambda block: (block.ndim, block.axes[0] != "S"))
    start = longest.axes[0] not in "YS"
    frame, letter = longest.shape[start:], longest.axes[0].replace("Q", "I") if start else "I"
    is_alike = len({(block.dtype, block.name) for block in blocks}) == 1
    if is_alike and all(frame in (block.shape, block.shape[1:]) for block in blocks):
        return letter + longest.axes[start:], frame
    return None


def _values(path: Path, file: Any, index: int, flags: dict[str, Any]) -> Any:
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
    window = partial(_read_window, index, flags)
    return lazy_array(path, series.shape, series.dtype, window, stored_chunks=chunks)


def _read_window(series: int, flags: dict[str, Any], path: Path, index: Any) -> Any:
    with tifffile.TiffFile(path, **flags) as file, file.series[series].aszarr(level=0) as store:
        return zarr.open_array(store, mode="r")[index]


def _arranged(data: Any, axes: str, wavelengths: Any, path: Path) -> Cube:
    if "Q" in axes and not set(axes) & set("SCEZ"):
        # An array saved from NumPy: even "Y" and "X" are only its last two axes.
        count = None if wavelengths is None else len(wavelengths)
        return Cube(data, guess_channel_axis(data.shape, count, path.name), _bands_are="guessed")
    # The rows of a scan of one line run along z or time.
    axes = axes if "Y" in axes else axes.replace("Z" if "Z" in axes else "T", "Y")
    band = next((letter for letter in "SECI" if letter in axes), "")
    stack = "".join(letter for letter in axes if letter not in ("Y", "X", band))
    order = [i for i, letter in enumerate(axes) if letter in stack]
    order += [axes.index(letter) for letter in "YX" + band]
    cube = Cube(transposed(data, order), -1 if band else None, stack_axes=stack)
    return cube if band in "EC" or "Z" in stack else replace(cube, _bands_are="pages")


def _is_alpha(page: Any, data: Any) -> bool:
    """Tell transparency from a fourth band, such as near infrared, that is labelled alpha."""
    # Paint programs leave a profile or their name, and their transparency may be partial.
    software = str(page.tags.valueof("Software", "")).lower()
    if _ICC_PROFILE in page.tags or any(name in software for name in ("photoshop", "gimp")):
        return True
    rows, columns = (slice(max(0, n // 2 - 256), n // 2 + 256) for n in data.shape[-3:-1])
    middle = np.asarray(data[..., rows, columns, -1])
    is_plain = np.isin(middle, (0, full_scale(data.dtype))).mean() > 0.5 or np.ptp(middle) == 0
    return bool(is_plain and middle.any())
