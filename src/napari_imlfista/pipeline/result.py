"""A finished restoration."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.records import WeightCurve
from .recipe import Recipe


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
    recipe : Every setting as it was settled. With the same image and mask,
        ``restore(image, missing=missing, **recipe.options())`` repeats the run.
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
    recipe: Recipe = field(default_factory=Recipe, repr=False)

    def _repr_png_(self) -> bytes:
        from .figure import result_png

        return result_png(self)
