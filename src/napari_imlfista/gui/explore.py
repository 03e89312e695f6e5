"""Open the viewer with the dock, and drive the dock from code."""

import math
import os
import time
from collections.abc import Sequence
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication

from ..io import Cube, read
from ..operators.sampling.own import Operator
from ..recipe.recipe import by_band
from ..run.result import Result
from .dock import RestoreDock
from .layers.sampled import MEASUREMENTS
from .plugin.files import cube_layer, layer_data

_PLUGIN = "napari-imlfista"
_WINDOW = (1366, 768)


class Controls:
    """The Restore dock of one viewer, for scripts and notebooks."""

    def __init__(self, dock: RestoreDock) -> None:
        self._dock, self._controller = dock, dock.controller

    def set(self, **options: Any) -> "Controls":
        """Set the controls from any of `restore`'s arguments, and `reference` or `tile`.

        `image`, `psf`, `missing` and `reference` may also be layers, and `psf` a description
        such as ``"gaussian:20,3.6"``. With Live on a run follows, unless `run` has one under way.
        """
        self._dock.settings.set_options(**options)
        if not self._controller.can_start:
            self._controller.hold()
        return self

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments of `restore`, as the controls stand."""
        job = self._dock.job().at_image_scale()
        options = job.options
        if isinstance(job.recipe.operator, Operator) and options["missing"] is not None:
            options["missing"] = np.ma.getmaskarray(job.layer.metadata[MEASUREMENTS])
        return options | {k: list(options[k]) for k in by_band(job.recipe) if k in options}

    def run(self) -> "Controls":
        """Press Run, and return at once."""
        if not self._controller.can_start:
            raise ValueError("A run is under way: call wait() or stop() first.")
        self._dock.start()
        if self._controller.error is not None:
            raise self._controller.error
        return self

    def wait(self, timeout: float = math.inf) -> Result:
        """Keep the window alive until the run ends, and return its result or raise its error."""
        controller, deadline = self._controller, time.monotonic() + timeout
        controller.catch_up()
        while controller.busy:
            if time.monotonic() > deadline:
                raise TimeoutError(f"The run is still going after {timeout:g} seconds.")
            QApplication.processEvents()
            time.sleep(0.005)
        if controller.error is not None:
            raise controller.error
        if controller.record is None:
            raise ValueError("There is no result: no run was started, or it ended before a step.")
        return controller.record.result

    def stop(self) -> "Controls":
        """Press Stop. `wait` then returns the last iterate."""
        self._controller.stop()
        return self

    @property
    def result(self) -> Result | None:
        """The last run's result; None while it is under way."""
        record = self._controller.record
        return None if record is None else record.result


def controls(viewer: Viewer) -> Controls:
    """Return the controls of the viewer's Restore dock, which is opened if it is not there."""
    return Controls(dock_of(viewer))


def dock_of(viewer: Viewer) -> RestoreDock:
    for widget in viewer.window.dock_widgets.values():
        if isinstance(widget, RestoreDock):
            return widget
    return viewer.window.add_plugin_dock_widget(_PLUGIN, "Restore")[1]


def explore(image: Any = None, *, name: str = "image", show: bool = True, **options: Any) -> Viewer:
    """Open napari with the Restore dock, and return the viewer without blocking.

    In a script, call ``napari.run()`` afterwards to keep the window open.

    Parameters
    ----------
    image : array, Cube, path or None
        None opens a blurred sample photograph. Under an `Operator`, it is the measurements.
    name : str
        The layer's name, for an array or a cube.
    show : bool
        Whether to show the window.
    **options
        Any of `restore`'s arguments, to set the controls with.
    """
    viewer = _open_window(show)
    try:
        if isinstance(options.get("operator"), Operator):
            is_file = isinstance(image, str | os.PathLike)
            options["image"] = read(image) if is_file else image
        elif image is None:
            viewer.open_sample(_PLUGIN, "blurred")
        elif isinstance(image, str | os.PathLike):
            _open_file(viewer, os.fspath(image))
        else:
            viewer.add_layer(_as_layer(image, name))
        dock = dock_of(viewer)
        dock.settings.set_options(**options)
        dock.settings.layer()
    except Exception:
        viewer.close()
        raise
    viewer.fit_to_view()
    return viewer


def main(paths: Sequence[str]) -> None:
    """Show the files, or the sample, until the window is closed."""
    viewer = explore(paths[0] if paths else None)
    for path in paths[1:]:
        _open_file(viewer, path)
    napari.run()


def _open_window(show: bool) -> Viewer:
    viewer = Viewer(title="IML FISTA", show=False)
    if show:
        viewer.show()
        # napari's first window is too small for the canvas to have room beside the dock.
        screen = QApplication.primaryScreen().availableGeometry()
        *_, width, height = viewer.window.geometry()
        wanted = (max(width, _WINDOW[0]), max(height, _WINDOW[1]))
        viewer.window.resize(min(wanted[0], screen.width()), min(wanted[1], screen.height()))
    return viewer


def _open_file(viewer: Viewer, path: str) -> None:
    data, options, _ = layer_data(path)
    viewer.add_image(data, **options)


def _as_layer(image: Any, name: str) -> Image:
    if isinstance(image, Cube):
        data, options, _ = cube_layer(image, name)
        return Image(data, **options)
    if np.ma.isMaskedArray(image):
        return Image(image.data, name=name, metadata={"missing": np.ma.getmaskarray(image)})
    return Image(image if hasattr(image, "shape") else np.asarray(image), name=name)
