"""napari's reader and writers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...io import Cube, read, write
from ...io.atomic import is_zarr
from ...io.envi import DATA_SUFFIXES, header_beside
from ...io.envi_header import is_envi_header
from ...io.reading import PICTURE_SUFFIXES, TIFF_SUFFIXES, bare_name, has_reader, is_unfinished

LayerData = tuple[Any, dict[str, Any], str]

# Smaller files are loaded, so that the slider is quick and the dock restores them whole.
LOAD_BYTES = 512 * 2**20
_SAMPLE_SIDE = 512


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """Return a reader, or None for files that napari opens well by itself."""
    paths = _as_list(path)
    return _read_layers if paths and all(map(_is_ours, paths)) else None


def _as_list(path: str | Sequence[str]) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else [Path(item) for item in path]


def _read_layers(path: str | Sequence[str]) -> list[LayerData]:
    return [layer_data(item) for item in _as_list(path)]


def _is_ours(path: Path) -> bool:
    suffix = path.suffix.lower()
    if path.is_dir():
        from ...io.folder import pictures_in

        return is_zarr(path) or is_unfinished(path) or len(pictures_in(path)) > 1
    if not path.is_file() or suffix in PICTURE_SUFFIXES or not has_reader(path):
        return False
    if suffix == ".hdr":
        # Radiance pictures share the extension. Other headers are taken, to be refused by name.
        with path.open("rb") as file:
            return file.read(2) != b"#?"
    if suffix in DATA_SUFFIXES:
        header = header_beside(path)
        return header is not None and is_envi_header(header)
    return _needs_us(path) if suffix in (*TIFF_SUFFIXES, ".npy") else True


def _needs_us(path: Path) -> bool:
    """Say whether napari would lose a file's metadata, or show its bands as columns."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cube = read(path)
    except ValueError:
        return False
    if any(item is not None for item in (cube.wavelengths, cube.map_info, cube.recipe)):
        return True
    shape = cube.data.shape
    if path.suffix.lower() in TIFF_SUFFIXES:
        with tifffile.TiffFile(path) as file:
            if "GDAL_NODATA" in file.pages.first.tags:
                return True
            shape = file.series[0].shape
    return cube.channel_axis == -1 and cube.bands == shape[-1] > 4


def layer_data(path: str | Path) -> LayerData:
    """Open any file that `read` knows, as napari's (data, keywords, layer type)."""
    cube = read(path)
    is_small = cube.data.nbytes <= LOAD_BYTES and "Zarr" not in cube.format
    return cube_layer(cube.load() if is_small else cube, bare_name(Path(path)))


def cube_layer(cube: Cube, name: str) -> LayerData:
    """Lay a cube out for the viewer: bands on a slider, and photographs in colour."""
    data, missing = cube.data, cube.missing
    is_rgb = cube.rgb and _shows_as_colour(cube)
    axis = None
    if cube.channel_axis is not None:
        axis = data.ndim - (1 if is_rgb else 3)
        data = np.moveaxis(data, cube.channel_axis, axis)
        missing = None if missing is None else np.moveaxis(missing, cube.channel_axis, axis)
    metadata = {"channel_axis": axis, "cube": cube}
    optional = {"wavelengths": cube.wavelengths, "missing": missing, "recipe": cube.recipe}
    metadata |= {key: value for key, value in optional.items() if value is not None}
    keywords: dict[str, Any] = {"name": name, "rgb": is_rgb, "metadata": metadata}
    leading = data.ndim - 2 - is_rgb
    if cube.pixel_size and cube.map_info is None:
        # A map's metres or degrees would put the cube out of scale with every other layer.
        keywords["scale"] = (1.0,) * leading + cube.pixel_size
        if cube.pixel_unit in ("nanometer", "micrometer", "millimeter", "centimeter", "meter"):
            keywords["units"] = ("pixel",) * leading + (cube.pixel_unit,) * 2
    if not is_rgb and (limits := _contrast_limits(cube)):
        keywords["contrast_limits"] = limits
    return data, keywords, "image"


def _shows_as_colour(cube: Cube) -> bool:
    # napari shows colour on a fixed scale for floats, so counts in floats would be all white.
    return cube.data.dtype.kind == "u" or (_contrast_limits(cube) or (0, 1))[1] <= 2


def _contrast_limits(cube: Cube) -> tuple[float, float] | None:
    """Return the range of the known values in the middle of the picture, over all bands."""
    axes = list(range(cube.data.ndim))
    if cube.channel_axis is not None:
        del axes[cube.channel_axis]
    window = [slice(None)] * cube.data.ndim
    if not isinstance(cube.data, np.ndarray):
        side = max(16, int(_SAMPLE_SIDE / max(1, cube.bands / 16) ** 0.5))
        for axis in axes:
            length = side if axis in axes[-2:] else 1
            start = max(0, (cube.data.shape[axis] - length) // 2)
            window[axis] = slice(start, start + length)
    values = np.asarray(cube.data[tuple(window)])
    if cube.missing is not None:
        values = values[~np.asarray(cube.missing[tuple(window)])]
    if values.size == 0 or values.min() == values.max():
        return None
    return float(values.min()), float(values.max())


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an image layer with the metadata of the file that it came from."""
    metadata = attributes.get("metadata", {})
    image = data[0] if attributes.get("multiscale") else data
    axis = metadata.get("channel_axis", -1 if attributes.get("rgb") else None)
    like = metadata.get("cube") or _cube_of_layer(image, axis, attributes)
    wavelengths = metadata.get("wavelengths")
    is_filled = metadata.get("role") in ("restored", "coarse")
    try:
        write(
            path,
            image,
            like=like,
            recipe=metadata.get("recipe"),
            channel_axis=axis,
            wavelengths=wavelengths if axis is not None else None,
            missing=None if is_filled else metadata.get("missing"),
            # napari's dialog has asked about this name, but not about an ENVI file beside it.
            overwrite=Path(path).exists(),
        )
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and hides its message.
        raise OSError(str(error)) from error
    return [path]


def _cube_of_layer(image: Any, axis: int | None, attributes: dict[str, Any]) -> Cube:
    cube = Cube(image, axis, rgb=bool(attributes.get("rgb")) and image.shape[-1] == 3)
    scale = list(attributes.get("scale", (1, 1)))
    units = [str(unit) for unit in attributes.get("units") or ["pixel"] * len(scale)]
    if axis is not None and not attributes.get("rgb") and len(scale) == image.ndim:
        del scale[axis], units[axis]
    unit = None if units[-1] == "pixel" else units[-1]
    if unit is None and scale[-2:] == [1, 1]:
        return cube
    return replace(cube, pixel_size=(float(scale[-2]), float(scale[-1])), pixel_unit=unit)
