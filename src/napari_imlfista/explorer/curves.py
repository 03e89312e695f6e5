"""What there is to plot of a run, and how far its objective lies above the minimum."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.records import OBJECTIVE, WeightCurve, history_of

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
    coarse_passes : The refinement's iterations that follow coarse steps, which ``coarse`` omits.
    setup_seconds : What came before the solver began. The plot leaves it out.
    traits : What may tell this run from the ``earlier`` ones, which had the same objective, and
        like it a cold start.
    """

    history: np.recarray = field(default_factory=history_of)
    snr: Sequence[tuple[int, float, float]] = ()
    weight: float | None = None
    weight_curve: WeightCurve | None = None
    setup_seconds: float = 0.0
    objective_name: str = OBJECTIVE
    coarse: Sequence[tuple[int, float, int]] = ()
    coarse_passes: Sequence[int] = ()
    traits: tuple[str, ...] = ()
    earlier: tuple["Curves", ...] = ()

    @property
    def has_coarse_start(self) -> bool:
        return bool(self.coarse) and self.coarse[0][2] < 0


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
    """For a legend: each run's first trait, and any other that tells it from its namesakes."""

    def name(run: Curves) -> str:
        alike = [other.traits for other in runs if other.traits[:1] == run.traits[:1]]
        own = (it for at, it in enumerate(run.traits) if not at or len({t[at] for t in alike}) > 1)
        return ", ".join(filter(None, own)) + path_of(run.history, run.has_coarse_start)

    return list(map(name, runs))


def path_of(history: np.recarray, has_coarse_start: bool) -> str:
    """What a run did on coarser levels, to follow its name."""
    cycles = int(history.v_cycle.sum())
    parts = ["coarse start"] * has_coarse_start
    parts += [f"{cycles} V-cycle{'s' * (cycles > 1)}"] * bool(cycles)
    return f" ({', '.join(parts)})" if parts else ""
