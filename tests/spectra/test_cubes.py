"""What a subspace that is learned from the degraded cube must get right."""

import numpy as np
import pytest
from mixtures import NOISE, automatic, noisy, rms, with_defects
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.samples import indian_pines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PSF = iml.gaussian_psf(7, 1.2)


def blurred(cube, psfs):
    pairs = zip(cube, psfs, strict=False)
    return np.array([ndimage.convolve(band, psf, mode="reflect") for band, psf in pairs])


def gaps(cube, share):
    return np.random.default_rng(5).random(cube.shape) < share


def test_the_rank_and_each_bands_noise_are_found(clean):
    noise = NOISE * np.geomspace(0.3, 5, len(clean))
    result = automatic(noisy(clean, noise))
    assert result.recipe.subspace.rank == 4
    np.testing.assert_allclose(result.noise, noise, rtol=0.12)
    assert rms(result.image - clean) < rms(noise) / 4
    assert "on 4 components of 40 bands" in result.prior
    assert result.notes == () and result.removed is None


@pytest.mark.parametrize(("share", "allowed"), [(0.02, 0.35), (0.5, 0.5), (0.9, 1.6)])
@pytest.mark.slow(quick=slice(1))
def test_masks_that_differ_by_band(clean, share, allowed):
    result = automatic(np.where(gaps(clean, share), np.nan, noisy(clean)))
    assert rms(result.image - clean) < allowed * NOISE
    assert result.notes == ()


@pytest.mark.parametrize("kind", ["uneven", "photons"])
@pytest.mark.slow
def test_uneven_noise_does_not_become_components(clean, kind):
    generator, scene = np.random.default_rng(0), clean * np.linspace(0.02, 1, clean.shape[2])
    drawn = generator.normal(0, scene / 20) if kind == "uneven" else generator.poisson(20 * scene)
    seen = scene + drawn if kind == "uneven" else drawn / 20
    result = automatic(seen)
    assert rms(result.image - scene) < rms(seen - scene) / 2
    assert result.recipe.subspace.rank <= 12
    assert result.image.mean() == pytest.approx(seen.mean(), rel=0.005)


@pytest.mark.slow
def test_psfs_that_differ_by_band(clean):
    psfs = [iml.gaussian_psf(9, width) for width in np.linspace(0.7, 1.6, len(clean))]
    seen = noisy(blurred(clean, psfs))
    by_band = iml.restore(seen, psf=psfs, channel_axis=0, regularizer="tv")
    assert rms(automatic(seen, psf=psfs).image - clean) < 0.8 * rms(by_band.image - clean)


@pytest.mark.slow
def test_a_wide_gap_is_filled_from_the_other_bands_or_from_its_rim(clean):
    seen = noisy(clean)
    seen[10:16, 10:40, 10:40] = seen[:, 44:52, 48:60] = np.nan
    result, hole = automatic(seen), np.s_[:, 44:52, 48:60]
    assert rms((result.image - clean)[10:16, 10:40, 10:40]) < NOISE
    patient = {"solver": iml.Solver(tolerance=0, max_iterations=400)}
    converged = iml.restore(seen, **result.recipe.options() | patient).image
    flat = clean.mean(axis=(1, 2), keepdims=True)
    assert rms((result.image - clean)[hole]) < 1.1 * rms((converged - clean)[hole])
    assert rms((converged - clean)[hole]) < rms((flat - clean)[hole]) / 1.5


def test_a_band_with_no_known_value_follows_its_neighbours(clean):
    seen = noisy(clean)
    seen[[11, 25, 26]] = np.nan
    result = automatic(seen)
    assert rms((result.image - clean)[[11, 25, 26]]) < NOISE
    assert np.array_equal(result.filled, np.isnan(seen))


def test_a_band_of_noise_alone_comes_out_flat_at_its_own_level(clean):
    seen = noisy(clean)
    seen[[11, 25, 26]] = 2 + noisy(0 * clean[:3], 0.3)[:, ::-1, ::-1]
    result = automatic(seen, defects=True)
    assert rms(result.image[[11, 25, 26]] - 2) < 0.3 / 10
    assert rms(np.delete(result.image - clean, [11, 25, 26], axis=0)) < NOISE


def test_bounds_hold_in_every_band(clean):
    low, high = np.percentile(clean, [20, 80])
    result = automatic(noisy(np.clip(clean, low, high)), bounds=(low, high))
    assert (result.image.min(), result.image.max()) == pytest.approx((low, high))
    assert rms(result.image - np.clip(clean, low, high)) < 0.7 * NOISE


