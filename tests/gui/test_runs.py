"""Running, watching, pausing and stopping, through the dock's buttons."""

import gc
import threading
import time
import weakref

import dask.array as da
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from mixtures import automatic, mixture, noisy, with_defects
from qtpy.QtCore import QCoreApplication, QEvent
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QMessageBox, QOpenGLWidget
from scipy import ndimage
from vispy.gloo.glir import GlirParser

import napari_imlfista as iml
from napari_imlfista.data.records import WeightCurve
from napari_imlfista.estimation.weight.trials import Trials
from napari_imlfista.explorer import controller
from napari_imlfista.explorer.curves import Curves
from napari_imlfista.gui.explore import dock_of
from napari_imlfista.gui.parts.canvas import ThemedCanvas
from napari_imlfista.kernels.interrupts import checkpoint
from napari_imlfista.live.engine import Engine
from napari_imlfista.run.residual import residual_of
from napari_imlfista.settings.declaration import differences

QUICK = {
    "weight": 5e-3,
    "mend": False,
    "solver": iml.Solver(levels=2, max_iterations=6, tolerance=0),
}
COARSE = "Level 1: 32 × 36"
ENDLESS = {"weight": 5e-3, "solver": iml.Solver(levels=2, max_iterations=10**8, tolerance=0)}


def plotted(canvas: ThemedCanvas, label):
    return next(line for line in canvas.axes.get_lines() if line.get_label() == label).get_xydata()


def curve(canvas: ThemedCanvas):
    return canvas.axes.get_lines()[0].get_xydata()


def corners(layer):
    rows, columns = layer.data.shape[:2]
    return [layer.data_to_world(point) for point in ((-0.5, -0.5), (rows - 0.5, columns - 0.5))]


def run_threads():
    return [thread for thread in threading.enumerate() if thread.name == "imlfista-run"]


def test_run_gives_the_librarys_result_in_register(viewer, dock, run, photograph):
    source = viewer.add_image(photograph, scale=(2, 0.5), translate=(30, -7), rotate=20)
    dock.settings.set_options(psf="gaussian:5,1", **QUICK)
    run()

    expected = iml.restore(photograph, psf=iml.gaussian_psf(5, 1), **QUICK)
    restored, coarse = viewer.layers["Restored"], viewer.layers[COARSE]
    np.testing.assert_array_equal(restored.data, expected.image)
    assert coarse.data.shape == (32, 36, 3)
    assert coarse.data.mean() == pytest.approx(photograph.mean(), rel=0.03)
    for layer in (restored, coarse):
        np.testing.assert_allclose(corners(layer), corners(source), atol=1e-4)
        assert layer.contrast_limits == source.contrast_limits
        assert layer.thumbnail[4:-4, :, :3].mean() == pytest.approx(photograph.mean(), rel=0.2)
    residual = iml.residual(photograph, expected.image, psf=iml.gaussian_psf(5, 1))
    deviations = viewer.layers["Residual"].data
    np.testing.assert_array_equal(np.sign(deviations), np.sign(residual))
    np.testing.assert_array_equal(deviations, residual_of(expected).deviations)
    assert iml.Recipe.from_dict(restored.metadata["recipe"]).psf == "gaussian:5,1"
    assert "Deblurred with total variation, by Adapted FISTA on 2 levels" in dock.runs.status.text()
    assert dock.runs.progress.value() == dock.runs.progress.maximum()

    plot = dock.runs.plot
    objective = expected.history.objective
    assert plot.axes.get_yscale() == "log"
    dock.runs.quantity.setCurrentText("Excess")
    minimum = objective / (1 + curve(plot)[:, 1] / 100)
    np.testing.assert_allclose(minimum, minimum[0])
    assert 0.98 * objective.min() < minimum[0] < objective.min()
    dock.runs.quantity.setCurrentText("Objective")
    np.testing.assert_allclose(curve(plot)[:, 1], objective)
    dock.runs.abscissa.setCurrentText("Iterations")
    assert curve(plot)[:, 0].tolist() == list(range(7))

    assert viewer.canvas.grid.enabled
    dock.runs.view.setCurrentText("Before, after")
    assert [layer for layer in viewer.layers if layer.visible] == [source, restored]
    dock.runs.view.setCurrentText("Result only")
    assert not viewer.canvas.grid.enabled


