"""The dock under a zoom, a mosaic and a person's own operator."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import rasterio
from astropy.io import fits
from mixtures import mixture
from napari.utils.notifications import notification_manager
from opening import PLACE, QUICK
from samplings import fourier, mosaic_of, phantom, radon
from scipy import sparse

import napari_imlfista as iml
from napari_imlfista.data.streams import drain
from napari_imlfista.explorer.bands.reader import Place
from napari_imlfista.explorer.noise_spectra import noise_spectra
from napari_imlfista.regularizers import Regularizer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEVELS = QUICK | {"solver": iml.Solver(levels=2, max_iterations=4)}
ZOOMS = ["As measured", "Zoom by 2", "Zoom by 3", "Zoom by 4"]
MOSAICS = ["Bayer RGGB", "Bayer BGGR", "Bayer GRBG", "Bayer GBRG"]


@pytest.fixture
def menu(dock):
    return dock.settings.observed.sampling


@pytest.fixture
def choose(menu, dock, finish):
    """Choose an entry with Live on, and return the record."""

    def entry(label):
        menu.value = label
        dock.controller.catch_up()
        return finish()

    return entry


def edges(layer):
    """The outer corners of its picture."""
    sides = np.array(layer.level_shapes[0][: layer.ndim])
    return np.array([layer.data_to_world(at - 0.5)[-2:] for at in (0 * sides, sides)])


def assert_in_register(viewer, source):
    made = [one for one in viewer.layers if one.metadata.get("source_id") == source.unique_id]
    assert made
    for layer in made:
        np.testing.assert_allclose(edges(layer), edges(source), atol=1e-6, err_msg=layer.name)


def repeated(dock):
    exec(dock.script(), found := {})
    return found["result"].image


def test_the_menu_offers_what_can_apply_and_keeps_a_choice_with_its_image(
    viewer, dock, menu, grey, photograph
):
    first = viewer.add_image(grey)
    assert list(menu.choices) == ZOOMS + MOSAICS
    menu.value = "Bayer GRBG"
    viewer.add_image(photograph)
    assert (list(menu.choices), menu.value) == (ZOOMS, "As measured")
    dock.settings.observed.blur.kind.value = "Estimate"
    with notification_manager:
        menu.value = "Zoom by 2"
        assert "estimated only" in notification_manager.records[-1].message
    assert menu.value == "As measured"
    dock.settings.observed.choose(first)
    assert dock.job().recipe.operator == iml.Bayer("GRBG")
    viewer.add_image(np.stack([grey] * 5))
    dock.settings.set_options(spacing=(2, 1, 1))
    assert list(menu.choices) == ["As measured"]


def test_layers_stay_in_register_as_the_sampling_changes(viewer, dock, run, choose, grey):
    source = viewer.add_image(grey * 200, scale=(2, 3), translate=(5, -7))
    dock.settings.set_options(**LEVELS)
    run()
    for label, shape, word in (
        ("Zoom by 3", (192, 216), "Zoomed"),
        ("Bayer RGGB", (64, 72, 3), "Demosaiced"),
        ("As measured", (64, 72), "Denoised"),
    ):
        record, restored = choose(label), viewer.layers["Restored"]
        assert (restored.data.shape, restored.rgb) == (shape, len(shape) == 3)
        assert restored.visible and restored.contrast_limits == source.contrast_limits
        assert viewer.layers["Residual"].data.shape == shape
        assert dock.runs.status.text().startswith(word)
        assert ("operator" in record.findings) == (word != "Denoised")
        assert noise_spectra(record) is None or noise_spectra(record).residual.all()
        assert_in_register(viewer, source)
        dock.runs.view.setCurrentText("Wipe")
        assert edges(viewer.layers["Input"])[1, 1] == pytest.approx(edges(source)[:, 1].mean())
        dock.runs.view.setCurrentText("All levels")


def test_a_zoomed_geotiff_is_saved_in_its_place(tmp_path, dock, restore, choose, save):
    values = np.random.default_rng(0).random((6, 32, 40), dtype="f4")
    layout = {"driver": "GTiff", "width": 40, "height": 32, "count": 6, "dtype": "float32"}
    with rasterio.open(tmp_path / "a.tif", "w", **layout, **PLACE) as file:
        file.write(values)
    restore(tmp_path / "a.tif")
    result = choose("Zoom by 3").result
    with rasterio.open(path := save()) as file:
        assert file.crs == PLACE["crs"]
        assert file.transform == PLACE["transform"] * rasterio.Affine.scale(1 / 3)
        np.testing.assert_array_equal(file.read(), result.image)
    assert iml.read(path).recipe["operator"] == "zoom:3"
    np.testing.assert_allclose(repeated(dock), result.image, atol=1e-5)


@pytest.mark.parametrize("is_calibrated", [True, False])
def test_a_zoomed_picture_is_saved_with_its_finer_pixels(
    tmp_path,
    grey,
    restore,
    choose,
    save,
    is_calibrated,
):
    facts = {"pixel_size": (2.0, 2.0), "pixel_unit": "micrometer", "origin": {"Y": 10.0, "X": 4.0}}
    iml.write(tmp_path / "a.ome.tif", iml.Cube(grey, **facts if is_calibrated else {}))
    restore(tmp_path / "a.ome.tif")
    choose("Zoom by 2")
    saved = iml.read(save())
    assert saved.pixel_size == ((1, 1) if is_calibrated else None)
    assert saved.origin == ({"Y": 9.5, "X": 3.5} if is_calibrated else {})


@pytest.fixture
def raw(tmp_path, photograph):
    header = fits.Header({"BAYERPAT": "GRBG", "OBJECT": "M42"})
    fits.writeto(tmp_path / "a.fits", mosaic_of(photograph.astype("u2") * 16, "GRBG"), header)
    return tmp_path / "a.fits"


def test_a_fits_mosaic_is_demosaiced_and_saved(viewer, dock, menu, raw, photograph, restore, save):
    result = restore(raw)
    assert (menu.value, list(menu.choices)) == ("Bayer GRBG", ["As measured", *MOSAICS])
    assert viewer.layers["Restored"].rgb and iml.snr(16.0 * photograph, result.image) > 20
    saved = iml.read(path := save())
    assert saved.mosaic is None and fits.getheader(path)["OBJECT"] == "M42"
    colours = np.moveaxis(saved.data, saved.channel_axis, -1)
    np.testing.assert_allclose(colours, result.image.clip(colours.min()), atol=1)
    np.testing.assert_allclose(repeated(dock), result.image, atol=0.1)
    dock.settings.observed.choose(viewer.layers["Restored"])
    assert not dock.job().recipe.operator


@pytest.mark.parametrize("save", ["Save result"], indirect=True)
def test_a_mosaic_as_measured_keeps_its_colours_apart(viewer, dock, menu, run, tmp_path, save):
    flat = mosaic_of(np.ones((40, 48, 3), "f4") * np.float32([900, 500, 100]), "RGGB")
    flat += np.random.default_rng(0).normal(0, 5, flat.shape)
    iml.write(tmp_path / "a.fits", iml.Cube(flat, mosaic="RGGB"))
    (whole,) = viewer.open(tmp_path / "a.fits", plugin="napari-imlfista")
    menu.value = "As measured"
    dock.settings.set_options(**QUICK | {"weight": 0.5})
    run()
    saved = iml.read(save("b.fits"))
    assert saved.mosaic == "RGGB" and abs(saved.data - flat).max() < 30
    menu.value = "Bayer BGGR"
    assert dock.job().layer is whole and dock.job().recipe.operator == iml.Bayer("BGGR")
    menu.value = "As measured"
    assert dock.job().layer.name == "a, 4 planes" and menu.value == "As measured"


@pytest.mark.parametrize("label", ["Zoom by 3", "Bayer GBRG"])
def test_degrade_simulates_it_and_compare_measures_it(
    viewer, dock, menu, qtbot, finish, photograph, label
):
    clean = viewer.add_image(photograph)
    dock.settings.set_options(**LEVELS)
    dock.degrade.model.set({"image": clean, "recipe.psf": "gaussian:5,0.8"})
    dock.degrade.sampling.value = label
    with qtbot.waitSignal(dock.degrade.degraded, timeout=60_000):
        dock.degrade.restore_button.native.click()
    record, degraded = finish(), viewer.layers["Degraded"]
    assert menu.value == label and record.measures["SNR"] > 15
    # 64 rows are no whole number of threes.
    assert np.allclose(edges(degraded), edges(clean) - [[0, 0], [label == "Zoom by 3", 0]])
    compare = dock.compare
    compare.values.setText("0.001, 0.01")
    for pressed, words in ((compare.sweep_button, "best SNR"), (compare.experiment_button, "SNR")):
        pressed.click()
        qtbot.waitUntil(lambda: not dock.busy, timeout=120_000)
        assert words in compare.status.text()
        if label != "Zoom by 3" or pressed is compare.sweep_button:
            assert_in_register(viewer, degraded)
    assert all(one.rgb for one in viewer.layers if one.metadata.get("role") in ("run", "sweep"))


@pytest.mark.parametrize("label", ["As measured", "Zoom by 2", "Bayer RGGB"])
def test_tiles_and_their_preview_lie_in_register(viewer, dock, menu, run, finish, grey, label):
    source = viewer.add_image(da.from_array(grey, 32), scale=(2, 2))
    dock.settings.set_options(**QUICK, tile=64)
    menu.value = label
    image = np.asarray(run().result.image)
    assert_in_register(viewer, source)
    assert dock.runs.saving.button.isEnabled()
    viewer.scene.camera.zoom *= 3
    dock.controller.start(is_live=True)
    finish()
    preview, restored = viewer.layers["Preview"], viewer.layers["Restored"]
    top, left = corner = restored.world_to_data(preview.data_to_world((0, 0)))
    assert min(corner) > 0 and np.allclose(corner, np.round(corner))
    under = image[round(top) :, round(left) :][: len(preview.data), : preview.data.shape[1]]
    assert iml.snr(under, preview.data) > 30


def test_a_zoom_keeps_the_transparency(viewer, dock, menu, run, save, photograph):
    alpha = np.full(photograph.shape[:2], 255, np.uint8)
    alpha[:9] = 0
    viewer.add_image(np.dstack([photograph, alpha]))
    dock.settings.set_options(**QUICK, operator="zoom:2")
    run()
    np.testing.assert_array_equal(iml.read(save("a.png")).alpha, alpha.repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize("save", ["Save result"], indirect=True)
def test_a_degraded_map_and_its_zoom_lie_where_the_clean_one_does(
    viewer, dock, qtbot, finish, save, grey, tmp_path
):
    layout = {"driver": "GTiff", "width": 72, "height": 64, "count": 1, "dtype": "float32"}
    with rasterio.open(tmp_path / "a.tif", "w", **layout, **PLACE) as file:
        file.write(grey[None])
    (clean,) = viewer.open(tmp_path / "a.tif", plugin="napari-imlfista")
    dock.settings.set_options(**QUICK)
    dock.degrade.model.set({"image": clean, "recipe.psf": None, "recipe.operator": "zoom:3"})
    with qtbot.waitSignal(dock.degrade.degraded, timeout=60_000):
        dock.degrade.restore_button.native.click()
    finish()
    viewer.layers["Degraded"].save(str(tmp_path / "b.tif"), plugin="napari-imlfista")
    for path, step in ((tmp_path / "b.tif", 3), (save("c.tif"), 1)):
        with rasterio.open(path) as file:
            assert file.transform.almost_equals(PLACE["transform"] * rasterio.Affine.scale(step))


@pytest.mark.parametrize("operator", ["zoom:2", "bayer:RGGB"])
def test_a_film_has_its_traces_and_can_be_stopped(viewer, dock, step, run, finish, grey, operator):
    source = viewer.add_image(np.stack([grey[:32, :40] + 50 * n for n in range(3)]))
    dock.settings.set_options(**LEVELS, time_axis=0, operator=operator)
    step()
    dock.runs.stop_button.click()
    assert finish().result.image.shape == dock.job().result_layout.shape
    run()
    assert_in_register(viewer, source)
    dock.runs.traces.pick((0, 5, 6))
    ((before, after),) = drain(dock.runs.traces._prepare()()).values()
    np.testing.assert_allclose(after, before, atol=15)


def test_a_zoomed_cube_is_inspected(viewer, dock, menu, run, qtbot):
    clean = mixture(12, 32, 32)
    seen = iml.degrade(clean, noise=0.01, seed=0, channel_axis=0, operator=iml.Zoom(2)).image
    source = viewer.add_image(seen, metadata={"channel_axis": 0, "reference": clean})
    menu.value = "Zoom by 2"
    dock.settings.set_options(**QUICK)
    image = run().result.image
    bands = viewer.window.add_plugin_dock_widget("napari-imlfista", "Inspect bands")[1]
    pair = bands.subject.pair
    probed = drain(pair.probe(Place(((1.5, 2.5), (1.5, 5.5), (4.5, 5.5), (4.5, 2.5)))))
    np.testing.assert_allclose(
        probed.spectra["restored"].mean, image[:, 4:10, 6:12].mean((1, 2)), 1e-5
    )
    np.testing.assert_allclose(
        probed.residual,
        (seen[:, 2:5, 3:6].mean((1, 2)) - image[:, 4:10, 6:12].mean((1, 2))),
        atol=1e-4 * clean.max(),
    )
    assert pair.quality(()).snr["restored"][0] == pytest.approx(iml.snr(clean[0], image[0]), 1e-3)
    assert pair.angles(())[0].shape == seen.shape[1:]
    bands.composite.show_button.click()
    qtbot.waitUntil(lambda: bands.composite.layer is not None)
    assert bands.composite.layer.data.shape[:2] == image.shape[1:]
    assert_in_register(viewer, source)


@pytest.mark.parametrize(
    ("kind", "save"),
    zip(["flat", "sinogram", "complex", "bands"], ["Ctrl+S", "Save result"] * 2, strict=True),
    indirect=["save"],
)
def test_an_own_operator_is_shown_beside_its_back_projection(
    viewer,
    dock,
    menu,
    run,
    save,
    qtbot,
    kind,
):
    truth, linear = phantom(32), fourier(32) if kind == "complex" else radon(32)
    if kind == "bands":
        truth, linear = truth[..., None] * np.arange(1, 6), sparse.kron(linear, sparse.eye(5))
    seen = (linear @ truth.ravel()).reshape((12, -1) if kind == "sinogram" else -1)
    missing = np.random.default_rng(0).random(seen.shape) < 0.05
    given = {"operator": iml.Operator(linear, shape=truth.shape), "missing": missing}
    controls = iml.controls(viewer)
    if kind == "sinogram":
        viewer.add_image(seen)
    controls.set(
        **{"image": seen} if kind != "sinogram" else {}, reference=truth, **given, **LEVELS
    )
    record, source = run(), dock.controller.settings.image
    assert list(menu.choices) == [str(given["operator"])]
    assert dock.runs.status.text().startswith("Reconstructed") and "SNR" in record.measures
    expected = iml.restore(seen, **given, **LEVELS).image
    np.testing.assert_allclose(record.result.image, expected, atol=1e-4)
    assert viewer.layers["Restored"].data.shape == source.data.shape
    assert any(one.metadata.get("role") == "coarse" for one in viewer.layers)
    assert_in_register(viewer, source)
    saved = iml.read(save("a.tif"))
    assert np.sort(saved.data, None) == pytest.approx(np.sort(expected, None), abs=1e-4)
    np.testing.assert_allclose(repeated(dock), expected, atol=1e-4)
    np.testing.assert_allclose(iml.restore(seen, **controls.options).image, expected, atol=1e-4)
    dock.settings.set_recipe(iml.Recipe.from_dict(saved.recipe))
    dock.compare.use_button.click()
    assert not dock.compare.status.is_error
    assert (dock.job().layer, dock.job().recipe.operator) == (source, given["operator"])


@dataclass(frozen=True)
class Curvature(Regularizer):
    couples_bands, reach = False, 2

    def penalty(self, shape, dtype, guide=None):
        return iml.Hessian().penalty(shape, dtype)


@pytest.mark.parametrize("save", ["Save result"], indirect=True)
def test_an_own_regularizer_runs_and_is_saved(viewer, dock, run, save, grey):
    viewer.add_image(grey)
    dock.settings.set_options(**QUICK | {"regularizer": Curvature()})
    image = run().result.image
    assert dock.settings.regularizer.name.value == "own"
    assert "your own prior" in dock.runs.status.text()
    np.testing.assert_array_equal(iml.read(save("a.tif")).data, image)
    np.testing.assert_allclose(repeated(dock), image, atol=1e-3)
