"""What there is to plot of a run, and how far its objective lies above the minimum."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.records import HISTORY_ROW, WeightCurve

EXCESS_LABEL = "% above the minimum"
# Legible on a dark and on a light background, and apart for colour-blind readers.
PALETTE = ("#3d9be9", "#e6862e", "#23a983", "#cc79a7", "#9a86e8", "#b8a412", "#dd5555", "#8a939c")
# float32 resolves no more of an objective.
_RESOLUTION = 1e-7


@dataclass(frozen=True)
class Curves:
    """
    Attributes
    ----------
    snr : (iteration, seconds, dB).
    coarse : For each coarse step, its level, its seconds and the fine iteration before it, or -1.
    traits : What may tell this run from the ``earlier`` ones, which had the same objective.
    """

    history: np.recarray = field(default_factory=lambda: np.recarray(0, HISTORY_ROW))
    snr: Sequence[tuple[int, float, float]] = ()
    weight: float | None = None
    weight_curve: WeightCurve | None = None
    search_seconds: float = 0.0
    objective_name: str = "objective"
    coarse: Sequence[tuple[int, float, int]] = ()
    traits: tuple[str, ...] = ()
    earlier: tuple["Curves", ...] = ()


def minimum_of(objectives: Sequence[np.ndarray]) -> float:
    """An estimate, below them all: the lowest value, less its run's fall over the last quarter.

    An excess that shrinks as 1/k², as FISTA's does, has about that much left.
    """
    best = np.minimum.accumulate(min(objectives, key=np.min))
    lowest, before = best[-1], best[: -max(len(best) // 4, 1)]
    higher = before[before > lowest]
    fall = higher[-1] - lowest if len(higher) else 0
    return float(lowest - np.clip(fall, _RESOLUTION * lowest, lowest / 2))


def excess(objective: np.ndarray, minimum: float) -> np.ndarray:
    return 100 * (objective / minimum - 1)


def names_apart(runs: Sequence[Curves]) -> list[str]:
    """For a small legend: the first trait that tells each from the one before, or else after."""

    def name(number: int) -> str:
        other = runs[number - 1 if number else min(1, len(runs) - 1)]
        pairs = zip(runs[number].traits, other.traits, strict=True)
        return next((own for own, theirs in pairs if own and own != theirs), f"run {number + 1}")

    return list(map(name, range(len(runs))))
