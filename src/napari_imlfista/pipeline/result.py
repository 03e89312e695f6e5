"""A finished restoration."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.observation import Observation
from ..data.records import WeightCurve
from ..estimation.flaws.defects import Defects
from ..model.grain import Grain
from ..model.noise import Poisson
from ..regularizers import offered
from ..settings.declaration import differences
from .bands import table_of_result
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
    measure : What the history's ``objective`` is: a plug-in prior gives its change per step.
    noise : The noise level of each band behind an automatic weight.
    algorithm : The name of what minimised the objective.
    notes : The warnings that the run gave.
    filled : True where a value was not measured: missing, saturated, or left out as a flaw.
        None if there is no such value.
    recipe : Every setting as it was given or chosen. With the same image and mask,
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
    algorithm: str = ""
    filled: Any = field(default=None, repr=False)
    observed: Any = field(default=None, repr=False)
    channel_axis: int | None = None
    recipe: Recipe = field(default_factory=Recipe, repr=False)
    _defects: dict[tuple[int, ...], Defects] = field(default_factory=dict, repr=False)
    _seen: Observation | None = field(default=None, repr=False)
    _defects_by_band: np.ndarray | None = field(default=None, repr=False)

    @property
    def measure(self) -> str:
        return self.recipe.regularizer.measure

    @property
    def prior(self) -> str:
        """The regularizer, the subspace and the noise model that were used, in words."""
        if self.recipe.solver.is_richardson_lucy:
            return "none (Richardson-Lucy)"
        regularizer, basis = self.recipe.regularizer, self.recipe.subspace
        alike = (name for name, one in offered().items() if type(one) is type(regularizer))
        words = min(
            alike,
            key=lambda name: len(differences(regularizer, offered()[name])),
            default=f"{type(regularizer).__name__} {getattr(regularizer, 'name', '')}".strip(),
        )
        if (coupling := getattr(regularizer, "coupling", "none")) != "none":
            words += f" ({coupling} coupling)"
        if basis:
            words += f" on {basis.rank} components of {basis.bands} bands"
        if isinstance(model := self.recipe.noise_model, Poisson):
            gain, offset, noise = (np.mean(value) for value in vars(model).values())
            words += (
                f" for photon noise (gain {gain:.3g}, offset {offset:.4g}, read noise {noise:.3g})"
            )
        elif isinstance(model, Grain) and model.traits:
            words += f" for noise that is {', '.join(model.traits)}"
        elif model is not None:
            words += " for even noise"
        return f"{words}, then polished" if self.recipe.polish else words

    @cached_property
    def bands(self) -> np.recarray:
        """A row for each band, measured when first asked for.

        The fields are ``band``, ``name``, ``wavelength`` and its ``unit``, ``noise``,
        ``snr_before`` and ``snr_after`` in dB, the root mean square of the ``stripes``, the numbers
        of ``spikes`` and ``dead_lines``, and why it is ``bad``, if it is.
        """
        seen = self._seen or Observation.of(self.observed, self.filled, self.channel_axis)
        return table_of_result(seen, self.image, self.recipe, self._defects_by_band)

    @cached_property
    def removed(self) -> np.ndarray | None:
        """The stripes, dead lines and spikes that a whole run took out, if it found any."""
        if not self._defects:
            return None
        layout, removed = Layout.of(self.image.shape, self.channel_axis), np.zeros_like(self.image)
        observed, restored = (layout.to_planes(np.asarray(x)) for x in (self.observed, self.image))
        for index, defects in self._defects.items():
            layout.to_planes(removed)[index] = defects.picture(observed[index], restored[index])
        return removed

    def _repr_png_(self) -> bytes:
        from .report.figure import result_png

        return result_png(self)
