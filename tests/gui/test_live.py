"""Steering a result with the controls, and judging it by eye."""

import threading

import dask.array as da
import numpy as np
import pytest
from mouse import drag
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QComboBox, QSlider
from skimage import data

import napari_imlfista as iml
from napari_imlfista.explorer.runs.whole import WholeRun

PSF = "gaussian:7,1.2"
TIGHT = iml.Solver(levels=2, tolerance=1e-6)


@pytest.fixture
def seen(viewer, dock, grey):
    image = iml.degrade(grey, psf=iml.gaussian_psf(7, 1.2), noise=0.02, seed=0).image
    viewer.add_image(image, name="seen")
    dock.settings.set_options(psf=PSF, regularizer="tv", solver=TIGHT)
    dock.runs.view.setCurrentText("Result only")
    return image


@pytest.fixture
def follow(finish, qtbot):
    """Wait for the run that a change starts, and return its record."""

    def wait():
        qtbot.wait(1)
        return finish()

    return wait


def test_a_drag_ends_at_its_last_weight_in_one_thread(viewer, dock, run, follow, qtbot, seen):
    assert not dock.runs.live.value
    automatic, form, threads = run().result.weight, dock.settings.weight, set()
    assert dock.runs.live.value and form.mark.weight == automatic
    first, shown = form.slider.value, viewer.layers["Restored"].data
    for change in range(40):
        form.slider.value = first + change % 20 + 1
        qtbot.wait(2)
        threads.add(sum(one.name == "imlfista-run" for one in threading.enumerate()))
    assert max(threads) == 1 and viewer.layers["Restored"].data is not shown
    weight = float(form.number.value)
    assert follow().result.weight == weight > 2 * automatic
    expected = iml.restore(seen, psf=PSF, weight=weight, solver=TIGHT)
    assert iml.snr(expected.image, viewer.layers["Restored"].data) > 45

    QTest.mouseClick(form.mark, Qt.MouseButton.LeftButton)
    assert follow().result.weight == automatic and form.slider.value == first
    form.number.value = "0.9"
    assert form.slider.value == form.slider.max and follow().result.weight == 0.9


def test_the_result_does_not_depend_on_the_way_to_its_settings(dock, run, follow, seen):
    dock.settings.set_options(regularizer="auto", solver=iml.Solver())
    first, menu, weight = run().result, dock.settings.regularizer.name, dock.settings.weight

    def after(control, value):
        control.value = value
        return follow().result

    def assert_is(result, expected):
        assert result.recipe == expected.recipe and iml.snr(expected.image, result.image) > 40

    assert_is(after(menu, "tv"), iml.restore(seen, psf=PSF, regularizer="tv"))
    np.testing.assert_array_equal(after(menu, "auto").image, first.image)

    for text in ("0.004", "0"):
        assert after(weight.number, text).prior == first.prior
        assert menu.value == first.prior.split()[0] and weight.pin.isVisible()
        assert dock.settings.noise.kind.value == "White (Gaussian)"
        assert weight.mark.weight == first.weight
        np.testing.assert_array_equal(after(weight.automatic, True).image, first.image)
        assert menu.value == "auto" and not weight.pin.isVisible()

    after(menu, "tv")
    after(dock.settings.observed.blur.numbers["gaussian"][1], 1.5)
    assert_is(after(menu, "nltv"), iml.restore(seen, psf="gaussian:7,1.5", regularizer="nltv"))


@pytest.mark.slow
def test_a_pin_stays_with_its_image(viewer, dock, run, grey, seen):
    dock.settings.set_options(regularizer="auto", solver=iml.Solver())
    run()
    dock.settings.weight.slider.value += 5
    assert dock.settings.regularizer.name.value != "auto"
    dock.settings.set_options(image=viewer.add_image(grey))
    recipe = dock.job().recipe
    assert (dock.settings.regularizer.name.value, recipe.noise_model) == ("auto", None)


@pytest.mark.slow
def test_what_is_on_screen_comes_first(viewer, dock, run, follow, monkeypatch, seen):
    before, steps, add = run().result.image, [], WholeRun.add
    monkeypatch.setattr(WholeRun, "add", lambda run, step: steps.append(step) or add(run, step))
    viewer.scene.camera.center = (20, 20)
    viewer.scene.camera.zoom = max(viewer.canvas.size) / 24
    dock.settings.weight.number.value = "0.05"
    after = follow().result.image
    assert steps[0].provisional and not steps[-1].provisional
    assert (steps[0].image != before)[14:26, 14:26].all()
    np.testing.assert_array_equal(steps[0].image[40:], before[40:])
    assert abs(after - before)[40:].mean() > 1


