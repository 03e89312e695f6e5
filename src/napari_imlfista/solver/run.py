"""A whole solve: the levels, the start, then Algorithm 1."""

from collections.abc import Generator

import numpy as np

from ..transfer import Transfer, plan_transfers
from ..transfer.spectral import MOST_COLOUR_BANDS
from ..transfer.volume import plan_volume_transfers
from .minimise import minimise
from .problem import Problem
from .settings import Solver
from .start import cold_start
from .state import Iterate, Solution, State

_COARSEST_SIDE = 128
_COARSEST_SIDE_FOR_GAPS = 16
_COARSEST_VOLUME = 1500


def plan_levels(
    problem: Problem, settings: Solver, wavelengths: np.ndarray | None = None
) -> list[Transfer]:
    """The transfers between the levels that the settings ask for and the picture allows."""
    shape, dtype = problem.like.shape, problem.like.dtype
    if (steps := problem.operator.steps) is not None:
        transfers = plan_volume_transfers(shape, dtype, cit=settings.cit, steps=steps)
        if settings.levels is not None:
            return transfers[: settings.levels - 1]
        is_local = problem.operator.blur is None and problem.operator.mask is None
        large = (one for one in transfers if np.prod(one.coarse_shape) >= _COARSEST_VOLUME)
        return [] if is_local else list(large)
    coarsen, levels = coarsening(settings, shape[0]), settings.levels
    coarsen = coarsen if problem.fit.unknowns.has_spectrum else "space"
    if levels is None:
        levels = _automatic_levels(problem, coarsen)
    return plan_transfers(
        shape, dtype, levels=levels, cit=settings.cit, coarsen=coarsen, wavelengths=wavelengths
    )


def coarsening(settings: Solver, bands: int) -> str:
    """What coarser levels have fewer of: "space", "bands" or "both"."""
    if settings.coarsen not in ("auto", "paper"):
        return settings.coarsen
    return "bands" if settings.coarsen == "paper" and bands > MOST_COLOUR_BANDS else "space"


def _automatic_levels(problem: Problem, coarsen: str) -> int:
    fit = problem.fit.surrogate
    bands, side = len(fit.observed), max(fit.observed.shape[1:])
    is_smooth = problem.has_smooth_error and side >= _COARSEST_SIDE
    if fit.operator.blur is None and fit.operator.mask is None and not is_smooth:
        # Noise alone is undone locally: coarser levels have nothing to add.
        return 1
    if coarsen == "bands":
        return max((bands // 2).bit_length(), 1)
    if problem.is_far_reaching:
        return max((side // _COARSEST_SIDE_FOR_GAPS).bit_length(), 1)
    if is_smooth:
        return (2 * side // _COARSEST_SIDE).bit_length()
    # Setting up a very small level takes longer than it saves.
    return max((side // _COARSEST_SIDE).bit_length(), 1 + (side >= 96) + (side >= 384))


def solve(problem: Problem, settings: Solver) -> Generator[Iterate, None, Solution]:
    """From a cold start."""
    transfers = plan_levels(problem, settings)
    state = State(problem, settings, (yield from cold_start(problem, settings, transfers)))
    return (yield from minimise(state, transfers))
