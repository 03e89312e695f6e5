"""Photon noise and volumes against SciPy, plain NumPy and CVXPY."""

from functools import cache, partial
from unittest import mock

import numpy as np
import plain
import pytest
import stacks
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage, optimize, signal, special

import napari_imlfista as iml
from napari_imlfista.data.grid import Grid
from napari_imlfista.estimation.weight import guide
from napari_imlfista.kernels.fourier import filtered
from napari_imlfista.model import poisson
from napari_imlfista.operators.volume_blur import MirroredVolumeBlur, VolumeBlur, with_margins
from napari_imlfista.regularizers.roots import lengths_of
from napari_imlfista.regularizers.sparse import KNEE, SparsePenalty
from napari_imlfista.regularizers.volume import VolumeHessian, VolumePenalty
from napari_imlfista.transfer import plan_transfers

FLOAT = np.dtype(float)
SHAPES = st.tuples(st.integers(1, 5), st.integers(1, 30), st.integers(1, 9))
CAMERA = iml.Poisson(gain=0.02, offset=0.1, read_noise=0.01)
ZERO = 0.1 - 0.01**2 / 0.02
STEPS = (2.5, 1, 1.2)
PSF = np.random.default_rng(0).random((3, 3, 3)) + np.pad([[[5.0]]], 1)
PSF /= PSF.sum()


@given(SHAPES, st.tuples(*[st.integers(1, 6)] * 3), st.integers(1, 2))
def test_the_blurs_are_scipys(shape, kernel, threads):
    generator = np.random.default_rng(0)
    psf, (grid, window) = generator.random(kernel), with_margins(shape, kernel)
    unseen, mirrored = (
        VolumeBlur(psf, Grid.of((1, *grid), FLOAT), window),
        MirroredVolumeBlur(psf, Grid.of((1, *shape), FLOAT)),
    )
    for blur, inner, mode in ((unseen, window, "constant"), (mirrored, ..., "symmetric")):
        x = generator.random(blur.domain.space)
        with plain.on_threads(threads):
            [forth] = blur(x[None])
        expected = ndimage.convolve(np.pad(x, 6, mode), psf, mode="constant")[6:-6, 6:-6, 6:-6]
        np.testing.assert_allclose(forth[inner], expected[inner])


@given(SHAPES, st.integers(1, 2))
def test_the_penalties_are_the_plain_ones(shape, threads):
    generator = np.random.default_rng(0)
    x = 0.05 * generator.random(shape := (1, *shape))
    forms = {
        VolumePenalty: stacks.gradient,
        VolumeHessian: stacks.hessian,
        SparsePenalty: stacks.both,
    }
    for kind, differences in forms.items():
        penalty, field = kind(iml.TV(), shape, FLOAT, STEPS), differences(x[0], STEPS)[:, None]
        dual, lengths = generator.normal(size=field.shape), np.linalg.norm(field, axis=0)
        shrink = 1 + 2 * KNEE / 0.5 * (kind is SparsePenalty)
        with plain.on_threads(threads):
            np.testing.assert_allclose(plain.all_differences(penalty, x), field, atol=1e-15)
            back = penalty.adjoint(dual, np.empty_like(x))
            assert np.sum(back * x) == pytest.approx(np.sum(dual * field), abs=1e-12)
            assert np.sum(back**2) <= penalty.norm_squared * np.sum(dual**2)
            expected = plain.project((dual + 2 * field) / shrink, "l2", 0.5)
            penalty.ascend(x, dual, 2, 0.5)
            np.testing.assert_allclose(dual, expected, atol=1e-14)
            if kind is SparsePenalty:
                lengths, slope = special.huber(KNEE, lengths) / KNEE, np.zeros(shape)
                assert penalty.add_slope(x, 0.5, slope) == pytest.approx(lengths.sum())
                steepest = plain.project(field * 0.5 / KNEE, "l2", 0.5)
                np.testing.assert_allclose(slope, penalty.adjoint(steepest, back), atol=1e-14)
            assert penalty.value(x) == pytest.approx(lengths.sum())


@pytest.mark.parametrize("cit", ["haar", "sym4"])
def test_levels_halve_the_finely_sampled_axes_first(cit):
    grid = Grid.of((1, 20, 33, 40), FLOAT, (2.3, 1, 1))
    transfers = plan_transfers(grid, levels=None, cit=cit, is_cubic=True)
    assert [one.coarse.space for one in transfers[:2]] == [(20, 17, 20), (10, 9, 10)]
    generator, transfer = np.random.default_rng(0), transfers[1]
    fine, coarse = generator.random((1, 20, 17, 20)), generator.random((1, 10, 9, 10))
    forth, back = np.sum(transfer.prolong(coarse) * fine), np.sum(coarse * transfer.restrict(fine))
    assert forth == pytest.approx(8 * back)
    np.testing.assert_allclose(transfer.interpolate(transfer.average(0 * fine + 3)), 3)


