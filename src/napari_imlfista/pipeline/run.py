"""The last stage: solve each piece of an image under a finished recipe, and report."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ..data.inputs import per_band
from ..data.records import HISTORY_ROW, Step, WeightCurve, added_histories
from ..data.streams import Stopwatch, drain, relay
from ..estimation.finishing.band_means import moved_means
from ..estimation.finishing.polish import pilot_solver
from ..estimation.finishing.review import review
from ..estimation.flaws.defects import KINDS, Defects, defect_notes
from ..estimation.weight.guide import build_penalty
from ..model.scene import Scene
from ..regularizers import PlugIn
from ..solver.algorithms import QUASI_NEWTON, algorithm_name
from ..solver.minimise import minimise
from ..solver.problem import Problem
from ..solver.quasi_newton import suits_quasi_newton
from ..solver.run import plan_levels
from ..solver.settings import Solver, has_usual_stop
from ..solver.start import cold_start
from ..solver.state import Iterate, Solution, State
from ..transfer import Transfer
from .cache import Cache
from .chain import Chain
from .estimates import Estimates
from .job import Job, with_fill
from .memory import check_fits
from .pose import Posed, pose, pose_inputs
from .refining import refined, start_weight
from .result import Result
from .stages.flaws import hot_pixel_note, without_hot_pixels
from .stages.grain import cleaned
from .warm import Kept, Slot

Index = tuple[int, ...]


def loaded(job: Job) -> Job:
    """With its image in memory, if that fits and holds anything."""
    check_fits(job.observation.layout, job.observation.dtype, job.recipe)
    job = replace(job, observation=job.observation.loaded())
    job.observed.check_has_values()
    return job


class Run:
    """Restores a `loaded` job. Another thread may read the first four of these:

    Attributes
    ----------
    search : The search for the weight so far.
    search_seconds : How long that took.
    is_warm : Whether the solver went on from an earlier run's iterate.
    has_estimates : Whether a restorer's stages are all done.
    tell : Hears each note once.
    slot : Gives what is remembered of a piece. By default nothing is.
    """

    estimates: Estimates
    band_sums: np.ndarray
    _scene: Scene

    def __init__(
        self,
        job: Job,
        tell: Callable[[str], None] = lambda _: None,
        *,
        slot: Callable[[Index], Slot] = lambda _: Slot(),
        stopwatch: Stopwatch | None = None,
    ) -> None:
        self.job, self.tell, self.slot, self.stopwatch = job, tell, slot, stopwatch or Stopwatch()
        self.notes: tuple[str, ...] = ()
        self.search: WeightCurve | None = None
        self.has_estimates = False
        self.search_seconds, self.levels, self.is_warm = 0.0, 1, False
        self._solver, self._algorithm = job.recipe.solver, algorithm_name(job.recipe.solver)
        self._defects: dict[Index, Defects] = {}

    def steps(self) -> Generator[Step, None, Result]:
        """From nothing: every stage, and a cold start."""
        self.stopwatch.start()
        chain = Chain(self.job, watch=self.watch)
        estimates, seen = drain(chain.estimates()), chain.job.observation
        del chain
        return (yield from self.solve(estimates, Job(seen, estimates.recipe).scene()))

    def watch(self, search: WeightCurve) -> None:
        self.search = search

    def solve(
        self, estimates: Estimates, scene: Scene, cache: Cache | None = None
    ) -> Generator[Step, None, Result]:
        self.estimates, asked = estimates, self.job.recipe.hot_pixels
        self.search_seconds = 0.0 if self.search is None else self.stopwatch.seconds
        self._note(*estimates.notes)
        cache = cache or Cache()
        clean = cache(cleaned, scene, estimates.recipe.noise_model)
        self._note(*clean.notes)
        scene, spikes = cache(without_hot_pixels, clean.scene, estimates.recipe.hot_pixels)
        if spikes is not None:
            self._count_hot_pixels(scene.layout.from_planes(spikes))
        elif estimates.recipe.hot_pixels and not asked:
            self.estimates = estimates.amended(hot_pixels=asked)
        layout, begun, self._scene = scene.layout, 0.0, scene
        self.band_sums = np.zeros((layout.bands, 4))
        image = np.empty(layout.shape, scene.dtype) if layout.pieces else None
        histories, converged = [], True
        for index in np.ndindex(layout.pieces):
            rows = list[tuple[int, float, float, bool]]()
            picture, has_converged = yield from self._solve_piece(scene, index, rows)
            if image is None:
                image = picture
            else:
                image[layout.key(index)] = picture
            histories.append(np.array(rows, HISTORY_ROW))
            histories[-1]["seconds"] -= begun
            converged, begun = converged and has_converged, rows[-1][1]
        self._sum_up()
        history = added_histories(histories)
        reason = self._reason(converged, len(history) - 1)
        return self.result(image, converged=converged, reason=reason, history=history)

    def result(self, image: np.ndarray | None, **outcome: object) -> Result:
        return self.estimates.result(
            image,
            with_fill(self.job.observation, self.estimates.recipe.fill),
            levels=self.levels,
            algorithm=self._algorithm,
            notes=self.notes,
            filled=self._filled(),
            _defects=self._defects,
            _defects_by_band=self.defects_by_band(),
            **outcome,
        )

    def _filled(self) -> np.ndarray | None:
        scene, basis = self._scene, self.estimates.recipe.subspace
        ignored = list(basis.ignored) if basis else []
        if scene.unknown is scene.saturation is None and not (self._defects or ignored):
            return None
        filled = np.logical_not(scene.measured(), order="C")
        filled[..., ignored, :, :] = True
        for index, defects in self._defects.items():
            filled[index].put(defects.lost, True)
        return scene.layout.from_planes(filled) if filled.any() else None

    def defects_by_band(self, *part: Any) -> np.ndarray:
        """`Defects.by_band` of this ``part``, with the mean squares taken over a stack."""
        layout = self.job.observation.layout
        table = np.zeros((layout.bands, len(KINDS)))
        for defects in self._defects.values():
            table += defects.by_band(*part)
        table[:, :2] /= math.prod(layout.stack)
        return table

    def _sum_up(self) -> None:
        spikes = self._defects[()].spikes if () in self._defects else None
        self._note(*defect_notes(self.defects_by_band(), spikes), *moved_means(self.band_sums))

    def _count_hot_pixels(self, spikes: np.ndarray) -> None:
        self._note(hot_pixel_note(np.count_nonzero(spikes)))

    def _solve_piece(
        self, scene: Scene, index: Index, rows: list[tuple[int, float, float, bool]]
    ) -> Generator[Step, None, tuple[np.ndarray, bool]]:
        recipe, slot = self.estimates.recipe, self.slot(index)
        posed = slot.cache(pose, *pose_inputs(scene, index, recipe))
        problem = self._problem(posed, slot, scene, index)
        transfers = plan_levels(problem, recipe.solver, posed.frame.observation.wavelengths)
        solver = self._choose_solver(problem, len(transfers) + 1)
        views = [posed.view(transfers[:level]) for level in range(self.levels)]

        def as_step(iterate: Iterate) -> Step:
            seconds = self.stopwatch.stop()
            view, correction = views[iterate.level], iterate.correction
            has_cycled = correction is not None
            if iterate.level == 0:
                rows.append((iterate.iteration, seconds, iterate.objective, has_cycled))
            return Step(
                level=iterate.level,
                iteration=iterate.iteration,
                objective=iterate.objective,
                seconds=seconds,
                weight=float(recipe.weight),
                scale=view.scale,
                bands=view.bands,
                v_cycle=has_cycled,
                measure=recipe.regularizer.measure,
                index=index,
                weight_curve=self.estimates.curve,
                notes=self.notes,
                _image=partial(view.image, iterate.image, recipe.bounds),
                _correction=None
                if correction is None
                else partial(view.change, correction, iterate.image),
            )

        iterates = self._iterates(slot, posed, problem, solver, transfers)
        if isinstance(recipe.regularizer, PlugIn):
            iterates = refined(iterates, problem, posed, recipe)
        solution = yield from relay(iterates, as_step, self.stopwatch.start)
        # Unless the slot is remembered, this frees the dual variable and any graph.
        unknowns, has_converged = solution.image, solution.converged
        del solution, problem, slot, iterates
        picture, sums = posed.finished(unknowns, recipe)
        restored, is_hazy = posed.frame.layout.to_picture(picture), posed.fit.operator.is_hazy
        self._note(*review(posed.scene, restored, is_hazy=is_hazy))
        self.band_sums[scene.layout.bands_of(index)] += sums
        return picture, has_converged

    def _problem(self, posed: Posed, slot: Slot, scene: Scene, index: Index) -> Problem:
        recipe, layout, mask = self.estimates.recipe, scene.layout, posed.fit.surrogate.mask
        if posed.defects is not None:
            self._defects[index] = posed.defects
        if mask is not None and not mask.any(axis=posed.fit.grid.axes).all():
            self._note("A band or a plane has no known value, so its result is only a filler.")
        penalty = slot.cache(build_penalty, recipe.regularizer, posed.fit)
        if not layout.stack and recipe.regularizer.needs_guide:
            # Each picture of a stack fills in its own.
            self.estimates = self.estimates.amended(regularizer=penalty.options)
        weight = start_weight(recipe, posed)
        if recipe.weight_factors is not None:
            weight *= float(per_band(recipe.weight_factors, layout.bands)[layout.band_of(index)])
        return Problem.of(posed.fit, penalty, weight, posed.bounds)

    def _choose_solver(self, problem: Problem, levels: int) -> Solver:
        recipe, self.levels = self.estimates.recipe, levels
        solver: Solver = recipe.solver
        if levels < (solver.levels or 0):
            self._note(
                f"An image of shape {self.job.observation.layout.shape} allows only {levels} of "
                f"the {solver.levels} levels asked for."
            )
        if recipe.polish and has_usual_stop(solver):
            solver = pilot_solver(solver, recipe.regularizer, problem.fidelity)
        self._solver = max(self._solver, solver, key=attrgetter("tolerance"))
        is_smooth = suits_quasi_newton(problem, solver)
        self._algorithm = QUASI_NEWTON if is_smooth else algorithm_name(solver, levels)
        return solver

    def _iterates(
        self, slot: Slot, posed: Posed, problem: Problem, solver: Solver, transfers: list[Transfer]
    ) -> Generator[Iterate, None, Solution]:
        start = slot.warm_start(posed, problem, solver)
        is_warm = start is not None
        start = start or (yield from cold_start(problem, solver, transfers))
        state = State(problem, solver, slot.patched(start, posed, problem), is_warm=is_warm)
        self.is_warm |= is_warm
        start = slot.kept = slot.patch = None
        try:
            return (yield from minimise(state, transfers))
        finally:
            slot.kept = Kept(state.solution(), posed, problem.penalty.options, solver, slot.corner)

    def _reason(self, converged: bool, iterations: int) -> str:
        solver, method = self._solver, f" of {QUASI_NEWTON}" * (self._algorithm == QUASI_NEWTON)
        if isinstance(self.estimates.recipe.regularizer, PlugIn):
            return (
                f"Finished after {iterations} iterations: a convex start, then the denoiser's. It "
                "has no objective, so the history holds the change per step."
            )
        if converged:
            return (
                f"Converged after {iterations} iterations{method}: the objective and the picture "
                f"changed by less than the tolerance of {solver.tolerance:g}."
            )
        unmet = " before it converged" if solver.tolerance else ""
        warm = " It went on from an earlier run, so its recipe alone would not repeat it."
        return (
            f"Stopped at the limit of {solver.max_iterations} iterations{method}{unmet}."
            + warm * self.is_warm
        )

    def _note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes += (note,)
                self.tell(note)
