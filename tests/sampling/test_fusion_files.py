"""Fusion on a map, in recipes, through the command and in tiles."""

import dask.array as da
import numpy as np
import pytest
import rasterio
from fusions import fields, interpolated, mapped, sensed
from plain import gain

import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.tiling import StoreConflictError, iterate_tiled
from napari_imlfista.tiling.events import TileDone

CLEAN = fields()
CUBE, SHARP = sensed(CLEAN)


def command(*arguments):
    return main([*map(str, arguments), "--quiet"])


@pytest.mark.parametrize("tiles", [[], ["--tile", "48"]])
def test_a_wider_picture_is_aligned_by_the_map(tmp_path, tiles):
    cube = mapped(tmp_path / "cube.tif", CUBE[3:-2, 4:-5], 40, 160, 120)
    sharp = mapped(tmp_path / "sharp.tif", sensed(CLEAN, shift=(0, 0.3))[1][1:], 10, -3, 10)
    out = tmp_path / "out.tif"
    assert command("restore", cube, "-o", out, "--operator", f"fusion:{sharp}", *tiles) == 0
    with rasterio.open(out) as fine, rasterio.open(cube) as measured:
        assert (fine.res, fine.bounds, fine.crs) == ((10, 10), measured.bounds, measured.crs)
    saved, part = iml.read(out).load(), np.s_[12:-8, 16:-20]
    assert gain(saved.data, interpolated(CUBE)[part], CLEAN[part]) > 8
    assert iml.Recipe.from_dict(saved.recipe).operator == iml.Fusion(sharp, ratio=4)
    stated = iml.restore(iml.read(cube), operator=iml.Fusion(iml.read(sharp), shift=(0, 0)))
    assert gain(stated.image, interpolated(CUBE)[part], CLEAN[part]) > 8


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ({"size": 10, "east": 5000}, "do not overlap"),
        ({"size": 15}, "spans 2.66667 x 2.66667"),
        ({"size": -10}, "turned or flipped"),
        ({"size": 10, "crs": "EPSG:32634"}, "different coordinate systems"),
    ],
)
def test_maps_that_do_not_go_together(tmp_path, place, words):
    cube, sharp = mapped(tmp_path / "a.tif", CUBE, 40), mapped(tmp_path / "b.tif", SHARP, **place)
    with pytest.raises(ValueError, match=words):
        iml.restore(iml.read(cube), operator=iml.Fusion(sharp))


def test_a_recipe_names_the_file_beside_it_and_the_command_keeps_that(tmp_path, capsys):
    (first := tmp_path / "first").mkdir()
    mapped(first / "cube.tif", CUBE, 40)
    fusion = iml.Fusion(mapped(first / "sharp.tif", SHARP, 10), shift=(0, 0))
    iml.Recipe(operator=fusion).save(first / "recipe.toml")
    moved = first.rename(tmp_path / "moved")
    sharp, before = moved / "sharp.tif", (moved / "sharp.tif").read_bytes()
    assert iml.Recipe.load(moved / "recipe.toml").operator == iml.Fusion(sharp, shift=(0, 0))
    arguments = "restore", moved / "cube.tif", "--recipe", moved / "recipe.toml", "--overwrite"
    assert command(*arguments, "-o", moved / "out.tif") == 0
    assert command(*arguments, "-o", sharp) != 0
    assert "input" in capsys.readouterr().err
    assert sharp.read_bytes() == before


def test_a_stored_recipe_of_an_array_asks_for_it():
    stored = iml.Recipe(operator=iml.Fusion(SHARP)).to_dict()
    with pytest.raises(ValueError, match="no sharp picture"):
        iml.restore(CUBE, channel_axis=-1, operator=iml.Recipe.from_dict(stored).operator)


def test_the_command_simulates_a_pair(tmp_path):
    clean, low, out = mapped(tmp_path / "a.tif", CLEAN, 10), tmp_path / "b.tif", tmp_path / "c.tif"
    assert command("degrade", clean, "-o", low, "--operator", "fusion:6") == 0
    assert command("restore", low, "-o", out, "--operator", f"fusion:{tmp_path}/b.sharp.tif") == 0
    assert iml.read(out).map_info.transform == iml.read(clean).map_info.transform
    assert gain(iml.read(out).load().data, interpolated(iml.read(low).load().data, 6), CLEAN) > 8


@pytest.mark.filterwarnings("ignore:In places")
def test_tiles_match_the_whole_and_resume_with_the_same_picture_alone(tmp_path):
    cube, sharp = sensed(clean := fields(400, 360, 6), 2, 0.7, (0.6, -1.2))
    cube[:70, :60] = np.nan
    whole = iml.restore(cube, operator=iml.Fusion(sharp), channel_axis=-1)

    def options(picture):
        fusion = iml.Fusion(da.from_array(picture, 150))
        return {"operator": fusion, "channel_axis": -1, "tile": 128}

    lazy, store = da.from_array(cube, 64), tmp_path / "out.zarr"
    events = iterate_tiled(lazy, store, **options(sharp))
    next(event for event in events if isinstance(event, TileDone) and event.done == 3)
    events.close()
    with pytest.raises(StoreConflictError, match="sharp picture"):
        iml.restore_tiled(lazy, store, **options(sharp + 1))
    events = list(iterate_tiled(lazy, store, **options(sharp)))
    assert sum(event.resumed for event in events if isinstance(event, TileDone)) >= 3
    tiled = np.asarray(iml.restore_tiled(lazy, store, **options(sharp)).image)
    known = np.s_[140:]
    assert np.std((tiled - whole.image)[known]) < 0.05 * np.std((whole.image - clean)[known])
    assert abs(gain(tiled, whole.image, clean)) < 0.3


def test_a_result_too_large_for_memory_is_refused():
    cube, sharp = da.zeros((50_000, 50_000, 6)), da.zeros((100_000, 100_000))
    with pytest.raises(iml.TooLargeError, match="restore_tiled"):
        iml.restore(cube, operator=iml.Fusion(sharp), channel_axis=-1)
