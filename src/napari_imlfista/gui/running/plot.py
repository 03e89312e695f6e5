"""The plot of a run: its objective, its SNR, or the search for its weight."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from napari.viewer import Viewer
from qtpy.QtCore import Signal

from ...data.records import HISTORY_ROW, WeightCurve
from ..parts.canvas import (
    EXCESS_LABEL,
    PALETTE,
    ThemedCanvas,
    excess,
    round_ticks,
    scale_for_excess,
)

EXCESS, OBJECTIVE, SNR, WEIGHT = QUANTITIES = ("Excess", "Objective", "SNR", "Weight")
BY_TIME, BY_ITERATION = "Seconds", "Iterations"
_MOST_POINTS_WITH_DOTS = 40
_PLAIN_NUMBERS = "{x:.6g}"


@dataclass(frozen=True)
class Curves:
    """What there is to plot. `snr` holds (iteration, seconds, dB)."""

    history: np.recarray = field(default_factory=lambda: np.recarray(0, HISTORY_ROW))
    snr: Sequence[tuple[int, float, float]] = ()
    weight: float | None = None
    weight_curve: WeightCurve | None = None
    search_seconds: float = 0.0
    objective_name: str = "objective"


class RunPlot(ThemedCanvas):
    """`picked(x)` is a click or a drag, in seconds or iterations as the plot then stands."""

    picked = Signal(float)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, height=170, fits_labels=False)
        self.setToolTip("Click to go back to that moment of the run. Right-click to save.")
        self.quantity, self.by_time = EXCESS, True
        self._curves = Curves()
        self._moment: tuple[int, float] | None = None
        self.mpl_connect("button_press_event", self._pick)
        self.mpl_connect("motion_notify_event", self._pick)
        self._redraw()

    def show_curves(self, curves: Curves) -> None:
        changes = any(len(one.history) or one.weight_curve for one in (curves, self._curves))
        self._curves, self._moment = curves, None
        if changes or self.quantity == WEIGHT:
            self._redraw()

    def choose(self, quantity: str, *, by_time: bool) -> None:
        self.quantity, self.by_time = quantity, by_time
        self._redraw()

    def mark(self, moment: tuple[int, float] | None) -> None:
        """Mark the (iteration, seconds) that the layers show, if it is not the newest."""
        self._moment = moment
        self._redraw()

    def _write_table(self, path: Path) -> None:
        """The excess is a view of the objective, whose own values are worth more."""
        shown = self.quantity
        self.choose(OBJECTIVE if shown == EXCESS else shown, by_time=self.by_time)
        try:
            super()._write_table(path)
        finally:
            self.choose(shown, by_time=self.by_time)

    def _pick(self, event: Any) -> None:
        if event.button == 1 and event.inaxes is self.axes and self.quantity != WEIGHT:
            self.picked.emit(float(event.xdata) + self.by_time * self._curves.search_seconds)

    def _redraw(self) -> None:
        self._wipe()
        curves = self._curves
        # Until there is an objective, the search for the weight is all that goes on.
        quantity = WEIGHT if curves.weight_curve and not len(curves.history) else self.quantity
        draw = {SNR: self._draw_snr, WEIGHT: self._draw_weights}.get(quantity, self._draw_objective)
        if hint := draw():
            self.show_hint(hint)
        elif quantity != WEIGHT:
            wait = curves.search_seconds
            after = f", after {wait:.2g} to choose the weight" if wait else ""
            self.axes.set_xlabel(f"seconds{after}" if self.by_time else "iteration")
            self.axes.xaxis.set_major_locator(round_ticks(6, integer=not self.by_time))
            if self._moment is not None:
                self.axes.axvline(self._along(*self._moment), color=PALETTE[2], linewidth=1)
        self._set_margins()
        self.refresh()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._set_margins()

    def _wipe(self) -> None:
        self.wipe()
        axes = self.axes
        axes.set(xscale="linear", yscale="linear", xlabel="", ylabel="", title="")
        axes.yaxis.set_major_locator(round_ticks(5))
        axes.xaxis.set_major_locator(ticker.AutoLocator())
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(_PLAIN_NUMBERS)
        axes.relim()
        axes.set_autoscale_on(True)

    def _set_margins(self) -> None:
        """Make room for the labels by their length: a layout engine would draw everything twice."""
        width, height = 72 * self.figure.get_size_inches()
        digits = max((len(f"{tick:.6g}") for tick in self.axes.get_yticks()), default=0)
        left = 5.2 * digits + (26 if self.axes.get_ylabel() else 12)
        top = 18 if self.axes.get_title() else 6
        if width > left + 30 and height > top + 40:
            self.figure.subplots_adjust(left / width, 30 / height, 1 - 10 / width, 1 - top / height)

    def _draw_objective(self) -> str | None:
        history = self._curves.history
        if not len(history):
            return "The objective falls here as a run goes on."
        x, y = self._along(history.iteration, history.seconds), history.objective
        name = self._curves.objective_name
        if is_excess := self.quantity == EXCESS and y.min() > 0:
            y, name = excess(y, y.min()), EXCESS_LABEL
        self._line(x, y, name)
        if (cycles := history.v_cycle).any():
            self.axes.plot(x[cycles], y[cycles], "v", color=PALETTE[1], label="V-cycle")
            self.axes.legend(handles=self.axes.get_lines()[1:], loc="upper right")
        self.axes.set_ylabel(name)
        if is_excess:
            scale_for_excess(self.axes)
        elif y.min() > 0:
            self.axes.set_yscale("log")
            _plain_ticks(self.axes.yaxis, _log_locator(y.max() / y.min()))
        return None

    def _draw_snr(self) -> str | None:
        if not self._curves.snr:
            return "The SNR needs a clean image: use the\nDegrade tab, or Advanced > Reference."
        iterations, seconds, decibels = np.transpose(self._curves.snr)
        self._line(self._along(iterations, seconds), decibels, "SNR")
        self.axes.set_ylabel("SNR (dB)")
        return None

    def _draw_weights(self) -> str | None:
        curve, weight = self._curves.weight_curve, self._curves.weight
        if curve is None:
            return "Run with Weight on Auto to see its search."
        self._line(curve.weights, curve.scores, curve.label)
        if weight:
            self.axes.axvline(weight, color=PALETTE[1], linewidth=1)
        label = f"weight ({weight:.3g} chosen)" if weight else "weights tried so far"
        self.axes.set(xscale="log", xlabel=label)
        self.axes.set_title(curve.label, loc="center")
        # A weight has many digits, so there is room for three.
        ticks = np.geomspace(curve.weights.min(), curve.weights.max(), 3)
        _plain_ticks(self.axes.xaxis, ticker.FixedLocator([float(f"{one:.2g}") for one in ticks]))
        return None

    def _along(self, iterations: Any, seconds: Any) -> Any:
        return seconds - self._curves.search_seconds if self.by_time else iterations

    def _line(self, x: np.ndarray, y: np.ndarray, label: str) -> None:
        dots = "." if len(x) <= _MOST_POINTS_WITH_DOTS else ""
        self.axes.plot(x, y, color=PALETTE[0], linewidth=1.5, marker=dots, label=label)


def _log_locator(span: float) -> ticker.Locator:
    """Enough ticks, also where the axis covers less than a decade."""
    if span < 5:
        return round_ticks(6)
    return ticker.LogLocator(subs=(1, 2, 5) if span < 100 else (1,))


def _plain_ticks(axis: Any, locator: ticker.Locator) -> None:
    """Label a log axis with ordinary numbers."""
    axis.set_major_locator(locator)
    axis.set_major_formatter(_PLAIN_NUMBERS)
    axis.set_minor_locator(ticker.NullLocator())
