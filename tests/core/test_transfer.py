import numpy as np
import plain
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import napari_imlfista as iml
from napari_imlfista.data.grid import Grid
from napari_imlfista.operators.blur import make_blur
from napari_imlfista.regularizers import TV, Hessian
from napari_imlfista.solver.problem import Problem
from napari_imlfista.solver.vcycle import SmoothModel
from napari_imlfista.transfer import plan_transfers
from napari_imlfista.transfer.spectral import merged_bands

FLOAT = np.dtype(np.float64)
CITS = ["haar", "dyadic", "db10", "sym10"]
cases = {
    "shape": st.tuples(st.integers(2, 6), st.integers(1, 40), st.integers(8, 40)),
    "cit": st.sampled_from([*CITS, "coif2", "db2"]),
    "coarsen": st.sampled_from(["space", "bands", "both"]),
}


def transfers(shape, cit="haar", coarsen="space", levels=2, wavelengths=None):
    return plan_transfers(
        Grid.of(shape, FLOAT), levels=levels, cit=cit, coarsen=coarsen, wavelengths=wavelengths
    )


@given(**cases, threads=st.integers(1, 2))
def test_prolongation_is_a_multiple_of_the_transposed_restriction(shape, cit, coarsen, threads):
    (transfer,), rng = transfers(shape, cit, coarsen), np.random.default_rng(0)
    x, s = rng.standard_normal(shape), rng.standard_normal(transfer.coarse.shape)
    with plain.on_threads(threads):
        expected = transfer.nu * np.vdot(s, transfer.restrict(x))
        assert np.vdot(transfer.prolong(s), x) == pytest.approx(expected, abs=1e-9)


@given(**cases)
def test_pictures_keep_constants_on_the_way_down_and_up(shape, cit, coarsen):
    (transfer,), ones = transfers(shape, cit, coarsen), np.ones(shape)
    np.testing.assert_allclose(transfer.average(ones), 1)
    np.testing.assert_allclose(transfer.interpolate(transfer.pool(ones)), 1)
    assert transfer.pool(np.random.default_rng(0).random(shape).round()).min() >= 0


@given(**cases, regularizer=st.sampled_from([TV(), TV("nuclear"), Hessian()]))
def test_first_order_coherence(shape, cit, coarsen, regularizer):
    (transfer,), rng = transfers(shape, cit, coarsen), np.random.default_rng(1)
    blur = make_blur([iml.gaussian_psf(4, 1.0)], transfer.fine)
    fit = plain.data_term(rng.random(shape), blur, rng.random(shape).round())
    fine = Problem.of(fit, regularizer.penalty(shape, FLOAT), 0.1)
    y, d = rng.random(shape), rng.standard_normal(transfer.coarse.shape)
    smooth, start = SmoothModel(fine, 1.1), transfer.average(y)
    coarse = SmoothModel(fine.decimated(transfer), 1.1)
    coarse = coarse.coherent_with(start, transfer.restrict(smooth.gradient(y)))

    def slope(model, point, direction):
        return (
            model.value(point + 1e-6 * direction) - model.value(point - 1e-6 * direction)
        ) / 2e-6

    along_prolonged = slope(smooth, y, transfer.prolong(d))
    assert transfer.nu * slope(coarse, start, d) == pytest.approx(
        along_prolonged, rel=1e-4, abs=1e-4
    )


def test_the_smooth_model_of_tv_is_the_huber_function():
    x = np.random.default_rng(0).random((1, 6, 7))
    model = SmoothModel(
        Problem.of(plain.data_term(x, None, None), TV().penalty(x.shape, FLOAT), 0.3), 1.1
    )
    lengths = np.hypot(*plain.gradient(x))
    huber = np.where(lengths < 0.33, lengths**2 / 2.2, 0.3 * lengths - 1.1 * 0.09 / 2)
    assert model.value(x) == pytest.approx(huber.sum())


@pytest.mark.parametrize("cit", ["haar", "db10", "sym10"])
def test_restriction_is_the_wavelets_low_pass_filter(cit):
    (transfer,) = transfers((1, 64, 64), cit)
    row = transfer.axes[0].restriction.toarray()[16]
    np.testing.assert_allclose(row[row != 0] * 2**0.5, pywt.Wavelet(cit).rec_lo, atol=1e-12)


@pytest.mark.parametrize("cit", CITS)
@pytest.mark.parametrize("psf", [iml.gaussian_psf(6, 1.3), np.arange(12.0).reshape(3, 4) ** 2])
def test_the_coarse_blur_is_r_a_rt_away_from_the_border(cit, psf):
    shape = (1, 80, 81)
    (transfer,) = transfers(shape, cit)
    s = np.random.default_rng(0).random(transfer.coarse.shape)
    coarse = make_blur([psf / psf.sum()], transfer.fine).galerkin(transfer)
    expected = transfer.restrict(plain.blur(transfer.prolong(s), psf))
    inner = np.s_[:, 13:-13, 13:-13]
    np.testing.assert_allclose(coarse.apply(s, np.empty_like(s))[inner], expected[inner], atol=1e-9)


@pytest.mark.parametrize(
    "wavelengths", [None, np.linspace(400, 720, 33), np.linspace(720, 400, 33)]
)
def test_33_bands_go_down_to_3(wavelengths):
    plan = transfers((33, 8, 8), coarsen="bands", levels=5, wavelengths=wavelengths)
    assert [transfer.coarse.shape for transfer in plan] == [(n, 8, 8) for n in (17, 9, 5, 3)]


def test_bands_do_not_merge_across_a_gap_but_do_across_a_step_back():
    gap = np.array([400, 410, 420, 900, 910, 920, 930.0])
    assert merged_bands(gap).tolist() == [0, 0, 1, 2, 2, 3, 3]
    overlap = np.array([667, 677, 687, 696.5, 687, 697, 707, 717])
    assert merged_bands(overlap).tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
