"""A run under a plug-in prior: the convex start's iterates, then the denoiser's."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ..data.streams import relay
from ..model.grain import Grain
from ..model.noise import Poisson, grain_of
from ..regularizers import PlugIn
from ..regularizers.denoiser import DenoiserError
from ..solver.plug_in import refine
from ..solver.problem import Problem
from ..solver.state import Iterate, Solution
from .pose import Posed
from .recipe import Recipe

# Uneven noise needs so many times the weight that its mean would.
_FOR_BRIGHT_PARTS = 2
_SAMPLE = 50_000
# TV's weight is set by the noise at about this angular frequency.
_REPRESENTATIVE = np.array([np.pi / 5])


def _grain(recipe: Recipe, posed: Posed) -> Grain:
    if isinstance(model := recipe.noise_model, Poisson) and not recipe.subspace:
        return grain_of(model, recipe.regularizer.contrast * float(posed.ranges.mean()))
    return model.beside_detail() if isinstance(model, Grain) else Grain()


def start_weight(recipe: Recipe, posed: Posed) -> float:
    """The convex problem's weight. A plug-in would keep any noise that its start has left."""
    if not isinstance(recipe.regularizer, PlugIn):
        return float(recipe.weight)
    grain = _grain(recipe, posed)
    power = grain.power(len(posed.ranges), _REPRESENTATIVE, _REPRESENTATIVE).mean()
    return float(
        float(recipe.weight)
        * max(power, 1) ** 0.75
        * (1 if grain.growth is None else _FOR_BRIGHT_PARTS)
    )


def refined(
    iterates: Generator[Iterate, None, Solution], problem: Problem, posed: Posed, recipe: Recipe
) -> Generator[Iterate, None, Solution]:
    """The fine ones have their change in place of an objective."""
    stride, count = problem.grid.size // _SAMPLE | 1, 0
    before = problem.guess.ravel()[::stride]

    def measured(iterate: Iterate) -> Iterate:
        nonlocal before, count
        if iterate.level:
            return iterate
        now = iterate.image.ravel()[::stride].copy()
        change, before = float(np.sqrt(np.mean((now - before) ** 2, dtype=float))), now
        count += 1
        return replace(iterate, iteration=count - 1, objective=change)

    image, scene = (yield from relay(iterates, measured)).image, posed.frame
    asked = (recipe.regularizer, float(recipe.weight), _grain(recipe, posed), posed.ranges)
    passes = refine(
        problem, *asked, image, scene.window, scene.layout, recipe.solver.max_iterations
    )
    try:
        for image in passes:
            yield measured(Iterate(0, 0, 0, image))
    except DenoiserError as error:
        error.image = posed.view().image(image, recipe.bounds)
        error.add_note("The last good iterate is this error's `image`.")
        raise
    return Solution(image, converged=True)
