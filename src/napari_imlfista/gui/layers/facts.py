"""What a layer holds (its data, its band axis), and new layers in register with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from ...data.axes import Layout, guess_band_axis, named_time_axis
from ...explorer.shading import ends_in_alpha
from ...io.cube import Cube, may_be_z_stack
from ...io.units import is_time, to_micrometres

CALIBRATED = "typed_and_own_scale"
#: In the metadata of a computed layer, for saving it like a source that has no `Cube`.
SOURCE_TYPE, SOURCE_FILES = "source_type", "source_files"
#: In the metadata of a layer on another grid than the file's: its pixel, in those of the file.
PIXEL_STEP = "pixel_step"
_SHARED = ("rgb", "colormap", "gamma", "rotate", "shear", "units", "axis_labels")


def full_data(layer: Layer) -> Any:
    """Return the layer's array, at full resolution if it is multiscale. It may be lazy."""
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def file_of(layer: Layer) -> str | None:
    """Return the file that the layer was read from. One that was computed has none."""
    if "source_id" in layer.metadata:
        return None
    files = getattr(layer.metadata.get("cube"), "sources", ())
    path = layer.source.path or next(iter(files), None)
    return None if path is None else str(path)


def band_axis(layer: Image) -> int | None:
    """Return the axis of the layer's data that runs over bands or colours, counted from 0.

    It is the one that the file or the user gave (``metadata["channel_axis"]``), or else a guess.
    """
    shape = full_data(layer).shape
    if "channel_axis" not in layer.metadata:
        return _guess_band_axis(layer, shape)
    axis = layer.metadata["channel_axis"]
    return None if axis is None or len(shape) < 3 else int(axis) % len(shape)


def named_time(layer: Image) -> int | None:
    """The axis whose label or unit is one of time."""
    pairs = zip(layer.axis_labels, layer.units, strict=True)
    return named_time_axis(["time" if is_time(str(unit)) else label for label, unit in pairs])


def layout_of(layer: Image) -> Layout:
    """Without transparency."""
    shape = tuple(full_data(layer).shape)
    return Layout.of((*shape[:-1], 3) if has_alpha(layer) else shape, band_axis(layer))


def spacing_of(layer: Image, *, assumed: bool = False) -> tuple[float, ...] | None:
    """The pixel size in micrometres: if the layer has a unit of length, or one is ``assumed``."""
    return _micrometres(layer, [-2, -1], assumed)


def depth_step_of(layer: Image, bands: int | None, *, assumed: bool = False) -> float | None:
    """The same between the planes of a stack, given the axis of the bands."""
    axes = [axis for axis in range(layer.ndim) if axis != bands][-3:-2]
    step = _micrometres(layer, axes, assumed) if axes else None
    return step[0] if step else None


def own_scale(layer: Image) -> tuple[tuple[float, ...], tuple[Any, ...]]:
    """Its scale and units, or what they were before a typed spacing took their place."""
    typed, own = layer.metadata.get(CALIBRATED, (None, None))
    return own if typed == tuple(layer.scale) else (tuple(layer.scale), tuple(layer.units))


def _micrometres(layer: Image, axes: list[int], assumed: bool) -> tuple[float, ...] | None:
    scale, units = own_scale(layer)
    steps, unit = np.abs(scale)[axes], units[axes[-1]]
    is_bare = assumed and str(unit) == "pixel" and (steps != 1).any()
    return tuple(steps.tolist()) if is_bare else to_micrometres(steps, unit)


def optics_of(layer: Image) -> dict[str, Any]:
    """What the layer's file, or its own metadata, states of the microscope."""
    own = {k: layer.metadata[k] for k in ("na", "immersion", "wavelength") if k in layer.metadata}
    return getattr(layer.metadata.get("cube"), "optics", {}) | own


def could_be_stack(layer: Image) -> bool:
    """Whether what would be taken for its bands can as well be the planes of a volume."""
    cube = layer.metadata.get("cube")
    is_stated = layer.rgb or layer.metadata.get("wavelengths") is not None
    if isinstance(cube, Cube) and cube.channel_axis is not None:
        return may_be_z_stack(cube) and not is_stated
    return len(full_data(layer).shape) == 3 and not is_stated


def has_alpha(layer: Image) -> bool:
    """Tell a picture with transparency from a cube of four bands, which napari also calls RGBA."""
    return bool(layer.rgb) and ends_in_alpha(full_data(layer), layer.metadata)


def stored_array(layer: Layer, key: str) -> Any:
    """Return an array from the metadata. Another plugin may use the same key for something else."""
    value = layer.metadata.get(key)
    return value if hasattr(value, "shape") else None


