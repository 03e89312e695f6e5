import numpy as np
import pytest
from opening import *  # noqa: F403
from qtpy.QtWidgets import QFileDialog
from skimage import data
from viewers import *  # noqa: F403


@pytest.fixture
def dock(viewer, tmp_path, monkeypatch):
    """The dock, opened as the Plugins menu opens it."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return viewer.window.add_plugin_dock_widget("napari-imlfista", "Restore")[1]


@pytest.fixture
def finish(dock, qtbot):
    """Wait for the run to end, and return its record."""

    def wait():
        qtbot.waitUntil(lambda: not dock.busy, timeout=240_000)
        assert not dock.runs.status.is_error, dock.runs.status.text()
        return dock.controller.record

    return wait


@pytest.fixture
def run(dock, finish):
    """Press Run, and return the record."""

    def press():
        dock.runs.run_button.click()
        return finish()

    return press


@pytest.fixture
def step(dock, qtbot):
    """Press Step, and return the frame once it has been drawn."""

    def press():
        before = dock.controller.run.trace.newest if dock.busy else None
        dock.runs.step_button.click()
        current = dock.controller.run
        qtbot.waitUntil(
            lambda: current.trace.newest is not before and not current.has_news(), timeout=240_000
        )
        return current.trace.newest

    return press


@pytest.fixture
def export(dock, monkeypatch):
    """Choose an entry of the Export menu, and answer its file dialog with `path`."""

    def choose(entry, path=""):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        next(a for a in dock.export.actions() if a.text().startswith(entry)).trigger()

    return choose


@pytest.fixture
def photograph():
    return np.ascontiguousarray(data.astronaut()[40:232:3, 130:346:3])


@pytest.fixture
def grey(photograph):
    return photograph[..., 1].astype(np.float32)
