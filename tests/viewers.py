"""Fixtures for tests in a real viewer: ``from viewers import *`` in a folder's conftest.py."""

import gc
import threading

import pytest

__all__ = ["shared_viewer", "viewer"]


@pytest.fixture(scope="module")
def shared_viewer(qapp):
    """One window for a whole test file, since opening one takes a second or two."""
    import napari

    window = napari.Viewer()
    # Only once it is shown: showing gives it the size that napari saved last.
    window.window.resize(1366, 768)
    yield window
    gc.unfreeze()
    window.close()


@pytest.fixture
def viewer(shared_viewer, qtbot):
    """An empty viewer. Docks, layers and worker threads are gone before the next test."""
    from qtpy.QtCore import QCoreApplication, QEvent

    # napari collects garbage at each removal of a layer, which is slow unless the old is set aside.
    gc.collect()
    gc.freeze()
    yield shared_viewer
    shared_viewer.layers.clear()
    # One dock may take another with it.
    while widget := next(iter(shared_viewer.window.dock_widgets.values()), None):
        shared_viewer.window.remove_dock_widget(widget)
        widget.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    shared_viewer.canvas.grid.enabled = False
    shared_viewer.theme = "dark"
    qtbot.waitUntil(
        lambda: all(thread.name != "imlfista-run" for thread in threading.enumerate()),
        timeout=60_000,
    )