def without_alpha(layer: Image, values: Any) -> Any:
    """Drop the transparency from the layer's data, or from a mask or reference of that shape."""
    if values is None or values.shape != full_data(layer).shape or not has_alpha(layer):
        return values
    return values[..., :3] if isinstance(values, np.ndarray) else da.asarray(values)[..., :3]


def values_of(layer: Image) -> Any:
    return without_alpha(layer, full_data(layer))


def mask_of(layer: Image) -> Any:
    return without_alpha(layer, stored_array(layer, "missing"))


def reference_of(layer: Image, chosen: Any) -> Any:
    """The clean image: a chosen layer or array, or else the layer's own, if any."""
    if isinstance(chosen, Image):
        return values_of(chosen)
    return without_alpha(layer, stored_array(layer, "reference") if chosen is None else chosen)


def is_own_picture(layer: Layer) -> bool:
    """Whether a layer is an image to work on, and not a by-product such as a coarse level."""
    return isinstance(layer, Image) and layer.metadata.get("role") in (None, "observed", "restored")


def placement(
    source: Image, *, step: Sequence[float] = (1, 1), origin: Sequence[float] = (0, 0)
) -> dict[str, Any]:
    """Return the `scale` and `translate` that lay a picture over `source`.

    One of its pixels spans `step` (planes if any, rows, columns) of the source's, and its corner
    is at the corner of the source's pixel `origin`.
    """
    scale = np.array(source.scale, dtype=float)
    # napari places pixel centres, so a larger pixel moves by half of what it has grown.
    centre = np.zeros(source.ndim)
    centre[axes := spatial_axes(source)[-len(step) :]] = (np.asarray(step) - 1) / 2
    centre[-2:] += origin
    translate = np.asarray(source.translate) + _linear_part(source) @ centre
    scale[axes] *= step
    return {"scale": scale, "translate": translate}


def layer_like(
    source: Image,
    data: Any,
    *,
    name: str,
    role: str,
    metadata: dict[str, Any] | None = None,
    **overrides: Any,
) -> Image:
    """Make a layer in register with `source` and in its intensity range; it is not yet added.

    `data` has the source's axes. `overrides` go to `Image`.
    """
    inherited = {
        k: v for k, v in source.metadata.items() if k in ("wavelengths", "cube", PIXEL_STEP)
    }
    options = {
        **{name: getattr(source, name) for name in _SHARED},
        "multiscale": False,
        "contrast_limits": tuple(source.contrast_limits),
        "affine": source.affine.affine_matrix,
        **placement(source),
        **overrides,
    }
    facts = {"channel_axis": band_axis(source), "role": role, "source_id": source.unique_id}
    file = file_of(source)
    facts |= {SOURCE_TYPE: full_data(source).dtype, SOURCE_FILES: (Path(file),) if file else ()}
    layer = Image(data, name=name, metadata=inherited | facts | (metadata or {}), **options)
    if layer.rgb:
        layer.events.thumbnail.connect(_mend_thumbnail)
        layer.events.thumbnail()
    return layer


def spatial_axes(layer: Image) -> list[int]:
    return [axis for axis in range(layer.ndim) if axis != band_axis(layer)]


def _mend_thumbnail(event: Any) -> None:
    """napari takes float colours to run from 0 to 1 here, whatever the contrast limits say."""
    layer = event.source
    data = full_data(layer)
    if not isinstance(data, np.ndarray) or data.dtype.kind != "f":
        return
    plane = data[(0,) * (data.ndim - 3)]
    spacing = max(plane.shape[:2]) / len(layer.thumbnail)
    picked = np.ix_(*(np.arange(0, side - 0.5, spacing).astype(int) for side in plane.shape[:2]))
    low, high = layer.contrast_limits
    colours = np.nan_to_num((plane[picked][..., :3] - low) / (high - low)).clip(0, 1)
    opaque = np.dstack([colours, np.ones(colours.shape[:2])])
    with layer.events.thumbnail.blocker(_mend_thumbnail):
        layer.thumbnail = (255 * opaque).astype(np.uint8)


def _linear_part(layer: Layer) -> np.ndarray:
    shear = np.asarray(layer.shear)
    if shear.ndim == 1:
        upper, shear = shear, np.eye(layer.ndim)
        shear[np.triu_indices(layer.ndim, 1)] = upper
    return np.asarray(layer.rotate) @ shear @ np.diag(layer.scale)


def _guess_band_axis(layer: Image, shape: tuple[int, ...]) -> int | None:
    if layer.rgb:
        return len(shape) - 1
    if could_be_stack(layer) and depth_step_of(layer, None) and layer.scale[0] != 1:
        return None
    bands = np.size(layer.metadata.get("wavelengths", ()))
    axis, is_sure = guess_band_axis(shape, layer.axis_labels, bands)
    # Of more than three axes, one before the rows is more often depth than bands.
    return axis if is_sure or len(shape) == 3 or axis == len(shape) - 1 else None
