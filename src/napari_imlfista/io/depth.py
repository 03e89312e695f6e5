"""The format and the type of values that a result is stored in, to match its source."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .cube import Cube, empty_bands, stack_depth
from .formats.envi import DATA_SUFFIXES
from .reading import JPEG_SUFFIXES, is_picture

#: The types that each format of pictures holds.
PICTURE_TYPES = {".png": ("uint8", "uint16")} | dict.fromkeys(JPEG_SUFFIXES, ("uint8",))
_KEPT = (".tif", ".tiff", ".fits", ".fit", ".fts", ".zarr", ".hspy", ".npy", *PICTURE_TYPES)
# Rounding adds 0.29 counts of noise. That shows in a band which spans few counts, unless the
# restoration has moved its values by much more.
_FEW_COUNTS, _SMALL_CHANGE = 16, 2.5
_SAMPLE = 2**22


class Format(NamedTuple):
    """An ending such as ".ome.tif", and `write`'s `dtype`: None for the result's own."""

    ending: str
    dtype: np.dtype | None


def result_format(source: Cube, image: Any = None, filled: Any = None) -> Format:
    """Say how to store the result of `source`: in its format and depth, where that loses nothing.

    A photograph keeps its depth, but one bit becomes 8 for the result's greys. A measurement in
    whole numbers keeps it only if the restored `image` fits the type's range, and its fractions of
    a count do not matter. Otherwise it stays in floating point, and a PNG or JPEG gives way to
    TIFF. So it does if a band was `filled` in throughout, which only NaN marks for other programs.
    """
    ending, dtype = ending_for(source.sources[0]) if source.sources else ".tif", source.data.dtype
    dtype = np.dtype(np.uint8) if dtype.kind == "b" and is_photograph(source) else dtype
    is_kept = dtype.kind in "ui" and (
        is_photograph(source) or image is None or _fits_counts(image, source, filled)
    )
    is_plain = source.bands in (1, 3) and not stack_depth(source)
    if ending in PICTURE_TYPES and not (
        is_kept and is_plain and dtype.name in PICTURE_TYPES[ending]
    ):
        ending = ".tif"
    return Format(ending, dtype if is_kept else None)


def ending_for(path: Path) -> str:
    """As far as the source's name tells. Other pictures become PNG, and all else TIFF."""
    name, suffix = path.name.lower(), path.suffix.lower()
    if suffix in (".hdr", *DATA_SUFFIXES):
        return ".hdr"
    if name.endswith((".fits.gz", ".fit.gz", ".fz")):
        return ".fits"
    if ".ome." in name and suffix != ".zarr":
        return ".ome.tif"
    return suffix if suffix in _KEPT else ".png" if is_picture(path) else ".tif"


def is_photograph(cube: Cube) -> bool:
    """Whether it is made to be looked at, so that nothing is whiter than its type's white."""
    measures = (cube.wavelengths, cube.map_info, cube.scale, cube.pixel_size, cube.mosaic)
    if any(one is not None for one in measures) or cube.optics or stack_depth(cube):
        return False
    if cube.data.dtype == bool:
        return cube.bands == 1 and (cube.format == "TIFF" or any(map(is_picture, cube.sources[:1])))
    is_shown = cube.rgb or (cube.bands == 1 and cube.gamma not in (None, 1))
    if cube.data.dtype == np.uint8 and cube.bands == 1:
        return is_shown or bool(cube.dpi or cube.exif) or any(map(is_picture, cube.sources[:1]))
    return is_shown and cube.data.dtype.name in PICTURE_TYPES[".png"]


def _fits_counts(image: Any, source: Cube, filled: Any) -> bool:
    import dask.array as da

    image, limits = da.asarray(image), np.iinfo(source.data.dtype)
    if image.size != source.data.size:
        return False
    seen, axis = source.data, source.channel_axis
    if axis is None:
        image, seen = image.reshape(seen.shape)[..., None], seen[..., None]
    else:
        # The viewer has the bands before the rows.
        own = axis if image.shape == seen.shape else -3
        if filled is not None and empty_bands(Cube(image, own, filled=filled)) is not None:
            return False
        image, seen = np.moveaxis(image, own, -1), np.moveaxis(seen, axis, -1)
    step = math.ceil((image.size / _SAMPLE) ** (1 / (image.ndim - 1)))
    some = (slice(None, None, step),) * (image.ndim - 1)
    low, high, after, before = da.compute(image.min(), image.max(), image[some], seen[some])
    if not limits.min - 0.5 <= low <= high <= limits.max + 0.5 or after.shape != before.shape:
        return False
    after, before = (one.reshape(-1, source.bands).astype(float) for one in (after, before))
    is_faint = np.ptp(np.percentile(after, [25, 75], axis=0), axis=0) < _FEW_COUNTS
    is_fine = np.median(np.abs(after - before), axis=0) < _SMALL_CHANGE
    return not (is_faint & is_fine & (after % 1 != 0).any(axis=0)).any()


def stored_type(path: Path, dtype: np.dtype, like: Cube | None, wanted: Any) -> np.dtype:
    """What `write` stores values of `dtype` as. Refuses what the format cannot hold."""
    suffix, source = path.suffix.lower(), dtype if like is None else like.data.dtype
    is_shown = like is not None and is_photograph(like)
    if wanted is not None:
        chosen = np.dtype(wanted)
    elif suffix in PICTURE_TYPES:
        chosen = dtype if dtype.name in ("bool", *PICTURE_TYPES[".png"]) else source
    else:
        is_kept = suffix in (".tif", ".tiff") and dtype.kind == "f" and is_shown
        chosen = source if is_kept else dtype
    if chosen.kind == "b" or (suffix in JPEG_SUFFIXES and is_shown and wanted is None):
        chosen = np.dtype(np.uint8)
    if suffix in PICTURE_TYPES and chosen.name not in PICTURE_TYPES[suffix]:
        raise ValueError(
            f"{path.name} holds whole numbers, as {' or '.join(PICTURE_TYPES[suffix])}, and not "
            f"{chosen}. Use .tif, .hdr or .zarr."
        )
    return chosen


def as_type(data: Any, dtype: np.dtype, path: Path, *, is_shown: bool) -> Any:
    """Rounded and clipped. A warning counts the clipped values, unless they are only `shown`."""
    import dask

    if dtype.kind == "f" or data.dtype == dtype or data.dtype == bool:
        return data.astype(dtype)
    low, high, whole = np.iinfo(dtype).min, np.iinfo(dtype).max, np.rint(data)
    gaps, clipped = dask.compute(
        np.isnan(whole).any(), ((whole < low) | (whole > high)).sum(), scheduler="threads"
    )
    if gaps:
        raise ValueError(
            f"{path.name} cannot mark missing values in {dtype}. Use floats in .tif, .hdr or .zarr."
        )
    if clipped and not is_shown:
        warnings.warn(
            f"{clipped:,} values are clipped to the {low} to {high} that {path.name} holds. "
            "A .tif of floats keeps them.",
            stacklevel=3,
        )
    return np.clip(whole.astype(float), low, high).astype(dtype)
