"""What only looks like a cube's defect or noise stays, and what no scene would give goes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixtures import NOISE, automatic, mixture, noisy, rms
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.estimation.finishing.lines import lone_bands
from napari_imlfista.estimation.flaws.rays import may_be_scene

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BANDS, ROWS, COLUMNS = np.ogrid[:40, :56, :64]
QUICK = {"regularizer": "tv", "subspace": "auto"}
PSF = iml.gaussian_psf(9, 1.2)


def line(centre, width):
    return np.exp(-0.5 * ((BANDS - centre) / width) ** 2)


def blurred(cube):
    return ndimage.convolve(cube, PSF[None])


def kept(result, scene, feature):
    feature = np.broadcast_to(feature, scene.shape)
    return np.vdot(result.image - scene, feature) / np.vdot(feature, feature)


def drawn(seed):
    return np.random.default_rng(seed).random((56, 64))


DOUBTFUL = {
    "a shared line": 20 * NOISE * (drawn(1) < 0.01) * line(25, 0.7),
    "one peak": 20 * NOISE * (ROWS == 9) * (COLUMNS == 30) * line(12, 0.5),
    "crop rows": 5 * NOISE * np.sin(1.2 * COLUMNS) * line(25, 6),
    "a grey pattern": 3 * NOISE * np.sin(0.7 * ROWS + 1.1 * COLUMNS),
    "a band's own": 20 * NOISE * (drawn(2) - 0.5) * line(20, 0.1),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_what_may_be_the_scene_stays_and_is_named_until_it_is_asked_away(clean, kind):
    seen = noisy(clean + DOUBTFUL[kind])
    result = automatic(seen, **QUICK)
    assert kept(result, clean, DOUBTFUL[kind]) == pytest.approx(1, abs=0.15)
    assert result.removed is None and result.filled is None
    assert any("defects=True removes it" in note for note in result.notes)
    np.testing.assert_array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)

    asked = automatic(seen, **QUICK, defects=True)
    assert kept(asked, clean, DOUBTFUL[kind]) < 0.3 and asked.recipe.defects is True
    assert not any("defects=True" in note for note in asked.notes)


@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
def test_a_doubtful_ripple_is_not_amplified_and_a_spike_is_certain_behind_a_blur(clean, boundary):
    ripple = DOUBTFUL["a grey pattern"]
    seen = noisy(blurred(clean)) + ripple + DOUBTFUL["one peak"]
    result = automatic(seen, psf=PSF, boundary=boundary, hot_pixels=False, **QUICK)
    assert kept(result, clean, ripple) == pytest.approx(1, abs=0.1)
    assert result.filled[12, 9, 30]


def test_rays_go_while_a_line_that_pixels_share_stays(clean):
    seen, rays = noisy(clean + DOUBTFUL["a shared line"]), ([2, 9, 16, 34], [5] * 4, [3, 9, 30, 50])
    seen[rays] += 1
    result = automatic(seen, **QUICK)
    assert np.array_equal(np.nonzero(result.filled), rays)
    assert kept(result, clean, DOUBTFUL["a shared line"]) > 0.9


@settings(max_examples=30, derandomize=True)
@given(st.integers(8, 600), st.integers(30, 300), st.integers(0, 999))
def test_rays_that_fall_at_random_are_certain(count, bands, seed):
    draw = np.random.default_rng(seed)
    picture = draw.random((bands, 30, 30))
    spikes = np.sort(draw.choice(picture.size, count, replace=False))
    assert may_be_scene(spikes, picture, np.ones(count)).mean() < 0.05


def test_noise_that_differs_by_band_at_random_or_slowly_makes_no_band_lone():
    assert not lone_bands(np.random.default_rng(0).uniform(0.1, 1, 200)).any()
    assert not lone_bands(np.geomspace(1, 1000, 30)).any()


def test_a_faint_patch_in_one_band_is_given_back(clean):
    patch = 4 * NOISE * (abs(ROWS - 30) < 3) * (abs(COLUMNS - 20) < 3) * line(20, 0.1)
    seen, options = noisy(clean + patch), {"regularizer": "tv", "subspace": 4}
    assert kept(automatic(seen, **options), clean, patch) > 0.7
    assert kept(automatic(seen, **options, give_back=False), clean, patch) < 0.5


def test_a_row_with_a_narrow_spectrum_is_no_dead_line(clean):
    row = 10 * NOISE * (ROWS == 20) * (abs(COLUMNS - 22) < 18) * line(20, 1)
    result = automatic(noisy(clean + row), **QUICK)
    assert kept(result, clean, row) > 0.7 and result.removed is None


def test_noise_that_bands_share_makes_no_components(clean):
    noise = ndimage.gaussian_filter1d(noisy(0 * clean, 0.03), 0.8, axis=0)
    result = automatic(clean + noise, **QUICK)
    assert result.recipe.subspace.rank <= 5
    assert rms(result.image - clean) < rms(noise) / 2


def test_many_spectra_mixed_at_random_in_each_pixel_are_not_shared_noise():
    draw = np.random.default_rng(0)
    scene = np.tensordot(draw.random((60, 10)), draw.normal(0, 0.1, (10, 48, 48)), 1)
    result = automatic(noisy(scene), **QUICK)
    assert result.recipe.subspace.rank >= 10 and rms(result.image - scene) < 0.6 * NOISE


def test_separate_stains_are_no_photons_and_keep_their_bands():
    points = np.random.default_rng(0).random((24, 48, 48)) < 0.004
    scene = ndimage.gaussian_filter(9.0 * points, (0, 1.2, 1.2))
    result = automatic(noisy(scene, 0.02))
    assert not result.recipe.subspace and "photon" not in result.prior
    assert rms(result.image - scene) < 0.02 / 2


@pytest.mark.parametrize("photons", [None, 0.3])
def test_pure_noise_gives_nothing(photons):
    draw = np.random.default_rng(0)
    seen = draw.poisson(photons, (40, 48, 48)) if photons else draw.normal(size=(40, 48, 48))
    assert abs(automatic(seen).image - seen.mean()).max() < 0.2 * seen.std()


def test_a_clean_cube_comes_back_and_a_stated_noise_is_obeyed():
    clean = mixture(24, 40, 40)
    assert rms(automatic(clean).image - clean) < 1e-3 * clean.std()
    seen = noisy(clean)
    assert rms(automatic(seen, noise=NOISE / 20, **QUICK).image - seen) < NOISE / 10


@pytest.mark.slow
def test_blurred_bars_come_out_no_worse_than_under_tv():
    draw = np.random.default_rng(0)
    ground = ndimage.gaussian_filter(draw.normal(size=(2, 56, 64)), (0, 4, 4))
    scene = ground[0] * line(8, 8) + ground[1] * line(32, 8)
    scene = scene + 10 * NOISE * np.sign(np.cos(1.185 * COLUMNS)) * line(22, 6)
    seen = noisy(blurred(scene))
    ours, tv = (automatic(seen, psf=PSF, regularizer=one).image for one in ("auto", "tv"))
    assert rms(ours - scene) < rms(tv - scene)
