"""Building a regularizer on a picture: some first need a guide."""

import numpy as np

from ...data.streams import drain
from ...model.data_term import DataTerm
from ...regularizers import TV, Penalty, Regularizer
from ...regularizers.plug_in import usual_tv_weight
from ...solver.problem import Problem
from ...solver.run import solve
from ...solver.settings import Solver
from ..noise.levels import noise_levels
from .background import background_weights

# Fixed, so that the objective is the same whichever solver then minimises it.
_GUIDE_SOLVER = Solver(max_iterations=15, tolerance=0)
# A guide should keep more texture than a finished TV restoration does.
GUIDE_WEIGHT_SHARE = 0.6
# With uniform white noise TV's weight is seldom so many times the rule of thumb's.
_NOISY_GUIDE = 4.0
# Averages of neighbouring bands show the same patches with less noise, at less cost.
_MOST_GUIDE_BANDS = 6


def rough_weight(fidelity: DataTerm, noise: np.ndarray) -> float:
    """A rule of thumb for TV's weight, from each band's noise level."""
    low, high = fidelity.value_range()
    contrast = float(np.mean(high - low)) or 1.0
    typical = max(float(np.median(noise)), 1e-3 * contrast)
    is_blurred, known = not fidelity.operator.is_identity, fidelity.coverage.known_share
    return fidelity.gain * usual_tv_weight(typical, contrast, is_blurred, known)


def guide_weight_for(fidelity: DataTerm, tv_weight: float) -> float | None:
    """A guide's weight, where TV's own shows that the usual one would leave the guide noisy."""
    shortfall = tv_weight / _usual_tv_weight(fidelity)
    if shortfall < _NOISY_GUIDE:
        return None
    return GUIDE_WEIGHT_SHARE * min(
        shortfall * _usual_tv_weight(fidelity.few_bands(_MOST_GUIDE_BANDS)), tv_weight
    )


def build_penalty(regularizer: Regularizer, fidelity: DataTerm) -> Penalty:
    """The penalty's ``options`` have whatever was left unset filled in from this picture."""
    shape, dtype = fidelity.grid.shape, fidelity.grid.dtype
    if not regularizer.needs_guide:
        penalty = regularizer.fitted(fidelity.surrogate.operator)
        if penalty.takes_background_weights:
            penalty.background_weights = background_weights(fidelity)
        return penalty
    fidelity = fidelity.few_bands(_MOST_GUIDE_BANDS)
    weight = regularizer.guide_weight or GUIDE_WEIGHT_SHARE * _usual_tv_weight(fidelity)
    problem = Problem.of(fidelity, TV().penalty(fidelity.grid.shape, dtype), weight)
    guide = drain(solve(problem, _GUIDE_SOLVER)).image
    return regularizer.guided(weight, guide).penalty(shape, dtype, guide)


def _usual_tv_weight(fidelity: DataTerm) -> float:
    fidelity = fidelity.surrogate
    known = None if fidelity.mask is None else fidelity.mask > 0
    return rough_weight(
        fidelity, noise_levels(fidelity.observed, known) * np.sqrt(fidelity.likelihood.precision)
    )
