"""Writing an image with its metadata, in the format that the name asks for."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..data.axes import resolve_channel_axis
from . import envi
from .atomic import replacing
from .cube import Cube
from .lazy import block_shape, check_array
from .units import to_nanometres

_WRITERS = {
    ".zarr": "ome_zarr.write_zarr",
    ".tif": "tiff.write_tiff",
    ".tiff": "tiff.write_tiff",
    ".png": "pictures.write_png",
    ".npy": "npy.write_npy",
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
    overwrite: bool = False,
) -> None:
    """Write an image atomically, a block at a time.

    Parameters
    ----------
    path : path
        Its ending sets the format: .zarr (OME-Zarr), .tif, .ome.tif, .hdr or .img (ENVI), .png
        or .npy.
    image : array or Cube
        A NumPy, dask or Zarr array. A Cube is written with its own metadata and mask.
    like : Cube, optional
        The input. Its wavelengths, band names, pixel size and map information are kept, and its
        files are never replaced.
    recipe : Recipe, optional
        The settings that made the image.
    channel_axis : int, None or "auto"
        "auto" follows `like`, and without it is as in `restore`.
    wavelengths : sequence of float, optional
        In nanometres. They replace `like`'s.
    missing : boolean array, optional
        Values to store as NaN.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    path = Path(path).expanduser()
    sources = () if like is None else like.sources
    if isinstance(image, Cube):
        missing = image.missing if missing is None else missing
        recipe = image.recipe if recipe is None else recipe
        like, sources, image = like or image, sources + image.sources, image.data
    cube = _described(_lazy(image), like, channel_axis, wavelengths)
    if recipe is not None:
        cube = replace(
            cube, recipe=dict(recipe) if isinstance(recipe, Mapping) else recipe.to_dict()
        )
    check_format(path, cube, cube.data.dtype if like is None else like.data.dtype)
    data = cube.data.astype(np.uint8) if cube.data.dtype == bool else cube.data
    if missing is not None:
        floats = data.astype(np.result_type(data.dtype, np.float32))
        data = np.where(_lazy_mask(missing, cube), floats.dtype.type(np.nan), floats)
    suffix = path.suffix.lower()
    if suffix == ".png":
        data = _whole_numbers(
            data, _png_type(cube.data.dtype) or _png_type(like and like.data.dtype)
        )
    if cube.channel_axis is not None and suffix != ".npy":
        data, cube = np.moveaxis(data, cube.channel_axis, -1), replace(cube, channel_axis=-1)
    module, function = _WRITERS[suffix].split(".")
    writer = getattr(import_module(f".{module}", __package__), function)
    with replacing(targets_of(path), overwrite=overwrite, inputs=sources) as drafts:
        writer(drafts, replace(cube, data=data))


def targets_of(path: Path) -> list[Path]:
    """Return the files that writing to `path` makes."""
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(
            f"The name {path.name!r} asks for no format that is written. End it in .zarr, .tif, "
            ".ome.tif, .hdr (ENVI), .png or .npy."
        )
    return envi.envi_targets(path) if _is_envi(path) else [path]


def _is_envi(path: Path) -> bool:
    return _WRITERS[path.suffix.lower()] == "envi.write_envi"


def check_format(path: Path, cube: Cube, source_type: np.dtype) -> None:
    """Refuse a format that cannot hold the cube. The command asks before it starts to work."""
    targets_of(path)
    suffix, depth = path.suffix.lower(), cube.data.ndim - 2 - (cube.channel_axis is not None)
    if depth and (suffix == ".png" or _is_envi(path)):
        raise ValueError(f"{path.name} cannot hold a stack of shape {cube.data.shape}. Use .tif.")
    if depth > 2 and (suffix == ".zarr" or ".ome." in path.name.lower()):
        raise ValueError(f"OME formats hold two stack axes at most, not {depth}. Use plain .tif.")
    if suffix == ".png" and cube.bands not in (1, 3):
        raise ValueError(f"PNG holds 1 or 3 bands, not {cube.bands}. Use .tif, .hdr or .zarr.")
    if suffix == ".png" and not (_png_type(cube.data.dtype) or _png_type(source_type)):
        raise ValueError(
            f"PNG holds whole numbers of 8 or 16 bits, and the input is {source_type}. "
            "Use .tif, .hdr or .zarr."
        )


def _png_type(dtype: Any) -> str | None:
    return {"bool": "uint8", "uint8": "uint8", "uint16": "uint16"}.get(str(dtype))


def _whole_numbers(data: Any, dtype: Any) -> Any:
    def convert(block: np.ndarray) -> np.ndarray:
        if np.isnan(block).any():
            raise ValueError("PNG cannot mark missing values. Use .tif, .hdr or .zarr.")
        return np.clip(np.rint(block), 0, np.iinfo(dtype).max).astype(dtype)

    return data if data.dtype == dtype else data.map_blocks(convert, dtype=dtype)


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


def _described(data: Any, like: Cube | None, channel_axis: Any, wavelengths: Any) -> Cube:
    """Return a cube of `data`, with as much of `like`'s metadata as still applies."""
    if channel_axis == "auto" and like is not None and like.data.ndim == data.ndim:
        channel_axis = like.channel_axis
        if channel_axis is not None and data.shape[channel_axis] != like.bands:
            # The same bands on another axis, as the viewer lays them out.
            moved = data.shape.count(like.bands) == 1
            channel_axis = data.shape.index(like.bands) if moved else channel_axis
    cube = Cube(data, resolve_channel_axis(data.shape, channel_axis))
    cube = replace(cube, rgb=cube.bands == 3)
    if like is not None and like.bands == cube.bands:
        names = ("wavelengths", "fwhm", "band_names", "rgb", "header")
        cube = replace(cube, **{name: getattr(like, name) for name in names})
    elif like is not None and like.wavelengths is not None and wavelengths is None:
        warnings.warn(
            "The wavelengths are not kept: the number of bands has changed.", stacklevel=3
        )
    if like is not None and like.picture_shape == cube.picture_shape:
        cube = replace(
            cube, pixel_size=like.pixel_size, pixel_unit=like.pixel_unit, map_info=like.map_info
        )
    elif like is not None and (like.pixel_size or like.map_info):
        warnings.warn(
            "The pixel size and the map information are not kept: the picture's size has changed.",
            stacklevel=3,
        )
    if wavelengths is not None:
        if np.size(wavelengths) != cube.bands:
            raise ValueError(
                f"There are {np.size(wavelengths)} wavelengths for {cube.bands} bands."
            )
        cube = replace(cube, wavelengths=to_nanometres(wavelengths, "nm"), rgb=False)
    depth = data.ndim - 2 - (cube.channel_axis is not None)
    letters = "" if like is None else like.stack_axes
    if len(letters) != depth or letters not in ("T", "Z", "TZ", "ZT"):
        letters = ("Q" * depth + "TZ")[-depth:] if depth else ""
    return replace(cube, stack_axes=letters)
