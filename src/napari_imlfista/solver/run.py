"""A whole solve: the levels, the start, then Algorithm 1."""

from collections.abc import Generator

import numpy as np

from ..transfer import Transfer
from ..transfer.spectral import MOST_COLOUR_BANDS
from .minimise import minimise
from .problem import Problem
from .schedule import schedule_for
from .settings import Solver
from .start import cold_start
from .state import Iterate, Solution, State


def plan_levels(
    problem: Problem, settings: Solver, wavelengths: np.ndarray | None = None
) -> list[Transfer]:
    """The transfers between the levels that the settings ask for and the grid allows."""
    has_spectrum = problem.fidelity.parametrization.has_spectrum
    coarsen = coarsening(settings, problem.grid.channels) if has_spectrum else "space"
    return schedule_for(problem).transfers(settings, coarsen, wavelengths)


def coarsening(settings: Solver, bands: int) -> str:
    """What coarser levels have fewer of: "space", "bands" or "both"."""
    if settings.coarsen not in ("auto", "paper"):
        return settings.coarsen
    return "bands" if settings.coarsen == "paper" and bands > MOST_COLOUR_BANDS else "space"


def solve(problem: Problem, settings: Solver) -> Generator[Iterate, None, Solution]:
    """From a cold start."""
    transfers = plan_levels(problem, settings)
    state = State(problem, settings, (yield from cold_start(problem, settings, transfers)))
    return (yield from minimise(state, transfers))
