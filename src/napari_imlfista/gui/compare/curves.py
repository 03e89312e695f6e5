"""The objective curves of the runs that can be compared."""

from collections.abc import Sequence

from ...explorer.chart import log_scale, round_ticks
from ...explorer.curves import EXCESS_LABEL, PALETTE, excess, minimum_of
from ...regularizers.base import OBJECTIVE
from ..parts.canvas import ThemedCanvas
from .runs import ListedRun

# For each entry of the menu: the field of the history along x, and whether y is the excess.
VIEWS = {
    "Excess by time": ("seconds", True),
    "Excess by iteration": ("iteration", True),
    "Objective by time": ("seconds", False),
    "Objective by iteration": ("iteration", False),
}
_MOST_CURVES = 6


def comparable(runs: Sequence[ListedRun], chosen: ListedRun) -> list[ListedRun]:
    """The chosen run, and those nearest to it in the list that have the same objective."""
    alike = [run for run in runs if run.objective_key == chosen.objective_key and len(run.history)]
    nearest = sorted(alike, key=lambda run: abs(run.number - chosen.number))[:_MOST_CURVES]
    return sorted(nearest, key=lambda run: run.number)


def draw_curves(canvas: ThemedCanvas, runs: Sequence[ListedRun], view: str) -> None:
    axes = canvas.axes
    axes.clear()
    if not runs:
        canvas.show_hint("Runs, races and sweeps\nare compared here.")
        return
    along, is_excess = VIEWS[view]
    objectives = [run.history.objective for run in runs]
    is_positive = min(one.min() for one in objectives) > 0
    is_excess = is_excess and is_positive and runs[0].measure == OBJECTIVE
    if is_excess:
        minimum = minimum_of(objectives)
        objectives = [excess(one, minimum) for one in objectives]
    for run, values in zip(runs, objectives, strict=True):
        (line,) = axes.plot(run.history[along], values, "o-", lw=1.4, markevery=[-1], markersize=3)
        line.set(color=PALETTE[(run.number - 1) % len(PALETTE)], label=run.title)
    if is_positive:
        log_scale(axes)
    axes.xaxis.set_major_locator(round_ticks(integer=along == "iteration"))
    axes.set_xlim(left=0)
    axes.set_xlabel(along)
    axes.set_ylabel(EXCESS_LABEL if is_excess else runs[0].measure)
    axes.legend(loc="upper right", fontsize=8, handlelength=1.2, labelspacing=0.2, borderaxespad=0)
    canvas.refresh()
