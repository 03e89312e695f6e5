"""One call of ``restore`` or ``iterate``: its checked arguments, and the run that they describe."""

import time
import warnings
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..data.axes import ChannelAxis
from ..data.inputs import checked_bounds, checked_flaw, checked_wavelengths, per_band
from ..data.records import HISTORY_ROW, Result, Step
from ..estimation.automatic import scaled_bounds
from ..estimation.guide import build_penalty
from ..estimation.review import review
from ..likelihoods.scene import Scene
from ..regularizers import Regularizer, resolve
from ..settings.checks import check_number
from ..solver.problem import Problem
from ..solver.run import plan_levels, solve
from ..solver.settings import Solver
from .levels import LevelView
from .memory import check_fits
from .settle import Settled, hot_pixel_note, hot_pixels, scene_with, settle


@dataclass(frozen=True, eq=False)
class Job:
    source: Any
    scene: Scene
    #: The arguments that `settle` reads and fills in.
    asked: dict[str, Any]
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
        fill: Any = None,
        saturation: Any = None,
        hot_pixels: Any = None,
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
        flaws = {"fill": fill, "saturation": saturation, "hot_pixels": hot_pixels}
        asked = {name: checked_flaw(name, value) for name, value in flaws.items()} | {
            "psf": psf,
            "regularizer": regularizer,
            "weight": weight if isinstance(weight, str) else float(weight),
            "noise": noise,
            "data_range": None if ranges is None else tuple(ranges.tolist()),
            "bounds": bounds,
        }
        wavelengths = checked_wavelengths(wavelengths, bands)
        return cls(image, scene, asked, wavelengths, checked_bounds(bounds), solver or Solver())


class Run:
    """Restores a job's pictures one after another, and keeps the time and the notes."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.notes: tuple[str, ...] = ()
        self._seconds, self._resumed = 0.0, 0.0
        self._levels = 1

    def steps(self) -> Generator[Step, None, Result]:
        self._resumed = time.perf_counter()
        job, tuning = self.job, settle(self.job.scene, self.job.asked)
        for note in tuning.notes:
            self._note(note)
        scene = scene_with(job.scene, tuning.options)
        if (spikes := hot_pixels(scene, tuning.options["hot_pixels"])) is not None:
            scene = scene.without(spikes)
            self._note(hot_pixel_note(int(spikes.sum())))
        self.job = replace(job, bounds=checked_bounds(tuning.options["bounds"]))
        self._scene, self._weight = scene, tuning.options["weight"]
        self._ranges = per_band("data_range", tuning.options["data_range"], scene.layout.bands)
        layout = job.scene.layout
        image = np.empty(layout.shape, job.scene.dtype) if layout.stack else None
        histories, converged = [], True
        for index in np.ndindex(layout.stack):
            history: list[tuple[int, float, float, bool]] = []
            picture, settled = yield from self._restore(tuning, index, history)
            unknown = None if scene.unknown is None else scene.unknown[index]
            concentration = 1 / min((psf.max() for psf in scene.psfs), default=1)
            for note in review(
                scene.planes[index], unknown, layout.to_picture(picture), concentration
            ):
                self._note(note)
            if image is None:
                image = picture
            else:
                layout.to_planes(image)[index] = layout.to_picture(picture)
            histories.append(np.array(history, HISTORY_ROW))
            converged &= settled
        return Result(
            image=image,
            weight=self._weight,
            converged=converged,
            reason=_reason(converged, max(map(len, histories)) - 1, job.solver),
            history=_summed(histories),
            levels=self._levels,
            data_range=plain_range(self._ranges),
            noise=tuning.noise,
            weight_curve=tuning.curve,
            notes=self.notes,
            _settled=tuning.options,
            observed=job.source,
            channel_axis=layout.channel_axis,
        )

    def _restore(
        self, tuning: Settled, index: tuple[int, ...], history: list[tuple[int, float, float, bool]]
    ) -> Generator[Step, None, tuple[np.ndarray, bool]]:
        job, scene = self.job, self._scene
        fit = scene.fit(index, self._ranges)
        if fit.weights is not None and not fit.weights.any(axis=(1, 2)).all():
            self._note("A band or a plane has no known value, so its result is only a filler.")
        penalty = build_penalty(tuning.options["regularizer"], fit)
        problem = Problem.of(fit, penalty, self._weight, scaled_bounds(job.bounds, self._ranges))
        transfers = plan_levels(problem, job.solver, job.wavelengths)
        self._levels = len(transfers) + 1
        if self._levels < (job.solver.levels or 0):
            self._note(
                f"An image of shape {scene.layout.shape} allows only {self._levels} of the "
                f"{job.solver.levels} levels asked for."
            )
        views = [LevelView(scene, self._ranges, transfers[:n]) for n in range(self._levels)]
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
                weight=self._weight,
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
