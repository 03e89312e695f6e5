"""`imlfista restore`."""

import shutil
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..data.axes import resolve_channel_axis
from ..io import Cube, read, split_mosaic, write
from ..io.atomic import check_disk, check_not_input
from ..io.finer import like_result
from ..io.formats import folder
from ..io.writing import check_format, stale_beside, targets_of
from ..kernels.cache import kernels_are_cached
from ..operators.sampling.bayer import PATTERNS
from ..recipe.cubes import calibrated, observation_of, with_mask
from ..recipe.defaults import leaves_prior_open
from ..recipe.job import Job
from ..recipe.recipe import Recipe
from ..run.reporting import finish, warn
from ..run.restoration import loaded, restoration
from ..run.result import Result
from ..run.run import Run
from . import outputs
from .messages import for_each, tell
from .settings import open_input, recipe_from, side_inputs, stated_mask
from .summary import Summary, how_taken

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
CONNECT_SECONDS = 10


def run(arguments: Namespace) -> int:
    """Restore every input, and return the exit status."""
    batch = _Batch(arguments)
    with _cluster(arguments.scheduler):
        if arguments.summary is None:
            return for_each(batch.inputs, batch.restore)
        summary = Summary(arguments.summary, resumes=arguments.skip_existing)
        return for_each(batch.inputs, batch.restore, summary.add)


