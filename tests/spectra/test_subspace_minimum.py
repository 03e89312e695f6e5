"""The problem in a fixed basis, against CVXPY and plain NumPy."""

from functools import partial

import cvxpy as cp
import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mixtures import mixture, noisy
from scenes import scene_of

import napari_imlfista as iml
from napari_imlfista.data.basis import Basis
from napari_imlfista.data.streams import drain
from napari_imlfista.kernels.mixing import mix
from napari_imlfista.model.subspace import Subspace, pixel_fit
from napari_imlfista.solver.problem import Problem
from napari_imlfista.solver.run import solve

BANDS, RANK, PLANE, WEIGHT = 6, 3, (9, 10), 0.01
_RANDOM = np.random.default_rng(0)
OBSERVED = noisy(mixture(BANDS, 27, 30)[:, ::3, ::3], 0.03).astype(float)
VECTORS = np.linalg.svd(OBSERVED.reshape(BANDS, -1), full_matrices=False)[0][:, :RANK]
BASIS = {
    "mean": OBSERVED.mean(axis=(1, 2)),
    "noise": np.linspace(0.02, 0.04, BANDS),
    "components": VECTORS.T,
    "strengths": [9, 3, 1],
    "weights": [1, 1.5, 2.5],
}
NO_BLUR, ONE_PSF = np.ones((1, 1)), iml.gaussian_psf(3, 0.8)
OWN_GAPS = _RANDOM.random(OBSERVED.shape) < 0.5
CASES = {
    "noise": {},
    "one PSF": {"psf": ONE_PSF},
    "one mask": {"missing": OWN_GAPS[0]},
    "own masks": {"missing": OWN_GAPS},
    "a lost band": {"missing": OWN_GAPS | (np.arange(BANDS) == 2)[:, None, None]},
    "own PSFs": {"psf": [iml.gaussian_psf(3, 0.4 + 0.1 * band) for band in range(BANDS)]},
    "one PSF, own masks": {"psf": ONE_PSF, "missing": OWN_GAPS},
    "a skew basis": {"subspace": BASIS | {"components": VECTORS.T + 0.1}},
    "bounds": {"psf": ONE_PSF, "bounds": (0.3, 0.5)},
}


def minimum(subspace, psf=NO_BLUR, missing=False, bounds=None):
    """The least objective, and the cube there, as docs/cubes.md states the problem."""
    noise, known = subspace["noise"], ~np.broadcast_to(missing, OBSERVED.shape)
    ranges = noise / np.median(noise)
    unknowns = cp.Variable((RANK, OBSERVED[0].size))
    spectra = subspace["components"].T / subspace["weights"]
    bands = (subspace["mean"] / ranges)[:, None] + spectra @ unknowns
    total = 0
    for band, own in enumerate(psf if isinstance(psf, list) else [psf] * BANDS):
        blur = plain.matrix_of(partial(plain.blur, psf=own), (1, *PLANE))
        error = blur @ bands[band] - OBSERVED[band].ravel() / ranges[band]
        total += cp.sum_squares(error[known[band].ravel()]) / 2
        if bounds:
            low, high = np.divide(bounds, ranges[band])
            total += cp.sum_squares(cp.pos(low - bands[band]) + cp.pos(bands[band] - high)) / 8
    differences = (
        plain.matrix_of(plain.gradient, (1, *PLANE)).toarray().reshape(2, -1, OBSERVED[0].size)
    )
    for row in range(RANK):
        slopes = cp.vstack([one @ unknowns[row] for one in differences])
        total += WEIGHT * cp.sum(cp.norm(slopes, axis=0))
    least = cp.Problem(cp.Minimize(total)).solve()
    cube = (bands.value * ranges[:, None]).reshape(OBSERVED.shape)
    return least, np.clip(cube, *bounds) if bounds else cube


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow(quick=slice(None, None, 4))
def test_the_minimum_in_a_fixed_basis(case):
    options = {"subspace": BASIS} | CASES[case]
    least, cube = minimum(**options)
    for solver in (
        iml.Solver(levels=1, tolerance=1e-7),
        iml.Solver(levels=2, tolerance=1e-7),
        iml.Solver.paper(levels=2, tolerance=0, max_iterations=600),
    ):
        fixed = {"channel_axis": 0, "data_range": 1, "weight": WEIGHT, "solver": solver}
        result = iml.restore(OBSERVED, **fixed, **options)
        assert result.history[-1].objective == pytest.approx(least, rel=1e-4)
        np.testing.assert_allclose(result.image, cube, atol=5e-3)