@pytest.mark.slow
def test_the_weights_on_the_plot_neither_overlap_nor_leave_it(dock, qtbot):
    plot = dock.runs.plot
    qtbot.waitUntil(plot.isVisible)
    for least, count in ((1.22e-4, 1), (1.22e-4, 3), (1.22e-4, 6), (3.3e-6, 12), (170, 3)):
        weights = least * 2.0 ** np.arange(count)
        plot.show_curves(Curves(weight_curve=WeightCurve(weights, 1e-6 / weights, "error")))
        plot.figure.draw_without_rendering()
        low, high = plot.axes.get_xlim()
        labels = [
            one for one in plot.axes.get_xticklabels() if low <= one.get_position()[0] <= high
        ]
        edges = np.unique([one.get_window_extent().intervalx for one in labels], axis=0).ravel()
        assert len(edges) >= 2 * min(count, 3)
        assert (np.diff([0, *edges, plot.figure.bbox.width]) > 0).all(), (least, count)


def test_degrade_then_restore_with_the_automatic_weight(viewer, dock, finish, qtbot, photograph):
    viewer.add_image(photograph)
    panel = dock.degrade
    assert len(panel.scenario.choices) == 8
    panel.blur.kind.value = "None"
    panel.fields["missing"].value = "50"
    panel.fields["noise"].value = "1.5"
    dock.settings.model.set({"recipe.subspace": "auto"})
    assert panel.scenario.value == "Custom"
    panel.restore_button.native.click()
    qtbot.waitUntil(lambda: dock.controller.record is not None, timeout=240_000)
    record = finish()

    seen = iml.degrade(photograph, missing=0.5, noise=0.015, seed=0)
    np.testing.assert_array_equal(viewer.layers["Degraded"].data, seen.image)
    assert dock.settings.observed.missing_count.text().startswith(f"{seen.missing.sum():,}")
    snr = iml.snr(photograph, viewer.layers["Restored"].data)
    assert snr > iml.snr(photograph, seen.image) + 10
    assert f"SNR\xa0{snr:.2f}\xa0dB" in dock.runs.status.text()
    assert list(record.measures) == ["SNR", "PSNR", "SSIM", "Spectral angle"]
    assert "Residual" not in viewer.layers
    dock.runs.quantity.setCurrentText("SNR")
    assert plotted(dock.runs.plot, "SNR")[-1, 1] == snr

    assert dock.settings.weight.automatic.value
    assert float(dock.settings.weight.number.native.placeholderText()) == record.result.weight
    dock.runs.quantity.setCurrentText("Weight")
    search = record.result.weight_curve
    np.testing.assert_array_equal(
        plotted(dock.runs.plot, search.label).T, [search.weights, search.scores]
    )


def test_step_pause_and_stop_keep_the_last_iterate(viewer, dock, step, finish, qtbot, grey):
    viewer.add_image(grey)
    dock.settings.set_options(**ENDLESS)
    first = step()
    assert (first.number, first.step.level) == (0, 1)
    assert viewer.layers["Restored"].data.shape == grey.shape
    np.testing.assert_array_equal(viewer.layers[COARSE].data, first.step.image)
    assert step().number == 1
    assert not dock.runs.run_button.isEnabled()

    trace = dock.controller.run.trace
    assert dock.runs.pause_button.text() == "Resume"
    for _ in range(3):  # A resume straight after a pause must not be lost.
        dock.runs.pause_button.click()
    qtbot.waitUntil(lambda: len(trace.history()) > 5, timeout=60_000)
    dock.runs.stop_button.click()
    record = finish()
    assert record.stopped
    assert f"at iteration {trace.newest.step.iteration}." in dock.runs.status.text()
    np.testing.assert_array_equal(viewer.layers["Restored"].data, trace.newest.step.image)
    assert len(curve(dock.runs.plot)) == trace.newest.step.iteration + 1


