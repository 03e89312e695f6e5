"""What a restoration reports: its steps and its result."""

from collections.abc import Callable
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
    seconds : Solver time so far, without the time that the consumer took.
    scale : Fine pixels for each pixel of this level, along rows and columns.
    bands : For each band of the input, the band of this level that holds it.
    v_cycle : Whether a coarse correction came before this fine step.
    index : Which plane of a stack this is; empty for a single picture.
    """

    level: int
    iteration: int
    objective: float
    seconds: float
    weight: float
    scale: tuple[float, float]
    bands: np.ndarray = field(repr=False)
    v_cycle: bool = False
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A finished restoration.

    Attributes
    ----------
    image : The restored image, in the input's shape and units.
    weight, data_range : The values used, whether given or chosen.
    converged, reason : Whether the stopping rule was met, and why the run ended.
    history : A row for each fine iteration, row 0 the start, with the fields ``iteration``,
        ``seconds``, ``objective`` and ``v_cycle``. A stack's planes are summed.
    noise : The noise level of each band behind an automatic weight.
    notes : The warnings that the run gave.
    """

    image: Any = field(repr=False)
    weight: float
    converged: bool
    reason: str
    history: np.recarray = field(repr=False)
    levels: int
    data_range: float | np.ndarray
    noise: np.ndarray | None = field(default=None, repr=False)
    weight_curve: WeightCurve | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    observed: Any = field(default=None, repr=False)
    channel_axis: int | None = None
    _settled: dict[str, Any] = field(default_factory=dict, repr=False)

    def _repr_png_(self) -> bytes:
        from ..pipeline.figure import result_png

        return result_png(self)
