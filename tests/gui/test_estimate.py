"""A PSF that is found in the picture, in the dock."""

import numpy as np
import pytest
from skies import lens_stars, star_field
from skimage import data

import napari_imlfista as iml
from napari_imlfista.operators.psf_shape import shape_of

BRIEF = iml.Solver(max_iterations=3, levels=3)


@pytest.fixture
def estimate(dock, qtbot):
    """Press Estimate, and return its form once it is done."""

    def press(kind, size="", grid=""):
        blur = dock.settings.observed.blur
        blur.kind.value = "Estimate"
        blur.estimate.kind.value = kind
        blur.estimate.length.value, blur.estimate.grid.value = size, grid
        blur.estimate.button.native.click()
        qtbot.waitUntil(lambda: not blur.estimate.runner.running, timeout=60_000)
        return blur.estimate

    return press


@pytest.mark.slow
def test_an_estimate_is_shown_used_kept_and_dropped_with_its_image(viewer, dock, run, estimate):
    seen = iml.degrade(
        data.camera()[60:200, 180:320], psf=iml.disk_psf(4), noise=0.01, seed=0
    ).image
    iml.controls(viewer).set(image=seen, weight=1e-3, solver=BRIEF, mend=False)
    form, psf = estimate("disk"), iml.estimate_psf(seen, "disk")
    assert "A disk of radius" in form.status.text()
    assert not dock.settings.observed.blur.picture.above.pixmap().isNull()
    np.testing.assert_array_equal(run().result.recipe.options()["psf"], psf)
    form.keep.native.click()
    np.testing.assert_allclose(viewer.layers["PSF"].data, psf)
    iml.controls(viewer).set(image=np.zeros((64, 64)))
    assert not form.keep.enabled and not form.status.text()
    assert "no edges" in estimate("disk").status.text()


@pytest.mark.slow
def test_the_points_of_an_estimate_can_be_edited(viewer, dock, estimate):
    source = viewer.add_image(star_field()[0], scale=(2, 2))
    form = estimate("points")
    np.testing.assert_allclose(form.points.data, iml.estimate_psf(source.data, "points").points)
    np.testing.assert_array_equal(form.points.scale, source.scale)
    form.points.data = form.points.data[:2]
    assert "From 2 points" in estimate("points").status.text()


def test_a_shake_is_dragged_and_the_picture_follows(viewer, dock, run, estimate, qtbot):
    scene, truth = data.camera()[80:200, 180:300], iml.motion_psf(9, 30)
    iml.controls(viewer).set(
        image=iml.degrade(scene, psf=truth, noise=0.005, seed=0).image, weight=1e-3, solver=BRIEF
    )
    estimate("shake", size="15")
    found, form = run().result.recipe.options()["psf"], dock.settings.observed.blur.shape
    before = shape_of(found)
    assert before.angle == pytest.approx(30, abs=5)
    form.sliders["angle"].value, form.sliders["length"].value = 40, 60
    qtbot.waitUntil(lambda: dock.busy)
    qtbot.waitUntil(lambda: not dock.busy)
    after = shape_of(dock.controller.record.result.recipe.options()["psf"])
    assert after.angle == pytest.approx(before.angle + 40, abs=3)
    assert after.length == pytest.approx(2 * before.length, rel=0.15)
    assert form.readouts["angle"].text() == f"{before.angle + 40}°"
    form.sliders["angle"].value = form.sliders["length"].value = 0
    np.testing.assert_allclose(dock.settings.recipe().options()["psf"], found, rtol=1e-6)


def test_a_field_is_drawn_over_the_picture_and_kept(viewer, dock, estimate, qtbot):
    source = viewer.add_image(lens_stars(0, 256, 110)[1], scale=(2, 3))
    form = estimate("points", grid="2, 3")
    qtbot.waitUntil(lambda: "PSF grid" in viewer.layers)
    for layer in (source, viewer.layers["PSF grid"]):
        corner = np.array(layer.data.shape[:2]) - 0.5
        np.testing.assert_allclose(layer.data_to_world(corner), (511, 766.5))
    field = dock.settings.recipe().psf
    assert field == iml.estimate_psf(source.data, "points", grid=(2, 3))
    form.keep.native.click()
    form.kind.value = "shake"
    qtbot.waitUntil(lambda: "PSF grid" not in viewer.layers)
    iml.controls(viewer).set(psf=viewer.layers["PSF field"])
    np.testing.assert_allclose(dock.settings.recipe().psf.psfs, field.psfs, atol=1e-7)
