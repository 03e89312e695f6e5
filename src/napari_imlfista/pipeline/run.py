"""The last two stages: solve each picture under the settled recipe, and report."""

import time
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from ..data.inputs import per_band
from ..data.records import HISTORY_ROW, Step, WeightCurve, added_histories
from ..data.streams import relay
from ..estimation.defects import Defects
from ..estimation.flux import with_lost_light
from ..estimation.guide import build_penalty
from ..estimation.polish import pilot_solver, polished
from ..estimation.rare import add_rare_spectra
from ..estimation.review import review
from ..estimation.subspace import MANY_BANDS
from ..model.scene import Scene
from ..model.volume_scene import VolumeScene
from ..solver.problem import Problem
from ..solver.run import plan_levels, solve
from ..solver.settings import Solver
from ..solver.state import Iterate
from .job import Job, stated_flaw, without_hot_pixels
from .levels import LevelView
from .memory import check_fits
from .recipe import for_bands
from .result import Result
from .settle import Settled, settle
from .spectra import mended, posed


class Run:
    """Restores a job in memory. ``tell`` hears each note once. Another thread may read these:

    Attributes
    ----------
    search : The search for the weight so far.
    search_seconds : How long that took.
    settled : The settings, once they are.
    """

    settled: Settled

    def __init__(self, job: Job, tell: Callable[[str], None] = lambda _: None) -> None:
        observation = job.observation
        check_fits(observation.layout, observation.dtype, job.recipe)
        self.job = replace(job, observation=observation.loaded())
        self.job.observed.check_has_values()
        self._solver = job.recipe.solver
        self.notes: tuple[str, ...] = ()
        self._defects: dict[tuple[int, ...], Defects] = {}
        self.search: WeightCurve | None = None
        self.search_seconds = self._seconds = self._resumed = 0.0
        self.levels, self._source, self._tell = 1, observation.values, tell

    def steps(self) -> Generator[Step, None, Result]:
        self._resume()
        self.settled, scene = self._prepare()
        layout = scene.layout
        image = np.empty(layout.shape, scene.dtype) if layout.pieces else None
        histories, converged = [], True
        for index in np.ndindex(layout.pieces):
            begun, rows = self._seconds, list[tuple[int, float, float, bool]]()
            picture, has_converged = yield from self._solve(scene, index, rows)
            if image is None:
                image = picture
            else:
                image[layout.key(index)] = picture
            histories.append(np.array(rows, HISTORY_ROW))
            histories[-1]["seconds"] -= begun
            converged &= has_converged
        history = added_histories(histories)
        reason = _reason(converged, len(history) - 1, self._solver)
        return self.result(image, converged=converged, reason=reason, history=history)

    def result(self, image: np.ndarray | None, **outcome: object) -> Result:
        return self.settled.result(
            image,
            self._source,
            levels=self.levels,
            notes=self.notes,
            _defects=self._defects,
            **outcome,
        )

    def _prepare(self) -> tuple[Settled, Scene]:
        asked, settled = self.job.recipe, settle(self.job, watch=partial(setattr, self, "search"))
        if asked.weight == "auto":
            self.search_seconds = time.perf_counter() - self._resumed
        self._note(*settled.notes)
        scene, spikes = without_hot_pixels(replace(self.job, recipe=settled.recipe))
        if spikes is not None:
            self._note(hot_pixel_note(np.count_nonzero(spikes)))
        elif settled.recipe.hot_pixels and not asked.hot_pixels:
            settled = settled.amended(hot_pixels=asked.hot_pixels)
        return settled, scene

    def _solve(
        self, scene: Scene, index: tuple[int, ...], rows: list[tuple[int, float, float, bool]]
    ) -> Generator[Step, None, tuple[np.ndarray, bool]]:
        recipe, layout = self.settled.recipe, scene.layout
        own: Scene
        if layout.is_volume:
            own = scene = VolumeScene.of(scene, index, recipe.spacing)
            recipe = for_bands(recipe, slice(layout.band_of(index), layout.band_of(index) + 1))
        else:
            own = self._mended(scene.picture(index), index)
        ranges, weight = per_band(recipe.data_range, own.bands), float(recipe.weight)
        fit, bounds, subspace = posed(own, recipe)
        axes = None if layout.is_volume else (1, 2)
        if (mask := fit.surrogate.operator.mask) is not None and not mask.any(axis=axes).all():
            self._note("A band or a plane has no known value, so its result is only a filler.")
        penalty = build_penalty(recipe.regularizer, fit)
        if not layout.stack and recipe.regularizer.needs_guide:
            # Each picture of a stack fills in its own.
            self.settled = self.settled.amended(regularizer=penalty.options)
        factor = 1 if recipe.weight_factors is None else np.ravel(recipe.weight_factors)[0]
        problem = Problem.of(fit, penalty, float(weight * factor), bounds)
        transfers = plan_levels(problem, recipe.solver, scene.observation.wavelengths)
        self.levels = len(transfers) + 1
        if self.levels < (recipe.solver.levels or 0):
            self._note(
                f"An image of shape {layout.shape} allows only {self.levels} of the "
                f"{recipe.solver.levels} levels asked for."
            )
        roots = recipe.regularizer.takes_roots
        views = [
            LevelView(scene, ranges, transfers[:n], subspace, roots=roots)
            for n in range(self.levels)
        ]

        is_pilot = recipe.polish and recipe.solver == Solver()

        def as_step(iterate: Iterate) -> Step:
            self._seconds += time.perf_counter() - self._resumed
            view, correction = views[iterate.level], iterate.correction
            has_cycled = correction is not None
            if iterate.level == 0:
                rows.append((iterate.iteration, self._seconds, iterate.objective, has_cycled))
            return Step(
                level=iterate.level,
                iteration=iterate.iteration,
                objective=iterate.objective,
                seconds=self._seconds,
                weight=weight,
                scale=view.scale,
                bands=view.bands,
                v_cycle=has_cycled,
                index=index,
                weight_curve=self.settled.curve,
                notes=self.notes,
                _image=partial(view.image, iterate.image, recipe.bounds),
                _correction=None
                if correction is None
                else partial(view.change, correction, iterate.image),
            )

        solver = pilot_solver(recipe.solver, recipe.regularizer, fit) if is_pilot else recipe.solver
        self._solver = max(self._solver, solver, key=attrgetter("tolerance"))
        solution = yield from relay(solve(problem, solver), as_step, self._resume)
        image, has_converged = fit.picture(solution.image), solution.converged
        del solution, problem, penalty, mask
        if (noise := stated_flaw(recipe.polish)) is not None:
            image = polished(image, fit, noise / ranges)
        if recipe.keep_flux and own.camera is not None:
            image = with_lost_light(image, fit)
        del fit
        if subspace is not None:
            image = subspace.expand(image)
            if layout.bands >= MANY_BANDS:
                add_rare_spectra(image, own.fit((), ranges), recipe.subspace.noise / ranges)
        picture = LevelView(scene, ranges, []).image(image, recipe.bounds)
        self._note(*review(own, scene.layout.to_picture(picture)))
        return picture, has_converged

    def _mended(self, picture: Scene, index: tuple[int, ...]) -> Scene:
        if not (recipe := self.settled.recipe).subspace:
            return picture
        picture, defects = mended(picture, recipe.subspace, bool(recipe.defects))
        if defects is not None:
            self._defects[index] = defects
            self._note(*defects.notes)
        return picture

    def _resume(self) -> None:
        """The time that the consumer takes between steps does not count."""
        self._resumed = time.perf_counter()

    def _note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes += (note,)
                self._tell(note)


def hot_pixel_note(count: int | np.integer) -> str:
    return f"{count} hot or cold pixels stand out from their neighbours, and were taken as missing."


def _reason(converged: bool, iterations: int, solver: Solver) -> str:
    if converged:
        return (
            f"Converged after {iterations} iterations: the objective and the picture settled "
            f"within the tolerance of {solver.tolerance:g}."
        )
    unmet = " before it converged" if solver.tolerance else ""
    return f"Stopped at the limit of {solver.max_iterations} iterations{unmet}."
