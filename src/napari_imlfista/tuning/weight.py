"""The automatic weight: the one whose restoration of a few crops has the least estimated error.

Stein's unbiased risk estimate (SURE) gives the error of the prediction Hx where values are known,
from a second solve with a little more noise. Values held out of the solve give it where they are
missing. The two are mixed as the picture mixes them.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..degradation import DataFit
from ..records import WeightCurve
from ..regularizers import Penalty, Regularizer
from ..solver.problem import Problem
from ..solver.run import drain, solve
from ..solver.settings import Solver
from .guide import build_penalty, rough_weight

_TRIAL_SOLVER = Solver(tolerance=1e-3, max_iterations=40)
# The added noise, over the noise itself. The less, the less bias; but it must stand out from the
# solver's own error, which is larger behind a blur.
_PROBE, _BLURRED_PROBE = 0.1, 0.5
_HELD_OUT = 0.1
_MOST_DOUBLINGS = 9
# With much missing the error levels off towards small weights. A gain below this is level.
_LEAST_GAIN = 0.004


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
        hold_out: bool,
        generator: np.random.Generator,
    ) -> None:
        fit = crop.fit
        self.observed, self.bounds = fit.observed, bounds
        shape, dtype = fit.observed.shape, fit.observed.dtype
        known = np.broadcast_to(fit.weight_rows > 0, shape).copy()
        self.held = np.zeros(shape, bool)
        if hold_out and fit.weights is not None:
            # Bands that share a mask lose the same pixels, as they do in the picture.
            self.held = known & crop.counted & (generator.random(fit.weights.shape) < _HELD_OUT)
            known &= ~self.held
            fit = replace(fit, observed=fit.observed * known, weights=known.astype(dtype))
        self.used = known & crop.counted
        self.noise = noise[:, None, None].astype(dtype)
        self.probe = np.where(generator.random(shape) < 0.5, self.noise, -self.noise) * known
        self.probe_size = _PROBE if fit.blur is None else _BLURRED_PROBE
        probed = replace(fit, observed=fit.observed + self.probe_size * self.probe)
        penalty = build_penalty(regularizer, fit)
        # A graph follows the noise too, so the probed picture gets its own.
        self.cases = [(fit, penalty), (probed, build_penalty(penalty.options, probed))]

    def errors(self, weight: float) -> list[tuple[float, int]]:
        """Sums of estimated squared errors, and their counts: at known, then at held-out values."""
        plain, probed = (self._predict(fit, penalty, weight) for fit, penalty in self.cases)
        excess = (plain - self.observed) ** 2 - self.noise**2
        sure = excess + 2 / self.probe_size * self.probe * (probed - plain)
        return [
            (float(np.sum(errors * where, dtype=float)), int(np.count_nonzero(where)))
            for errors, where in ((sure, self.used), (excess, self.held))
        ]

    def _predict(self, fit: DataFit, penalty: Penalty, weight: float) -> np.ndarray:
        problem = Problem.of(fit, penalty, weight, self.bounds)
        return fit.predict(drain(solve(problem, _TRIAL_SOLVER)).image)


def choose_weight(
    crops: list[Crop],
    regularizer: Regularizer,
    noise: np.ndarray,
    bounds: np.ndarray | None,
    missing_share: float,
) -> tuple[float, WeightCurve]:
    """Walk downhill by factors of two from a rule of thumb, then refine by a parabola."""
    generator = np.random.default_rng(0)
    trials = [_Trial(c, regularizer, noise, bounds, missing_share > 0, generator) for c in crops]
    guess = float(np.median([rough_weight(crop.fit, noise) for crop in crops]))
    tried: list[int] = []

    @cache
    def score(doublings: int) -> float:
        tried.append(doublings)
        sums, counts = np.sum([trial.errors(guess * 2**doublings) for trial in trials], axis=0).T
        return float(sums / np.maximum(counts, 1) @ [1 - missing_share, missing_share])

    best, level = 0, _LEAST_GAIN * missing_share
    for side in (-1, 1):
        while abs(best) < _MOST_DOUBLINGS:
            if score(best + side) >= score(best) - level * abs(score(best)):
                break
            best += side
    below, here, above = (score(best + side) for side in (-1, 0, 1))
    bend = below - 2 * here + above
    shift = min(max((below - above) / (2 * bend), -1), 1) if bend > 0 else 0
    weight = guess * 2 ** (best + shift)
    tried.sort()
    scores = np.array([score(doublings) for doublings in tried])
    curve = WeightCurve(guess * 2.0 ** np.array(tried), scores, "estimated squared error")
    return round(weight, 2 - math.floor(math.log10(weight))), curve
