"""The curves of listed runs. Only those with one objective and a cold start share a plot."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from ...data.records import phases
from ..chart import Line, draw_objectives, round_ticks, show_hint
from ..curves import PALETTE
from .runs import ListedRun

#: For each entry of the menu: the field of the history along x, and whether y is the excess.
VIEWS = {
    "Objective by time": ("seconds", False),
    "Objective by iteration": ("iteration", False),
    "Excess by time": ("seconds", True),
    "Excess by iteration": ("iteration", True),
}
_MOST_CURVES = 6


def comparable(runs: Sequence[ListedRun], chosen: ListedRun) -> list[ListedRun]:
    """The chosen run, and those nearest to it in the list that it can be held against."""
    alike = (run for run in runs if run.has_objective and not _why_apart(run, chosen))
    nearest = sorted(alike, key=lambda run: abs(run.number - chosen.number))[:_MOST_CURVES]
    return sorted(nearest, key=lambda run: run.number)


def left_out(runs: Sequence[ListedRun], chosen: ListedRun) -> str:
    """Why the others are not drawn; empty if there are none."""
    reasons = [why for run in runs if (why := _why_apart(run, chosen))]
    counts = {why: reasons.count(why) for why in reasons}
    parts = (f"{n} run{' has' if n == 1 else 's have'} {why}" for why, n in counts.items())
    return f"Not drawn: {', and '.join(parts)}." if counts else ""


def _why_apart(run: ListedRun, chosen: ListedRun) -> str:
    if run.objective_key != chosen.objective_key:
        return "another objective"
    return "another start" if run is not chosen and (run.is_warm or chosen.is_warm) else ""


def draw_runs(axes: Axes, runs: Sequence[ListedRun], view: str) -> None:
    axes.clear()
    if not runs:
        show_hint(axes, "Runs, races and sweeps are compared here.")
        return
    along, is_excess = VIEWS[view]
    lines = []
    for run in runs:
        solve, colour = phases(run.history)[0], PALETTE[(run.number - 1) % len(PALETTE)]
        lines.append(Line(run.title + run.path, solve[along], solve, colour))
    draw_objectives(axes, lines, is_excess=is_excess)
    axes.xaxis.set_major_locator(round_ticks(integer=along == "iteration"))
    axes.set_xlim(left=0)
    axes.set_xlabel(along)
