"""The plot of a run, on a matplotlib figure: its objective, its SNR, or its search."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data import records
from ..data.records import CHANGE, phases
from ..data.words import duration
from .curves import EXCESS_LABEL, PALETTE, Curves, excess, minimum_of, names_apart
from .wording import Wording

OBJECTIVE, EXCESS, SNR, WEIGHT = QUANTITIES = ("Objective", "Excess", "SNR", "Weight")
V_CYCLE = "after a V-cycle"
_FONT_SIZE = 8
_MOST_POINTS_WITH_DOTS = 40
_PLAIN_NUMBERS = "{x:.6g}"
_EARLIER_COLOURS = (PALETTE[7], PALETTE[3], PALETTE[4])
# In points.
_STRIP_HEIGHT, _STRIP_GAP = 24, 4
# Within the axes, in the corner that a falling curve leaves empty.
_REFINEMENT_BOX = np.array([(0.72, 0.45), (0.99, 0.88)])
# With its labels, it takes what lies to the right of this share, and above that.
_TAKEN_FROM = 0.6, 0.24


class Line(NamedTuple):
    """The rows of a solve, and their places along x."""

    name: str
    x: np.ndarray
    solve: np.recarray
    colour: str


class Chart:
    """Draws on ``axes``, and adds a `strip` for the coarse steps and axes for a `refinement`."""

    def __init__(self, axes: Axes, wording: Wording) -> None:
        self.axes, self.quantity, self.by_time, self._wording = axes, OBJECTIVE, True, wording
        self.refinement: Axes = axes.figure.add_axes((0, 0, 1, 1), visible=False)
        self.refinement.set(title="Then: refinement", ylabel=CHANGE.replace(" per", "\nper"))
        self.refinement.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, min_n_ticks=1))
        self.strip: Axes = axes.figure.add_axes((0, 0, 1, 1), visible=False)
        self.strip.xaxis.set_visible(False)
        self.strip.set_ylabel("level")
        self.curves = Curves()
        #: The (iteration, seconds) to mark.
        self.moment: tuple[int, float] | None = None

    def draw(self) -> None:
        self._wipe()
        curves, axes = self.curves, self.axes
        # Until there is a step, the search for the weight is all that goes on.
        is_searching = curves.weight_curve and not (len(curves.history) or curves.coarse)
        quantity = WEIGHT if is_searching else self.quantity
        draw = {SNR: self._draw_snr, WEIGHT: self._draw_weights}.get(quantity, self._draw_objective)
        if hint := draw():
            show_hint(axes, hint)
        elif quantity != WEIGHT:
            wait = curves.setup_seconds
            after = f", after {duration(wait)} of choosing and setting up" if wait else ""
            axes.set_xlabel(f"seconds{after}" if self.by_time else "iteration")
            axes.xaxis.set_major_locator(round_ticks(5, integer=not self.by_time))
            self._draw_strip()
            if self.refinement.get_visible():
                self._clear_corner()
            if self.moment is not None:
                self._mark(*self.moment)
        self.lay_out()

    def lay_out(self) -> None:
        """Make room for the labels by their length: a layout engine would draw everything twice."""
        axes = self.axes
        width, height = np.array(axes.figure.bbox.size) * 72 / axes.figure.dpi
        digits = max((len(f"{tick:.6g}") for tick in axes.get_yticks()), default=0)
        left = 5.2 * digits + (24 if axes.get_ylabel() else 12)
        top = (
            18 if axes.get_title() else 4 + (_STRIP_HEIGHT + _STRIP_GAP) * self.strip.get_visible()
        )
        if width > left + 30 and height > top + 40:
            x, across = left / width, 1 - (left + 8) / width
            axes.set_position((x, 29 / height, across, 1 - (29 + top) / height))
            self.strip.set_position(
                (x, 1 - (4 + _STRIP_HEIGHT) / height, across, _STRIP_HEIGHT / height)
            )
            box = axes.get_position()
            low, high = box.p0 + _REFINEMENT_BOX * box.size
            self.refinement.set_position((*low, *(high - low)))

    def _mark(self, iteration: int, seconds: float) -> None:
        solve = phases(self.curves.history)[0]
        if self.refinement.get_visible() and (step := iteration - solve.iteration[-1]) > 0:
            self.refinement.axvline(step, color=PALETTE[2], linewidth=1)
        else:
            x = self._along(self.curves, iteration, seconds)
            self.axes.axvline(x, color=PALETTE[2], linewidth=1)

    def _wipe(self) -> None:
        axes = self.axes
        wipe(axes)
        for extra in (self.strip, self.refinement):
            wipe(extra)
            extra.set_visible(False)
        axes.set(xscale="linear", yscale="linear", xlabel="", ylabel="", title="")
        axes.yaxis.set_major_locator(round_ticks(5))
        axes.xaxis.set_major_locator(ticker.AutoLocator())
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(_PLAIN_NUMBERS)
        axes.relim()
        axes.set_xmargin(0.05)
        axes.set_autoscale_on(True)

    def _draw_objective(self) -> str | None:
        curves, axes = self.curves, self.axes
        runs = [run for run in (*curves.earlier, curves) if len(phases(run.history)[0])]
        if not runs:
            axes.set_yticks([])
            return None if curves.coarse else "The objective falls here as a run goes on."
        lines = []
        for age, (run, name) in enumerate(zip(runs, names_apart(runs), strict=True)):
            solve = phases(run.history)[0]
            colour = PALETTE[0] if run is curves else _EARLIER_COLOURS[age]
            lines.append(
                Line(name, self._along(run, solve.iteration, solve.seconds), solve, colour)
            )
        draw_objectives(axes, lines, is_excess=self.quantity == EXCESS, name=curves.objective_name)
        if len(passes := phases(curves.history)[1]):
            self._draw_refinement(passes.change, np.isin(passes.iteration, curves.coarse_passes))
        return None

    def _draw_refinement(self, changes: np.ndarray, is_marked: np.ndarray) -> None:
        axes, steps = self.refinement, np.arange(len(changes)) + 1
        axes.plot(steps, changes, ".-", color=PALETTE[3], linewidth=1.2, clip_on=False)
        if has_marks := bool(is_marked.any()):
            axes.plot(steps[is_marked], changes[is_marked], "v", color=PALETTE[1], markersize=4)
        axes.set_xlabel("step" + " (▼ after coarse levels)" * has_marks, labelpad=0)
        axes.set(visible=True, xlim=(0.5, len(changes) + 0.5), ylim=(0, 1.1 * changes.max() or 1))
        axes.yaxis.set_major_locator(round_ticks(2))
        axes.yaxis.set_major_formatter(_PLAIN_NUMBERS)

    def _clear_corner(self) -> None:
        """Move the legend and the curves out of the refinement's way."""
        axes, (across, up) = self.axes, _TAKEN_FROM
        if legend := axes.get_legend():
            legend.set_bbox_to_anchor((0, 0, across, 1))
            legend.set_loc("best")
        (left, right), scale = axes.get_xlim(), axes.yaxis.get_transform()
        edge, (low, high) = left + across * (right - left), scale.transform(axes.get_ylim())
        curves = (np.asarray(line.get_xydata()).T for line in axes.lines)
        reached = scale.transform([max(np.interp(edge, x, y) for x, y in curves)])[0]
        axes.set_ylim(*scale.inverted().transform([low, max(high, low + (reached - low) / up)]))

    def _draw_strip(self) -> None:
        curves, strip = self.curves, self.strip
        if not curves.coarse:
            return
        levels, seconds, before = np.transpose(curves.coarse)
        # Between two fine iterations, the coarse steps are spread evenly.
        _, first, group, counts = np.unique(before, True, True, True)
        places = before + (np.arange(len(before)) - first[group] + 1) / (counts[group] + 1)
        x = self._along(curves, places, seconds)
        strip.plot(x, levels, ".", color=PALETTE[1], markersize=3, clip_on=False)
        self.axes.update_datalim([(x[0], 1), (x[-1], 1)], updatey=False)
        self.axes.autoscale_view()
        deepest = int(levels.max())
        strip.set(visible=True, xlim=self.axes.get_xlim(), ylim=(deepest + 0.7, 0.5))
        strip.set_yticks(sorted({1, deepest}))

    def _draw_snr(self) -> str | None:
        if not self.curves.snr:
            place = self._wording.labels.get("reference")
            return "The SNR needs a clean image" + (f": choose it in {place}." if place else ".")
        iterations, seconds, decibels = np.transpose(self.curves.snr)
        self._line(self._along(self.curves, iterations, seconds), decibels, "SNR")
        self.axes.set_ylabel("SNR (dB)")
        return None

    def _draw_weights(self) -> str | None:
        curve, weight = self.curves.weight_curve, self.curves.weight
        if curve is None:
            return "Only an automatic weight has a search."
        self._line(curve.weights, curve.scores, curve.label)
        if weight:
            self.axes.axvline(weight, color=PALETTE[1], linewidth=1)
        label = f"weight ({weight:.3g} chosen)" if weight else "weights tried so far"
        self.axes.set(xscale="log", xlabel=label, xmargin=0.12)
        self.axes.set_title(curve.label, loc="center")
        # A weight has many digits, so there is room for three.
        ticks = np.geomspace(curve.weights.min(), curve.weights.max(), 3)
        _plain_ticks(self.axes.xaxis, ticker.FixedLocator([float(f"{one:.2g}") for one in ticks]))
        return None

    def _along(self, run: Curves, iterations: Any, seconds: Any) -> Any:
        return seconds - run.setup_seconds if self.by_time else iterations

    def _line(self, x: np.ndarray, y: np.ndarray, label: str) -> None:
        _plot(self.axes, x, y, label, PALETTE[0])


