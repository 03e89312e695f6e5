"""Building a regularizer on a picture: some first need a guide."""

import numpy as np

from ...data.streams import drain
from ...model.data_term import DataTerm
from ...regularizers import TV, Penalty, Regularizer
from ...regularizers.plug_in import usual_tv_weight
from ...regularizers.roughness import RoughnessPenalty
from ...solver.problem import Problem
from ...solver.run import solve
from ...solver.settings import Solver
from ..noise.levels import noise_levels
from .quiet import quiet_weights

# Fixed, so that the objective is the same whichever solver then minimises it.
_GUIDE_SOLVER = Solver(max_iterations=15, tolerance=0)
# A guide should keep more texture than a finished TV restoration does.
GUIDE_WEIGHT_SHARE = 0.6
# With even, white noise TV's weight is seldom so many times the rule of thumb's.
_NOISY_GUIDE = 4.0
# Averages of neighbouring bands show the same patches with less noise, at less cost.
_MOST_GUIDE_BANDS = 6


def rough_weight(fit: DataTerm, noise: np.ndarray) -> float:
    """A rule of thumb for TV's weight, from each band's noise level."""
    low, high = fit.value_range()
    contrast = float(np.mean(high - low)) or 1.0
    typical = max(float(np.median(noise)), 1e-3 * contrast)
    blur, known = fit.operator.blur, fit.operator.known_share
    return fit.gain * usual_tv_weight(typical, contrast, blur is not None, known)


def guide_weight_for(fit: DataTerm, tv_weight: float) -> float | None:
    """A guide's weight, where TV's own shows that the usual one would leave the guide noisy."""
    shortfall = tv_weight / _usual_tv_weight(fit)
    if shortfall < _NOISY_GUIDE:
        return None
    return GUIDE_WEIGHT_SHARE * min(
        shortfall * _usual_tv_weight(fit.few_bands(_MOST_GUIDE_BANDS)), tv_weight
    )


def build_penalty(regularizer: Regularizer, fit: DataTerm) -> Penalty:
    """The penalty's ``options`` have whatever was left unset filled in from this picture."""
    shape, dtype = fit.surrogate.observed.shape, fit.observed.dtype
    if not regularizer.needs_guide:
        penalty = regularizer.fitted(fit.surrogate.operator, dtype)
        if isinstance(penalty, RoughnessPenalty):
            penalty.quiet_weights = quiet_weights(fit)
        return penalty
    fit = fit.few_bands(_MOST_GUIDE_BANDS)
    weight = regularizer.guide_weight or GUIDE_WEIGHT_SHARE * _usual_tv_weight(fit)
    problem = Problem.of(fit, TV().penalty(fit.surrogate.observed.shape, dtype), weight)
    guide = drain(solve(problem, _GUIDE_SOLVER)).image
    return regularizer.guided(weight, guide).penalty(shape, dtype, guide)


def _usual_tv_weight(fit: DataTerm) -> float:
    fit = fit.surrogate
    known = None if fit.operator.mask is None else fit.operator.mask > 0
    return rough_weight(fit, noise_levels(fit.observed, known) * np.sqrt(fit.likelihood.precision))
