"""A run under a plug-in prior: the convex start's iterates, then the denoiser's."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from ..auto.plan import Plan
from ..data.streams import relay
from ..model.grain import Grain
from ..regularizers import PlugIn
from ..regularizers.denoiser import DenoiserError
from ..solver.plug_in import Refinement
from ..solver.problem import Problem
from ..solver.settings import Solver
from ..solver.state import Iterate, Solution
from ..transfer import Transfer, plan_transfers
from .film import Clip
from .piece import Piece

# Uneven noise needs so many times the weight that its mean would.
_FOR_BRIGHT_PARTS = 2
_SAMPLE = 50_000
# A refinement takes so many levels, of which none has a shorter side. A film's have more patches.
_LEVELS, _LEAST_SIDE, _LEAST_SIDE_IN_FILM = 3, 32, 14
# TV's weight is set by the noise at about this angular frequency.
_REPRESENTATIVE = np.array([np.pi / 5])


def _grain(plan: Plan, piece: Piece) -> Grain:
    assert isinstance(plan.regularizer, PlugIn)
    noise = plan.noise.as_gaussian() if plan.subspace else plan.noise
    return noise.for_denoiser((plan.regularizer.contrast or 1) * float(piece.ranges.mean()))


def start_weight(plan: Plan, piece: Piece) -> float:
    """The convex problem's weight. A plug-in would keep any noise that its start has left."""
    if not isinstance(plan.regularizer, PlugIn):
        return plan.weight
    grain = _grain(plan, piece).beside_detail()
    power = grain.power(len(piece.ranges), _REPRESENTATIVE, _REPRESENTATIVE).mean()
    return float(
        plan.weight * max(power, 1) ** 0.75 * (1 if grain.growth is None else _FOR_BRIGHT_PARTS)
    )


def refinement_levels(
    problem: Problem, solver: Solver, transfers: list[Transfer], *, in_film: bool
) -> list[Transfer]:
    """Those of the solve that suit a denoiser. Left to choose, it takes its own, where they pay."""
    is_free = solver.levels is None and problem.operator.is_registered
    if is_free and not any(one.in_bands for one in transfers):
        transfers = plan_transfers(problem.grid, levels=_LEVELS, cit=solver.cit)
    least = _LEAST_SIDE_IN_FILM if in_film else _LEAST_SIDE
    return list(takewhile(lambda it: min(it.coarse.space) >= least and not it.in_bands, transfers))


def refined(
    iterates: Generator[Iterate, None, Solution],
    problem: Problem,
    piece: Piece,
    plan: Plan,
    transfers: Sequence[Transfer],
    clip: Clip | None,
) -> Generator[Iterate | None, None, Solution]:
    """Those of the solve as they are, then the refinement's, which count on from there."""
    stride, done = problem.grid.size // _SAMPLE | 1, 0

    def counted(iterate: Iterate) -> Iterate:
        nonlocal done
        done = iterate.iteration
        return iterate

    start = yield from relay(iterates, counted)
    image, converged, frame, prior = start.image, start.converged, piece.frame, plan.regularizer
    del start
    assert isinstance(prior, PlugIn)

    def measured(iterate: Iterate | None) -> Iterate | None:
        nonlocal done, image
        if iterate is None:
            return None
        if iterate.level:
            return replace(iterate, iteration=done + 1)
        moves = iterate.image.ravel()[::stride] - image.ravel()[::stride]
        done, image = done + 1, iterate.image
        change = float(np.sqrt(np.mean(moves**2, dtype=float)))
        return replace(iterate, iteration=done, change=change)

    if plan.non_negative and piece.scene.psfs and piece.subspace is None:
        # Cut off only at the end, the ringing beside a black area would leave it too bright.
        problem = replace(problem, bounds=np.maximum(problem.bounds, 0))
    noise, place = (plan.weight, _grain(plan, piece), piece.ranges), (frame.window, frame.layout)
    if clip is None:
        refinement = Refinement(problem, prior, *noise, *place, transfers)
    else:
        jointly = partial(clip.denoised, piece, noise[1])
        refinement = Refinement(problem, clip.prior, *noise, *place, transfers, jointly)
    try:
        yield from relay(refinement.iterates(image, plan.solver.max_iterations), measured)
    except DenoiserError as error:
        error.image = piece.view().image(image, plan.bounds)
        error.add_note("The last good iterate is this error's `image`.")
        raise
    return Solution(image, converged=converged)
