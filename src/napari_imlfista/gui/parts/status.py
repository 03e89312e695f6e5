"""A few lines of text that do not push the controls around as they change."""

from typing import Any

from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QScrollArea

from napari_imlfista.gui.parts.widgets import plain_label

# napari's own error colour is too dark to read on its dark theme.
_ERROR_COLOURS = {"dark": "#ff8a80", "light": "#b3141f"}


class Status(QScrollArea):
    def __init__(self, viewer: Viewer, text: str = "", lines: int = 4) -> None:
        super().__init__()
        self._viewer = viewer
        self._label = plain_label(text)
        self._label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._label.setIndent(0)
        self.is_error = False
        self._lines = lines
        self.setWidget(self._label)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet("QLabel {padding: 0 2px; margin: 0}")
        viewer.events.theme.connect(self._colour)

    def showEvent(self, event: Any) -> None:
        # Only now does the label have napari's font.
        text = self.text()
        self._label.setText("\n".join("x" * self._lines))
        self.setFixedHeight(self._label.heightForWidth(self.width()) + 2 * self.frameWidth() + 1)
        self._label.setText(text)
        super().showEvent(event)

    def text(self) -> str:
        return self._label.text()

    def tell(self, text: str) -> None:
        self._set(text, is_error=False)

    def complain(self, text: str) -> None:
        self._set(text, is_error=True)

    def _set(self, text: str, *, is_error: bool) -> None:
        self._label.setText(text)
        if is_error != self.is_error:
            self.is_error = is_error
            self._colour()

    def _colour(self) -> None:
        colour = _ERROR_COLOURS[get_theme(self._viewer.theme).type]
        self._label.setStyleSheet(f"color: {colour}" if self.is_error else "")
