"""Stopping, killing and resuming a run, and what a store refuses."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from released import STORES

import napari_imlfista as iml
from napari_imlfista.tiling import StoreConflictError, TileDone, iterate_tiled


def stop_after(count, *arguments, **options):
    events = iterate_tiled(*arguments, **options)
    next(event for event in events if isinstance(event, TileDone) and event.done == count)
    events.close()


def resumed_flags(*arguments, **options):
    events = iterate_tiled(*arguments, **options)
    return [event.resumed for event in events if isinstance(event, TileDone)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_unfinished(store):
    with pytest.raises(ValueError, match="unfinished"):
        iml.read(store)
    with pytest.raises(FileNotFoundError):
        zarr.open(store, mode="r")


def test_a_stopped_run_resumes_to_the_same_result(noisy, store, quick, tmp_path):
    options = quick | {"weight": "auto"}
    stop_after(2, noisy, store, **options)
    assert_unfinished(store)
    rechunked = da.from_array(noisy, 17)
    assert resumed_flags(rechunked, store, **options) == [True] * 2 + [False] * 4

    before = contents(store)
    resumed = iml.restore_tiled(noisy, store, **options)
    assert contents(store) == before
    straight = iml.restore_tiled(noisy, tmp_path / "straight.zarr", **options)
    np.testing.assert_array_equal(resumed.image, straight.image)
    np.testing.assert_allclose(resumed.history.objective, straight.history.objective)
    assert resumed.weight == straight.weight


def test_a_killed_run_resumes_to_the_same_result(noisy, store, quick, tmp_path):
    straight = iml.restore_tiled(noisy, tmp_path / "straight.zarr", **quick)
    np.save(tmp_path / "in.npy", noisy)
    script = f"""
import sys, numpy as np
from napari_imlfista import Solver
from napari_imlfista.tiling import TileDone, iterate_tiled
for event in iterate_tiled(np.load("in.npy"), "out.zarr", **{quick!r}):
    if isinstance(event, TileDone) and event.done == 3:
        print("halfway", flush=True)
        sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == "halfway\n"
            with pytest.raises(ValueError, match="Another run is writing"):
                iml.restore_tiled(noisy, store, overwrite=True, **quick)
        finally:
            process.kill()
    assert_unfinished(store)
    assert resumed_flags(noisy, store, **quick) == [True] * 3 + [False] * 3
    np.testing.assert_array_equal(da.from_zarr(store), straight.image)


def test_tiles_that_did_not_reach_the_disk_are_done_again(noisy, store, quick):
    expected = iml.restore_tiled(noisy, store, **quick).image.compute()
    (store / "zarr.json").unlink()
    ledger = store / "imlfista-tiles.jsonl"
    lines = sorted(ledger.read_text().split("\n")[1:], key=lambda line: json.loads(line)["tile"])
    ledger.write_text("\n".join(lines)[:-20])
    (store / "c/0/0").unlink()
    (store / "c/0/1").write_bytes((store / "c/0/1").read_bytes()[:100])
    assert resumed_flags(noisy, store, **quick) == [True] * 3 + [False] * 3
    np.testing.assert_array_equal(da.from_zarr(store), expected)
    assert resumed_flags(noisy, store, **quick) == [True] * 6


