"""One call of ``restore`` or ``iterate``: its checked arguments, and the run that they describe."""

import time
import warnings
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .axes import ChannelAxis
from .inputs import checked_bounds, checked_wavelengths, largest_known, per_band
from .levels import LevelView
from .memory import check_fits
from .options import check_number
from .records import HISTORY_ROW, Result, Step
from .regularizers import Regularizer, resolve
from .scene import Scene
from .solver.problem import Problem
from .solver.run import plan_levels, solve
from .solver.settings import Solver
from .tuning.automatic import Tuning, scaled_bounds, tune
from .tuning.guide import build_penalty


@dataclass(frozen=True, eq=False)
class Job:
    source: Any
    scene: Scene
    regularizer: Regularizer
    #: None is automatic, here and in the next two.
    weight: float | None
    noise: np.ndarray | None
    ranges: np.ndarray | None
    wavelengths: np.ndarray | None
    bounds: tuple[float, float] | None
    solver: Solver

    @classmethod
    def of(
        cls,
        image: Any,
        *,
        psf: Any = None,
        missing: Any = None,
        boundary: str = "auto",
        regularizer: str | Regularizer = "tv",
        weight: float | str = "auto",
        noise: Any = None,
        channel_axis: ChannelAxis = "auto",
        wavelengths: Any = None,
        data_range: Any = None,
        bounds: Any = None,
        solver: Solver | None = None,
    ) -> "Job":
        regularizer = resolve(regularizer)
        if solver is not None and not isinstance(solver, Solver):
            raise ValueError(f"solver must be a Solver, such as Solver.paper(); got {solver!r}.")
        if isinstance(weight, str) and weight != "auto":
            raise ValueError(f"weight must be a number or 'auto'; got {weight!r}.")
        if not isinstance(weight, str):
            check_number("weight", weight, 0)
        if len(shape := getattr(image, "shape", ())) > 1:
            itemsize = 8 if getattr(image, "dtype", None) == np.float64 else 4
            check_fits(shape, channel_axis, regularizer, itemsize)
        scene = Scene.of(image, psf, missing, boundary, channel_axis)
        bands = scene.layout.bands
        if noise is not None and (noise := per_band("noise", noise, bands)).min() < 0:
            raise ValueError(f"noise must not be negative; got {noise.min()}.")
        ranges = None if data_range is None else per_band("data_range", data_range, bands)
        if ranges is not None and ranges.min() <= 0:
            raise ValueError(f"data_range must be positive; got {ranges.min()}.")
        return cls(
            image,
            scene,
            regularizer,
            None if isinstance(weight, str) else float(weight),
            noise,
            ranges,
            checked_wavelengths(wavelengths, bands),
            checked_bounds(bounds),
            solver or Solver(),
        )

    def tuned(self, balance: bool = False) -> Tuning:
        scene, ranges = self.scene, self.ranges
        if ranges is None:
            ranges = np.full(scene.layout.bands, largest_known(scene.planes, scene.unknown))
        if self.weight is not None:
            return Tuning(scene, self.weight, ranges, self.noise)
        balance = balance or self.ranges is None
        return tune(scene, self.regularizer, ranges, self.noise, self.bounds, balance=balance)


class Run:
    """Restores a job's pictures one after another, and keeps the time and the notes."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.notes: tuple[str, ...] = ()
        self._seconds, self._resumed = 0.0, 0.0
        self._levels = 1

    def steps(self) -> Generator[Step, None, Result]:
        self._resumed = time.perf_counter()
        job, tuning = self.job, self.job.tuned()
        for note in tuning.notes:
            self._note(note)
        layout = job.scene.layout
        image = np.empty(layout.shape, job.scene.dtype) if layout.stack else None
        histories, converged = [], True
        for index in np.ndindex(layout.stack):
            history: list[tuple[int, float, float, bool]] = []
            picture, settled = yield from self._restore(tuning, index, history)
            if image is None:
                image = picture
            else:
                layout.to_planes(image)[index] = layout.to_picture(picture)
            histories.append(np.array(history, HISTORY_ROW))
            converged &= settled
        return Result(
            image=image,
            weight=tuning.weight,
            converged=converged,
            reason=_reason(converged, max(map(len, histories)) - 1, job.solver),
            history=_summed(histories),
            levels=self._levels,
            data_range=plain_range(tuning.ranges),
            noise=tuning.noise,
            weight_curve=tuning.curve,
            notes=self.notes,
            observed=job.source,
            channel_axis=layout.channel_axis,
        )

    def _restore(
        self, tuning: Tuning, index: tuple[int, ...], history: list[tuple[int, float, float, bool]]
    ) -> Generator[Step, None, tuple[np.ndarray, bool]]:
        job, scene = self.job, tuning.scene
        fit = scene.fit(index, tuning.ranges)
        if fit.weights is not None and not fit.weights.any(axis=(1, 2)).all():
            self._note("A band or a plane has no known value, so its result is only a filler.")
        penalty = build_penalty(job.regularizer, fit)
        problem = Problem.of(fit, penalty, tuning.weight, scaled_bounds(job.bounds, tuning.ranges))
        transfers = plan_levels(problem, job.solver, job.wavelengths)
        self._levels = len(transfers) + 1
        if self._levels < (job.solver.levels or 0):
            self._note(
                f"An image of shape {scene.layout.shape} allows only {self._levels} of the "
                f"{job.solver.levels} levels asked for."
            )
        views = [LevelView(scene, tuning.ranges, transfers[:n]) for n in range(self._levels)]
        iterates = solve(problem, job.solver, transfers)
        while True:
            try:
                iterate = next(iterates)
            except StopIteration as end:
                return views[0].image(end.value.image, job.bounds), end.value.converged
            self._seconds += time.perf_counter() - self._resumed
            view, correction = views[iterate.level], iterate.correction
            if iterate.level == 0:
                row = (iterate.iteration, self._seconds, iterate.objective, correction is not None)
                history.append(row)
            yield Step(
                level=iterate.level,
                iteration=iterate.iteration,
                objective=iterate.objective,
                seconds=self._seconds,
                weight=tuning.weight,
                scale=view.scale,
                bands=view.bands,
                v_cycle=correction is not None,
                index=index,
                weight_curve=tuning.curve,
                notes=self.notes,
                _image=partial(view.image, iterate.image, job.bounds),
                _correction=None if correction is None else partial(view.image, correction),
            )
            self._resumed = time.perf_counter()

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes += (note,)
            warnings.warn(note, stacklevel=5)


def plain_range(ranges: np.ndarray) -> float | np.ndarray:
    """One number, where all bands share it."""
    return float(ranges[0]) if ranges.min() == ranges.max() else ranges


def _reason(converged: bool, iterations: int, solver: Solver) -> str:
    if converged:
        return (
            f"Converged after {iterations} iterations: the objective and the picture settled "
            f"within the tolerance of {solver.tolerance:g}."
        )
    unmet = " before it converged" if solver.tolerance else ""
    return f"Stopped at the limit of {solver.max_iterations} iterations{unmet}."


def _summed(histories: list[np.ndarray]) -> np.recarray:
    """A stack's history, as if its planes had run side by side; one that has ended stays put."""
    total = max(histories, key=len).copy()
    total["seconds"] = total["objective"] = begun = 0
    for history in histories:
        rows = history[np.minimum(total["iteration"], len(history) - 1)]
        total["seconds"] += rows["seconds"] - begun
        total["objective"] += rows["objective"]
        begun = history["seconds"][-1]
    return total.view(np.recarray)