def draw_objectives(
    axes: Axes, lines: Sequence[Line], *, is_excess: bool, name: str = records.OBJECTIVE
) -> None:
    """Of one and the same objective, each with its V-cycles marked."""
    heights = [line.solve.objective for line in lines]
    is_positive = min(map(np.min, heights)) > 0
    if is_excess and is_positive:
        minimum = minimum_of(heights)
        heights, name = [excess(one, minimum) for one in heights], EXCESS_LABEL
    cycles: list[tuple[float, float]] = []
    for line, y in zip(lines, heights, strict=True):
        _plot(axes, line.x, y, line.name or name, line.colour)
        cycles += zip(line.x[line.solve.v_cycle], y[line.solve.v_cycle], strict=True)
    if cycles:
        axes.plot(*np.transpose(cycles), "v", color=PALETTE[1], label=V_CYCLE)
    if lines[0].name:
        axes.legend(loc="upper right", fontsize=8, labelspacing=0.1, borderaxespad=0)
    axes.set_ylabel(name)
    if is_positive:
        log_scale(axes)


def _plot(axes: Axes, x: np.ndarray, y: np.ndarray, label: str, colour: str) -> None:
    dots = "." if len(x) <= _MOST_POINTS_WITH_DOTS else ""
    axes.plot(x, y, color=colour, linewidth=1.5, marker=dots, label=label)