@pytest.mark.slow
def test_with_live_off_it_says_so_and_undo_goes_back(viewer, dock, run, follow, seen):
    dock.settings.set_options(weight=0.002)
    first, panel = run(), dock.runs
    panel.live.value = False
    dock.settings.model.set({"recipe.regularizer": "hessian"})
    assert follow() is first and not panel.outdated.isHidden()
    panel.undo_button.click()
    assert follow() is first and panel.outdated.isHidden()
    panel.redo_button.click()
    panel.live.value = True
    assert follow().result.prior.startswith("hessian") and panel.outdated.isHidden()


@pytest.mark.slow
def test_a_change_of_levels_keeps_the_curve_and_one_of_the_blur_does_not(dock, run, follow, seen):
    dock.settings.set_options(weight=0.002, solver=iml.Solver.paper(levels=2, max_iterations=4))
    run()
    chart = dock.runs.plot.chart
    dock.settings.model.set({"recipe.solver.levels": 1})
    assert follow().result.levels == 1
    assert [one.get_text() for one in chart.axes.get_legend().get_texts()] == [
        "IML FISTA (2 V-cycles)",
        "FISTA",
        "after a V-cycle",
    ]
    dock.settings.observed.blur.width_slider.value += 20
    assert follow().result.recipe.psf == "gaussian:11,1.91"
    assert not chart.curves.earlier


@pytest.mark.parametrize("psf", ["gaussian:13,2", "gaussian:20,3.6", "disk:3.3"])
def test_the_width_slider_comes_back_to_the_first_psf(dock, seen, psf):
    dock.settings.set_options(psf=psf)
    slider, model = dock.settings.observed.blur.width_slider, dock.settings.model
    slider.value += 2
    assert model.get("recipe.psf") != psf
    slider.value -= 2
    assert model.get("recipe.psf") == psf


@pytest.mark.slow
def test_the_slow_pace_lights_each_level_of_a_v_cycle(dock, run, monkeypatch, seen):
    monkeypatch.setattr("napari_imlfista.explorer.controller._SLOW_SECONDS", 0)
    solver = iml.Solver.paper(levels=3, cycles=1, coarse_iterations=1, max_iterations=1, cit="haar")
    dock.settings.set_options(weight=0.002, solver=solver)
    dock.runs.pace.setCurrentText("Slow")
    lit, show = [], dock.runs.diagram.show_levels
    monkeypatch.setattr(dock.runs.diagram, "show_levels", lambda *a: lit.append(a[2]) or show(*a))
    run()
    assert list(dict.fromkeys(level for level in lit if level is not None)) == [0, 2, 1]
    assert lit[-1] is None and dock.runs.plot.chart.strip.get_visible()


def test_the_wipe_the_flip_and_the_residual(viewer, dock, run, qtbot, seen):
    dock.settings.set_options(weight=0.002)
    result, viewing = run().result, dock.runs.viewing

    def on_top():
        return [layer for layer in viewer.layers if layer.visible][-1].data

    viewing.view.setCurrentText("Wipe")
    np.testing.assert_array_equal(on_top(), seen[:, :36])
    qtbot.wait(30)
    drag(viewer, (30, 35.5), (30, 17.5))
    np.testing.assert_array_equal(on_top(), seen[:, :18])
    viewing.view.setCurrentText("Result only")
    held = next(flip for key, flip in viewer.keymap.items() if str(key) == "H")(viewer)
    next(held)
    np.testing.assert_array_equal(on_top(), seen)
    next(held, None)
    assert on_top() is result.image
    viewing.residual.click()
    qtbot.waitUntil(lambda: on_top() is not result.image)
    assert viewer.layers["Residual"].data is dock.controller.record.residual.deviations
    assert viewer.layers["Residual"].visible


@pytest.mark.slow
def test_what_was_found_is_shown_and_overruled(viewer, dock, run, follow, qtbot, seen):
    seen[9, 30] = 5000
    dock.settings.set_options(weight=0.002)
    assert run().result.filled.sum() == 1
    row = dock.runs.found.rows["hot_pixels"]
    assert row.words.text().startswith("1 hot")
    row.shower.click()
    qtbot.waitUntil(lambda: "Mended" in viewer.layers)
    assert np.argwhere(viewer.layers["Mended"].data).mean(axis=0).tolist() == [9, 30]
    row.field.value = "none"
    assert follow().result.filled is None
    qtbot.waitUntil(lambda: "Mended" not in viewer.layers)


@pytest.mark.slow
def test_the_wheel_changes_no_value(dock, seen):
    before, here = dock.settings.model.value.recipe, QPointF(3, 3)
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    controls = dock.settings.findChildren(QComboBox) + dock.settings.findChildren(QSlider)
    for control in controls:
        turn = QWheelEvent(here, here, QPoint(), QPoint(0, -120), *keys, False)
        QApplication.sendEvent(control, turn)
    assert len(controls) > 10 and dock.settings.model.value.recipe == before


