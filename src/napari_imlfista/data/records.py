"""What a run reports on its way: its steps, its history and its search for the weight."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

HISTORY_ROW = np.dtype(
    [("iteration", np.int64), ("seconds", float), ("objective", float), ("v_cycle", bool)]
)


@dataclass(frozen=True, eq=False)
class WeightCurve:
    """The weights that ``weight="auto"`` tried, ascending, and their scores: lower is better."""

    weights: np.ndarray
    scores: np.ndarray
    label: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One iterate, at one level.

    Attributes
    ----------
    level : 0 is the finest.
    iteration : Counts from 0, the start, within the level.
    objective : The level's own objective. Only those of level 0 compare with each other.
    measure : What ``objective`` is. A plug-in prior has none, and gives its "change per step":
        a root mean square, over the data range.
    seconds : Solver time so far, without the time that the consumer took.
    scale : Fine pixels for each pixel of this level, along (a volume's planes,) rows and columns.
    bands : For each band of the input, the band of this level that holds it.
    v_cycle : Whether a coarse correction came before this fine step.
    provisional : Of a `Restorer`: it has a rough weight, or only the region in focus is up to date.
        Its objective is not the run's.
    index : Which plane of a stack this is; empty for a single picture. Of volumes, the time point
        and then the channel.
    """

    level: int
    iteration: int
    objective: float
    seconds: float
    weight: float
    scale: tuple[float, ...]
    bands: np.ndarray = field(repr=False)
    v_cycle: bool = False
    provisional: bool = False
    measure: str = "objective"
    index: tuple[int, ...] = ()
    weight_curve: WeightCurve | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    _image: Callable[[], np.ndarray] = field(repr=False)
    _correction: Callable[[], np.ndarray] | None = field(default=None, repr=False)

    @cached_property
    def image(self) -> np.ndarray:
        """The iterate in the input's units and axis order, built on first use."""
        return self._image()

    @cached_property
    def correction(self) -> np.ndarray | None:
        """What the V-cycle added before this step, in the input's units."""
        return None if self._correction is None else self._correction()


def added_histories(histories: Iterable[Any]) -> np.recarray:
    """Runs as if they had gone side by side. One that has ended keeps adding its last row."""
    histories = list(histories)
    total = np.zeros(max(len(one["objective"]) for one in histories), HISTORY_ROW)
    total["iteration"] = np.arange(len(total))
    for one in histories:
        padding = (0, len(total) - len(one["objective"]))
        total["seconds"] += np.pad(one["seconds"], padding, mode="edge")
        total["objective"] += np.pad(one["objective"], padding, mode="edge")
        total["v_cycle"] |= np.pad(one["v_cycle"], padding)
    return total.view(np.recarray)
