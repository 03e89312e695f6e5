"""What is observed, what is estimated from it, and the parts of the data term."""

import inspect
from dataclasses import replace

import numpy as np
import plain
import pytest
import xarray
from scenes import scene_of
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.data.blocks import Block
from napari_imlfista.data.grid import Grid
from napari_imlfista.data.observation import Observation
from napari_imlfista.data.streams import drain
from napari_imlfista.estimation.crops import sample_crops
from napari_imlfista.operators.blur import make_blur
from napari_imlfista.settings.declaration import options_of
from napari_imlfista.solver.problem import Problem
from napari_imlfista.solver.run import solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PSF = iml.gaussian_psf(7, 1.2)
BRIEF = iml.Solver(max_iterations=8)


def test_restore_takes_the_declared_options_with_their_defaults():
    parameters = inspect.signature(iml.restore).parameters
    declared = {
        k: one.default for k, one in options_of(iml.Recipe).items() if one.scope != "recipe"
    }
    assert parameters.keys() - declared.keys() == {"image", "missing", "progress"}
    assert {name: parameters[name].default for name in declared} == declared
    assert [name for name in declared if name not in iml.restore.__doc__] == []


@pytest.mark.parametrize(
    "bad", [{"noise": True}, {"weight": True}, {"bounds": (2, 1)}, {"hot_pixels": -1}], ids=str
)
def test_the_library_and_a_recipe_refuse_in_the_same_words(bad):
    with pytest.raises(ValueError, match=next(iter(bad))) as by_recipe:
        iml.Recipe(**bad)
    with pytest.raises(ValueError, match=next(iter(bad))) as by_library:
        iml.restore(np.eye(9), **bad)
    assert str(by_library.value) == str(by_recipe.value)


def flawed():
    clean = plain.photograph(96, colour=True) * [1, 1, 0.02]
    seen = ndimage.convolve(clean, PSF[..., None])
    seen += np.random.default_rng(0).normal(0, 0.01, seen.shape) * [1, 1, 0.02]
    seen = np.minimum(seen, np.quantile(seen[..., 0], 0.95))
    seen[70, 20, 1], seen[:6, :6] = -0.7, -9999
    return seen.astype(np.float32)


@pytest.mark.parametrize("regularizer", ["tv", "nltv"])
@pytest.mark.parametrize("tiled", [False, True], ids=["whole", "tiled"])
def test_a_results_recipe_repeats_it_exactly(regularizer, tiled, tmp_path):
    def restore(store, **options):
        if tiled:
            return iml.restore_tiled(flawed(), tmp_path / store, tile=64, **options)
        return iml.restore(flawed(), **options)

    first = restore("a", psf=PSF, regularizer=regularizer, solver=BRIEF)
    for found in ("-9999", "saturated", "1 hot or cold", "own data range"):
        assert found in " ".join(first.notes)
    first.recipe.save(tmp_path / "r.toml")
    again = restore("b", **iml.Recipe.load(tmp_path / "r.toml").options())
    assert again.weight_curve is None
    np.testing.assert_array_equal(again.image, first.image)


def test_an_xarray_brings_its_axes_and_wavelengths():
    cube = np.random.default_rng(0).random((12, 6, 14), np.float32)
    nanometres = [400, 410, 700, 710, 720, 900]
    labelled = xarray.DataArray(cube, {"wavelength": ("band", nanometres)}, ("y", "band", "x"))
    options = {"weight": 0.1, "solver": replace(BRIEF, levels=2, coarsen="bands")}
    result = iml.restore(labelled, **options)
    expected = iml.restore(cube, channel_axis=1, wavelengths=nanometres, **options)
    assert result.channel_axis == 1
    np.testing.assert_array_equal(result.image, expected.image)
    assert Observation.of(labelled).wavelengths.tolist() == nanometres
    assert Observation.of(xarray.DataArray(cube[..., :3], dims=("t", "y", "x"))).layout.bands == 1


