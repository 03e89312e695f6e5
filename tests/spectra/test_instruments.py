"""Cubes as instruments make them: spikes, slanted stripes, ripples, photons and many bands."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixtures import NOISE, automatic, mixture, noisy, rms
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.estimation.flaws.patterns import find_patterns
from napari_imlfista.estimation.spectra.covariance import Covariance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS, COLUMNS = np.indices((56, 64))
STRIPES = np.random.default_rng(1).normal(0, 2 * NOISE, (40, 300))
QUICK = {"regularizer": "tv", "subspace": "auto"}


def line(centre, width, bands=40):
    return np.exp(-(((np.arange(bands) - centre) / width) ** 2))


def error(seen, clean):
    return rms((automatic(seen, **QUICK).image - clean)[:, np.isfinite(seen).any(axis=0)])


@pytest.fixture(scope="module")
def plain(clean):
    return error(noisy(clean), clean)


@pytest.fixture(scope="module")
def upright(clean):
    return error(noisy(clean) + STRIPES[:, COLUMNS], clean)


def test_spikes_are_listed_and_filled_but_real_lines_and_a_rare_spectrum_stay(clean, plain):
    scene = clean.copy()
    scene[:, 10, 10:12] += 0.3 * line(12, 1)[:, None]
    scene[:, 40, 50] += 0.2 * line(25, 6)
    scene[:, 20, 30] += 0.2 * sum(line(centre, 0.8) for centre in (5, 15, 22, 33))
    seen, spikes = noisy(scene), [(3, 30, 7, 0.3), (18, 45, 20, 1), (30, 5, 50, 1.6), (39, 0, 0, 1)]
    for band, row, column, width in spikes:
        seen[:, row, column] += 8 * line(band, width)
    result = automatic(seen, **QUICK)
    assert np.argwhere(result.filled.any(axis=0)).tolist() == [[0, 0], [5, 50], [30, 7], [45, 20]]
    assert "(3, 30, 7)" in result.notes[0] and result.bands.spikes.sum() == 4
    assert abs(result.image - scene).max() < 7 * NOISE
    assert rms(result.image - scene) < 1.2 * plain


@pytest.mark.parametrize("kind", ["a swath", "gains", "steep", "slight"])
@pytest.mark.slow(quick=slice(2))
def test_stripes_at_any_angle_and_of_gain_go_as_upright_ones_do(clean, upright, kind):
    slope = {"a swath": 0.21, "gains": 0, "steep": 2.4, "slight": -0.04}[kind]
    lines = np.rint((COLUMNS + slope * ROWS) / max(slope, 1)).astype(int) + 10
    seen = noisy(clean) + STRIPES[:, lines] * (clean / rms(clean) if kind == "gains" else 1)
    if kind == "a swath":
        seen[:, (lines < 22) | (lines > 72)] = np.nan
    assert error(seen, clean) < 10 ** (1 / 20) * upright


def test_a_ripple_is_removed_and_named(clean, plain):
    phases = np.random.default_rng(0).uniform(0, 7, (40, 1, 1))
    ripple = 2 * NOISE * np.sin(0.7 * ROWS + 1.1 * COLUMNS + phases)
    result = automatic(noisy(clean) + ripple, **QUICK)
    assert "A ripple covers the frame in bands 0-39" in result.notes[0]
    assert rms(result.removed - ripple) < NOISE / 4 and rms(result.image - clean) < 1.3 * plain


def test_a_lattice_and_a_slanted_road_are_the_scene(clean):
    atoms = np.exp(2 * (np.cos(ROWS * 0.8) + np.cos(COLUMNS * 0.8))) / 200
    for shape in (atoms, 0.2 * (abs(COLUMNS - 0.4 * ROWS - 20) < 0.6)):
        seen = noisy(clean + shape * line(20, 9)[:, None, None])
        assert not find_patterns(seen, np.ones(seen.shape, bool))


def test_wide_gaps_of_zeros_in_single_bands_are_filled(clean):
    seen = noisy(clean)
    seen[5, :, 10:30] = seen[20, 30:44] = 0
    result = automatic(seen, **QUICK)
    assert np.array_equal(result.filled, seen == 0)
    assert rms((result.image - clean)[seen == 0]) < NOISE
    assert result.bands.dead_lines[[5, 20]].tolist() == [20, 14]


def count_map(counts):
    grains = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(3, 40, 40)), (0, 4, 4))
    spectra = [
        line(10, 2, 64) + line(30, 2, 64) / 2,
        line(18, 2, 64),
        line(10, 2, 64) + line(52, 2, 64),
    ]
    light = np.moveaxis((np.array(spectra) + 0.02)[grains.argmax(axis=0)], -1, 0)
    light *= counts / light.sum(axis=0).mean()
    return light, np.random.default_rng(1).poisson(light)


def test_two_counts_a_spectrum_beat_scaled_pca_and_keep_each_bands_total():
    light, counts = count_map(2)
    result = automatic(counts.astype("u2"))
    assert result.recipe.noise_model == iml.Poisson(gain=1, offset=0, read_noise=0)
    assert result.image.min() >= 0 and result.notes == ()
    np.testing.assert_allclose(result.image.sum(axis=(1, 2)), counts.sum(axis=(1, 2)), rtol=1e-4)
    scales = np.sqrt(counts.mean(axis=(1, 2)) + 1e-9)[:, None]
    left, sizes, right = np.linalg.svd(counts.reshape(64, -1) / scales, full_matrices=False)
    rivals = [scales * (left[:, :n] * sizes[:n] @ right[:n]) for n in range(1, 6)]
    rivals += [ndimage.gaussian_filter(1.0 * counts, (0, s, s)) for s in (1.5, 2.5, 4)]
    best = min(rms(one.reshape(light.shape) - light) for one in rivals)
    assert rms(result.image - light) < 0.9 * best
    np.testing.assert_array_equal(
        automatic(counts.astype("u2"), **result.recipe.options()).image, result.image
    )


def test_a_cameras_gain_and_offset_are_read_from_a_cube_with_a_spike():
    light, counts = count_map(60)
    seen = 100 + 7 * counts + np.random.default_rng(2).normal(0, 1, counts.shape)
    seen[40:43, 9, 9] += 3000
    result = automatic(seen, noise_model="poisson", subspace=3, regularizer="tv", defects=True)
    camera = result.recipe.noise_model
    assert (camera.gain, camera.offset) == pytest.approx((7, 100), rel=0.1)
    assert rms((result.image - 100) / 7 - light) < rms(counts - light) / 4
    assert result.bands.spikes.sum() == 1


def test_a_psf_widens_with_the_wavelength_from_two_widths_or_a_list():
    clean, wavelengths = mixture(12, 32, 32), np.geomspace(900, 400, 12)
    sigmas = np.interp(wavelengths, (400, 900), (0.6, 1.8))
    seen = noisy(
        iml.degrade(clean, psf=[iml.gaussian_psf(9, s) for s in sigmas], channel_axis=0).image
    )
    options = {"wavelengths": wavelengths, "regularizer": "tv", "subspace": 4, "weight": 1e-3}
    listed = "gaussian:9," + ",".join(map(str, sigmas))
    ends, each, one = (
        automatic(seen, psf=psf, **options).image
        for psf in ("gaussian:9,0.6,1.8", listed, "gaussian:9,1.1")
    )
    np.testing.assert_allclose(ends, each, atol=1e-4)
    assert rms(ends - clean) < 0.8 * rms(one - clean)
    with pytest.raises(ValueError, match="sigma"):
        iml.Recipe(psf="gaussian:9,1,-1")


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(330, 500), st.integers(40, 400), st.integers(0, 99))
def test_many_bands_have_the_eigenvalues_of_their_whole_covariance(bands, pixels, seed):
    draw = np.random.default_rng(seed)
    spectra = draw.normal(size=(bands, 4)) * (1000, 30, 3, 1) @ draw.normal(size=(4, pixels))
    spectra, noise = spectra + draw.normal(size=spectra.shape), draw.uniform(0.8, 1.2, bands)
    exact = np.linalg.eigvalsh(
        (np.cov(spectra, ddof=0) + 0.1 * np.eye(bands)) / np.outer(noise, noise)
    )
    found, _ = Covariance.of(spectra, 0.1).leading(noise, None)
    np.testing.assert_allclose(found[:4], exact[:-5:-1], rtol=1e-6)
