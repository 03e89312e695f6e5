"""Lazy films, in tiles and through the command."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from movies import counted, drifting
from plain import gain

import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.data.clips import WINDOW
from napari_imlfista.tiling import TileDone, iterate_tiled

TRUTH, SEEN = drifting(50, 48, 0.2)


def stopped_after_a_tile(image, store, **options):
    events = iterate_tiled(image, store, **options)
    next(event for event in events if isinstance(event, TileDone))
    events.close()


def test_a_lazy_film_is_read_a_window_at_a_time_and_resumes(tmp_path):
    spans = []

    class Source:
        shape, dtype, ndim = SEEN.shape, SEEN.dtype, 3

        def __getitem__(self, key):
            spans.append(len(SEEN[key]))
            return SEEN[key]

    stopped_after_a_tile(Source(), store := tmp_path / "film.zarr", time_axis=0)
    events = iterate_tiled(da.from_array(SEEN, (1, -1, -1)), store, time_axis=0)
    assert [it.resumed for it in events if isinstance(it, TileDone)] == [True, False, False]
    result = iml.restore_tiled(SEEN, store, time_axis=0)
    whole = iml.restore(SEEN, **result.recipe.options())
    np.testing.assert_allclose(result.image, whole.image, atol=1e-4)
    assert 2 < max(spans) <= WINDOW
    with pytest.raises(ValueError, match="time_axis"):
        iml.restore_tiled(SEEN, store, channel_axis=None)


def test_tiles_of_channels_with_gaps_agree_with_the_whole(tmp_path):
    truth = drifting(7, 150, photons=40)[0][:, :48]
    truth = np.array([truth, truth[:, ::-1] / 2])
    seen, options = counted(truth), {"channel_axis": 0, "time_axis": 1}
    seen[1, 2, 10:14, 70:80] = np.nan
    tiled = iml.restore_tiled(seen, tmp_path / "film.zarr", tile=80, **options)
    assert abs(gain(np.asarray(tiled.image), iml.restore(seen, **options).image, truth)) < 0.2
    np.testing.assert_array_equal(tiled.filled, np.isnan(seen))


def test_a_store_that_knew_no_time_goes_on_frame_by_frame(tmp_path):
    named = xr.DataArray(SEEN[:3], dims=("t", "y", "x"))
    stopped_after_a_tile(named, store := tmp_path / "film.zarr", time_axis=None)
    run = json.loads((path := store / "imlfista-run.json").read_text())
    del run["asked"]["time_axis"], run["settled"]["time_axis"]
    path.write_text(json.dumps(run))
    single = iml.restore_tiled(named, tmp_path / "single.zarr", time_axis=None)
    np.testing.assert_array_equal(iml.restore_tiled(named, store).image, single.image)


@pytest.mark.parametrize("tiles", [[], ["--tile", "64"]])
def test_the_command_follows_the_file_or_is_told(tmp_path, tiles):
    seen, truth = SEEN[:8].astype(np.uint16), TRUTH[:8]
    tifffile.imwrite(tmp_path / "named.tif", seen, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(tmp_path / "bare.tif", seen, photometric="minisblack")
    tifffile.imwrite(tmp_path / "pages.tif", seen, photometric="minisblack", metadata=None)

    def restored(name, *flags):
        output = tmp_path / f"{name}{len(flags)}.ome.tif"
        assert not main(
            ["restore", str(tmp_path / f"{name}.tif"), "-o", str(output), *flags, *tiles]
        )
        return iml.read(output).load()

    named, single = restored("named"), restored("named", "--time-axis", "none")
    assert gain(named.data, single.data, truth) > 2
    for name in ("bare", "pages"):
        told = restored(name, "--time-axis", "0")
        np.testing.assert_array_equal(told.data, named.data)
        assert told.stack_axes == "T"


def test_a_named_film_goes_through_a_zoom_in_tiles(tmp_path):
    named = xr.DataArray(SEEN[:3], dims=("t", "y", "x"))
    result = iml.restore_tiled(named, tmp_path / "film.zarr", operator=iml.Zoom(2))
    pooled = np.asarray(result.image).reshape(3, 48, 2, 48, 2).mean(axis=(2, 4))
    assert gain(pooled, SEEN[:3], TRUTH[:3]) > 3
