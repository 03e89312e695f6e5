"""A run on a lazy or very large image: an overview first, then tiles as they finish."""

import itertools
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import tiling
from ...data.records import WeightCurve
from ...explorer.curves import Curves
from ...pipeline.result import Result
from .job import LayerJob, Record
from .live_layers import CORRECTION, RESIDUAL, RESTORED, LiveLayers
from .live_run import LiveRun
from .stores import cached_store


def needs_tiles(job: LayerJob) -> bool:
    return bool(job.recipe.tile) or not isinstance(job.image, np.ndarray) or not job.fits_in_memory


class TiledRun(LiveRun):
    """With no `store` it takes one in the cache, and another if that holds something else."""

    def __init__(self, job: LayerJob, layers: LiveLayers, store: str | None) -> None:
        super().__init__(job, layers)
        self.store = Path(store).expanduser() if store else cached_store(job)
        self._may_move, self._news = not store, False
        self._tiling: tiling.Tiling | None = None
        self._stage: tiling.Progress | None = None
        self._overview: tiling.Overview | None = None
        self._last_tile: tiling.TileDone | None = None

    def steps(self) -> Generator[Any, None, Any]:
        first = self.store
        if self._may_move:
            first.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(2):
            try:
                self._tiling = tiling.Tiling(self.job, self.store)
                return (yield from self._tiling.events())
            except tiling.StoreConflictError:
                if not self._may_move or not self.store.exists():
                    raise
                self.store = first.with_stem(f"{first.stem}-{attempt}")

    @property
    def search(self) -> WeightCurve | None:
        return None if self._tiling is None or self._overview else self._tiling.search

    def add(self, item: Any) -> None:
        if isinstance(item, tiling.Progress):
            self._stage = item
            return
        if isinstance(item, tiling.Overview):
            self._overview = item
        elif self._overview is not None:
            self._overview.image[item.thumbnail_window] = item.thumbnail
            self._last_tile = item
        self._news = True

    def conclude(self, result: Result, stopped: bool) -> Record:
        if stopped or not self.job.fits_in_memory:
            return Record(self.job, result, stopped)
        return super().conclude(result, stopped)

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
            reason = f"Stopped after {self._tiles_done()} of {overview.total} tiles. Run resumes."
            return replace(overview.result, reason=reason, history=self.curves().history)
        data = [result.image, overview.image] if overview.step > 1 else result.image
        if (layer := self._layers.show(RESTORED, data, even_if_deleted=True)) is not None:
            layer.metadata["store"] = self.store
        place = "the cache: see Advanced > Tile store" if self._may_move else self.store
        return replace(result, reason=f"{result.reason} The result is in {place}.")

    def progress(self) -> float:
        return self._last_tile.done / self._last_tile.total if self._last_tile else 0

    def notes(self) -> tuple[str, ...]:
        return self._overview.result.notes if self._overview else ()

    def curves(self) -> Curves:
        curves = Curves(weight_curve=self.search, objective_name="objective of the tiles done")
        if self._overview is not None:
            weight, curve = self._overview.result.weight, self._overview.result.weight_curve
            name = f"{self._overview.result.measure} of the tiles done"
            curves = replace(curves, weight=weight, weight_curve=curve, objective_name=name)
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
        place = {"step": (overview.step, overview.step), "translate": self.job.layer.translate}
        place |= self.brightness_of(overview.image)
        self._layers.show(RESTORED, overview.image, even_if_deleted=even_if_deleted, **place)
