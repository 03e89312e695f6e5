"""Solving each piece of an image under a plan, and reporting on the way."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ..auto.plan import Plan
from ..data.cache import Cache
from ..data.clips import Spans
from ..data.observation import Observation, with_fill
from ..data.records import Row, Step, WeightCurve, added_histories, history_of, phases
from ..data.streams import Stopwatch, expanded, relay
from ..estimation.finishing.band_means import moved_means
from ..estimation.finishing.polish import pilot_solver
from ..estimation.flaws.artifacts import hot_pixel_note
from ..estimation.flaws.defects import KINDS, Defects, defect_notes
from ..estimation.weight.guide import build_penalty
from ..model.scene import Scene
from ..operators.sampling.base import enlarged, result_layout
from ..regularizers import PlugIn
from ..solver.algorithms import QUASI_NEWTON, algorithm_name
from ..solver.minimise import minimise
from ..solver.problem import Problem
from ..solver.quasi_newton import suits_quasi_newton
from ..solver.run import plan_levels
from ..solver.settings import Solver, has_usual_stop
from ..solver.state import Iterate, Solution, State
from ..transfer import Transfer
from . import fusion
from .clock import working_time
from .film import Clip, batches, in_step, worth_showing
from .kept import Kept
from .levels import LevelView
from .piece import Piece, build_piece
from .refinement import refined, refinement_levels, start_weight
from .result import Result
from .sampled import build_sampled, cleaned
from .warm import Memory, Series

Index = tuple[int, ...]


class Run:
    """One solve. Another thread may read the first five of these.

    Attributes
    ----------
    search : The search for the weight so far.
    setup_seconds : How long it took to choose and to build the problem, before the solver began.
    plan : None until the choices are made.
    algorithm : The name of the one that runs, once it is known.
    is_warm : Whether the solver went on from an earlier run's iterate.
    notes : The warnings so far.
    tell : Hears each note once.
    memory : Gives what is remembered of a piece. By default nothing is.
    place : Gives a piece's index in the image that the plan was made for.
    clips : Of a part of a film, the frames that are wanted and those that help. By default, all.
    """

    band_sums: np.ndarray
    #: Once there is a result: its `filled`, on the measured grid.
    filled: np.ndarray | None

    def __init__(
        self,
        tell: Callable[[str], None] = lambda _: None,
        *,
        memory: Callable[[Index], Memory] = lambda _: Memory(),
        place: Callable[[Index], Index] = lambda index: index,
        stopwatch: Stopwatch | None = None,
        clips: list[Spans] | None = None,
    ) -> None:
        self.place, self.clips = place, clips
        self.tell, self.memory, self.stopwatch = tell, memory, stopwatch or Stopwatch(working_time)
        self.notes: tuple[str, ...] = ()
        self.search: WeightCurve | None = None
        self.plan: Plan | None = None
        self.setup_seconds, self.levels, self.is_warm = 0.0, 1, False
        self.hot_pixels, self.algorithm = 0, ""
        self._defects: dict[Index, Defects] = {}
        self._series = Series()

    def watch(self, search: WeightCurve) -> None:
        self.search = search

    def solve(
        self, plan: Plan, seen: Observation, cache: Cache, frame: tuple[int, ...] | None = None
    ) -> Generator[Step, None, Result]:
        """``cache`` has what `resolve` found in this image. A tile has the whole's ``frame``."""
        self.plan, self._solver, self._layout = plan, plan.solver, seen.layout
        if plan.fill or plan.blank:
            seen = cache(with_fill, seen, plan.fill, plan.blank)
        clean = cleaned(plan, replace(plan.scene(seen), frame=frame), cache)
        self._note(*plan.notes, *clean.notes)
        if clean.hot_pixels is not None:
            self._count_hot_pixels(clean.hot_pixels)
        self._seen, self._clean, self._aside = seen, clean.scene, clean.aside
        scene, layout, begun = clean.scene, result_layout(seen.layout, plan.operator), 0.0
        self.band_sums = np.zeros((seen.layout.bands, 4))
        image = np.empty(layout.shape, scene.dtype) if layout.pieces else None
        histories, converged = [], True
        for own, helping, clip in batches(plan, scene, self.clips):
            rows = {index: list[Row]() for index in own}
            solves = {
                index: self._sharpen(plan, scene, rows[index])
                if plan.pairing
                else self._solve_piece(plan, scene, index, cache, rows.get(index), clip)
                for index in helping
            }
            solved = yield from in_step(solves)
            for index in own:
                picture, has_converged = solved.pop(index)
                if image is None:
                    image = picture
                else:
                    image[layout.key(index)] = picture
                histories.append(history_of(rows[index]))
                histories[-1]["seconds"] -= begun
                histories[-1]["seconds"] /= len(own)
                converged &= has_converged
            begun = rows[own[-1]][-1][1]
        self._sum_up()
        history = added_histories(histories)
        reason = self._reason(converged, history)
        return self.result(image, converged=converged, reason=reason, history=history)

    def result(self, image: Any, *, converged: bool, reason: str, history: np.recarray) -> Result:
        """Of a solve that has begun. One that is stopped has its last iterate for an image."""
        assert self.plan is not None
        # A graph's scale is known only once the graph is built. A stack has one for each picture.
        regularizer = self.plan.regularizer if self._layout.stack else self._regularizer
        filled = self.filled = self._filled(self.plan, self._clean)
        filled = None if filled is None else enlarged(filled, self._layout, self.plan.operator)
        return Result(
            image=image,
            plan=replace(self.plan, regularizer=regularizer),
            converged=converged,
            reason=reason,
            history=history,
            levels=self.levels,
            algorithm=self.algorithm,
            notes=self.notes,
            filled=filled,
            _seen=self._seen,
            _defects=self._defects,
            _defects_by_band=self.defects_by_band(),
            _hot_pixels=self.hot_pixels,
        )

    def _solve_piece(
        self,
        plan: Plan,
        scene: Scene,
        index: Index,
        cache: Cache,
        rows: list[Row] | None,
        clip: Clip | None,
    ) -> Generator[Step | None, None, Any]:
        """It returns the picture, and whether it converged. One with no ``rows`` only helps."""
        memory = Memory() if rows is None else self.memory(index)
        plan = plan.for_piece(self.place(index))
        build = build_sampled if plan.operator else build_piece
        piece = build(plan, scene, index, memory.cache, cache)
        problem = self._problem(plan, piece, memory, scene, index)
        self.setup_seconds = self.setup_seconds or self.stopwatch.seconds
        transfers = plan_levels(problem, plan.solver, piece.frame.observation.wavelengths)
        solver, is_refined = (
            self._choose_solver(plan, problem, len(transfers) + 1),
            isinstance(plan.regularizer, PlugIn),
        )
        coarser = (
            refinement_levels(problem, solver, transfers, in_film=bool(clip)) if is_refined else []
        )
        self.levels = len(deepest := max(transfers, coarser, key=len)) + 1
        views = [piece.view(deepest[:level]) for level in range(self.levels)]
        kept = Kept.of(plan, self._seen, index)

        def shown(view: LevelView, unknowns: np.ndarray) -> np.ndarray:
            return kept.into(view.image(unknowns, plan.bounds))

        def as_step(iterate: Iterate | None) -> Step | None:
            if iterate is None:
                return None
            seconds = self.stopwatch.stop()
            view, correction = views[iterate.level], iterate.correction
            step = Step(
                level=iterate.level,
                iteration=iterate.iteration,
                objective=iterate.objective,
                seconds=seconds,
                weight=plan.weight,
                scale=view.scale,
                bands=view.bands,
                v_cycle=correction is not None,
                change=iterate.change,
                passes_left=iterate.left,
                index=index,
                weight_curve=plan.weight_curve,
                notes=self.notes,
                _image=partial(shown, view, iterate.image),
                _correction=None
                if correction is None
                else partial(view.change, correction, iterate.image),
            )
            if step.level == 0 and rows is not None:
                rows.append(step.row)
            return step

        iterates: Any = self._iterates(index, memory, piece, problem, solver, transfers)
        if is_refined:
            iterates = refined(iterates, problem, piece, plan, coarser, clip)
        if clip is not None:
            iterates = expanded(iterates, partial(worth_showing, is_own=rows is not None))
        solution = yield from relay(iterates, as_step, self.stopwatch.start)
        # Unless they are remembered, this frees the dual variable and any graph.
        unknowns, has_converged = solution.image, solution.converged
        del solution, problem, memory, iterates
        if clip is not None and plan.give_back and piece.subspace is None:
            unknowns = yield from clip.checked(piece, unknowns)
            plan = replace(plan, give_back=False)
        if rows is None:
            return None
        picture, sums, notes = piece.finished(unknowns, plan)
        self._note(*notes)
        self.band_sums[scene.layout.bands_of(index)] += sums
        if self._aside is not None:
            aside = self._aside[scene.layout.key(index)]
            picture += enlarged(aside, scene.layout.of_piece, plan.operator)
            limits: Any = plan.bounds or (None, None)
            picture = picture.clip(*limits)
        return kept.into(picture), has_converged

    def _sharpen(
        self, plan: Plan, scene: Scene, rows: list[Row]
    ) -> Generator[Step, None, tuple[np.ndarray, bool]]:
        self._regularizer, self.algorithm = plan.regularizer, fusion.ALGORITHM
        sharpening, kept = fusion.Sharpening.of(plan, scene), Kept.of(plan, self._seen, ())
        self._note(*sharpening.notes)
        self.setup_seconds = self.stopwatch.seconds

        def shown(components: np.ndarray) -> np.ndarray:
            cube = sharpening.cube(components)
            limits: Any = plan.bounds
            cube = cube if limits is None else cube.clip(*limits)
            return kept.into(np.ascontiguousarray(scene.layout.from_planes(cube)))

        def as_step(iterate: Iterate) -> Step:
            step = Step(
                level=0,
                iteration=iterate.iteration,
                objective=iterate.objective,
                seconds=self.stopwatch.stop(),
                weight=plan.weight,
                scale=(1.0, 1.0),
                bands=np.arange(scene.bands),
                notes=self.notes,
                _image=partial(shown, iterate.image),
            )
            rows.append(step.row)
            return step

        solution = yield from relay(sharpening.iterates(plan.solver), as_step, self.stopwatch.start)
        return shown(solution.image), solution.converged

    def _problem(
        self, plan: Plan, piece: Piece, memory: Memory, scene: Scene, index: Index
    ) -> Problem:
        layout, mask = scene.layout, piece.fidelity.surrogate.mask
        if piece.defects:
            self._defects[index] = piece.defects
        if piece.defects is not None:
            self._note(*piece.defects.notes_on_doubts)
        is_lost = mask is not None and not mask.any(axis=piece.fidelity.grid.axes).all()
        if is_lost and not self._seen.blank:
            self._note("A band or a plane has no known value, so its result is only a filler.")
        penalty = memory.cache(build_penalty, plan.regularizer, piece.fidelity)
        self._regularizer = penalty.options if plan.regularizer.needs_guide else plan.regularizer
        weight = start_weight(plan, piece)
        if plan.weight_factors is not None:
            weight *= float(plan.weight_factors[layout.band_of(index)])
        return Problem.of(piece.fidelity, penalty, weight, piece.bounds)

    def _choose_solver(self, plan: Plan, problem: Problem, levels: int) -> Solver:
        solver = plan.solver
        if levels < (solver.levels or 0):
            self._note(
                f"An image of shape {self._layout.shape} allows only {levels} of the "
                f"{solver.levels} levels asked for."
            )
        if plan.polish is not None and has_usual_stop(solver):
            solver = pilot_solver(solver, plan.regularizer, problem.fidelity)
        self._solver = max(self._solver, solver, key=attrgetter("tolerance"))
        is_smooth = suits_quasi_newton(problem, solver)
        self.algorithm = QUASI_NEWTON if is_smooth else algorithm_name(solver, levels)
        return solver

    def _iterates(
        self,
        index: Index,
        memory: Memory,
        piece: Piece,
        problem: Problem,
        solver: Solver,
        transfers: list[Transfer],
    ) -> Generator[Iterate, None, Solution]:
        assert self.plan is not None
        is_rough = isinstance(self.plan.regularizer, PlugIn) and not problem.operator.is_identity
        start, is_warm = self._series.start(self._layout, index, piece, problem, solver), True
        if start is None or memory.warm is not None:
            start, is_warm = yield from memory.start(
                piece, problem, solver, transfers, is_rough=is_rough
            )
            self.is_warm |= is_warm
        state = State(problem, solver, start, is_warm=is_warm)
        del start
        try:
            solution = yield from minimise(state, transfers)
        finally:
            memory.remember(state.solution(), piece, problem, solver)
        self._series.remember(self._layout, index, solution, piece, problem, solver)
        return solution

    def _filled(self, plan: Plan, scene: Scene) -> np.ndarray | None:
        ignored = list(plan.subspace.ignored) if plan.subspace else []
        if scene.unknown is scene.saturation is None and not (self._defects or ignored):
            return None
        filled = np.logical_not(scene.measured(), order="C")
        filled[..., ignored, :, :] = True
        for index, defects in self._defects.items():
            filled[index].put(defects.lost, True)
        return scene.layout.from_planes(filled) if filled.any() else None

    def defects_by_band(self, *part: Any) -> np.ndarray:
        """`Defects.by_band` of this ``part``, with the mean squares taken over a stack."""
        table = np.zeros((self._layout.bands, len(KINDS)))
        for defects in self._defects.values():
            table += defects.by_band(*part)
        table[:, :2] /= math.prod(self._layout.stack)
        return table

    def _sum_up(self) -> None:
        spikes = self._defects[()].spikes if () in self._defects else None
        self._note(*defect_notes(self.defects_by_band(), spikes), *moved_means(self.band_sums))

    def _count_hot_pixels(self, found: np.ndarray) -> None:
        self.hot_pixels = int(np.count_nonzero(found))
        self._note(hot_pixel_note(self.hot_pixels))

    def _reason(self, converged: bool, history: np.recarray) -> str:
        solver, method = self._solver, f" of {QUASI_NEWTON}" * (self.algorithm == QUASI_NEWTON)
        solve, refinement = phases(history)
        iterations = len(solve) - 1
        if len(refinement):
            return f"Solved in {iterations} iterations, then refined in {len(refinement)} steps."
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
