"""A film in the dock: its axis, the frame on show, and its traces."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from mouse import curves, drag
from movies import drifting
from plain import gain

import napari_imlfista as iml

TRUTH, SEEN = drifting(8)


@pytest.mark.filterwarnings("ignore:.*does not name its axes")
def test_a_file_is_stated_to_be_a_film_and_then_no_longer(
    viewer, dock, run, finish, tmp_path, qtbot
):
    tifffile.imwrite(path := tmp_path / "film.tif", SEEN, photometric="minisblack")
    viewer.open(path, plugin="napari-imlfista")
    menu = dock.settings.observed.time
    assert menu.value == "None: each frame alone"
    menu.value = "Axis 0: 8 frames"
    film = run().result.image
    np.testing.assert_array_equal(film, iml.restore(SEEN, time_axis=0).image)
    viewer.layers["Restored"].save(saved := str(tmp_path / "out.ome.tif"), plugin="napari-imlfista")
    assert iml.read(saved).stack_axes == "T"
    menu.value = "None: each frame alone"
    qtbot.waitUntil(lambda: dock.busy)
    assert gain(film, finish().result.image, TRUTH) > 2


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_click_and_an_area_give_traces(viewer, dock, run, qtbot, is_lazy):
    viewer.add_image(da.from_array(SEEN) if is_lazy else SEEN, axis_labels=("t", "y", "x"))
    restored, traces = np.asarray(run().result.image), dock.runs.traces
    traces.area_button.click()
    drag(viewer, (9.6, 9.6), (19.4, 29.4))
    traces.areas.layer.mode = "pan_zoom"
    drag(viewer, (30, 20))
    qtbot.waitUntil(lambda: "pixel (30, 20), result" in curves(traces.plot), timeout=20_000)
    drawn = curves(traces.plot)
    np.testing.assert_allclose(drawn["pixel (30, 20), input"][1], SEEN[:, 30, 20])
    np.testing.assert_allclose(drawn["pixel (30, 20), result"][1], restored[:, 30, 20])
    area = restored[:, 10:20, 10:30].mean(axis=(1, 2))
    np.testing.assert_allclose(drawn["area 1, result"][1], area, rtol=1e-5)


def test_a_lazy_films_preview_is_helped_by_its_neighbours(viewer, dock, finish):
    viewer.add_image(da.from_array(SEEN), axis_labels=("t", "y", "x"))
    viewer.dims.set_point(0, 4)
    dock.controller.start(is_live=True)
    finish()
    single = iml.restore(SEEN[4]).image
    assert gain(np.squeeze(viewer.layers["Preview"].data), single, TRUTH[4]) > 2
