"""One run for each value of a setting."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.words import duration
from ...recipe import memory
from ...recipe.recipe import Recipe
from ...settings.declaration import options_of
from ...solver.settings import Solver
from ..record import LayerJob
from .runs import MOST_RUNS, ListedRun
from .trials import prepared, timed, warm_up

WEIGHT = "weight"
_CITS = options_of(Solver)["cit"].kind.choices
# What is swept when no values are given.
SETTINGS = {WEIGHT: "÷10 to ×10", "CIT": ", ".join(_CITS), "levels": "1, 2, 3, 4"}
_WEIGHT_FACTORS = (0.1, 0.3, 1, 3, 10)


def parse_values(setting: str, text: str, job: LayerJob) -> list[Any] | None:
    """The values to try, checked. None stands for some weights around the job's own."""
    words = text.replace(",", " ").split()
    if not words and setting == WEIGHT:
        if job.recipe.weight == 0:
            raise ValueError("There is nothing around a weight of 0. Give the weights to try.")
        return None
    words = words or SETTINGS[setting].split(", ")
    option = options_of(Recipe if setting == WEIGHT else Solver)[setting.lower()]
    values = list(dict.fromkeys(map(option.read, words)))
    if {None, "auto"} & set(values):
        raise ValueError(f"A sweep takes numbers for the {setting}, not auto.")
    if not 2 <= len(values) <= MOST_RUNS:
        raise ValueError(f"A sweep takes 2 to {MOST_RUNS} different values, separated by commas.")
    if setting == "CIT" and job.recipe.solver.levels == 1:
        raise ValueError("With one level the CIT has no effect. Choose more levels first.")
    return values


def sweep(
    job: LayerJob, setting: str, values: list[Any] | None
) -> Generator[str, None, tuple[list[ListedRun], np.ndarray]]:
    """Return the runs, and their pictures stacked along a new first axis."""
    count = len(values or _WEIGHT_FACTORS)
    dtype = job.observation.dtype
    needed = count * math.prod(job.result_layout.shape) * dtype.itemsize
    if needed > memory.available_bytes() / 2:
        raise ValueError(
            f"{count} pictures would take {needed / 1e9:.1f} GB, over half of the free memory. "
            "Sweep fewer values, or crop the image."
        )
    # Even where the weights are given, Auto chooses all else as a run would.
    job, notes = yield from prepared(job)
    values = values or [float(f"{float(job.recipe.weight) * by:.3g}") for by in _WEIGHT_FACTORS]
    runs, stack = [], np.empty((count, *job.result_layout.shape), dtype)
    for number, value in enumerate(values):
        varied, name = _varied(job, setting, value), f"{setting} {value}"
        if number == 0 or setting != WEIGHT:
            yield from warm_up(varied)
        record = yield from timed(varied, f"{name} ({number + 1} of {count})", notes)
        # The list of runs has a column for the weight.
        run = ListedRun.of(record, None if setting == WEIGHT else name)
        stack[number] = run.picture
        run.picture = stack[number]
        runs.append(run)
    return runs, stack


def captions(setting: str, runs: list[ListedRun]) -> list[str]:
    return [f"{WEIGHT} {run.weight:g}" if setting == WEIGHT else run.name for run in runs]


def summary(setting: str, runs: list[ListedRun]) -> str:
    lines = [f"Move the top slider under the picture to go through the {len(runs)} results."]
    if setting != WEIGHT:
        quickest = min(runs, key=lambda run: run.seconds)
        lines.append(f"The first to stop was {quickest.name}, after {duration(quickest.seconds)}.")
    elif runs[0].snr is not None:
        best = max(runs, key=lambda run: run.snr or 0)
        lines.append(f"The best SNR, {best.snr:.2f} dB, came with weight {best.weight:g}.")
    most = max(run.levels for run in runs)
    if setting == "levels" and any(run.job.recipe.solver.levels > most for run in runs):
        lines.append(f"This image allows only {most} levels.")
    return " ".join(lines)


def _varied(job: LayerJob, setting: str, value: Any) -> LayerJob:
    if setting == WEIGHT:
        return job.with_settings(weight=value)
    return job.with_settings(solver=replace(job.recipe.solver, **{setting.lower(): value}))