def test_going_back_shows_that_iterate_and_its_correction(viewer, dock, run, grey):
    viewer.add_image(grey)
    options = {"weight": 0.02, "solver": iml.Solver.paper(levels=2, max_iterations=6, tolerance=0)}
    options["mend"] = False
    dock.settings.set_options(psf="gaussian:9,2", **options)
    record = run()
    steps = list(iml.iterate(grey, psf=iml.gaussian_psf(9, 2), **options))
    panel = dock.runs
    panel.abscissa.setCurrentText("Iterations")
    assert plotted(panel.plot, "after a V-cycle")[:, 0].tolist() == [1, 2]

    panel.plot.draw()
    x, y = panel.plot.axes.transData.transform(curve(panel.plot)[1])
    MouseEvent("button_press_event", panel.plot, x, y, button=1)._process()
    position = next(i for i, s in enumerate(steps) if (s.level, s.iteration) == (0, 1))
    np.testing.assert_array_equal(viewer.layers["Restored"].data, steps[position].image)
    np.testing.assert_array_equal(viewer.layers[COARSE].data, steps[position - 1].image)
    panel.correction.click()
    np.testing.assert_array_equal(viewer.layers["Correction"].data, steps[position].correction)
    panel.correction.click()
    assert "Correction" not in viewer.layers

    panel.moment.setValue(panel.moment.maximum())
    assert viewer.layers["Restored"].data is record.result.image
    assert "512 MB" in panel.moment.toolTip()


@pytest.mark.slow
def test_coarse_cubes_follow_the_band_slider(viewer, dock, step, finish, grey):
    cube = np.stack([grey + 300 * band for band in range(8)])
    viewer.add_image(cube, metadata={"wavelengths": np.linspace(400, 750, 8)})
    dock.settings.set_options(
        weight=1e-3, solver=iml.Solver(levels=2, coarsen="bands", max_iterations=3)
    )
    frame = step()
    assert len(frame.step.image) == 4
    coarse = viewer.layers["Level 1: 64 × 72"]
    for band in (1, 6):
        viewer.dims.set_point(0, band)
        shown = coarse.get_value((band, 10, 12), world=True)
        assert shown == frame.step.image[band // 2, 10, 12]
    dock.runs.pause_button.click()
    finish()
    assert viewer.dims.point[0] == 6


@pytest.mark.slow
def test_a_stopped_stack_keeps_its_finished_planes(viewer, dock, step, run, finish, grey):
    stack = np.stack([grey, grey[::-1], 255 - grey])
    viewer.add_image(stack, axis_labels=("t", "y", "x"))
    options = {"weight": 0.05, "solver": iml.Solver(levels=1, max_iterations=2, tolerance=0)}
    dock.settings.set_options(**options)
    expected = iml.restore(stack, channel_axis=None, **options).image
    while step().step.index != (1,):
        pass
    dock.runs.stop_button.click()
    finish()
    np.testing.assert_array_equal(viewer.layers["Restored"].data[0], expected[0])
    np.testing.assert_array_equal(viewer.layers["Restored"].data[2], stack[2])
    run()
    np.testing.assert_array_equal(viewer.layers["Restored"].data, expected)


@pytest.mark.slow
def test_multiscale_rgba_keeps_its_transparency(viewer, dock, run, photograph):
    alpha = np.full((*photograph.shape[:2], 1), 255, np.uint8)
    alpha[:10] = 0
    rgba = np.concatenate([photograph, alpha], axis=-1)
    viewer.add_image([rgba, rgba[::2, ::2]], multiscale=True)
    dock.settings.set_options(**QUICK)
    run()
    restored = viewer.layers["Restored"].data
    np.testing.assert_array_equal(restored[..., :3], iml.restore(photograph, **QUICK).image)
    np.testing.assert_array_equal(restored[..., 3:], alpha)


def test_a_lazy_layer_goes_in_tiles_resumes_and_can_leave_the_cache(
    viewer, dock, run, finish, qtbot, tmp_path, monkeypatch, grey
):
    viewer.add_image(da.from_array(grey, chunks=20))
    assert dock.settings.job().needs_tiles
    dock.settings.set_options(tile=32, **QUICK)
    dock.start(paused=True)
    tiled = dock.controller.run

    while tiled.progress() == 0:
        dock.runs.step_button.click()
        qtbot.wait(5)
    qtbot.waitUntil(lambda: "Restored" in viewer.layers)
    dock.runs.stop_button.click()
    assert finish().stopped
    assert "tiles. Run resumes" in dock.runs.status.text()
    assert "recipe" not in viewer.layers["Restored"].metadata

    record = run()
    assert list((tmp_path / "cache" / "napari-imlfista").glob("*.zarr")) == [tiled.store]
    expected = iml.restore_tiled(grey, tmp_path / "whole.zarr", tile=32, **QUICK)
    np.testing.assert_array_equal(viewer.layers["Restored"].data, expected.image)
    dock.runs.quantity.setCurrentText("Objective")
    drawn = dock.runs.plot.axes.get_lines()[0].get_ydata()
    np.testing.assert_array_equal(drawn, record.result.history.objective)

    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)
    (other := tiled.store.with_name("not ours.zarr")).mkdir()
    dock.settings.expert.cache.native.click()
    for is_kept in (True, False):
        assert dock.stores.stores.choices == (str(tiled.store),)
        dock.stores.stores.value = [str(tiled.store)]
        dock.stores.delete.native.click()
        assert tiled.store.exists() == is_kept == ("so it stays" in dock.stores.summary.value)
        viewer.layers.clear()
    assert other.exists()
    assert not dock.stores.stores.choices


