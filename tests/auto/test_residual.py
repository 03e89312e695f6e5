"""Holding a result against the data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.data.observation import Observation
from napari_imlfista.estimation.finishing.residual import give_back
from napari_imlfista.model.scene import Scene

PSF = iml.gaussian_psf(9, 1.2)


def held(result, seen, psf=None, missing=None):
    scene = Scene(Observation.of(seen, missing, None), [] if psf is None else [psf])
    picture = np.array(result, scene.dtype)[None]
    give_back(picture, scene.data_term(np.ones(1)), lambda _: np.ones(1))
    return picture[0]


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([0, 0.7, 1.5]), st.sampled_from([None, PSF]))
def test_noise_of_any_spectrum_or_level_is_not_given_back(seed, width, psf):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(96, 96)), width)
    noise *= np.linspace(1, 3, 96) / noise.std()
    assert held(np.zeros_like(noise), noise, psf).std() < 0.1 * noise.std()


@pytest.mark.parametrize("psf", [None, PSF])
@pytest.mark.parametrize(("height", "width"), [(20, 1), (-10, 2), (3, 4)])
def test_a_lost_spot_comes_back(height, width, psf):
    spot = height * np.exp(-np.sum((np.indices((96, 96)) - 50) ** 2, axis=0) / (2 * width**2))
    light = spot if psf is None else ndimage.convolve(spot, psf)
    image = held(0 * spot, light + np.random.default_rng(0).normal(size=spot.shape), psf)
    shown = image if psf is None else ndimage.convolve(image, psf)
    assert 0.7 < np.vdot(shown, light) / np.vdot(light, light) < 1.2


def test_lone_photons_in_the_dark_are_no_spots():
    counts = np.random.default_rng(0).poisson(0.05, (96, 96)).astype(float)
    np.testing.assert_allclose(held(np.full(counts.shape, 0.05), counts), 0.05)


def test_a_missing_value_is_no_evidence():
    seen, missing = np.random.default_rng(0).normal(size=(64, 64)), np.eye(64, dtype=bool)
    assert not held(np.zeros_like(seen), np.where(missing, 1e6, seen), missing=missing).any()


def test_a_regularizer_with_a_weight_gives_its_minimiser_unless_more_is_asked_for():
    seen = np.random.default_rng(0).normal(0, 0.02, (64, 64))
    seen[30, 30] = 1
    options = {"regularizer": "tv", "weight": 0.2, "data_range": 1}
    assert iml.restore(seen, **options).image[30, 30] < 0.5
    assert iml.restore(seen, **options, give_back=True).image[30, 30] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("psf", [None, PSF])
def test_a_faint_pattern_all_over_the_frame_comes_back(psf):
    wave = np.cos(np.tensordot((0.7, 0.5), np.indices((96, 96)), 1))
    light = wave if psf is None else ndimage.convolve(wave, psf)
    image = held(0 * wave, light + np.random.default_rng(0).normal(size=wave.shape), psf)
    assert np.std(image - wave) < 0.4 * wave.std()


def test_a_wave_that_the_blur_stops_is_not_amplified():
    wave = np.cos(np.tensordot((2.2, 1.7), np.indices((96, 96)), 1))
    assert held(0 * wave, wave + np.random.default_rng(0).normal(size=wave.shape), PSF).std() < 0.1