@pytest.mark.parametrize(
    "change",
    [
        {"weight": 0.03},
        {"tile": 40},
        {"psf": iml.disk_psf(1)},
        {"regularizer": "hessian"},
        {"solver": iml.Solver()},
        {"bounds": (0, 1)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_are_refused_by_name(noisy, store, quick, change):
    stop_after(1, noisy, store, **quick)
    before = contents(store)
    with pytest.raises(StoreConflictError, match=rf"other settings \({next(iter(change))}\)"):
        iterate_tiled(noisy, store, **quick | change)
    assert contents(store) == before


def test_other_input_is_refused_down_to_one_value(noisy, store, quick):
    stop_after(1, noisy, store, **quick)
    before = contents(store)
    edited, one_pixel = noisy.copy(), np.zeros(noisy.shape, bool)
    edited[63, 41] += 1e-4
    one_pixel[5, 7] = True
    for image, missing in [(edited, None), (noisy[1:], None), (noisy, one_pixel)]:
        with pytest.raises(StoreConflictError, match="other input"):
            iml.restore_tiled(image, store, missing=missing, **quick)
    assert contents(store) == before
    assert resumed_flags(edited, store, overwrite=True, **quick) == [False] * 6


def test_the_input_is_never_written_over(noisy, store, quick):
    earlier = iml.restore_tiled(noisy, store, **quick)
    np.save(store / "inside.npy", noisy)
    with h5py.File(store / "inside.h5", "w") as file:
        file["image"] = noisy
    link = store.with_name("link.zarr")
    link.symlink_to(store)
    before = contents(store)
    with h5py.File(store / "inside.h5") as file:
        attempts = [
            (earlier.image, None, store),
            (zarr.open(store, mode="r"), None, link),
            (zarr.open(store, mode="r"), None, store / "nested.zarr"),
            (2 * da.from_zarr(store)[1:], None, store),
            (iml.read(store).data, None, store),
            (np.load(store / "inside.npy", mmap_mode="r")[1:], None, store),
            (da.from_array(file["image"]), None, store),
            (noisy, da.from_zarr(store) > 0.9, store),
        ]
        for image, missing, target in attempts:
            with pytest.raises(ValueError, match="would change the input"):
                iml.restore_tiled(image, target, missing=missing, overwrite=True, **quick)
    assert contents(store) == before


def test_other_data_is_replaced_only_if_it_is_zarr_and_only_when_told(noisy, store, quick):
    zarr.save_array(store, np.ones((4, 4)), zarr_format=2)
    with pytest.raises(StoreConflictError, match="overwrite"):
        iml.restore_tiled(noisy, store, **quick)
    iml.restore_tiled(noisy, store, overwrite=True, **quick)
    assert zarr.open(store, mode="r").shape == noisy.shape
    assert not (store / ".zarray").exists()

    thesis = store.with_name("work") / "thesis.tex"
    thesis.parent.mkdir()
    thesis.write_text("years of it")
    for target, cause in [(thesis.parent, "never replaced"), (thesis, "is a file")]:
        with pytest.raises(ValueError, match=cause):
            iml.restore_tiled(noisy, target, overwrite=True, **quick)
    assert contents(thesis.parent) == {thesis: b"years of it"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tile": 0}, "tile"),
        ({"weight": -1}, "weight"),
        ({"psf": np.zeros((3, 3))}, "all zeros"),
        ({"missing": da.zeros((3, 3))}, "mask's shape"),
        ({"missing": da.ones((64, 80))}, "Every value is missing"),
        ({"image": np.full((64, 80), np.inf)}, "infinite"),
        ({"image": da.ones((64, 80), dtype=complex)}, "complex"),
        ({"image": np.ones(9)}, "rows and columns"),
    ],
)
def test_bad_input_loses_nothing_and_leaves_nothing(noisy, store, quick, change, cause):
    arguments = {"image": noisy, "store": store, "overwrite": True, **quick, **change}
    with pytest.raises(ValueError, match=cause):
        iml.restore_tiled(**arguments)
    assert not store.exists()
    stop_after(1, noisy, store, **quick)
    before = contents(store)
    with pytest.raises(ValueError, match=cause):
        iml.restore_tiled(**arguments)
    assert contents(store) == before


def test_a_finished_store_is_read_with_its_recipe(store, quick):
    cube = np.random.default_rng(0).random((16, 5, 40), np.float32)
    wavelengths = [400, 450, 500, 550, 600]
    result = iml.restore_tiled(cube, store, channel_axis=1, wavelengths=wavelengths, **quick)
    read = iml.read(store)
    np.testing.assert_array_equal(np.moveaxis(read.data, read.channel_axis, 1), result.image)
    assert list(read.wavelengths) == wavelengths
    recipe = iml.Recipe.from_dict(read.recipe)
    assert (recipe.weight, recipe.tile, recipe.solver) == (0.02, 32, quick["solver"])
    assert recipe.data_range == cube.max()


def test_a_store_of_version_1_resumes_and_a_newer_one_is_refused(store):
    shutil.copytree(Path(__file__).with_name("version-1.zarr"), store)
    image = np.arange(32, dtype=np.uint8).reshape(4, 8)
    run = store / "imlfista-run.json"
    options = {"tile": 4, **iml.Recipe.from_dict(json.loads(run.read_text())["asked"]).options()}
    assert resumed_flags(image, store, **options) == [True, False]
    np.testing.assert_allclose(iml.read(store).data, image, atol=1)

    run.write_text(json.dumps(json.loads(run.read_text()) | {"version": 2}))
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        iterate_tiled(image, store, **options)


def test_a_store_of_version_1_keeps_its_automatic_weight_and_its_hot_pixels(store):
    shutil.copytree(Path(__file__).with_name("version-1-automatic.zarr"), store)
    image = np.linspace(0, 1, 32) + np.random.default_rng(0).normal(0, 0.01, (16, 32))
    image[8, 24] = 3
    options = {"psf": iml.gaussian_psf(5, 1), "tile": 16, "solver": iml.Solver(max_iterations=20)}
    assert resumed_flags(image.astype("f4"), store, **options) == [True, False]
    with pytest.warns(UserWarning, match="1 hot or cold"):
        result = iml.restore_tiled(image.astype("f4"), store, **options)
    # As the release that began the store finishes it.
    assert (result.weight, result.image[8, 24].compute()) == (
        0.00046,
        pytest.approx(0.78428, abs=1e-4),
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "weight", "change"),
    [
        ("e0d533d-polished", 0.0821, 0.046943),
        ("db88df8-patches", 0.0351, 0.132773),
        ("db88df8-volume", 0.000274, 255.638),
    ],
)
def test_the_store_of_a_release_resumes_as_that_would_have_finished_it(name, weight, change, store):
    shutil.copytree(Path(__file__).with_name(f"{name}.zarr"), store)
    image, options = STORES[name]
    assert resumed_flags(image, store, **options) == [True, False]
    result = iml.restore_tiled(image, store, **options)
    assert result.weight == weight
    # The objective of an old tile under patches was its change, which is no part of the sum.
    assert np.isnan(result.history.objective[-1]) == ("patches" in name)
    difference = np.asarray(result.image, float) - image
    assert np.sqrt(np.mean(difference**2)) == pytest.approx(change, rel=2e-3)