@pytest.mark.slow
def test_the_search_is_drawn_as_it_goes_and_warnings_are_in_sight(
    viewer, dock, finish, qtbot, monkeypatch, recwarn, grey
):
    grey[:4, :4] = -9999
    viewer.add_image(grey)
    dock.settings.model.set({"recipe.polish": "auto"})
    may_go_on, risk = threading.Semaphore(2), Trials.risk
    monkeypatch.setattr(Trials, "risk", lambda *a, **k: may_go_on.acquire() and risk(*a, **k))
    dock.runs.run_button.click()
    plot, status = dock.runs.plot, dock.runs.status
    try:
        qtbot.waitUntil(
            lambda: [len(one.get_xdata()) for one in plot.axes.lines] == [2], timeout=60_000
        )
        assert plot.axes.get_xlabel() == "weights tried so far"
    finally:
        may_go_on.release(1000)
    seconds = finish().result.history.seconds
    assert curve(plot)[0, 0] < seconds[0] / 2
    assert status.warnings.text().startswith("⚠ Values of -9999")
    qtbot.waitUntil(lambda: status.verticalScrollBar().maximum() == 0)
    assert not [one for one in recwarn if "-9999" in str(one.message)]


def test_a_picture_comes_at_once_and_stop_ends_the_search(viewer, dock, qtbot, monkeypatch, grey):
    seen = iml.degrade(grey, noise=0.1, seed=0).image
    viewer.add_image(seen)

    def endless(*_, **__):
        while True:
            time.sleep(0.01)
            checkpoint()

    monkeypatch.setattr(Trials, "risk", endless)
    dock.settings.model.set({"recipe.polish": "auto"})
    dock.runs.run_button.click()
    qtbot.waitUntil(lambda: "A provisional picture" in dock.runs.status.text(), timeout=60_000)
    assert iml.snr(grey, viewer.layers["Restored"].data) > iml.snr(grey, seen) + 2
    dock.runs.stop_button.click()
    qtbot.waitUntil(lambda: not run_threads())
    assert "is provisional, and no result" in dock.runs.status.text()
    assert dock.controller.record is None and "recipe" not in viewer.layers["Restored"].metadata


