"""napari's reader."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...io import Cube, read
from ...io.atomic import is_zarr
from ...io.cube import stack_depth
from ...io.formats.envi import DATA_SUFFIXES, header_beside
from ...io.formats.envi_header import is_envi_header
from ...io.reading import bare_name, has_reader, is_unfinished
from ...io.units import is_length, is_time
from .saving import prefer_our_writers

LayerData = tuple[Any, dict[str, Any], str]

# Smaller files are loaded, so that the slider is quick and the dock restores them whole.
LOAD_BYTES = 512 * 2**20
_SAMPLE_SIDE = 512


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """Return a reader, or None for files that only share an ending with ours."""
    paths = _as_list(path)
    return _read_layers if paths and all(map(_is_ours, paths)) else None


def _as_list(path: str | Sequence[str]) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else [Path(item) for item in path]


def _read_layers(path: str | Sequence[str]) -> list[LayerData]:
    prefer_our_writers()
    return [layer_data(item) for item in _as_list(path)]


def _is_ours(path: Path) -> bool:
    suffix = path.suffix.lower()
    if path.is_dir():
        from ...io.formats.folder import pictures_in

        return is_zarr(path) or is_unfinished(path) or len(pictures_in(path)) > 1
    if not path.is_file() or not has_reader(path):
        return False
    if suffix == ".hdr":
        # Radiance pictures share the extension. Other headers are taken, to be refused by name.
        with path.open("rb") as file:
            return file.read(2) != b"#?"
    if suffix == ".xml":
        with path.open("rb") as file:
            return b"<LSX_Data" in file.read(4096)
    if suffix in DATA_SUFFIXES:
        header = header_beside(path)
        return header is not None and is_envi_header(header)
    return True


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
    keywords |= _placement(cube, has_band_slider=axis is not None and not is_rgb)
    if not is_rgb and (limits := _contrast_limits(cube)):
        keywords["contrast_limits"] = limits
    return data, keywords, "image"


def _letters(cube: Cube, has_band_slider: bool) -> str:
    depth = stack_depth(cube)
    return f"{cube.stack_axes.rjust(depth, 'Q')}{'C' * has_band_slider}YX"


def _placement(cube: Cube, *, has_band_slider: bool) -> dict[str, Any]:
    # A map's metres or degrees would put the cube out of scale with every other layer.
    steps = cube.stack_steps if cube.map_info else cube.steps
    letters, keywords = _letters(cube, has_band_slider), dict[str, Any]()
    sizes, units = zip(*(steps.get(letter, (1.0, None)) for letter in letters), strict=True)
    units = tuple(unit if is_length(unit) or is_time(unit) else "pixel" for unit in units)
    keywords |= {"scale": sizes} if steps else {}
    keywords |= {"units": units} if set(units) != {"pixel"} else {}
    if set(letters) & set("TZ"):
        # napari's own label is the axis's number from the end.
        labels = (k.lower() if k in "TZ" else str(n) for n, k in enumerate(letters, -len(letters)))
        keywords["axis_labels"] = tuple(labels)
    starts = tuple(cube.origin.get(letter, 0.0) for letter in letters)
    return keywords | {"translate": starts} if any(starts) else keywords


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
