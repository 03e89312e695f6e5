"""Writing an image with its metadata, in the format that the name asks for."""

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..data.mosaics import joined
from . import gdal
from .appearance import full_scale
from .atomic import check_disk, replacing
from .cube import Cube, empty_bands, stack_depth
from .depth import PICTURE_TYPES, as_type, is_photograph, stored_type
from .finer import like_result
from .formats import envi, ome_xml, spectrometers
from .inheritance import for_format, with_metadata
from .lazy import block_shape, check_array
from .reading import JPEG_SUFFIXES

_WRITERS = {
    ".zarr": "ome_zarr.write_zarr",
    **dict.fromkeys((".tif", ".tiff"), "tiff_writing.write_tiff"),
    ".png": "pictures.write_png",
    **dict.fromkeys(JPEG_SUFFIXES, "pictures.write_jpeg"),
    ".hspy": "spectrometers.write_hspy",
    ".npy": "npy.write_npy",
    **dict.fromkeys((".fits", ".fit", ".fts"), "fits.write_fits"),
} | dict.fromkeys((".hdr", *envi.DATA_SUFFIXES), "envi.write_envi")


class Settings(Protocol):
    """What a written file needs of a `Recipe`."""

    def to_dict(self) -> dict[str, Any]: ...


def write(
    path: str | os.PathLike[str],
    image: Any,
    *,
    like: Cube | None = None,
    recipe: Settings | Mapping[str, Any] | None = None,
    channel_axis: int | str | None = "auto",
    wavelengths: Any = None,
    missing: Any = None,
    filled: Any = None,
    dtype: Any = None,
    overwrite: bool = False,
) -> None:
    """Write an image atomically, a block at a time.

    Parameters
    ----------
    path : path
        Its ending sets the format: .zarr (OME-Zarr), .tif, .ome.tif, .hdr or .img (ENVI), .fits,
        .hspy, .png, .jpg or .npy.
    image : array or Cube
        A NumPy, dask or Zarr array. A Cube is written with its own metadata and mask.
    like : Cube, optional
        The input. What its file said of the bands, the axes and the values is kept, and its files
        are never replaced. An image that is a whole number of times larger gets its pixel size,
        origin and map position on that finer grid.
    recipe : Recipe, optional
        The settings that made the image.
    channel_axis : int, None or "auto"
        "auto" follows `like`, and without it is as in `restore`.
    wavelengths : sequence of float, optional
        In nanometres. They replace `like`'s.
    missing : boolean array, optional
        Values to store as NaN.
    filled : boolean array, optional
        Values to mark as not measured, such as a result's `filled`. A band with no other is
        stored as NaN.
    dtype : data type, optional
        What the values are stored as, rounded and clipped if need be. Without it, PNG, JPEG and a
        photograph's TIFF have the depth of `like`, and all else the image's own.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    path = Path(path).expanduser()
    suffix, sources = path.suffix.lower(), () if like is None else like.sources
    if isinstance(image, Cube):
        missing = image.missing if missing is None else missing
        filled = image.filled if filled is None else filled
        recipe = image.recipe if recipe is None else recipe
        like, sources, image = like or image, sources + image.sources, image.data
    image = _lazy(image)
    like = like and like_result(like, image.shape, channel_axis)
    cube = with_metadata(image, like, channel_axis, wavelengths)
    if recipe is not None:
        cube = replace(
            cube, recipe=dict(recipe) if isinstance(recipe, Mapping) else recipe.to_dict()
        )
    mask = None if missing is None else _lazy_mask(missing, cube)
    if filled is not None:
        cube = replace(cube, filled=np.broadcast_to(_lazy_mask(filled, cube), cube.data.shape))
        has_nan = suffix not in PICTURE_TYPES and np.dtype(dtype).kind == "f"
        if has_nan and (empty := empty_bands(cube)) is not None:
            mask = _lazy_mask(empty, cube) if mask is None else mask | empty
    if like is not None and like._whole is not None and cube.data.size == like.data.size:
        cube, mask = _as_mosaic(cube, mask, like._whole)
    check_format(path, cube, like, dtype)
    name, function = _WRITERS[suffix].split(".")
    module = import_module(f".formats.{name}", __package__)
    data, is_shown = cube.data, like is not None and is_photograph(like)
    stored = stored_type(path, data.dtype, like, dtype)
    if mask is not None and cube.alpha is not None and (is_shown or suffix in PICTURE_TYPES):
        # Its transparency marks these.
        mask = mask & ~_lazy_mask(cube.alpha == 0, cube)
        mask = mask if mask.any() else None
    if mask is not None:
        floats = data.astype(np.result_type(data.dtype, np.float32))
        data = np.where(mask, floats.dtype.type(np.nan), floats)
    if dtype is None and suffix not in PICTURE_TYPES and data.dtype.kind == "f":
        # A photograph's gaps, its residual or its values from 0 to 1 need floats.
        is_codes = stored.kind == "u" and 1 < data.mean() <= full_scale(stored)
        stored = stored if is_codes else data.dtype
    if like and is_shown and stored.kind == "u" and stored != like.data.dtype:
        # White stays white at another depth.
        is_codes = data.dtype.kind == "f" or data.dtype == like.data.dtype
        data = data * (full_scale(stored) / full_scale(like.data.dtype)) if is_codes else data
    data = as_type(data, stored, path, is_shown=is_shown)
    if cube.channel_axis is not None and suffix != ".npy":
        data, axis = np.moveaxis(data, cube.channel_axis, -1), cube.channel_axis
        filled = None if cube.filled is None else np.moveaxis(cube.filled, axis, -1)
        cube = replace(cube, channel_axis=-1, filled=filled)
    if ome_xml.is_ome(path) and suffix != ".zarr":
        data = _in_an_ome_type(data, path)
    cube, targets = replace(cube, data=data), targets_of(path)
    check_disk(path, data.nbytes)
    with replacing(
        targets, overwrite=overwrite, inputs=sources, stale=stale_beside(path)
    ) as drafts:
        getattr(module, function)(drafts, for_format(cube, path, module.holds(path, cube)))


def _as_mosaic(planes: Cube, mask: Any, whole: Cube) -> tuple[Cube, Any]:
    def join(values: Any) -> Any:
        values = np.broadcast_to(values, planes.data.shape)
        return joined(np.moveaxis(values, planes.channel_axis or 0, -1), whole.picture_shape)

    cube = replace(with_metadata(join(planes.data), whole, None, None), recipe=planes.recipe)
    cube = replace(cube, filled=None if planes.filled is None else join(planes.filled))
    return cube, None if mask is None else join(mask)


def targets_of(path: Path) -> list[Path]:
    """Return the files that writing to `path` makes."""
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(
            f"The name {path.name!r} asks for no format that is written. End it in .zarr, .tif, "
            ".ome.tif, .hdr (ENVI), .fits, .hspy, .png, .jpg or .npy."
        )
    return envi.envi_targets(path) if _is_envi(path) else [path]


def stale_beside(path: Path) -> list[Path]:
    """Return the companions of an older file of that name, which would overrule the new one."""
    targets = targets_of(path)
    return gdal.side_files(targets[0]) + (envi.leftovers(*targets) if _is_envi(path) else [])


def _in_an_ome_type(data: Any, path: Path) -> Any:
    if data.dtype.name in ("int64", "uint64"):
        raise ValueError(f"{path.name} cannot hold {data.dtype}: OME has no such type. Use .tif.")
    return data.astype(np.float32) if data.dtype == np.float16 else data


def _is_envi(path: Path) -> bool:
    return _WRITERS[path.suffix.lower()] == "envi.write_envi"


def check_format(path: Path, cube: Cube, like: Cube | None, dtype: Any = None) -> None:
    """Refuse a format that cannot hold the cube. The command asks before it starts to work."""
    targets_of(path)
    suffix, depth = path.suffix.lower(), stack_depth(cube)
    if suffix == ".hspy":
        spectrometers.plugin("hspy", path)
    if depth and (suffix in PICTURE_TYPES or _is_envi(path)):
        raise ValueError(f"{path.name} cannot hold a stack of shape {cube.data.shape}. Use .tif.")
    if depth > 2 and (suffix == ".zarr" or ome_xml.is_ome(path)):
        raise ValueError(f"OME formats hold two stack axes at most, not {depth}. Use plain .tif.")
    if suffix in PICTURE_TYPES and cube.bands not in (1, 3):
        raise ValueError(f"{path.name} holds 1 or 3 bands, not {cube.bands}. Use .tif or .zarr.")
    stored_type(path, cube.data.dtype, like, dtype)


def _lazy(image: Any) -> Any:
    import dask.array as da

    if not hasattr(image, "shape"):
        image = np.asarray(image)
    check_array("The image to write", image.shape, image.dtype)
    if not isinstance(image, da.Array):
        blocks = block_shape(image.shape, image.dtype.itemsize, getattr(image, "chunks", None))
        image = da.from_array(image, chunks=blocks, name=False)
    return image.astype(image.dtype.newbyteorder("="))


def _lazy_mask(missing: Any, cube: Cube) -> Any:
    mask, shape = _lazy(missing) != 0, cube.data.shape
    if mask.shape == cube.picture_shape and cube.channel_axis is not None:
        mask = np.expand_dims(mask[(None,) * (len(shape) - 3)], cube.channel_axis)
    pairs = zip(mask.shape[::-1], shape[::-1], strict=False)
    if mask.ndim > len(shape) or any(size not in (1, full) for size, full in pairs):
        raise ValueError(f"A mask of shape {mask.shape} does not fit an image of shape {shape}.")
    return mask