@pytest.mark.slow
def test_a_typed_weight_changes_nothing_else_and_goes_on(viewer, dock, run, monkeypatch, grey):
    seen = iml.degrade(grey, psf=iml.gaussian_psf(7, 1.2), noise=0.01, seed=0).image
    seen[9, 9] = 5000
    viewer.add_image(seen)
    dock.settings.set_options(psf="gaussian:7,1.2", solver=iml.Solver(levels=2))
    first = run().result
    monkeypatch.setattr(Trials, "risk", None)
    typed = float(f"{2 * first.weight:.2g}")
    dock.settings.weight.number.value = str(typed)
    record = run()
    assert differences(record.result.recipe, first.recipe) == {"weight": typed}
    assert record.is_warm and "from the last picture" in dock.runs.status.text()
    dock.settings.weight.automatic.value = True
    assert run().result.recipe == first.recipe
    # With nothing changed, Run shows the way there again.
    np.testing.assert_array_equal(run().result.image, first.image)
    assert COARSE in viewer.layers
    monkeypatch.undo()
    seen[30:40] = 0
    assert run().result.image[35].mean() < 20


def test_errors_are_shown_and_lose_nothing(viewer, dock, run, qtbot, monkeypatch, grey):
    dock.runs.run_button.click()
    assert "Open an image first" in dock.runs.status.text()
    viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    first = run().result.image
    dock.runs.live.value = False

    def refused(words):
        dock.runs.run_button.click()
        qtbot.waitUntil(lambda: not dock.busy)
        assert dock.runs.status.is_error
        assert words in dock.runs.status.text()
        assert dock.runs.run_button.isEnabled()
        assert viewer.layers["Restored"].data is first

    for text, words in (("-1", "negative"), ("abc", "must be a number")):
        dock.settings.weight.number.value = text
        refused(words)
    dock.settings.set_options(weight=1e-3, psf=np.zeros((3, 3)))
    refused("all zeros")
    dock.settings.set_options(psf=None, missing=np.ones((5, 5), bool))
    refused("shape")

    def broken(*_, **__):
        yield from ()
        raise RuntimeError("out of luck")

    dock.settings.set_options(missing=None)
    monkeypatch.setattr(Engine, "steps", broken)
    refused("RuntimeError: out of luck")


@pytest.mark.slow
def test_compiling_is_announced(viewer, dock, qtbot, monkeypatch, grey):
    viewer.add_image(grey)
    dock.settings.set_options(**ENDLESS)
    monkeypatch.setattr(controller, "is_compiling", lambda: True)
    dock.runs.run_button.click()
    assert "Compiling" in dock.runs.status.text()


@pytest.mark.slow
def test_layers_deleted_during_a_run(viewer, dock, step, finish, qtbot, grey):
    source = viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    step()
    viewer.layers.remove(COARSE)
    viewer.layers.remove("Restored")
    step()
    assert list(viewer.layers) == [source]
    dock.runs.pause_button.click()
    assert finish().result.image is viewer.layers["Restored"].data
    assert COARSE not in viewer.layers

    dock.settings.set_options(**ENDLESS)
    dock.runs.run_button.click()
    viewer.layers.remove(source)
    assert not dock.busy
    assert "removed" in dock.runs.status.text()
    qtbot.waitUntil(lambda: not run_threads())


@pytest.mark.parametrize("closed", ["dock", "viewer", "window"])
@pytest.mark.slow(quick=slice(1))
def test_closing_during_a_run_ends_its_thread(qtbot, grey, closed):
    viewer = iml.explore(grey, show=False, **ENDLESS)
    iml.controls(viewer).run()
    qtbot.waitUntil(lambda: "Restored" in viewer.layers, timeout=240_000)
    dock = dock_of(viewer)
    if closed == "dock":
        viewer.window.remove_dock_widget(dock)
    elif closed == "viewer":
        viewer.close()
    else:
        dock.window().close()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    qtbot.waitUntil(lambda: not run_threads())
    assert not run_threads()
    if closed == "dock":
        viewer.close()


