"""The controls state the problem that the user means, and it can be taken away."""

import csv
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
from magicgui.widgets import Widget
from napari.utils.theme import get_theme
from PIL import Image
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QLineEdit,
    QSlider,
    QTabBar,
)

import napari_imlfista as iml
from napari_imlfista import regularizers
from napari_imlfista.gui.bands.dock import BandsDock
from napari_imlfista.gui.dock import RestoreDock
from napari_imlfista.operators import simulate

SOLVER = iml.Solver(levels=2, max_iterations=4, tolerance=0)


def is_readout(control):
    """The hidden number of a magicgui slider."""
    return isinstance(control, QAbstractSpinBox) and control.isHidden()


def run_script(export):
    export("Copy as Python")
    script, names = QApplication.clipboard().text(), {}
    exec(script, names)
    return script, names["result"]


def test_it_fits_a_laptop_and_explains_itself(viewer, dock, qtbot):
    viewer.open_sample("napari-imlfista", "blurred")
    assert dock.settings.job().recipe.psf == "gaussian:20,3.6"
    settings = dock.settings
    # A window's first paint can take many seconds on a busy machine.
    qtbot.waitUntil(
        lambda: settings.visibleRegion().boundingRect().size() == settings.size(), timeout=60_000
    )
    assert dock.window().height() <= 768
    assert dock.width() <= 400
    for choice in (dock.runs.quantity, dock.runs.abscissa, dock.runs.view):
        assert choice.width() >= choice.sizeHint().width()
    settings.advanced.toggleButton().click()
    qtbot.waitUntil(lambda: settings.height() > 600)
    qtbot.waitUntil(lambda: settings.visibleRegion().boundingRect().width() == settings.width())
    assert dock.window().height() <= 768

    kinds = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider)
    controls = [
        control
        for panel in (dock.settings, dock.runs, dock.degrade)
        for kind in kinds
        for control in panel.findChildren(kind)
        if not isinstance(control.parent(), (*kinds, QTabBar)) and not is_readout(control)
    ]
    assert len(controls) > 50
    assert [control for control in controls if not control.toolTip()] == []

    viewer.theme = "light"
    expected = get_theme("light").background.as_rgb_tuple()[:3]
    np.testing.assert_allclose(
        np.multiply(dock.runs.plot.figure.get_facecolor()[:3], 255), expected
    )


@pytest.mark.slow
def test_method_controls(viewer, dock, grey):
    viewer.add_image(grey)
    settings = dock.settings
    assert dock.settings.job().options["weight"] == "auto"
    weights = []
    settings.model.watch(lambda: weights.append(settings.model.value.recipe.weight))
    settings.weight.slider.value = -80
    assert weights == ["auto", 0.01]
    assert dock.settings.job().options["weight"] == 0.01

    for name, default in regularizers.REGULARIZERS.items():
        settings.regularizer.name.value = name
        assert dock.settings.job().options["regularizer"] == default

    for label, scenario in simulate.SCENARIOS.items():
        dock.degrade.scenario.value = label
        assert dock.degrade.scenario.value == label
        assert float(dock.degrade.fields["missing"].value) == pytest.approx(100 * scenario.missing)
        assert float(dock.degrade.fields["noise"].value) == pytest.approx(100 * scenario.noise)
        psf = scenario.psf and "gaussian:{},{}".format(*scenario.psf)
        assert dock.degrade.model.value.recipe.psf == psf


@pytest.mark.parametrize("dock_type", [RestoreDock, BandsDock])
def test_an_older_napari_is_told_which_one_is_needed(qapp, dock_type):
    with pytest.raises(RuntimeError, match=r"needs napari 0\.9 or later"):
        dock_type(SimpleNamespace(layers=[]))


@pytest.mark.slow
def test_the_algorithm_goes_by_its_true_name(viewer, dock, grey):
    viewer.add_image(grey)
    settings, form = dock.settings, dock.settings.solver
    assert form.algorithm.choices[:5] == ("Adapted FISTA", "IML FISTA", "FISTA", "IML FB", "FB")
    assert form.algorithm.choices[5:] == ("Richardson-Lucy", "Richardson-Lucy, accelerated")
    assert form.algorithm.value == "Adapted FISTA"
    assert form.levels.enabled and form.cit.enabled, "A refinement runs over the levels."
    settings.set_options(regularizer="tv")
    assert (form.levels.enabled, form.cit.enabled) == (True, False)
    assert form.reason.text() == "Noise alone takes one level, so no transfer."
    settings.set_options(psf="disk:2")
    for name, has_cycles, has_inertia in [
        ("FISTA", False, True),
        ("FB", False, False),
        ("IML FB", True, False),
        ("IML FISTA", True, True),
    ]:
        form.algorithm.value = name
        job = settings.job()
        history = iml.restore(grey, **job.with_settings(weight=0.01).options).history
        assert history.v_cycle.any() == has_cycles
        assert (job.recipe.solver.metric, job.recipe.solver.inertia_d) == ("euclidean", has_inertia)
        assert form.levels.enabled and form.cit.enabled == has_cycles
        assert form.reason.isVisible() == ("on one level" in form.reason.text()) != has_cycles
    form.levels.value = "1"
    assert form.algorithm.value == "FISTA"
    settings.set_options(solver=iml.Solver(cycles=3))
    assert form.algorithm.value not in form.algorithm.choices[:5]


