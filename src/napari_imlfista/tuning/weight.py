"""The automatic weight: the one whose restoration of a few crops has the least estimated error.

Stein's unbiased risk estimate (SURE) gives the error where values are known, and values held out
of the solve give it where they are missing. The two are mixed as the picture mixes them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..degradation import DataFit
from ..records import WeightCurve
from ..regularizers import Penalty, Regularizer
from ..solver.problem import Problem
from ..solver.run import drain, solve
from ..solver.settings import Solver
from .guide import build_penalty, rough_weight

TUNE = {"probe": 0.5, "held": 0.1, "tol": 1e-3, "its": 40}

_STEP = 2.0
_MOST_STEPS = 9


@dataclass(frozen=True, eq=False)
class Crop:
    """A part of the picture. Only values where ``counted`` is true go into its score."""

    fit: DataFit
    counted: np.ndarray


class _Trial:
    """Scores weights on one crop."""

    def __init__(
        self,
        crop: Crop,
        regularizer: Regularizer,
        noise: np.ndarray,
        bounds: np.ndarray | None,
        missing_share: float,
        generator: np.random.Generator,
    ) -> None:
        fit = crop.fit
        self.observed, self.bounds, self.missing_share = fit.observed, bounds, missing_share
        known = np.broadcast_to(fit.weight_rows > 0, fit.observed.shape)
        self.held = np.zeros_like(known)
        if missing_share > 0:
            drawn = generator.random(
                fit.weight_rows.shape if fit.weights is not None else known.shape
            )
            self.held = known & crop.counted & (drawn < TUNE["held"])
            weights = (known & ~self.held).astype(fit.observed.dtype, order="C")
            fit = replace(fit, observed=fit.observed * weights, weights=weights)
        self.used = known & crop.counted & ~self.held
        self.noise = noise[:, None, None].astype(fit.observed.dtype)
        self.probe = (
            self.noise
            * (known & ~self.held)
            * generator.choice([-1, 1], known.shape).astype(np.int8)
        )
        probed = replace(fit, observed=fit.observed + TUNE["probe"] * self.probe)
        penalty = build_penalty(regularizer, fit)
        # A graph follows the noise too, so the probed picture gets its own.
        self.cases = [(fit, penalty), (probed, build_penalty(penalty.options, probed))]

    def errors(self, weight: float) -> np.ndarray:
        """Sums of estimated squared errors, and their counts: at known, then at held-out values."""
        plain, probed = (self._predict(fit, penalty, weight) for fit, penalty in self.cases)
        excess = (plain - self.observed) ** 2 - self.noise**2
        sure = excess + 2 * self.probe * (probed - plain) / TUNE["probe"]
        return np.array(
            [
                [np.sum(errors, where=where, dtype=float), np.count_nonzero(where)]
                for errors, where in ((sure, self.used), (excess, self.held))
            ]
        )

    def _predict(self, fit: DataFit, penalty: Penalty, weight: float) -> np.ndarray:
        problem = Problem.of(fit, penalty, weight, self.bounds)
        settings = Solver(tolerance=TUNE["tol"], max_iterations=TUNE["its"])
        return fit.predict(drain(solve(problem, settings)).image)


def choose_weight(
    crops: list[Crop],
    regularizer: Regularizer,
    noise: np.ndarray,
    bounds: np.ndarray | None,
    missing_share: float,
) -> tuple[float, WeightCurve]:
    """Walk downhill in steps of two from a rule of thumb, then refine by a parabola."""
    generator = np.random.default_rng(0)
    trials = [_Trial(crop, regularizer, noise, bounds, missing_share, generator) for crop in crops]
    guess = float(np.median([rough_weight(crop.fit, float(np.median(noise))) for crop in crops]))
    scores: dict[int, float] = {}

    def score(step: int) -> float:
        if step not in scores:
            sums, counts = np.sum([trial.errors(guess * _STEP**step) for trial in trials], axis=0).T
            scores[step] = float(sums / np.maximum(counts, 1) @ [1 - missing_share, missing_share])
        return scores[step]

    best = 0
    while abs(best) < _MOST_STEPS:
        lowest = min((best, best - 1, best + 1), key=score)
        if lowest == best:
            break
        best = lowest
    position = float(best)
    if best - 1 in scores and best + 1 in scores:
        below, here, above = (scores[best + side] for side in (-1, 0, 1))
        if (bend := below - 2 * here + above) > 0:
            position += (below - above) / (2 * bend)
    steps = np.array(sorted(scores))
    label = "estimated squared error"
    curve = WeightCurve(guess * _STEP**steps, np.array([scores[step] for step in steps]), label)
    weight = guess * _STEP**position
    return round(weight, 2 - math.floor(math.log10(weight))), curve