def wipe(axes: Axes) -> None:
    # Several times quicker than axes.clear(), which builds every tick anew.
    for artist in filter(
        None, [*axes.lines, *axes.texts, *axes.images, *axes.collections, axes.get_legend()]
    ):
        artist.remove()
    axes.set_axis_on()


def apply_theme(figure: Figure, text: str, faint: str) -> None:
    """Give whatever has been drawn these colours for its text and its lines."""
    for axes in figure.axes:
        axes.set_facecolor("none")
        axes.tick_params(which="both", color=faint, labelcolor=text, labelsize=_FONT_SIZE)
        for side, spine in axes.spines.items():
            spine.set(color=faint, visible=side in ("left", "bottom"))
        labels = [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        labels += [axes.xaxis.get_offset_text(), axes.yaxis.get_offset_text()]
        if legend := axes.get_legend():
            legend.set_frame_on(False)
            labels += legend.get_texts()
        for label in labels:
            label.set_color(text)
            label.set_fontsize(_FONT_SIZE)


def show_hint(axes: Axes, text: str) -> None:
    wipe(axes)
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.figure.transFigure)


def round_ticks(most: int = 6, *, integer: bool = False) -> ticker.MaxNLocator:
    return ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)


def log_scale(axes: Axes) -> None:
    """Along y, with enough ticks also where that covers less than a decade."""
    axes.set_yscale("log")
    span = axes.dataLim.ymax / axes.dataLim.ymin
    decades = ticker.LogLocator(subs=(1, 2, 5) if span < 100 else (1,), numticks=6)
    _plain_ticks(axes.yaxis, round_ticks(5) if span < 6 else decades)


def _plain_ticks(axis: Any, locator: ticker.Locator) -> None:
    """Label a log axis with ordinary numbers."""
    axis.set_major_locator(locator)
    axis.set_major_formatter(_PLAIN_NUMBERS)
    axis.set_minor_locator(ticker.NullLocator())
