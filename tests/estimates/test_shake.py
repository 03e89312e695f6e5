"""A camera's shake, found in the picture: its parts, its size, and its doubts."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, ndimage, optimize, signal
from skimage import data

import napari_imlfista as iml
from napari_imlfista.estimation.psf.shake import estimate, fit, level, verdict
from napari_imlfista.operators.encoding import Encoding
from napari_imlfista.operators.psf import fitted_psf
from napari_imlfista.operators.psf_shape import Shape, reshaped, shape_of

CAMERA = data.camera()[40:340, 130:430].astype(float)


def hook(length):
    psf, along = np.zeros((length + 4,) * 2), np.linspace(0, 1, 400)
    rows, columns = length * (0.5 + 0.35 * np.sin(4.5 * along)), length * along
    np.add.at(psf, (2 + rows.astype(int), 2 + columns.astype(int)), 1)
    return (psf := ndimage.gaussian_filter(psf, 0.5)) / psf.sum()


def shaken(psf, side, scene=CAMERA):
    seen = signal.fftconvolve(scene, psf, "valid")[:side, :side]
    return np.random.default_rng(0).normal(seen, 1.5).round().clip(0, 255)


def overlap(psf, truth):
    """At the best shift, to half a pixel: a picture does not show where its kernel lies."""
    moved = (ndimage.shift(np.pad(psf, 2), by) for by in [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)])
    overlaps = (signal.correlate(one, truth).max() / np.linalg.norm(one) for one in moved)
    return max(overlaps) / np.linalg.norm(truth)


@pytest.mark.slow
def test_a_shake_is_found_and_found_again_exactly():
    seen = shaken(hook(11), 128)
    psf = iml.estimate_psf(seen, size=19)
    assert overlap(psf, hook(11)) > 0.9 and 11 < psf.width < 16
    assert psf.shape == (19, 19) and psf.min() >= 0
    np.testing.assert_array_equal(iml.estimate_psf(seen, size=19), psf)


@pytest.mark.parametrize(("length", "side"), [(13, 128), (39, 250)])
@pytest.mark.slow(quick=slice(1))
def test_its_size_is_found_with_no_doubt(length, side):
    with warnings.catch_warnings(action="error"):
        psf = iml.estimate_psf(shaken(hook(length), side))
    assert overlap(psf, hook(length)) > 0.85 and length < max(psf.shape) < 1.5 * length + 4


@pytest.mark.slow
def test_lamps_that_clip_do_not_hide_it():
    scene = CAMERA.copy()
    for row, column in np.random.default_rng(1).integers(20, 220, (8, 2)):
        scene[row : row + 3, column : column + 3] = 5000
    assert overlap(iml.estimate_psf(shaken(hook(15), 220, scene)), hook(15)) > 0.8


@pytest.mark.parametrize("sky", [200, 256])
def test_the_noise_is_that_of_the_light_and_not_of_its_shadows_or_a_clipped_sky(sky):
    scene, srgb = np.repeat([20.0, 150, sky], 40) * np.ones((120, 1)), Encoding("srgb", 255)
    noisy = np.random.default_rng(0).normal(scene, 4)
    *_, noise = estimate._in_light(noisy.round().clip(0, 255), scene > 0, srgb, 1)
    assert noise == pytest.approx(np.std(srgb.decode(noisy) - srgb.decode(scene)), rel=0.1)


def test_too_small_a_size_and_too_small_a_picture_are_named():
    with pytest.warns(UserWarning, match="of the shake lies outside its size"):
        iml.estimate_psf(shaken(hook(9), 96), size=5)
    with pytest.warns(UserWarning, match="unsure"):
        iml.estimate_psf(shaken(hook(9), 96)[48:, 48:])


@pytest.mark.slow
def test_a_shake_that_fills_the_search_is_named():
    with pytest.warns(UserWarning, match="as long as the search allows"):
        iml.estimate_psf(shaken(iml.motion_psf(40, 10), 128))


@pytest.mark.slow
def test_a_sharp_drawing_that_is_all_clipped_lights_gets_a_point():
    with pytest.warns(UserWarning, match="single pixel"):
        assert iml.estimate_psf(np.pad(np.ones((30, 30)), 25)).shape == (1, 1)


def test_a_wrong_kernel_and_starts_that_differ_are_doubted():
    psf, other = hook(15), iml.motion_psf(15, 90)
    seen, sharp = (shaken(one, 200) / 255 for one in (psf, np.ones((1, 1))))
    assert verdict.verdict(seen, psf, psf, 1.1) is None
    assert verdict.verdict(seen, np.flip(psf), np.flip(psf), 1.1) == verdict.UNSURE
    assert verdict.verdict(seen, psf, other, 1.1) == verdict.NO_AGREEMENT
    assert verdict.verdict(sharp, psf, psf, 1.0) == verdict.NO_SHAKE


@given(st.integers(0, 999), st.integers(2, 9), st.integers(2, 9))
def test_the_pull_of_edges_is_the_adjoint_of_the_steep_gradients(seed, height, width):
    picture = np.random.default_rng(seed).integers(0, 8, (height, width)).astype("f4")
    slopes = np.array([np.roll(picture, -1, axis) - picture for axis in (0, 1)])
    slopes *= (slopes**2).sum(axis=0) > 9.5
    level._pull_of_edges(picture, np.float32(9.5), pull := np.empty_like(picture))
    np.testing.assert_array_equal(pull, sum(np.roll(slopes[n], 1, n) - slopes[n] for n in (0, 1)))


@given(st.integers(0, 999))
def test_the_kernel_is_scipys_non_negative_least_squares(seed):
    draw = np.random.default_rng(seed)
    sharp, seen, start = (
        draw.normal(size=(12, 12)),
        draw.normal(size=16 * 16),
        draw.random((5, 5), "f4"),
    )
    matrix = np.transpose([signal.convolve(sharp, one.reshape(5, 5)).ravel() for one in np.eye(25)])
    own, target = signal.correlate(sharp, sharp)[7:-7, 7:-7], (matrix.T @ seen).reshape(5, 5)
    fit._descend(own.astype("f4"), -target.astype("f4"), start, 60)
    assert linalg.norm(start.ravel() - optimize.nnls(matrix, seen)[0]) < 1e-4


def test_a_size_that_is_just_enough_keeps_all_of_a_lopsided_shake():
    psf = np.zeros((15, 15))
    psf[7, 6:15] = [20, *[1] * 8]
    np.testing.assert_allclose(fitted_psf(psf, 9)[4], psf[7, 6:] / 28)


@given(st.floats(0.5, 2), st.integers(-80, 80))
def test_a_streak_that_is_stretched_and_turned_is_another_streak(stretch, angle):
    psf = ndimage.gaussian_filter(np.pad(iml.motion_psf(21, 20), 3), 0.7)
    own = shape_of(psf)
    assert own.angle == 20 and reshaped(psf, own) is psf
    moved = reshaped(psf, Shape(stretch * own.length, own.width, angle))
    truth = ndimage.gaussian_filter(np.pad(iml.motion_psf(21 * stretch, angle), 3), 0.7)
    assert overlap(moved, truth) > 0.98 and moved.sum() == pytest.approx(1) and moved.min() >= 0
