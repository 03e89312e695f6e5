"""A run on a lazy or very large image: an overview first, then tiles as they finish."""

import hashlib
import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_imlfista import tiling
from napari_imlfista.data.records import Result
from napari_imlfista.gui.layers.facts import file_of
from napari_imlfista.gui.parts.worker import Steps
from napari_imlfista.gui.running.job import Job, Record
from napari_imlfista.gui.running.live_layers import (
    CORRECTION,
    RESIDUAL,
    RESTORED,
    LiveLayers,
    signed_limits,
)
from napari_imlfista.gui.running.measures import measure
from napari_imlfista.gui.running.plot import Curves
from napari_imlfista.gui.running.trace import Frame
from napari_imlfista.pipeline import memory


def needs_tiles(job: Job) -> bool:
    return not isinstance(job.image, np.ndarray) or not _fits_in_memory(job)


def store_in(folder: Path, job: Job, settings: str) -> Path:
    """A store that the same layer and settings lead back to, so that a second Run resumes."""
    key = f"{file_of(job.layer)}{job.image.shape}{job.image.dtype}{settings}"
    name = re.sub(r"[^\w-]+", "_", job.layer.name)[:40]
    return folder / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:10]}.zarr"


class TiledRun:
    """The counterpart of `WholeRun`. `may_move` lets it use a new store if `store` is taken."""

    def __init__(
        self, job: Job, layers: LiveLayers, store: Path, tile: int, *, may_move: bool
    ) -> None:
        self.job, self.store = job, store
        self.frames: list[Frame] = []
        self.shows_correction = False
        self.residual: np.ndarray | None = None
        self._layers, self._tile, self._may_move = layers, tile, may_move
        self._stage: tiling.Progress | None = None
        self._overview: tiling.Overview | None = None
        self._last_tile: tiling.TileDone | None = None
        self._news = False

    def steps(self) -> Steps:
        first = self.store
        if self._may_move:
            first.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(2):
            try:
                image, options = self.job.image, self.job.options
                return (
                    yield from tiling.iterate_tiled(image, self.store, tile=self._tile, **options)
                )
            except tiling.StoreConflictError:
                if not self._may_move or not self.store.exists():
                    raise
                self.store = first.with_stem(f"{first.stem}-{attempt}")

    def add(self, event: Any) -> None:
        if isinstance(event, tiling.Progress):
            self._stage = event
            return
        if isinstance(event, tiling.Overview):
            self._overview = event
        elif self._overview is not None:
            self._overview.image[event.thumbnail_window] = event.thumbnail
            self._last_tile = event
        self._news = True

    def conclude(self, result: Result, stopped: bool) -> Record:
        measures: dict[str, float] = {}
        if not stopped and _fits_in_memory(self.job):
            measures, self.residual = measure(self.job, np.asarray(result.image))
        return Record(self.job, result, stopped, measures)

    @property
    def has_begun(self) -> bool:
        # Even before the overview it may be setting up its store, so it is never abandoned.
        return True

    def has_news(self) -> bool:
        return self._news

    def draw(self, *, everything: bool) -> bool:
        if self._overview is None or not self._news:
            return False
        self._news = False
        added = self._layers.is_new(RESTORED)
        self._show_overview(self._overview)
        self._layers.keep_levels(set())
        for key in (RESIDUAL, CORRECTION):
            self._layers.remove(key)
        self._layers.arrange()
        return added

    def finish(self, result: Result | None) -> Result | None:
        self.draw(everything=True)
        overview = self._overview
        if overview is None:
            return result
        if result is None:
            self._show_overview(overview, even_if_deleted=True)
            return self._result_so_far(overview)
        data = [result.image, overview.image] if overview.step > 1 else result.image
        self._layers.show(RESTORED, data, even_if_deleted=True)
        return replace(result, notes=(*result.notes, f"The result is in {self.store}."))

    def draw_the_rest(self) -> None:
        if self.residual is not None:
            limits = signed_limits(self.residual)
            self._layers.show(RESIDUAL, self.residual, contrast_limits=limits, gamma=1)

    def progress(self) -> float:
        return self._last_tile.done / self._last_tile.total if self._last_tile else 0

    def notes(self) -> tuple[str, ...]:
        return self._overview.notes if self._overview else ()

    def curves(self) -> Curves:
        curves = Curves(objective_name="objective of the tiles done")
        if self._overview is not None:
            weight, curve = self._overview.weight, self._overview.weight_curve
            curves = replace(curves, weight=weight, weight_curve=curve)
        return replace(curves, history=self._last_tile.history) if self._last_tile else curves

    def status(self) -> str:
        if self._overview is not None:
            return f"{self._tiles_done()} of {self._overview.total} tiles done"
        if self._stage is None:
            return "Restoring in tiles…"
        counted = f" ({self._stage.done} of {self._stage.total})" if self._stage.total else ""
        return f"{self._stage.stage}{counted}…"

    def _tiles_done(self) -> int:
        return self._last_tile.done if self._last_tile else 0

    def _show_overview(self, overview: "tiling.Overview", even_if_deleted: bool = False) -> None:
        # Its pixels are every step-th of the source's, not their means, so they are not shifted.
        self._layers.show(
            RESTORED,
            overview.image,
            step=(overview.step, overview.step),
            translate=self.job.layer.translate,
            even_if_deleted=even_if_deleted,
        )

    def _result_so_far(self, overview: "tiling.Overview") -> Result:
        return Result(
            image=overview.restored,
            weight=overview.weight,
            converged=False,
            reason=f"Stopped after {self._tiles_done()} of {overview.total} tiles. Run resumes.",
            history=self.curves().history,
            levels=self.job.options["solver"].levels or 0,
            data_range=overview.data_range,
            weight_curve=overview.weight_curve,
            notes=overview.notes,
            observed=self.job.image,
            channel_axis=self.job.options["channel_axis"],
        )


def _fits_in_memory(job: Job) -> bool:
    axis, regularizer = job.options["channel_axis"], job.options["regularizer"]
    itemsize = 8 if job.image.dtype == np.float64 else 4
    return memory.fits_in_memory(job.image.shape, axis, regularizer, itemsize)
