"""A run on a lazy or very large image: an overview first, then tiles as they finish."""

import itertools
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import tiling
from ...data.records import WeightCurve
from ...recipe.recipe import Recipe
from ...run.result import Result
from ...tiling.store import WAYS_OUT
from ..curves import Curves
from ..record import LayerJob, Record
from ..sampling import factor_of
from ..worker import Steps
from .state import Picture, RunState

# Only the dock restores in tiles.
_STORE_CONTROL = "Advanced > Tile store"


class TiledRun(RunState):
    """A store that ``is_cached`` gives way to another name, if it holds something else."""

    def __init__(self, job: LayerJob, store: Path, *, is_cached: bool) -> None:
        super().__init__(job, is_live=False)
        self.store, self._is_cached, self._has_news = store, is_cached, False
        self._tiling: tiling.Tiling | None = None
        self._stage: tiling.Progress | None = None
        self._overview: tiling.Overview | None = None
        self._last_tile: tiling.TileDone | None = None

    def steps(self) -> Steps:
        first = self.store
        if self._is_cached:
            first.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(2):
            try:
                self._tiling = tiling.Tiling(self.job, self.store)
                return (yield from self._tiling.events())
            except tiling.StoreConflictError as error:
                if not self._is_cached or not self.store.exists():
                    why = str(error).replace(WAYS_OUT, f"Name another in {_STORE_CONTROL}.")
                    raise tiling.StoreConflictError(why) from error
                self.store = first.with_stem(f"{first.stem}-{attempt}")

    def add(self, item: Any) -> None:
        if isinstance(item, tiling.Progress):
            self._stage = item
            return
        if isinstance(item, tiling.Overview):
            self._overview = item
        elif self._overview is not None:
            self._overview.image[item.thumbnail_window] = item.thumbnail
            self._last_tile = item
        self._has_news = self._overview is not None

    def conclude(self, result: Result) -> Record:
        if self.is_stopped or not self.job.fits_in_memory:
            record = Record(self.job, result, self.is_stopped)
        else:
            record = super().conclude(result)
        place = f"the cache: see {_STORE_CONTROL}" if self._is_cached else self.store
        return record if self.is_stopped else replace(record, place=f"The result is in {place}.")

    def has_news(self) -> bool:
        return self._has_news

    def take_news(self) -> None:
        if self._has_news:
            self._has_news, self.stale = False, {0}

    def picture(self, level: int) -> Picture:
        overview = self._overview
        assert overview is not None
        if self.result is not None and not self.is_stopped:
            image = self.result.image
            values = [image, overview.image] if overview.step > 1 else image
            return Picture(values, store=self.store)
        # Its pixels are every step-th of the image's, not their means, so they are not shifted.
        origin = (factor_of(self.job) - overview.step) / 2
        return Picture(overview.image, (overview.step,) * 2, (origin,) * 2)

    def finish(self, result: Result | None) -> None:
        if (overview := self._overview) is None:
            self.result = result
            return
        self._has_news = True
        if result is None:
            reason = f"Stopped after {self._tiles_done()} of {overview.total} tiles. Run resumes."
            self.result = replace(overview.result, reason=reason, history=self.curves().history)
        else:
            self.result = result

    def status(self) -> str:
        if self._overview is not None:
            return f"{self._tiles_done()} of {self._overview.total} tiles done"
        if self._stage is None:
            return "Restoring in tiles…"
        counted = f" ({self._stage.done} of {self._stage.total})" if self._stage.total else ""
        return f"{self._stage.stage}{counted}…"

    def notes(self) -> tuple[str, ...]:
        return self._overview.result.notes if self._overview else ()

    def curves(self) -> Curves:
        curves = Curves(weight_curve=self.search, objective_name="objective of the tiles done")
        if self._overview is not None:
            weight, curve = self._overview.result.weight, self._overview.result.weight_curve
            curves = replace(curves, weight=weight, weight_curve=curve)
        return replace(curves, history=self._last_tile.history) if self._last_tile else curves

    def resolved(self) -> Recipe | None:
        return self._overview.result.recipe if self._overview else None

    def progress(self) -> float:
        return self._last_tile.done / self._last_tile.total if self._last_tile else 0

    @property
    def has_begun(self) -> bool:
        # Even before the overview it may be setting up its store, so it is never abandoned.
        return True

    @property
    def search(self) -> WeightCurve | None:
        return None if self._tiling is None or self._overview else self._tiling.search

    @property
    def levels(self) -> Collection[int] | None:
        return None if self._overview is None else {0}

    def _tiles_done(self) -> int:
        return self._last_tile.done if self._last_tile else 0
