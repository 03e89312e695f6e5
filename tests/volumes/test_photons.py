"""Photon noise in pictures: the camera, the choice of the model, the weight and the flux."""

import numpy as np
import plain
import pytest
import stacks
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.auto.resolve import resolve
from napari_imlfista.recipe.job import Job

PSF = iml.gaussian_psf(9, 1.3)
COUNTS = iml.Poisson(gain=1, offset=0, read_noise=0)


def found(image, model="auto", **options):
    job = Job.of(image, noise_model=model, weight=0.01, **options)
    return resolve(job.observation, job.recipe).noise.statement


def field(side=160):
    """Light on a dark ground."""
    return ndimage.gaussian_filter(np.maximum(plain.photograph(side) - 0.45, 0), 1.5) * 2


@pytest.mark.parametrize("peak", [30, 2000])
def test_the_camera_is_read_from_the_picture(peak):
    generator = np.random.default_rng(0)
    photons = generator.poisson(peak * field())
    camera = found(np.rint(100 + 2.2 * photons + generator.normal(0, 3, photons.shape)))
    assert camera.gain == pytest.approx(2.2, rel=0.1)
    assert camera.offset == pytest.approx(100, abs=1)
    assert camera.read_noise == pytest.approx(3, rel=0.2)
    assert found(photons) == COUNTS


def test_counts_on_a_dim_ground_are_not_taken_for_an_offset():
    for seed in range(20, 32):
        generator = np.random.default_rng(seed)
        spots = ndimage.gaussian_filter(1.0 * (generator.random((128, 128)) < 1e-3), 3)
        assert found(generator.poisson(3 + 25 * spots / spots.max()), "poisson") == COUNTS


def test_what_is_given_of_the_camera_stays_and_bands_have_their_own():
    generator = np.random.default_rng(0)
    bands = (
        generator.poisson(300 * np.array([field(), field().T])) * np.array([[[1.5]], [[6]]]) + 50
    )
    camera = found(bands, iml.Poisson(offset=50), channel_axis=0)
    assert camera.offset == 50
    np.testing.assert_allclose(camera.gain, (1.5, 6), rtol=0.1)


@pytest.mark.parametrize("deviation", [2, 25])
def test_even_noise_is_not_taken_for_photons_even_where_it_is_clipped(deviation):
    noisy = np.random.default_rng(0).normal(255 * field(), deviation)
    assert found(noisy) == found(np.clip(noisy, 0, 255).round()) == "gaussian"


def test_a_named_regularizer_keeps_to_white_noise_and_auto_says_what_it_found():
    photons = np.random.default_rng(0).poisson(50 * field(64))
    assert found(photons, None) == "gaussian"
    assert "photon noise (gain 1," in iml.restore(photons, regularizer="auto").prior


@pytest.mark.parametrize("name", ["tv", "hessian", "nltv", "wavelet", "sparse"])
def test_each_regularizer_restores_with_gaps_and_an_automatic_weight(name):
    clean, generator = 100 * field(56).astype(np.float32), np.random.default_rng(0)
    seen = generator.poisson(ndimage.convolve(clean, PSF))
    missing = generator.random(seen.shape) < 0.2
    options = {"psf": PSF, "missing": missing, "regularizer": name, "noise_model": "poisson"}
    result = iml.restore(seen, **options)
    assert result.image.min() >= 0
    assert iml.snr(clean, result.image) > iml.snr(clean, seen) + (1 if name == "wavelet" else 3)


@pytest.mark.parametrize(("name", "psf"), [("tv", PSF), ("tv", None), ("sparse", PSF)])
def test_an_isolated_spot_keeps_its_flux(name, psf):
    """Below 1000 photons, the noise of the ground around a spot is itself above 2% of it."""
    light = np.zeros((64, 64))
    light[16::32, 16::32] = [[1000, 3000], [10000, 30000]]
    seen = np.random.default_rng(0).poisson(ndimage.convolve(light, PSF) + 0.5)
    image = iml.restore(seen, psf=psf, regularizer=name, noise_model=COUNTS).image
    before, after = (
        (one - 0.5).reshape(2, 32, 2, 32)[:, 6:27, :, 6:27].sum((1, 3)) for one in (seen, image)
    )
    np.testing.assert_allclose(after, before, rtol=0.02)


def test_an_isolated_spot_in_a_volume_keeps_its_flux():
    """The ground under its PSF leaves any estimate unsure by some 30 photons."""
    psf, light = stacks.stack()[2], np.zeros((16, 48, 48))
    light[8, 12::24, 12::24] = [[5000, 10000], [20000, 40000]]
    generator = np.random.default_rng(0)
    photons = generator.poisson(ndimage.convolve(light, psf, mode="constant"))
    image = iml.restore(
        photons + generator.poisson(0.2, light.shape), psf=psf, regularizer="auto"
    ).image
    spots = (image - 0.2)[5:12].reshape(7, 2, 24, 2, 24)[:, :, 9:16, :, 9:16]
    counted = photons.reshape(16, 2, 24, 2, 24).sum((0, 2, 4))
    np.testing.assert_allclose(spots.sum((0, 2, 4)), counted, rtol=0.02)


def test_tiles_agree_with_the_whole(tmp_path):
    seen = np.random.default_rng(0).poisson(ndimage.convolve(100 * field(96), PSF))
    whole = iml.restore(seen, psf=PSF, regularizer="sparse")
    tiled = iml.restore_tiled(seen, tmp_path / "a.zarr", tile=48, psf=PSF, regularizer="sparse")
    assert tiled.recipe.noise_model == whole.recipe.noise_model
    assert iml.snr(whole.image, np.asarray(tiled.image)) > 40


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise_model": "speckle"}, "noise_model must be one of"),
        ({"noise_model": "gaussian", "regularizer": "sparse"}, "for photon noise"),
        ({"noise_model": "poisson", "subspace": 1}, "for Gaussian noise"),
        ({"noise_model": iml.Poisson(gain=(1, 2))}, "2 values, but there are 1 bands"),
        ({"noise_model": COUNTS, "bounds": (None, -1)}, "below the camera's offset"),
        ({"weight_factors": 2}, "channels of a volume"),
    ],
)
def test_bad_settings_name_their_fault(options, cause):
    with pytest.raises(ValueError, match=cause):
        iml.restore(np.ones((12, 12)), weight=0.1, **options)


@pytest.mark.parametrize("shape", [(1, 1), (20, 20), (3, 9, 9)])
@pytest.mark.parametrize("value", [0, -3, 7])
def test_a_flat_image_stays_flat(shape, value):
    options = {"spacing": (1, 1, 1)} if len(shape) == 3 else {}
    image = iml.restore(np.full(shape, value, np.float32), regularizer="sparse", **options).image
    np.testing.assert_allclose(image, value, atol=0.02)
