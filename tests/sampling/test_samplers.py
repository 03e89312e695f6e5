"""Each sampling against what it is said to be, and the solver on it against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samplings import fourier, mosaic_of, phantom, radon
from scipy import ndimage, sparse

import napari_imlfista as iml
from napari_imlfista.data.axes import Layout
from napari_imlfista.data.grid import Grid
from napari_imlfista.operators.sampling.bayer import PATTERNS

SAMPLINGS = [*map(iml.Zoom, (2, 3, 4)), *map(iml.Bayer, PATTERNS)]


def matrix_of(function, shape):
    return np.array([function(one.reshape(shape)).ravel() for one in np.eye(np.prod(shape))]).T


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from(SAMPLINGS), st.integers(2, 9), st.integers(2, 9))
def test_a_sampler_has_its_adjoint_its_bounds_and_a_right_inverse(sampling, rows, columns):
    operator = sampling.sampler(Grid.of((1, rows, columns), float))
    random = np.random.default_rng(0)
    x, y = random.random(operator.domain.shape), random.random(operator.range.shape)
    back = operator.adjoint(y, operator.domain.empty())
    assert np.vdot(operator(x), y) == pytest.approx(np.vdot(x, back))
    np.testing.assert_allclose(operator(back), operator.gain**2 * y)
    np.testing.assert_allclose(operator(operator.rough_inverse(y, None)), y, atol=1e-12)
    np.testing.assert_allclose(
        operator(x), sampling.measured(x, Layout(x.shape, 0)).reshape(y.shape)
    )
    assert (
        np.vdot(y * operator(x), operator(x)) <= np.vdot(operator.diagonal_bound(y) * x, x) + 1e-9
    )


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_pattern_names_its_first_two_rows(pattern):
    colour = np.random.default_rng(0).random((7, 9, 3))
    seen = iml.degrade(colour, operator=iml.Bayer(pattern)).image
    np.testing.assert_array_equal(seen, mosaic_of(colour, pattern))
    for corner in ((0, 1), (1, 0), (3, 5)):
        part = iml.Bayer(pattern).for_part(corner).pattern
        window = np.s_[corner[0] :, corner[1] :]
        np.testing.assert_array_equal(seen[window], mosaic_of(colour[window], part))


def least_objective(matrix, observed, shape, weight):
    """TV of each band alone, with the bands last."""
    x = cp.Variable(np.prod(shape))
    steps = [sparse.eye(n, k=1).tolil() - sparse.diags([1.0] * (n - 1) + [0]) for n in shape[:2]]
    bands = sparse.eye(int(np.prod(shape[2:])))
    down = sparse.kron(sparse.kron(steps[0], sparse.eye(shape[1])), bands)
    across = sparse.kron(sparse.kron(sparse.eye(shape[0]), steps[1]), bands)
    tv = cp.sum(cp.norm(cp.vstack([down @ x, across @ x]), axis=0))
    objective = cp.sum_squares(matrix @ x - observed.ravel()) / 2 + weight * tv
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)


SOLVERS = {
    "default": iml.Solver(tolerance=1e-5),
    "levels": iml.Solver(tolerance=1e-5, levels=2),
    "IML FISTA": iml.Solver.paper(levels=2, max_iterations=600),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", ["zoom", "blurred zoom", "mosaic", "blurred mosaic"])
def test_a_sampled_run_reaches_the_minimum(case, solver):
    psf = iml.gaussian_psf(5, 1.0) if "blurred" in case else None
    clean = phantom(18) if "zoom" in case else phantom(12)[..., None] * [1, 0.6, 0.3]

    def forward(x):
        x = x if psf is None else ndimage.convolve(x, psf, axes=(0, 1))
        return x.reshape(6, 3, 6, 3).mean((1, 3)) if "zoom" in case else mosaic_of(x, "GRBG")

    seen = forward(clean) + np.random.default_rng(0).normal(0, 0.02, forward(clean).shape)
    operator = iml.Zoom(3) if "zoom" in case else iml.Bayer("GRBG")
    result = iml.restore(
        seen, psf=psf, operator=operator, weight=0.005, data_range=1, solver=SOLVERS[solver]
    )
    least = least_objective(matrix_of(forward, clean.shape), seen, clean.shape, 0.005)
    assert result.image.shape == clean.shape
    assert result.history.objective[-1] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("solver", [None, iml.Solver.paper(levels=2, max_iterations=1500)])
@pytest.mark.parametrize(
    ("make", "scale"), [(radon, 1), (radon, 1e3), (fourier, 1), (fourier, 1e-3)]
)
def test_an_own_operator_reaches_the_minimum(make, scale, solver):
    linear, clean = scale * make(20), phantom(20)
    seen = linear @ clean.ravel()
    seen = seen + np.random.default_rng(0).normal(0, 0.01 * seen.std(), seen.shape)
    weight, operator = 0.01 * scale**2, iml.Operator(linear, shape=clean.shape)
    result = iml.restore(seen, operator=operator, weight=weight, data_range=1, solver=solver)
    matrix = linear @ np.eye(clean.size) / scale
    matrix, parts = (np.concatenate([one.real, one.imag]) for one in (matrix, seen / scale))
    least = scale**2 * least_objective(matrix, parts, clean.shape, 0.01)
    assert result.history.objective[-1] == pytest.approx(least, rel=1e-3)
