"""From the command's options to a recipe, and from a recipe and a file to a problem."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.axes import resolve_channel_axis
from ..io import Cube, read
from ..io.cube import GuessedAxisWarning
from ..io.side_files import is_psf_spec, read_psf, read_wavelengths
from ..io.text import to_number
from ..pipeline.recipe import Recipe
from ..regularizers import name_of
from ..settings.declaration import AUTOMATIC, configure
from ..solver.settings import Solver
from .parser import regularizer_families


def image_settings(arguments: Namespace) -> dict[str, Any]:
    """Return the recipe fields that `restore` and `degrade` share, where they are given."""
    return ({} if arguments.psf is None else _psf(arguments.psf)) | _given(
        arguments,
        clean_psf=bool,
        mask=lambda text: None if text.lower() == "none" else str(Path(text).absolute()),
        channel_axis=lambda text: text if text in AUTOMATIC else _whole("--channel-axis", text),
        wavelengths=_wavelengths,
    )


def recipe_from(arguments: Namespace) -> Recipe:
    """Lay the options of `restore` over its recipe file, or over the defaults."""
    recipe = Recipe.load(arguments.recipe) if arguments.recipe else Recipe()
    changes = image_settings(arguments) | _given(
        arguments,
        boundary=str,
        regularizer=str,
        weight=lambda text: text if text == "auto" else _number("--weight", text),
        noise=lambda text: _numbers("--noise", text),
        data_range=lambda text: _numbers("--data-range", text),
        bounds=_bounds,
        fill=lambda text: _flaw("--fill", text),
        saturation=lambda text: _flaw("--saturation", text),
        hot_pixels=lambda text: _flaw("--hot-pixels", text),
        tile=lambda text: None if text in AUTOMATIC else _whole("--tile", text),
    )
    recipe = replace(recipe, **changes)
    regularizer = recipe.regularizer
    for name, default in regularizer_families().items():
        if not (fields := _fields_given(arguments, name)):
            continue
        if type(default) is not type(regularizer):
            option = f"--{name}-{next(iter(fields))}".replace("_", "-")
            raise ValueError(f"{option} needs --regularizer {name}, not {name_of(regularizer)}.")
        regularizer = configure(regularizer, fields)
    solver = Solver.paper() if arguments.paper else recipe.solver
    solver = configure(solver, _fields_given(arguments, "solver"))
    return replace(recipe, regularizer=regularizer, solver=solver)


def side_inputs(arguments: Namespace, recipe: Recipe) -> list[Path]:
    """Return the files that the settings came from, which no output may replace."""
    names = (arguments.psf, arguments.wavelengths, recipe.mask, vars(arguments).get("recipe"))
    return [Path(name) for name in names if name and _exists(name)]


def open_input(path: Path, variable: str | None, options: dict[str, Any]) -> Cube:
    """Read a file, and lay the stated band axis, wavelengths and mask over what it says."""
    with warnings.catch_warnings():
        if "channel_axis" in options:
            warnings.filterwarnings("ignore", category=GuessedAxisWarning)
        cube = read(path, variable=variable)
    shape = cube.data.shape
    axis = resolve_channel_axis(shape, options.get("channel_axis", cube.channel_axis))
    if axis != resolve_channel_axis(shape, cube.channel_axis):
        cube = replace(cube, wavelengths=None, fwhm=None, band_names=None, rgb=False)
    cube = replace(cube, channel_axis=axis)
    if "wavelengths" in options:
        count = len(options["wavelengths"])
        if count != cube.bands:
            raise ValueError(f"There are {count} wavelengths for the {cube.bands} bands of {path}.")
        cube = replace(cube, wavelengths=options["wavelengths"], rgb=False)
    if "missing" in options:
        mask = fitted_mask(options["missing"], cube)
        cube = replace(cube, missing=mask if cube.missing is None else cube.missing | mask)
    return cube


def fitted_mask(mask: Any, cube: Cube) -> Any:
    """Give the cube's shape to a mask of one picture, or with its bands first or last."""
    shape, axis = cube.data.shape, cube.channel_axis
    if mask.shape == shape:
        return mask
    if axis is not None:
        if mask.shape == cube.picture_shape:
            return np.broadcast_to(np.expand_dims(mask[(None,) * (len(shape) - 3)], axis), shape)
        for end in (-1, -3) if mask.ndim == len(shape) else ():
            if (moved := np.moveaxis(mask, end, axis)).shape == shape:
                return moved
    elif mask.shape == cube.picture_shape:
        return np.broadcast_to(mask, shape)
    raise ValueError(
        f"The mask has shape {mask.shape}. It needs the image's, {shape}, or that of one picture, "
        f"{cube.picture_shape}."
    )


def _given(arguments: Namespace, **parsers: Any) -> dict[str, Any]:
    values = vars(arguments)
    return {
        name: parse(values[name]) for name, parse in parsers.items() if values[name] is not None
    }


def _fields_given(arguments: Namespace, owner: str) -> dict[str, Any]:
    return {
        key.removeprefix(f"{owner}."): value
        for key, value in vars(arguments).items()
        if key.startswith(f"{owner}.") and value is not None
    }


def _exists(name: str | Path) -> bool:
    try:
        return Path(name).exists()
    except OSError:
        # A long list of numbers is too long to be a name.
        return False


def _psf(text: str) -> dict[str, Any]:
    if text.lower() == "none":
        return {"psf": None, "psf_spacing": None}
    psf, spacing = (text, None) if is_psf_spec(text) and not _exists(text) else read_psf(text)
    return {"psf": psf, "psf_spacing": spacing}


def _flaw(option: str, text: str) -> Any:
    return {"auto": "auto", "none": False}[text] if text in AUTOMATIC else _numbers(option, text)


def _wavelengths(text: str) -> Any:
    numbers = [to_number(part) for part in text.split(",")]
    if None not in numbers:
        return numbers
    if not _exists(text):
        raise ValueError(f"--wavelengths takes numbers or a file, and {text!r} is neither.")
    return read_wavelengths(text)


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} takes a number, not {text!r}.") from None


def _whole(option: str, text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise ValueError(f"{option} takes a whole number, not {text!r}.") from None


def _numbers(option: str, text: str) -> float | list[float] | None:
    if text in AUTOMATIC:
        return None
    numbers = [_number(option, part) for part in text.split(",")]
    return numbers if len(numbers) > 1 else numbers[0]


def _bounds(text: str) -> list[float | None] | None:
    if text in AUTOMATIC:
        return None
    ends = [end.strip().lower() for end in text.split(",")]
    if len(ends) != 2:
        raise ValueError(f"--bounds takes LOW,HIGH, such as 0,255 or 0,none, not {text!r}.")
    return [None if end in ("", "none") else _number("--bounds", end) for end in ends]
