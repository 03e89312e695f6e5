"""Share one column with the Restore dock: on a small screen there is no room for both."""

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget


class Tabbing(QObject):
    """Makes tabs of the two docks once, whichever is opened last. The user may part them again."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self._widget = widget
        self._is_new = True
        self._soon = QTimer(self, singleShot=True)
        self._soon.timeout.connect(self._join)
        self._soon.start()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ChildAdded:
            self._soon.start()
        return False

    def _join(self) -> None:
        mine, window = self._widget.parentWidget(), self._widget.window()
        if not isinstance(mine, QDockWidget) or not isinstance(window, QMainWindow):
            return
        is_new, self._is_new = self._is_new, False
        window.installEventFilter(self)
        for other in window.findChildren(QDockWidget):
            content = other.widget()
            if content is not None and content.inherits("RestoreDock"):
                window.removeEventFilter(self)
                if window.dockWidgetArea(other) == window.dockWidgetArea(mine):
                    window.tabifyDockWidget(other, mine)
                    (mine if is_new else other).raise_()
