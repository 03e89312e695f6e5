"""The runs that are kept for comparison."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from dask.base import tokenize

from ...data.basis import Basis
from ...operators.estimate_spec import Estimate
from ...operators.microscope_spec import Microscope
from ...recipe.defaults import mends
from ...recipe.recipe import Recipe
from ...regularizers import name_of, resolve
from ...regularizers.base import OBJECTIVE
from ...settings.declaration import differences, options_of
from ...solver.algorithms import ALGORITHMS, algorithm_name
from ...solver.settings import Solver
from ..record import LayerJob, Record

MOST_RUNS = 24
PICTURE_BYTES = 256 * 2**20

_TOLD_APART = ("psf", "regularizer", "weight", "solver", "channel_axis", "mend")
_STARTS = {
    "coarse-to-fine": "the coarse levels",
    "wiener": "a Wiener filter",
    "observed": "the observed image",
}


@dataclass(eq=False)
class ListedRun:
    """Runs with equal `objective_key` minimise the same function, so their curves compare."""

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
    measure: str = OBJECTIVE
    is_warm: bool = False
    is_live: bool = False
    number: int = 0

    @classmethod
    def of(cls, record: Record, name: str | None = None) -> "ListedRun":
        job, result = record.job, record.result
        name = name or result.algorithm
        return cls(
            name=f"{name} (stopped)" if record.stopped else name,
            job=job,
            picture=result.image,
            history=result.history,
            weight=result.weight,
            levels=result.levels,
            reason=result.reason,
            snr=record.measures.get("SNR"),
            objective_key=_objective_key(record),
            notes=result.notes,
            prior=result.prior,
            measure=result.measure,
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
    def objective(self) -> float:
        return float(self.history.objective[-1]) if len(self.history) else math.nan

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
        chosen = " (auto; the time includes the search)" if recipe.weight == "auto" else ""
        blur = (
            recipe.psf
            if isinstance(recipe.psf, str | Microscope | Estimate | None)
            else "a given PSF"
        )
        parts = [
            f"{self.job.layer.name}: {blur or 'no blur'}",
            self.prior if name == "auto" else name,
            *_differences(recipe.regularizer, resolve(name)),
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
                    older.picture = None


def _objective_key(record: Record) -> str:
    result = record.result
    options = (option for option in options_of(Recipe).values() if option.objective)
    # A tiled run's objective is a sum over tiles with their halos.
    # A plug-in prior has none.
    is_alone = not isinstance(result.image, np.ndarray) or result.measure != OBJECTIVE
    tiled = id(result) if is_alone else None
    values = [getattr(result.recipe, one.name) for one in options]
    values = [repr(astuple(it) if isinstance(it, Basis) else it) for it in values]
    return tokenize(record.job.observation_key(), values, tiled)


def _differences(settings: Any, default: Any, *but: str) -> list[str]:
    options = options_of(settings)
    return [
        f"{options[name].label.lower()} {options[name].shown(value)}"
        for name, value in differences(settings, default).items()
        if name not in but and np.size(value) < 5
    ]
