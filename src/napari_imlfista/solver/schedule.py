"""How the solver spends its levels, iterations and memory, as measured on each kind of image."""

import numpy as np

from ..transfer import Transfer, plan_transfers
from .problem import Problem
from .settings import Solver

_COARSEST_SIDE = 128
_COARSEST_SIDE_FOR_GAPS = 16
_COARSEST_VOLUME = 1500


class Schedule:
    """For photographs and cubes."""

    #: Whether a step that keeps fewer copies is worth more than a faster one.
    spares_memory = False
    #: Whether the image is dark but for peaks, of which the observed one shows little.
    is_mostly_dark = False
    #: By so many tolerances the objective may still fall in unseen margins, which converge long
    #: after the picture: if the unknowns are linear, and if not.
    margin_lags = (10, 10)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def transfers(
        self, settings: Solver, coarsen: str, wavelengths: np.ndarray | None
    ) -> list[Transfer]:
        grid, levels = self.problem.grid, settings.levels or self._levels(coarsen)
        return plan_transfers(
            grid, levels=levels, cit=settings.cit, coarsen=coarsen, wavelengths=wavelengths
        )

    def coarse_effort(self, level: int, share: float) -> tuple[int, float]:
        """The iterations and the tolerance of a start's level, with this share of the unknowns."""
        problem = self.problem
        if problem.is_far_reaching:
            # A hole's coarse shape is cheap to find here, and very slow to change further up.
            return min(10 * 3 ** (level - 1), 60), 1e-4
        if problem.has_smooth_error:
            return min(6 * 2 ** (level - 1), 60), 1e-4
        return min((3 if problem.operator.is_identity else 6) * 2 ** (level - 1), 30), 2e-4

    def _levels(self, coarsen: str) -> int:
        problem, side = self.problem, max(self.problem.grid.space)
        is_smooth = problem.has_smooth_error and side >= _COARSEST_SIDE
        if problem.is_denoising and not is_smooth:
            # Noise alone is undone locally: coarser levels have nothing to add.
            return 1
        if not problem.operator.is_registered:
            # A coarse level applies the whole operator, so its iterations cost as much.
            return 1
        if coarsen == "bands":
            return max((problem.grid.channels // 2).bit_length(), 1)
        if problem.is_far_reaching:
            return max((side // _COARSEST_SIDE_FOR_GAPS).bit_length(), 1)
        if is_smooth:
            return (2 * side // _COARSEST_SIDE).bit_length()
        # Setting up a very small level takes longer than it saves.
        return max((side // _COARSEST_SIDE).bit_length(), 1 + (side >= 96) + (side >= 384))


class VolumeSchedule(Schedule):
    """For fluorescence stacks."""

    spares_memory = is_mostly_dark = True
    margin_lags = (10, 30)

    def transfers(
        self, settings: Solver, coarsen: str, wavelengths: np.ndarray | None
    ) -> list[Transfer]:
        grid, levels = self.problem.grid, settings.levels
        transfers = plan_transfers(grid, levels=levels, cit=settings.cit, is_cubic=True)
        if levels is not None:
            return transfers
        large = [one for one in transfers if one.coarse.size >= _COARSEST_VOLUME]
        return [] if self.problem.is_denoising else large

    def coarse_effort(self, level: int, share: float) -> tuple[int, float]:
        # What a widefield PSF hides converges slowly at any level, so the cheap ones do the most.
        iterations = min(round(12 / share**0.4), 80)
        return int(iterations * self.problem.penalty.coarse_share), 3e-5


def schedule_for(problem: Problem) -> Schedule:
    return VolumeSchedule(problem) if len(problem.grid.space) == 3 else Schedule(problem)
