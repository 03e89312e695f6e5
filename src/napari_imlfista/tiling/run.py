"""A tiled run: survey the input, estimate the settings once, then restore tile after tile."""

import math
import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from ..auto.plan import Plan
from ..auto.stated import as_plan, as_recipe
from ..data.blocks import Block, Mosaic
from ..data.observation import with_fill
from ..data.records import WeightCurve
from ..data.streams import drain
from ..io.atomic import check_disk
from ..operators.sampling.base import enlarged
from ..operators.sampling.own import Operator
from ..recipe import memory
from ..recipe.defaults import is_tuned, mends
from ..recipe.job import Job
from ..recipe.recipe import Recipe, stated_blank, stated_fill
from ..regularizers import OWN, Denoiser, name_of
from ..run.reporting import warn
from ..run.result import Result
from ..settings.checks import check_count
from ..solver.algorithms import algorithm_name
from .events import Event, Overview, Progress, TileDone
from .migrations import former_axis, former_regularizer, former_time, migrated_run, migrated_tile
from .origins import refuse_own_input
from .pool import Cluster, Threads, active_client, local_cores, run_tasks, workers_can_read
from .probe import answer_of, is_same_denoiser
from .store import VERSION, Store
from .survey import Survey
from .tile import Tally, TileSetup, checksum, read_sample, resolve_on, restore_tile
from .tiles import Tiles, tiles_for

TILE = 512


