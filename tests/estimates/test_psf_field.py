"""A PSF that varies with place: its operator, runs under it, and its estimate from stars."""

from itertools import product

import numpy as np
import pytest
import stacks
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skies import lens_psfs, lens_stars
from skimage import data

import napari_imlfista as iml
from napari_imlfista import cli
from napari_imlfista.data.grid import Grid
from napari_imlfista.operators.field_blur import FieldBlur, VolumeFieldBlur
from napari_imlfista.operators.psf import half_widths, resized_psf
from napari_imlfista.operators.psf_field import laid_over
from napari_imlfista.operators.volume_blur import MirroredVolumeBlur, VolumeBlur

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIELD, CLEAN = iml.PsfField(lens_psfs(3, 15)), data.camera()[60:220, 160:304] / np.float32(255)


@pytest.fixture(scope="module")
def seen():
    return iml.degrade(CLEAN, psf=FIELD, noise=0.003, seed=0).image


def by_scipy(image, psfs):
    axes, total = image.ndim, 0
    for cell in np.ndindex(psfs.shape[:axes]):
        lines = [
            np.interp(np.arange(n), (np.arange(cells) + 0.5) * n / cells - 0.5, np.eye(cells)[at])
            for n, cells, at in zip(image.shape, psfs.shape, cell, strict=False)
        ]
        own = image * np.prod(np.meshgrid(*lines, indexing="ij"), axis=0)
        total = total + ndimage.convolve(own, psfs[cell] / psfs[cell].sum(), mode="reflect")
    return total


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.tuples(st.integers(8, 75), st.integers(8, 90)),
    st.tuples(st.integers(1, 5), st.integers(1, 5), st.integers(1, 8), st.integers(1, 8)),
    st.booleans(),
)
def test_the_blur_is_scipys_blend(plane, shape, by_rows):
    draw = np.random.default_rng(0)
    psfs, x = draw.random(shape, np.float32) + 0.01, draw.random((2, *plane))
    blur = FieldBlur(laid_over(iml.PsfField(psfs), plane), Grid.of(x.shape, float))
    if not by_rows:
        blur._by_rows = None
    np.testing.assert_allclose(blur(x)[1], by_scipy(x[1], psfs), rtol=1e-5)


@pytest.mark.parametrize("kind", [MirroredVolumeBlur, VolumeBlur])
def test_a_volumes_blur_is_scipys_blend(kind):
    draw, window = np.random.default_rng(0), np.s_[2:10, 1:9, 2:10]
    psfs, x = draw.random((3, 1, 2, 5, 3, 3)), draw.random((12, 10, 12))
    field, grid = laid_over(iml.PsfField(psfs), x.shape), Grid.of((1, *x.shape), float)
    [blurred] = VolumeFieldBlur(field, grid, window, kind)(x[None])
    np.testing.assert_allclose(blurred[window], by_scipy(x, psfs)[window], 1e-5)


def test_a_field_beats_each_of_its_psfs_and_its_recipe_repeats_the_run(seen, tmp_path):
    result = iml.restore(seen, psf=FIELD, regularizer="tv")
    singles = (
        iml.restore(seen, psf=one, weight=result.weight).image
        for one in FIELD.psfs[[0, 0, 1], [0, 1, 1]]
    )
    assert iml.psnr(CLEAN, result.image) > 1 + max(iml.psnr(CLEAN, one) for one in singles)
    assert iml.residual(seen, result.image, psf=FIELD)[9:-9, 9:-9].std() < 0.004
    result.recipe.save(tmp_path / "recipe.toml")
    recipe = iml.Recipe.load(tmp_path / "recipe.toml")
    assert recipe == result.recipe
    np.testing.assert_array_equal(iml.restore(seen, **recipe.options()).image, result.image)


@pytest.mark.slow
def test_the_automatic_weight_under_a_field_is_near_the_best(seen):
    result = iml.restore(seen, psf=FIELD, regularizer="tv")
    others = (iml.restore(seen, psf=FIELD, weight=n * result.weight).image for n in (0.5, 2))
    assert iml.psnr(CLEAN, result.image) > max(iml.psnr(CLEAN, one) for one in others) - 0.5


