"""Small controls that the dock's forms are made of."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QWidget,
)

_LABEL_WIDTH = 86


class Form(QWidget):
    """Labelled rows. Forms that are stacked share one label width, so that they line up."""

    changed = Signal()

    def __init__(self, label_width: int = _LABEL_WIDTH) -> None:
        super().__init__()
        self._label_width = label_width
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setSpacing(3)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, tip: str, *widgets: QWidget) -> QWidget:
        """Add a row and return it. Widgets without a tooltip of their own get `tip`."""
        field = side_by_side(*widgets)
        caption = QLabel(label)
        caption.setMinimumWidth(self._label_width)
        for widget in (caption, *widgets):
            widget.setToolTip(widget.toolTip() or tip)
        self._rows.addRow(caption, field)
        return field

    def add_form(self, form: QWidget) -> None:
        self._rows.addRow(form)

    def show_row(self, field: QWidget, visible: bool) -> None:
        field.setVisible(visible)
        if caption := self._rows.labelForField(field):
            caption.setVisible(visible)

    def announce(self, *_: object) -> None:
        """Emit `changed`, whatever the signal that calls this carries."""
        self.changed.emit()


class Fold(Form):
    """Forms that stay folded away until their title is clicked."""

    def __init__(self, title: str, tip: str, *forms: QWidget) -> None:
        super().__init__()
        self._title = title
        self.button = QPushButton()
        self.button.setCheckable(True)
        self.button.setToolTip(tip)
        self.button.setStyleSheet("QPushButton {text-align: left; background: none; padding: 2px}")
        self._content = Form()
        for form in forms:
            self._content.add_form(form)
        self.add_form(self.button)
        self.add_form(self._content)
        self.button.toggled.connect(self._unfold)
        self._unfold(False)

    def _unfold(self, unfolded: bool) -> None:
        self.button.setText(f"{'▾' if unfolded else '▸'} {self._title}")
        self._content.setVisible(unfolded)


def side_by_side(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    line = QHBoxLayout(holder)
    line.setContentsMargins(0, 0, 0, 0)
    line.setSpacing(4)
    for widget in widgets:
        line.addWidget(widget)
    return holder


def button(text: str, tip: str, action: Callable[[], Any]) -> QPushButton:
    pushed = QPushButton(text)
    pushed.setToolTip(tip)
    pushed.clicked.connect(action)
    return pushed


def plain_label(text: str = "") -> QLabel:
    """A wrapping label that never reads a layer's name as markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


def let_shrink(box: QComboBox) -> None:
    """Keep a long entry from widening the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(3)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)


class Choice(QComboBox):
    def __init__(self, entries: Iterable[str] = (), tip: str = "") -> None:
        super().__init__()
        self.addItems(list(entries))
        self.setToolTip(tip)
        let_shrink(self)


class NumberEdit(QLineEdit):
    """A number, several with commas between them, or nothing (None)."""

    def __init__(self, name: str, placeholder: str = "", *, several: bool = False) -> None:
        super().__init__()
        self._name, self._several = name, several
        # What `set_value` was given, which may have more digits than are shown.
        self._exact: tuple[str, Any] = ("", None)
        self.setPlaceholderText(placeholder)

    def value(self) -> Any:
        text = self.text().strip()
        if text == self._exact[0]:
            return self._exact[1]
        if not text:
            return None
        try:
            numbers = [float(part) for part in (text.split(",") if self._several else [text])]
        except ValueError:
            numbers = [math.nan]
        if any(map(math.isnan, numbers)):
            raise ValueError(f"{self._name} must be a number, such as 0.005, not {text!r}.")
        return numbers[0] if len(numbers) == 1 else numbers

    def set_value(self, value: Any) -> None:
        exact = None if value is None else np.asarray(value, dtype=float).tolist()
        text = "" if exact is None else ", ".join(f"{number:.4g}" for number in np.ravel(exact))
        self._exact = (text, exact)
        self.setText(text)


class LayerChoice(Choice):
    """The viewer's layers that pass a test, after an optional entry for none of them.

    It can also hold one array that code handed in, which has no layer.
    """

    changed = Signal()

    def __init__(
        self, viewer: Viewer, accepts: Callable[[Layer], bool], nothing: str | None = None
    ) -> None:
        super().__init__()
        self._viewer, self._accepts, self._nothing = viewer, accepts, nothing
        self._given: Any = None
        self._values: list[Any] = []
        self._fill(None)
        events = viewer.layers.events
        for event in (events.inserted, events.removed):
            event.connect(self._follow_layers)
        self.currentIndexChanged.connect(self._announce)

    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None

    def set_value(self, value: Any) -> None:
        before = self.value()
        self._given = None if isinstance(value, Layer) else value
        self._fill(value)
        if self.value() is not before:
            self.changed.emit()

    def _announce(self) -> None:
        self.changed.emit()

    def _follow_layers(self) -> None:
        before = self.value()
        self._fill(before)
        if self.value() is not before:
            self.changed.emit()

    def _fill(self, wanted: Any) -> None:
        entries: list[tuple[str, Any]] = [] if self._nothing is None else [(self._nothing, None)]
        if self._given is not None:
            entries.append(("Given array", self._given))
        entries += [(layer.name, layer) for layer in self._viewer.layers if self._accepts(layer)]
        self._values = [value for _, value in entries]
        for value in self._values:
            if isinstance(value, Layer):
                value.events.name.connect(self._follow_layers)  # A second time changes nothing.
        self.blockSignals(True)
        self.clear()
        self.addItems([name for name, _ in entries])
        self.setCurrentIndex(next((i for i, v in enumerate(self._values) if v is wanted), 0))
        self.blockSignals(False)
