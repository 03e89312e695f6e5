"""Take the screenshots and the animation of the README and the manual, from real runs.

    xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_screenshots.py [FOLDER]

The animation takes a run one Step at a time, so it is slower than the run itself.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_imlfista as iml

ANIMATION_WIDTH = 900
ANIMATION_LIMIT_BYTES = 1_500_000


def settle(seconds=0.4):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def picture_of(widget):
    settle()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grab.png"
        widget.grab().save(str(path))
        return Image.open(path).convert("RGB")


def save(widget, path):
    picture_of(widget).save(path, optimize=True)


def open_sample(viewer, key):
    viewer.layers.clear()
    viewer.open_sample("napari-imlfista", key)
    viewer.fit_to_view()


def stepped_frames(dock):
    """The window before a run, at its first steps on each level and then ever fewer, and after."""
    frames = [picture_of(dock.window())]
    dock.start(paused=True)
    run = dock.conductor.run
    while dock.conductor.solving:
        before = run.trace.newest
        dock.runs.step_button.click()
        while dock.conductor.solving and (run.trace.newest is before or run.has_news()):
            settle(0.02)
        step = run.trace.newest.step
        if step.iteration in ((0, 4) if step.level else (0, 1, 2, 4, 8, 16)):
            frames.append(picture_of(dock.window()))
        if (step.level, step.iteration) == (0, 16):
            dock.runs.pause_button.click()
            break
    iml.controls(dock.viewer).wait()
    dock.runs.view.setCurrentText("Before, after")
    return [*frames, picture_of(dock.window())]


def save_animation(frames, path):
    size = (ANIMATION_WIDTH, frames[0].height * ANIMATION_WIDTH // frames[0].width)
    small = [frame.resize(size, Image.Resampling.LANCZOS) for frame in frames]
    # One palette and no dithering, so that what does not change between frames costs nothing.
    palette = small[-2].quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in small)
    durations = [1200, *[450] * (len(rest) - 1), 2500]
    first.save(path, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)
    if path.stat().st_size > ANIMATION_LIMIT_BYTES:
        sys.exit(f"{path} is {path.stat().st_size:,} bytes: keep fewer frames.")


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["NAPARI_CONFIG"] = ""  # Default settings, and the user's own are left alone.
    from napari_imlfista.gui.explore import dock_of

    viewer = iml.explore()
    dock, controls = dock_of(viewer), iml.controls(viewer)
    controls.run().wait()  # Any compiling is over before a time is shown.

    open_sample(viewer, "blurred")
    controls.run().wait()
    save(dock.window(), folder / "dock.png")
    dock.runs.quantity.setCurrentText("Weight")
    restore_tab = picture_of(dock)
    dock.runs.quantity.setCurrentText("Excess")
    open_sample(viewer, "clean")
    dock.setCurrentWidget(dock.degrade)
    tabs = Image.new("RGB", (2 * restore_tab.width, restore_tab.height))
    for column, tab in enumerate((restore_tab, picture_of(dock))):
        tabs.paste(tab, (column * restore_tab.width, 0))
    tabs.save(folder / "dock-tabs.png", optimize=True)
    dock.setCurrentIndex(0)

    open_sample(viewer, "incomplete")
    dock.runs.abscissa.setCurrentText("Iterations")
    save_animation(stepped_frames(dock), folder / "dock.gif")

    viewer.theme = "light"
    open_sample(viewer, "blurred")
    dock.runs.view.setCurrentText("All levels")
    controls.set(weight=5e-4, solver=iml.Solver.paper(levels=4, max_iterations=20))
    controls.run().wait()
    frames = dock.conductor.run.frames
    dock.runs.moment.setValue(next(i for i, frame in enumerate(frames) if frame.step.v_cycle))
    dock.runs.correction.click()
    save(dock.window(), folder / "dock-back.png")
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
