"""TIFF: multi-page, OME, ImageJ and GeoTIFF, compressed or not."""

import logging
import threading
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
from PIL.ExifTags import Base

from .. import gdal, photographs
from ..appearance import (
    from_cmyk,
    from_palette,
    full_scale,
    inverted,
    upright,
    with_alpha,
    without_alpha,
)
from ..containers import choose
from ..cube import Cube, find_missing, guess_channel_axis
from ..entry import Entry
from ..lazy import check_array, check_length, lazy_array, transposed
from ..raw import RawLayout
from ..text import to_number
from ..units import to_micrometres
from . import imagej, ome_xml, tiff_metadata

_KINDS = tifffile.PHOTOMETRIC
_COLOUR = (_KINDS.RGB, _KINDS.YCBCR)
_ALPHA = ((tifffile.EXTRASAMPLE.ASSOCALPHA,), (tifffile.EXTRASAMPLE.UNASSALPHA,))
_ORIENTATION, _CFA_PATTERN, _ICC_PROFILE = 274, 33422, 34675
_LOST_DATA = ("missing data", "missing pages", "invalid page offset", "corrupted")


def read_tiff(path: Path, variable: str | None = None) -> Cube:
    """Read the main series lazily, or the one that `variable` names or numbers."""
    try:
        return _read(path, variable, {})
    except Exception:
        # GDAL copies a description of the axes along, although its edit has changed them.
        with tifffile.TiffFile(path) as file:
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
        data, axes = (da.stack(parts), "I" + axes) if len(parts) > 1 else (parts[0], axes)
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
        cube = _as_shown(cube, page, axes, has_own_colours=file.is_imagej or file.is_ome)
        cube = replace(cube, gamma=photographs.stated_gamma(cube.icc_profile, cube.exif))
        cube = tiff_metadata.describe(cube, file, indices[0], path)
        if cube.pixel_size is None and page.resolutionunit in (2, 3) and min(page.resolution) > 1:
            cube = replace(cube, dpi=page.get_resolution(tifffile.RESUNIT.INCH))
        # GDAL takes no notice of the orientation, so a map's pixels stay where they are.
        cube = cube if cube.map_info else upright(cube, page.tags.valueof(_ORIENTATION))
    return replace(cube, rgb=cube.rgb and cube.wavelengths is None)


def _as_shown(cube: Cube, page: Any, axes: str, *, has_own_colours: bool) -> Cube:
    """ImageJ and OME store measurements, and their palettes only say how to display them."""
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


def holds(path: Path, cube: Cube) -> set[str]:
    # GDAL's fields describe the samples of a page.
    held = {"wavelengths", "band_names", "scale", "value_unit"}
    always = set() if _is_big(cube.data) else {"exif"}
    if ome_xml.is_ome(path):
        return always | ome_xml.holds(cube) | (held if cube.bands == 1 or cube.rgb else set())
    if imagej.suits(cube):
        return always | imagej.holds(cube) | (held if cube.bands == 1 else set())
    held |= always | {"map_info", "icc_profile"}
    held |= {"pixel_size"} if _per_centimetre(cube) else set()
    return held | {"alpha"} if cube.rgb or cube.channel_axis is None else held


def _is_big(data: Any) -> bool:
    return bool(data.nbytes > 2**32 - 2**26)


def _per_centimetre(cube: Cube) -> tuple[float, ...] | None:
    sizes = to_micrometres(cube.pixel_size, cube.pixel_unit)
    if sizes is None or cube.map_info or not 1e-4 < min(sizes) <= max(sizes) < 1e9:
        return None
    return tuple(1e4 / size for size in sizes[::-1])


def write_tiff(paths: list[Path], cube: Cube) -> None:
    """Write it uncompressed: OME by its name, ImageJ's where that suits, else as GDAL would."""
    path, data = paths[0], cube.data
    is_ome = ome_xml.is_ome(path)
    is_imagej = imagej.suits(cube) and not is_ome
    is_rgb = cube.rgb and not (is_imagej and data.dtype != np.uint8)
    axes = cube.stack_axes + "YX"
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if cube.alpha is not None:
        cube = replace(cube, _recorded=cube._recorded | {"has_alpha": True})
        data = with_alpha(cube, full_scale(data.dtype))
        axes += "S"
        options |= {"extrasamples": ["unassalpha"], "planarconfig": "contig"}
    elif is_rgb:
        axes += "S"
    elif cube.channel_axis is not None:
        data = np.moveaxis(data, -1, -3)
        as_samples = not (is_ome or is_imagej) and 1 < cube.bands < 2**16
        axes = cube.stack_axes + ("SYX" if as_samples else "CYX")
        options |= {"planarconfig": "separate"} if as_samples else {}
    tags = tiff_metadata.extra_tags(cube, bands_are_samples="S" in axes or cube.bands == 1)
    if is_imagej:
        options |= imagej.options(cube)
    elif resolution := _per_centimetre(cube):
        options |= {"resolution": resolution, "resolutionunit": "centimeter"}
    if cube.dpi and not options.get("resolution"):
        options |= {"resolution": cube.dpi, "resolutionunit": "inch"}
    metadata = (ome_xml.fields(cube) if is_ome else options.pop("metadata", {})) | {"axes": axes}
    dtype, is_big = data.dtype.newbyteorder("<"), _is_big(data)
    exif = photographs.parsed(None if is_big else cube.exif, cube.picture_shape)
    if Base.ImageDescription in exif and axes in ("YX", "YXS") and not (is_ome or is_imagej):
        # The caption takes the place of the axes, which a single picture does not need.
        options["description"] = str(exif[Base.ImageDescription]).encode("latin-1", "replace")
    # ImageJ knows no BigTIFF. It finds the later planes of a large file without their pages.
    kinds: Any = {"bigtiff": is_big and not is_imagej, "ome": is_ome, "imagej": is_imagej}
    with tifffile.TiffWriter(path, byteorder="<", **kinds) as writer:
        place = writer.write(
            shape=data.shape,
            dtype=dtype,
            rowsperstrip=None if is_imagej else 64,
            metadata=None if "description" in options else metadata,
            extratags=tags + photographs.tiff_tags(exif),
            iccprofile=cube.icc_profile,
            truncate=is_big and is_imagej,
            returnoffset=True,
            **options,
        )
    assert place is not None
    RawLayout(data.shape, dtype, place[0]).write(path, data)
    if exif:
        photographs.add_to_tiff(path, exif)
    if is_ome and cube.optics:
        # tifffile's own description has no place for an objective.
        described = ome_xml.with_optics(str(tifffile.tiffcomment(path)), cube.optics)
        tifffile.tiffcomment(path, described.encode())
