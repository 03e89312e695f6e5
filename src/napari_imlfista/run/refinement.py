"""A run under a plug-in prior: the convex start's iterates, then the denoiser's."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..auto.plan import Plan
from ..data.streams import relay
from ..model.grain import Grain
from ..regularizers import PlugIn
from ..regularizers.denoiser import DenoiserError
from ..solver.plug_in import refine
from ..solver.problem import Problem
from ..solver.state import Iterate, Solution
from .piece import Posed

# Uneven noise needs so many times the weight that its mean would.
_FOR_BRIGHT_PARTS = 2
_SAMPLE = 50_000
# TV's weight is set by the noise at about this angular frequency.
_TELLING = np.array([np.pi / 5])


def _grain(plan: Plan, posed: Posed) -> Grain:
    assert isinstance(plan.regularizer, PlugIn)
    noise = plan.noise.as_gaussian() if plan.subspace else plan.noise
    return noise.for_denoiser((plan.regularizer.contrast or 1) * float(posed.ranges.mean()))


def start_weight(plan: Plan, posed: Posed) -> float:
    """The convex problem's weight. A plug-in would keep any noise that its start has left."""
    if not isinstance(plan.regularizer, PlugIn):
        return plan.weight
    grain = _grain(plan, posed)
    power = grain.power(len(posed.ranges), _TELLING, _TELLING).mean()
    return float(
        plan.weight * max(power, 1) ** 0.75 * (1 if grain.growth is None else _FOR_BRIGHT_PARTS)
    )


def refined(
    iterates: Generator[Iterate, None, Solution], problem: Problem, posed: Posed, plan: Plan
) -> Generator[Iterate, None, Solution]:
    """The fine ones have their change in place of an objective."""
    stride, count = problem.like.size // _SAMPLE | 1, 0
    before = problem.like.ravel()[::stride]

    def measured(iterate: Iterate) -> Iterate:
        nonlocal before, count
        if iterate.level:
            return iterate
        now = iterate.image.ravel()[::stride].copy()
        change, before = float(np.sqrt(np.mean((now - before) ** 2, dtype=float))), now
        count += 1
        return replace(iterate, iteration=count - 1, objective=change)

    image, scene = (yield from relay(iterates, measured)).image, posed.frame
    rows, columns = (
        slice(at, at + n) for (at, _), n in zip(scene.margins, scene.extent, strict=True)
    )
    asked = (plan.regularizer, plan.weight, _grain(plan, posed), posed.ranges)
    passes = refine(
        problem, *asked, image, (rows, columns), scene.layout, plan.solver.max_iterations
    )
    try:
        for image in passes:
            yield measured(Iterate(0, 0, 0, image))
    except DenoiserError as error:
        error.image = posed.view().image(image, plan.bounds)
        error.add_note("The last good iterate is this error's `image`.")
        raise
    return Solution(image, converged=True)