def test_every_choice_is_a_magicgui_widget_that_views_the_settings(viewer, dock, grey):
    viewer.add_image(grey)
    settings = dock.settings
    for panel in (settings, dock.degrade):
        for kind in (QCheckBox, QAbstractSpinBox, QComboBox, QLineEdit, QSlider):
            for control in panel.findChildren(kind):
                within = (control, control.parent(), control.parent().parent())
                assert any(isinstance(getattr(one, "_magic_widget", 0), Widget) for one in within)

    bounds = settings.expert.fields["bounds"]
    settings.set_options(bounds=(0, None))
    assert bounds.value.replace(" ", "") == "0,none"
    bounds.value = "5,1"
    assert settings.model.value.recipe.bounds == (0, None)
    with pytest.raises(ValueError, match="bounds"):
        settings.job()
    bounds.value = "1,5"
    assert settings.job().recipe.bounds == (1, 5)


@pytest.mark.slow
def test_a_psf_layer_of_another_pixel_size_is_resampled(viewer, dock, run, grey):
    viewer.add_image(grey, scale=(0.2, 0.2), units="um")
    psf = viewer.add_image(iml.gaussian_psf(17, 2), scale=(100, 100), units="nm")
    dock.settings.set_options(psf=psf, weight=0.01, solver=SOLVER)
    used = run().result.recipe.options()["psf"]
    np.testing.assert_allclose(used, iml.gaussian_psf(9, 1), atol=0.012)
    assert "resampled" in dock.runs.status.warnings.text()


@pytest.mark.slow
def test_inspect_opens_the_bands_of_a_cube_without_wavelengths(viewer, dock, grey):
    viewer.add_image(np.dstack([grey] * 9), name="cube")
    layer = dock.settings.layer()
    assert viewer.dims.axis_labels[0] == "band"
    dock.settings.observed.inspect.native.click()
    *_, bands = viewer.window.dock_widgets.values()
    assert bands.model.value.image is layer


def test_psf_and_mask_from_layers(viewer, dock, qtbot, grey):
    grey[0, :5] = np.nan
    viewer.add_image(grey, metadata={"reference": "Smith 2020", "missing": "?", "psf": "none"})
    measured = np.pad(iml.gaussian_psf(7, 1), ((1, 7), (6, 2))) * 900 + 40
    viewer.add_image(measured, name="bead")
    labels = viewer.add_labels(np.zeros(grey.shape, np.uint8), name="scratch")
    form = dock.settings.observed
    assert form.missing_count.text().startswith("5 ")

    form.blur.kind.native.setCurrentText("From a layer")
    with pytest.raises(ValueError, match="Choose the layer"):
        dock.settings.job()
    form.blur.layer.native.setCurrentText("bead")
    np.testing.assert_array_equal(dock.settings.job().options["psf"], measured)
    form.blur.clean.native.click()
    np.testing.assert_array_equal(dock.settings.job().options["psf"], iml.clean_psf(measured))
    picture = form.blur.picture.above.pixmap().toImage()
    assert picture.pixelColor(26, 26).lightness() > picture.pixelColor(0, 0).lightness() + 100

    form.missing.native.setCurrentText("scratch")
    labels.brush_size = 1
    labels.paint((20, 20), 1)
    qtbot.waitUntil(lambda: form.missing_count.text().startswith("6 "))
    assert np.argwhere(dock.settings.job().options["missing"]).tolist() == [[20, 20]]
    labels.name = "gaps"
    assert form.missing.value == "gaps"
    form.blur.clean.native.click()
    viewer.layers.remove(labels)
    assert dock.settings.job().options["missing"] is None
    assert not dock.controller.history.holds(labels)


