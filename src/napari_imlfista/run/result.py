"""A finished restoration."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..auto.film import joins_frames
from ..auto.plan import Plan
from ..auto.stated import as_recipe
from ..data.axes import Layout
from ..data.observation import Observation
from ..data.records import OBJECTIVE, WeightCurve
from ..estimation.flaws.defects import Defects
from ..operators.sampling.base import enlarged, result_layout
from ..recipe.recipe import Recipe
from ..regularizers import DENOISER, OWN, name_of
from .bands import table_of_result


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A finished restoration.

    Attributes
    ----------
    image : The restored image, in the input's shape and units.
    converged, reason : Whether the stopping rule was met, and why the run ended.
    history : A row for each fine iteration, row 0 the start, with the fields ``iteration``,
        ``seconds``, ``objective``, ``v_cycle`` and ``change``. The rows of a refinement have a
        change, and NaN for an objective. A stack's planes are summed.
    algorithm : The name of what minimised the objective.
    notes : The warnings that the run gave.
    filled : True where a value was not measured: missing, saturated, or left out as a flaw.
        None if there is no such value.
    plan : What was decided, and why.
    """

    image: Any = field(repr=False)
    weight: float = field(init=False)
    converged: bool
    reason: str
    history: np.recarray = field(repr=False)
    levels: int
    notes: tuple[str, ...]
    algorithm: str
    filled: Any = field(repr=False)
    plan: Plan = field(repr=False)
    _seen: Observation = field(repr=False)
    _asked: Recipe = field(default_factory=Recipe, repr=False)
    _defects: dict[tuple[int, ...], Defects] = field(default_factory=dict, repr=False)
    _defects_by_band: np.ndarray = field(repr=False)
    _hot_pixels: int = field(repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", self.plan.weight)

    def answering(self, asked: Recipe) -> "Result":
        """With the recipe that led to its plan, which describes the image and the PSF."""
        return replace(self, _asked=asked)

    @cached_property
    def recipe(self) -> Recipe:
        """Every setting as it was given or chosen.

        With the same image and mask, ``restore(image, missing=missing, **recipe.options())``
        repeats the run.
        """
        return as_recipe(self.plan, self._asked, self._seen.layout)

    @property
    def stored_recipe(self) -> Recipe:
        """The one that goes with a saved result. A file may order its axes otherwise."""
        asked = self._asked
        return replace(self.recipe, channel_axis=asked.channel_axis, time_axis=asked.time_axis)

    @cached_property
    def observed(self) -> Any:
        """The input, on the result's grid."""
        return enlarged(self._seen.values, self._seen.layout, self.plan.operator)

    @property
    def layout(self) -> Layout:
        return result_layout(self._seen.layout, self.plan.operator)

    @property
    def channel_axis(self) -> int | None:
        return self.layout.channel_axis

    @property
    def data_range(self) -> float | np.ndarray:
        ranges = self.plan.data_range
        return ranges.copy() if np.ptp(ranges) else float(ranges[0])

    @property
    def noise(self) -> np.ndarray | None:
        """Each band's level, where the run needed it."""
        return levels.copy() if (levels := self.plan.noise.levels).size else None

    @property
    def weight_curve(self) -> WeightCurve | None:
        return self.plan.weight_curve

    @property
    def measure(self) -> str:
        """What the history's ``objective`` is."""
        return OBJECTIVE

    @property
    def prior(self) -> str:
        """The regularizer, the subspace and any noise that is not white, in words."""
        plan = self.plan
        if plan.solver.is_richardson_lucy:
            return "none (Richardson-Lucy)"
        if plan.pairing:
            return "the matting Laplacian of the sharp picture"
        regularizer, basis = plan.regularizer, plan.subspace
        words = name_of(regularizer)
        if words in (OWN, DENOISER):
            words = f"{type(regularizer).__name__} {getattr(regularizer, 'name', '')}".strip()
        if (coupling := getattr(regularizer, "coupling", "none")) != "none":
            words += f" ({coupling} coupling)"
        words += " across frames" * joins_frames(plan, self.layout)
        if basis:
            words += f" on {basis.rank} components of {basis.bands} bands"
        if plan.noise.words:
            words += f" for {plan.noise.words}"
        return words if plan.polish is None else f"{words}, then polished"

    @cached_property
    def bands(self) -> np.recarray:
        """A row for each band, measured when first asked for.

        The fields are ``band``, ``name``, ``wavelength`` and its ``unit``, ``noise``,
        ``snr_before`` and ``snr_after`` in dB, the root mean square of the ``stripes``, the numbers
        of ``spikes`` and ``dead_lines``, and why it is ``bad``, if it is.
        """
        return table_of_result(self._seen, self._as_measured, self.recipe, self._defects_by_band)

    @cached_property
    def removed(self) -> np.ndarray | None:
        """The stripes, dead lines and spikes that a whole run took out, if it found any."""
        if not self._defects:
            return None
        layout, removed = self._seen.layout, np.zeros_like(self._as_measured)
        observed, restored = self._seen.planes, layout.to_planes(np.asarray(self._as_measured))
        for index, defects in self._defects.items():
            layout.to_planes(removed)[index] = defects.picture(observed[index], restored[index])
        return enlarged(removed, layout, self.plan.operator)

    @cached_property
    def _as_measured(self) -> Any:
        """The image on the input's grid."""
        sampling = self.plan.operator
        return sampling.sampled(self.image, self._seen.layout) if sampling else self.image

    def _repr_png_(self) -> bytes:
        from .report.figure import result_png

        return result_png(self)
