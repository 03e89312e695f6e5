"""What the dock's live layers cost, and how soon its first picture shows.

    python benchmarks/dock.py PICTURE [--size 2048] [--repeats 3]

With no screen, put `xvfb-run -a -s "-screen 0 1366x768x24"` in front: that is software OpenGL.
Times in the dock run from the click on Run to the repaint that shows the picture. The first run on
an image also creates its layers, so it is reported apart from later ones.
"""

import argparse
import statistics
import time

import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QOpenGLWidget

import napari_imlfista as iml
from napari_imlfista.gui.explore import dock_of

CASES = {
    "blur (20, 3.6)": {"psf": iml.gaussian_psf(20, 3.6), "missing": 0.0, "weight": 5e-4},
    "90% missing": {"psf": None, "missing": 0.9, "weight": 5e-3},
}


def load(path, size):
    picture = Image.open(path).convert("RGB")
    if min(picture.size) < size:
        picture = picture.resize((size, size), Image.Resampling.LANCZOS)
    return np.asarray(picture)[:size, :size]


def headless_seconds(image, options):
    start = time.perf_counter()
    iml.restore(image, **options)
    return time.perf_counter() - start


def idle(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def dock_seconds(dock):
    """Seconds until the first picture, the last one, and everything else (levels, residual)."""
    canvas, controller = dock.window().findChild(QOpenGLWidget), dock.controller
    paints, marks, loop = [], {}, QEventLoop()

    def painted():
        paints.append(time.perf_counter())

    def drawn():
        marks.setdefault("first", time.perf_counter())

    def moved_on():
        if not controller.solving:
            drawn()
            marks.setdefault("last", time.perf_counter())
        if not controller.busy:
            marks["all"] = time.perf_counter()
            canvas.update()
            loop.quit()

    links = [(canvas.frameSwapped, painted), (controller.drawn, drawn)]
    links.append((controller.state_changed, moved_on))
    for signal, slot in links:
        signal.connect(slot)
    start = time.perf_counter()
    dock.runs.run_button.click()
    if dock.busy:
        loop.exec()
    if controller.error:
        raise controller.error
    while not paints or paints[-1] < marks["all"]:
        idle(10)
    for signal, slot in links:
        signal.disconnect(slot)
    idle(1000)
    shown = [next(t for t in paints if t >= marks[name]) for name in ("first", "last", "all")]
    return np.subtract(shown, start)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture")
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    clean = load(arguments.picture, arguments.size)

    print(f"{' x '.join(map(str, clean.shape))}, TV, Solver(); medians of {arguments.repeats}\n")
    print("| Case | Run | Headless | Result shown | All layers shown | First picture |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, case in CASES.items():
        seen = iml.degrade(clean, psf=case["psf"], missing=case["missing"], noise=0.01, seed=0)
        options = case | {"missing": seen.missing, "mend": False}
        headless_seconds(seen.image, options)  # Compiles.
        viewer = iml.explore(seen.image, **options)
        viewer.layers[0].contrast_limits = (0, 255)
        idle(2000)
        dock = dock_of(viewer)
        first_run = dock_seconds(dock)
        alone, later_runs = [], []
        for _ in range(arguments.repeats):
            alone.append(headless_seconds(seen.image, options))
            later_runs.append(dock_seconds(dock))
        viewer.close()
        headless = statistics.median(alone)
        for label, times in (("first", first_run), ("later", np.median(later_runs, axis=0))):
            first, last, everything = times
            print(
                f"| {name} | {label} | {headless:.2f} s | {last:.2f} s ({last / headless:.2f}x) "
                f"| {everything:.2f} s ({everything / headless:.2f}x) "
                f"| {first:.2f} s ({first / last:.0%} of the run) |"
            )


if __name__ == "__main__":
    main()
