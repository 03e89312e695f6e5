"""What the method and its automatic choices must achieve on real pictures."""

import numpy as np
import plain
import pytest
from scipy import ndimage
from skimage import data

import napari_imlfista as iml
from napari_imlfista.regularizers import REGULARIZERS
from napari_imlfista.samples import indian_pines

ROUGH = iml.Solver(tolerance=1e-3, max_iterations=40)


def restored_snr(clean, seen, **options):
    return iml.snr(clean, iml.restore(seen.image, missing=seen.missing, **options).image)


def best_snr(clean, seen, weights, **options):
    values = [restored_snr(clean, seen, weight=w, solver=ROUGH, **options) for w in weights]
    assert 0 < np.argmax(values) < len(values) - 1, values
    return max(values)


def lead_after_two_iterations(clean, seen, inertia, **options):
    paper = {"max_iterations": 2, "inertia_d": inertia, "prox_iterations": 24}
    single, multi = (
        restored_snr(clean, seen, solver=iml.Solver.paper(levels=n, **paper), **options)
        for n in (1, 5)
    )
    return multi - single


@pytest.mark.parametrize("regularizer", ["tv", "nltv"])
def test_v_cycles_give_an_early_lead_with_90_percent_missing(regularizer):
    clean = plain.photograph(256, colour=True)
    seen = iml.degrade(clean, missing=0.9, noise=0.01, seed=0)
    assert lead_after_two_iterations(clean, seen, 1, weight=5e-3, regularizer=regularizer) >= 2.5


@pytest.fixture(scope="module")
def cube():
    sample, psf = indian_pines(), iml.gaussian_psf(5, 0.9)
    clean = sample.image[:, :64, :64]
    seen = iml.degrade(clean, psf=psf, missing=0.5, noise=0.01, seed=0, channel_axis=0)
    return clean, seen, {"psf": psf, "channel_axis": 0, "wavelengths": sample.wavelengths}


@pytest.mark.slow
def test_spectral_v_cycles_give_an_early_lead(cube):
    clean, seen, options = cube
    options = options | {"regularizer": "nuclear-nltv", "weight": 2e-3}
    assert lead_after_two_iterations(clean, seen, 0.5, **options) >= 6
    steps = iml.iterate(
        seen.image, solver=iml.Solver.paper(max_iterations=1, prox_iterations=1), **options
    )
    shapes = {step.level: (len(step.image), step.bands.max() + 1) for step in steps}
    assert [shapes[level] for level in range(5)] == [(n, n) for n in (33, 17, 9, 5, 3)]


@pytest.mark.slow
def test_nuclear_nltv_beats_bandwise_tv_on_the_cube(cube):
    clean, seen, options = cube
    tv = best_snr(clean, seen, np.geomspace(3e-4, 5e-3, 9), **options)
    assert (
        restored_snr(clean, seen, regularizer="nuclear-nltv", weight=2e-3, solver=ROUGH, **options)
        >= tv + 1
    )


def test_nltv_beats_tv_on_texture():
    clean = data.brick()[:128, :128]
    seen, weights = iml.degrade(clean, noise=0.05, seed=0), np.geomspace(0.01, 0.1, 8)
    assert (
        best_snr(clean, seen, weights, regularizer="nltv") >= best_snr(clean, seen, weights) + 0.5
    )


def test_the_hessian_beats_tv_on_a_smooth_scene():
    clean = ndimage.gaussian_filter(plain.photograph(96), 3)
    seen = iml.degrade(clean, missing=0.9, noise=0.01, seed=0)
    ours, theirs = (restored_snr(clean, seen, regularizer=one) for one in ("hessian", "tv"))
    assert ours >= theirs + 3


@pytest.mark.parametrize(
    ("psf", "missing"), [(None, 0), (iml.gaussian_psf(9, 2), 0), (None, 0.5), (None, 0.9)]
)
def test_the_noise_of_each_band_is_found(psf, missing):
    clean = data.astronaut()[:256, :256]
    seen = iml.degrade(clean, psf=psf, missing=missing, seed=0)
    noisy = seen.image + np.random.default_rng(0).normal(0, [8, 16, 40], clean.shape)
    noisy[5::50, 5::50] = 1e5
    np.testing.assert_allclose(
        iml.estimate_noise(noisy, missing=seen.missing), [8, 16, 40], rtol=0.12
    )


@pytest.mark.parametrize("regularizer", REGULARIZERS)
@pytest.mark.parametrize(
    ("psf", "missing"), [(None, 0), (iml.gaussian_psf(9, 1.8), 0), (None, 0.5)]
)
@pytest.mark.slow(quick=slice(None, None, 2))
def test_the_automatic_weight_is_near_the_best(regularizer, psf, missing):
    clean, options = plain.photograph(96), {"psf": psf, "regularizer": regularizer}
    seen = iml.degrade(clean, psf=psf, missing=missing, noise=0.04, seed=0)
    result = iml.restore(seen.image, missing=seen.missing, solver=ROUGH, **options)
    best = best_snr(clean, seen, result.weight * 2.0 ** np.arange(-3, 4), **options)
    assert iml.snr(clean, result.image) >= best - 0.5
    assert result.weight_curve.weights[0] <= result.weight <= result.weight_curve.weights[-1]


