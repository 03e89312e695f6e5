"""Take the screenshots of docs/volumes.md, from a real run.

xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_volume_screenshots.py [FOLDER]
"""

import os
import sys
from pathlib import Path

from make_screenshots import open_sample, save, settle

import napari_imlfista as iml


def main(folder):
    os.environ["NAPARI_CONFIG"] = ""  # Default settings, and the user's own are left alone.
    from napari_imlfista.gui.explore import dock_of

    viewer = iml.explore()
    dock = dock_of(viewer)
    open_sample(viewer, "cell-stack")
    iml.controls(viewer).run().wait()
    save(dock.window(), folder / "volume-levels.png")
    dock.runs.view.setCurrentText("xy and xz")
    dock.runs.tabs.setCurrentWidget(dock.runs.sections)
    settle(2)
    save(dock.window(), folder / "volume-sections.png")
    dock.runs.view.setCurrentText("Before, after")
    settle(1)
    viewer.dims.ndisplay = 3
    viewer.scene.camera.angles = (0, 25, 20)
    save(dock.window(), folder / "volume-3d.png")
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
