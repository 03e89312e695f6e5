"""`imlfista info`."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..data.words import bands_named
from ..io import Cube, read
from ..io.cube import has_one_scale
from ..recipe.optics import listed
from .messages import for_each


def run(arguments: Namespace) -> int:
    """Describe every input, and return the exit status."""

    def describe(path: Path) -> None:
        cube = read(path, variable=arguments.variable)
        if arguments.recipe:
            if cube.recipe is None:
                raise ValueError(f"{path} holds no recipe.")
            print(json.dumps(cube.recipe) if arguments.json else tomli_w.dumps(cube.recipe))
            return
        facts = _facts(cube) | (_statistics(cube) if arguments.stats else {})
        if arguments.json:
            print(json.dumps({"path": str(path)} | facts))
        else:
            print(path, *(f"  {name:<13}{text}" for name, text in _lines(cube, facts)), sep="\n")

    return for_each(arguments.inputs, describe)


def _facts(cube: Cube) -> dict[str, Any]:
    return {
        "format": cube.format,
        "shape": cube.data.shape,
        "dtype": str(cube.data.dtype),
        "channel_axis": cube.channel_axis,
        "wavelengths": None if cube.wavelengths is None else cube.wavelengths.tolist(),
        "positions": None if cube.positions is None else cube.positions.tolist(),
        "position_unit": cube.position_unit,
        "bad_bands": cube.bad_bands,
        "band_names": cube.band_names,
        "pixel_size": cube.pixel_size,
        "pixel_unit": cube.pixel_unit,
        "transform": cube.map_info and cube.map_info.transform,
        "epsg": cube.map_info and cube.map_info.epsg,
        "recipe": cube.recipe,
        **{
            name: getattr(cube, name)
            for name in (
                "scale",
                "offset",
                "value_unit",
                "stack_steps",
                "origin",
                "mosaic",
                "stack_axes",
                "optics",
                "descending",
                "dpi",
                "gamma",
            )
        },
    }


def _statistics(cube: Cube) -> dict[str, Any]:
    """Read the file once, a block at a time."""
    import dask.array as da

    values = da.asarray(cube.data).astype(float)
    missing = da.zeros_like(values, dtype=bool) if cube.missing is None else cube.missing
    count, low, high, total = da.compute(
        missing.sum(),
        da.where(missing, np.inf, values).min(),
        da.where(missing, -np.inf, values).max(),
        da.where(missing, 0, values).sum(),
    )
    low, high = (None, None) if count == values.size else (float(low), float(high))
    return {"missing": int(count), "min": low, "max": high, "sum": float(total)}


def _lines(cube: Cube, facts: dict[str, Any]) -> list[tuple[str, str]]:
    rows, columns = cube.picture_shape
    bands = "none" if cube.channel_axis is None else f"{cube.bands}, on axis {cube.channel_axis}"
    lines = [
        ("format", cube.format),
        ("shape", f"{cube.data.shape}: {rows} rows, {columns} columns"),
        *[("stack axes", ", ".join(cube.stack_axes.lower()))] * bool(cube.stack_axes),
        ("bands", bands),
        ("values", f"{cube.data.dtype}, {cube.data.nbytes:,} bytes"),
    ]
    if cube.wavelengths is not None:
        ends = dict.fromkeys(f"{value:.8g}" for value in cube.wavelengths[[0, -1]])
        lines.append(("wavelengths", " to ".join(ends) + " nm"))
    if cube.positions is not None:
        first, last = cube.positions[[0, -1]]
        lines.append(("band axis", f"{first:.8g} to {last:.8g} {cube.position_unit}"))
    if cube.bad_bands:
        lines.append(("bad", bands_named(np.array(cube.bad_bands))))
    if names := cube.band_names:
        shown = [ascii(name) if not name.isprintable() else name for name in names]
        lines.append(
            ("band names", ", ".join(shown if len(shown) < 5 else [*shown[:2], "...", shown[-1]]))
        )
    if cube.pixel_size:
        size = " x ".join(f"{side:.8g}" for side in cube.pixel_size)
        lines.append(("pixel size", f"{size} {cube.pixel_unit or ''}".strip()))
    for letter, (step, unit) in cube.stack_steps.items():
        lines.append((f"{letter.lower()} step", f"{step:.8g} {unit or ''}".strip()))
    if cube.descending:
        lines.append(("descending", ", ".join(cube.descending.lower())))
    if cube.gamma:
        lines.append(("gamma", str(cube.gamma)))
    if cube.optics:
        parts = (
            f"{k} {it if isinstance(it, str) else listed(it, ' + ')}"
            for k, it in cube.optics.items()
        )
        lines.append(("optics", ", ".join(parts)))
    if cube.filled is not None:
        lines.append(("filled in", f"{int(cube.filled.sum()):,} values were not measured"))
    if cube.origin:
        lines.append(
            ("origin", ", ".join(f"{k.lower()} {at:.8g}" for k, at in cube.origin.items()))
        )
    if cube.scale and cube.offset:
        first = "" if has_one_scale(cube) else " in the first band"
        lines.append(("physical", f"{cube.scale[0]:.8g} x value {cube.offset[0]:+.8g}{first}"))
    if cube.value_unit:
        lines.append(("unit", cube.value_unit))
    if transform := facts["transform"]:
        system = f", EPSG:{facts['epsg']}" if facts["epsg"] else ""
        lines.append(("map", f"corner at {transform[0]:.12g}, {transform[3]:.12g}{system}"))
    if cube.recipe:
        lines.append(("recipe", "present; --recipe prints it"))
    if "missing" in facts:
        lines.append(("missing", f"{facts['missing']} ({facts['missing'] / cube.data.size:.2%})"))
    if facts.get("min") is not None:
        lines.append(
            ("known", f"{facts['min']:.8g} to {facts['max']:.8g}, sum {facts['sum']:.12g}")
        )
    return lines
