"""A score as a function of the weight, and the way down it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.records import WeightCurve

#: Told of the search's curve whenever that gains a point.
Watcher = Callable[[WeightCurve], None]
#: Gives good pictures of the crops. They cost a solve, and TV itself has no need of them.
Pilot = Callable[[], list[np.ndarray]]

MOST_DOUBLINGS = 12


@dataclass(frozen=True, eq=False)
class WeightChoice:
    """A weight, and what the search noticed.

    Attributes
    ----------
    is_at_edge : The score was still falling where the search had to end.
    raised : The doublings by which held-out values, or caution, overruled the estimated error.
    psf_scale : Below 1, the picture suggests a PSF that is so much narrower.
    is_starry : The picture is bright points on an empty background.
    is_trusted : With a blur, the noise model explains all, so the estimated error holds.
    pilot : With a blur, the best pictures of the crops that TV can give.
    """

    weight: float
    curve: WeightCurve
    is_at_edge: bool
    raised: float = 0.0
    psf_scale: float = 1.0
    is_starry: bool = False
    is_trusted: bool = False
    pilot: Pilot = list


class Curve:
    """One measure at the weights ``guess * 2**step``. Each score stands ``at`` past its step."""

    def __init__(
        self,
        guess: float,
        measure: Callable[[Any], float],
        label: str,
        watch: Watcher,
        at: float = 0,
    ) -> None:
        self._guess, self._measure, self._label, self._watch = guess, measure, label, watch
        self._at = at
        self._scores: dict[float, float] = {}

    def __call__(self, step: float) -> float:
        if step not in self._scores:
            self._scores[step] = self._measure(step)
            self._watch(self.record())
        return self._scores[step]

    def between(self, position: float) -> float:
        step, share = divmod(position - self._at, 1)
        return (1 - share) * self(int(step)) + share * self(int(step) + 1)

    def is_above(self, position: float, factor: float, start: float) -> bool:
        """Whether a score is so many times the lowest so far, from just below ``start`` upwards."""
        here = self.between(position)
        return here > factor * min(it for step, it in self._scores.items() if step >= start - 1.5)

    def record(self) -> WeightCurve:
        steps, scores = zip(*sorted(self._scores.items()), strict=True)
        weights = [self._guess * 2.0 ** (step + self._at) for step in steps]
        return WeightCurve(np.array(weights), np.array(scores), self._label)

    def descend(
        self,
        step: float = 0,
        level: float = 0,
        allows: Callable[[Any], bool] = lambda _: True,
    ) -> float:
        """Walk downhill from a step, then refine. ``allows`` may bar the way to smaller weights."""
        for side in (-1, 1):
            while abs(step) < MOST_DOUBLINGS:
                if not self(step + side) < self(step) - (side < 0) * level * abs(self(step)):
                    break
                if side < 0 and not allows(step - 1):
                    return step
                step += side
        return self.refined(step)

    def refined(self, step: float) -> float:
        below, here, above = (self(step + side) for side in (-1, 0, 1))
        curvature = below - 2 * here + above
        shift = min(max((below - above) / (2 * curvature), -1), 1) if curvature > 0 else 0
        return self._at + step + shift

    def choice(self, position: float) -> WeightChoice:
        if not min(self._scores, default=np.inf) <= position - self._at <= max(self._scores):
            self.between(position)
        weight, curve = rounded_weight(float(self._guess * 2.0**position)), self.record()
        weight = min(max(weight, curve.weights[0]), curve.weights[-1])
        return WeightChoice(float(weight), curve, bool(abs(position) >= MOST_DOUBLINGS - 0.5))


def rounded_weight(weight: float) -> float:
    return round(weight, 2 - math.floor(math.log10(weight)))
