"""Physical units, gaps in wavelength, indices, and bands that are taken back."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import napari_imlfista as iml
from napari_imlfista.explorer.bands.drawing import plot_along, stretches
from napari_imlfista.explorer.bands.left_out import still_out, using_bands
from napari_imlfista.gui.bands.dock import BandsDock
from napari_imlfista.gui.plugin.files import cube_layer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WAVELENGTHS = np.r_[640:700:10.0, 820:880:10]
COUNTS = np.random.default_rng(0).integers(2000, 6000, (32, 40, 12), dtype="u2")
REFLECTANCE = COUNTS * 1e-4 - 0.1


@pytest.mark.parametrize(
    ("positions", "lengths"),
    [
        (WAVELENGTHS, [6, 6]),
        (WAVELENGTHS[::-1], [6, 6]),
        (np.r_[400:700:10, 685:900:10], [30, 22]),
        (np.geomspace(400, 4000, 50), [50]),
        (np.array([460, 550, 640, 850]), [4]),
        (np.array([500]), [1]),
    ],
)
def test_a_spectrum_breaks_at_gaps_and_nowhere_else(positions, lengths):
    assert list(map(len, stretches(positions))) == lengths


def test_a_band_between_two_gaps_is_a_dot():
    axes = Figure().add_subplot()
    plot_along(axes, np.r_[400:500:10, 900, 1500:1600:10], np.ones(21))
    (line,) = axes.lines
    assert line.get_xdata()[line.get_markevery()].tolist() == [900]


def test_spectra_and_indices_are_of_physical_values(viewer, qtbot):
    viewer.window.add_dock_widget(dock := BandsDock(viewer), name="bands")
    units = {"scale": (1e-4,) * 12, "offset": (-0.1,) * 12, "value_unit": "$reflectance$"}
    data, keywords, _ = cube_layer(iml.Cube(COUNTS, -1, WAVELENGTHS, **units), "cube")
    source = viewer.add_image(data, **keywords)
    facts = {"role": "restored", "source_id": source.unique_id, "filled": None}
    viewer.add_image(data + 500.0, metadata=facts)
    viewer.cursor.position = (0, 7, 9)
    axes = dock.spectra.plot.axes
    qtbot.waitUntil(lambda: bool(axes.lines), timeout=60_000)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), np.insert(REFLECTANCE[7, 9], 6, np.nan))
    assert axes.get_ylabel() == "value ($reflectance$)" and not axes.yaxis.label.get_parse_math()

    dock.index.show_button.click()
    qtbot.waitUntil(lambda: bool(dock.index.layers), timeout=60_000)
    before, after = (layer for layer in viewer.layers if layer.visible)
    assert (before.name, after.name) == ("NDVI, observed", "NDVI, restored")
    assert before.contrast_limits == after.contrast_limits and viewer.canvas.grid.enabled
    for layer, added in ((before, 0), (after, 0.05)):
        red, infrared = (REFLECTANCE[..., band] + added for band in (2, 8))
        np.testing.assert_allclose(layer.data, (infrared - red) / (infrared + red), atol=1e-6)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_band_that_the_file_lists_can_be_taken_back(tmp_path, is_lazy):
    values = COUNTS.astype("f4")
    values[..., 5], values[3, 4] = 0, np.nan
    iml.write(tmp_path / "a.hdr", iml.Cube(values, -1, WAVELENGTHS, bad_bands=(2, 5)))
    cube = iml.read(tmp_path / "a.hdr")
    cube = cube if is_lazy else cube.load()
    used = using_bands(cube, {7})
    expected = np.isnan(values)
    expected[..., [5, 7]] = True
    np.testing.assert_array_equal(used.missing, expected)
    assert used.bad_bands == (5, 7) and "5" in still_out(used, {7})
    with pytest.raises(ValueError, match="one band must stay"):
        using_bands(cube, range(12))


def test_use_all_takes_back_what_the_file_lists(viewer, tmp_path):
    iml.write(tmp_path / "a.hdr", iml.Cube(COUNTS, -1, WAVELENGTHS, bad_bands=(2,)))
    viewer.window.add_dock_widget(dock := BandsDock(viewer), name="bands")
    (layer,) = viewer.open(tmp_path / "a.hdr", plugin="napari-imlfista")
    assert layer.metadata["missing"][2].all()
    dock.table.all_button.click()
    assert not layer.metadata["missing"].any()
    layer.save(str(tmp_path / "b.hdr"))
    saved = iml.read(tmp_path / "b.hdr")
    assert saved.bad_bands == ()
    np.testing.assert_array_equal(saved.data, COUNTS)
