"""Restoring one part of an image as the whole would be, and adding up what the parts report."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.blocks import Block, Window
from ..data.observation import Observation
from ..data.records import HISTORY_ROW, added_histories
from ..data.streams import Stopped, drain
from ..estimation.guide import build_penalty
from ..estimation.weight import Watcher
from ..model.scene import Scene
from ..pipeline.job import Job, without_hot_pixels
from ..pipeline.optics import is_volume
from ..pipeline.recipe import Recipe, for_bands
from ..pipeline.run import Run, hot_pixel_note
from ..pipeline.settle import Settled, settle
from ..pipeline.spectra import posed
from .pool import read_mosaic
from .survey import Survey


def settle_on(sample: list[Block], survey: Survey, recipe: Recipe, watch: Watcher) -> Settled:
    """What must be the same in every tile, from blocks of one shape."""
    source = survey.source
    pictures = (read_mosaic(source, [[block]]) for block in sample)
    values, unknown = map(np.array, zip(*pictures, strict=True))
    # The blocks of a volume are its channels.
    layout = Layout(values.shape, 0 if source.layout.is_volume else 1)
    observation = Observation(values, layout, unknown, spacing=source.spacing)
    settled = settle(Job(observation, recipe), survey.extremes, watch, survey.thinned)
    recipe = replace(settled.recipe, channel_axis=source.layout.channel_axis)
    if recipe.regularizer.needs_guide:
        scene, _ = without_hot_pixels(Job(observation, recipe))
        fit, *_ = posed(scene.picture(scene.telling_indices(1)[0]), recipe)
        recipe = replace(recipe, regularizer=build_penalty(recipe.regularizer, fit).options)
    return replace(settled, recipe=recipe)


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a tile needs but its values. It is small, and may be sent to another process.

    Attributes
    ----------
    fillers : For each band, its value where the tile knows nothing of it.
    frame : The whole picture's size.
    place : Where the tile lies within its halo.
    """

    recipe: Recipe
    fillers: np.ndarray
    wavelengths: np.ndarray | None
    frame: tuple[int, ...]
    place: Any

    @classmethod
    def of(cls, survey: Survey, recipe: Recipe, bands: slice, place: Window) -> "Setup":
        fillers, wavelengths = survey.fillers(recipe.data_range)[bands], survey.source.wavelengths
        wavelengths = None if wavelengths is None else wavelengths[bands]
        return cls(for_bands(recipe, bands), fillers, wavelengths, survey.layout.plane, place)


class TileRun(Run):
    """A run on a tile with its halo, which takes over ``values`` and ``unknown``."""

    def __init__(self, setup: Setup, values: np.ndarray, unknown: np.ndarray) -> None:
        # With nothing known any constant is a minimiser, and the band's mean surprises least.
        is_lost, is_3d = unknown.all(axis=(1, 2)), is_volume(setup.recipe)
        is_lost &= is_lost.all() or not (setup.recipe.subspace or is_3d)
        for band in np.flatnonzero(is_lost):
            values[band], unknown[band] = setup.fillers[0 if is_3d else band], False
        layout = Layout(values.shape, None if is_3d else 0)
        seen = Observation(values, layout, unknown, wavelengths=setup.wavelengths)
        super().__init__(Job(seen, setup.recipe))
        self.setup, self.hot_pixels = setup, 0

    def _prepare(self) -> tuple[Settled, Scene]:
        scene, spikes = without_hot_pixels(self.job)
        self.hot_pixels = (
            0
            if spikes is None
            else int(scene.layout.from_planes(spikes)[..., *self.setup.place].sum())
        )
        return Settled(self.job.recipe), replace(scene, frame=self.setup.frame)


def restore_tile(
    setup: Setup, values: np.ndarray, unknown: np.ndarray, goes_on: Callable[[], bool]
) -> tuple[np.ndarray, dict[str, Any]] | None:
    """The tile's values and its record. None if stopped."""
    with suppress(Stopped):
        run = TileRun(setup, values, unknown)
        result = drain(run.steps(), goes_on=goes_on)
        restored = np.ascontiguousarray(result.image[..., *setup.place])
        return restored, {
            "checksum": checksum(restored),
            "converged": bool(result.converged),
            "levels": int(result.levels),
            "notes": list(result.notes),
            "hot_pixels": run.hot_pixels,
            **{name: result.history[name].tolist() for name in ("seconds", "objective", "v_cycle")},
        }
    return None


def checksum(picture: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(picture, picture.dtype.newbyteorder("<")).data)


@dataclass
class Tally:
    """The finished tiles."""

    done: set[int] = field(default_factory=set)
    converged: int = 0
    levels: int = 1
    hot_pixels: int = 0
    notes: dict[str, None] = field(default_factory=dict)
    history: np.recarray = field(default_factory=lambda: np.zeros(1, HISTORY_ROW).view(np.recarray))

    def add(self, record: dict[str, Any]) -> None:
        self.done.add(record["tile"])
        self.converged += record["converged"]
        self.levels = max(self.levels, record["levels"])
        self.hot_pixels += record.get("hot_pixels", 0)
        self.notes |= dict.fromkeys(record["notes"])
        self.history = added_histories([self.history, record])

    def all_notes(self) -> list[str]:
        return [hot_pixel_note(self.hot_pixels)] * (self.hot_pixels > 0) + list(self.notes)

    def reason(self) -> str:
        total = len(self.done)
        if self.converged == total:
            return "The one tile converged." if total == 1 else f"All {total} tiles converged."
        return f"{total - self.converged} of {total} tiles stopped before they had converged."
