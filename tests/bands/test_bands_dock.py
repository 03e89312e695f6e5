import csv
import threading

import dask.array as da
import numpy as np
import pytest
from mixtures import mixture, noisy
from mouse import click_plot, curves, drag, hover
from qtpy.QtCore import QCoreApplication, QEvent
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.gui.bands.dock import BandsDock
from napari_imlfista.gui.dock import RestoreDock

WAVELENGTHS = np.array([460.0, 500, 550, 640, 630, 850])
_RANDOM = np.random.default_rng(0)
CLEAN = 100 + 200 * ndimage.gaussian_filter(_RANDOM.normal(size=(6, 48, 40)), (0, 5, 5))
SIGMAS = np.arange(1.0, 7)
MISSING = _RANDOM.random(CLEAN.shape) < 0.2
MISSING[:, 10, 20] = [0, 1, 0, 0, 1, 0]
NOISY = CLEAN + SIGMAS[:, None, None] * _RANDOM.normal(size=CLEAN.shape)
KNOWN = np.where(MISSING, np.nan, NOISY)


@pytest.fixture
def dock(viewer):
    widget = BandsDock(viewer)
    viewer.window.add_dock_widget(widget, name="bands")
    return widget


@pytest.fixture
def settled(qtbot):
    def wait(part):
        qtbot.wait(10)
        qtbot.waitUntil(lambda: part.refresher.is_idle, timeout=120_000)

    return wait


def add_cube(viewer, **options):
    facts = {"channel_axis": 0, "wavelengths": WAVELENGTHS, "missing": MISSING, "reference": CLEAN}
    return viewer.add_image(np.where(MISSING, 0, NOISY), metadata=facts, **options)


@pytest.mark.slow
def test_the_slider_shows_the_wavelength_for_as_long_as_there_is_one(viewer, dock):
    viewer.add_image(np.zeros((6, 8, 8)), axis_labels=("z", "y", "x"), scale=(2, 1, 1))
    cube = add_cube(viewer, scale=(2, 1, 1))
    viewer.dims.set_current_step(0, 4)
    assert viewer.dims.axis_labels[0] == "630.0 nm"
    cube.data = cube.data + 1
    assert viewer.dims.axis_labels[0] == "630.0 nm"
    cube.metadata = cube.metadata | {"wavelengths": [1, 2]}
    assert viewer.dims.axis_labels[0] == "z"
    assert "do not fit" in dock.status.text()


def test_cursor_pin_and_area_on_a_scaled_cube(viewer, dock, settled, tmp_path, monkeypatch):
    layer = add_cube(viewer, scale=(1, 2, 3), translate=(0, 100, -50))

    def at(row, column):
        return layer.data_to_world((0, row, column))[1:]

    settled(dock.spectra)
    dock.spectra.pin_button.click()
    drag(viewer, at(30, 5))
    dock.spectra.area_button.click()
    drag(viewer, at(19.5, 9.5), at(29.5, 24.5))
    hover(viewer, at(10, 20))
    settled(dock.spectra)

    drawn = curves(dock.spectra.plot)
    np.testing.assert_array_equal(
        drawn["cursor (10, 20) observed"], [WAVELENGTHS, KNOWN[:, 10, 20]]
    )
    assert drawn["_cursor (10, 20) missing"][0].tolist() == [500, 630]
    np.testing.assert_array_equal(drawn["pin 1 (30, 5) reference"][1], CLEAN[:, 30, 5])
    mean = np.nanmean(KNOWN[:, 20:30, 10:25], (1, 2))
    np.testing.assert_allclose(drawn["area 1 observed"][1], mean)

    for name, pressed in [
        ("a.csv", dock.save_values_button),
        ("a.png", dock.save_plot_button),
        ("a.svg", dock.save_plot_button),
    ]:
        answer = (str(tmp_path / name), "")
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, answer=answer: answer)
        pressed.click()
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["series", "wavelength (nm)", "value", "row", "column", "pixels", "deviation"]
    area = np.array([row[3:] for row in rows if row[0] == "area 1 observed"], float).T
    inside = KNOWN[:, 20:30, 10:25]
    np.testing.assert_allclose(area[:2, 0], (24.5, 17))
    np.testing.assert_allclose(
        area[2:], [np.isfinite(inside).sum((1, 2)), np.nanstd(inside, (1, 2))]
    )
    assert [float(row[2]) for row in rows if row[0] == "area 1 observed"] == pytest.approx(mean)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "a.svg").read_text()

    dock.spectra.clear_button.click()
    settled(dock.spectra)
    assert list(viewer.layers) == [layer]
    assert not any(name.startswith(("pin", "area")) for name in curves(dock.spectra.plot))