class _Batch:
    """The inputs with their outputs, all named and checked before any work is done."""

    def __init__(self, arguments: Namespace) -> None:
        if arguments.skip_existing and arguments.overwrite:
            raise ValueError("--skip-existing and --overwrite contradict each other. Give one.")
        self.arguments, self.recipe = arguments, (recipe := recipe_from(arguments))
        # A mask that cannot be read would fail every file.
        recipe.options()
        inputs = outputs.distinct(arguments.inputs)
        self.images = outputs.name_images(inputs, arguments.output, arguments.format)
        self.histories = _named(inputs, arguments.history, "history.csv")
        self.reports = _named(inputs, arguments.report, "report.png")
        self.masks = _named(inputs, arguments.filled, "filled.tif")
        if any(path.suffix.lower() not in FIGURE_SUFFIXES for path in self.reports.values()):
            raise ValueError(f"--report must end in one of {', '.join(FIGURE_SUFFIXES)}.")
        # A pattern such as *.tif also finds what an earlier run of this command wrote.
        made = {
            one.absolute(): path
            for path in inputs
            for one in (*targets_of(self.images[path]), *self._extras(path))
            if one.absolute() != path.absolute()
        }
        self.inputs = inputs = [path for path in inputs if path.absolute() not in made]
        for path in arguments.inputs:
            if source := made.get(path.absolute()):
                tell(f"{path}: left out, since it is an output of {source}")
        saved, summary = arguments.save_recipe, arguments.summary
        targets = [
            one for path in inputs for one in (*targets_of(self.images[path]), *self._extras(path))
        ]
        outputs.check_distinct([*filter(None, (saved, summary)), *targets])
        self.protected = outputs.files_read([*arguments.inputs, *side_inputs(arguments, recipe)])
        self.redoes = arguments.overwrite or arguments.skip_existing
        if summary:
            outputs.prepare([summary], overwrite=self.redoes, inputs=self.protected)
        # The recipe of a stopped run is already there when the same command resumes it.
        if saved and not _holds(saved, recipe):
            outputs.prepare([saved], overwrite=arguments.overwrite, inputs=self.protected)
            recipe.save(saved, overwrite=arguments.overwrite)

    def _extras(self, path: Path) -> list[Path]:
        masks = targets_of(self.masks[path]) if self.masks else []
        return masks + [named[path] for named in (self.histories, self.reports) if named]

    def _tell(self, text: str) -> None:
        if not self.arguments.quiet:
            tell(text)

    def restore(self, path: Path) -> Iterator[dict[str, Any]]:
        """Yields the file's row of the summary: before it is written too, in case of a kill."""
        arguments, image, started = self.arguments, self.images[path], time.perf_counter()
        if outputs.follows_input(arguments) and (earlier := outputs.stand_in(image)).exists():
            image = earlier
        if arguments.skip_existing and all(map(Path.exists, targets_of(image))):
            check_not_input(image, outputs.files_read([path]))
            self._tell(f"{path}: skipped, since {image} exists")
            yield {"output": image, "status": "skipped"}
            return
        cube = self._opened(path)
        job = Job(observation_of(cube), self.recipe)
        like = cube._whole or _like_result(cube, job)
        image, dtype = outputs.place_and_type(image, arguments, like)
        check_format(image, like, like, dtype)
        is_tiled = bool(self.recipe.tile or arguments.scheduler) or not job.fits_in_memory
        store = image.with_name(f"{image.name}.tiles.zarr")
        copies = 1 + (is_tiled and not store.exists())
        check_disk(image, copies * like.data.size * job.observation.dtype.itemsize)
        outputs.prepare(
            targets_of(image) + stale_beside(image),
            overwrite=arguments.overwrite,
            inputs=self.protected,
        )
        outputs.prepare(self._extras(path), overwrite=self.redoes, inputs=self.protected)
        taken = how_taken(cube, job)
        self._announce(path, cube, job, taken)
        if is_tiled:
            check_not_input(store, self.protected)
            result = _restore_tiled(job, store, arguments)
        else:
            cube = cube.load()
            steps = restoration(loaded(Job(observation_of(cube), self.recipe)), Run(warn))
            result = finish(steps, self.recipe.solver, progress=not arguments.quiet)
        like = _like_result(calibrated(cube, job.recipe.spacing), job)
        image, dtype = outputs.place_and_type(
            self.images[path], arguments, like, result.image, result.filled
        )
        filled = 0 if result.filled is None or not arguments.summary else int(result.filled.sum())
        iterations = int(result.history.iteration[-1])
        row = taken | {name: getattr(result, name) for name in ("prior", "weight", "converged")}
        row |= {"output": image, "iterations": iterations, "filled": filled}
        yield row | {"status": "writing"}
        self._write(path, result, like, image, dtype)
        if is_tiled:
            shutil.rmtree(store)
        if not arguments.quiet:
            prior = f"{result.prior}, " if leaves_prior_open(self.recipe) else ""
            print(
                f"{path} -> {image}: {prior}weight {result.weight:.3g}, {iterations} iterations, "
                f"{time.perf_counter() - started:.1f} s. {result.reason}",
                flush=True,
            )
        yield row | {"status": "restored"}

    def _opened(self, path: Path) -> Cube:
        arguments, recipe = self.arguments, self.recipe
        cube = open_input(path, arguments.variable, recipe)
        is_split = cube.mosaic and (recipe.operator is False or cube.mosaic not in PATTERNS)
        if is_split and recipe.psf is not None:
            raise ValueError(
                "A mosaic that stays one can be denoised, but not deblurred. Demosaic it too."
            )
        if vars(arguments)["recipe.channel_axis"] is None and isinstance(recipe.channel_axis, int):
            _check_recipe_axis(path, arguments.variable, cube)
        if self.masks:
            check_format(self.masks[path], cube, cube, np.uint8)
        cube = with_mask(cube, stated_mask(recipe, cube))
        return split_mosaic(cube) if is_split else cube

    def _announce(self, path: Path, cube: Cube, job: Job, taken: dict[str, str]) -> None:
        if cube.format == folder.FORMAT:
            pattern = path / f"*{folder.pictures_in(path)[0].suffix}"
            self._tell(
                f"{path} is a folder, so its pictures are read as one image. To restore them file "
                f'by file: imlfista restore "{pattern}" -o FOLDER/'
            )
        self._tell(f"{path}: axes {taken['axes']}; spacing {taken['spacing']}; PSF {taken['psf']}")
        if job.recipe.operator:
            self._tell(f"{path}: {job.recipe.operator.words}")
        if not kernels_are_cached():
            self._tell("compiling the kernels, which only the first run has to do")
            from ..explorer.precompile import compile_refinement

            compile_refinement()

    def _write(self, path: Path, result: Result, like: Cube, image: Path, dtype: Any) -> None:
        """The image comes last, so where that exists the file is finished."""
        failure = None
        try:
            self._write_extras(path, result, like)
        except Exception as error:
            # The restoration must not be lost over a figure.
            failure = error
        check_not_input(image, self.protected)
        write(
            image,
            result.image,
            like=like,
            recipe=result.stored_recipe,
            filled=result.filled,
            dtype=dtype,
            overwrite=self.arguments.overwrite,
        )
        if failure is not None:
            raise failure

    def _write_extras(self, path: Path, result: Result, like: Cube) -> None:
        if self.histories:
            outputs.write_history(self.histories[path], result, self.redoes)
        if self.reports:
            outputs.write_report(self.reports[path], result, self.redoes)
        if self.masks:
            filled = np.zeros_like(result.image, bool) if result.filled is None else result.filled
            outputs.write_mask(self.masks[path], filled, like, overwrite=self.redoes)


def _like_result(cube: Cube, job: Job) -> Cube:
    return like_result(cube, job.result_layout.shape, job.result_layout.channel_axis)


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
