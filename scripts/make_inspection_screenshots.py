"""Take the screenshots of docs/cubes.md and docs/compare.md, from real runs.

xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_inspection_screenshots.py [FOLDER]
"""

import sys
from pathlib import Path

from make_screenshots import open_sample, save, settle
from napari.settings import get_settings

import napari_imlfista as iml
from napari_imlfista.gui.explore import dock_of


def wait_until(condition):
    settle()
    while not condition():
        settle(0.05)


def cube_pictures(viewer, dock, folder):
    open_sample(viewer, "indian-pines")
    dock.setCurrentWidget(dock.degrade)
    dock.degrade.model.set({"recipe.psf": "gaussian:5,0.9", "missing": 50, "noise": 1})
    dock.degrade.restore_button.native.click()
    wait_until(lambda: dock.controller.record or dock.controller.error)
    save(dock.window(), folder / "bands-restore.png")

    _, bands = viewer.window.add_plugin_dock_widget("napari-imlfista", "Inspect bands")
    bands.spectra.area_button.click()
    bands.spectra.areas.layer.add_rectangles([[98, 92], [128, 122]])
    bands.composite.show_button.click()
    viewer.cursor.position = (16, 85, 60)
    wait_until(lambda: bands.spectra.refresher.is_idle and bands.composite.refresher.is_idle)
    save(dock.window(), folder / "bands-spectra.png")

    bands.tabs.setCurrentWidget(bands.table)
    wait_until(lambda: bands.table.refresher.is_idle)
    save(bands, folder / "bands-table.png")

    bands.tabs.setCurrentWidget(bands.components)
    wait_until(lambda: bands.components.refresher.is_idle)
    save(dock.window(), folder / "bands-components.png")

    viewer.theme = "light"
    viewer.layers.remove(bands.composite.layer)
    bands.spectra.clear_button.click()
    bands.tabs.setCurrentWidget(bands.quality)
    wait_until(lambda: bands.quality.refresher.is_idle)
    save(dock.window(), folder / "bands-quality.png")
    viewer.window.remove_dock_widget(bands)


def compare_pictures(viewer, dock, folder):
    open_sample(viewer, "incomplete")
    dock.settings.set_options(regularizer="tv", weight=2e-3, solver=iml.Solver())
    dock.setCurrentWidget(dock.compare)
    dock.compare.race_button.click()
    wait_until(lambda: not dock.busy)
    save(dock.window(), folder / "compare-race.png")


def main(folder):
    get_settings().application.save_window_geometry = False
    viewer = iml.explore()
    viewer.window.resize(1366, 768)
    viewer.theme = "dark"
    cube_pictures(viewer, dock_of(viewer), folder)
    compare_pictures(viewer, dock_of(viewer), folder)
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