@pytest.mark.slow
def test_deleting_the_image_in_mid_drag_ends_the_run(viewer, dock, run, qtbot, seen):
    dock.settings.set_options(weight=0.002)
    run()
    for _ in range(3):
        dock.settings.weight.slider.value += 5
        qtbot.wait(1)
    dock.settings.weight.slider.value += 5
    viewer.layers.remove("seen")
    qtbot.wait(20)
    assert not dock.busy and dock.controller.error is None


@pytest.mark.slow
def test_a_lazy_stack_of_cubes_is_tried_on_the_part_on_screen(viewer, dock, run, follow, grey):
    cubes = np.stack([[grey, grey / 2], [grey[::-1] / 3, grey / 4]])
    viewer.add_image(da.from_array(cubes), metadata={"channel_axis": 1})
    options = {"weight": 0.02, "mend": False, "solver": iml.Solver(tolerance=1e-6)}
    dock.settings.set_options(**options | {"weight": 0.01})
    dock.runs.view.setCurrentText("Result only")
    run()
    dock.settings.set_options(**options)
    viewer.dims.set_current_step(0, 1)
    viewer.scene.camera.center = (30, 40)
    viewer.scene.camera.zoom = viewer.canvas.size[0] / 21
    follow()
    preview = viewer.layers["Preview"]
    plane, _, top, left = preview.translate.astype(int)
    height, width = preview.data.shape[-2:]
    assert (plane, top) == (1, 20) and height in (21, 22)
    whole = iml.restore(cubes, channel_axis=1, **options).image
    expected = whole[1:, :, top : top + height, left : left + width]
    np.testing.assert_allclose(preview.data, expected, atol=0.5)


@pytest.mark.slow
def test_a_volume_is_cut_and_profiled_through_the_middle_of_the_view(
    viewer, dock, run, follow, qtbot
):
    z, y, x = np.ogrid[-6:10, -20:12, -9:23]
    seen = 5 + 900 * np.exp(-(z**2) / 8 - (y**2 + x**2) / 4.5)
    viewer.add_image(seen, scale=(0.2, 0.1, 0.1))
    solver = iml.Solver(levels=1, max_iterations=20)
    dock.settings.set_options(psf="widefield:1.3,520,size=9+15+15", weight=0.01, solver=solver)
    dock.settings.set_options(regularizer="roughness", noise_model="poisson")
    run()
    sections = dock.runs.sections
    dock.runs.view.setCurrentText("xy and xz")
    dock.runs.tabs.setCurrentWidget(sections)
    viewer.dims.set_current_step(0, 6)
    viewer.scene.camera.center = (1.9, 1.0)
    dock.settings.weight.number.value = "0.02"
    restored = follow().result.image
    qtbot.waitUntil(lambda: "1 spot" in sections.axes.get_title() and not sections._soon.isActive())
    np.testing.assert_array_equal(viewer.layers["Input xz"].data[3], seen[:, 20])
    cut = viewer.layers["Restored xz"]
    np.testing.assert_array_equal(cut.data[3], restored[:, 20])
    assert cut.get_value((1.2, 2.0, 0.9), world=True) == restored[6, 20, 9]
    for axes, sigma in ((sections.axes, 0.15), (sections.along_z, 0.4)):
        before, after = map(float, axes.get_title().split()[:3:2])
        assert before == pytest.approx(2.355 * sigma, rel=0.03) and after < before
    dock.runs.view.setCurrentText("Result only")
    qtbot.waitUntil(lambda: "Restored xz" not in viewer.layers and "Profile" in viewer.layers)
    viewer.scene.camera.center = (1.9, 1.0)
    qtbot.waitUntil(lambda: viewer.layers["Profile"].data.tolist() == [[20, 9]])


def test_one_click_removes_what_was_kept(viewer, dock, run, follow):
    random, clean = np.random.default_rng(0), data.camera()[40:200, 150:330] / 255
    viewer.add_image(clean + random.normal(0, 0.01, clean.shape) + random.normal(0, 0.05, 180))
    remove = dock.runs.remove_button
    assert remove.isHidden() and not dock.settings.expert.rows["defects"].isHidden()
    kept = run().result
    assert not remove.isHidden()
    remove.click()
    assert iml.snr(clean, follow().result.image) > iml.snr(clean, kept.image) + 3
    assert dock.settings.recipe().defects and remove.isHidden()


def test_a_lazy_volume_is_previewed_in_the_plane_on_show(viewer, dock, finish, grey):
    volume = np.stack([grey[4 * z :, :40][:32] + 100 * z for z in range(5)])
    viewer.add_image(da.from_array(volume), metadata={"channel_axis": None})
    brief = iml.Solver(levels=1, max_iterations=3)
    dock.settings.set_options(spacing=(1, 1, 1), regularizer="tv", weight=1e-4, solver=brief)
    viewer.dims.set_current_step(0, 3)
    dock.controller.start(is_live=True)
    finish()
    np.testing.assert_allclose(viewer.layers["Preview"].data, volume[3:4], atol=2)
