"""Restoring one tile, and adding up what the tiles report."""

import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..api import iterate
from ..records import HISTORY_ROW
from ..tuning.spikes import find_spikes

_HOT_PIXELS = (
    "Some hot or cold pixels are too sharp to have passed through the PSF, and were taken as "
    "missing."
)
_EMPTY_BAND = "A band has no known value, so its result is only a filler."
# `iterate` warns of its own notes; these are left to the caller, who may be another process.
TILE_NOTES = (_HOT_PIXELS, _EMPTY_BAND)


def options_for(bands: slice, options: dict[str, Any]) -> dict[str, Any]:
    """`restore`'s options for a (bands, rows, columns) block of these bands."""
    chosen = options | {"channel_axis": 0, "noise": None}
    if isinstance(options["psf"], list):
        chosen["psf"] = options["psf"][bands]
    for name in ("data_range", "wavelengths"):
        if np.size(options.get(name)) > 1:
            chosen[name] = np.asarray(options[name])[bands]
    return chosen


def restore_tile(
    place: tuple[slice, slice],
    options: dict[str, Any],
    means: np.ndarray,
    noise: np.ndarray | None,
    values: np.ndarray,
    unknown: np.ndarray,
    stopping: Callable[[], bool],
) -> tuple[np.ndarray, dict[str, Any]] | None:
    """The tile's values and its record, from values that include its halo. None if stopped.

    With `noise`, hot pixels are taken as missing.
    """
    notes = []
    if noise is not None:
        weights = (~unknown).astype(values.dtype).reshape(-1, values.shape[-1])
        spikes = find_spikes(values, weights, noise)
        unknown |= spikes
        notes += [_HOT_PIXELS] * bool(spikes[:, *place].any())
    # With nothing known any constant is a minimiser, and the band's mean is the least surprising.
    for band in np.flatnonzero(unknown.all(axis=(1, 2))):
        values[band], unknown[band] = np.nan_to_num(means[band]), False
        notes += [_EMPTY_BAND] * bool(np.isnan(means[band]))
    with closing(iterate(values, missing=unknown, **options)) as steps:
        try:
            while not stopping():
                next(steps)
            return None
        except StopIteration as end:
            result = end.value
    restored = np.ascontiguousarray(result.image[:, *place])
    return restored, {
        "checksum": checksum(restored),
        "converged": bool(result.converged),
        "levels": int(result.levels),
        "notes": [*notes, *result.notes],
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
    notes: dict[str, None] = field(default_factory=dict)
    history: np.recarray = field(default_factory=lambda: np.zeros(1, HISTORY_ROW).view(np.recarray))

    def add(self, record: dict[str, Any]) -> None:
        self.done.add(record["tile"])
        self.converged += record["converged"]
        self.levels = max(self.levels, record["levels"])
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

    def reason(self) -> str:
        total = len(self.done)
        if self.converged == total:
            return "The one tile converged." if total == 1 else f"All {total} tiles converged."
        return f"{total - self.converged} of {total} tiles stopped before they had converged."
