"""The mouse wheel scrolls a dock, and changes no value."""

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QSlider, QTabBar, QWidget


class _PassOn(QObject):
    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        # An event that is ignored goes on to the parent.
        event.ignore()
        return True


def leave_wheel_to_scrolling(dock: QWidget) -> None:
    guard = _PassOn(dock)
    for kind in (QAbstractSpinBox, QComboBox, QSlider, QTabBar):
        for control in dock.findChildren(kind):
            control.installEventFilter(guard)
            if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
