"""How a run in the library speaks to its caller: by warnings, and by a progress bar."""

import inspect
import warnings
from collections.abc import Generator
from typing import TypeVar

from ..data.records import CHANGE, OBJECTIVE, Step
from ..data.streams import drain
from ..solver.settings import Solver

T = TypeVar("T")

_PACKAGE = __name__.partition(".")[0]


def warn(note: str) -> None:
    """Give a note as a warning at the line of the user's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(note, stacklevel=level)


def finish(steps: Generator[Step, None, T], solver: Solver, *, progress: bool) -> T:
    if not progress:
        return drain(steps)
    from tqdm.auto import tqdm

    # With a stopping rule the number of iterations is not known ahead.
    total, is_refining = None if solver.tolerance else solver.max_iterations, False

    def show(step: Step) -> None:
        nonlocal is_refining
        if step.level or step.provisional:
            return
        if step.is_refinement != is_refining:
            is_refining = step.is_refinement
            # A refinement's passes are known ahead, so the bar tells the time that is left.
            bar.total = total if step.passes_left is None else step.passes_left
            bar.set_description("Refining" if is_refining else "Restoring", refresh=False)
            bar.reset()
        name, value = (CHANGE, step.change) if is_refining else (OBJECTIVE, step.objective)
        bar.set_postfix({name: f"{value:.6g}"}, refresh=False)
        done = step.iteration if step.passes_left is None else bar.total - step.passes_left
        bar.update(done - bar.n)

    with tqdm(total=total, desc="Restoring", smoothing=0) as bar:
        return drain(steps, show)
