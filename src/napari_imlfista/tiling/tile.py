"""Restoring one tile, and adding up what the tiles report."""

import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..api import iterate
from ..data.axes import Layout
from ..data.records import HISTORY_ROW
from ..likelihoods.scene import Scene
from ..operators.psf import checked_psfs
from ..pipeline.settle import hot_pixel_note, hot_pixels
from .survey import Survey


@dataclass(frozen=True, eq=False)
class Setup:
    """What is the same for all tiles.

    Attributes
    ----------
    options : Settled arguments of `restore`.
    fillers : For each band, the value of a tile in which nothing is known.
    margins : The missing pixels that `restore` would put around the whole picture.
    """

    options: dict[str, Any]
    fillers: np.ndarray
    margins: list[tuple[int, int]]

    @classmethod
    def of(cls, survey: Survey, options: dict[str, Any]) -> "Setup":
        psfs = checked_psfs(options["psf"], survey.layout.bands)
        # Margins depend on a picture's size, and the result near its frame depends on them.
        margins = Scene(survey.layout, np.empty(0), None, psfs, options["boundary"]).margins
        options = options | {"channel_axis": 0, "noise": None, "fill": False, "boundary": "reflect"}
        return cls(options, survey.fillers(options["data_range"]), margins)

    def for_bands(self, bands: slice) -> "Setup":
        options = dict(self.options)
        if isinstance(options["psf"], list):
            options["psf"] = options["psf"][bands]
        for name in ("data_range", "wavelengths", "saturation", "hot_pixels"):
            if np.size(options.get(name, 0)) > 1:
                options[name] = tuple(np.asarray(options[name])[bands])
        return Setup(options, self.fillers[bands], self.margins)


def restore_tile(
    setup: Setup,
    place: tuple[slice, slice],
    values: np.ndarray,
    unknown: np.ndarray,
    stopping: Callable[[], bool],
) -> tuple[np.ndarray, dict[str, Any]] | None:
    """The tile's values and its record, from values that include its halo. None if stopped."""
    scene, count = Scene(Layout(values.shape, 0), values, unknown, [], "reflect"), 0
    if (spikes := hot_pixels(scene, setup.options["hot_pixels"])) is not None:
        unknown, count = unknown | spikes, int(np.count_nonzero(spikes[:, *place]))
    # With nothing known any constant is a minimiser, and the band's mean is the least surprising.
    for band in np.flatnonzero(unknown.all(axis=(1, 2))):
        values[band], unknown[band] = setup.fillers[band], False
    if np.any(setup.margins):
        values = np.pad(values, [(0, 0), *setup.margins])
        unknown = np.pad(unknown, [(0, 0), *setup.margins], constant_values=True)
    with closing(iterate(values, missing=unknown, **setup.options | {"hot_pixels": None})) as steps:
        try:
            while not stopping():
                next(steps)
            return None
        except StopIteration as end:
            result = end.value
    (top, _), (left, _) = setup.margins
    restored = np.ascontiguousarray(result.image[:, top:, left:][:, *place])
    return restored, {
        "checksum": checksum(restored),
        "converged": bool(result.converged),
        "levels": int(result.levels),
        "notes": list(result.notes),
        "hot_pixels": count,
        **{name: result.history[name].tolist() for name in ("seconds", "objective", "v_cycle")},
    }


def checksum(picture: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(picture, picture.dtype.newbyteorder("<")).data)


@dataclass
class Tally:
    """The finished tiles. In `history`, a tile that has ended keeps adding its last row."""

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
        count = max(len(self.history), len(record["objective"]))
        history = np.zeros(count, HISTORY_ROW).view(np.recarray)
        history.iteration = np.arange(count)
        for rows in (self.history, record):
            padding = (0, count - len(rows["objective"]))
            history.seconds += np.pad(rows["seconds"], padding, mode="edge")
            history.objective += np.pad(rows["objective"], padding, mode="edge")
            history.v_cycle |= np.pad(rows["v_cycle"], padding)
        self.history = history

    def all_notes(self) -> list[str]:
        return [hot_pixel_note(self.hot_pixels)] * (self.hot_pixels > 0) + list(self.notes)

    def reason(self) -> str:
        total = len(self.done)
        if self.converged == total:
            return "The one tile converged." if total == 1 else f"All {total} tiles converged."
        return f"{total - self.converged} of {total} tiles stopped before they had converged."
