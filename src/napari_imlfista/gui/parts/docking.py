"""What a dock needs in order to live in napari's window."""

from collections.abc import Sequence

import napari
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QMainWindow,
    QOpenGLWidget,
    QSlider,
    QStackedWidget,
    QTabBar,
    QWidget,
)


def hosting(given: Viewer) -> Viewer:
    """The viewer itself. napari's proxy wraps each layer anew, which hides their identity."""
    viewer: Viewer = getattr(given, "__wrapped__", given)
    # A plugin manager installs us without the `gui` extra, which holds the bound.
    if not hasattr(viewer, "canvas"):
        raise RuntimeError(
            f"napari-imlfista needs napari 0.9 or later, and this is {napari.__version__}. "
            'Upgrade it: pip install "napari>=0.9"'
        )
    return viewer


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


class _Guard(QObject):
    """Keeps napari 0.9 from crashing when layers are removed while its grid is on.

    napari frees a removed layer's OpenGL objects in whichever context is current. After a repaint
    that is the window's and not the canvas's, and the canvas's next draw is a segmentation fault.
    It is a child of the canvas, since the grid stays on without the dock.
    """

    def __init__(self, canvas: QOpenGLWidget, viewer: Viewer) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        events = viewer.layers.events
        self._removed = events.removed
        events.begin_batch.connect(self._make_current)
        events.removing.connect(self._before_removal)

    def _before_removal(self) -> None:
        self._make_current()
        # A batch frees at its end, and listeners of a removal may repaint: be the last of them.
        self._removed.disconnect(self._make_current)
        self._removed.connect(self._make_current)

    def _make_current(self) -> None:
        self._canvas.makeCurrent()


def guard_layer_removal(viewer: Viewer, docked: QWidget) -> None:
    """Guard the canvas of the window that `docked` is in. Calling it again changes nothing."""
    window = docked
    while (parent := window.parentWidget()) is not None:
        window = parent
    for canvas in window.findChildren(QOpenGLWidget):
        if not any(isinstance(child, _Guard) for child in canvas.children()):
            _Guard(canvas, viewer)


class UnderCanvas(QStackedWidget):
    """A dock under the canvas, between the side panels, that shows one of its pages."""

    def __init__(self, viewer: Viewer, name: str, pages: Sequence[QWidget]) -> None:
        super().__init__()
        self._viewer, self._name = viewer, name
        for page in pages:
            self.addWidget(page)

    def open(self) -> None:
        """Also after the user has closed it."""
        if self.parent() is not None:
            return
        dock = self._viewer.window.add_dock_widget(self, name=self._name, area="bottom")
        window, corners, areas = dock.parentWidget(), Qt.Corner, Qt.DockWidgetArea
        window.setCorner(corners.BottomLeftCorner, areas.LeftDockWidgetArea)
        window.setCorner(corners.BottomRightCorner, areas.RightDockWidgetArea)
        window.resizeDocks([dock], [self.sizeHint().height()], Qt.Orientation.Vertical)

    def take_away(self) -> None:
        if self.parent() is not None:
            self._viewer.window.remove_dock_widget(self)


class Tabbing(QObject):
    """Makes tabs of a dock and the Restore dock, for which a small screen has no room side by side.

    It does so once, whichever is opened last. The user may part them again.
    """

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
