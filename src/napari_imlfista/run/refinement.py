"""A run under a plug-in prior: the convex start's iterates, then the denoiser's."""

import math
from collections.abc import Generator

import numpy as np

from ..auto.plan import Plan
from ..data.streams import relay
from ..model.grain import Grain
from ..regularizers import PlugIn
from ..regularizers.denoiser import DenoiserError
from ..solver.plug_in import refine
from ..solver.problem import Problem
from ..solver.state import Iterate, Solution
from .piece import Piece

# Uneven noise needs so many times the weight that its mean would.
_FOR_BRIGHT_PARTS = 2
_SAMPLE = 50_000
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


def refined(
    iterates: Generator[Iterate, None, Solution], problem: Problem, piece: Piece, plan: Plan
) -> Generator[Iterate, None, Solution]:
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
    noise, most = (plan.weight, _grain(plan, piece), piece.ranges), plan.solver.max_iterations
    passes = refine(problem, prior, *noise, image, frame.window, frame.layout, most)
    before = image.ravel()[::stride].copy()
    try:
        for iteration, image in enumerate(passes, done + 1):
            now = image.ravel()[::stride].copy()
            change, before = float(np.sqrt(np.mean((now - before) ** 2, dtype=float))), now
            yield Iterate(0, iteration, math.nan, image, change=change)
    except DenoiserError as error:
        error.image = piece.view().image(image, plan.bounds)
        error.add_note("The last good iterate is this error's `image`.")
        raise
    return Solution(image, converged=converged)