def test_tiles_a_region_and_the_command_put_each_psf_in_its_place(seen, tmp_path):
    options = {"psf": FIELD, "weight": 1e-3}
    whole = iml.restore(seen, **options).image
    tiled = iml.restore_tiled(seen, tmp_path / "a.zarr", tile=64, **options)
    assert iml.psnr(whole, tiled.image.compute()) > 45 and tiled.recipe.psf == FIELD
    restorer, corner = iml.Restorer(seen, **options), np.s_[120:150, 100:135]
    restorer.focus(corner)
    shown = [step for step in restorer.steps() if step.provisional][-1].image
    assert iml.psnr(whole[corner], shown[corner]) > 38
    np.save(source := tmp_path / "seen.npy", seen)
    np.save(field := tmp_path / "field.npy", FIELD.psfs)
    out = tmp_path / "out.npy"
    assert not cli.main(
        ["restore", str(source), "-o", str(out), f"--psf=field:{field}", "--weight=1e-3"]
    )
    np.testing.assert_allclose(np.load(out), whole, atol=1e-4)


def test_stars_give_the_field_and_a_cell_with_none_follows_its_neighbours():
    counts = lens_stars()[1]
    counts[:128, 128:256] = np.random.default_rng(0).poisson(100, (128, 128))
    with pytest.warns(UserWarning, match=r"follow their neighbours: \(0, 1\)"):
        field = iml.estimate_psf(counts, kind="points", grid=(3, 3))
    for cell in product(range(3), repeat=2):
        truth = lens_psfs(3)[cell]
        error = np.linalg.norm(resized_psf(field.psfs[cell], truth.shape) - truth)
        assert error < (0.3 if cell == (0, 1) else 0.2) * np.linalg.norm(truth)
    assert field.width[0, 0].mean() > 1.4 * field.width[1, 1].mean()
    brief = {"weight": 1e-4, "solver": iml.Solver(max_iterations=1)}
    assert iml.restore(counts, psf="estimate:points,grid=3x3", **brief).recipe.psf == field


@pytest.mark.slow
def test_a_microscopes_psf_grows_with_the_depth_in_a_sample_of_another_index():
    psf, stack = "widefield:1.4,520,sample=1.34,depths=2,size=15+9+9", np.zeros((40, 16, 16), "f4")
    options = {"spacing": (0.3, *stacks.SPACING[1:]), "weight": 1e-4, "bounds": (0, None)}
    stack[[8, 31], 8, 8] = 1
    field = iml.restore(stack, psf=psf, solver=iml.Solver(max_iterations=0), **options).recipe.psf
    shallow, deep = (half_widths(one)[0] for one in field.psfs[:, 0, 0])
    assert field.grid == (2, 1, 1) and deep > 1.1 * shallow
    seen = iml.degrade(stack, psf=field, channel_axis=None).image
    ours, theirs = (
        iml.restore(seen, psf=one, **options).image for one in (field, field.psfs[0, 0, 0])
    )
    assert iml.psnr(stack, ours) > iml.psnr(stack, theirs) + 1


def spoiled(value):
    psfs = lens_psfs(3, 5)
    psfs[1, 2] = value
    return psfs


@pytest.mark.parametrize(
    ("psfs", "words"),
    [
        (spoiled(0), r"cell \(1, 2\).*all zeros"),
        (spoiled(np.nan), r"cell \(1, 2\).*NaN"),
        ([[np.ones((3, 3)), np.ones((5, 5))]], r"cell \(0, 1\) has \(5, 5\)"),
        (np.ones((3, 5, 5)), "grid rows, grid columns"),
        (np.ones((2, 200, 3, 3)), r"does not fit.*cell \(0, 144\)"),
    ],
)
def test_a_bad_field_is_refused_by_its_cell(psfs, words):
    with pytest.raises(ValueError, match=words):
        iml.restore(CLEAN, psf=iml.PsfField(psfs), weight=1e-3)
