"""Every algorithm and regularizer against CVXPY."""

from functools import cache, partial

import numpy as np
import plain
import pytest
from scenes import scene_of

import napari_imlfista as iml
from napari_imlfista.estimation.weight.guide import build_penalty

ASYMMETRIC = np.array([[5.0, 1, 0, 0], [2, 6, 1, 0], [0, 2, 3, 0.5], [0, 0, 1, 0]])
DEGRADATIONS = {
    "noise": (None, 0),
    "gaussian": (iml.gaussian_psf(4, 1.0), 0),
    "asymmetric": (ASYMMETRIC, 0),
    "missing": (None, 0.6),
    "blur then missing": (iml.gaussian_psf(3, 0.8), 0.4),
}
WEIGHT = 0.01


def small_problem(degradation, shape):
    psf, missing = DEGRADATIONS[degradation]
    clean = np.moveaxis(plain.photograph(64, colour=True), -1, 0)[: shape[0], ::3, ::3]
    clean = clean[:, : shape[1], : shape[2]].astype(np.float64)
    seen = iml.degrade(clean, psf=psf, missing=missing, noise=0.03, seed=0, channel_axis=0)
    return seen.image, np.ones(shape, bool) if seen.missing is None else ~seen.missing, psf


def gap(problem, minimum, solver, *penalty, **options):
    observed, known, psf = problem
    fixed = {"boundary": "reflect", "channel_axis": 0, "data_range": 1, "weight": WEIGHT}
    result = iml.restore(observed, psf=psf, missing=~known, solver=solver, **fixed, **options)
    reached = plain.objective(result.image, observed, known, psf, WEIGHT, *penalty)
    assert result.history[-1].objective == pytest.approx(reached, rel=1e-7)
    if bounds := options.get("bounds"):
        assert bounds[0] == result.image.min() < result.image.max() == bounds[1]
    return abs(reached / minimum - 1)


@cache
def tv_case(degradation):
    problem = small_problem(degradation, (1, 17, 18))
    return problem, plain.cvxpy_minimum(*problem, WEIGHT)


@pytest.mark.parametrize("degradation", DEGRADATIONS)
@pytest.mark.parametrize("levels", [1, 3], ids=["single-level", "multilevel"])
@pytest.mark.parametrize(("inertia", "allowed"), [(0, 1e-3), (1, 1e-5)], ids=["FB", "FISTA"])
@pytest.mark.slow(quick=slice(2, None, 3))
def test_the_papers_four_algorithms(degradation, levels, inertia, allowed):
    solver = iml.Solver.paper(levels=levels, inertia_d=inertia, tolerance=0, max_iterations=600)
    assert gap(*tv_case(degradation), solver) < allowed


@pytest.mark.parametrize("degradation", DEGRADATIONS)
@pytest.mark.parametrize(
    "settings",
    [
        {"levels": 1},
        {"levels": 3},
        {"levels": 2, "cit": "db10", "cycles": 3, "coarse_method": "gradient", "start": "observed"},
        {"levels": 3, "cit": "dyadic", "metric": "euclidean", "inertia_d": 0.5},
    ],
    ids=str,
)
@pytest.mark.slow(quick=slice(None, None, 3))
def test_our_scheme(degradation, settings):
    solver = iml.Solver(tolerance=1e-8, max_iterations=2000, **settings)
    assert gap(*tv_case(degradation), solver) < 1e-5


REGULARIZERS = [
    iml.TV(),
    iml.TV("l2"),
    iml.TV("nuclear"),
    iml.Hessian("none"),
    iml.Hessian("l2"),
    iml.Wavelet("db2", 2),
    iml.NLTV(norm="l1", neighbours=4),
    iml.NLTV(norm="l2"),
    iml.NLTV(norm="nuclear", neighbours=3, search_radius=2),
]


@pytest.mark.parametrize("regularizer", REGULARIZERS, ids=repr)
@pytest.mark.parametrize("bounds", [None, (0.35, 0.6)])
@pytest.mark.parametrize("degradation", ["missing", "blur then missing"])
@pytest.mark.slow(quick=slice(1, None, 7))
def test_each_regularizer(regularizer, bounds, degradation):
    observed, known, psf = problem = small_problem(degradation, (3, 8, 9))
    fit = scene_of(observed, psf=psf, missing=~known, channel_axis=0).data_term(np.ones(3))
    penalty = build_penalty(regularizer, fit)
    form = (partial(plain.all_differences, penalty), penalty.norm)
    minimum = plain.cvxpy_minimum(*problem, WEIGHT, *form, bounds)
    for solver in (
        iml.Solver(levels=1, tolerance=1e-6),
        iml.Solver(levels=2, coarsen="both", tolerance=1e-6),
        iml.Solver.paper(levels=1, tolerance=1e-5, prox_iterations=48),
        iml.Solver.paper(levels=2, coarsen="both", tolerance=1e-5, prox_iterations=48),
    ):
        assert gap(problem, minimum, solver, *form, regularizer=regularizer, bounds=bounds) < 1e-4


@pytest.mark.parametrize("degradation", ["gaussian", "asymmetric"])
@pytest.mark.parametrize("weight", [1e-4, WEIGHT])
def test_bounds_that_bind_in_deblurring(degradation, weight):
    observed, known, psf = problem = small_problem(degradation, (1, 17, 18))
    bounds = tuple(np.quantile(observed, [0.3, 0.8]))
    minimum = plain.cvxpy_minimum(*problem, weight, plain.gradient, "l2", bounds)
    options = {"boundary": "reflect", "channel_axis": 0, "data_range": 1, "bounds": bounds}
    solver = iml.Solver(tolerance=1e-7)
    image = iml.restore(observed, psf=psf, weight=weight, solver=solver, **options).image
    assert plain.objective(image, observed, known, psf, weight) == pytest.approx(minimum, rel=1e-5)


@pytest.mark.parametrize(
    ("missing", "weight", "bounds"),
    [(0.85, WEIGHT, None), (0.85, WEIGHT, (0.3, 0.6)), (0, 0.2, None)],
)
def test_the_hessian_where_the_error_is_smooth(missing, weight, bounds):
    observed = small_problem("noise", (2, 14, 15))[0]
    known = np.random.default_rng(0).random(observed.shape) >= missing
    form = (weight, plain.hessian, "frobenius")
    minimum = plain.cvxpy_minimum(observed, known, None, *form, bounds)
    options = {"regularizer": "hessian", "channel_axis": 0, "data_range": 1, "bounds": bounds}
    solver = iml.Solver(tolerance=1e-7, max_iterations=3000)
    image = iml.restore(observed, missing=~known, weight=weight, solver=solver, **options).image
    assert plain.objective(image, observed, known, None, *form) == pytest.approx(minimum, rel=1e-4)
