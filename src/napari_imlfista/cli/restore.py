"""`imlfista restore`."""

import csv
import shutil
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..data.axes import resolve_channel_axis
from ..estimation.spectra.basis import MANY_BANDS
from ..io import Cube, mosaic, read, write
from ..io.atomic import check_not_input, replacing
from ..io.writing import check_format, stale_beside, targets_of
from ..kernels.cache import kernels_are_cached
from ..pipeline.estimates import as_stored
from ..pipeline.job import Job
from ..pipeline.optics import is_volume
from ..pipeline.recipe import Recipe
from ..pipeline.reporting import finish, warn
from ..pipeline.result import Result
from ..pipeline.run import Run, loaded
from ..pipeline.wanted import leaves_prior_open
from . import outputs
from .messages import for_each, tell
from .settings import observation_of, open_input, recipe_from, side_inputs

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
CONNECT_SECONDS = 10


def run(arguments: Namespace) -> int:
    """Restore every input, and return the exit status."""
    recipe = recipe_from(arguments)
    mask = recipe.options().get("missing")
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
        cube = open_input(path, arguments.variable, recipe, mask)
        if cube.mosaic and recipe.psf is not None:
            raise ValueError(
                "A Bayer mosaic can be denoised, but not deblurred. Demosaic it first."
            )
        if vars(arguments)["recipe.channel_axis"] is None and isinstance(recipe.channel_axis, int):
            _check_recipe_axis(path, arguments.variable, cube)
        check_format(images[path], cube, cube.data.dtype)
        cube, touched = mosaic.split(cube), targets[path] + stale_beside(images[path])
        outputs.prepare(touched, overwrite=arguments.overwrite, inputs=protected)
        if not arguments.quiet and not kernels_are_cached():
            tell("compiling the kernels, which only the first run has to do")
        store = images[path].with_name(f"{images[path].name}.tiles.zarr")
        job = Job(observation_of(cube), recipe)
        is_cube = job.observation.layout.bands >= MANY_BANDS and not is_volume(job.recipe)
        is_default = not (
            arguments.recipe or vars(arguments)["recipe.regularizer"] or recipe.subspace
        )
        if is_cube and is_default and not arguments.quiet:
            tell(f"{path.name} is a cube: --regularizer auto would use its spectrum, and do better")
        if is_tiled := bool(recipe.tile or arguments.scheduler) or not job.fits_in_memory:
            check_not_input(store, protected)
            result = _restore_tiled(job, store, arguments)
        else:
            cube = cube.load()
            steps = Run(loaded(Job(observation_of(cube), recipe)), warn).steps()
            result = finish(steps, recipe.solver, progress=not arguments.quiet)
        used = as_stored(result, recipe)
        write(images[path], result.image, like=cube, recipe=used, overwrite=arguments.overwrite)
        if histories:
            _write_history(histories[path], result, arguments.overwrite)
        if reports:
            _write_report(reports[path], result, arguments.overwrite)
        if is_tiled:
            shutil.rmtree(store)
        if not arguments.quiet:
            prior = f"{result.prior}, " if leaves_prior_open(recipe) else ""
            print(
                f"{path} -> {images[path]}: {prior}weight {result.weight:.3g}, "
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


def _restore_tiled(job: Job, store: Path, arguments: Namespace) -> Result:
    from .. import tiling

    if not arguments.quiet:
        tell(f"restoring in tiles, kept in {store}. If stopped, the same command resumes.")
    try:
        return tiling.finish(tiling.Tiling(job, store).events(), not arguments.quiet)
    except tiling.StoreConflictError:
        # --overwrite must not throw away tiles that this same run could resume.
        if not arguments.overwrite:
            raise
        return tiling.finish(tiling.Tiling(job, store, True).events(), not arguments.quiet)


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