@pytest.mark.parametrize("psf", [None, ONE_PSF], ids=["sharp", "blurred"])
@pytest.mark.parametrize("metric", ["adapted", "euclidean"])
def test_photons_and_a_subspace_combine_in_one_data_term(psf, metric):
    counts = np.random.default_rng(0).poisson(40 * OBSERVED.clip(0.05)) / 40
    camera = iml.Poisson(gain=1 / 40, offset=0, read_noise=0)
    scene = scene_of(counts, psf=psf, missing=OWN_GAPS, channel_axis=0, noise_model=camera)
    subspace = Subspace.of(Basis(**BASIS), np.array(BASIS["noise"]) / 0.03)
    fit = subspace.term(scene.data_term(np.ones(BANDS)))
    problem = Problem.of(fit, iml.TV().penalty((RANK, *PLANE), counts.dtype), 0.05)
    solution = drain(solve(problem, iml.Solver(levels=2, tolerance=1e-7, metric=metric)))

    unknowns, known = cp.Variable((RANK, counts[0].size)), ~OWN_GAPS.reshape(BANDS, -1)
    blur = plain.matrix_of(partial(plain.blur, psf=NO_BLUR if psf is None else psf), (1, *PLANE))
    bands = subspace.offset[:, 0] + subspace.matrix @ unknowns
    total = cp.sum(cp.kl_div(counts.reshape(BANDS, -1)[known], (bands @ blur.T)[known]))
    total += fit.parametrization.gain * cp.sum_squares(cp.neg(bands)) / 8
    slopes = plain.matrix_of(plain.gradient, (1, *PLANE))
    for row in unknowns:
        total += 0.05 * cp.sum(cp.norm(cp.reshape(slopes @ row, (2, -1), order="C"), axis=0))
    least = cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)
    assert problem.objective(solution.image) == pytest.approx(least, rel=1e-4)


@given(
    st.integers(1, 20),
    st.integers(1, 20),
    st.integers(1, 700),
    st.sampled_from([np.float32, np.float64]),
)
def test_mixing_is_a_matrix_product(rows, bands, pixels, dtype):
    generator = np.random.default_rng(pixels)
    matrix = generator.normal(size=(rows, bands))
    planes = generator.normal(size=(bands, 2, pixels)).astype(dtype)
    mixed = mix(matrix, planes)
    assert mixed.dtype == dtype
    np.testing.assert_allclose(mixed, np.tensordot(matrix, planes, 1), atol=1e-4)


@given(st.integers(1, 5), st.sampled_from([0.2, 0.6, 0.98, 1]))
def test_each_pixels_fit_is_its_ridge_regression(rank, share):
    generator = np.random.default_rng(rank)
    matrix = np.linalg.qr(generator.normal(size=(12, rank)))[0] * generator.uniform(1, 3, rank)
    priors = generator.uniform(0.1, 1, rank)
    values, mask = generator.normal(size=(12, 1, 5)), 1.0 * (generator.random((12, 1, 5)) < share)
    fitted = pixel_fit(matrix, priors, values, mask)
    for pixel in range(5):
        seen = matrix.T * mask[:, 0, pixel]
        expected = np.linalg.solve(seen @ matrix + np.diag(priors), seen @ values[:, 0, pixel])
        np.testing.assert_allclose(fitted[:, 0, pixel], expected, atol=1e-5)
