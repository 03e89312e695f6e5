"""Finding the PSF in the picture, through the library, recipes, tiles and the command."""

import io
import os
from pathlib import Path

import dask.array as da
import numpy as np
import plain
import pytest
import stacks
import tifffile
from PIL import Image
from scipy import ndimage
from skies import star_field
from skimage import data

import napari_imlfista as iml
from napari_imlfista import cli
from napari_imlfista.operators.psf import resized_psf

CAMERA = data.camera()[60:380, 100:420].astype(np.float32)
BRIEF = {"weight": 1e-3, "solver": iml.Solver(max_iterations=3)}


def seen_through(psf, picture=CAMERA, quality=None):
    seen = iml.degrade(picture, psf=psf, noise=0.01, seed=0).image.round().clip(0, 255).astype("u1")
    if quality:
        Image.fromarray(seen).save(file := io.BytesIO(), "jpeg", quality=quality)
        seen = np.asarray(Image.open(file))
    return seen


def error(psf, truth):
    return np.linalg.norm(resized_psf(psf, truth.shape) - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("quality", [None, 75])
@pytest.mark.parametrize(
    ("kind", "width"), [("gaussian", 1), ("gaussian", 4), ("disk", 2), ("disk", 7)]
)
def test_a_width_is_found_within_a_tenth(kind, width, quality):
    truth = iml.disk_psf(width) if kind == "disk" else iml.gaussian_psf(8 * width + 1, width)
    psf = iml.estimate_psf(seen_through(truth, quality=quality), kind)
    assert psf.width == pytest.approx(width, rel=0.1)
    assert error(psf, truth) < 0.2 and psf.sum() == pytest.approx(1)


def test_a_cube_goes_band_by_band_and_colours_share_one():
    bands = [seen_through(iml.disk_psf(radius)) for radius in (3, 5)]
    cube = np.array([bands[0], 0 * CAMERA, bands[1]])
    with pytest.warns(UserWarning, match="take that of their neighbours"):
        psfs = iml.estimate_psf(cube, "disk", channel_axis=0, size=13)
    np.testing.assert_allclose([psf.width for psf in psfs], (3, 4, 5), rtol=0.05)
    assert iml.estimate_psf(np.dstack([bands[0]] * 3), "disk", size=13).shape == (13, 13)


@pytest.mark.parametrize(("sigma", "said"), [(0.5, "single pixel"), (1, "off by a third")])
def test_a_narrow_gaussian_is_said_to_be_too_small_to_tell(sigma, said):
    with pytest.warns(UserWarning, match=f"too small to tell.*{said}"):
        iml.estimate_psf(seen_through(iml.gaussian_psf(9, sigma)), "gaussian")


@pytest.mark.parametrize("kind", ["gaussian", "disk", "shake"])
@pytest.mark.parametrize("name", ["camera", "grass"])
@pytest.mark.slow(quick=slice(5))
def test_no_blur_is_made_up_for_a_sharp_picture(kind, name):
    with pytest.warns(UserWarning, match="already sharp"):
        psf = iml.estimate_psf(getattr(data, name)()[100:260, 180:340], kind, size=15)
    assert psf.width == 0 and psf[7, 7] == 1


@pytest.mark.parametrize("kind", ["gaussian", "disk", "shake", "points"])
@pytest.mark.parametrize("noise", [0, 3])
def test_an_empty_picture_shows_no_blur(kind, noise):
    with pytest.raises(ValueError, match=r"no edges|No isolated"):
        iml.estimate_psf(np.random.default_rng(0).normal(50, noise, (96, 96)), kind)


@pytest.mark.parametrize("name", ["camera", "coins", "text"])
def test_a_photograph_has_no_points(name):
    with pytest.raises(ValueError, match="No isolated, unsaturated point"):
        iml.estimate_psf(ndimage.gaussian_filter(getattr(data, name)()[:256, :256], 1), "points")


@pytest.mark.parametrize("seed", range(3))
def test_stars_give_the_psf_despite_pairs_saturation_and_hot_pixels(seed):
    counts, truth = star_field(seed)
    psf = iml.estimate_psf(counts, "points")
    assert error(psf, truth) < 0.05
    assert counts[*np.rint(psf.points).astype(int).T].max() < counts.max()
    chosen = iml.estimate_psf(counts, "points", points=psf.points[:3].round(), size=21)
    np.testing.assert_allclose(chosen.points, psf.points[:3], atol=0.02)


def beads():
    truth = iml.microscope_psf(**stacks.OPTICS, kind="confocal", size=(13, 15, 15))
    light = np.zeros((20, 64, 64))
    light[(8, 10, 11), (14, 40, 50), (20, 48, 12)] = 2e5
    return np.random.default_rng(0).poisson(ndimage.convolve(light, truth) + 20), truth


def test_beads_give_a_3d_psf():
    counts, truth = beads()
    psf = iml.estimate_psf(counts, "points")
    assert error(psf, truth) < 0.05 and psf.points.shape == (3, 3)
    result = iml.restore(counts, psf="estimate:points", spacing=stacks.SPACING, **BRIEF)
    assert error(result.recipe.options()["psf"], np.asarray(psf)) < 1e-6


@pytest.mark.skipif("IMLFISTA_TEST_DATA" not in os.environ, reason="needs the real files")
@pytest.mark.slow
def test_the_psf_of_real_beads_halves_their_volume():
    stack = tifffile.imread(Path(os.environ["IMLFISTA_TEST_DATA"], "microscopy", "beads.tif"))
    psf, bead = iml.estimate_psf(stack, "points", size=(21, 31, 31)), stack[10:38, 60:104, 54:98]
    assert len(psf.points) == 4
    restored = iml.restore(
        bead, psf=psf, regularizer="auto", solver=iml.Solver(max_iterations=10)
    ).image
    before, after = (np.count_nonzero(one > one.max() / 2) for one in (bead, restored))
    assert after <= before / 2


def test_a_large_lazy_picture_is_read_where_it_has_edges():
    seen, reads = np.pad(seen_through(iml.disk_psf(4)), [(0, 4700), (4700, 0)], "edge"), []
    lazy = da.from_array(seen, 256).map_blocks(lambda x: reads.append(x.size) or x, dtype="u1")
    assert iml.estimate_psf(lazy, "disk").width == pytest.approx(4, rel=0.1)
    assert sum(reads) < seen.size / 2


def test_the_command_recipes_and_tiles_estimate_it_too(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", seen := seen_through(iml.disk_psf(4), CAMERA[:128, :128]))
    flags = "--psf estimate:disk --save-recipe r.toml --weight 1e-3 --max-iterations 3"
    assert cli.main(f"restore in.npy -o out.tif {flags}".split()) == 0
    assert "A disk of radius 4" in capsys.readouterr().err
    assert 'psf = "estimate:disk"' in Path("r.toml").read_text()
    psf = iml.estimate_psf(seen, "disk")
    np.testing.assert_array_equal(
        iml.read("out.tif").data, iml.restore(seen, psf=psf, **BRIEF).image
    )
    with pytest.warns(UserWarning, match="A disk"):
        tiled = iml.restore_tiled(seen, "t.zarr", tile=64, **iml.Recipe.load("r.toml").options())
    np.testing.assert_allclose(tiled.recipe.options()["psf"], psf)
    with pytest.warns(UserWarning, match="already sharp"):
        assert iml.restore(CAMERA, psf="estimate:gaussian", **BRIEF).recipe.psf is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "motion"}, "kind must be one of"),
        ({"size": 20}, "odd"),
        ({"size": 61}, "too small"),
        ({"kind": "points", "size": (3, 3, 3)}, "2 axes"),
        ({"kind": "points", "points": [1, 2]}, "2 coordinates"),
        ({"kind": "points", "points": [[500, 2]]}, "None of the given points"),
        ({"points": [[1, 2]]}, "for kind='points'"),
        ({"missing": np.indices((96, 96))[0] % 2}, "is missing"),
    ],
)
def test_bad_arguments_name_their_fault(options, cause):
    with pytest.raises(ValueError, match=cause):
        iml.estimate_psf(plain.photograph(96), **options)
