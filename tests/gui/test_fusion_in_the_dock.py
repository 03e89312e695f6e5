"""The dock sharpens a cube with another layer."""

import numpy as np
import pytest
import rasterio
from fusions import fields, interpolated, mapped, sensed
from plain import gain

import napari_imlfista as iml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLEAN = fields()
CUBE, SHARP = sensed(CLEAN)


@pytest.mark.parametrize("tile", [None, 48])
def test_two_maps_are_opened_fused_and_saved(tmp_path, viewer, dock, run, save, tile):
    sharp = mapped(tmp_path / "pan.tif", SHARP, 10)
    cube = mapped(tmp_path / "cube.tif", CUBE[2:, 3:], 40, 120, 80)
    for path in (sharp, cube):
        viewer.open(path, plugin="napari-imlfista")
    dock.settings.observed.choose(viewer.layers[-1])
    dock.settings.set_options(regularizer="tv", weight=0.01, tile=tile)
    menu = dock.settings.observed.sampling
    menu.value = "Sharpen with pan"
    record, part = run(), np.s_[8:, 12:]
    image = np.moveaxis(np.asarray(record.result.image), 0, -1)
    assert gain(image, interpolated(CUBE)[part], CLEAN[part]) > 8
    assert dock.runs.status.text().startswith("Sharpened")
    assert "too far down" in record.findings["operator"].words
    assert not dock.settings.weight.isEnabled()
    with rasterio.open(save()) as fine, rasterio.open(cube) as measured:
        assert (fine.res, fine.bounds) == ((10, 10), measured.bounds)
    if tile is None:
        exec(dock.script(), found := {})
        np.testing.assert_array_equal(found["result"].image, record.result.image)
    menu.value = "As measured"
    assert dock.job().recipe.weight == "auto"


def test_the_sharp_picture_is_not_saved_over(tmp_path, viewer, dock, run, monkeypatch, qtbot):
    sharp = mapped(tmp_path / "pan.tif", SHARP, 10)
    before = sharp.read_bytes()
    viewer.open(sharp, plugin="napari-imlfista")
    dock.settings.observed.choose(viewer.add_image(np.moveaxis(CUBE, -1, 0)))
    dock.settings.observed.sampling.value = "Sharpen with pan"
    run()
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_: (str(sharp), ""))
    dock.runs.saving.button.click()
    qtbot.waitUntil(lambda: dock.runs.status.is_error, timeout=20_000)
    assert sharp.read_bytes() == before


def test_degrade_makes_both_layers_and_measures_the_result(viewer, dock, qtbot, finish):
    clean = viewer.add_image(np.moveaxis(CLEAN, -1, 0), scale=(1, 2, 2))
    dock.degrade.model.set({"image": clean, "recipe.psf": "gaussian:7,1.2", "noise": 0.2})
    dock.degrade.sampling.value = "Cube by 4 and sharp picture"
    with qtbot.waitSignal(dock.degrade.degraded, timeout=60_000):
        dock.degrade.restore_button.native.click()
    record, menu = finish(), dock.settings.observed.sampling
    assert menu.value == "Sharpen with Sharp picture"
    assert viewer.layers["Sharp picture"].scale.tolist() == [2, 2]
    assert record.measures["SNR"] > iml.snr(CLEAN, interpolated(CUBE)) + 8
