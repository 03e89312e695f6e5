"""A run on an image that fits in memory: its steps, pictures, curves and status."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from ...auto.film import joins_frames
from ...auto.stated import as_recipe
from ...data.records import Step, WeightCurve
from ...data.streams import drain
from ...live.engine import Engine
from ...live.session import Request
from ...operators.geometry import geometry_of
from ...recipe.recipe import Recipe
from ...run.result import Result
from ...run.run import Run
from ...solver.algorithms import algorithm_name
from ...solver.settings import Solver
from ..curves import Curves
from ..record import LayerJob, Record, objective_key
from ..worker import Steps
from .pictures import Pictures
from .state import Picture, RunState
from .trace import Frame, Trace, step_words

_MOST_EARLIER = 3
# A slow start lasts for so many fine iterations after the V-cycles.
_SLOW_ITERATIONS = 8


class WholeRun(RunState):
    """``before`` is the last run, if that was on the same values.

    Attributes
    ----------
    shown : The frame that the pictures are of.
    """

    def __init__(
        self,
        job: LayerJob,
        engine: Engine,
        request: Request,
        *,
        history_bytes: int,
        is_live: bool,
        before: "WholeRun | None",
    ) -> None:
        super().__init__(job, is_live=is_live)
        self._engine, self._request = engine, request
        self._run: Run | None = None
        self.trace = Trace(job, history_bytes, job.reference)
        self.pictures: Pictures = Pictures(job, before.pictures if before and is_live else None)
        self.shown: Frame | None = None
        # The newest provisional step, and the newest that the pictures have.
        self._draft: Step | None = None
        self._shown_draft: Step | None = None
        # By their objective and their solver, the curves of the last runs from a cold start.
        self._earlier: dict[tuple[str, Solver], Curves] = before._cold_curves() if before else {}

    @property
    def run(self) -> Run | None:
        """The session's, once that has begun."""
        return self._run or self._engine.run_of(self._request)

    def steps(self) -> Steps:
        return self._engine.steps(self._request)

    def add(self, item: Step) -> None:
        self._run = self._engine.run_of(self._request) or self._run
        if item.provisional:
            self._draft = item
        else:
            self.trace.add(item)

    def conclude(self, result: Result) -> Record:
        record = super().conclude(result)
        if "SNR" in record.measures and len(result.history) and not self.trace.layout.pieces:
            last = result.history[-1]
            earlier = [point for point in self.trace.snr if point[0] < last.iteration]
            self.trace.snr = [*earlier, (last.iteration, last.seconds, record.measures["SNR"])]
        return record

    def has_news(self) -> bool:
        return bool(self.stale) or self.trace.has_undrawn() or self._has_new_draft()

    def take_news(self) -> None:
        if self._has_new_draft() and (draft := self._draft) is not None:
            self._shown_draft = draft
            self.stale |= self.pictures.update(Frame(0, draft, {0: draft}, None))
        for frame in self.trace.take_undrawn():
            # A provisional picture is better than a coarse one, enlarged.
            if (draft := self._draft) is not None and draft.index == frame.step.index:
                # In a film it has had its neighbours' help, and is better than any but the last.
                is_better = (
                    draft.is_refinement
                    and self.trace.layout.frames > 1
                    and frame.step.passes_left != 0
                )
                frame = replace(
                    frame,
                    levels=frame.levels | {0: draft} if is_better else {0: draft} | frame.levels,
                )
            self._take(frame)

    def picture(self, level: int) -> Picture:
        return Picture(self.pictures.arrays[level], self.pictures.scales[level])

    def go_to(self, frame: Frame) -> None:
        self.trace.take_undrawn()
        if self.result is not None and frame is self.trace.newest:
            self.pictures.finish(frame, self.result.image)
            self.stale.add(0)
        self._take(frame)

    def finish(self, result: Result | None) -> None:
        last, run = self.trace.newest, self.run
        if last is None or run is None:
            # Another thread that shares the engine may have taken every step.
            if result is not None:
                self.pictures.finish(None, result.image)
                self.result, self.stale = result, {0}
            return
        if result is None and self._engine.is_finished:
            # It only repeats a finished run, so there was nothing to stop.
            result, self.is_stopped = drain(self.steps()), False
        for frame in self.trace.take_undrawn() or [last]:
            if result is not None:
                self.pictures.finish(frame, result.image)
            self._take(frame)
        step = last.finest
        where = f"at level {step.level}" if step.level else f"at iteration {step.iteration}"
        self.result = result or run.result(
            self.pictures.arrays[0],
            converged=False,
            reason=f"Stopped on request {where}.",
            history=self.trace.history(),
        ).answering(self.job.recipe)
        self.pictures.finish(last, self.result.image)
        if not self.is_warm:
            self.pictures.keep_only(last.levels)
        self.stale = {0} | self.stale & self.pictures.arrays.keys()

    def status(self) -> str:
        if self.trace.newest is not None:
            return self.describe(self.trace.newest)
        if (run := self.run) is not None and run.plan is not None:
            return "Starting…" if self._draft is None else "A provisional picture. Solving…"
        task = "weight" if self.job.recipe.weight == "auto" else "settings"
        if self._draft is not None:
            return f"A provisional picture. Choosing the {task}…"
        return "Starting…" if self.search is None else f"Choosing the {task}…"

    def describe(self, frame: Frame) -> str:
        step, piece = frame.step, geometry_of(self.trace.layout.extent).piece.capitalize()
        piece = "Frame" if self.trace.layout.frames > 1 and len(step.index) == 1 else piece
        parts = [f"{piece} {', '.join(map(str, step.index))}"] if step.index else []
        parts.append(step_words(step))
        if step.level:
            return " · ".join(parts)
        measured = [point for point in self.trace.snr if point[0] <= step.iteration]
        if measured and (frame is self.trace.newest or measured[-1][0] == step.iteration):
            parts.append(f"SNR {measured[-1][2]:.2f} dB")
        return " · ".join(parts)

    def notes(self) -> tuple[str, ...]:
        return () if (run := self.run) is None else run.notes

    def curves(self) -> Curves:
        if not self._earlier or self.is_warm or not self.has_begun or self.run is None:
            return self._own_curves()
        objective, solver = self._identity
        alike = (it for (key, by), it in self._earlier.items() if key == objective and by != solver)
        return replace(self._own_curves(), earlier=tuple(alike)[-_MOST_EARLIER:])

    def _own_curves(self) -> Curves:
        trace, run = self.trace, self.run
        if trace.newest is None or run is None:
            return Curves(weight_curve=self.search)
        source, solver = self.result or trace.newest.step, self.job.recipe.solver
        has_levels, name = run.levels > 1, run.algorithm or algorithm_name(solver)
        # A stack's history is then the sum of its pieces', but the trace has only the last.
        is_summed = self.result is not None and bool(trace.layout.pieces) and not self.is_stopped
        return Curves(
            trace.history() if self.result is None else self.result.history,
            list(trace.snr),
            source.weight,
            source.weight_curve,
            run.setup_seconds,
            coarse=[] if is_summed else list(trace.coarse),
            coarse_passes=[] if is_summed else list(trace.coarse_passes),
            traits=(
                name[0].upper() + name[1:].removesuffix(", coarse start"),
                f"{run.levels} level{'s' * has_levels}",
                solver.cit * has_levels,
            ),
        )

    def _cold_curves(self) -> dict[tuple[str, Solver], Curves]:
        """The earlier ones and its own. A warm run had a head start, so it is no one's rival."""
        if self.is_warm or self.result is None or self.run is None:
            return self._earlier
        others = [pair for pair in self._earlier.items() if pair[0] != self._identity]
        return dict([*others[-_MOST_EARLIER:], (self._identity, self._own_curves())])

    @cached_property
    def _identity(self) -> tuple[str, Solver]:
        """What it minimises, and how. By the plan, since a result's recipe has more filled in."""
        assert self.run is not None and self.run.plan is not None
        chosen = as_recipe(self.run.plan, self.job.recipe, self.job.observation.layout)
        return objective_key(chosen), self.job.recipe.solver

    def resolved(self) -> Recipe | None:
        if self.result is not None:
            return self.result.recipe
        if (run := self.run) is None or run.plan is None:
            return None
        return as_recipe(run.plan, self.job.recipe, self.job.observation.layout)

    def progress(self) -> float:
        plan = self.run and self.run.plan
        return self.trace.progress(takes_turns=bool(plan and joins_frames(plan, self.trace.layout)))

    def without_result(self) -> str:
        if self._shown_draft is None:
            return super().without_result()
        return "Stopped early. The picture is provisional, and no result."

    @property
    def has_begun(self) -> bool:
        return self.trace.newest is not None

    @property
    def is_warm(self) -> bool:
        return (run := self.run) is not None and run.is_warm

    @property
    def setup_seconds(self) -> float:
        return 0 if (run := self.run) is None else run.setup_seconds

    @property
    def is_under_way(self) -> bool:
        if (frame := self.trace.newest) is None:
            return False
        step, last = frame.step, self.job.recipe.solver.cycles + _SLOW_ITERATIONS
        return any(step.index) or (not step.level and step.iteration >= last)

    @property
    def search(self) -> WeightCurve | None:
        return None if (run := self.run) is None or self.has_begun else run.search

    @property
    def frames(self) -> list[Frame]:
        return [] if self.trace.layout.pieces else self.trace.frames

    @property
    def levels(self) -> Collection[int] | None:
        return None if self.result is None else self.pictures.arrays.keys()

    def _has_new_draft(self) -> bool:
        return self._draft is not self._shown_draft and self.shown is None

    def _take(self, frame: Frame) -> None:
        self.stale |= self.pictures.update(frame)
        self.shown = frame
