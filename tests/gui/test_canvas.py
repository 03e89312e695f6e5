"""What is on show, and how large."""

import numpy as np
import pytest
from napari.utils.notifications import notification_manager

import napari_imlfista as iml
from napari_imlfista.gui.plugin.files import cube_layer

QUICK = {"regularizer": "tv", "weight": 5e-3, "solver": iml.Solver(levels=2, max_iterations=4)}
MICRONS = {"scale": (0.1, 0.1), "units": ("um", "um")}


def on_show(viewer):
    return [layer for layer in viewer.layers if layer.visible]


def filled_share(viewer, layer):
    sides = np.multiply(layer.data.shape[-2:], layer.scale[-2:]) * viewer.scene.camera.zoom
    return (sides / viewer.canvas.viewbox_size(viewer.layers)).max()


def test_a_photograph_inherits_no_microscope_and_no_residual(viewer, dock, run, photograph, grey):
    viewer.add_image(grey, **MICRONS)
    dock.settings.set_options(**QUICK)
    run()
    dock.runs.viewing.residual.click()
    dock.settings.set_options(psf="widefield:1.4,520")
    assert dock.runs.viewing.residual.isChecked()
    new = viewer.add_image(photograph)
    assert dock.settings.model.get("recipe.psf") is None
    assert not dock.runs.viewing.residual.isChecked() and on_show(viewer) == [new]


def test_a_new_image_has_the_canvas_to_itself(viewer, dock, run, photograph, grey, qtbot):
    viewer.add_image(photograph)
    dock.settings.set_options(**QUICK)
    run()
    heard = []
    notification_manager.notification_ready.connect(hear := lambda it: heard.append(it.message))
    cells = viewer.add_image(grey, **MICRONS)
    assert dock.controller.settings.image is cells and on_show(viewer) == [cells]
    assert filled_share(viewer, cells) == pytest.approx(0.95)
    assert dock.runs.outdated.isHidden() and not dock.runs.found.hint.isHidden()
    dock.settings.model.set({"is_measured": True})
    dock.controller.start()
    assert dock.controller.error and dock.runs.outdated.isHidden()
    dock.settings.model.set({"is_measured": False})
    mask = viewer.add_labels(np.zeros(grey.shape, int), **MICRONS)
    dock.settings.set_options(**QUICK)
    run()
    qtbot.wait(50)
    notification_manager.notification_ready.disconnect(hear)
    assert not [message for message in heard if "units" in message]
    assert {one.metadata.get("source_id") for one in on_show(viewer)[1:]} == {cells.unique_id}
    assert filled_share(viewer, cells) == pytest.approx(0.95, abs=0.1)
    dock.runs.view.setCurrentText("Result only")
    assert mask.visible


def test_a_psf_does_not_take_the_place_of_the_image(viewer, dock, grey):
    image = viewer.add_image(grey)
    viewer.add_image(iml.gaussian_psf(41, 3))
    assert dock.controller.settings.image is image and image.visible


def test_nothing_of_a_deleted_image_stays_on_show(viewer, dock, run, grey, qtbot):
    other, image = viewer.add_image(grey[::-1]), viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    result = run().result
    viewer.layers.remove(image)
    qtbot.waitUntil(lambda: len(viewer.layers) == 2)
    assert on_show(viewer) == [other] and viewer.layers["Restored"].data is result.image
    assert all(row.isHidden() for row in dock.runs.found.rows.values())
    assert not dock.runs.viewing.residual.isEnabled() and not dock.runs.saving.button.isEnabled()


@pytest.mark.parametrize("name", ["a.ome.tif", "a.zarr"])
def test_channels_show_in_their_files_colours(viewer, dock, run, grey, tmp_path, name):
    values = np.dstack([grey, grey / 50])
    stated = {"colours": ("00FF00", "FF00FF"), "band_names": ("GFP", "<b>far red")}
    iml.write(tmp_path / name, iml.Cube(values, -1, **stated))
    data, keywords, _ = cube_layer(iml.read(tmp_path / name).load(), "cells")
    source = viewer.add_image(data, **keywords)
    dock.settings.set_options(**QUICK)
    run()
    for channel, colour in ((0, [0, 1, 0, 1]), (1, [1, 0, 1, 1])):
        viewer.dims.set_current_step(0, channel)
        assert viewer.dims.axis_labels[0] == stated["band_names"][channel]
        for layer in (source, viewer.layers["Restored"]):
            assert layer.colormap.colors[-1].tolist() == colour
            assert layer.contrast_limits[1] == pytest.approx(values[..., channel].max(), rel=0.05)
    assert viewer.layers["Residual"].colormap.name == "gray"


def test_marks_lie_over_the_residual_where_there_are_any(viewer, dock, run, grey, qtbot):
    viewer.add_image(grey + np.random.default_rng(0).normal(0, 10, grey.shape))
    dock.settings.set_options(**QUICK | {"weight": 1e-3})
    run()
    assert "Disagreement" not in viewer.layers
    dock.settings.set_options(**QUICK | {"weight": 1})
    record = run()
    dock.runs.viewing.residual.click()
    qtbot.waitUntil(lambda: not viewer.canvas.grid.enabled)
    residual, marks = on_show(viewer)[-2:]
    np.testing.assert_array_equal(residual.data, record.residual.deviations)
    assert (marks.name, list(residual.contrast_limits)) == ("Disagreement", [-4, 4])
    assert marks.data.mean() > 0.05
