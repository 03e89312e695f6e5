"""The band table, the contrast, pairs of layers and the angle map."""

import csv

import dask.array as da
import numpy as np
import pytest
from mixtures import NOISE, automatic, mixture, noisy, rms, with_defects
from qtpy.QtCore import Qt

import napari_imlfista as iml
from napari_imlfista.explorer.bands.tables import bands_csv
from napari_imlfista.gui.bands.dock import BandsDock

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLEAN = mixture(24, 40, 48) * np.geomspace(1, 30, 24, dtype="f4")[:, None, None]
LEVELS = NOISE * np.geomspace(1, 30, 24)
WAVELENGTHS = np.linspace(900, 1590, 24)


@pytest.fixture(scope="module")
def seen():
    cube = with_defects(noisy(CLEAN, LEVELS))[0]
    cube[11] = 3 + noisy(0 * CLEAN[:1], 0.5)[0, ::-1]
    cube[17] = CLEAN[17] / 100 + noisy(0 * CLEAN[:1], 0.1)[0, :, ::-1]
    return cube


@pytest.fixture(scope="module")
def result(seen):
    names = tuple(f"={n}+1" for n in range(24))
    return automatic(iml.Cube(seen, 0, WAVELENGTHS, band_names=names))


@pytest.fixture
def dock(viewer):
    viewer.window.add_dock_widget(widget := BandsDock(viewer), name="bands")
    return widget


def settle(qtbot, part):
    qtbot.wait(10)
    qtbot.waitUntil(lambda: part.refresher.is_idle, timeout=120_000)


def add(viewer, values, **facts):
    return viewer.add_image(
        values, metadata={"channel_axis": 0, "wavelengths": WAVELENGTHS} | facts
    )


def test_the_table_has_the_runs_noise_and_names_each_bands_faults(result):
    table, good = result.bands, np.setdiff1d(np.arange(24), [11, 17])
    np.testing.assert_array_equal([table.noise, table.wavelength], [result.noise, WAVELENGTHS])
    np.testing.assert_allclose(table.noise[good], LEVELS[good], rtol=0.2)
    assert {n: table.bad[n] for n in np.flatnonzero(table.bad != "")} == {11: "noise", 17: "water"}
    assert np.flatnonzero(table.dead_lines).tolist() == [4] and table.dead_lines[4] == 1
    assert table.spikes[7] == 20 == table.spikes.sum()
    assert (
        table.stripes[[0, 3, 6]] == pytest.approx(0.05, rel=0.3) and not table.stripes[1::3].any()
    )
    true = [20 * np.log10(rms(CLEAN[n]) / rms((result.image - CLEAN)[n])) for n in good]
    assert np.median(abs(table.snr_after[good] - true)) < 2
    assert "dead lines of band 4" in " ".join(result.notes)
    assert [*csv.DictReader(bands_csv(table).splitlines())][2]["name"] == "'=2+1"


def test_a_run_with_no_subspace_and_a_grey_picture_have_a_table_too(seen):
    table = iml.restore(seen, channel_axis=0, weight=1e-3).bands
    assert table.noise[:4] == pytest.approx(LEVELS[:4], rel=0.2) and table.dead_lines[4] == 1
    (row,) = iml.restore(noisy(CLEAN[:1], 0.05)[0], weight=0.03).bands
    assert row.noise == pytest.approx(0.05, rel=0.25) and row.snr_after > row.snr_before


def test_the_docks_table_sorts_goes_to_a_band_and_leaves_bands_out(
    viewer, dock, qtbot, seen, result, tmp_path
):
    layer, tab = add(viewer, seen), dock.table
    dock.tabs.setCurrentWidget(tab)
    settle(qtbot, tab)
    np.testing.assert_allclose(tab.rows.table.noise, result.noise, rtol=0.1)
    tab.view.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    tab.view.selectRow(0)
    assert viewer.dims.current_step[0] == 11
    tab.bad_button.click()
    settle(qtbot, tab)
    tab.rows.setData(
        tab.rows.index(tab.rows.order.tolist().index(2), 0), 0, Qt.ItemDataRole.CheckStateRole
    )
    settle(qtbot, tab)
    assert "Left out: bands 2, 11, 17" in tab.note.text()
    restored = automatic(seen, missing=layer.metadata["missing"])
    iml.write(tmp_path / "out.hdr", restored.image, channel_axis=0, filled=restored.filled)
    layer.save(str(tmp_path / "in.hdr"), plugin="napari-imlfista")
    assert iml.read(tmp_path / "out.hdr").bad_bands == (2, 11, 17)
    saved = iml.read(tmp_path / "in.hdr")
    assert saved.bad_bands == (2, 11, 17)
    np.testing.assert_array_equal(np.moveaxis(saved.data, -1, 0), seen)
    tab.all_button.click()
    assert layer.metadata["missing"] is None


