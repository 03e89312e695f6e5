"""One run of a restorer as a window tells it: its steps, its curves and its status."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..data.records import Step, WeightCurve
from ..pipeline.job import Job
from ..pipeline.result import Result
from ..pipeline.run import Run
from ..settings.declaration import differences
from ..solver.algorithms import algorithm_name
from ..solver.settings import Solver
from .curves import Curves
from .trace import Frame, Trace

_MOST_EARLIER = 3


class Course:
    """The worker's thread calls `add`, and any other may read.

    Attributes
    ----------
    run : Gives the pipeline's run, once that has begun.
    draft : The newest provisional step.
    earlier : The curves of other solvers on this same problem. They come from the run ``before``.
    """

    def __init__(
        self,
        job: Job,
        history_bytes: int = 0,
        reference: Any = None,
        before: "Course | None" = None,
    ) -> None:
        self.job, self.trace = job, Trace(job, history_bytes, reference)
        self.run: Callable[[], Run | None] = lambda: None
        self.draft: Step | None = None
        self.result: Result | None = None
        self.earlier: dict[Solver, Curves] = {}
        if before and differences(job.recipe, before.job.recipe).keys() <= {"solver"}:
            last = replace(before.curves(), earlier=())
            known = before.earlier | ({before.job.recipe.solver: last} if len(last.history) else {})
            known.pop(job.recipe.solver, None)
            self.earlier = dict(list(known.items())[-_MOST_EARLIER:])

    def add(self, step: Step) -> None:
        if step.provisional:
            self.draft = step
        else:
            self.trace.add(step)

    def take_undrawn(self) -> list[Frame]:
        return [self._over_draft(frame) for frame in self.trace.take_undrawn()]

    def _over_draft(self, frame: Frame) -> Frame:
        """A provisional picture is better than a coarse one, enlarged."""
        if (draft := self.draft) is None or draft.index != frame.step.index:
            return frame
        return replace(frame, levels={0: draft} | frame.levels)

    @property
    def search(self) -> WeightCurve | None:
        run = self.run()
        return None if run is None or self.trace.newest else run.search

    @property
    def notes(self) -> tuple[str, ...]:
        return () if (run := self.run()) is None else run.notes

    @property
    def is_warm(self) -> bool:
        return (run := self.run()) is not None and run.is_warm

    def curves(self) -> Curves:
        trace, run, earlier = self.trace, self.run(), tuple(self.earlier.values())
        if trace.newest is None or run is None:
            return Curves(weight_curve=self.search, earlier=earlier)
        source, solver = self.result or trace.newest.step, self.job.recipe.solver
        has_levels = run.levels > 1
        return Curves(
            trace.history() if self.result is None else self.result.history,
            list(trace.snr),
            source.weight,
            source.weight_curve,
            run.search_seconds,
            objective_name=trace.newest.step.measure,
            coarse=list(trace.coarse),
            traits=(
                algorithm_name(solver, run.levels),
                f"{run.levels} level{'s' * has_levels}",
                solver.cit * has_levels,
                "warm" * run.is_warm,
            ),
            earlier=earlier,
        )

    def status(self) -> str:
        if self.trace.newest is not None:
            return self.describe(self.trace.newest)
        if (run := self.run()) is not None and run.has_estimates:
            return "Starting…" if self.draft is None else "A provisional picture. Solving…"
        task = "weight" if self.job.recipe.weight == "auto" else "settings"
        if self.draft is not None:
            return f"A provisional picture. Choosing the {task}…"
        return "Starting…" if self.search is None else f"Choosing the {task}…"

    def describe(self, frame: Frame) -> str:
        step = frame.step
        piece = "Volume" if self.trace.layout.is_volume else "Plane"
        parts = [f"{piece} {', '.join(map(str, step.index))}"] if step.index else []
        if step.level:
            return " · ".join([*parts, f"Level {step.level}, iteration {step.iteration}"])
        parts += [f"Iteration {step.iteration}", f"{step.measure} {step.objective:.5g}"]
        measured = [point for point in self.trace.snr if point[0] <= step.iteration]
        if measured and (frame is self.trace.newest or measured[-1][0] == step.iteration):
            parts.append(f"SNR {measured[-1][2]:.2f} dB")
        return " · ".join(parts)