@pytest.mark.slow
def test_layers_are_freed_in_the_canvas_own_context(viewer, dock, run, qtbot, monkeypatch, grey):
    canvas = dock.window().findChild(QOpenGLWidget)
    viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    run()
    with qtbot.waitSignal(canvas.frameSwapped):
        canvas.update()
    assert QOpenGLContext.currentContext() is not canvas.context()
    in_own_context, parse = [], GlirParser.parse

    def watched(parser, commands):
        in_own_context.append(QOpenGLContext.currentContext() is canvas.context())
        parse(parser, commands)

    monkeypatch.setattr(GlirParser, "parse", watched)
    viewer.layers.pop()
    viewer.layers.clear()
    assert set(in_own_context) == {True}
    assert not viewer.canvas.grid.enabled
    with qtbot.waitSignal(canvas.frameSwapped):
        viewer.add_image(grey)


@pytest.mark.slow
def test_a_renamed_result_is_kept(viewer, dock, run, grey):
    viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    first = run().result.image
    viewer.layers["Restored"].name = "mine"
    dock.settings.set_options(weight=0.1, solver=iml.Solver(levels=1, max_iterations=3))
    second = run().result.image
    assert viewer.layers["mine"].data is first
    assert viewer.layers["Restored"].data is second
    assert COARSE not in viewer.layers


@pytest.mark.slow
def test_fifty_runs_leak_nothing(viewer, dock, run, grey):
    viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    dock.runs.view.setCurrentText("Result only")
    run()
    threads, layers = threading.active_count(), list(viewer.layers)
    widgets = len(dock.settings.findChildren(object) + dock.runs.findChildren(object))
    runs, images = [], []
    for _ in range(50):
        images.append(weakref.ref(run().result.image))
        runs.append(weakref.ref(dock.controller.run))
    gc.collect()
    assert threading.active_count() <= threads
    assert list(viewer.layers) == layers
    assert len(dock.settings.findChildren(object) + dock.runs.findChildren(object)) == widgets
    assert [alive() is not None for alive in runs] == [False] * 49 + [True]
    # The Compare tab keeps a bounded list of the latest results.
    assert all(alive() is None for alive in images[:25])


@pytest.mark.slow
def test_run_with_nothing_set_cleans_a_cube_and_shows_what_it_removed(viewer, dock, run, qtbot):
    seen = with_defects(noisy(mixture()))[0]
    viewer.add_image(seen, metadata={"channel_axis": 0})
    run()
    with pytest.warns(UserWarning):
        expected = automatic(seen)
    np.testing.assert_array_equal(viewer.layers["Restored"].data, expected.image)
    np.testing.assert_array_equal(viewer.layers["Removed"].data, expected.removed)
    found = dock.runs.found.rows
    assert f"mixtures of {expected.recipe.subspace.rank} spectra" in found["subspace"].words.text()
    found["defects"].shower.click()
    qtbot.waitUntil(lambda: not viewer.canvas.grid.enabled)
    assert [layer.name for layer in viewer.layers if layer.visible][-1] == "Removed"

    dock.settings.model.set({"recipe.weight": expected.weight})
    assert run().result.prior == expected.prior
    dock.settings.set_options(weight=0.01)
    assert run().result.prior == expected.prior
    dock.settings.set_options(regularizer="tv")
    assert run().result.prior == "tv"
    assert "Removed" not in viewer.layers


def test_grain_is_shown_with_the_residuals_spectrum_and_can_be_read_from_a_drawn_region(
    viewer, dock, finish
):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.15, (112, 112)), 1)
    viewer.add_image(np.linspace(0, 1, 112) + noise)
    iml.controls(viewer).set(defects=True)
    dock.runs.run_button.click()
    record, card = finish(), dock.runs.found
    assert dock.runs.plot.axes.get_ylabel() == "objective"
    assert "spread over" in card.rows["noise"].words.text()
    dock.runs.tabs.setCurrentWidget(card)
    card.noise.show_record(record)
    card.noise._draw()
    found, left = (plotted(card.noise.plot, name)[1:6, 1] for name in ("noise", "residual"))
    np.testing.assert_allclose(left, found, rtol=0.35)
    assert found[0] > 3 * found[-1] / 2

    card.noise.flat.click()
    viewer.layers["Flat region"].add_rectangles(np.array([[10, 20], [60, 200]]))
    assert dock.settings.model.value.recipe.noise_model == iml.Grain(flat=(10, 60, 20, 112))
