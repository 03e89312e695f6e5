"""A volume keeps what looks like a flaw, gains nothing that it lacks, and obeys what is stated."""

import numpy as np
import pytest
from harm import judged, rms
from harm_scenes import SPACING, VOLUME, scene
from scipy import ndimage, signal
from skimage import data

import napari_imlfista as iml
from napari_imlfista.auto.resolve import resolve
from napari_imlfista.recipe.job import Job

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PSF = iml.microscope_psf(spacing=SPACING, na=1.3, wavelength=520, size=(13, 21, 21))
AUTO = {"spacing": SPACING, "regularizer": "auto"}


def planned(seen, **options):
    job = Job.of(seen, **AUTO | options)
    return resolve(job.observation, job.recipe)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=VOLUME)


@pytest.mark.parametrize(
    ("form", "kind"),
    [
        ("volume, photons", "emitters"),
        ("volume", "grating"),
        ("volume, blurred", "grating"),
        ("volume, blurred photons", "dark objects"),
    ],
)
@pytest.mark.slow(quick=slice(2))
def test_it_misses_no_target(form, kind):
    _, figures, misses = judged(scene(form, kind))
    assert not misses and figures["error"] < 0.7, figures


@pytest.mark.parametrize("kind", ["emitters", "particles", "lattice"])
def test_fine_content_does_not_mislead_the_reading_of_the_noise(kind):
    white = planned(scene("volume", kind).seen, weight=0.01, mend=True).noise
    assert not white.has_photons and white.levels[0] == pytest.approx(1, rel=0.15)
    camera = planned(scene("volume, photons", kind).seen, weight=0.01).noise.camera
    assert camera.gain == pytest.approx(1, rel=0.15)


def test_the_floor_lies_below_a_dark_object_beside_a_bright_one():
    z, y, x = np.indices(VOLUME)
    hole, ball = (6 * (z - 10) ** 2 + (y - at) ** 2 + (x - at) ** 2 < 16 for at in (14, 36))

    def floor(depth):
        light = 200 + signal.fftconvolve(600 * ball - depth * hole, PSF / PSF.sum(), "same")
        seen = np.random.default_rng(0).poisson(light)
        return planned(seen, psf=PSF, weight=0.01).noise.camera.offset

    assert floor(180) < 60 and floor(0) > 180


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow(quick=slice(1))
def test_pure_noise_comes_out_flat(seed):
    seen = 100 + 3 * noise(seed)
    image = iml.restore(seen, psf=PSF, spacing=SPACING, regularizer="roughness").image
    assert np.ptp(image) < 0.5


@pytest.mark.parametrize("kind", ["lattice", "grating", "emitters"])
def test_a_clean_volume_comes_back_as_it_is(kind):
    truth = scene("volume", kind).truth
    assert rms(iml.restore(truth, **AUTO).image - truth) < 1e-3 * truth.std()


def test_a_stated_noise_is_obeyed():
    seen = scene("volume", "particles").seen
    little, much = (rms(iml.restore(seen, noise=it, **AUTO).image - seen) for it in (0.05, 1))
    assert little < 0.05 and 0.5 < much < 1


@pytest.mark.parametrize("asked", [{"defects": True}, {"noise_model": iml.Grain()}])
@pytest.mark.parametrize("flaw", ["stripes", "impulses"])
def test_stripes_and_impulses_go_when_that_is_asked_for(flaw, asked):
    truth = 100 + 100 * ndimage.gaussian_filter(noise(1), 3)
    if flaw == "stripes":
        seen = truth + noise() + 3 * noise(2)[:, :1]
    else:
        seen = np.where(noise(2) > 2, 255, truth + noise())
    result = iml.restore(seen, **AUTO | asked)
    assert rms(result.image - truth) < 0.5 * rms(iml.restore(seen, **AUTO).image - truth)
    np.testing.assert_array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)


@pytest.mark.parametrize(
    "options", [{}, {"noise_model": "poisson"}, {"weight": 1e-6, "mend": True}]
)
def test_the_rounding_of_a_volume_with_no_noise_shows_no_camera(options):
    plane = data.camera()[100:132, 200:240].astype(np.uint16)
    volume = np.stack([plane + 100 * z for z in range(5)])
    result = iml.restore(volume, spacing=(1, 1, 1), channel_axis=None, **options)
    np.testing.assert_allclose(result.image, volume, atol=0.1)
