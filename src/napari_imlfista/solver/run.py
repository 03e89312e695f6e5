"""A whole solve: the levels, the start, then Algorithm 1."""

from collections.abc import Generator, Sequence

import numpy as np

from ..transfer import Transfer, plan_transfers
from ..transfer.spectral import MOST_COLOUR_BANDS
from ..transfer.volume import plan_volume_transfers
from .fista import fista
from .iterates import Iterate, Solution
from .problem import Problem
from .settings import Solver
from .start import coarse_to_fine, wiener_start
from .vcycle import VCycle

_COARSEST_SIDE = 128
_COARSEST_SIDE_FOR_GAPS = 16
_COARSEST_VOLUME = 1500


def plan_levels(
    problem: Problem, settings: Solver, wavelengths: np.ndarray | None = None
) -> list[Transfer]:
    """The transfers between the levels that the settings ask for and the picture allows."""
    shape, dtype = problem.fit.observed.shape, problem.fit.observed.dtype
    if (steps := problem.fit.operator.steps) is not None:
        transfers = plan_volume_transfers(shape, dtype, cit=settings.cit, steps=steps)
        if settings.levels is not None:
            return transfers[: settings.levels - 1]
        is_local = problem.fit.operator.blur is None and problem.fit.operator.mask is None
        large = (one for one in transfers if np.prod(one.coarse_shape) >= _COARSEST_VOLUME)
        return [] if is_local else list(large)
    coarsen, levels = coarsening(settings, shape[0]), settings.levels
    coarsen = coarsen if problem.fit.has_spectrum else "space"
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
    fit = problem.fit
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


def solve(
    problem: Problem, settings: Solver, transfers: Sequence[Transfer] | None = None
) -> Generator[Iterate, None, Solution]:
    if transfers is None:
        transfers = plan_levels(problem, settings)
    dual = None
    if settings.start == "coarse-to-fine":
        start, dual = yield from coarse_to_fine(problem, transfers, settings)
    elif settings.start == "wiener":
        start = problem.fit.unknowns(wiener_start(problem.fit.observed))
    else:
        start = problem.fit.unknowns(problem.fit.observed.copy())
    v_cycle = VCycle(problem, transfers, settings) if transfers else None
    return (yield from fista(problem, settings, start, dual, v_cycle=v_cycle))
