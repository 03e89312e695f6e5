"""What every operator must hold to, and what the solver makes of one that offers nothing more."""

import importlib
import inspect
import math
import pkgutil
from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import plain
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse

import napari_imlfista as iml
from napari_imlfista import operators
from napari_imlfista.data.grid import Grid
from napari_imlfista.data.streams import drain
from napari_imlfista.model.data_term import DataTerm
from napari_imlfista.model.gaussian import Gaussian
from napari_imlfista.model.poisson import PhotonCounts
from napari_imlfista.model.subspace import Subspace
from napari_imlfista.operators.base import Identity, Interpolation, Mixing, Operator, Sampled
from napari_imlfista.operators.blur import make_blur
from napari_imlfista.operators.encoding import Encoding, InLight
from napari_imlfista.operators.field_blur import FieldBlur, VolumeFieldBlur
from napari_imlfista.operators.footprint import Footprint, behind
from napari_imlfista.operators.psf_field import laid_over
from napari_imlfista.operators.volume_blur import MirroredVolumeBlur, VolumeBlur, with_margins
from napari_imlfista.solver.problem import Problem
from napari_imlfista.solver.run import solve
from napari_imlfista.transfer import Transfer


class Decimation(Operator):
    """Every other row and column."""

    def __init__(self, grid):
        self.domain = grid
        self.range = Grid.of(np.empty(grid.shape)[..., ::2, ::2].shape, grid.dtype)

    def apply(self, x, out):
        out[...] = x[..., ::2, ::2]
        return out

    def adjoint(self, y, out):
        out.fill(0)
        out[..., ::2, ::2] = y
        return out


class BoundedDecimation(Decimation):
    def diagonal_bound(self, weights):
        return self.adjoint(np.broadcast_to(weights, self.range.shape), self.domain.empty())


class SpectralDecimation(Decimation):
    def cosine_spectrum(self):
        return self.domain.with_channels(1).ones()


def kernel(rng, *sides):
    psf = rng.random(sides) + 0.01
    return psf / psf.sum()


def blur(rng, grid, least=1, most=10):
    return make_blur([kernel(rng, *rng.integers(least, most + 1, 2))], grid)


def separable_blur(rng, grid):
    return make_blur([np.outer(*(kernel(rng, n) for n in rng.integers(1, 9, 2)))], grid)


def field(rng, grid, most_cells, most_side):
    cells = np.minimum(rng.integers(1, most_cells + 1, len(grid.space)), grid.space)
    psfs = kernel(rng, *cells, *rng.integers(1, most_side + 1, len(grid.space)))
    return laid_over(iml.PsfField(psfs), grid.space)


def field_blur_by_nodes(rng, grid):
    operator = FieldBlur(field(rng, grid, 5, 8), grid)
    operator._by_rows = None
    return operator


def volume(rng, grid):
    """Its grid, a PSF, and the grid with margins with its window."""
    space = (int(rng.integers(1, 10)), min(grid.space[0], 30), min(grid.space[1], 9))
    psf = kernel(rng, *rng.integers(1, 7, 3))
    padded, window = with_margins(space, psf.shape)
    return Grid.of((1, *space), float), psf, Grid.of((1, *padded), float), window


def volume_blur(rng, grid):
    _, psf, padded, window = volume(rng, grid)
    return VolumeBlur(psf, padded, window)


def mirrored_volume_blur(rng, grid):
    grid, psf, *_ = volume(rng, grid)
    return MirroredVolumeBlur(psf, grid)


def volume_field_blur(rng, grid):
    *_, padded, window = volume(rng, grid)
    kind = (VolumeBlur, MirroredVolumeBlur)[rng.integers(2)]
    return VolumeFieldBlur(field(rng, padded, 2, 5), padded, window, kind)


def mixing(rng, grid):
    return Mixing(rng.normal(size=(grid.channels, 2)), grid)


