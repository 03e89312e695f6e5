import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

import napari_imlfista as iml
from napari_imlfista.data.grid import Grid
from napari_imlfista.operators.blur import SeparableBlur, make_blur
from napari_imlfista.operators.psf import is_mirror_symmetric

FLOAT = np.dtype(np.float64)
shapes = st.tuples(st.integers(1, 3), st.integers(1, 30), st.integers(1, 30))


def random_psf(rng, kind):
    if kind == "fft":
        psf = rng.random(rng.integers(15, 19, 2))
    else:
        rows, columns = rng.integers(1, 9, 2)
        psf = rng.random((rows, columns))
        psf = np.outer(psf[:, 0], psf[0]) if kind == "separable" else psf
    return psf / psf.sum()


@pytest.mark.parametrize("kind", ["separable", "direct", "fft"])
@given(shape=shapes, seed=st.integers(0, 999), threads=st.integers(1, 3))
def test_blur_is_scipys(kind, shape, seed, threads):
    rng = np.random.default_rng(seed)
    psf, x = random_psf(rng, kind), rng.standard_normal(shape)
    blur = make_blur([psf], Grid.of(shape, FLOAT))
    with plain.on_threads(threads):
        forward = blur(x)
    np.testing.assert_allclose(forward, plain.blur(x, psf), atol=1e-12)


@pytest.mark.parametrize(
    "psf",
    [iml.gaussian_psf(20, 3.6), iml.disk_psf(3), iml.disk_psf(9), np.arange(24.0).reshape(4, 6)],
)
def test_degrade_in_float32_is_ndimage_convolve(psf):
    clean = plain.photograph(50)
    expected = ndimage.convolve(clean.astype(float), psf / psf.sum(), mode="reflect")
    np.testing.assert_allclose(iml.degrade(clean, psf=psf).image, expected, atol=2e-6)


def test_each_band_may_have_its_own_psf():
    clean, psfs = plain.photograph(20, colour=True), [iml.disk_psf(r) for r in (1, 2, 3)]
    seen = iml.degrade(clean, psf=psfs).image
    for band, psf in enumerate(psfs):
        np.testing.assert_allclose(
            seen[..., band], ndimage.convolve(clean[..., band], psf), atol=1e-6
        )


@pytest.mark.parametrize("kind", ["separable", "direct"])
@given(seed=st.integers(0, 999), negative=st.booleans())
def test_norm_and_curvature_bound_the_hessian(kind, seed, negative):
    rng = np.random.default_rng(seed)
    shape, psf = (1, 7, 9), random_psf(rng, kind) ** 4
    if negative and psf.size > 1:
        psf.flat[psf.argmin()] = -0.2 * psf.max()
    matrix = plain.matrix_of(lambda unit: plain.blur(unit, psf), shape).toarray()
    weights = rng.integers(0, 2, shape).astype(float)
    fit = plain.data_term(
        np.zeros(shape), make_blur([psf / psf.sum()], Grid.of(shape, FLOAT)), weights
    )
    assert fit.lipschitz >= np.linalg.norm(matrix, 2) ** 2 - 1e-9
    slack = np.diag(fit.curvature().ravel()) - matrix.T @ (weights.reshape(-1, 1) * matrix)
    assert np.linalg.eigvalsh(slack).min() > -1e-9


@pytest.mark.parametrize("psf", [iml.gaussian_psf(7, 1.5), iml.disk_psf(2.5)])
def test_the_cosine_spectrum_diagonalises_a_symmetric_blur(psf):
    x = np.random.default_rng(0).random((1, 13, 18))
    spectrum = make_blur([psf], Grid.of(x.shape, FLOAT)).cosine_spectrum()
    twice = fft.idctn(spectrum * fft.dctn(x, axes=(1, 2)), axes=(1, 2))
    np.testing.assert_allclose(twice, plain.blur(plain.blur(x, psf), psf), atol=1e-10)


def test_gaussians_take_the_kronecker_path():
    assert isinstance(
        make_blur([iml.gaussian_psf(20, 3.6)], Grid.of((1, 30, 30), FLOAT)), SeparableBlur
    )


def test_built_in_psfs():
    for psf in (iml.gaussian_psf(20, 3.6), iml.disk_psf(4), iml.motion_psf(15, 30)):
        assert psf.sum() == pytest.approx(1)
        np.testing.assert_allclose(psf, psf[::-1, ::-1], atol=1e-12)
    np.testing.assert_allclose(iml.motion_psf(5), np.full((1, 5), 0.2))
    np.testing.assert_allclose(iml.motion_psf(5, 90), np.full((5, 1), 0.2))
    oblique = iml.motion_psf(9, 45)
    assert oblique[1, -2] > 0 == oblique[1, 1]
    assert 1 / iml.disk_psf(10).max() == pytest.approx(np.pi * 100, rel=0.01)
    assert is_mirror_symmetric(iml.gaussian_psf(20, 3.6))
    assert not is_mirror_symmetric(oblique)


def test_clean_psf_recovers_a_measured_one():
    true = iml.gaussian_psf(15, 2.0)
    measured = 100 + np.random.default_rng(0).normal(0, 2, (40, 40))
    measured[4:19, 20:35] += 40_000 * true
    cleaned = iml.clean_psf(measured)
    assert cleaned.min() >= 0
    assert cleaned.sum() == pytest.approx(1)
    impulse = np.pad([[1.0]], 20)
    assert abs(ndimage.convolve(impulse, cleaned) - ndimage.convolve(impulse, true)).sum() < 0.03
    np.testing.assert_allclose(iml.clean_psf(np.ones((5, 5))), np.full((5, 5), 0.04))


def test_degrade_draws_what_was_asked_and_repeats():
    clean = np.full((100, 100, 3), 200, np.uint8)
    seen, again = (iml.degrade(clean, missing=0.3, noise=0.05, seed=1) for _ in range(2))
    np.testing.assert_array_equal(seen.image, again.image)
    assert seen.missing.mean() == pytest.approx(0.3, abs=0.01)
    assert (seen.missing[..., 0] != seen.missing[..., 1]).any()
    assert seen.image[~seen.missing].std() == pytest.approx(10, rel=0.02)
    assert not seen.image[seen.missing].any()


@pytest.mark.parametrize("plane", [(64, 65), (131, 20), (200, 3)])
def test_an_oblique_blur_across_several_strips(plane):
    rng = np.random.default_rng(0)
    psf, x = rng.random((10, 5)), rng.random((2, *plane))
    blur = make_blur([psf / psf.sum()], Grid.of(x.shape, FLOAT))
    with plain.on_threads(3):
        blurred = blur(x)
    np.testing.assert_allclose(blurred, plain.blur(x, psf), atol=1e-12)
