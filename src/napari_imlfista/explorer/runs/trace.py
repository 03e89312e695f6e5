"""What a window keeps of a run: its curve, its newest steps, and earlier ones to go back to."""

import copy
import math
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.metrics import snr
from ...data.records import CHANGE, OBJECTIVE, Row, Step, history_of
from ...recipe.job import Job
from ...regularizers import Automatic, PlugIn
from ..throttle import Throttle

_MOST_FRAMES = 200
_SNR_SHARE_OF_TIME = 0.04
# Of the time of a run that is refined.
_SOLVE_SHARE = 0.3


@dataclass(frozen=True)
class Frame:
    """A moment of a run: the `step` just taken, and the newest step of each level by then."""

    number: int
    step: Step
    levels: dict[int, Step]
    corrected: Step | None  # The newest step that followed a V-cycle.

    @property
    def finest(self) -> Step:
        return self.levels[min(self.levels)]


class Trace:
    """Filled by the worker's thread through `add`, and read by the window's.

    Curves and frames are those of one plane or volume: the next one starts them afresh.
    """

    def __init__(self, job: Job, budget_bytes: int, reference: Any = None) -> None:
        self.job, self._reference = job, reference
        self.layout = job.result_layout
        self.budget_bytes = budget_bytes
        self.newest: Frame | None = None
        self.frames: list[Frame] = []
        # (iteration, seconds, dB), for as many fine steps as there was time to measure.
        self.snr: list[tuple[int, float, float]] = []
        # (level, seconds, the fine iteration before it) of each coarse step of the solve.
        self.coarse: list[tuple[int, float, int]] = []
        # The iterations of the refinement that came after coarse steps.
        self.coarse_passes: list[int] = []
        self._rows: list[Row] = []
        self._rows_by_piece: dict[tuple[int, ...], list[Row]] = {}
        self._shares: dict[tuple[int, ...], float] = {}
        self._undrawn: dict[tuple[int, ...], Frame] = {}
        self._sizes: weakref.WeakKeyDictionary[Step, int] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()
        self._snr_throttle = Throttle(_SNR_SHARE_OF_TIME)

    def add(self, step: Step) -> None:
        before, corrected = self.newest, step if step.v_cycle else None
        self._sizes[step] = self._size_of(step)
        if before is None or before.step.index != step.index:
            frame = Frame(0, step, {step.level: step}, corrected)
            # The frames of a film take turns, and each goes on with its own curve.
            self._rows = self._rows_by_piece.setdefault(step.index, [])
            self.frames, self.snr, self.coarse, self.coarse_passes = [], [], [], []
        else:
            levels = before.levels | {step.level: step}
            frame = Frame(before.number + 1, step, levels, corrected or before.corrected)
        if step.level == 0:
            self._rows.append(step.row)
            self._measure(step)
            self._shares[step.index] = self._share_after_solve(step)
        elif step.is_refinement:
            self.coarse_passes.append(step.iteration)
        else:
            self.coarse.append((step.level, step.seconds, len(self._rows) - 1))
        self.frames = self._thinned([*self.frames, frame])
        with self._lock:
            self.newest = self._undrawn[step.index] = frame

    def take_undrawn(self) -> list[Frame]:
        """The newest frame of each plane that has moved on since the last call."""
        with self._lock:
            undrawn, self._undrawn = self._undrawn, {}
        return list(undrawn.values())

    def has_undrawn(self) -> bool:
        return bool(self._undrawn)

    def history(self) -> np.recarray:
        return history_of(self._rows)

    def kept_bytes(self) -> int:
        return self._bytes_of(self.frames)

    def progress(self, *, takes_turns: bool = False) -> float:
        """An estimate from 0 to 1: the end is not known beforehand unless the tolerance is 0.

        Where the frames of a film take turns, each counts by the share of its passes.
        """
        if self.newest is None:
            return 0
        if takes_turns:
            return sum([*self._shares.values()]) / math.prod(self.layout.pieces)
        solver, rows = self.job.recipe.solver, self._rows
        done = rows[-1][0] / max(solver.max_iterations, 1) if rows else 0
        if solver.tolerance > 0 and len(rows) > 1:
            earlier, latest = rows[max(len(rows) - 6, 0)][2], rows[-1][2]
            if earlier > latest > 0:
                fall = math.log(min((earlier - latest) / latest, 1))
                done = max(done, 0.95 * min(fall / math.log(min(solver.tolerance, 0.5)), 1))
        if self.newest.step.is_refinement:
            done = self._share_after_solve(self.newest.step)
        elif isinstance(self.job.recipe.regularizer, PlugIn | Automatic):
            done *= _SOLVE_SHARE
        stack = self.layout.pieces
        planes_done = int(np.ravel_multi_index(self.newest.step.index, stack)) if stack else 0
        return (planes_done + done) / math.prod(stack)

    def _share_after_solve(self, step: Step) -> float:
        """Of its piece's run: the solve, and the passes that are done."""
        passes = sum(not math.isnan(row[-1]) for row in self._rows) if step.is_refinement else 0
        share = passes and passes / (passes + (step.passes_left or 0))
        return _SOLVE_SHARE + (1 - _SOLVE_SHARE) * share

    def _measure(self, step: Step) -> None:
        if self._reference is None or not self._snr_throttle.is_due():
            return
        self._snr_throttle.begin()
        clean = self._reference[self.layout.key(step.index)]
        self.snr.append((step.iteration, step.seconds, snr(clean, image_of(step))))
        self._snr_throttle.end()

    def _thinned(self, frames: list[Frame]) -> list[Frame]:
        """Drop the frames whose loss shows least for the memory it frees; the newest stays."""

        def loss(position: int) -> float:
            frame = frames[position]
            gap = frames[position + 1].number - frames[position - 1].number
            # Early iterates differ more than late ones.
            return gap / math.sqrt(frame.number + 1) / self._sizes[frame.step]

        while len(frames) > 1 and (
            len(frames) > _MOST_FRAMES or self._bytes_of(frames) > self.budget_bytes
        ):
            del frames[min(range(1, len(frames) - 1), key=loss, default=0)]
        return frames

    def _bytes_of(self, frames: list[Frame]) -> int:
        steps = {step for frame in frames for step in (*frame.levels.values(), frame.corrected)}
        return sum(self._sizes[step] for step in steps if step is not None)

    def _size_of(self, step: Step) -> int:
        values = math.prod(self.layout.extent) / math.prod(step.scale) * (int(step.bands.max()) + 1)
        copies = 2 if step.v_cycle else 1
        return math.ceil(values * copies * self.job.observation.dtype.itemsize)


def step_words(step: Step) -> str:
    place = f"Level {step.level}, iteration" if step.level else "Iteration"
    if step.is_refinement:
        change = f" · {CHANGE} {step.change:.2g}" * (not step.level)
        return f"Refining · {place} {step.iteration}{change}"
    return f"{place} {step.iteration}" + f" · {OBJECTIVE} {step.objective:.5g}" * (not step.level)


def image_of(step: Step) -> np.ndarray:
    # Through a copy, or each kept step would also keep its picture and double the memory.
    return copy.copy(step).image


def correction_of(step: Step) -> np.ndarray | None:
    return copy.copy(step).correction