def own_map(rng, grid):
    size = math.prod(grid.space)
    matrix = sparse.random_array((9, size), density=1, rng=rng) * (1 + 2j)
    return iml.Operator(matrix, grid.space).sampler(Grid.of((1, 2, 9), grid.dtype))


OPERATORS = {
    "identity": lambda _, grid: Identity(grid),
    "separable blur": separable_blur,
    "blur by taps": blur,
    "blur by FFT": lambda rng, grid: blur(rng, grid, 15, 18),
    "blur by band": lambda rng, grid: make_blur(
        [blur(rng, grid).psfs[0] for _ in range(grid.channels)], grid
    ),
    "field": lambda rng, grid: FieldBlur(field(rng, grid, 5, 8), grid),
    "field by nodes": field_blur_by_nodes,
    "volume": volume_blur,
    "mirrored volume": mirrored_volume_blur,
    "field in a volume": volume_field_blur,
    "tangent": lambda rng, grid: InLight(blur(rng, grid), Encoding("srgb", 1), np.ones(1)).tangent(
        rng.random(grid.shape)
    ),
    "mixing": mixing,
    "blur of a mixing": lambda rng, grid: blur(rng, grid) @ mixing(rng, grid),
    "interpolation": lambda _, grid: Interpolation(Transfer(grid, "sym4")),
    "decimated blur": lambda rng, grid: BoundedDecimation(grid) @ blur(rng, grid),
    "binning": lambda _, grid: iml.Zoom(3).sampler(grid),
    "colour filter": lambda _, grid: iml.Bayer().sampler(grid.with_channels(1)),
    "binned blur": lambda rng, grid: Sampled(
        binning := iml.Zoom(2).sampler(grid), blur(rng, binning.domain)
    ),
    "footprint": lambda rng, grid: Footprint(
        iml.Zoom(2).sampler(grid).domain, 2, behind(kernel(rng, *rng.integers(1, 6, 2)), 2)
    ),
    "own": own_map,
    "decimated volume": lambda rng, grid: Decimation(volume(rng, grid)[0]),
}


@pytest.mark.parametrize("name", OPERATORS)
@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 75), st.integers(1, 90)),
    seed=st.integers(0, 999),
    threads=st.integers(1, 3),
    cit=st.sampled_from(["haar", "dyadic", "sym4"]),
)
# A blur by taps goes by strips of 64 rows.
@example(shape=(2, 64, 65), seed=0, threads=3, cit="haar")
@example(shape=(2, 131, 20), seed=0, threads=3, cit="haar")
@example(shape=(2, 200, 3), seed=0, threads=3, cit="haar")
def test_each_operator_has_its_adjoint_and_its_bounds_at_every_level(
    name, shape, seed, threads, cit
):
    rng = np.random.default_rng(seed)
    fine = OPERATORS[name](rng, Grid.of(shape, float))
    groups = np.arange(fine.domain.channels) // 2 if seed % 2 else None
    transfer = Transfer(fine.domain, cit, groups, is_cubic=seed % 3 == 0)
    coarse = [fine.coarsen(transfer), fine.galerkin(transfer)]
    assert {one.domain.shape for one in coarse} == {transfer.coarse.shape}
    for operator in (fine, *coarse):
        x, y = (rng.standard_normal(grid.shape) for grid in (operator.domain, operator.range))
        with plain.on_threads(threads):
            forth = operator.apply(x, operator.range.empty())
            back = operator.adjoint(y, operator.domain.empty())
        assert np.vdot(forth, y) == pytest.approx(np.vdot(x, back), rel=1e-12, abs=1e-11)
        assert np.sum(forth**2) <= operator.norm_squared * np.sum(x**2) * (1 + 1e-9)
        weights = rng.random(y.shape)
        bound = np.sum(operator.diagonal_bound(weights) * x**2)
        assert np.sum(weights * forth**2) <= bound * (1 + 1e-9)


