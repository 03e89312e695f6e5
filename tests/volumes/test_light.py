"""What "auto" promises of a volume, and Richardson-Lucy beside it."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal
from stacks import OPTICS, SPACING, stack

import napari_imlfista as iml
from napari_imlfista import cli

PSF = iml.microscope_psf(**OPTICS, size=(17, 25, 25))
BRIEF = iml.Solver(max_iterations=15)


def blurred(scene):
    return np.maximum(signal.fftconvolve(scene, PSF, "same"), 0)


def restore(seen, **options):
    return iml.restore(seen, psf=PSF, spacing=SPACING, regularizer="auto", **options)


@pytest.mark.parametrize("ground", [20, 2000])
@pytest.mark.slow(quick=slice(1))
def test_faint_and_bright_spots_keep_their_light_and_none_is_made_up(ground):
    """A faint spot's own noise is a tenth of it, so it is the mean of three that must hold."""
    sigma, truth = np.sqrt(ground / np.sum(PSF**2)), np.zeros((20, 48, 48))
    places = [(9, 12, 12), (10, 12, 36), (11, 36, 12), (10, 36, 36)]
    truth[tuple(np.transpose(places))] = sigma * np.array([15, 15, 15, 300])
    result = restore(np.random.default_rng(0).poisson(blurred(truth) + ground).astype(np.float32))
    light, kept = result.image - np.median(result.image), []
    assert result.image.min() == pytest.approx(ground, abs=0.2 * ground**0.5) and not result.notes
    for z, y, x in places:
        box = light[z - 3 : z + 4, y - 5 : y + 6, x - 5 : x + 6]
        kept.append(box.sum() / truth[z, y, x])
        box[...] = 0
    np.testing.assert_allclose([np.mean(kept[:3]), kept[3]], 1, atol=0.2)
    assert 27 * ndimage.uniform_filter(light, 3, mode="constant").max() < 3 * sigma


def test_a_very_bright_spot_on_a_bright_ground_does_not_erase_faint_ones():
    sigma, truth = np.sqrt(2000 / np.sum(PSF**2)), np.zeros((20, 48, 48))
    truth[10, 12, 12], truth[10, 34, 34] = 1000 * sigma, 20 * sigma
    result = restore(np.random.default_rng(1).poisson(blurred(truth) + 2000).astype(np.float32))
    light = (result.image - np.median(result.image))[7:14]
    kept = light[:, 7:18, 7:18].sum() / 1000, light[:, 29:40, 29:40].sum() / 20
    np.testing.assert_allclose(kept, sigma, rtol=0.2)
    assert result.recipe.noise_model.gain > 0.9


def test_smooth_objects_get_a_larger_weight_than_points_of_the_same_light():
    points, generator = np.zeros((20, 48, 48)), np.random.default_rng(0)
    points[tuple(generator.integers((5, 8, 8), (15, 40, 40), (6, 3)).T)] = 1e5
    unsolved = iml.Solver(levels=1, max_iterations=0)
    fine, smooth = (
        restore(generator.poisson(blurred(scene) + 5), solver=unsolved).weight
        for scene in (points, ndimage.gaussian_filter(points, (1.5, 3, 3)))
    )
    assert smooth > 4 * fine


@pytest.mark.slow
def test_a_psf_that_reaches_far_past_the_stack_is_cut_as_a_description_is():
    counts, options = stack(shape=(8, 20, 20))[1], {"spacing": SPACING, "regularizer": "auto"}
    described = iml.restore(counts, psf="widefield:1.3,520", solver=BRIEF, **options)
    with pytest.warns(UserWarning, match="cut to 15 x 31 x 31"):
        cut = iml.restore(counts, psf=iml.microscope_psf(**OPTICS), solver=BRIEF, **options)
    assert iml.snr(described.image, cut.image) > 35


@pytest.mark.slow
def test_a_tiny_change_of_the_input_makes_a_tiny_change_of_the_result():
    counts = stack()[1].astype(np.float32)
    nudged = counts * np.random.default_rng(0).normal(1, 1e-6, counts.shape).astype(np.float32)
    first, second = restore(counts).image, restore(nudged).image
    assert abs(second - first).max() < 1e-3 * first.max()


@pytest.mark.parametrize("model", [None, "gaussian"])
@pytest.mark.slow(quick=slice(1))
def test_light_under_even_noise_is_never_negative_unless_that_is_allowed(model):
    seen = blurred(stack()[0]) + np.random.default_rng(0).normal(0, 8, (16, 48, 48))
    options = {"noise_model": model, "solver": BRIEF}
    bounded, free = restore(seen, **options), restore(seen, bounds=(None, None), **options)
    assert bounded.image.min() > -3 and free.image.min() < -10
    assert free.recipe.bounds is None and free.recipe.noise_model == "gaussian"


def test_signed_values_are_not_taken_for_light():
    truth = stack()[0] - stack(seed=1)[0]
    seen = signal.fftconvolve(truth, PSF, "same")
    with pytest.warns(UserWarning, match="not taken for light"):
        result = restore(seen + np.random.default_rng(0).normal(0, 1, seen.shape), solver=BRIEF)
    assert result.recipe.bounds is None and result.image.min() < seen.min()


@pytest.mark.parametrize("is_volume", [False, True])
def test_richardson_lucy_is_the_plain_one(is_volume):
    _, counts, psf = stack(shape=(8, 20, 20))
    counts, psf = (counts, psf) if is_volume else (counts[4], psf[4] / psf[4].sum())
    x = np.full(counts.shape, counts.mean())
    for _ in range(12):
        x *= ndimage.correlate(counts / ndimage.convolve(x, psf), psf)
    lucy = iml.Solver.richardson_lucy(iterations=12)
    result = iml.restore(counts, psf=psf, boundary="reflect", regularizer="auto", solver=lucy)
    np.testing.assert_allclose(result.image, x, rtol=1e-3, atol=1e-3)
    assert (result.algorithm, result.weight) == ("Richardson-Lucy", 0)


def test_accelerated_it_needs_a_third_of_the_iterations_and_the_command_has_it(tmp_path):
    _, counts, _ = stack(shape=(8, 20, 20))
    options = {"psf": "widefield:1.3,520", "spacing": SPACING}
    plain = iml.restore(counts, solver=iml.Solver.richardson_lucy(120), **options)
    fast = iml.restore(counts, solver=iml.Solver.richardson_lucy(40, accelerated=True), **options)
    assert fast.history.objective[-1] < plain.history.objective[-1]
    tifffile.imwrite(seen := tmp_path / "seen.tif", counts, photometric="minisblack")
    flags = "--psf widefield:1.3,520 --spacing 0.2,0.1,0.1 --richardson-lucy 40 --inertia-d 1"
    assert cli.main(["restore", str(seen), "-o", str(tmp_path / "out.tif"), *flags.split()]) == 0
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), fast.image)