def test_the_automatic_weight_repeats_and_heeds_a_stated_noise():
    seen = iml.degrade(plain.photograph(96), noise=0.03, seed=0).image
    result = iml.restore(seen, regularizer="tv")
    np.testing.assert_array_equal(iml.restore(seen, regularizer="tv").image, result.image)
    typed = iml.restore(seen, weight=result.weight, give_back=True)
    np.testing.assert_array_equal(typed.image, result.image)
    assert iml.restore(seen, noise=0.1, regularizer="tv").weight > 3 * result.weight


@pytest.mark.filterwarnings("ignore:.*hot or cold", "ignore:The bands differ")
@pytest.mark.parametrize("psf", [None, iml.gaussian_psf(9, 1.5)], ids=["sharp", "blurred"])
@pytest.mark.parametrize("regularizer", ["tv", "hessian"])
def test_bad_bands_and_hot_pixels_do_not_spoil_the_rest(psf, regularizer):
    clean, options = plain.photograph(96), {"psf": psf, "regularizer": regularizer}
    noises = (0.02, 0.5, 0.02, 0)
    cube = np.array([iml.degrade(clean, psf=psf, noise=n, seed=0).image for n in noises])
    alone = iml.restore(cube[0], **options).image
    cube *= np.float32([1, 1, 300, 0])[:, None, None]
    cube[0, 20, 30] = 50
    result = iml.restore(cube, channel_axis=0, **options)
    others = np.ones(clean.shape, bool)
    others[20, 30] = False
    expected = iml.snr(clean[others], alone[others]) - 0.5
    assert iml.snr(clean[others], result.image[0][others]) >= expected
    assert iml.snr(clean, result.image[2] / 300) >= expected
    assert abs(result.image[3]).max() < 1e-6


def test_an_unknown_boundary_stops_a_real_blur_from_ringing():
    scene, psf = data.camera()[100:260, 150:310], iml.motion_psf(13, 30)
    inner = np.s_[16:-16, 16:-16]
    seen = iml.degrade(scene, psf=psf, noise=0.005, seed=0).image[inner]
    auto, unknown, reflect = (
        iml.restore(seen, psf=psf, boundary=b, weight=5e-4).image
        for b in ("auto", "unknown", "reflect")
    )
    np.testing.assert_array_equal(auto, unknown)
    assert iml.snr(scene[inner], unknown) >= iml.snr(scene[inner], reflect) + 2


def gaps(kind):
    missing = np.zeros((128, 128), bool)
    if kind == "hole":
        missing[40:90, 30:80] = True
    elif kind == "lines":
        missing[:, 20:23] = missing[60::9] = True
        missing[np.arange(128), np.arange(128)[::-1]] = True
    return missing if missing.any() else np.random.default_rng(0).random(missing.shape) < 0.9


@pytest.mark.parametrize(
    ("psf", "kind"),
    [(None, "hole"), (None, "lines"), (None, "random"), (iml.gaussian_psf(20, 3.6), None)],
)
@pytest.mark.slow(quick=slice(None, None, 3))
def test_the_default_rule_stops_within_a_twentieth_of_a_decibel(psf, kind):
    clean = data.camera()[90:218, 170:298]
    seen = iml.degrade(clean, psf=psf, missing=gaps(kind) if kind else 0, noise=0.01, seed=0)
    options = {"psf": psf, "weight": 3e-3 if kind else 5e-4}
    result = iml.restore(seen.image, missing=seen.missing, **options)
    assert result.converged
    assert result.reason.startswith(f"Converged after {len(result.history) - 1} ")
    long = iml.Solver(tolerance=0, max_iterations=1000, prox_iterations=10 if kind else 2)
    assert iml.snr(clean, result.image) == pytest.approx(
        restored_snr(clean, seen, solver=long, **options), abs=0.05
    )


def test_units_and_idle_bounds_do_not_move_the_automatic_weight():
    psf = iml.gaussian_psf(13, 2.5)
    seen = iml.degrade(plain.photograph(64).astype(float), psf=psf, noise=0.01, seed=0).image
    options = {"psf": psf, "regularizer": "tv", "solver": iml.Solver(max_iterations=0)}
    expected = pytest.approx(iml.restore(seen, **options).weight, rel=0.02)
    assert iml.restore(seen, bounds=(-1, None), **options).weight == expected
    assert iml.restore(seen * 1e200, **options).weight == expected
    assert iml.restore(seen * 1e-200, **options).weight == expected


def test_fifty_of_the_papers_iterations_fill_the_gaps_at_a_weight_that_suits_fista():
    clean = plain.photograph(64)
    seen = iml.degrade(clean, missing=0.9, noise=0.01, seed=0)
    options = {"missing": seen.missing, "regularizer": iml.NLTV(search_radius=2), "weight": 0.02}
    solver = iml.Solver.paper(max_iterations=50, prox_iterations=8)
    reached, best = (iml.restore(seen.image, solver=one, **options) for one in (solver, None))
    assert iml.snr(clean, reached.image) > iml.snr(clean, best.image) - 0.3


@pytest.mark.slow
def test_colour_with_most_values_missing_starts_near_its_end():
    clean = plain.photograph(128, colour=True)
    seen = iml.degrade(clean, missing=0.9, noise=0.01, seed=0, channel_axis=-1)
    options = {"missing": seen.missing, "regularizer": "nuclear-nltv", "weight": 3e-3}
    start, end = (
        iml.restore(seen.image, subspace=3, solver=iml.Solver(max_iterations=n), **options).image
        for n in (0, 40)
    )
    assert iml.snr(clean, start) > iml.snr(clean, end) - 2