def test_no_kind_of_operator_is_left_out_of_that():
    def kinds(base):
        return {base}.union(*map(kinds, base.__subclasses__()))

    for module in pkgutil.walk_packages(operators.__path__, f"{operators.__name__}."):
        importlib.import_module(module.name)
    own = {kind for kind in kinds(Operator) if kind.__module__.startswith("napari_imlfista.")}
    grid = Grid.of((3, 20, 20), float)
    covered = {type(make(np.random.default_rng(0), grid)) for make in OPERATORS.values()}
    assert {
        kind for kind in own if kind.is_linear and not inspect.isabstract(kind)
    } - covered == set()


def test_a_composition_checks_its_shapes_and_skips_the_identity():
    grid = Grid.of((1, 12, 12), float)
    first = make_blur([iml.gaussian_psf(5, 1)], grid)
    assert Identity(grid) @ first is first is first @ Identity(grid)
    assert (first @ first).halo == (4, 4)
    assert (Decimation(grid) @ first).halo is None
    with pytest.raises(ValueError, match="cannot follow"):
        first @ Decimation(grid)


GRID, WEIGHT = Grid.of((2, 17, 18), float), 0.01


def forward_map(kind, is_blurred):
    return kind(GRID) @ (
        make_blur([iml.gaussian_psf(3, 0.8)], GRID) if is_blurred else Identity(GRID)
    )


def total_variation(x, shape):
    slopes = plain.matrix_of(plain.gradient, shape) @ x
    return cp.sum(cp.norm(cp.reshape(slopes, (2, -1), order="C"), axis=0))


@cache
def decimated(is_blurred, is_counted=False):
    """The likelihood of a decimated photograph with gaps, and the least objective."""
    rng, operator = np.random.default_rng(0), forward_map(Decimation, is_blurred)
    clean = np.moveaxis(plain.photograph(54, colour=True), -1, 0)[:2, :51:3, ::3]
    seen = operator(clean.astype(float, order="C"))
    seen = rng.poisson(200 * seen) / 200 if is_counted else rng.normal(seen, 0.03)
    known = rng.random(seen.shape) > 0.2
    x = cp.Variable(GRID.size, nonneg=is_counted)
    predicted = plain.matrix_of(operator, GRID.shape)[known.ravel()] @ x
    likelihood = Gaussian(seen * known, mask=known * 1.0)
    loss = cp.sum_squares(predicted - seen[known]) / 2
    if is_counted:
        camera = iml.Poisson(gain=1 / 200, offset=0, read_noise=0)
        likelihood = PhotonCounts.of(camera, np.ones(2), seen * known, mask=known * 1.0)
        loss = cp.sum(cp.kl_div(seen[known], predicted))
    objective = cp.Minimize(loss + WEIGHT * total_variation(x, GRID.shape))
    return likelihood, cp.Problem(objective).solve(cp.CLARABEL)


def problem_of(operator, likelihood):
    return Problem.of(DataTerm(operator, likelihood), iml.TV().fitted(operator), WEIGHT)