def test_an_ellipse_is_averaged_and_a_line_is_not(viewer, dock, settled):
    add_cube(viewer)
    dock.spectra.area_button.click()
    dock.spectra.areas.layer.add_ellipses(np.array([[20, 20], [2.5, 2.5]]))
    dock.spectra.areas.layer.add_lines(np.array([[0, 0], [9, 9]]))
    settled(dock.spectra)
    inside = np.hypot(*np.ogrid[-20:28, -20:20]) < 2.5
    drawn = curves(dock.spectra.plot)
    np.testing.assert_allclose(drawn["area 1 reference"][1], CLEAN[:, inside].mean(1))
    assert "area 2 reference" not in drawn


@pytest.mark.slow
def test_a_lazy_cube_is_read_once_near_the_cursor_and_off_the_window(viewer, dock, settled):
    reads = []

    def block(block_info):
        reads.append(threading.current_thread())
        bands, rows, columns = np.ogrid[
            tuple(slice(*s) for s in block_info[None]["array-location"])
        ]
        return bands + 10.0 * rows + 0 * columns

    data = da.map_blocks(block, chunks=((5,), (64,) * 4, (64,) * 4), meta=np.empty((0, 0, 0)))
    viewer.add_image(data, rgb=False, contrast_limits=(0, 3000), cache=False)
    settled(dock.spectra)
    reads.clear()
    for row in (70, 71, 75):
        viewer.cursor.position = (0, row, 70)
        settled(dock.spectra)
    assert curves(dock.spectra.plot)["cursor (75, 70) observed"][1].tolist() == [*range(750, 755)]
    assert len(reads) == 1
    assert threading.main_thread() not in reads


def test_composites_take_the_nearest_bands(viewer, dock, settled):
    add_cube(viewer, scale=(1, 2, 3), translate=(0, 100, -50))
    form = dock.composite
    form.kind.setCurrentText("reference")
    form.show_button.click()
    settled(form)
    assert form.layer.rgb
    assert form.layer.data_to_world((1, 1)) == pytest.approx((102, -47))
    for preset, bands in [("True colour", [3, 2, 0]), ("False colour: near infrared", [5, 3, 2])]:
        form.preset.setCurrentText(preset)
        settled(form)
        low, high = np.nanpercentile(KNOWN[bands], (2, 98), axis=(1, 2))
        expected = 255 * ((np.moveaxis(CLEAN[bands], 0, -1) - low) / (high - low)).clip(0, 1)
        np.testing.assert_allclose(form.layer.data, expected, atol=0.51)
    form.colours[0].setValue(505)
    settled(form)
    assert (form.preset.currentText(), form.layer.metadata["bands"]) == ("Custom", [1, 3, 2])
    assert len(viewer.layers) == 2


def test_four_bands_are_not_rgba_and_the_axis_can_be_changed(viewer, dock, settled):
    data = np.moveaxis(NOISY[:4], 0, -1)
    viewer.add_image(data, rgb=True)
    assert dock.axis.native.currentText() == "Axis 2: 4 bands"
    dock.lay_out_button.click()
    (layer,) = viewer.layers
    assert (layer.rgb, layer.data.shape) == (False, (4, 48, 40))
    viewer.cursor.position = (0, 3, 4)
    settled(dock.spectra)
    np.testing.assert_array_equal(
        curves(dock.spectra.plot)["cursor (3, 4) observed"][1], data[3, 4]
    )

    dock.axis.native.setCurrentText("Axis 2: 40 bands")
    assert viewer.layers[0].data.shape == (40, 48, 4)
    assert dock.axis.native.currentText() == "Axis 0: 40 bands"
    dock.axis.native.setCurrentIndex(0)
    settled(dock.spectra)
    assert not curves(dock.spectra.plot)
    assert "Choose the axis" in dock.status.text()


def test_a_stack_of_cubes_follows_its_other_slider(viewer, dock, settled):
    viewer.add_image(np.stack([CLEAN, NOISY]), metadata={"channel_axis": 1})
    viewer.cursor.position = (0, 0, 3, 4)
    viewer.dims.set_current_step(0, 1)
    settled(dock.spectra)
    drawn = curves(dock.spectra.plot)["cursor (3, 4) observed"]
    np.testing.assert_array_equal(drawn, [np.arange(6), NOISY[:, 3, 4]])


