"""A run's events, its threads, and its cluster."""

import threading

import dask
import dask.array as da
import h5py
import numpy as np
import psutil
import pytest
import zarr

import napari_imlfista as iml
from napari_imlfista.kernels.parallel import thread_count
from napari_imlfista.tiling import Overview, Progress, TileDone, iterate_tiled, tile


def test_an_overview_comes_first_and_the_tiles_fill_it(noisy, store, quick, monkeypatch):
    monkeypatch.setattr("napari_imlfista.tiling.survey._OVERVIEW_SIDE", 30)
    events = (e for e in iterate_tiled(noisy, store, **quick) if not isinstance(e, Progress))
    overview = next(events)
    assert isinstance(overview, Overview)
    assert (overview.step, overview.total) == (3, 6)
    np.testing.assert_array_equal(overview.image, noisy[::3, ::3])
    covered = np.zeros(noisy.shape, bool)
    for done, event in enumerate(events, 1):
        assert event.done == done
        overview.image[event.thumbnail_window] = event.thumbnail
        covered[event.window] = True
        np.testing.assert_array_equal(np.isfinite(overview.result.image), covered)
    assert covered.all()
    np.testing.assert_array_equal(overview.image, da.from_zarr(store)[::3, ::3])
    assert event.history.objective[-1] < event.history.objective[0]


def test_progress_bar(noisy, store, quick, capsys):
    iml.restore_tiled(noisy, store, progress=True, **quick)
    assert "6/6" in capsys.readouterr().err


def test_stopping_ends_the_tiles_under_way(noisy, store):
    endless = iml.Solver(max_iterations=10**9, tolerance=0)
    events = iterate_tiled(noisy, store, tile=32, weight=0.02, solver=endless)
    beats = (e for e in events if isinstance(e, Progress) and e.stage == "Restoring tiles")
    assert [next(beats).done for _ in range(3)] == [0, 0, 0]
    events.close()
    assert not [thread for thread in threading.enumerate() if "imlfista-tile" in thread.name]


def test_few_tiles_are_in_flight_and_each_has_one_thread(noisy, store, quick, monkeypatch):
    started, run = [], tile.TileRun

    def watched(*arguments, **options):
        started.append((threading.get_ident(), thread_count()))
        return run(*arguments, **options)

    monkeypatch.setattr(tile, "TileRun", watched)
    with dask.config.set(num_workers=2):
        for event in iterate_tiled(noisy, store, **quick | {"tile": 16}):
            if isinstance(event, TileDone):
                assert len(started) <= event.done + 2
    threads, limits = map(set, zip(*started, strict=True))
    assert (len(started), limits) == (20, {1})
    assert len(threads) <= 2
    assert threading.get_ident() not in threads


class Watched:
    """An array that keeps the size of every read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.reads = values, values.shape, values.dtype, []

    def __getitem__(self, window):
        self.reads.append(self.values[window].size)
        return self.values[window]


def test_neither_image_nor_mask_is_read_whole(store, quick):
    rng = np.random.default_rng(0)
    image, mask = Watched(rng.random((4, 6000), np.float32)), Watched(rng.random((4, 6000)) < 0.1)
    iml.restore_tiled(image, store, missing=mask, **quick | {"tile": 1000})
    assert max(image.reads + mask.reads) < image.values.size / 4


def test_every_kind_of_array_and_of_mask_gives_the_same(noisy, tmp_path, quick):
    hidden = np.random.default_rng(0).random(noisy.shape) < 0.2
    expected = iml.restore_tiled(noisy, tmp_path / "numpy.zarr", missing=hidden, **quick).image
    masked = np.ma.array(np.where(hidden, np.float32(np.inf), noisy), mask=hidden)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        inputs = [
            (file.create_dataset("image", data=noisy.astype(">f4")), da.from_array(hidden, 9)),
            (zarr.array(noisy), zarr.array(255 * hidden.astype(np.uint8))),
            (np.where(hidden, np.nan, noisy), None),
            (masked, None),
            (da.from_array(masked, 30), None),
        ]
        for number, (image, missing) in enumerate(inputs):
            result = iml.restore_tiled(image, tmp_path / f"{number}", missing=missing, **quick)
            np.testing.assert_array_equal(result.image, expected)


def test_settings_are_taken_from_where_values_are_known(noisy, store, quick, monkeypatch):
    monkeypatch.setattr("napari_imlfista.tiling.survey._SAMPLE_VALUES", 64 * 64)
    image = np.full((64, 300), np.nan, np.float32)
    image[:, -64:] = noisy[:, :64]
    result = iml.restore_tiled(
        image, store, **quick | {"tile": 300, "weight": "auto"}, regularizer="tv"
    )
    assert result.weight == pytest.approx(iml.restore(noisy[:, :64], regularizer="tv").weight)


def test_a_tile_too_large_for_memory_is_refused_before_anything_is_written(
    noisy, store, quick, monkeypatch
):
    monkeypatch.setattr("napari_imlfista.recipe.memory.has_room", lambda *_: False)
    with pytest.raises(iml.TooLargeError, match="tile smaller than 32"):
        iml.restore_tiled(noisy, store, **quick)
    assert not store.exists()


@pytest.mark.slow
def test_a_cluster_of_processes_outlives_a_killed_worker(noisy, tmp_path, quick):
    distributed = pytest.importorskip("distributed")
    options = quick | {"tile": 16}
    expected = iml.restore_tiled(noisy, tmp_path / "threads.zarr", **options).image.compute()
    np.save(tmp_path / "in.npy", noisy)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback
        ) as cluster,
        distributed.Client(cluster) as client,
        h5py.File(tmp_path / "in.h5", "w") as file,
    ):
        victim = psutil.Process(cluster.workers[0].pid)
        lazy = iml.read(tmp_path / "in.npy").data
        for event in iterate_tiled(lazy, tmp_path / "killed.zarr", **options):
            if isinstance(event, TileDone) and event.done == 3:
                victim.kill()
        np.testing.assert_array_equal(zarr.open(tmp_path / "killed.zarr", mode="r"), expected)
        assert not victim.is_running()

        others = {
            "numpy": noisy,
            "persisted": da.from_array(noisy, 40).persist(),
            "open-file": da.from_array(file.create_dataset("image", data=noisy)),
        }
        for name, image in others.items():
            with distributed.get_task_stream(client) as stream:
                result = iml.restore_tiled(image, tmp_path / name, **quick)
            assert sum("imlfista" in str(task["key"]) for task in stream.data) >= 6
            np.testing.assert_allclose(result.image.compute(), expected, atol=0.004)