@given(SHAPES, st.integers(1, 2), st.sampled_from([4, 1 << 16]), st.floats(0.01, 100))
def test_the_photon_loss_is_scipys_and_its_dual_step_is_a_prox(shape, threads, strip, step):
    generator = np.random.default_rng(0)
    seen, light, weights = generator.random((3, *shape))
    seen, weights = seen - 0.2, weights * (weights > 0.3)
    none = np.zeros(1)
    counts = poisson.PhotonCounts(
        seen + ZERO, mask=weights, offset=none, zero=none + ZERO, photon=none + 1
    )
    seen, light = seen.clip(0), light + 0.01
    old = generator.normal(size=shape)
    dual, leading = old.copy(), light + ZERO
    with plain.on_threads(threads), mock.patch.object(poisson, "_STRIP_VALUES", strip):
        total = counts.total(light + ZERO)
        counts.ascend(leading, dual, step)
    assert total == pytest.approx(np.sum(weights * special.kl_div(seen, light)))
    # By Moreau's identity, the new dual is the loss's slope at this light.
    fitted = light + (old - dual) / step
    np.testing.assert_allclose(dual * fitted, weights * (fitted - seen), atol=1e-9)
    assert (fitted[weights > 0] > -1e-9).all()
    np.testing.assert_allclose(leading, 2 * dual - old, atol=1e-12)


@pytest.mark.parametrize("darkness", [0, 0.3])
def test_a_bright_blurred_picture_needs_few_iterations(darkness):
    psf, light = iml.gaussian_psf(15, 2.5), np.maximum(plain.photograph(96) - darkness, 0)
    seen = np.random.default_rng(0).poisson(3000 * ndimage.convolve(light, psf))
    camera = iml.Poisson(gain=1, offset=0, read_noise=1)

    def objective(**settings):
        solver = iml.Solver(tolerance=0, **settings)
        result = iml.restore(seen, psf=psf, noise_model=camera, weight=1e-3, solver=solver)
        assert result.image.min() >= 0
        np.testing.assert_array_equal(result.history.iteration, range(solver.max_iterations + 1))
        return result.history[-1].objective

    # A V-cycle keeps the run to the diagonal metric.
    assert objective(max_iterations=60) < objective(max_iterations=150, cycles=1)


def counted(light, missing):
    generator = np.random.default_rng(1)
    seen = 0.1 + 0.02 * generator.poisson(light / 0.02) + generator.normal(0, 0.01, light.shape)
    return seen, generator.random(light.shape) >= missing


def reached(seen, known, solver, **options):
    options = {"weight": 0.02, "data_range": 1, "boundary": "reflect", **options}
    return iml.restore(seen, missing=~known, solver=solver, **options)


SOLVERS = {
    "one level": iml.Solver(levels=1, tolerance=1e-7),
    "levels": iml.Solver(levels=2, tolerance=1e-7),
    "paper": iml.Solver.paper(levels=2, tolerance=0, max_iterations=400, prox_iterations=16),
}


@cache
def picture_case(is_blurred, name):
    psf = PSF[1] / PSF[1].sum() if is_blurred else None
    blur = partial(plain.blur, psf=psf) if is_blurred else np.array
    seen, known = counted(blur(np.maximum(plain.photograph(48)[None, ::4, ::4] - 0.3, 0)), 0.3)
    differences = {"tv": plain.gradient, "hessian": plain.hessian}[name]
    return (
        seen,
        known,
        psf,
        stacks.cvxpy_minimum(seen, known, blur, seen.shape, differences, 0.02, ZERO, 0.1),
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("is_blurred", "name"), [(True, "tv"), (True, "hessian"), (False, "tv")])
def test_photon_noise_reaches_the_minimum(is_blurred, name, solver):
    seen, known, psf, minimum = picture_case(is_blurred, name)
    options = {"psf": psf, "regularizer": name, "noise_model": CAMERA, "channel_axis": 0}
    result = reached(seen, known, SOLVERS[solver], **options)
    assert result.history[-1].objective == pytest.approx(minimum, rel=1e-4)
    assert result.image.min() >= 0.1
    assert result.history.v_cycle.any() == (solver == "paper")


def small_volume():
    light = stacks.stack()[0][6:10, 20:28, 20:28]
    return counted(ndimage.convolve(light / light.max(), PSF).astype(float), 0.2)


@cache
def volume_case(name, boundary, is_photons):
    seen, known = small_volume()
    shape, blur = seen.shape, partial(ndimage.convolve, weights=PSF)
    if boundary == "unknown":
        shape, window = with_margins(shape, PSF.shape)

        def blur(x):
            return signal.convolve(x, PSF, "same", "direct")[window]

    differences = partial({"tv": stacks.gradient, "hessian": stacks.hessian}[name], steps=STEPS)
    noise = (ZERO, 0.1) if is_photons else ()
    return seen, known, stacks.cvxpy_minimum(seen, known, blur, shape, differences, 0.02, *noise)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "case",
    [("tv", "unknown", True), ("hessian", "reflect", True), ("hessian", "unknown", False)],
    ids=str,
)
@pytest.mark.slow(quick=slice(None, None, 2))
def test_a_volume_reaches_the_minimum(case, solver):
    (name, boundary, is_photons), (seen, known, minimum) = case, volume_case(*case)
    options = {
        "regularizer": name,
        "boundary": boundary,
        "noise_model": CAMERA if is_photons else None,
    }
    result = reached(seen, known, SOLVERS[solver], psf=PSF, spacing=STEPS, **options)
    assert result.history[-1].objective == pytest.approx(minimum, rel=1e-4)
    assert result.levels > 1 or solver == "one level"


