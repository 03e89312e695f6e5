"""Real mouse events on napari's canvas and on plots."""

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QWidget

LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def _send(viewer, kind, world, button, held):
    window = next(iter(viewer.window.dock_widgets.values())).window()
    canvas = next(one for one in window.findChildren(QWidget) if one.inherits("QOpenGLWidget"))
    camera = viewer.scene.camera
    down, across = (np.array(world) - camera.center[-2:]) * camera.zoom
    point = QPointF(canvas.width() / 2 + across, canvas.height() / 2 + down)
    modifiers = Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(canvas, QMouseEvent(kind, point, point, button, held, modifiers))
    QTest.qWait(20)


def hover(viewer, world):
    _send(viewer, QEvent.Type.MouseMove, world, NONE, NONE)


def drag(viewer, start, end=None):
    """Without an end, a click."""
    _send(viewer, QEvent.Type.MouseButtonPress, start, LEFT, LEFT)
    if end is not None:
        for world in (np.add(start, end) / 2, end):
            _send(viewer, QEvent.Type.MouseMove, world, NONE, LEFT)
    _send(viewer, QEvent.Type.MouseButtonRelease, end or start, LEFT, NONE)


def click_plot(plot, x):
    plot.draw()
    across, up = plot.axes.transData.transform((x, np.mean(plot.axes.get_ylim())))
    ratio = plot.devicePixelRatioF()
    QTest.mouseClick(
        plot, LEFT, pos=QPoint(round(across / ratio), round(plot.height() - up / ratio))
    )


def curves(plot):
    """Each labelled line's (x, y)."""
    return {line.get_label(): np.asarray(line.get_xydata()).T for line in plot.axes.lines}
