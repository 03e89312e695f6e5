"""The refinement over the levels."""

import numpy as np
import pytest
from harm import judged
from harm_scenes import scene
from scipy import ndimage
from skimage import data

import napari_imlfista as iml
from napari_imlfista.operators.encoding import Encoding

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRUTH = data.astronaut()[30:158, 160:288] / 255
WHITE = np.random.default_rng(0).normal(size=TRUTH.shape)
SEEN = TRUTH + 0.15 * ndimage.gaussian_filter(WHITE, (1, 1, 0))


def refined(**solver):
    return iml.restore(SEEN, defects=True, solver=iml.Solver(**solver))


def test_it_shows_its_coarse_iterates_and_counts_down_its_passes():
    steps = [step for step in iml.iterate(SEEN, defects=True) if step.is_refinement]
    assert {step.image.shape[0] for step in steps} == {128, 64, 32}
    left = [step.passes_left for step in steps if not step.level]
    assert left == list(reversed(range(len(left))))
    coarse = next(step for step in reversed(steps) if step.level == 1).image
    assert iml.psnr(TRUTH.reshape(64, 2, 64, 2, 3).mean(axis=(1, 3)), coarse) > 27


def test_the_levels_gain_and_the_cit_acts():
    usual, alone, other = refined(), refined(levels=1), refined(cit="sym10")
    assert (usual.levels, alone.levels) == (3, 1)
    assert iml.psnr(TRUTH, usual.image) > iml.psnr(TRUTH, alone.image) + 0.2
    assert 35 < iml.psnr(usual.image, other.image) < 80


def test_the_progress_bar_tells_the_time_that_is_left(capsys):
    iml.restore(SEEN, progress=True)
    last = capsys.readouterr().err.strip().split("\r")[-1]
    assert last.startswith("Refining: 100%") and "<00:00" in last


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("gamma", [1, "srgb"])
@pytest.mark.parametrize("psf", [iml.disk_psf(4), iml.motion_psf(13, 30)], ids=["disk", "motion"])
@pytest.mark.slow(quick=slice(1))
def test_inertia_does_not_run_away_under_faint_noise(psf, gamma, noise):
    seen = iml.degrade(TRUTH, psf=psf, gamma=gamma, noise=noise, seed=0).image
    result = iml.restore(seen, psf=psf, gamma=gamma)
    assert iml.psnr(TRUTH, result.image) > iml.psnr(TRUTH, seen) + 4


@pytest.mark.parametrize("is_counted", [True, False])
def test_a_deblurring_does_not_widen_faint_spots(is_counted):
    random, points = np.random.default_rng(0), np.zeros((192, 192))
    places = np.indices((8, 8)).reshape(2, -1) * 22 + 18 + random.integers(-4, 5, (2, 64))
    points[tuple(places)] = 140
    light = ndimage.gaussian_filter(points, 1.5) + 5
    seen = random.poisson(light) if is_counted else light + random.normal(0, 2.3, light.shape)

    def light_over_height(image):
        spot = np.mean([image[i - 5 : i + 6, j - 5 : j + 6] for i, j in places.T], axis=0) - 5
        return spot.sum() / spot.max()

    result = iml.restore(seen, psf=iml.gaussian_psf(11, 1.5))
    assert light_over_height(result.image) < light_over_height(light)


def test_a_psf_of_the_wrong_shape_raises_the_weight_but_emitters_do_not():
    grey, psf = 255 * TRUTH[..., 1], iml.gaussian_psf(13, 1.9)
    right, wrong = (
        iml.restore(ndimage.convolve(grey, one) + 0.3 * WHITE[..., 0], psf=psf).weight
        for one in (psf, iml.disk_psf(3.6))
    )
    assert wrong > 3 * right
    assert not judged(scene("picture, blurred photons", "emitters"))[2]


@pytest.mark.parametrize("width", [0, 1.2])
def test_loud_speckle_ends_above_a_plain_filter(width):
    grey = data.camera()[:320:2, 100:420:2] / 255
    waves = np.random.default_rng(0).normal(size=(2, *grey.shape))
    sizes = np.hypot(*ndimage.gaussian_filter(waves, (0, width, width))) ** (1 if width else 2)
    seen = grey * sizes / sizes.mean()
    best = max(iml.psnr(grey, ndimage.gaussian_filter(seen, one)) for one in (2, 3, 4, 6))
    assert iml.psnr(grey, iml.restore(seen, defects=True).image) > best


def test_noise_that_the_model_misses_is_not_amplified_behind_a_blur():
    """Bytes that were turned into light have noise that grows in each colour apart."""
    srgb, psf = Encoding("srgb", 255), iml.disk_psf(4)
    clean = data.astronaut()[300:428, 100:228].astype(float)
    codes = iml.degrade(clean, psf=psf, gamma="srgb", noise=1 / 255, seed=0).image.round()
    clean, seen = srgb.decode(clean), srgb.decode(codes.clip(0, 255))
    patches, tv = (iml.restore(seen, psf=psf, regularizer=it).image for it in ("patches", "tv"))
    assert iml.psnr(clean, patches) > iml.psnr(clean, tv) - 0.5
