"""The current settings against single-level FISTA, on the same objective. No Qt."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

import napari_imlfista as iml
from napari_imlfista.gui.compare.runs import Run
from napari_imlfista.gui.compare.trials import prepared, timed, warm_up, with_options
from napari_imlfista.gui.running.job import Job


def _plain_fista(solver: "iml.Solver") -> "iml.Solver":
    stopping = {"max_iterations": solver.max_iterations, "tolerance": solver.tolerance}
    return iml.Solver.paper(levels=1, **stopping)


def _one_level(solver: "iml.Solver") -> "iml.Solver":
    inertia = (
        {} if solver.inertia_d == 1 else {"inertia_d": 1.0, "inertia_a": iml.Solver().inertia_a}
    )
    return replace(solver, levels=1, **inertia)  # type: ignore[arg-type]


# Each rival's solver, given the current one.
RIVALS: dict[str, Callable[["iml.Solver"], "iml.Solver"]] = {
    "Plain FISTA": _plain_fista,
    "One-level FISTA": _one_level,
}


@dataclass(frozen=True)
class Finish:
    """The lowest objective that two runs both reached, and when each first did."""

    objective: float
    seconds: tuple[float, float]
    iterations: tuple[int, int]

    @classmethod
    def of(cls, ours: np.recarray, rival: np.recarray) -> "Finish":
        target = max(ours.objective.min(), rival.objective.min())
        first, second = (one[np.argmax(one.objective <= target)] for one in (ours, rival))
        seconds = (float(first.seconds), float(second.seconds))
        return cls(float(target), seconds, (int(first.iteration), int(second.iteration)))

    @property
    def speed_up(self) -> float:
        return self.seconds[1] / self.seconds[0]


def race(job: Job, rival: str) -> Generator[str, None, list[Run]]:
    ours = yield from prepared(job)
    theirs = with_options(ours, solver=RIVALS[rival](ours.options["solver"]))
    for entrant in (ours, theirs):
        yield from warm_up(entrant)
    first = yield from timed(ours, "Your settings (1 of 2)")
    second = yield from timed(theirs, f"{rival} (2 of 2)")
    return [Run.of(first), Run.of(second, rival)]


def verdict(ours: Run, rival: Run) -> str:
    finish = Finish.of(ours.history, rival.history)
    ratio = max(finish.speed_up, 1 / finish.speed_up)
    if round(ratio, 1) == 1:
        outcome = "as fast as"
    else:
        outcome = f"{ratio:.1f} times {'faster' if finish.speed_up > 1 else 'slower'} than"
    return (
        f"{ours.name} was {outcome} {rival.name} to objective {finish.objective:.6g}: "
        "{:.3g} s against {:.3g} s, ".format(*finish.seconds)
        + "at iteration {} against {}. ".format(*finish.iterations)
        + f"It started from {ours.start}, {rival.name} from {rival.start}."
    )