def test_a_cut_observation_keeps_its_mask_and_wavelengths():
    cube, mask = np.random.default_rng(0).random((2, 9, 8, 5)), np.eye(9, 8)
    whole = Observation.of(cube, mask, -1, range(400, 900, 100), (0.5, 0.5))
    part = whole.cut(Block((1,), slice(1, 3), slice(2, 7), slice(4, 8)))
    np.testing.assert_array_equal(part.planes, np.moveaxis(cube[1, 2:7, 4:, 1:3], -1, 0))
    np.testing.assert_array_equal(part.unknown, [mask[2:7, 4:]] * 2)
    assert (part.wavelengths.tolist(), part.spacing) == ([500, 600], (0.5, 0.5))


@pytest.mark.parametrize("precision", [25.0, np.array([25.0, 4.0])], ids=["shared", "by band"])
@pytest.mark.parametrize(("psf", "lost"), [(None, 0.4), (PSF, 0), (PSF, 0.4)])
@pytest.mark.slow(quick=slice(1, None, 3))
def test_the_precision_is_not_the_mask(precision, psf, lost):
    rng = np.random.default_rng(0)
    observed = np.moveaxis(plain.photograph(16, colour=True), -1, 0)[:2].astype(float, order="C")
    known = rng.random(observed.shape) >= lost
    blur = None if psf is None else make_blur([psf], Grid.of(observed.shape, float))
    fit = plain.data_term(observed * known, blur, known * 1.0 if lost else None, precision)
    assert fit.lipschitz == pytest.approx(25)
    assert fit.coverage.known_share == known.mean()
    # The bands are apart, and a precision p is a weight p times smaller.
    minimum = sum(
        each * plain.cvxpy_minimum(observed[[band]], known[[band]], psf, 0.2 / each)
        for band, each in enumerate(np.broadcast_to(precision, 2))
    )
    problem = Problem.of(fit, iml.TV().penalty(observed.shape, observed.dtype), 0.2)
    for solver in (iml.Solver(levels=2), iml.Solver.paper(levels=2)):
        solution = drain(solve(problem, replace(solver, tolerance=1e-7)))
        assert problem.objective(solution.image) == pytest.approx(minimum, rel=1e-4)


@pytest.mark.slow
def test_only_a_large_picture_under_an_automatic_weight_stops_sooner():
    clean = np.tile(plain.photograph(128), (6, 6))
    seen = iml.degrade(clean, psf=PSF, noise=0.01, seed=0).image
    result = iml.restore(seen, psf=PSF, regularizer="tv")
    exact = iml.restore(seen, psf=PSF, weight=result.weight)
    assert exact.recipe.solver == iml.Solver()
    assert f"{result.recipe.solver.tolerance:g}" in result.reason
    assert len(result.history) < len(exact.history) / 1.5
    assert iml.snr(clean, result.image) > iml.snr(clean, exact.image) - 0.05
    np.testing.assert_array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)
    assert iml.restore(seen[:128, :128], psf=PSF, regularizer="tv").recipe.solver == iml.Solver()
    stated = iml.Solver(tolerance=1e-5, max_iterations=0)
    assert iml.restore(seen, psf=PSF, solver=stated, regularizer="tv").recipe.solver == stated


def test_denoising_is_judged_on_larger_crops_than_inpainting():
    rng = np.random.default_rng(0)
    seen = rng.random((3, 512, 768))
    for mask, side in ((None, 96), (rng.random((512, 768)) < 0.5, 80)):
        crops = sample_crops(scene_of(seen, missing=mask, channel_axis=0))
        assert {crop.counted.shape for crop in crops} == {(3, side, side)}


def test_stacked_terms_add_up_whatever_their_masks_and_highlights():
    rng = np.random.default_rng(0)
    seen, guess = rng.random((2, 3, 2, 9, 10))
    masks = (None, rng.random((9, 10)) < 0.3, rng.random((2, 9, 10)) < 0.3)
    fits = [
        scene_of(one, missing=mask, psf=PSF, channel_axis=0, saturation=full).data_term(np.ones(2))
        for one, mask, full in zip(seen, masks, (False, 0.8, False), strict=True)
    ]
    total = sum(fit.value(one) for fit, one in zip(fits, guess, strict=True))
    assert fits[0].stacked_with(fits[1:]).value(guess.reshape(6, 9, 10)) == pytest.approx(total)