@pytest.mark.parametrize("case", ["noise", "blur", "gaps", "a given rank"])
@pytest.mark.slow(quick=slice(1))
def test_a_rare_spectrum_survives(clean, case):
    feature = 0.1 * np.sin(np.arange(len(clean)) * 0.9)
    scene = clean.copy()
    scene[:, 30:32, 40:42] += feature[:, None, None]
    seen = noisy(blurred(scene, [PSF] * len(scene)) if case == "blur" else scene)
    options = {
        "blur": {"psf": PSF},
        "gaps": {"missing": gaps(clean, 0.5)},
        "a given rank": {"subspace": 4},
    }.get(case, {})
    found = (automatic(seen, **options).image - clean)[:, 30:32, 40:42].mean(axis=(1, 2))
    # A blur spreads some of it, and gaps hide all four pixels in some bands.
    assert found @ feature / (feature @ feature) > {"blur": 0.5, "gaps": 0.7}.get(case, 0.85)
    assert np.corrcoef(found, feature)[0, 1] > 0.9


@pytest.mark.parametrize("turned", [False, True], ids=["columns", "rows"])
@pytest.mark.slow(quick=slice(1))
def test_defects_go_and_are_shown(clean, turned):
    seen, stripes = with_defects(noisy(clean))
    turn = (lambda x: x.swapaxes(1, 2)) if turned else np.asarray
    result = automatic(turn(seen))
    assert rms(turn(result.image) - clean) < 1.15 * rms(automatic(noisy(clean)).image - clean)
    assert all(word in " ".join(result.notes) for word in ("striped", "dead lines", "impulses"))
    removed = turn(result.removed)
    assert rms((removed - stripes)[::3]) < NOISE / 3
    assert rms((removed - seen + clean)[[4, 7]]) < 1.1 * NOISE
    assert automatic(seen, defects=False).removed is None


@pytest.mark.slow
def test_stripes_among_gaps_do_not_mislead_the_search():
    cube = indian_pines().image.astype(np.float32)[:16]
    cube = noisy(cube / cube.max())
    search = {"regularizer": "tv", "subspace": "auto", "solver": iml.Solver(max_iterations=0)}
    plain, striped = (
        automatic(seen, missing=gaps(cube, 0.9), **search).weight_curve.scores.min()
        for seen in (cube, cube + 2 * with_defects(cube)[1])
    )
    assert striped < 1.5 * plain


def test_a_line_of_the_scene_is_no_stripe(clean):
    scene = clean.copy()
    scene[:, :, 30] += 0.1 * np.sin(np.arange(len(clean)) * 0.3)[:, None]
    result = automatic(noisy(scene))
    assert rms((result.image - scene)[:, :, 30]) < NOISE
    assert result.removed is None


@pytest.mark.slow
def test_the_recipe_repeats_the_run_from_its_file(clean, tmp_path):
    seen, missing = with_defects(noisy(clean))[0], gaps(clean, 0.1)
    result = automatic(seen, missing=missing)
    result.recipe.save(tmp_path / "recipe.toml")
    again = iml.restore(
        seen, missing=missing, **iml.Recipe.load(tmp_path / "recipe.toml").options()
    )
    np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.slow
def test_units_and_the_order_of_axes_do_not_matter(clean):
    seen, gains = noisy(clean), np.geomspace(1e2, 1e5, len(clean))[:, None, None]
    other = automatic(np.moveaxis(seen * gains + 500, 0, 2), channel_axis=2).image
    assert rms((np.moveaxis(other, 2, 0) - 500) / gains - automatic(seen).image) < NOISE / 20


@pytest.mark.slow
def test_a_stack_shares_one_basis(clean):
    stack = np.array([clean, 0 * clean, clean[:, ::-1]])
    seen = np.array([noisy(clean), 0 * clean, noisy(clean[:, ::-1])])
    assert rms(automatic(seen, channel_axis=1).image - stack) < NOISE / 2


@pytest.mark.slow
def test_tiles_share_one_basis(clean, tmp_path):
    scene = np.dstack([clean, clean[:, :, ::-1], clean, clean[:, ::-1]])
    scene[:, 30:32, 127:129] += 0.1 * np.sin(np.arange(len(clean)) * 0.9)[:, None, None]
    seen = with_defects(noisy(scene))[0]
    seen[20] = np.nan
    options = {"channel_axis": 0, "regularizer": "auto", "tile": 64}
    tiled = iml.restore_tiled(seen, tmp_path / "out.zarr", **options)
    error = tiled.image.compute() - scene
    assert rms(error) < 1.1 * rms(automatic(seen).image - scene)
    assert rms(np.delete(error, 20, axis=0)[:, 30:32, 127:129]) < NOISE
    assert "striped" in " ".join(tiled.notes)
    resumed = iml.restore_tiled(seen, tmp_path / "out.zarr", **options)
    assert resumed.recipe.subspace == tiled.recipe.subspace


def test_every_level_is_shown_in_bands(clean):
    options = {"regularizer": "tv", "subspace": 4, "weight": 0.01}
    solver = iml.Solver.paper(levels=3, max_iterations=3)
    steps = list(iml.iterate(noisy(clean), channel_axis=0, solver=solver, **options))
    assert {step.image.shape for step in steps} == {(40, 56, 64), (40, 28, 32), (40, 14, 16)}
    for step in steps:
        np.testing.assert_allclose(step.image.mean(axis=(1, 2)), clean.mean(axis=(1, 2)), atol=0.02)
