"""The runs that are kept for comparison."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data.records import phases
from ...data.words import duration
from ...operators.estimate_spec import Estimate
from ...operators.microscope_spec import Microscope
from ...recipe.defaults import mends
from ...recipe.recipe import Recipe
from ...regularizers import name_of, offered
from ...settings.declaration import differences, options_of
from ...solver.algorithms import ALGORITHMS, algorithm_name
from ...solver.settings import Solver
from ..curves import path_of
from ..record import LayerJob, Record, objective_key
from ..runs.state import Picture

MOST_RUNS = 24
PICTURE_BYTES = 256 * 2**20

COLUMNS = ("Run", "Weight", "Time", "Objective", "SNR")
_TOLD_APART = ("psf", "regularizer", "weight", "solver", "channel_axis", "time_axis", "mend")
_STARTS = {
    "coarse-to-fine": "the coarse levels",
    "wiener": "a Wiener filter",
    "observed": "the observed image",
}


@dataclass(eq=False)
class ListedRun:
    """Runs with equal `objective_key` minimise the same function, so their curves compare.

    Attributes
    ----------
    history : Its seconds count from when the solver began.
    coarse : By their level, the last coarse iterates, where they are to be shown.
    """

    name: str
    job: LayerJob
    picture: Any
    history: np.recarray
    weight: float
    levels: int
    reason: str
    snr: float | None
    objective_key: str
    notes: tuple[str, ...] = ()
    prior: str = ""
    coarse: dict[int, Picture] = field(default_factory=dict)
    is_warm: bool = False
    is_live: bool = False
    number: int = 0

    @classmethod
    def of(cls, record: Record, name: str | None = None) -> "ListedRun":
        job, result = record.job, record.result
        history = result.history.copy()
        history.seconds -= record.setup_seconds
        name = name or result.algorithm + " + refinement" * bool(len(phases(history)[1]))
        return cls(
            name=f"{name} (stopped)" if record.stopped else name,
            job=job,
            picture=result.image,
            history=history,
            weight=result.weight,
            levels=result.levels,
            reason=result.reason,
            snr=record.measures.get("SNR"),
            objective_key=_objective_key(record),
            notes=result.notes,
            prior=result.prior,
            is_warm=record.is_warm,
            is_live=record.is_live,
        )

    @property
    def title(self) -> str:
        return f"{self.number}. {self.name}"

    @property
    def seconds(self) -> float:
        return float(self.history.seconds[-1]) if len(self.history) else math.nan

    @property
    def has_objective(self) -> bool:
        return len(phases(self.history)[0]) > 0

    @property
    def objective(self) -> float:
        """Where the solve ended. A refinement has none."""
        return float(phases(self.history)[0].objective[-1]) if self.has_objective else math.nan

    @property
    def path(self) -> str:
        is_coarse = self.start == _STARTS["coarse-to-fine"] and "coarse start" not in self.name
        return path_of(self.history, is_coarse)

    def cells(self, chosen: "ListedRun | None") -> list[str]:
        """For `COLUMNS`. Another objective than the chosen run's is another quantity."""
        is_alike = chosen is not None and self.objective_key == chosen.objective_key
        return [
            self.title,
            f"{self.weight:.2g}",
            duration(self.seconds) if len(self.history) else "–",
            "–" if not self.has_objective else f"{self.objective:.5g}" if is_alike else "another",
            "–" if self.snr is None else f"{self.snr:.2f}",
        ]

    @property
    def start(self) -> str:
        if self.is_warm:
            return "the last run's picture"
        start = self.job.recipe.solver.start
        if start == "coarse-to-fine" and self.levels == 1:
            filled = self.job.observation.missing is not None
            return _STARTS["observed"] + (", its gaps filled with the mean" if filled else "")
        return _STARTS.get(start, start)

    def describe(self) -> str:
        recipe, solver = self.job.recipe, self.job.recipe.solver
        name, algorithm = name_of(recipe.regularizer), algorithm_name(solver)
        chosen = " (auto)" if recipe.weight == "auto" else ""
        blur = (
            recipe.psf
            if isinstance(recipe.psf, str | Microscope | Estimate | None)
            else "a given PSF"
        )
        parts = [
            f"{self.job.layer.name}: {blur or 'no blur'}",
            self.prior if name == "auto" else name,
            *_differences(recipe.regularizer, offered().get(name, recipe.regularizer)),
            f"weight {self.weight:.3g}{chosen}",
            *_differences(recipe, Recipe(), *_TOLD_APART),
            *["not mended"] * (not mends(recipe)),
            "one level" if self.levels == 1 else f"{self.levels} levels, CIT {solver.cit}",
            *_differences(solver, ALGORITHMS.get(algorithm, Solver()), "levels", "cit", "start"),
        ]
        return f"{', '.join(parts)}. Started from {self.start}. {self.reason}"


class RunList(list[ListedRun]):
    """The oldest runs give way: first their pictures, to `PICTURE_BYTES`, then their rows."""

    _count = 0

    def add(self, run: ListedRun) -> None:
        # Of a drag, only the end is worth a row.
        if self and self[-1].is_live and run.is_live and run.is_warm and self[-1].is_warm:
            self.pop()
        self._count += 1
        run.number = self._count
        self.append(run)
        del self[:-MOST_RUNS]
        held = 0
        for age, older in enumerate(reversed(self)):
            if isinstance(older.picture, np.ndarray):
                held += older.picture.nbytes
                # A race's two pictures stay, however large.
                if held > PICTURE_BYTES and age > 1:
                    older.picture, older.coarse = None, {}


def _objective_key(record: Record) -> str:
    result = record.result
    # A tiled run's objective is a sum over tiles with their halos.
    tiled = None if isinstance(result.image, np.ndarray) else id(result)
    return f"{record.job.observation_key()} {objective_key(result.recipe)} {tiled}"


def _differences(settings: Any, default: Any, *but: str) -> list[str]:
    options = options_of(settings)
    return [
        f"{options[name].label.lower()} {options[name].shown(value)}"
        for name, value in differences(settings, default).items()
        if name not in but and np.size(value) < 5
    ]
