"""What was measured is kept, or the result says where it was not."""

import numpy as np
import plain
import pytest
from mixtures import mixture, noisy
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.cli import main

PSF = iml.gaussian_psf(7, 1.2)
BRIEF = iml.Solver(max_iterations=10)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def restored(image, store, **options):
    if store is None:
        return iml.restore(image, **options)
    return iml.restore_tiled(image, store, tile=32, **options)


@pytest.fixture(params=["whole", "tiled"])
def store(request, tmp_path):
    return tmp_path / "tiles.zarr" if request.param == "tiled" else None


def test_a_band_with_no_structure_keeps_its_level():
    cube = noisy(mixture())[:, :40, :40]
    cube[7] = np.random.default_rng(0).normal(0.02, 0.05, cube.shape[1:]) + 3
    result = iml.restore(cube, channel_axis=0, regularizer="auto", defects=True)
    np.testing.assert_allclose(result.image.mean((1, 2)), cube.mean((1, 2)), atol=3e-3)
    assert result.image[7].std() < 0.02
    assert (result.notes, result.filled) == ((), None)


def test_a_mean_that_moves_is_named_with_its_band(store):
    picture = plain.photograph(64, colour=True) * [0.4, 1, 0.4]
    seen = ndimage.convolve(picture, PSF[..., None])
    options = {"psf": PSF, "weight": 1e-3, "solver": BRIEF}
    assert restored(seen, store and store.with_name("b.zarr"), **options).notes == ()
    result = restored(seen, store, bounds=(0, 0.5), **options)
    (note,) = (one for one in result.notes if "mean was not kept" in one)
    share = float(note.partition("moved by ")[2].partition("% in band 1.")[0]) / 100
    moved = np.asarray(result.image)[..., 1].mean() / seen[..., 1].mean() - 1
    assert share == pytest.approx(moved, abs=0.02)


def flawed():
    seen = ndimage.convolve(plain.photograph(64, colour=True), PSF[..., None])
    seen += np.random.default_rng(0).normal(0, 0.005, seen.shape).astype("f4")
    seen[3:6, 40:50], seen[60, 7, 0], seen[45, 50, 2] = -9999, np.nan, 3
    return seen, (seen == -9999) | np.isnan(seen) | (seen == 3)


def test_all_that_was_filled_in_is_marked(store):
    (seen, expected), mask = flawed(), np.eye(64, dtype=bool)
    result = restored(seen, store, psf=PSF, missing=mask, solver=BRIEF)
    np.testing.assert_array_equal(result.filled, expected | mask[..., None])


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "zarr", "hdr", "fits"])
def test_the_marks_are_in_the_output(tmp_path, monkeypatch, capsys, ending):
    monkeypatch.chdir(tmp_path)
    seen, expected = flawed()
    np.save("a.npy", np.moveaxis(seen, -1, 0))
    line = f"restore a.npy -o b.{ending} --psf gaussian:7,1.2 --filled f.npy --max-iterations 2"
    assert main(line.split()) == 0
    np.testing.assert_array_equal(iml.read(f"b.{ending}").filled, expected)
    np.testing.assert_array_equal(np.moveaxis(np.load("f.npy"), 0, -1), 255 * expected)
    main(["info", f"b.{ending}"])
    assert f"{expected.sum()} values were not measured" in capsys.readouterr().out


def test_marks_that_no_header_holds_are_named(tmp_path):
    filled = np.random.default_rng(0).integers(2, size=(3100, 3100), dtype=np.uint8)
    with pytest.warns(UserWarning, match="too scattered"):
        iml.write(tmp_path / "a.tif", filled, filled=filled)
    assert iml.read(tmp_path / "a.tif").filled is None