def test_a_saved_result_is_paired_and_shows_what_was_lost(
    viewer, dock, qtbot, seen, result, tmp_path
):
    lossy = result.image.copy()
    lossy[20, 30, 9] -= 9
    iml.write(
        tmp_path / "a.tif", lossy, channel_axis=0, recipe=result.recipe, wavelengths=WAVELENGTHS
    )
    source = add(viewer, seen)
    (saved,) = viewer.open(tmp_path / "a.tif", plugin="napari-imlfista")
    assert (dock.subject.layer, dock.subject.restored) == (source, saved)
    viewer.cursor.position = (0, 30, 9)
    settle(qtbot, dock.spectra)
    (line,) = dock.spectra.residual_axes.lines
    assert np.flatnonzero(abs(line.get_ydata()) > 8 * result.noise).tolist() == [20]
    assert len({one.get_color() for one in dock.spectra.plot.axes.lines[:2]}) == 2
    dock.angle_button.click()
    settle(qtbot, dock.angles)
    expected = iml.spectral_angle(seen[:, 30:31, 9:10], lossy[:, 30:31, 9:10], channel_axis=0)
    assert viewer.layers["Spectral angle"].data[30, 9] == pytest.approx(expected, rel=1e-3)
    assert "row 30 and column 9" in dock.status.text()
    other = add(viewer, CLEAN)
    dock.choose(source)
    dock.result.value = other.name
    assert dock.subject.restored is other


def test_contrast_follows_the_band_reads_no_other_and_can_be_locked(viewer, dock):
    read = set()

    def band(block_info):
        read.add(number := block_info[None]["chunk-location"][0])
        return CLEAN[number : number + 1]

    lazy = da.map_blocks(band, chunks=((1,) * 24, (40,), (48,)), meta=CLEAN[:0, :0, :0])
    source, other = add(viewer, lazy), add(viewer, 2 * CLEAN)
    dock.choose(source)
    dock.result.value = other.name
    for number in (2, 20):
        read.clear()
        viewer.dims.set_current_step(0, number)
        assert source.contrast_limits == pytest.approx(np.percentile(CLEAN[number], (0.1, 99.9)))
        assert other.contrast_limits == source.contrast_limits and read == {number}
    dock.lock.setChecked(True)
    viewer.dims.set_current_step(0, 2)
    assert source.contrast_limits[1] > 10 * CLEAN[2].max()
    dock.lock.setChecked(False)
    assert source.contrast_limits[1] <= CLEAN[2].max()


def test_the_notebook_has_the_table_an_areas_spectrum_and_the_angles(seen, qtbot):
    view = iml.widget(seen, channel_axis=0, wavelengths=WAVELENGTHS, regularizer="tv", subspace=4)

    def finish():
        qtbot.waitUntil(lambda: view.stop_button.disabled, timeout=120_000)
        with view._ticker.lock:
            return view.screen

    screen = finish()
    screen.wipe.picked = [0.26, 0.26, 0.49, 0.49]
    plotted, table = screen.bands.spectrum.plot.axes.lines[0].get_ydata(), screen.bands.table
    np.testing.assert_allclose(plotted, seen[:, 10:20, 12:24].mean(axis=(1, 2)), rtol=1e-5)
    before, screen.view.value = screen.wipe.after, "Spectral angle"
    assert screen.wipe.after != before
    table.selected_index = 0
    table.order.value, table.descending.value = "noise", True
    table.rows.index = 0
    assert screen.sliders[0].value == 11
    table.buttons["Leave out bad bands"].click()
    assert "Left out: bands 11, 17" in finish().bands.table.note.value
    assert view.screen.sliders[0].value == 11
    view.close()
