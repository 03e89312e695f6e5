"""A tiled run: survey the input, settle the settings once, then restore tile after tile."""

import os
import warnings
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .. import api
from ..data.inputs import per_band
from ..data.records import Result, WeightCurve
from ..estimation.guide import build_penalty
from ..estimation.spikes import rules_out_spikes
from ..operators.psf import checked_psfs
from ..pipeline.job import Job
from ..pipeline.memory import TooLargeError, fits_in_memory
from ..pipeline.recipe import FLAWS, Recipe
from ..pipeline.settle import scene_with, settle
from ..settings.checks import check_count
from .events import Event, Overview, Progress, TileDone
from .origins import refuse_own_input
from .plan import Plan, chunk_shape, tile_shape
from .pool import (
    Cluster,
    Threads,
    active_client,
    local_cores,
    read_block,
    run_tasks,
    workers_can_read,
)
from .source import Block, Mosaic, Source, as_picture, as_window
from .store import VERSION, Store
from .survey import Survey
from .tile import Setup, Tally, checksum, restore_tile


def restore_tiled(
    image: Any,
    store: str | os.PathLike[str],
    *,
    tile: int = 512,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Restore an image of any size, tile by tile, into a Zarr store.

    Tiles run on dask's threads, or on the cluster of the active ``dask.distributed`` client.
    After a stop or a crash, the same call resumes where the run was.

    Parameters
    ----------
    image : array
        A dask, Zarr, HDF5 or NumPy array. It is read a tile at a time, and so is `missing`.
    store : path
        A local folder, such as ``"restored.zarr"``.
    tile : int
        The side of a tile in pixels, without its halo.
    overwrite : bool
        Start afresh, whatever Zarr data the store holds. The input is never written over.
    progress : bool
        Show a progress bar.
    **options
        The other arguments of `restore`.

    Returns
    -------
    Result
        Its `image` is a dask array that reads the store. Its `history` sums those of the tiles.
    """
    events = iterate_tiled(image, store, tile=tile, overwrite=overwrite, **options)
    stage = None
    with closing(events), tqdm(disable=not progress, unit="tile") as bar:
        try:
            while True:
                event = next(events)
                if isinstance(event, Progress):
                    if event.stage != stage:
                        stage = event.stage
                        bar.set_description(stage, refresh=False)
                        bar.reset(event.total)
                    bar.update(event.done - bar.n)
                elif isinstance(event, Overview):
                    for note in (told := event.notes):
                        warnings.warn(note, stacklevel=2)
        except StopIteration as end:
            result: Result = end.value
    for note in result.notes[len(told) :]:
        warnings.warn(note, stacklevel=2)
    return result


def iterate_tiled(
    image: Any,
    store: str | os.PathLike[str],
    *,
    tile: int = 512,
    overwrite: bool = False,
    missing: Any = None,
    **options: Any,
) -> Generator[Event, None, Result]:
    """`restore_tiled` as a generator of events, which returns the result. Closing it stops the run.

    One `Overview` comes first, then a `TileDone` for each tile, with `Progress` all along.
    """
    check_count("tile", tile, 1)
    source = Source.of(image, missing, options.pop("channel_axis", "auto"))
    _check_options(source, options)
    recipe = Recipe(**options, channel_axis=source.layout.channel_axis, tile=tile)
    run = _Run(source, Store(store), recipe, overwrite)
    refuse_own_input(run.store.path, source.image, source.mask)
    run.earlier()
    return run.events()


def _check_options(source: Source, options: dict[str, Any]) -> None:
    """`iterate` checks its arguments at the call, and a blank picture will do for that."""
    blank = np.zeros((source.layout.bands, *(min(n, 32) for n in source.layout.plane)), np.float32)
    api.iterate(blank, channel_axis=0, **options).close()


class _Run:
    def __init__(self, source: Source, store: Store, asked: Recipe, overwrite: bool) -> None:
        self.source, self.store, self.asked, self.overwrite = source, store, asked, overwrite
        self.layout = source.layout
        self.survey = Survey(source)
        self.tally = Tally()
        self.client = active_client()
        self.cores = local_cores()
        self.input: dict[str, Any] = {"shape": list(self.layout.shape), "type": source.dtype.name}

    def earlier(self) -> dict[str, Any] | None:
        """The run that the store holds, checked against all that is known of this one so far."""
        run = self.store.earlier_run(overwrite=self.overwrite)
        if run is not None:
            before = {key: run["input"][key] for key in self.input}
            self.store.require_same("input", before, self.input)
            # Through a Recipe, so that a setting added by a later release takes its default.
            asked = Recipe.from_dict(run["asked"]).to_dict()
            self.store.require_same("settings", asked, self.asked.to_dict())
        return run

    def events(self) -> Generator[Event, None, Result]:
        with self.store.locked():
            on_cluster = self.client is not None and workers_can_read(self.source)
            yield from self._survey(on_cluster)
            self.input["values"] = self.survey.fingerprint
            if self.earlier() is None:
                yield Progress("Choosing the settings", 0, 0)
                self._start()
            run = self.store.open()
            recipe = Recipe.from_dict(run["settled"])
            if recipe.fill:
                self.source = replace(self.source, fill=recipe.fill)
                self.survey = Survey(self.source)
                yield from self._survey(on_cluster)
            options = recipe.options()
            if self.asked.weight == "auto" and "notes" not in run:
                # The first release kept no height for hot pixels, and took ten times the noise.
                is_wide = rules_out_spikes(checked_psfs(options["psf"], self.layout.bands))
                options["hot_pixels"] = tuple(10 * np.array(run["noise"])) if is_wide else None
            plan = Plan.of(self.survey, tuple(run["tile_shape"]), options)
            result = self._blank_result(run, recipe)
            yield Overview(
                image=self.survey.overview,
                step=self.survey.step,
                restored=self.store.lazy(),
                total=len(plan),
                weight=result.weight,
                data_range=result.data_range,
                weight_curve=result.weight_curve,
                notes=(*run.get("notes", ()), *plan.notes()),
            )
            yield from self._replay(plan)
            yield from self._restore(plan, Setup.of(self.survey, options))
            self.store.finish({"imlfista": _attributes(recipe)})
        return replace(
            result,
            converged=self.tally.converged == len(plan),
            reason=self.tally.reason(),
            history=self.tally.history,
            levels=self.tally.levels,
            notes=(*run.get("notes", ()), *plan.notes(), *self.tally.all_notes()),
            _settled={
                name: options[name]
                for name in ("psf", "weight", "data_range", "bounds", "regularizer", *FLAWS)
            },
        )

    def _survey(self, on_cluster: bool) -> Generator[Progress, None, None]:
        pool = Cluster(self.source, self.client) if on_cluster else Threads(self.source, self.cores)
        return self.survey.run(pool)

    def _start(self) -> None:
        """Settle what must be the same in every tile. The store is touched only after that."""
        values, unknown = zip(
            *(read_block(self.source, block) for block in self.survey.sample()), strict=True
        )
        options: dict[str, Any] = self.asked.options() | {"channel_axis": 1}
        job = Job.of(
            np.array(values),
            missing=np.array(unknown),
            **options,
        )
        tuning = settle(job.scene, job.asked, self.survey.extremes)
        scene, found = scene_with(job.scene, tuning.options), dict(tuning.options)
        ranges = per_band("data_range", found["data_range"], self.layout.bands)
        fit = scene.fit(scene.telling_indices(1)[0], ranges)
        found["regularizer"] = build_penalty(found["regularizer"], fit).options
        settled = replace(self.asked, **found, boundary=scene.boundary)
        shape = tile_shape(self.layout, self.asked.tile or 0, settled.regularizer)
        self._pool_size(Plan.of(self.survey, shape, settled.options()), settled.regularizer)
        run = {
            "input": self.input,
            "asked": self.asked.to_dict(),
            "settled": settled.to_dict(),
            "tile_shape": shape,
            "notes": tuning.notes,
            "noise": None if tuning.noise is None else tuning.noise.tolist(),
        }
        if (curve := tuning.curve) is not None:
            weights, scores = curve.weights.tolist(), curve.scores.tolist()
            run["weight_curve"] = {"weights": weights, "scores": scores, "label": curve.label}
        self.store.start(run, self.layout.shape, chunk_shape(self.layout, shape), self.source.dtype)

    def _blank_result(self, run: dict[str, Any], recipe: Recipe) -> Result:
        curve, noise = run.get("weight_curve"), run.get("noise")
        per_band = isinstance(recipe.data_range, tuple)
        return Result(
            image=self.store.lazy(),
            weight=float(recipe.weight),
            converged=False,
            reason="",
            history=self.tally.history,
            levels=1,
            data_range=np.array(recipe.data_range) if per_band else recipe.data_range,
            noise=None if noise is None else np.array(noise),
            weight_curve=curve
            and WeightCurve(np.array(curve["weights"]), np.array(curve["scores"]), curve["label"]),
            observed=self.source.image,
            channel_axis=self.layout.channel_axis,
        )

    def _replay(self, plan: Plan) -> Generator[Event, None, None]:
        """Take over the tiles of an earlier run. One that did not reach the disk is done again."""
        tiles = list(plan)
        for record in self.store.records():
            if record["tile"] in self.tally.done:
                continue
            tile = tiles[record["tile"]]
            values = self.store.read(tile.window(self.layout))
            picture = None if values is None else as_picture(values, self.layout)
            if picture is not None and checksum(picture) == record["checksum"]:
                yield self._count(tile, picture, record, len(tiles), resumed=True)
            yield Progress("Checking finished tiles", len(self.tally.done), len(tiles))

    def _restore(self, plan: Plan, setup: Setup) -> Generator[Event, None, None]:
        def tasks() -> Generator[tuple[Any, Mosaic, Any], None, None]:
            for number, tile in enumerate(plan):
                if number not in self.tally.done:
                    mosaic, place = plan.with_halo(tile)
                    task = partial(restore_tile, setup.for_bands(tile.bands), place)
                    yield (number, tile), mosaic, task

        total = len(plan)
        workers = self._pool_size(plan, setup.options["regularizer"])
        pool = (
            Threads(self.source, workers, self.cores // workers)
            if self.client is None
            else Cluster(self.source, self.client)
        )
        yield Progress("Restoring tiles", len(self.tally.done), total)
        with closing(run_tasks(pool, tasks())) as outcomes:
            for outcome in outcomes:
                if outcome is not None:
                    (number, tile), (picture, record) = outcome
                    record["tile"] = number
                    window = tile.window(self.layout)
                    self.store.write(window, as_window(picture, self.layout), record)
                    yield self._count(tile, picture, record, total, resumed=False)
                yield Progress("Restoring tiles", len(self.tally.done), total)

    def _pool_size(self, plan: Plan, regularizer: Any) -> int:
        """How many tiles this machine restores at once: one a core, as far as memory allows."""
        if self.client is not None:
            return 1
        bands, rows, columns = plan.largest()
        for workers in range(min(self.cores, len(plan)), 0, -1):
            if fits_in_memory((bands, workers * rows, columns), 0, regularizer):
                return workers
        raise TooLargeError(
            f"One tile with its halo, {rows} x {columns} pixels in {bands} bands, does not fit in "
            f"memory. Use a tile smaller than {self.asked.tile}."
        )

    def _count(
        self, tile: Block, picture: np.ndarray, record: dict[str, Any], total: int, *, resumed: bool
    ) -> TileDone:
        self.tally.add(record)
        kept, place = tile.thinned(self.survey.step)
        return TileDone(
            window=tile.window(self.layout),
            thumbnail=as_window(picture[kept].copy(), self.layout),
            thumbnail_window=place.window(self.layout),
            done=len(self.tally.done),
            total=total,
            resumed=resumed,
            history=self.tally.history,
        )


def _attributes(recipe: Recipe) -> dict[str, Any]:
    return {
        "version": VERSION,
        "finished": True,
        "channel_axis": recipe.channel_axis,
        "wavelengths": recipe.wavelengths,
        "recipe": recipe.to_dict(),
    }
