"""Zarr arrays and groups, and OME-Zarr images."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from .. import provenance
from ..containers import read_container
from ..cube import Cube, find_missing, with_colours, with_steps
from ..entry import Entry
from ..lazy import CHUNK_SIDE, block_shape, stored_array, transposed
from ..units import is_length, is_time, unit_name, wavelengths_in_names

_NEWEST = (0, 6)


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
    window = partial(_read_window, name)
    load = partial(stored_array, path, array.shape, array.dtype, window, array.chunks)
    attributes = {**inherited, **array.attrs}
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    # In Zarr 2, xarray keeps _FillValue as the array's own fill. Elsewhere that is only a default.
    is_xarray = "_ARRAY_DIMENSIONS" in array.attrs and array.metadata.zarr_format == 2
    fill = array.metadata.fill_value if is_xarray and array.dtype.kind in "uif" else None
    fill = None if fill is None else fill.item()
    return Entry(name, array.shape, array.dtype, load, attributes, list(names or ()), fill)


def _read_window(name: str, path: Path, index: Any) -> Any:
    return zarr.open_array(path, path=name, mode="r")[index]


def _geometry(path: Path, attributes: dict[str, Any], count: int) -> tuple[Any, ...]:
    """The axes of the finest level, and its scale and origin along each."""
    multiscale = attributes["multiscales"][0]
    version = str(attributes.get("version") or multiscale.get("version") or "0.4")
    if tuple(map(int, re.findall(r"\d+", version)[:2])) > _NEWEST:
        raise ValueError(f"{path} is OME-Zarr {version}, and this release reads up to 0.6.")
    moves = list(multiscale["datasets"][0].get("coordinateTransformations", []))
    if systems := multiscale.get("coordinateSystems"):
        # From 0.6 on, the image's own transformations lead away from its pixels' system.
        target = moves[0].get("output") if moves else None
        name = target.get("name") if isinstance(target, dict) else target
        axes = next((one for one in systems if one["name"] == name), systems[0])["axes"]
    else:
        axes = multiscale.get("axes") or "tczyx"[-count:]
        moves += multiscale.get("coordinateTransformations", [])
    if len(axes) != count:
        raise ValueError(f"{path} names {len(axes)} axes, and its values have {count}.")
    scale, start = np.ones(count), np.zeros(count)
    for step in (step for move in moves for step in move.get("transformations", [move])):
        scale *= step.get("scale", 1)
        start = start * step.get("scale", 1) + step.get("translation", 0)
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes], scale, start


def _letter(axis: dict[str, Any]) -> str:
    name = axis["name"].upper()
    if axis.get("type") == "time" or name in ("TIME", "DEPTH"):
        return "Z" if name == "DEPTH" else "T"
    return name[0] if len(name) == 1 or name[0] not in "TZYX" else "Q"


def _read_image(path: Path, group: Any, attributes: dict[str, Any]) -> Cube:
    finest = attributes["multiscales"][0]["datasets"][0]
    data = _entry(path, finest["path"], group[finest["path"]], {}).load()
    axes, scale, start = _geometry(path, attributes, data.ndim)
    band = [
        i for i, axis in enumerate(axes) if axis.get("type") == "channel" or axis["name"] == "c"
    ]
    named = {i: _letter(axis) for i, axis in enumerate(axes) if i not in band[:1]}
    # The standard only recommends the order t, z, y, x.
    is_named = {"Y", "X"} <= {*named.values()}
    *stack, row, column = sorted(named, key=lambda i: is_named and "TZYX".find(named[i]))
    data = transposed(data, [*stack, row, column, *band[:1]])
    if provenance.KEY not in attributes:
        # Converters pad every image to five axes.
        data = data[tuple(0 if size == 1 else slice(None) for size in data.shape[: len(stack)])]
        stack = [i for i in stack if group[finest["path"]].shape[i] > 1]
    letters = {i: named[i] for i in stack} | {row: "Y", column: "X"}
    units = {i: unit_name(axes[i].get("unit")) for i in letters}
    steps = {k: (scale[i], units[i]) for i, k in letters.items()}
    # A step of 1 with no unit says nothing.
    stated = {k for k, step in steps.items() if step != (1, None)}
    stated |= {"Y", "X"} if stated & {"Y", "X"} else set()
    cube = Cube(data, -1 if band else None, missing=find_missing(data), format="OME-Zarr")
    cube = replace(cube, stack_axes="".join(letters[i] for i in stack))
    origin = {letter: float(start[i]) for i, letter in letters.items() if start[i]}
    cube = with_steps(cube, {k: step for k, step in steps.items() if k in stated}, origin)
    cube = replace(cube, origin=origin | cube.origin)
    channels = attributes.get("omero", {}).get("channels", [])
    cube = with_colours(cube, [channel.get("color") for channel in channels])
    labels = [channel.get("label") for channel in channels]
    if provenance.KEY in attributes or len(labels) != cube.bands or not all(labels):
        return cube
    return replace(cube, band_names=tuple(labels), wavelengths=wavelengths_in_names(labels))


def holds(path: Path, cube: Cube) -> set[str]:
    labelled = "band_names" if cube.band_names else "wavelengths"
    return {"pixel_size", "stack_steps", "origin", labelled}


def write_zarr(paths: list[Path], cube: Cube) -> None:
    """Write an OME-Zarr 0.5 image, halved again and again until one chunk holds a plane."""
    letters = [*cube.stack_axes, "Y", "X", *("" if cube.channel_axis is None else "C")]
    order = sorted(range(len(letters)), key=lambda axis: "TCZYX".index(letters[axis]))
    data, letters = cube.data.transpose(order), [letters[axis] for axis in order]
    group = zarr.create_group(paths[0], zarr_format=3)
    scale = np.array([cube.steps.get(letter, (1.0,))[0] for letter in letters])
    start = np.array([cube.origin.get(letter, 0.0) for letter in letters])
    datasets: list[dict[str, Any]] = []
    while True:
        name = str(len(datasets))
        moves = [{"type": "scale", "scale": scale.tolist()}]
        moves += [{"type": "translation", "translation": start.tolist()}] * bool(start.any())
        datasets.append({"path": name, "coordinateTransformations": moves})
        stored = _store(group, name, data, [letter.lower() for letter in letters])
        if max(stored.shape[-2:]) <= CHUNK_SIDE or min(stored.shape[-2:]) < 2:
            break
        halves = dict.fromkeys((data.ndim - 2, data.ndim - 1), 2)
        data = da.coarsen(_mean, stored, halves, trim_excess=True)
        start[-2:] += scale[-2:] / 2
        scale[-2:] *= 2
    multiscale = {"axes": [_axis(letter, cube) for letter in letters], "datasets": datasets}
    image = {"version": "0.5", "multiscales": [multiscale]} | _channels(cube, stored)
    group.update_attributes({"ome": image, provenance.KEY: provenance.make_record(cube)})


def _store(group: Any, name: str, data: Any, names: list[str]) -> Any:
    chunks = (1,) * (data.ndim - 2) + tuple(min(CHUNK_SIDE, size) for size in data.shape[-2:])
    array = group.create_array(
        name, shape=data.shape, dtype=data.dtype, chunks=chunks, dimension_names=names
    )
    # Each block is made of whole stored chunks, so no two threads write the same file.
    block = block_shape(data.shape, data.dtype.itemsize, chunks)
    data.rechunk(block, method="tasks").store(array, lock=False, scheduler="threads")
    return da.from_array(array, block, name=False)


def _mean(values: np.ndarray, axis: Any = None) -> np.ndarray:
    """Of those that are known, in their own type."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = np.sum(values, axis, float, where=known) / known.sum(axis)
    return np.asarray(means if values.dtype.kind == "f" else np.rint(means), values.dtype)


def _axis(letter: str, cube: Cube) -> dict[str, Any]:
    axis = {"name": letter.lower(), "type": {"T": "time", "C": "channel"}.get(letter, "space")}
    unit = cube.steps.get(letter, (1, None))[1]
    return axis | {"unit": unit} if (is_time if letter == "T" else is_length)(unit) else axis


def _channels(cube: Cube, coarsest: Any) -> dict[str, Any]:
    """A channel's label needs a colour and a range to go with it."""
    wavelengths = () if cube.wavelengths is None else cube.wavelengths
    if not (labels := cube.band_names or [f"{value:.9g} nm" for value in wavelengths]):
        return {}
    known = da.where(np.isfinite(coarsest), coarsest, 0)
    low, high = map(float, da.compute(known.min(), known.max(), scheduler="threads"))
    window = {"min": low, "max": high, "start": low, "end": high}
    colours = ("FF0000", "00FF00", "0000FF") if cube.rgb else ("FFFFFF",) * cube.bands
    pairs = zip(labels, cube.colours or colours, strict=True)
    return {"omero": {"channels": [{"label": a, "color": b, "window": window} for a, b in pairs]}}
