"""The dock's plot of a run, and the diagram of its levels."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ...data.records import phases
from ...explorer.chart import EXCESS, OBJECTIVE, WEIGHT, Chart
from ...explorer.curves import PALETTE, Curves
from ...explorer.wording import Wording
from ..parts.canvas import ThemedCanvas

_PLOT_HEIGHT = 252
_RADIUS, _MOST_SPACING, _LABEL_WIDTH, _LABEL_HEIGHT, _ARM = 4, 28, 64, 14, 90


class RunPlot(ThemedCanvas):
    """`picked(x)` is a click or a drag, in seconds or iterations as the plot then stands."""

    picked = Signal(float)

    def __init__(self, viewer: Viewer, wording: Wording) -> None:
        super().__init__(viewer, height=_PLOT_HEIGHT, fits_labels=False)
        self.setToolTip("Click to go back to that moment of the run. Right-click to save.")
        self.chart = Chart(self.axes, wording)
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
        if event.button != 1 or event.inaxes is None or chart.quantity == WEIGHT:
            return
        if event.inaxes is chart.refinement:
            rows = phases(chart.curves.history)[1]
            row = rows[min(max(round(event.xdata) - 1, 0), len(rows) - 1)]
            self.picked.emit(float(row.seconds if chart.by_time else row.iteration))
        else:
            self.picked.emit(float(event.xdata) + chart.by_time * chart.curves.setup_seconds)

    def _redraw(self) -> None:
        self.chart.draw()
        self.refresh()


class LevelDiagram(QWidget):
    """A V where V-cycles run. A coarse start is the V's rising arm alone."""

    def __init__(self) -> None:
        super().__init__()
        self.levels, self.has_cycles = 1, False
        self.lit: int | None = None
        self.setToolTip(
            "The levels, with the finest, 0, on top. A V-cycle restricts the problem down the left "
            "arm, then iterates on each level up the right one.\nThe lit level is at work."
        )

    def show_levels(self, levels: int, has_cycles: bool, lit: int | None) -> None:
        if (levels, has_cycles, lit) != (self.levels, self.has_cycles, self.lit):
            self.levels, self.has_cycles, self.lit = levels, has_cycles, lit
            self.setMinimumHeight(3 * _LABEL_HEIGHT * (levels > 1))
            self.update()

    def paintEvent(self, _: Any) -> None:
        if self.levels == 1:
            return
        painter, ink, faint = QPainter(self), self.palette().text().color(), QColor(PALETTE[7])
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font = painter.font()
        font.setPointSize(8)
        painter.setFont(font)
        painter.setPen(ink)
        title = "V-cycle" if self.has_cycles else "Coarse to fine"
        self._write(painter, _LABEL_WIDTH + 2 * _ARM, self._place(0, 1).y(), title)
        rising = [self._place(level, 1) for level in range(self.levels)]
        falling = [self._place(level, -1) for level in range(self.levels - 1)] * self.has_cycles
        for level, place in enumerate(rising):
            if self._spacing >= _LABEL_HEIGHT or level in (0, self.levels - 1):
                self._write(painter, 4, place.y(), f"Level {level}")
        painter.setPen(QPen(faint, 1.2))
        for ends in pairwise(path := falling + rising[::-1]):
            painter.drawLine(*ends)
        painter.setBrush(faint)
        for place in path:
            painter.drawEllipse(place, _RADIUS - 1, _RADIUS - 1)
        if self.lit is not None and self.lit < self.levels:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(PALETTE[1 if self.lit else 0]))
            painter.drawEllipse(rising[self.lit], _RADIUS + 3, _RADIUS + 3)

    @property
    def _spacing(self) -> float:
        return min((self.height() - _LABEL_HEIGHT - 2) / (self.levels - 1), _MOST_SPACING)

    def _place(self, level: int, side: int) -> QPointF:
        height = (self.levels - 1 - level) / (self.levels - 1)
        across = _LABEL_WIDTH + _ARM + side * (_ARM - 12) * height
        return QPointF(across, _LABEL_HEIGHT / 2 + 1 + self._spacing * level)

    def _write(self, painter: QPainter, left: float, middle: float, text: str) -> None:
        box = QRectF(left, middle - _LABEL_HEIGHT / 2, self.width() - left, _LABEL_HEIGHT)
        painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)
