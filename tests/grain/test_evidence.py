"""What was measured is signal, until something shows it to be noise."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from harm_scenes import KINDS
from PIL import Image
from scipy import ndimage
from skimage import data, transform

import napari_imlfista as iml

GREY = data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))[20:148, 60:188] / 255
COLOUR = data.astronaut()[20:276:2, 100:356:2] / 255
PSF = iml.gaussian_psf(11, 1.5)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def white(level, shape=GREY.shape, seed=0):
    return np.random.default_rng(seed).normal(0, level, shape)


def auto(seen, **options):
    return iml.restore(seen, regularizer="auto", **options)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def share_of(pattern, difference):
    return np.vdot(pattern, difference) / np.vdot(pattern, pattern)


def wave(period):
    return np.cos(2 * np.pi * np.tensordot((0.6, 0.8), np.indices(GREY.shape), 1) / period)


def impulses():
    draw = np.random.default_rng(1).random(GREY.shape)
    return (draw < 0.02) * np.random.default_rng(2).uniform(-1, 1, GREY.shape)


FLAWS = {
    "stripes": white(0.03, 128, 1) * np.ones(GREY.shape),
    "a ripple": 0.03 * wave(4.6),
    "single pixels": impulses(),
    "fine texture": 0.12 * ndimage.gaussian_filter(white(1, seed=1), 1),
}


@pytest.mark.parametrize("name", FLAWS)
def test_what_could_be_the_scene_stays_and_is_named_until_its_removal_is_asked_for(name):
    flaw = FLAWS[name]
    seen = GREY + flaw + white(0.015)
    kept, removed = auto(seen), auto(seen, defects=True)
    assert share_of(flaw, kept.image - GREY) > 0.7
    assert any(name in note and "defects=True" in note for note in kept.notes)
    assert share_of(flaw, removed.image - GREY) < 0.6
    np.testing.assert_array_equal(auto(seen, noise_model=iml.Grain()).image, removed.image)


def test_stripes_that_differ_from_band_to_band_are_the_sensors():
    stripes = white(0.03, (128, 3), 1) * np.ones(COLOUR.shape)
    assert (
        share_of(stripes, auto(COLOUR + stripes + white(0.005, COLOUR.shape)).image - COLOUR) < 0.4
    )


@pytest.mark.parametrize("flaw", [FLAWS["stripes"], 0.03 * wave(3.1)], ids=["stripes", "ripple"])
def test_what_is_finer_than_the_blur_is_no_scene(flaw):
    result = auto(ndimage.convolve(GREY, PSF) + flaw + white(0.004), psf=PSF)
    assert any("removed" in note for note in result.notes)
    assert abs(share_of(flaw, result.image - GREY)) < 0.4


def test_a_ripple_that_the_blur_passes_is_neither_removed_nor_amplified():
    flaw = 0.02 * wave(6.7)
    seen = ndimage.convolve(GREY, PSF) + flaw + white(0.004)
    result = auto(seen, psf=PSF)
    assert share_of(flaw, result.image - GREY) == pytest.approx(1, abs=0.2)
    np.testing.assert_array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)


def test_a_grain_that_the_empty_areas_have_is_noise():
    grain = ndimage.gaussian_filter(white(0.12), 1)
    assert rms(auto(GREY + grain).image - GREY) < 0.8 * rms(grain)


def test_a_jpegs_subsampled_colours_have_noise_too():
    noisy = np.clip(255 * COLOUR + white(20, COLOUR.shape), 0, 255).round().astype("u1")
    Image.fromarray(noisy).save(file := io.BytesIO(), "JPEG", quality=85, subsampling=2)
    seen = np.asarray(Image.open(file))
    ours, tv = (iml.restore(seen, regularizer=one).image / 255 for one in ("auto", "tv"))
    assert rms(ours - COLOUR) < 0.95 * rms(tv - COLOUR)


def test_three_equal_colours_are_restored_as_well_as_one():
    truth = 12 + 120 * GREY
    seen = (6 * np.random.default_rng(0).poisson(truth / 6)).clip(0, 255).astype("u1")
    one, three = auto(seen).image, auto(np.dstack([seen] * 3)).image
    assert rms(three - truth[..., None]) < 1.1 * rms(one - truth)


def test_speckle_that_the_colours_share_is_noise():
    seen = COLOUR * np.random.default_rng(0).gamma(16, 1 / 16, GREY.shape)[..., None]
    assert rms(auto(seen).image - COLOUR) < rms(ndimage.median_filter(seen, (3, 3, 1)) - COLOUR)


def test_a_lamp_sets_no_estimate():
    distance = np.hypot(*(np.indices(GREY.shape) - 20))
    lamp, errors = ndimage.gaussian_filter(1.0 * (distance < 4), 1), []
    for truth in (2 + 200 * GREY, 2 + 200 * GREY + 1e6 * lamp):
        result = auto(np.random.default_rng(0).poisson(truth) + white(2))
        errors.append(rms((result.image - truth)[distance > 20]))
        assert result.recipe.noise_model.gain == pytest.approx(1, rel=0.2)
    assert errors[1] < 1.15 * errors[0]


def test_emitters_are_no_part_of_the_noise():
    points = np.random.default_rng(1).random(GREY.shape) < 0.02
    result = auto(0.1 + points * np.random.default_rng(2).uniform(0.5, 1, GREY.shape) + white(0.02))
    assert result.noise == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_an_empty_background_gets_no_texture(seed):
    distance = np.hypot(*(np.indices(GREY.shape) - 40))
    truth = 50 * ndimage.gaussian_filter(1.0 * (distance < 14), 1)
    image = auto(truth + white(14, seed=seed)).image
    assert rms((image - ndimage.gaussian_filter(image, 3))[distance > 32]) < 0.015 * 14


def test_a_grating_of_half_a_deviation_is_no_empty_area():
    faint = 0.5 * wave(5.3) * (np.indices(GREY.shape)[0] > 40)
    assert share_of(faint, auto(faint + white(1)).image) > 0.6


@pytest.mark.parametrize("name", ["fish", "mice"])
def test_a_confocal_frame_beats_the_best_gaussian_filter(name):
    if not (folder := os.environ.get("IMLFISTA_TEST_DATA")):
        pytest.skip("IMLFISTA_TEST_DATA is not set")
    truth, seen = (
        tifffile.imread(Path(folder) / f"microscopy/{name}_{kind}.tif").astype("f4")
        for kind in ("mean", "noisy")
    )
    best = min(rms(ndimage.gaussian_filter(seen, width) - truth) for width in np.arange(8, 22) / 10)
    assert rms(auto(seen).image - truth) < best


@pytest.mark.parametrize("kind", ["print", "checks", "barcode", "lattice"])
@pytest.mark.parametrize("level", [0, 0.01])
def test_a_pattern_with_little_or_no_noise_is_not_read_as_noise(kind, level):
    truth = KINDS[kind](np.random.default_rng(0), GREY.shape)[0]
    assert rms(auto(truth + white(level)).image - truth) < max(1.05 * level, 0.003)


@pytest.mark.parametrize("kind", ["particles", "textured shapes", "fibres"])
@pytest.mark.parametrize("contrast", [40, 100])
@pytest.mark.slow(quick=slice(1))
def test_a_texture_far_above_a_sensors_floor_is_the_scene(kind, contrast):
    truth = contrast * KINDS[kind](np.random.default_rng(0), (160, 160))[0]
    assert rms(auto(truth + white(1, truth.shape)).image - truth) < 1


def test_fringes_that_follow_the_light_are_deblurred():
    fringes = 0.15 * GREY * wave(6.7)
    seen = ndimage.convolve(GREY + fringes, PSF) + white(0.004)
    assert share_of(fringes, auto(seen, psf=PSF).image - GREY) > 0.8


def test_a_ripple_that_is_put_back_makes_nothing_negative():
    seen = ndimage.convolve(np.maximum(GREY - 0.2, 0), PSF) + 0.02 * wave(6.7) + white(0.004)
    result = auto(seen, psf=PSF, non_negative=True)
    assert result.plan.noise.grain.set_aside and result.image.min() == 0


@pytest.mark.parametrize("kind", ["checks", "fringes", "lattice"])
def test_the_lines_of_a_periodic_scene_do_not_narrow_a_true_psf(kind):
    truth = 100 * KINDS[kind](np.random.default_rng(0), (128, 128))[0]
    result = auto(ndimage.convolve(truth, PSF) + white(1), psf=PSF)
    assert not any("times as wide" in note for note in result.notes)


def test_bright_stars_do_not_come_out_as_crosses():
    truth = 100 + 200 * KINDS["beads"](np.random.default_rng(1), (128, 128))[0]
    seen = ndimage.convolve(truth, psf := iml.gaussian_psf(9, 1.2)) + white(1)
    assert rms(auto(seen, psf=psf).image - truth) < 0.6 * rms(seen - truth)


@pytest.mark.parametrize(
    ("kind", "photons"), [("gravel", 5000), ("texture", 30), ("texture", 5000)]
)
def test_a_texture_does_not_raise_the_cameras_offset_above_its_dark_parts(kind, photons):
    random = np.random.default_rng(0)
    light = photons * (0.02 + ndimage.gaussian_filter(KINDS[kind](random, (192, 192))[0], 1.2))
    seen = 100 + 2.2 * random.poisson(light) + white(3, light.shape)
    camera = auto(seen, noise_model=iml.Poisson()).recipe.noise_model
    assert camera.gain == pytest.approx(2.2, rel=0.15)
    assert camera.offset < 100 + 2.2 * light.min()


def test_a_deblurring_may_go_below_an_offset_that_was_only_extrapolated():
    random = np.random.default_rng(5)
    truth = 10 + 5000 * KINDS["grating"](random, (128, 128))[0]
    light = ndimage.convolve(truth, psf := iml.gaussian_psf(9, 1.2))
    result = auto(1.7 * random.poisson(light), psf=psf)
    assert rms(result.image / 1.7 - truth) < 0.15 * rms(light - truth)


@pytest.mark.parametrize("lost", [0.3, 0.5, 0.7])
def test_gaps_do_not_lower_the_reading_of_the_noise(lost):
    seen = iml.degrade(ndimage.gaussian_filter(GREY, 1), missing=lost, noise=0.1, seed=0)
    assert auto(seen.image, missing=seen.missing).noise[0] == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("factor", [5, 6])
def test_the_faintest_shading_of_a_small_clean_picture_is_no_grain(factor):
    small = transform.downscale_local_mean(data.coffee() / 255, (factor, factor, 1))[:80, :80]
    result = iml.restore(small)
    assert not result.plan.noise.is_grainy
    assert iml.psnr(small, result.image) > 45


@pytest.mark.parametrize("defocus", [2, 4])
def test_a_background_that_is_out_of_focus_is_no_grain(defocus):
    small = data.coffee()[:300:3, :300:3] / 255
    small[:, :60] = ndimage.gaussian_filter(small, (defocus, defocus, 0))[:, :60]
    assert iml.psnr(small, iml.restore(small).image) > 60
