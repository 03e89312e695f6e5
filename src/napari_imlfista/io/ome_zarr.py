"""Zarr arrays and groups, and OME-Zarr images."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from . import provenance
from .containers import Entry, read_container
from .cube import Cube, find_missing
from .lazy import CHUNK_SIDE, block_shape, lazy_array, transposed
from .units import wavelengths_in_names

_LENGTH_UNITS = (
    "nanometer",
    "micrometer",
    "millimeter",
    "centimeter",
    "meter",
    "kilometer",
    "foot",
)


def read_zarr(path: Path, variable: str | None = None) -> Cube:
    """Read an OME-Zarr image at its finest scale, or an array of a plain store, lazily."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Group):
        if variable is None and "bioformats2raw.layout" in _attributes(node) and "1" not in node:
            variable = "0"
        if variable is not None and isinstance(node.get(variable), zarr.Group):
            return read_zarr(path / variable)
    attributes = _attributes(node)
    record = attributes.get(provenance.KEY)
    provenance.check_record(record or {}, path)
    if variable is None and attributes.get("multiscales"):
        cube = _read_image(path, node, attributes)
    elif isinstance(node, zarr.Array) and "channel_axis" in (record or {}):
        # A store of `restore_tiled`, in its input's axis order.
        data = _entry(path, "", node, {}).load()
        cube = Cube(data, attributes[provenance.KEY]["channel_axis"], format="Zarr")
        cube = replace(cube, missing=find_missing(data))
    else:
        members = node.members(max_depth=None) if isinstance(node, zarr.Group) else [("", node)]
        entries = [
            _entry(path, name, item, attributes)
            for name, item in sorted(members, key=lambda member: member[0])
            if isinstance(item, zarr.Array)
        ]
        cube = read_container(path, entries, variable, "Zarr")
    cube = replace(cube, sources=(path,))
    return provenance.apply_record(cube, record, path)


def _attributes(node: Any) -> dict[str, Any]:
    # OME-Zarr 0.5 moved its keys under "ome".
    return {**node.attrs, **node.attrs.get("ome", {})}


def _entry(path: Path, name: str, array: Any, inherited: dict[str, Any]) -> Entry:
    def load() -> Any:
        if array.ndim < 2:
            return np.asarray(array[...])
        window = partial(_read_window, name)
        return lazy_array(path, array.shape, array.dtype, window, stored_chunks=array.chunks)

    attributes = {**inherited, **array.attrs}
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    return Entry(name, array.shape, array.dtype, load, attributes, list(names or ()))


def _read_window(name: str, path: Path, index: Any) -> Any:
    return zarr.open_array(path, path=name, mode="r")[index]


def _read_image(path: Path, group: Any, attributes: dict[str, Any]) -> Cube:
    multiscale = attributes["multiscales"][0]
    finest = multiscale["datasets"][0]
    data = _entry(path, finest["path"], group[finest["path"]], {}).load()
    axes = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes") or "tczyx"[-data.ndim :]
    ]
    scale = np.ones(data.ndim)
    for owner in (finest, multiscale):
        for step in owner.get("coordinateTransformations", []):
            scale *= step.get("scale", 1)
    band = [
        i for i, axis in enumerate(axes) if axis.get("type") == "channel" or axis["name"] == "c"
    ]
    *stack, row, column = (i for i in range(data.ndim) if i not in band[:1])
    data = transposed(data, [*stack, row, column, *band[:1]])
    if provenance.KEY not in attributes:
        # Converters pad every image to five axes.
        data = data[tuple(0 if size == 1 else slice(None) for size in data.shape[: len(stack)])]
        stack = [i for i in stack if group[finest["path"]].shape[i] > 1]
    unit = axes[column].get("unit")
    has_size = unit is not None or (scale[row], scale[column]) != (1, 1)
    cube = Cube(
        data,
        channel_axis=-1 if band else None,
        missing=find_missing(data),
        stack_axes="".join(axes[i]["name"][0].upper() for i in stack),
        pixel_size=(float(scale[row]), float(scale[column])) if has_size else None,
        pixel_unit=unit,
        format="OME-Zarr",
    )
    labels = [channel.get("label") for channel in attributes.get("omero", {}).get("channels", [])]
    if provenance.KEY in attributes or len(labels) != cube.bands or not all(labels):
        return cube
    return replace(cube, band_names=tuple(labels), wavelengths=wavelengths_in_names(labels))


def write_zarr(paths: list[Path], cube: Cube) -> None:
    """Write an OME-Zarr 0.5 image of one scale."""
    names = [*cube.stack_axes.lower(), "y", "x", *("" if cube.channel_axis is None else "c")]
    order = sorted(range(len(names)), key=lambda axis: "tczyx".index(names[axis]))
    data, names = cube.data.transpose(order), [names[axis] for axis in order]
    axes = [
        {"name": name, "type": {"t": "time", "c": "channel"}.get(name, "space")} for name in names
    ]
    if cube.pixel_size and cube.pixel_unit in _LENGTH_UNITS:
        axes[-2:] = [axis | {"unit": cube.pixel_unit} for axis in axes[-2:]]
    scale = [1.0] * (len(names) - 2) + list(cube.pixel_size or (1.0, 1.0))
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    image = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [dataset]}]}
    attributes: dict[str, Any] = {"ome": image, provenance.KEY: provenance.make_record(cube)}
    group = zarr.create_group(paths[0], zarr_format=3, attributes=attributes)
    chunks = (1,) * (len(names) - 2) + tuple(min(CHUNK_SIDE, size) for size in data.shape[-2:])
    array = group.create_array(
        "0", shape=data.shape, dtype=data.dtype, chunks=chunks, dimension_names=names
    )
    # Each block is made of whole stored chunks, so no two threads write the same file.
    blocks = data.rechunk(block_shape(data.shape, data.dtype.itemsize, chunks), method="tasks")
    blocks.store(array, lock=False, scheduler="threads")
