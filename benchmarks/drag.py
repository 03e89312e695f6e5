"""How soon the dock answers a drag of the weight, and what a long drag leaves behind.

    xvfb-run -a -s "-screen 0 1366x768x24" python benchmarks/drag.py PICTURE

The picture is blurred, in colour and 1024 pixels wide, with 512 x 512 of them on screen.
"""

import argparse
import gc
import os
import statistics
import threading
import time
import timeit
from functools import partial
from pathlib import Path

import common
import numpy as np
import psutil
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QOpenGLWidget
from scipy import ndimage

import napari_imlfista as iml

SIDE, SEEN, BLUR = 1024, 512, iml.gaussian_psf(20, 3.6)
MOVES, QUICK_CHANGES, MOUSE_MILLISECONDS = 30, 200, 16


class Pulse(QTimer):
    """The longest gap between its beats is the longest that the Qt thread was blocked."""

    def __init__(self):
        super().__init__(interval=2)
        self.gaps, self.workers, self._last = [], 0, time.perf_counter()
        self.timeout.connect(self._beat)
        self.start()

    def _beat(self):
        now = time.perf_counter()
        self.gaps.append(now - self._last)
        self._last = now
        workers = sum(one.name == "imlfista-run" for one in threading.enumerate())
        self.workers = max(self.workers, workers)


def wait(is_over):
    loop, timer = QEventLoop(), QTimer(interval=1)
    timer.timeout.connect(lambda: is_over() and loop.quit())
    timer.start()
    loop.exec()


def pause(seconds):
    end = time.perf_counter() + seconds
    wait(lambda: time.perf_counter() > end)


def delays(dock, restored, slider):
    """From each move to the layer's new pixels, and to the frame that shows them."""
    arrived, painted, first, rows = [], [], slider.value, []
    restored.events.data.connect(lambda: arrived.append(time.perf_counter()))
    canvas = dock.window().findChild(QOpenGLWidget)
    canvas.frameSwapped.connect(lambda: arrived and painted.append(time.perf_counter()))

    def is_shown():
        run = dock.controller.run
        is_new = run.job.recipe.weight == float(dock.settings.weight.number.value)
        if not (is_new and run.has_drawn):
            del arrived[:]
        return arrived and painted and painted[-1] > arrived[0]

    for move in range(MOVES):
        # Some moves find the solver at rest, and others on the region or on the whole.
        pause((0.02, 0.15, 0.4, 1.5)[move % 4])
        del arrived[:], painted[:]
        start, slider.value = time.perf_counter(), first + 1 + move % 7
        wait(is_shown)
        rows.append((arrived[0] - start, painted[-1] - start))
    return map(statistics.median, zip(*rows, strict=True))


def long_drag(dock, slider):
    first = slider.value
    for change in range(QUICK_CHANGES):
        slider.value = first + round(12 * np.sin(change / 9))
        pause(MOUSE_MILLISECONDS / 1000)
    wait(lambda: not dock.busy)
    assert dock.controller.record.result.weight == float(dock.settings.weight.number.value)
    slider.value = first
    pause(0.05)
    wait(lambda: not dock.busy)


def megabytes():
    gc.collect()
    return psutil.Process().memory_info().rss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", type=Path)
    parser.add_argument("--regularizers", nargs="+", default=["auto", "tv", "nltv"])
    arguments = parser.parse_args()
    os.environ["NAPARI_CONFIG"] = ""
    from napari_imlfista.gui.explore import dock_of

    clean = np.moveaxis(common.load(arguments.picture, SIDE), 0, -1).copy()
    seen = iml.degrade(clean, psf=BLUR, noise=0.01, seed=0).image
    print(common.machine())
    common.header(
        "Prior", "Filter", "To the layer", "To the screen", "Longest block", "Workers", "Growth"
    )
    for name in arguments.regularizers:
        viewer = iml.explore(seen, psf="gaussian:20,3.6", regularizer=name)
        dock = dock_of(viewer)
        dock.runs.view.setCurrentText("Result only")
        prior = iml.controls(viewer).run().wait().prior.split()[0]
        viewer.scene.camera.zoom = float(np.sqrt(np.prod(viewer.canvas.size))) / SEEN
        slider = dock.settings.weight.slider
        long_drag(dock, slider)
        filtering = statistics.median(
            timeit.repeat(partial(ndimage.gaussian_filter, seen, 3), number=1, repeat=9)
        )
        to_layer, to_screen = delays(dock, viewer.layers["Restored"], slider)
        wait(lambda dock=dock: not dock.busy)
        before, pulse = megabytes(), Pulse()
        long_drag(dock, slider)
        pulse.stop()
        ratios = (f"{delay / filtering:.2f}x" for delay in (to_layer, to_screen))
        cells = f"{max(pulse.gaps):.3f} s", pulse.workers, f"{megabytes() - before:+.0f} MB"
        common.row(
            f"{name}: {prior}" if name == "auto" else name, f"{filtering:.3f} s", *ratios, *cells
        )
        viewer.close()


if __name__ == "__main__":
    main()