@pytest.mark.parametrize("solver", [*SOLVERS, "with V-cycles"])
def test_the_sparse_regularizer_reaches_scipys_minimum(solver):
    seen, known = small_volume()
    solver = SOLVERS.get(solver) or iml.Solver(levels=2, cycles=2, tolerance=1e-7)
    result = reached(seen, known, solver, psf=PSF, regularizer="sparse", noise_model=CAMERA)
    assert result.history[-1].objective == pytest.approx(sparse_minimum(), rel=1e-4)


@cache
def sparse_minimum():
    """It is not convex, so SciPy stands in for CVXPY, from another start."""
    seen, known = small_volume()
    blur = plain.matrix_of(partial(ndimage.convolve, weights=PSF), seen.shape)[known.ravel()]
    differences = plain.matrix_of(partial(stacks.both, steps=1 / lengths_of([PSF])), seen.shape)
    counts = np.maximum(seen[known] - ZERO, 0)

    def cost(roots):
        light, field = blur @ roots**2 + 0.1 - ZERO, (differences @ roots).reshape(9, -1)
        lengths, negative = np.linalg.norm(field, axis=0), np.minimum(roots, 0)
        value = (
            special.kl_div(counts, light).sum() + 0.02 * special.huber(KNEE, lengths).sum() / KNEE
        )
        slope = 2 * roots * (blur.T @ (1 - counts / light)) + 0.3 * negative
        slope += 0.02 * differences.T @ (field / np.maximum(lengths, KNEE)).ravel()
        return value + 0.15 * negative @ negative, slope

    options = {"ftol": 1e-14, "gtol": 1e-9}
    return optimize.minimize(
        cost, np.full(seen.size, 0.5), jac=True, method="L-BFGS-B", options=options
    ).fun


@pytest.mark.parametrize("solver", [*SOLVERS, "with V-cycles"])
@pytest.mark.slow(quick=slice(1))
def test_the_roughness_reaches_the_minimum_that_is_convex_in_the_light(solver, monkeypatch):
    seen, known = small_volume()
    monkeypatch.setattr(
        guide, "background_weights", lambda _: some_background_weights((1, *seen.shape))
    )
    solver = SOLVERS.get(solver) or iml.Solver(levels=2, cycles=2, tolerance=1e-7)
    options = {"psf": PSF, "spacing": STEPS, "regularizer": "roughness", "noise_model": CAMERA}
    result = reached(seen, known, solver, **options)
    assert result.history[-1].objective == pytest.approx(roughness_minimum(), rel=1e-4)


def some_background_weights(shape):
    return np.random.default_rng(0).uniform(0, 0.05, shape)


@cache
def roughness_minimum():
    import cvxpy as cp

    seen, known = small_volume()
    blur = plain.matrix_of(partial(ndimage.convolve, weights=PSF), seen.shape)[known.ravel()]
    light, places = cp.Variable(seen.size, nonneg=True), np.arange(seen.size).reshape(seen.shape)
    counts, lengths = np.maximum(seen[known] - ZERO, 0), lengths_of([PSF])
    lengths[0] = np.mean(lengths[1:] * STEPS[1:]) / STEPS[0]
    cost, cones = cp.sum(cp.kl_div(counts, blur @ light + 0.1 - ZERO)), []
    for axis, length in enumerate(lengths):
        a, b = (light[np.delete(places, end, axis).ravel()] for end in (0, -1))
        means = cp.Variable(a.size)  # At most the geometric ones.
        cones.append(cp.SOC(a + b, cp.vstack([2 * means, a - b])))
        weights = 0.02 + np.delete(some_background_weights(seen.shape), -1, axis).ravel()
        cost += length**2 / 2 * weights @ (a + b - 2 * means)
    return cp.Problem(cp.Minimize(cost), cones).solve(cp.CLARABEL)


@pytest.mark.parametrize("shape", [(7, 70, 45), (12, 33, 64), (3, 157, 5)])
def test_a_filter_over_many_strips_or_a_prime_side_is_scipys(shape):
    image, kernel = np.random.default_rng(0).normal(size=(2, *shape))
    given, wanted = np.s_[1:3, 2:30, 1:4], tuple(slice(1, n - 1) for n in shape)
    within, expected = np.zeros((2, *shape))
    within[given], spectrum = image[given], fft.rfftn(kernel)
    expected[wanted] = fft.irfftn(fft.rfftn(within) * spectrum.conj(), shape)[wanted]
    out = filtered(image, spectrum, image, given=given, wanted=wanted, is_adjoint=True)
    np.testing.assert_allclose(out, expected, atol=1e-9)
