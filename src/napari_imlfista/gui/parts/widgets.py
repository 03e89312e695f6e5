"""Rows, buttons and labels that the docks are laid out with."""

from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QVBoxLayout,
    QWidget,
)

_LABEL_WIDTH = 86
CHECKED = "QPushButton:checked {background: #2f74d0; color: white}"


class Form(QWidget):
    """Labelled rows. Forms that are stacked share one label width, so that they line up."""

    def __init__(self, label_width: int = _LABEL_WIDTH) -> None:
        super().__init__()
        self._label_width = label_width
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setSpacing(3)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, tip: str, *widgets: Any) -> QWidget:
        """Add a row of Qt or magicgui widgets. Those without a tooltip of their own get `tip`."""
        field = side_by_side(*widgets)
        caption = QLabel(label)
        caption.setMinimumWidth(self._label_width)
        for widget in (caption, *map(_native, widgets)):
            widget.setToolTip(widget.toolTip() or tip)
        self._rows.addRow(caption, field)
        return field

    def add_wide(self, label: str, tip: str, widget: Any) -> None:
        """A row whose label is too long to line up with the others."""
        caption = QLabel(label)
        for one in (caption, _native(widget)):
            one.setToolTip(tip)
        self._rows.addRow(side_by_side(caption, widget))

    def add_form(self, form: QWidget) -> None:
        self._rows.addRow(form)

    def show_row(self, field: QWidget, visible: bool) -> None:
        field.setVisible(visible)
        if caption := self._rows.labelForField(field):
            caption.setVisible(visible)


def _native(widget: Any) -> QWidget:
    return getattr(widget, "native", widget)


def side_by_side(*widgets: Any) -> QWidget:
    holder = QWidget()
    line = QHBoxLayout(holder)
    line.setContentsMargins(0, 0, 0, 0)
    line.setSpacing(4)
    for widget in widgets:
        line.addWidget(_native(widget))
    return holder


def stack(
    holder: QWidget, *widgets: Any, grows: Any = (), margin: int = 4, gap: int = 4
) -> QWidget:
    """Fill ``holder`` from the top down. The widgets in ``grows`` share the spare height."""
    column = QVBoxLayout(holder)
    column.setContentsMargins(margin, margin and 6, margin, margin)
    column.setSpacing(gap)
    for widget in widgets:
        column.addWidget(widget, stretch=widget in grows)
    if not grows:
        column.addStretch()
    return holder


def scrolling(area: QScrollArea, content: QWidget) -> None:
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)


def button(
    text: str, tip: str, action: Callable[[], Any], *, is_toggle: bool = False
) -> QPushButton:
    pushed = QPushButton(text)
    if is_toggle:
        pushed.setCheckable(True)
        pushed.setStyleSheet(CHECKED)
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


class _Eliding(QObject):
    def eventFilter(self, box: Any, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Paint:
            return False
        box.view().setMinimumWidth(box.view().sizeHintForColumn(0))
        box.initStyleOption(option := QStyleOptionComboBox())
        whole, field = QStyle.ComplexControl.CC_ComboBox, QStyle.SubControl.SC_ComboBoxEditField
        room = box.style().subControlRect(whole, option, field, box).width()
        text = box.fontMetrics().elidedText(box.currentText(), Qt.TextElideMode.ElideMiddle, room)
        option.currentText, painter = text, QStylePainter(box)
        painter.drawComplexControl(whole, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        return True


def elide(box: QComboBox) -> None:
    """For names of any length: one that is too long shows both of its ends, and its list all."""
    box.installEventFilter(_Eliding(box))


def tighten(box: QComboBox) -> None:
    """Where a row is full. napari's style gives a menu wide margins."""
    box.setStyleSheet("QComboBox {padding: 3px 0 3px 5px; min-width: 0}")


class Choice(QComboBox):
    def __init__(self, entries: Iterable[str] = (), tip: str = "") -> None:
        super().__init__()
        self.addItems(list(entries))
        self.setToolTip(tip)
        let_shrink(self)