SOLVERS = {
    "default": iml.Solver(),
    "coarse start": iml.Solver(levels=2),
    "FISTA": iml.Solver.paper(levels=1),
    "IML FISTA": iml.Solver.paper(),
    "IML FISTA in bands too": iml.Solver.paper(coarsen="both", start="flat"),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("is_blurred", [False, True], ids=["sharp", "blurred"])
def test_a_decimation_reaches_the_minimum(is_blurred, solver):
    likelihood, minimum = decimated(is_blurred)
    problem = problem_of(forward_map(Decimation, is_blurred), likelihood)
    usual = drain(solve(problem, SOLVERS[solver]))
    assert usual.converged and usual.image.shape == GRID.shape != likelihood.observed.shape
    assert problem.objective(usual.image) == pytest.approx(minimum, rel=1e-3)
    exact = drain(solve(problem, replace(SOLVERS[solver], tolerance=1e-7)))
    assert problem.objective(exact.image) == pytest.approx(minimum, rel=1e-5)


def test_a_v_cycle_corrects_the_iterates_of_a_decimation():
    problem = problem_of(forward_map(Decimation, True), decimated(True)[0])
    cycled, plain_fista = (
        list(solve(problem, iml.Solver.paper(levels=levels, start="flat", max_iterations=3)))
        for levels in (3, 1)
    )
    assert {one.image.shape for one in cycled} == {(2, 17, 18), (2, 9, 9), (2, 5, 5)}
    fine = [one for one in cycled if one.level == 0]
    assert [one.correction is not None for one in fine] == [False, True, True, False]
    corrected = problem.objective(fine[0].image + fine[1].correction)
    assert corrected < fine[0].objective / 2
    assert fine[1].objective < 0.9 * plain_fista[1].objective


@pytest.mark.parametrize("kind", [Decimation, BoundedDecimation, SpectralDecimation])
@pytest.mark.parametrize("is_counted", [False, True], ids=["Gaussian", "photons"])
def test_whatever_step_a_decimation_offers_reaches_the_minimum(kind, is_counted):
    likelihood, minimum = decimated(False, is_counted)
    problem = problem_of(kind(GRID), likelihood)
    solution = drain(solve(problem, iml.Solver(levels=2, tolerance=1e-7, max_iterations=3000)))
    assert problem.objective(solution.image) == pytest.approx(minimum, rel=1e-4)


class Matrix(Operator):
    """Its measurements have no place in the picture, and its norm is far from 1."""

    def __init__(self, matrix, grid):
        self.matrix, self.domain, self.range = matrix, grid, Grid.of((1, 1, len(matrix)), float)

    def apply(self, x, out):
        out[0, 0] = self.matrix @ x.ravel()
        return out

    def adjoint(self, y, out):
        out.flat = y.ravel() @ self.matrix
        return out


@pytest.mark.parametrize("solver", ["default", "coarse start", "IML FISTA"])
def test_random_projections_reach_the_minimum(solver):
    rng, clean = np.random.default_rng(0), plain.photograph(48)[None, ::4, ::4].astype(float)
    operator = Matrix(rng.normal(size=(80, clean.size)), Grid.of(clean.shape, float))
    seen, x = rng.normal(operator(clean), 0.1), cp.Variable(clean.size)
    loss = cp.sum_squares(operator.matrix @ x - seen.ravel()) / 2
    minimum = cp.Problem(cp.Minimize(loss + total_variation(x, clean.shape))).solve(cp.CLARABEL)
    problem = Problem.of(DataTerm(operator, Gaussian(seen)), iml.TV().fitted(operator), 1)
    solution = drain(solve(problem, replace(SOLVERS[solver], tolerance=1e-7)))
    assert problem.objective(solution.image) == pytest.approx(minimum, rel=1e-4)


@pytest.mark.parametrize("mask_bands", [1, 2], ids=["projected", "mixed"])
def test_a_subspace_under_a_decimation_reaches_the_minimum(mask_bands):
    operator, own = Decimation(GRID), decimated(False)[0]
    operator.is_channelwise, mask = True, own.mask[:mask_bands]
    basis = Subspace(np.array([[0.8], [0.6]]), np.zeros((2, 1, 1)), np.ones(1))
    term = basis.term(DataTerm(operator, Gaussian(own.observed.copy(), mask=mask)))
    forward, x = operator @ Mixing(basis.matrix, GRID), cp.Variable(term.grid.size)
    misses = plain.matrix_of(forward, term.grid.shape) @ x - own.observed.ravel()
    loss = cp.sum_squares(cp.multiply(np.broadcast_to(mask, own.mask.shape).ravel(), misses)) / 2
    minimum = cp.Problem(cp.Minimize(loss + WEIGHT * total_variation(x, term.grid.shape))).solve()
    problem = Problem.of(term, iml.TV().fitted(term.surrogate.operator), WEIGHT)
    solution = drain(solve(problem, iml.Solver(levels=2, tolerance=1e-7)))
    assert problem.objective(solution.image) == pytest.approx(minimum, rel=1e-4)
