"""Any function as the prior."""

import numpy as np
import plain
import pytest
from scipy import ndimage
from skimage import restoration

import napari_imlfista as iml

TRUTH = np.stack([plain.photograph(64), plain.photograph(64) ** 2])[:, :, :56]
PSF = iml.motion_psf(7, 30)
SEEN = 1000 * iml.degrade(TRUTH, psf=PSF, noise=0.01, seed=0, channel_axis=0).image


def chambolle(image, sigma):
    return restoration.denoise_tv_chambolle(image, weight=0.6 * sigma, channel_axis=0)


def deblur(function, **options):
    return iml.restore(SEEN, psf=PSF, channel_axis=0, regularizer=iml.Denoiser(function), **options)


def test_it_gets_the_users_axes_on_a_scale_of_one_and_deblurs():
    calls = []

    def noted(image, sigma):
        calls.append((image.shape, image.max(), sigma))
        return chambolle(image, sigma)

    result = deblur(noted)
    shapes, peaks, _ = zip(*calls, strict=True)
    assert set(shapes) == {TRUTH.shape, (2, 32, 29)} and 0.7 < min(peaks) <= max(peaks) < 1.6
    sigmas = [sigma for shape, _, sigma in calls if shape == TRUTH.shape]
    assert list(sigmas) == sorted(sigmas, reverse=True) and sigmas[-1] < 0.05
    assert iml.psnr(TRUTH, result.image / 1000) > iml.psnr(TRUTH, SEEN / 1000) + 2
    assert result.prior.startswith("Denoiser noted") and "then refined in" in result.reason
    again = iml.restore(SEEN, **result.recipe.options())
    np.testing.assert_array_equal(again.image, result.image)


def test_white_noise_alone_takes_one_call_on_the_picture_itself():
    seen = np.moveaxis(TRUTH, 0, -1) + np.random.default_rng(0).normal(0, 0.05, (64, 56, 2))
    calls = []
    halve = iml.Denoiser(lambda image, sigma: calls.append(sigma) or image / 2)
    with pytest.warns(UserWarning, match="mean was not kept"):
        result = iml.restore(seen, regularizer=halve, noise=0.05, data_range=1)
    np.testing.assert_allclose(result.image, seen / 2, atol=1e-6)
    assert calls == [pytest.approx(0.05, rel=0.01)]


def test_with_a_linear_denoiser_a_step_is_the_plain_one():
    """The identity leaves Tikhonov's steps, whose residual is known in closed form."""
    psf, seen, given = iml.gaussian_psf(7, 1.2), SEEN[0, :20, :20] / 1000, []
    keep = iml.Denoiser(lambda image, sigma: given.append(sigma) or image, 1)
    options = {"psf": psf, "boundary": "reflect", "noise": 0.01, "data_range": 1, "mend": False}
    *_, start, last = (step.image for step in iml.iterate(seen, regularizer=keep, **options))
    blur = plain.matrix_of(lambda x: ndimage.convolve(x, psf), seen.shape)
    move = (last - start).ravel()
    left = blur.T @ (seen.ravel() - blur @ last.ravel())
    damping = left @ move / (move @ move)
    assert damping > 0
    np.testing.assert_allclose(left, damping * move, atol=0.02 * abs(left).max())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda image: 1 / 0, "raised ZeroDivisionError"),
        (lambda image: image * np.nan, "NaN"),
        (lambda image: image[0], r"shape \(64, 56\), not \(2, 64, 56\)"),
        (lambda image: None, "returned None"),
        (lambda image: 255 * image, "diverged"),
    ],
)
def test_a_fault_is_named_and_the_last_good_iterate_kept(fault, words):
    calls, steps = [], []

    def third_fails(image, sigma):
        calls.append(sigma)
        return fault(image) if len(calls) == 3 else chambolle(image, sigma)

    options = {"psf": PSF, "channel_axis": 0, "weight": 1e-3, "solver": iml.Solver(levels=1)}
    with pytest.raises(ValueError, match=f"third_fails, in pass 3.*{words}") as caught:
        steps.extend(iml.iterate(SEEN, regularizer=iml.Denoiser(third_fails), **options))
    np.testing.assert_array_equal(caught.value.image, steps[-1].image)


def test_a_slow_divergence_is_caught_too():
    with pytest.raises(ValueError, match="diverged"):
        deblur(lambda image, sigma: image - 0.8 * ndimage.laplace(image, axes=(1, 2)), weight=1e-3)


def test_a_stored_recipe_opens_and_asks_for_its_function(tmp_path):
    deblur(chambolle, weight=1e-3).recipe.save(tmp_path / "recipe.toml")
    recipe = iml.Recipe.load(tmp_path / "recipe.toml")
    with pytest.raises(ValueError, match="only the name of its denoiser, 'chambolle'"):
        iml.restore(SEEN, **recipe.options())
    with pytest.raises(ValueError, match="takes a function"):
        iml.Denoiser(3)


def test_tiles_take_a_denoiser(tmp_path):
    options = deblur(chambolle, weight=1e-3).recipe.options()
    tiled = iml.restore_tiled(SEEN, tmp_path / "tiles.zarr", tile=40, **options)
    assert iml.psnr(iml.restore(SEEN, **options).image, np.asarray(tiled.image)) > 40