def test_a_wrong_reference_is_named_and_removing_the_cube_clears_the_plot(viewer, dock, settled):
    other = viewer.add_image(np.zeros((6, 9, 9)))
    add_cube(viewer)
    dock.reference.value = other.name
    assert dock.status.is_error
    assert "(6, 9, 9)" in dock.status.text()
    viewer.cursor.position = (0, 3, 4)
    viewer.layers.clear()
    settled(dock.spectra)
    assert not curves(dock.spectra.plot)
    assert "Open a cube" in dock.status.text()


def test_a_run_is_followed_live_and_then_measured_by_band(viewer, dock, settled, qtbot):
    add_cube(viewer)
    restorer = RestoreDock(viewer)
    viewer.window.add_dock_widget(restorer, name="restore")
    qtbot.waitUntil(lambda: bool(dock.window().tabifiedDockWidgets(dock.parent())))
    dock.parent().raise_()
    viewer.cursor.position = (0, 10, 20)
    restorer.settings.set_options(psf="gaussian:3,0.5", weight=0.02, solver=iml.Solver(levels=1))

    def plotted_and_shown():
        settled(dock.spectra)
        plotted = curves(dock.spectra.plot)["cursor (10, 20) restored"][1]
        np.testing.assert_array_equal(plotted, viewer.layers["Restored"].data[:, 10, 20])
        return plotted

    restorer.start(paused=True)
    restorer.controller.step()
    qtbot.waitUntil(lambda: "Restored" in viewer.layers, timeout=120_000)
    early = plotted_and_shown()
    viewer.dims.set_current_step(0, 5)
    assert restorer.busy
    assert viewer.dims.axis_labels[0] == "850.0 nm"
    restorer.controller.set_paused(False)
    qtbot.waitUntil(lambda: not restorer.busy, timeout=120_000)
    final = plotted_and_shown()
    assert not np.allclose(early, final)
    marks = curves(dock.spectra.plot)["_cursor (10, 20) missing"]
    np.testing.assert_array_equal(marks, [[500, 630], final[[1, 4]]])

    dock.tabs.setCurrentWidget(dock.quality)
    settled(dock.quality)
    restored = viewer.layers["Restored"].data
    errors, snr = curves(dock.quality.errors), curves(dock.quality.snr)
    assert errors["noise"][1] == pytest.approx(SIGMAS, rel=0.2)
    residual = KNOWN - ndimage.convolve(restored, iml.gaussian_psf(3, 0.5)[None])
    assert errors["residual"][1] == pytest.approx(
        np.sqrt(np.nanmean(residual**2, (1, 2))), rel=1e-4
    )
    assert snr["restored"][1] == pytest.approx(list(map(iml.snr, CLEAN, restored)))
    assert snr["observed"][1] == pytest.approx(20 * np.log10(100 / SIGMAS), abs=1)
    click_plot(dock.quality.snr, 560)
    assert (viewer.dims.current_step[0], viewer.dims.axis_labels[0]) == (2, "550.0 nm")


@pytest.mark.slow
def test_a_closed_dock_no_longer_listens(viewer, dock):
    layer = add_cube(viewer)
    dock.spectra.pin_button.click()
    viewer.window.remove_dock_widget(dock)
    dock.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    viewer.cursor.position = (0, 3, 4)
    viewer.dims.set_current_step(0, 1)
    layer.data = layer.data + 1
    viewer.layers["Pins"].add([3, 4])
    assert viewer.dims.axis_labels[0] == "500.0 nm"


@pytest.mark.slow
def test_the_components_of_a_restoration_are_shown(viewer, dock, settled, qtbot):
    restore = RestoreDock(viewer)
    viewer.window.add_dock_widget(restore, name="restore")
    viewer.add_image(noisy(mixture()), metadata={"channel_axis": 0})
    tab = dock.components
    dock.tabs.setCurrentWidget(tab)
    settled(tab)
    assert not tab.spectra.axes.lines
    restore.runs.run_button.click()
    qtbot.waitUntil(lambda: not restore.busy, timeout=240_000)
    settled(tab)
    basis = restore.controller.record.result.recipe.subspace
    np.testing.assert_allclose(tab.strengths.axes.lines[0].get_ydata(), basis.strengths)
    shown = {line.get_label(): line.get_ydata() for line in tab.spectra.axes.lines}
    np.testing.assert_allclose(shown["2"], basis.components[1])
    assert len(tab.maps.axes.images) == 4
    assert tab.strengths.axes.texts[0].get_text() == "rank 4 of 40"
