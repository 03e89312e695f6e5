"""Fixtures for File > Open and for saving, which the dock's tests take in conftest.py."""

import pytest
import rasterio
from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog
from npe2 import PluginManager
from qtpy.QtWidgets import QFileDialog

import napari_imlfista as iml

__all__ = ["naparis_writers_first", "restore", "save"]

QUICK = {"regularizer": "tv", "weight": 5e-3, "solver": iml.Solver(levels=1, max_iterations=4)}
OURS, NAPARIS = READERS = ("IML FISTA", "napari builtins")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 365055, 0, -30, 5807085)}


@pytest.fixture
def naparis_writers_first():
    """As in about half of all installations."""
    writers = PluginManager.instance()._contrib._writers
    writers.sort(key=lambda entry: entry[-1].plugin_name != "napari")


@pytest.fixture
def restore(viewer, dock, run, monkeypatch, naparis_writers_first):
    """Choose File > Open, and that reader if napari asks; then press Run."""

    def open_and_run(path, reader=OURS):
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_, **__: ([str(path)], ""))
        monkeypatch.setattr(QtReaderDialog, "get_user_choices", lambda _: (reader, False))
        viewer.window._qt_viewer._open_files_dialog()
        assert dock.controller.settings.image is viewer.layers[-1]
        assert not dock.runs.saving.button.isEnabled()
        dock.settings.set_options(**QUICK)
        return run().result

    return open_and_run


@pytest.fixture(params=["Save result", "Ctrl+S"])
def save(request, viewer, dock, qtbot, monkeypatch, tmp_path):
    """Take the name that is offered, or type one. Return the file that is new."""

    def press(name=None):
        before = set(tmp_path.iterdir())

        def answer(*arguments, **keywords):
            offered = tmp_path / (name or arguments[-1 if keywords else -2].rpartition("/")[2])
            return str(offered), keywords.get("filter", "").partition(";;")[0]

        monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
        if request.param == "Ctrl+S":
            assert viewer.layers.selection.active.name == "Restored"
            viewer.window._qt_viewer._save_layers_dialog(selected=True)
        else:
            dock.runs.saving.button.click()
            qtbot.waitUntil(lambda: not dock.runs.saving.runner.running, timeout=60_000)
            if dock.runs.status.is_error:
                raise OSError(dock.runs.status.text())
        (new,) = set(tmp_path.iterdir()) - before - {tmp_path / "cache"}
        return new

    return press
