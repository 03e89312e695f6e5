"""The runs that are kept for comparison. No Qt."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from dask.base import tokenize

import napari_imlfista as iml
from napari_imlfista import regularizers
from napari_imlfista.gui.running.job import Job, Record

MOST_RUNS = 24
PICTURE_BYTES = 256 * 2**20

_VALUES_TO_HASH = 250_000
_STARTS = {
    "coarse-to-fine": "the coarse levels",
    "wiener": "a Wiener filter",
    "observed": "the observed image",
}


@dataclass(eq=False)
class Run:
    """Runs with equal `objective_key` minimise the same function, so their curves compare."""

    name: str
    job: Job
    picture: Any
    history: np.recarray
    weight: float
    levels: int
    reason: str
    snr: float | None
    objective_key: str
    number: int = 0

    @classmethod
    def of(cls, record: Record, name: str | None = None) -> "Run":
        job, result = record.job, record.result
        name = name or algorithm_name(job.options["solver"], result.levels)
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
        start = self.job.options["solver"].start
        if start == "coarse-to-fine" and self.levels == 1:
            filled = self.job.options["missing"] is not None
            return _STARTS["observed"] + (", its gaps filled with the mean" if filled else "")
        return _STARTS.get(start, start)

    def describe(self) -> str:
        options = self.job.options
        solver, regularizer = options["solver"], options["regularizer"]
        name = regularizers.name_of(regularizer)
        chosen = " (auto; the time includes the search)" if options["weight"] == "auto" else ""
        blur = self.job.psf_spec or ("no blur" if options["psf"] is None else "a given PSF")
        scheme = iml.Solver.paper() if solver.start == "wiener" else iml.Solver()
        parts = [
            f"{self.job.layer.name}: {blur}",
            name,
            *_differences(regularizer, regularizers.REGULARIZERS[name]),
            f"weight {self.weight:.3g}{chosen}",
            *([] if options["bounds"] is None else [f"bounds {options['bounds']}"]),
            "one level" if self.levels == 1 else f"{self.levels} levels, CIT {solver.cit}",
            *_differences(solver, scheme, but=("levels", "cit", "start")),
        ]
        return f"{', '.join(parts)}. Started from {self.start}. {self.reason}"


class RunList(list[Run]):
    """The oldest runs give way: first their pictures, to `PICTURE_BYTES`, then their rows."""

    _count = 0

    def add(self, run: Run) -> None:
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


def algorithm_name(solver: "iml.Solver", levels: int) -> str:
    return ("" if levels == 1 else "IML ") + ("FISTA" if solver.inertia_d else "FB")


def observation_key(job: Job) -> str:
    """Changes with the image or its mask, and is quick even if they are large."""
    image, missing = job.image, job.options["missing"]
    if isinstance(missing, np.ndarray) and not isinstance(missing, np.memmap):
        mask: Any = (missing.shape, np.count_nonzero(missing), _sample(missing))
    else:
        mask = getattr(missing, "name", None) or id(missing)
    values = _sample(image) if isinstance(image, np.ndarray) else id(job.layer.data)
    return tokenize(job.layer.unique_id, values, mask, job.options["channel_axis"])


def _sample(values: np.ndarray) -> np.ndarray:
    # An odd stride, which is unlikely to keep to a few columns or to one colour.
    return np.array(values.flat[:: 6 * (values.size // (6 * _VALUES_TO_HASH)) + 1])


def _objective_key(record: Record) -> str:
    job, result = record.job, record.result
    stated = [job.options[name] for name in ("psf", "boundary", "bounds")]
    # Choosing the weight may also set hot pixels aside, which changes the data term; it says so.
    amendments = result.notes if job.options["weight"] == "auto" else ()
    # A tiled run's objective is a sum over tiles with their halos.
    tiled = None if isinstance(result.image, np.ndarray) else id(result)
    scale = (float(result.weight), np.ravel(result.data_range).astype(float).tolist())
    regularizer = repr(job.options["regularizer"])
    return tokenize(observation_key(job), stated, regularizer, scale, amendments, tiled)


def _differences(settings: Any, default: Any, but: tuple[str, ...] = ()) -> list[str]:
    names = (field.name for field in fields(settings) if field.name not in but)
    return [
        f"{name.replace('_', ' ')} {getattr(settings, name)}"
        for name in names
        if getattr(settings, name) != getattr(default, name)
    ]
