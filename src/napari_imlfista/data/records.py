"""What a run reports on its way: its steps, its history and its search for the weight."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

HISTORY_ROW = np.dtype(
    [
        ("iteration", np.int64),
        ("seconds", float),
        ("objective", float),
        ("v_cycle", bool),
        ("change", float),
    ]
)
Row = tuple[int, float, float, bool, float]
OBJECTIVE, CHANGE = "objective", "change per step"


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
    objective : The level's own objective. Only those of level 0 compare with each other. A
        refinement has none, so there it is NaN.
    change : In a refinement, how far this fine step moved the picture: a root mean square, over
        the data range. Otherwise NaN.
    passes_left : In a refinement, the fine steps that are still to come. Otherwise None.
    seconds : Solver time so far, without compiling and the time that the consumer took.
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
    change: float = math.nan
    passes_left: int | None = None
    index: tuple[int, ...] = ()
    weight_curve: WeightCurve | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    _image: Callable[[], np.ndarray] = field(repr=False)
    _correction: Callable[[], np.ndarray] | None = field(default=None, repr=False)

    @property
    def is_refinement(self) -> bool:
        return self.passes_left is not None

    @property
    def row(self) -> Row:
        return self.iteration, self.seconds, self.objective, self.v_cycle, self.change

    @cached_property
    def image(self) -> np.ndarray:
        """The iterate in the input's units and axis order, built on first use."""
        return self._image()

    @cached_property
    def correction(self) -> np.ndarray | None:
        """What the V-cycle added before this step, in the input's units."""
        return None if self._correction is None else self._correction()


def history_of(rows: Iterable[Row] = ()) -> np.recarray:
    return np.array(list(rows), HISTORY_ROW).view(np.recarray)


def phases(history: np.ndarray) -> tuple[np.recarray, np.recarray]:
    """The rows of the solve, which have an objective, and those of any refinement after it."""
    rows, is_solve = history.view(np.recarray), np.isnan(history["change"])
    return rows[is_solve], rows[~is_solve]


def added_histories(histories: Iterable[np.ndarray]) -> np.recarray:
    """Runs as if they had gone side by side, and begun any refinement together.

    One that has ended a phase keeps adding its last row. Of their changes, the largest counts.
    """
    parts = list(map(phases, histories))
    solving, refining = (max(map(len, phase)) for phase in zip(*parts, strict=True))
    total = np.zeros(solving + refining, HISTORY_ROW).view(np.recarray)
    total.iteration = np.arange(len(total))
    total.objective[solving:] = total.change[:solving] = np.nan
    first, second = total[:solving].view(np.recarray), total[solving:].view(np.recarray)
    for solve, refinement in parts:
        if len(solve):
            first.seconds += _held(solve.seconds, solving)
            first.objective += _held(solve.objective, solving)
            first.v_cycle[: len(solve)] |= solve.v_cycle
        if len(seconds := refinement.seconds if len(refinement) else solve.seconds[-1:]):
            second.seconds += _held(seconds, refining)
        largest = second.change[: len(refinement)]
        np.maximum(largest, refinement.change, out=largest)
    return total


def _held(values: np.ndarray, length: int) -> np.ndarray:
    return values.take(np.arange(length), mode="clip")
