"""From the command's options to a recipe, and from a recipe and a file to an observation."""

import os
import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.axes import GuessedAxisWarning
from ..io import Cube, read
from ..io.side_files import file_and_variable, read_mask, read_wavelengths
from ..io.text import to_number
from ..model.camera import Poisson
from ..model.noise import NoiseModel
from ..recipe.cubes import arranged
from ..recipe.recipe import (
    FIELD,
    Recipe,
    names_psf_file,
    names_regularizer,
    psf_options,
    sharp_file,
    with_sharp_file_in,
)
from ..regularizers import name_of
from ..settings.declaration import options_of
from ..solver.settings import Solver
from .parser import flag_of, regularizer_families


def recipe_from(arguments: Namespace) -> Recipe:
    """Lay the options over the recipe file, or over the defaults."""
    path, flags = vars(arguments).get("recipe"), _flags(arguments, "recipe")
    recipe = Recipe.load(path) if path else Recipe()
    if "psf" in flags:
        steps = flags["spacing"].split(",") if "spacing" in flags else recipe.spacing
        is_file = names_psf_file(flags["psf"], Path())
        as_volume = is_file and (np.size(steps) == 3 or _is_z_stack(arguments))
        flags = psf_options(flags.pop("psf"), Path(), as_volume=as_volume) | flags
    recipe = with_sharp_file_in(Path(), _overridden(recipe, "recipe", _from_files(flags)))
    if flags := _flags(arguments, "poisson"):
        if (model := NoiseModel.of(recipe.noise_model or Poisson()).camera) is None:
            raise ValueError(
                f"{flag_of('poisson', next(iter(flags)))} needs --noise-model poisson."
            )
        recipe = replace(recipe, noise_model=_overridden(model, "poisson", flags))
    if _flags(arguments, "tv") and not names_regularizer(recipe):
        recipe = replace(recipe, regularizer="tv")
    regularizer = recipe.regularizer
    for name, default in regularizer_families().items():
        if not (flags := _flags(arguments, name)):
            continue
        if type(default) is not type(regularizer):
            flag = flag_of(name, next(iter(flags)))
            raise ValueError(f"{flag} needs --regularizer {name}, not {name_of(regularizer)}.")
        regularizer = _overridden(regularizer, name, flags)
    solver = Solver.paper() if vars(arguments).get("paper") else recipe.solver
    if (iterations := vars(arguments).get("richardson_lucy")) is not None:
        solver = Solver.richardson_lucy(iterations)
    solver = _overridden(solver, "solver", _flags(arguments, "solver"))
    return replace(recipe, regularizer=regularizer, solver=solver)


def side_inputs(arguments: Namespace, recipe: Recipe) -> list[Path]:
    """Return the files that the settings came from, which no output may replace."""
    names = [*map(vars(arguments).get, ("recipe.psf", "recipe.wavelengths", "recipe")), recipe.mask]
    names[0] = names[0] and names[0].removeprefix(FIELD)
    paths = [file_and_variable(name)[0] for name in (*names, sharp_file(recipe)) if name]
    # Unlike Path.exists, this takes a list of numbers that is too long to be a name.
    return [path for path in paths if os.path.exists(path)]  # noqa: PTH110


def open_input(path: Path, variable: str | None, recipe: Recipe) -> Cube:
    """Read a file, and lay the stated band axis and wavelengths over what it says."""
    with warnings.catch_warnings(record=True) as heard:
        found = read(path, variable=variable)
    cube = arranged(found, recipe)
    has_guess_stood = recipe.channel_axis == "auto" and cube.channel_axis == found.channel_axis
    for one in heard:
        if has_guess_stood or one.category is not GuessedAxisWarning:
            warnings.warn(one.message, stacklevel=2)
    return cube


def stated_mask(recipe: Recipe, cube: Cube) -> Any:
    return recipe.mask and read_mask(recipe.mask, for_stack=cube.channel_axis is None)


def _is_z_stack(arguments: Namespace) -> bool:
    """Whether the first input is one with a single channel, whose PSF then has no bands."""
    with suppress(ValueError, OSError), warnings.catch_warnings(action="ignore"):
        cube = read(arguments.inputs[0], variable=arguments.variable)
        return cube.stack_axes.endswith("Z") and cube.bands == 1
    return False


def _flags(arguments: Namespace, owner: str) -> dict[str, Any]:
    given = ((*key.partition("."), value) for key, value in vars(arguments).items())
    return {name: it for group, _, name, it in given if group == owner and name and it is not None}


def _overridden(settings: Any, owner: str, flags: dict[str, Any]) -> Any:
    options = options_of(settings)
    values = {name: options[name].read(text, flag_of(owner, name)) for name, text in flags.items()}
    return replace(settings, **values)


def _from_files(flags: dict[str, Any]) -> dict[str, Any]:
    """Beside the PSF, two options may name a file."""
    if flags.get("mask", "none").lower() != "none":
        flags["mask"] = Path(flags["mask"]).absolute()
    if any(to_number(one) is None for one in flags.get("wavelengths", "").split(",") if one):
        flags["wavelengths"] = read_wavelengths(flags["wavelengths"])
    return flags
