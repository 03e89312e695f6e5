"""Take the screenshots and the animation of the README and the manual, from real runs.

    xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_screenshots.py [FOLDER]

The animation waits for each picture, so its pace is not that of the dock.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from qtpy.QtCore import QEvent, QPoint
from qtpy.QtWidgets import QApplication

import napari_imlfista as iml

ANIMATION_WIDTH = 900
ANIMATION_LIMIT_BYTES = 1_500_000


def settle(seconds=0.4):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        # Or the sliders of layers that are gone would lie over the new ones.
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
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


def dragged_frames(dock):
    """The window before a run, after it, and along a drag of the weight in a wipe."""
    viewer, controls, frames = dock.viewer, iml.controls(dock.viewer), [picture_of(dock.window())]
    controls.run().wait()
    frames += [picture_of(dock.window())] * 3
    dock.runs.viewing.divider = 0.35
    dock.runs.view.setCurrentText("Wipe")
    viewer.scene.camera.center, viewer.scene.camera.zoom = (170, 240), 2.1
    slider = dock.settings.weight.slider
    first = slider.value
    for ticks in (0, 20, 40, 58, 30, -25, -50):
        slider.value = first + ticks
        controls.wait()
        frames.append(with_pointer(picture_of(dock.window()), slider))
    dock.settings.weight.automatic.value = True
    controls.wait()
    return [*frames, picture_of(dock.window())]


def with_pointer(frame, slider):
    """A grab of the window leaves the mouse out."""
    track, share = slider.native, (slider.value - slider.min) / (slider.max - slider.min)
    tip = track.mapTo(track.window(), QPoint(8 + round(share * (track.width() - 16)), 10))
    corners = [(tip.x() + x, tip.y() + y) for x, y in ((0, 0), (0, 22), (6, 16), (15, 15))]
    ImageDraw.Draw(frame).polygon(corners, "white", "black")
    return frame


def save_animation(frames, path):
    size = (ANIMATION_WIDTH, frames[0].height * ANIMATION_WIDTH // frames[0].width)
    small = [frame.resize(size, Image.Resampling.LANCZOS) for frame in frames]
    # One palette and no dithering, so that what does not change between frames costs nothing.
    # It is that of the grid and of the wipe, whose skin needs many shades.
    palette = Image.fromarray(np.vstack([small[1], small[-1]])).quantize(255)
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
    restore_tab = picture_of(dock)
    open_sample(viewer, "clean")
    dock.setCurrentWidget(dock.degrade)
    tabs = Image.new("RGB", (2 * restore_tab.width, restore_tab.height))
    for column, tab in enumerate((restore_tab, picture_of(dock))):
        tabs.paste(tab, (column * restore_tab.width, 0))
    tabs.save(folder / "dock-tabs.png", optimize=True)
    dock.setCurrentIndex(0)

    open_sample(viewer, "blurred")
    dock.settings.ways.buttons["best"].native.click()
    save_animation(dragged_frames(dock), folder / "dock.gif")

    viewer.theme = "light"
    open_sample(viewer, "blurred")
    dock.runs.view.setCurrentText("All levels")
    dock.runs.abscissa.setCurrentText("Iterations")
    controls.set(weight=5e-4, solver=iml.Solver.paper(levels=4, max_iterations=20))
    controls.run().wait()
    frames = dock.controller.run.frames
    dock.runs.moment.setValue(next(i for i, frame in enumerate(frames) if frame.step.v_cycle))
    dock.runs.correction.click()
    save(dock.window(), folder / "dock-back.png")
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
