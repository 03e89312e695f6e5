"""What "auto" makes of noise that is not white, and the patch prior by name."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import napari_imlfista as iml

GREY = data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))[20:148, 60:188] / 255
COLOUR = data.astronaut()[20:276:2, 100:356:2] / 255
PSF = iml.motion_psf(9, 30)


def white(level, shape=GREY.shape):
    return np.random.default_rng(0).normal(0, level, shape)


def grain(level, shape=GREY.shape):
    noise = ndimage.gaussian_filter(white(1, shape), (1, 1, 0)[: len(shape)])
    return level * noise / noise.std()


def auto(seen, **options):
    return iml.restore(seen.astype(np.float32), **{"regularizer": "auto"} | options)


def gain(truth, result, rival):
    return iml.psnr(truth, result.image) - iml.psnr(truth, rival)


def test_white_noise_is_taken_for_white_and_patches_beat_nltv():
    result = auto(seen := GREY + white(0.08))
    assert result.prior == "patches" and not result.notes
    assert result.noise == pytest.approx(0.08, rel=0.06)
    assert gain(GREY, result, auto(seen, regularizer="nltv").image) > 0.3


def test_grain_that_the_colours_share_is_read_and_its_recipe_repeats_the_run(tmp_path):
    noise = grain(0.04, COLOUR.shape) @ (0.5 * np.eye(3) + 0.25)
    result = auto(seen := COLOUR + noise)
    lags = result.recipe.noise_model.covariance(3, 1)
    assert result.noise == pytest.approx(noise.std(), rel=0.2)
    assert lags[0, 0, 1, 2] / lags[0, 0, 1, 1] == pytest.approx(np.exp(-0.25), abs=0.08)
    assert lags[0, 1, 1, 1] / lags[0, 0, 1, 1] == pytest.approx(0.64, abs=0.15)
    assert gain(COLOUR, result, seen) > 2.5
    result.recipe.save(tmp_path / "recipe.toml")
    recipe = iml.Recipe.load(tmp_path / "recipe.toml")
    assert recipe == result.recipe
    np.testing.assert_array_equal(auto(seen, **recipe.options()).image, result.image)


def test_a_scenes_texture_is_not_read_as_wide_noise():
    truth = data.chelsea()[20:212, 100:292] / 255
    noise = ndimage.gaussian_filter(white(1, truth.shape), (0.6, 0.6, 0))
    result = auto(seen := truth + 0.05 * noise / noise.std(), regularizer="tv", noise_model="auto")
    assert result.noise == pytest.approx(0.05, rel=0.12)
    assert gain(truth, result, seen) > 1.5


def test_a_flat_region_tells_the_grain_of_a_picture_that_is_textured_all_over():
    truth = data.gravel()[:128, :128] / 255
    truth[:40, :48] = 0.5
    result = auto(truth + grain(0.05), noise_model=iml.Grain(flat=(0, 40, 0, 48)))
    assert result.noise == pytest.approx(0.05, rel=0.15) and "spread over" in result.prior


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"flat": (0, 8, 0, 40)}, "16 pixels or more"),
        ({"flat": (0, 40, 100, 140)}, "reaches past the picture"),
        ({"level": 1, "terms": (2, 0, 0, 1)}, "not that of 1 bands"),
        ({"level": 1, "terms": (0, 0, 1)}, "4 numbers at a time"),
    ],
)
def test_a_grain_that_cannot_be_right_is_refused(model, words):
    with pytest.raises(ValueError, match=words):
        auto(GREY, noise_model=iml.Grain(**model))


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_clean_texture_is_left_alone(name):
    texture = getattr(data, name)()[:128, :128] / 255
    assert iml.psnr(texture, auto(texture).image) > 40


def test_impulses_are_filled_and_marked_unless_nothing_is_to_be_mended():
    draw = np.random.default_rng(1).random(GREY.shape)
    seen = np.select([draw < 0.025, draw > 0.975], [0, 1], GREY + white(0.01))
    with pytest.warns(UserWarning, match="Impulses"):
        result = auto(seen)
    is_impulse = abs(draw - 0.5) > 0.475
    assert gain(GREY, result, ndimage.median_filter(seen, 3)) > 5
    assert result.filled[is_impulse].mean() > 0.85 and result.filled[~is_impulse].mean() < 0.003
    assert auto(seen, mend=False, solver=iml.Solver(max_iterations=1)).filled is None


def test_stars_of_one_pixel_are_no_impulses():
    stars = np.random.default_rng(1).random(GREY.shape)
    seen = np.where(stars < 0.01, 0.3 + 70 * stars, 0.1) + white(0.01)
    assert auto(seen, solver=iml.Solver(max_iterations=1)).filled is None


def test_speckle_is_smoothed_and_its_mean_kept():
    seen = GREY * np.random.default_rng(0).gamma(4, 0.25, GREY.shape)
    result = auto(seen)
    assert "growing with the light" in result.prior
    assert min(gain(GREY, result, ndimage.gaussian_filter(seen, s)) for s in (1, 1.5, 2)) > 1.5
    assert result.image.mean() == pytest.approx(seen.mean(), rel=0.02)


def test_a_ripple_is_removed_on_request_but_a_grating_stays():
    wave = np.sin(np.tensordot((1.3, 0.45), np.indices(GREY.shape), 1))
    with pytest.warns(UserWarning, match=r"ripple with a period of 4\.5.* was removed"):
        result = auto(GREY + 0.02 * wave + white(0.01), defects=True)
    assert abs(np.mean((result.image - GREY) * wave)) < 0.15 * np.mean(0.02 * wave**2)
    grating = auto(0.5 + 0.3 * wave + white(0.01))
    assert np.mean(grating.image * wave) == pytest.approx(0.15, rel=0.02)


@pytest.mark.parametrize("noise", [white(0.01), white(0.015, 128) + white(0.003), grain(0.02)])
@pytest.mark.slow(quick=slice(1))
def test_deblurring_beats_the_input_and_nltv(noise):
    seen = ndimage.convolve(GREY, PSF) + noise
    result = auto(seen, psf=PSF)
    assert result.prior.startswith("patches") and gain(GREY, result, seen) > 1.5
    assert gain(GREY, result, auto(seen, psf=PSF, regularizer="nltv").image) > 0


@pytest.mark.parametrize(("cut", "boundary"), [(0, "reflect"), (12, "unknown")])
def test_a_frame_that_cuts_the_scene_is_not_taken_for_a_mirror(cut, boundary):
    psf = iml.gaussian_psf(11, 1.6)
    seen = (ndimage.convolve(GREY, psf) + white(0.004))[cut : 128 - cut, cut : 128 - cut]
    result = auto(
        seen, psf=psf, regularizer="patches", weight=1e-4, solver=iml.Solver(max_iterations=0)
    )
    assert result.recipe.boundary == boundary


def test_patches_fill_gaps_better_than_the_hessian():
    seen = iml.degrade(GREY[:80, :80], missing=0.5, noise=0.01, seed=0)
    result, rival = (
        auto(seen.image, missing=seen.missing, regularizer=one) for one in ("patches", "hessian")
    )
    assert gain(GREY[:80, :80], result, rival.image) > 1


def test_patches_serve_a_cubes_components():
    cube = COLOUR[:64, :64] @ np.random.default_rng(1).random((3, 20)) / 2
    seen, options = cube + white(0.05, cube.shape), {"channel_axis": -1, "subspace": 3}
    result, rival = (auto(seen, regularizer=one, **options) for one in ("patches", "tv"))
    assert (
        result.prior.startswith("patches on 3 components") and gain(cube, result, rival.image) > 0.5
    )


@pytest.mark.parametrize("shape", [(1, 9), (7, 5), (20, 3, 2), (2, 40, 45)])
@pytest.mark.parametrize("level", [0, 0.1])
def test_patches_take_any_small_or_blank_picture(shape, level):
    result = iml.restore(0.5 + white(level, shape), regularizer="patches")
    assert result.image.shape == shape and result.image.std() <= level + 1e-6
    assert result.image.mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_tiles_agree_with_the_whole(tmp_path):
    whole = auto(seen := (np.tile(GREY, (1, 2)) + grain(0.04, (128, 256))).astype(np.float32))
    tiled = iml.restore_tiled(seen, tmp_path / "tiles.zarr", tile=128, **whole.recipe.options())
    assert iml.psnr(whole.image, np.asarray(tiled.image)) > 42


def test_the_convex_picture_comes_first_and_a_new_weight_keeps_the_prior():
    restorer = iml.Restorer(GREY + white(0.08), regularizer="auto")
    steps = [step for step in restorer.steps() if not (step.provisional or step.level)]
    first, scores = restorer.result(), [iml.psnr(GREY, step.image) for step in steps]
    assert (
        steps[-1].is_refinement
        and np.isnan([steps[-1].objective, first.history.objective[-1]]).all()
    )
    assert scores[0] < scores[-11] < scores[-1] - 0.5
    restorer.update(weight=2 * first.weight)
    smoother = restorer.result()
    assert smoother.prior == first.prior and smoother.image.std() < first.image.std()


def test_a_convex_priors_search_draws_the_grain_that_was_found():
    seen = GREY + grain(0.05)
    white_one, told = (auto(seen, regularizer="tv", noise_model=m) for m in (None, "auto"))
    assert told.recipe.noise_model.terms and gain(GREY, told, white_one.image) > 1


def test_a_cameras_own_noise_is_removed_and_its_level_is_given_as_measured():
    if not (folder := os.environ.get("IMLFISTA_TEST_DATA")):
        pytest.skip("IMLFISTA_TEST_DATA is not set")
    real, mean = (
        np.asarray(Image.open(Path(folder) / f"camera/NikonD800_5_125_6400_stair_1_{one}.jpg"))
        for one in ("real", "mean")
    )
    result = auto(real[256:, 256:])
    assert "beside detail" in result.prior and result.noise.mean() < 7
    assert gain(mean[256:, 256:], result, real[256:, 256:]) > 2.5


def test_a_faint_picture_on_a_high_ground_comes_out_the_same():
    seen = GREY[:64, :64] + white(0.05, (64, 64))
    plain, raised = (iml.restore(seen + up, regularizer="patches").image - up for up in (0, 1e6))
    assert iml.psnr(plain, raised) > 45


def test_stripes_are_removed_on_request_but_a_band_across_the_frame_stays():
    truth = GREY.copy()
    truth[:, 60:70] = 0
    with pytest.warns(UserWarning, match="Stripes"):
        result = auto(seen := truth + white(0.02, 128) + white(0.005), noise_model=iml.Grain())
    assert gain(truth, result, seen) > 5 and abs(result.image[:, 62:68].mean()) < 0.02


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_units_of_the_picture_change_nothing(scale):
    seen = GREY[:56, :56] + white(0.05, (56, 56))
    plain, scaled = (iml.restore(seen * by, regularizer="auto").image / by for by in (1, scale))
    assert iml.psnr(plain, scaled) > 45
