"""`imlfista restore`."""

from __future__ import annotations

import csv
import shutil
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..api import restore
from ..data.axes import resolve_channel_axis
from ..data.records import Result
from ..io import Cube, read, write
from ..io.atomic import check_not_input, replacing
from ..io.writing import check_format, targets_of
from ..kernels.parallel import kernels_are_cached
from ..pipeline.memory import fits_in_memory
from ..pipeline.recipe import Recipe
from . import outputs
from .messages import for_each, tell
from .settings import open_input, recipe_from, side_inputs

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
CONNECT_SECONDS = 10


def run(arguments: Namespace) -> int:
    """Restore every input, and return the exit status."""
    recipe = recipe_from(arguments)
    options = recipe.options()
    inputs = outputs.distinct(arguments.inputs)
    images = outputs.name_images(inputs, arguments.output, arguments.format)
    histories = _named(inputs, arguments.history, "history.csv")
    reports = _named(inputs, arguments.report, "report.png")
    if any(path.suffix.lower() not in FIGURE_SUFFIXES for path in reports.values()):
        raise ValueError(f"--report must end in one of {', '.join(FIGURE_SUFFIXES)}.")
    targets = {
        path: targets_of(images[path]) + [named[path] for named in (histories, reports) if named]
        for path in inputs
    }
    saved = [arguments.save_recipe] if arguments.save_recipe else []
    outputs.check_distinct([*saved, *(target for files in targets.values() for target in files)])
    protected = outputs.files_read([*inputs, *side_inputs(arguments, recipe)])
    # The recipe of a stopped run is already there when the same command resumes it.
    if saved and not _holds(saved[0], recipe):
        outputs.prepare(saved, overwrite=arguments.overwrite, inputs=protected)
        recipe.save(saved[0], overwrite=arguments.overwrite)

    def restore_file(path: Path) -> None:
        started = time.perf_counter()
        cube = open_input(path, arguments.variable, options)
        if arguments.channel_axis is None and isinstance(recipe.channel_axis, int):
            _check_recipe_axis(path, arguments.variable, cube)
        check_format(images[path], cube, cube.data.dtype)
        outputs.prepare(targets[path], overwrite=arguments.overwrite, inputs=protected)
        if not arguments.quiet and not kernels_are_cached():
            tell("compiling the kernels, which only the first run has to do")
        store = images[path].with_name(f"{images[path].name}.tiles.zarr")
        is_tiled = bool(recipe.tile or arguments.scheduler) or not fits_in_memory(
            cube.data.shape, cube.channel_axis, recipe.regularizer
        )
        fitted = recipe.for_spacing(cube._micrometres)
        own = options if fitted is recipe else options | {"psf": fitted.options()["psf"]}
        if is_tiled:
            check_not_input(store, protected)
            result = _restore_tiled(cube, store, recipe.tile, own, arguments)
        else:
            cube = cube.load()
            result = restore(cube.data, progress=not arguments.quiet, **_problem(cube, own))
        used = _settled(fitted, result)
        write(images[path], result.image, like=cube, recipe=used, overwrite=arguments.overwrite)
        if histories:
            _write_history(histories[path], result, arguments.overwrite)
        if reports:
            _write_report(reports[path], result, arguments.overwrite)
        if is_tiled:
            shutil.rmtree(store)
        if not arguments.quiet:
            print(
                f"{path} -> {images[path]}: weight {result.weight:.3g}, "
                f"{result.history.iteration[-1]} iterations, "
                f"{time.perf_counter() - started:.1f} s. {result.reason}",
                flush=True,
            )

    with _cluster(arguments.scheduler):
        return for_each(inputs, restore_file)


def _check_recipe_axis(path: Path, variable: str | None, cube: Cube) -> None:
    """Refuse a recipe that was made for another axis order, such as a layer's in the viewer."""
    with warnings.catch_warnings(action="ignore"):
        stated = read(path, variable=variable)
    is_certain = stated.format == "ENVI" or stated.wavelengths is not None or stated.band_names
    axis = resolve_channel_axis(stated.data.shape, stated.channel_axis)
    if is_certain and axis != cube.channel_axis:
        raise ValueError(
            f"The recipe has the bands on axis {cube.channel_axis}, and this file on axis {axis}. "
            "Add --channel-axis auto to follow the file."
        )


def _named(inputs: list[Path], pattern: str | None, ending: str) -> dict[Path, Path]:
    return outputs.name_outputs(inputs, pattern, ending) if pattern else {}


def _holds(path: Path, recipe: Recipe) -> bool:
    try:
        return Recipe.load(path) == recipe
    except ValueError:
        return False


def _problem(cube: Cube, options: dict[str, Any]) -> dict[str, Any]:
    wavelengths = None if cube.channel_axis is None else cube.wavelengths
    stated = {"channel_axis": cube.channel_axis, "wavelengths": wavelengths}
    return options | stated | {"missing": cube.missing}


def _settled(recipe: Recipe, result: Result) -> Recipe:
    """Return the recipe with the values that the run chose."""
    chosen = dict(result._settled)
    if Recipe(chosen["psf"]) == Recipe(recipe.options()["psf"]):
        del chosen["psf"]
    return replace(recipe, **chosen, clean_psf=recipe.clean_psf and "psf" not in chosen)


def _restore_tiled(
    cube: Cube, store: Path, tile: int | None, options: dict[str, Any], arguments: Namespace
) -> Result:
    from ..tiling import StoreConflictError, restore_tiled

    if not arguments.quiet:
        tell(f"restoring in tiles, kept in {store}. If stopped, the same command resumes.")
    problem: dict[str, Any] = _problem(cube, options) | ({"tile": tile} if tile else {})
    problem["progress"] = not arguments.quiet
    try:
        return restore_tiled(cube.data, store, **problem)
    except StoreConflictError:
        # --overwrite must not throw away tiles that this same run could resume.
        if not arguments.overwrite:
            raise
        return restore_tiled(cube.data, store, overwrite=True, **problem)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs: pip install "napari-imlfista[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a dask scheduler at {address}: {error}") from error
    with client:
        yield


def _write_history(path: Path, result: Result, overwrite: bool) -> None:
    with (
        replacing([path], overwrite=overwrite) as (draft,),
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        table = csv.writer(file)
        table.writerow(result.history.dtype.names or ())
        for row in result.history.tolist():
            table.writerow(int(value) if isinstance(value, bool) else value for value in row)


def _write_report(path: Path, result: Result, overwrite: bool) -> None:
    from ..pipeline.figure import report_figure

    with replacing([path], overwrite=overwrite) as (draft,):
        report_figure(result).savefig(draft)
