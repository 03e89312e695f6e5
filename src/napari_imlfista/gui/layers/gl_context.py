"""Keep napari 0.9 from crashing when layers are removed while its grid is on.

napari frees a removed layer's OpenGL objects in whichever context is current. After a repaint that
is the window's and not the canvas's, and the canvas's next draw is a segmentation fault.
"""

from napari.viewer import Viewer
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QOpenGLWidget, QWidget


class _Guard(QObject):
    """A child of the canvas, so that it outlives the dock: the grid stays on without the dock."""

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
