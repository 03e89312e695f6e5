"""The current settings against simpler ones, on the same objective.

Each run differs from the one before it in one thing, so each thing's gain is known.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...data.words import duration
from ...operators.sampling.fusion import Fusion
from ...solver.algorithms import ALGORITHMS, algorithm_name, stopping_like
from ...solver.settings import Solver
from ..record import LayerJob
from .runs import ListedRun
from .trials import timed, warm_up, with_objective

_FISTA = ALGORITHMS["FISTA"]
# For each part of a solver: what a run without it is called, and that run's solver.
_PARTS: dict[str, tuple[str, Callable[[Solver], Solver]]] = {
    "the levels": ("One level", lambda solver: replace(solver, levels=1)),
    "the adapted metric": ("Euclidean metric", lambda solver: replace(solver, metric="euclidean")),
    "the inertia": ("FISTA's inertia", lambda solver: replace(solver, inertia_d=1, inertia_a=4)),
    "the start, restarts and the rest": ("FISTA", lambda solver: stopping_like(_FISTA, solver)),
}
#: The parts that each rival goes without, in turn.
RIVALS = {
    "FISTA, part by part": tuple(_PARTS),
    "One level": ("the levels",),
    "Euclidean metric": ("the adapted metric",),
}
#: These minimise another objective, so they are given as much time as ours took.
OTHER_METHODS = {name: one for name, one in ALGORITHMS.items() if one.is_richardson_lucy}


@dataclass(frozen=True)
class Finish:
    """The lowest objective that all runs reached, and when each first did."""

    objective: float
    seconds: tuple[float, ...]
    iterations: tuple[int, ...]

    @classmethod
    def of(cls, *histories: np.recarray) -> "Finish":
        target = max(one.objective.min() for one in histories)
        rows = [one[np.argmax(one.objective <= target)] for one in histories]
        seconds, iterations = zip(*((row.seconds, row.iteration) for row in rows), strict=True)
        return cls(float(target), seconds, iterations)


def entrants(solver: Solver, rival: str) -> dict[str, Solver]:
    """After ``solver``, the solver without each part that it has."""
    if solver.is_richardson_lucy:
        raise ValueError("Choose another algorithm, and Richardson-Lucy as its rival.")
    ladder = {}
    for part in RIVALS[rival]:
        if (simpler := _PARTS[part][1](solver)) != solver:
            ladder[part] = solver = simpler
    if not ladder:
        raise ValueError(f"{algorithm_name(solver)} is its own rival here. Change either.")
    return ladder


def race(job: LayerJob, ladder: dict[str, Solver]) -> Generator[str, None, list[ListedRun]]:
    if isinstance(job.recipe.operator, Fusion):
        raise ValueError("A fusion has its own solver, so there is nothing to race.")
    ours, notes = yield from with_objective(job)
    jobs: dict[str | None, LayerJob] = {None: ours}
    for part, solver in ladder.items():
        is_fista = solver == stopping_like(_FISTA, solver)
        jobs["FISTA" if is_fista else _PARTS[part][0]] = ours.with_settings(solver=solver)
    for entrant in jobs.values():
        yield from warm_up(entrant)
    runs = []
    for number, (name, entrant) in enumerate(jobs.items(), 1):
        title = f"{name or 'Your settings'} ({number} of {len(jobs)})"
        runs.append(ListedRun.of((yield from timed(entrant, title, notes)), name))
    return runs


def verdict(runs: Sequence[ListedRun], parts: Sequence[str]) -> str:
    finish = Finish.of(*(run.history for run in runs))
    (first, *_, last), (ours, *_, rival) = finish.seconds, runs
    ratio = max(last / first, first / last)
    outcome = f"{ratio:.1f} times {'faster' if last > first else 'slower'} than"
    gains = (
        f"{part} {after / before:.1f}×"
        for part, (before, after) in zip(parts, pairwise(finish.seconds), strict=True)
    )
    why = (
        f"Each part's gain: {', '.join(gains)}" if parts[1:] else f"They differ in {parts[0]} alone"
    )
    return (
        f"{ours.name} was {'as fast as' if round(ratio, 1) == 1 else outcome} {rival.name} to "
        f"objective {finish.objective:.6g}: {duration(first)} against {duration(last)}, at "
        f"iteration {finish.iterations[0]} against {finish.iterations[-1]}. {why}."
    )
