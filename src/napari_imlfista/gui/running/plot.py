"""The dock's plot of a run."""

from pathlib import Path
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import Signal

from ...explorer.chart import EXCESS, OBJECTIVE, WEIGHT, Chart
from ...explorer.curves import Curves
from ..parts.canvas import ThemedCanvas


class RunPlot(ThemedCanvas):
    """`picked(x)` is a click or a drag, in seconds or iterations as the plot then stands."""

    picked = Signal(float)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, height=150, fits_labels=False)
        self.setToolTip("Click to go back to that moment of the run. Right-click to save.")
        self.chart = Chart(self.axes)
        self.mpl_connect("button_press_event", self._pick)
        self.mpl_connect("motion_notify_event", self._pick)
        self._redraw()

    def show_curves(self, curves: Curves) -> None:
        both = (curves, self.chart.curves)
        changes = any(len(one.history) or one.weight_curve or one.coarse for one in both)
        self.chart.curves, self.chart.moment = curves, None
        if changes or self.chart.quantity == WEIGHT:
            self._redraw()

    def choose(self, quantity: str, *, by_time: bool) -> None:
        self.chart.quantity, self.chart.by_time = quantity, by_time
        self._redraw()

    def mark(self, moment: tuple[int, float] | None) -> None:
        """Mark the (iteration, seconds) that the layers show, if it is not the newest."""
        self.chart.moment = moment
        self._redraw()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.chart.lay_out()

    def _write_table(self, path: Path) -> None:
        """The excess is a view of the objective, whose own values are worth more."""
        shown, by_time = self.chart.quantity, self.chart.by_time
        self.choose(OBJECTIVE if shown == EXCESS else shown, by_time=by_time)
        try:
            super()._write_table(path)
        finally:
            self.choose(shown, by_time=by_time)

    def _pick(self, event: Any) -> None:
        chart = self.chart
        if event.button == 1 and event.inaxes is not None and chart.quantity != WEIGHT:
            self.picked.emit(float(event.xdata) + chart.by_time * chart.curves.search_seconds)

    def _redraw(self) -> None:
        self.chart.draw()
        self.refresh()