@pytest.mark.slow
def test_a_cube_of_four_bands_is_not_rgba(viewer, dock, photograph):
    cube = np.dstack([photograph, photograph[..., 0] // 2])
    mask = np.zeros(cube.shape, bool)
    mask[3, 4, 2] = True
    assert viewer.add_image(cube, name="cube", scale=(2, 3), metadata={"missing": mask}).rgb
    bands = dock.settings.observed.bands.native
    assert bands.currentText() == "Axis 2: 4 bands"
    job = dock.settings.job()
    assert list(viewer.layers) == [job.layer]
    assert not job.layer.rgb
    assert job.layer.scale.tolist() == [1, 2, 3]
    assert job.options["channel_axis"] == 0
    np.testing.assert_array_equal(job.image, np.moveaxis(cube, -1, 0))
    assert np.argwhere(job.options["missing"]).tolist() == [[2, 3, 4]]

    bands.setCurrentText("Axis 2: 72 bands")
    np.testing.assert_array_equal(dock.settings.job().image, np.moveaxis(cube, 1, 0))
    bands.setCurrentIndex(0)
    assert dock.settings.job().options["channel_axis"] is None


def test_a_recipe_brings_every_setting_back(viewer, dock, export, tmp_path, photograph):
    viewer.add_image(photograph)
    chosen = {
        "boundary": "unknown",
        "mend": True,
        "regularizer": iml.Wavelet(),
        "weight": 0.00123456789,
        "noise": [1.5, 2.0, 2.5],
        "data_range": 200.0,
        "bounds": (0.0, None),
        "solver": iml.Solver.paper(levels=11, cit="coif2", tolerance=3e-7),
    }
    dock.settings.set_options(psf="motion:9.123,30", **chosen)
    export("Save recipe", tmp_path / "mine")
    assert iml.Recipe.load(tmp_path / "mine.toml") == iml.Recipe(psf="motion:9.123,30", **chosen)

    dock.settings.set_recipe(iml.Recipe())
    assert dock.settings.job().options["psf"] is None
    export("Load recipe", tmp_path / "mine.toml")
    options = iml.controls(viewer).options
    assert {name: options[name] for name in chosen} == chosen
    dock.settings.set_options(**options)
    assert dock.settings.job().recipe.psf == "motion:9.123,30"

    (tmp_path / "new.toml").write_text("version = 99\nweight = 1")
    export("Load recipe", tmp_path / "new.toml")
    assert "version 99" in dock.runs.status.text()
    with pytest.raises(ValueError, match="weight"):
        dock.settings.set_options(boundary="reflect", weight=-1)
    assert dock.settings.job().options["boundary"] == "unknown"


def test_the_plot_and_script_of_a_run(viewer, dock, run, export, tmp_path, photograph):
    viewer.add_image(photograph, name="it's")
    holes = viewer.add_labels((photograph[..., 0] > 220).astype(np.uint8))
    psf = np.random.default_rng(0).random((3, 4))
    controls = iml.controls(viewer)
    controls.set(psf=psf, missing=holes, weight=1 / 300, bounds=(0, 255), solver=SOLVER)
    controls.set(mend=False)
    result = controls.run().wait()
    assert controls.result is result
    np.testing.assert_array_equal(run_script(export)[1].image, result.image)

    export("Save plot", tmp_path / "plot.png")
    export("Save plot", tmp_path / "plot.svg")
    export("Save curve", tmp_path / "curve.csv")
    assert np.ptp(np.asarray(Image.open(tmp_path / "plot.png"))[..., 2]) > 100
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    with (tmp_path / "curve.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["objective"]) for row in rows] == result.history.objective.tolist()
    seconds = [float(row["seconds"]) for row in rows]
    np.testing.assert_allclose(np.diff(seconds), np.diff(result.history.seconds))

    with pytest.raises(ValueError, match="all zeros"):
        controls.set(psf=np.zeros((3, 3))).run().wait()
    with pytest.raises(ValueError, match="no control for wieght"):
        controls.set(wieght=1)


@pytest.mark.parametrize("origin", ["sample", "file"])
@pytest.mark.slow
def test_the_script_stands_alone_where_it_can(viewer, dock, run, export, tmp_path, grey, origin):
    if origin == "sample":
        viewer.open_sample("napari-imlfista", "incomplete")
    else:
        tifffile.imwrite(tmp_path / "grey.tif", grey)
        viewer.open(tmp_path / "grey.tif", plugin="napari")
    dock.settings.set_options(weight=0.01, solver=iml.Solver.paper(levels=1, max_iterations=1))
    expected = run().result.image
    script, result = run_script(export)
    assert "viewer" not in script
    np.testing.assert_array_equal(result.image, expected)


@pytest.mark.slow
def test_a_layer_too_large_for_memory_goes_in_tiles(viewer, dock, monkeypatch, grey):
    viewer.add_image(grey)
    assert not dock.settings.job().needs_tiles
    monkeypatch.setattr("napari_imlfista.recipe.memory.fits_in_memory", lambda *_: False)
    assert "restore_tiled" in dock.script()


@pytest.mark.slow
def test_explore_lays_out_a_lazy_cube(qtbot, grey):
    cube = da.from_array(np.dstack([grey] * 6))
    viewer = iml.explore(cube, show=False, channel_axis=-1, wavelengths=range(400, 1000, 100))
    try:
        assert viewer.layers[0].data.shape == (6, *grey.shape)
        assert iml.controls(viewer).options["wavelengths"][-1] == 900
        assert len(viewer.window.dock_widgets) == 2
    finally:
        viewer.close()
