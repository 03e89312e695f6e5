"""A small diagram of the levels, which lights the one at work."""

from itertools import pairwise
from typing import Any

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ...explorer.curves import PALETTE

_WIDTH, _TITLE_HEIGHT, _RADIUS, _MOST_SPACING = 68, 28, 4, 28


class LevelDiagram(QWidget):
    """A V where V-cycles run. A coarse start is the V's rising arm alone."""

    def __init__(self) -> None:
        super().__init__()
        self.levels, self.has_cycles = 1, False
        self.lit: int | None = None
        self.setFixedWidth(_WIDTH)
        self.setToolTip(
            "The levels, with the finest, 0, on top. A V-cycle restricts the problem down the left "
            "arm, then iterates on each level up the right one.\nThe lit level is at work."
        )
        self.hide()

    def show_levels(self, levels: int, has_cycles: bool, lit: int | None) -> None:
        if (levels, has_cycles, lit) != (self.levels, self.has_cycles, self.lit):
            self.levels, self.has_cycles, self.lit = levels, has_cycles, lit
            self.setVisible(levels > 1)
            self.update()

    def paintEvent(self, _: Any) -> None:
        painter, ink, faint = QPainter(self), self.palette().text().color(), QColor(PALETTE[7])
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font = painter.font()
        font.setPointSize(8)
        painter.setFont(font)
        painter.setPen(ink)
        centred = Qt.AlignmentFlag.AlignCenter
        title = "V-cycle" if self.has_cycles else "Coarse\nstart"
        painter.drawText(QRectF(0, 0, _WIDTH, _TITLE_HEIGHT), centred, title)
        rising = [self._place(level, 1) for level in range(self.levels)]
        falling = [self._place(level, -1) for level in range(self.levels - 1)] * self.has_cycles
        for level, place in enumerate(rising):
            painter.drawText(QRectF(0, place.y() - 7, 12, 14), centred, str(level))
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

    def _place(self, level: int, side: int) -> QPointF:
        deepest = max(self.levels - 1, 1)
        spacing = min((self.height() - _TITLE_HEIGHT - 20) / deepest, _MOST_SPACING)
        across = 38 + side * 21 * (1 - level / deepest)
        return QPointF(across, _TITLE_HEIGHT + 10 + spacing * level)