def restore_tiled(
    image: Any,
    store: str | os.PathLike[str],
    *,
    tile: int = TILE,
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
        The side of a tile in pixels, without its halo. A volume's may be cut smaller.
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
    return finish(iterate_tiled(image, store, tile=tile, overwrite=overwrite, **options), progress)


def iterate_tiled(
    image: Any,
    store: str | os.PathLike[str],
    *,
    tile: int = TILE,
    overwrite: bool = False,
    **options: Any,
) -> Generator[Event, None, Result]:
    """`restore_tiled` as a generator of events, which returns the result."""
    check_count("tile", tile, 1)
    if (folder := Store(store)).is_ours:
        options = former_axis(folder.earlier_run(overwrite=overwrite), options)
    return Tiling(Job.of(image, **options).with_settings(tile=tile), store, overwrite).events()


def finish(events: Generator[Event, None, Result], progress: bool) -> Result:
    """Run to the end, and warn of each note as soon as it is known."""
    told: list[str] = []

    def show(event: Event) -> None:
        if isinstance(event, Progress) and progress:
            if not bar.desc.startswith(event.stage):
                bar.set_description(event.stage, refresh=False)
                bar.reset(event.total)
            bar.update(event.done - bar.n)
        elif isinstance(event, Overview):
            tell(event.result)

    def tell(result: Result) -> Result:
        for note in result.notes[len(told) :]:
            told.append(note)
            warn(note)
        return result

    with tqdm(disable=not progress, unit="tile") as bar:
        return tell(drain(events, show))


class Tiling:
    """A job on its way into a store. `search` is the search for the weight so far."""

    def __init__(self, job: Job, store: str | os.PathLike[str], overwrite: bool = False) -> None:
        self.store, self.overwrite = Store(store), overwrite
        refuse_own_input(self.store.path, job.observation.values, job.observation.missing)
        earlier = self.store.earlier_run(overwrite=overwrite)
        self.job = job = former_time(earlier, former_regularizer(earlier, job))
        self._sharp = getattr(job.recipe.operator, "picture", None)
        if self._sharp is not None:
            refuse_own_input(self.store.path, self._sharp.values, self._sharp.missing)
        self._new_plan: Plan | None = None
        self.search: WeightCurve | None = None
        self.source = source = job.observation
        self.layout, self.tally = source.layout, Tally.of(source.layout.bands)
        self._tiles, self._target = tiles_for(self.layout), job.result_layout
        if isinstance(job.recipe.operator, Operator):
            raise ValueError("An Operator may mix all of the picture, so it takes no tiles.")
        self.client, self.cores = active_client(), local_cores()
        self.input: dict[str, Any] = {"shape": list(self.layout.shape), "type": source.dtype.name}
        # The store holds the settings as the library takes them, however they were stated.
        stated = {name: value for name, value in job.options.items() if name != "missing"}
        self.asked = Recipe(**stated, tile=job.recipe.tile or TILE)
        if self._earlier() is None:
            check_disk(self.store.path, math.prod(self._target.shape) * source.dtype.itemsize)

    def events(self) -> Generator[Event, None, Result]:
        """One `Overview` comes first, then a `TileDone` for each tile, with `Progress` all along.

        Closing them stops the run.
        """
        with self.store.locked():
            yield from self._survey(stated_fill(self.job.recipe), stated_blank(self.job.recipe))
            self.input["values"] = self.survey.fingerprint
            if self._sharp is not None:
                sharp = yield from Survey(self._sharp).run(Threads(self._sharp, self.cores))
                self.input["sharp picture"] = [sharp.fingerprint, *self.asked.operator.corner]
                del sharp
            if self._earlier() is None:
                yield Progress("Choosing the settings", 0, 0)
                yield from self._start()
            run = migrated_run(self.store.open(), self.job)
            plan, settled = self._stored_plan(run), Recipe.from_dict(run["settled"])
            yield from self._survey(plan.fill, plan.blank)
            tiles = self._tiles.of(self.survey, tuple(run["tile_shape"]), plan)
            plan = replace(plan, notes=plan.notes + tiles.notes(plan))
            result = self._result(plan, tiles)
            image, step = self._overview()
            yield Overview(image=image, step=step, result=result, total=len(tiles))
            yield from self._replay(tiles, plan)
            yield from self._restore(tiles, plan, settled)
            self.store.finish({"imlfista": _attributes(settled, self._target.channel_axis)})
        return self._result(plan, tiles)

    def _overview(self) -> tuple[np.ndarray, int]:
        """With the result's axes, and its step in the result's pixels."""
        survey, sampling = self.survey, self.job.recipe.operator
        if sampling and sampling.factor > 1:
            return survey.overview, survey.step * sampling.factor
        return np.array(enlarged(survey.overview, survey.thinned.layout, sampling)), survey.step

    def _earlier(self) -> dict[str, Any] | None:
        """The run that the store holds, checked against all that is known of this one so far."""
        run = self.store.earlier_run(overwrite=self.overwrite)
        if run is not None:
            before = {key: run["input"][key] for key in self.input}
            self.store.require_same("input", before, self.input)
            both = Recipe.from_dict(migrated_run(run, self.job)["asked"]), self.asked
            self.store.require_same(
                "settings", *(replace(one, mend=mends(one)).to_dict() for one in both)
            )
            is_same = is_same_denoiser(run.get("denoiser"), self.asked.regularizer, self.layout)
            self.store.require_same("settings", {"denoiser": True}, {"denoiser": is_same})
        return run

    def _survey(
        self, fill: tuple[float, ...], blank: tuple[float, ...]
    ) -> Generator[Progress, None, None]:
        """Read the image; again, if a fill or a blank has been found."""
        source = with_fill(self.job.observation, fill, blank)
        if "values" not in self.input or (source.fill, source.blank) != (
            self.source.fill,
            self.source.blank,
        ):
            on_cluster = self.client is not None and workers_can_read(source)
            pool = Cluster(source, self.client) if on_cluster else Threads(source, self.cores)
            self.source = source
            self.survey = yield from Survey(source).run(pool)

    def _resolved(self, asked: Recipe) -> Plan:
        sample = read_sample(self.source, self._tiles.sample(self.survey, several=is_tuned(asked)))
        return resolve_on(sample, self.survey, asked, watch=partial(setattr, self, "search"))

    def _start(self) -> Generator[Progress, None, None]:
        """Make the plan. The store is touched only after that."""
        asked = replace(self.asked, psf_spacing=self.job.recipe.psf_spacing)
        measured = self.survey.with_blanks(asked)
        yield from self._survey(measured.fill, measured.blank)
        plan = self._new_plan = self._resolved(asked)
        settled = as_recipe(plan, asked, self.layout)
        yield from self._survey(plan.fill, plan.blank)
        shape = self._tiles.tile_shape(self.layout, asked.tile or TILE, plan)
        self._pool_size(tiles := self._tiles.of(self.survey, shape, plan), settled)
        run = {
            "input": self.input,
            "defaults": "auto",
            "asked": self.asked.to_dict(),
            "settled": settled.to_dict(),
            "denoiser": answer_of(asked.regularizer, self.layout),
            "tile_shape": shape,
            "noise": plan.noise.levels.tolist() or None,
            "notes": plan.notes,
            "reasons": plan.reasons,
        }
        if (curve := plan.weight_curve) is not None:
            weights, scores = curve.weights.tolist(), curve.scores.tolist()
            run["weight_curve"] = {"weights": weights, "scores": scores, "label": curve.label}
        self.store.start(run, self._target.shape, tiles.chunk_shape(), self.source.dtype)

    def _stored_plan(self, run: dict[str, Any]) -> Plan:
        """A run that has just begun reads it too, and so has the tiles of one that is resumed."""
        settled = Recipe.from_dict(run["settled"])
        if self._sharp is not None:
            # No recipe holds a pairing, but the same two pictures always give the same one.
            return self._new_plan or self._resolved(self.asked)
        if settled.psf == self.asked.psf:
            # The store has only the values of a PSF that was described.
            settled = replace(settled, psf=self.job.recipe.psf, clean_psf=self.job.recipe.clean_psf)
        if isinstance(given := self.asked.regularizer, Denoiser):
            # And only the name of a denoiser.
            denoiser = replace(settled.regularizer, function=given.function)
            settled = replace(settled, regularizer=denoiser)
        elif name_of(given) == OWN:
            settled = replace(settled, regularizer=given)
        plan = as_plan(Job(self.job.observation, settled))
        if curve := run.get("weight_curve"):
            weights, scores = np.array([curve["weights"], curve["scores"]])
            curve = WeightCurve(weights, scores, curve["label"])
        return replace(
            plan,
            noise=replace(plan.noise, levels=np.array(run["noise"] or ())),
            reasons={**plan.reasons, **run["reasons"]},
            notes=tuple(run["notes"]),
            weight_curve=curve,
        )

    def _result(self, plan: Plan, tiles: Tiles) -> Result:
        image, tally = self.store.lazy(), self.tally
        has_gaps = tally.flaws or self.survey.counts.sum() < math.prod(self.layout.shape)
        return Result(
            image=image,
            plan=plan,
            converged=tally.converged == len(tiles),
            reason=tally.reason(),
            history=tally.history,
            levels=tally.levels,
            algorithm=tally.algorithm or algorithm_name(plan.solver, tally.levels),
            notes=(*plan.notes, *tally.all_notes()),
            filled=tally.filled(self.source, next(iter(tiles)), plan.operator)
            if has_gaps
            else None,
            _seen=self.source,
            _asked=self.job.recipe,
            _defects_by_band=tally.defects,
            _hot_pixels=tally.hot_pixels,
        )

    def _replay(self, grid: Tiles, plan: Plan) -> Generator[Event, None, None]:
        """Take over the tiles of an earlier run. One that did not reach the disk is done again."""
        tiles = list(grid)
        for stored in self.store.records():
            record = migrated_tile(stored, plan.regularizer)
            if record["tile"] in self.tally.done:
                continue
            tile = tiles[record["tile"]]
            target = grid.in_result(tile)
            values = self.store.read(target.window(self._target))
            picture = None if values is None else target.picture(values, self._target)
            if picture is not None and checksum(picture) == record["checksum"]:
                yield self._count(grid, tile, picture, record, resumed=True)
            yield Progress("Checking finished tiles", len(self.tally.done), len(tiles))

    def _restore(self, tiles: Tiles, plan: Plan, recipe: Recipe) -> Generator[Event, None, None]:
        def tasks() -> Generator[tuple[Any, Mosaic, Any], None, None]:
            for number, tile in enumerate(tiles):
                if number not in self.tally.done:
                    mosaic, place = tiles.with_halo(tile)
                    setup = TileSetup.of(self.survey, plan, mosaic, place)
                    yield (number, tile), mosaic, partial(restore_tile, setup)

        total = len(tiles)
        workers, source, client = self._pool_size(tiles, recipe), self.source, self.client
        threads = self.cores // workers
        pool = Threads(source, workers, threads) if client is None else Cluster(source, client)
        yield Progress("Restoring tiles", len(self.tally.done), total)
        with closing(run_tasks(pool, tasks())) as outcomes:
            for outcome in outcomes:
                if outcome is not None:
                    (number, tile), (picture, record) = outcome
                    record["tile"] = number
                    target, layout = tiles.in_result(tile), self._target
                    self.store.write(target.window(layout), target.placed(picture, layout), record)
                    yield self._count(tiles, tile, picture, record, resumed=False)
                yield Progress("Restoring tiles", len(self.tally.done), total)

    def _pool_size(self, tiles: Tiles, recipe: Recipe) -> int:
        """How many tiles this machine restores at once: one a core, as far as memory allows."""
        if self.client is not None:
            return 1
        largest, recipe = tiles.largest(), replace(recipe, operator=tiles.sampling)
        each = memory.needed_bytes(self.layout.of_block(largest), self.source.dtype, recipe)
        for workers in range(min(self.cores, len(tiles)), 0, -1):
            if memory.has_room(workers * each):
                return workers
        raise memory.TooLargeError(
            f"One tile with its halo, {' x '.join(map(str, largest))} values, does not fit in "
            f"memory. Use a tile smaller than {self.asked.tile}."
        )

    def _count(
        self, tiles: Tiles, tile: Block, picture: np.ndarray, record: Any, *, resumed: bool
    ) -> TileDone:
        self.tally.add(tile, self.layout, record)
        target, layout = tiles.in_result(tile), self._target
        kept, place = target.thinned(self.survey.step * tiles.factor)
        return TileDone(
            window=target.window(layout),
            thumbnail=target.placed(picture[kept].copy(), layout),
            thumbnail_window=place.window(layout),
            done=len(self.tally.done),
            total=len(tiles),
            resumed=resumed,
            history=self.tally.history,
        )


def _attributes(recipe: Recipe, channel_axis: int | None) -> dict[str, Any]:
    return {
        "version": VERSION,
        "finished": True,
        "channel_axis": channel_axis,
        "wavelengths": recipe.wavelengths,
        "recipe": recipe.to_dict(),
    }
