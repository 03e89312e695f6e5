"""A few lines of text that do not push the controls around as they change, and any warnings."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollArea, QWidget

from .widgets import plain_label, scrolling, stack

# For errors and for warnings. napari's own are too dark to read on its dark theme.
_COLOURS = {"dark": ("#ff8a80", "#f2c14e"), "light": ("#b3141f", "#8a5a00")}
# More would push the form above out of sight.
_MOST_LINES = 9


class Status(QScrollArea):
    """It grows for warnings and errors, and then scrolls. Those pass through ``reword``."""

    def __init__(
        self, viewer: Viewer, text: str = "", lines: int = 4, reword: Callable[[str], str] = str
    ) -> None:
        super().__init__()
        self._reword = reword
        self._viewer, self._lines, self.is_error = viewer, lines, False
        self._label, self.warnings = labels = plain_label(text), plain_label()
        for label in labels:
            label.setAlignment(Qt.AlignmentFlag.AlignTop)
            label.setIndent(0)
        scrolling(self, stack(QWidget(), *labels, margin=0, gap=2))
        self.warnings.hide()
        self.setStyleSheet("QLabel {padding: 0 2px; margin: 0}")
        viewer.events.theme.connect(self._colour)
        self._colour()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def text(self) -> str:
        return "\n".join(filter(None, [self._label.text(), self.warnings.text()]))

    def tell(self, text: str, warnings: Sequence[str] = (), *, is_error: bool = False) -> None:
        self._label.setText(text)
        self.warnings.setText("\n".join(f"⚠ {self._reword(warning)}" for warning in warnings))
        self.warnings.setVisible(bool(warnings))
        if is_error != self.is_error:
            self.is_error = is_error
            self._colour()
        self._fit()

    def complain(self, text: str) -> None:
        self.tell(self._reword(text), is_error=True)

    def _fit(self) -> None:
        line = self._label.fontMetrics().lineSpacing() + 1
        width = self.width() - 2 * self.frameWidth()
        height = self._label.heightForWidth(width)
        if self.warnings.text():
            height += self.warnings.heightForWidth(width) + 4
        height = max(height + 2, self._lines * line)
        self.setFixedHeight(min(height, _MOST_LINES * line) + 2 * self.frameWidth() + 1)

    def _colour(self) -> None:
        error, warning = _COLOURS[get_theme(self._viewer.theme).type]
        self._label.setStyleSheet(f"color: {error}" if self.is_error else "")
        self.warnings.setStyleSheet(f"color: {warning}")
