"""Pictures whose light, and not whose codes, was blurred."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image
from skimage import data

import napari_imlfista as iml
from napari_imlfista.data.observation import Observation
from napari_imlfista.estimation.crops import sample_crops
from napari_imlfista.estimation.gamma import lead_of_light
from napari_imlfista.explorer.findings import findings
from napari_imlfista.model.scene import Scene
from napari_imlfista.operators.encoding import Encoding

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PSF = iml.disk_psf(3)
SHARP, COLOURED = data.camera()[90:186, 200:296], data.astronaut()[330:394, 130:194]


@cache
def photograph(gamma, *, in_colour=False):
    seen = iml.degrade(COLOURED if in_colour else SHARP, psf=PSF, gamma=gamma, noise=0.004, seed=0)
    return seen.image.round().clip(0, 255).astype(np.uint8)


def decibels(image, sharp=SHARP):
    return 10 * np.log10(255**2 / np.mean((image.clip(0, 255) - sharp.astype(float)) ** 2))


def test_degrade_blurs_the_light_and_the_residual_follows():
    stripes = np.tile([0.0, 255], (8, 8))
    seen = iml.degrade(stripes, psf=np.array([[1.0, 2, 1]]), gamma="srgb").image
    np.testing.assert_allclose(seen[:, 1:-1], 187.516, atol=0.01)
    assert abs(iml.residual(seen, stripes, psf=np.array([[1.0, 2, 1]]), gamma="srgb")).max() < 1e-6


@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
@pytest.mark.parametrize("gamma", ["srgb", 2.2])
def test_the_gradient_is_the_losss(gamma, boundary):
    draw = np.random.default_rng(0)
    seen = Observation.of(draw.uniform(0, 255, (2, 12, 13)), None, 0)
    scene = Scene(seen, [draw.dirichlet(np.ones(15)).reshape(3, 5)], boundary)
    term = replace(scene, encoding=Encoding(gamma, 255)).data_term(np.array([255.0, 100]))
    x, move = draw.uniform(-0.1, 1.3, term.grid.shape), draw.normal(size=term.grid.shape)
    slope = (term.value(x + 1e-7 * move) - term.value(x - 1e-7 * move)) / 2e-7
    for one in (term, term.linearised(x)):
        gradient = one.gradient(one.predict(x), np.empty_like(x))
        assert np.vdot(gradient, move) == pytest.approx(slope, rel=1e-3)
        assert one.value(x) == pytest.approx(term.value(x))


@pytest.mark.parametrize("solver", [iml.Solver(), iml.Solver.paper()])
def test_the_history_is_the_true_objective_and_falls(solver):
    seen, solver = photograph("srgb").astype(float), replace(solver, max_iterations=80)
    result = iml.restore(seen, psf=PSF, gamma="srgb", weight=1e-3, data_range=255, solver=solver)
    misfit = iml.residual(seen, result.image, psf=PSF, gamma="srgb") / 255
    prior = iml.TV().penalty((1, *seen.shape), seen.dtype).value(result.image[None] / 255)
    objective = result.history.objective
    assert objective[-1] == pytest.approx(np.sum(misfit**2) / 2 + 1e-3 * prior, rel=1e-5)
    assert (np.diff(objective[::10]) < 0).all()


@pytest.mark.parametrize("unit", [1, 255])
def test_the_better_fit_decides_and_the_recipe_repeats_it(unit):
    in_light, in_codes = (photograph(gamma) / np.float32(unit) for gamma in ("srgb", 1))
    found, plain = (iml.restore(one, psf=PSF) for one in (in_light, in_codes))
    assert (found.plan.gamma, plain.plan.gamma) == (Encoding("srgb", 255 / unit), None)
    assert "sRGB" in findings(found, iml.Recipe())["gamma"].words
    unaware = iml.restore(in_light, psf=PSF, gamma=1)
    assert decibels(unit * found.image) > decibels(unit * unaware.image) + 3
    assert decibels(unit * found.image) > decibels(unit * plain.image) - 1
    recipe = iml.Recipe.from_dict(found.recipe.to_dict())
    np.testing.assert_array_equal(iml.restore(in_light, **recipe.options()).image, found.image)


def is_taken_as_light(codes, psf, unknown=None):
    seen = Observation.of(codes.astype(np.float32), unknown, None)
    scene = Scene(seen, [psf], "unknown", saturation=np.array([255.0]))
    return lead_of_light(sample_crops(scene), Encoding("srgb", 255)) > 0


@pytest.mark.parametrize("gamma", ["srgb", 1])
@pytest.mark.parametrize(
    ("sharp", "psf", "noise"),
    [
        (data.camera()[90:218, 200:328], iml.gaussian_psf(13, 1.5), 0.003),
        (data.camera()[90:218, 200:328], iml.disk_psf(4), 0.02),
        (data.text()[20:148, 100:228], iml.motion_psf(9, 30), 0.005),
        (1.4 * data.astronaut()[330:458, 130:258, 1], iml.disk_psf(3), 0.005),
        (50 + 280.0 * data.horse()[20:148, 250:378], iml.disk_psf(4), 0.002),
    ],
    ids=["gaussian", "noisy", "writing", "clipped", "silhouette"],
)
def test_the_stop_band_tells_what_was_blurred(sharp, psf, noise, gamma):
    seen = iml.degrade(sharp, psf=psf, gamma=gamma, white=255, noise=noise, seed=0).image
    assert is_taken_as_light(seen.round().clip(0, 255), psf) == (gamma == "srgb")


@pytest.mark.parametrize("gamma", ["srgb", 1])
def test_lost_values_are_no_evidence(gamma):
    codes = photograph(gamma).astype(float)
    codes[40:50, 20:60] = np.nan
    assert is_taken_as_light(codes, PSF, np.isnan(codes)) == (gamma == "srgb")


@pytest.mark.slow
@pytest.mark.parametrize("gamma", ["srgb", 1])
def test_a_shake_that_is_estimated_still_tells_the_curve(gamma):
    sharp, psf = data.camera()[60:220, 150:310], iml.motion_psf(11, 30)
    seen = iml.degrade(sharp, psf=psf, gamma=gamma, noise=0.006, seed=0).image
    result = iml.restore(seen.round().clip(0, 255), psf="estimate:shake", regularizer="tv")
    assert (result.plan.gamma is not None) == (gamma == "srgb")


@pytest.mark.parametrize("shape", [(96, 96), (8, 96), (7, 7)])
def test_noise_alone_stays_linear(shape):
    assert not is_taken_as_light(np.random.default_rng(0).normal(60, 4, shape).round(), PSF)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"regularizer": "tv", "subspace": 3},
        {"regularizer": "patches", "subspace": 3},
        {"regularizer": "nltv"},
        {"bounds": (0, 255), "regularizer": "hessian"},
    ],
)
def test_every_prior_follows_the_curve(options):
    seen = photograph("srgb", in_colour=True)
    curved, plain = (iml.restore(seen, psf=PSF, gamma=one, **options) for one in ("srgb", 1))
    assert decibels(curved.image, COLOURED) > decibels(plain.image, COLOURED) + 1


def test_a_file_settles_the_curve_but_not_under_a_given_weight():
    cube = iml.Cube(photograph(1), channel_axis=None, gamma=2.2)
    assert iml.restore(cube, psf=PSF).plan.gamma == Encoding(2.2, 255)
    assert iml.restore(cube, psf=PSF, weight=1e-3).plan.gamma is None
    assert iml.restore(cube, gamma="srgb", weight=1e-2).plan.gamma is None


@pytest.mark.parametrize(
    ("factor", "options"), [(np.uint16(200), {}), (0.37, {}), (1, {"noise_model": "poisson"})]
)
def test_an_instruments_values_stay_linear(factor, options):
    assert iml.restore(photograph("srgb") * factor, psf=PSF, **options).plan.gamma is None


def test_a_recipe_of_an_earlier_release_stays_linear():
    table = iml.Recipe(psf="disk:3").to_dict()
    assert iml.Recipe.from_dict(table).gamma == "auto"
    del table["gamma"]
    assert iml.Recipe.from_dict(table).gamma == 1
    assert iml.Recipe.from_dict({"version": 1, "psf": "disk:3"}).gamma == "auto"


def test_tiles_follow_the_curve(tmp_path):
    tiled = iml.restore_tiled(photograph("srgb"), tmp_path / "out.zarr", psf=PSF, tile=64)
    assert tiled.recipe.gamma == "srgb"
    whole = iml.restore(photograph("srgb"), psf=PSF)
    assert decibels(np.asarray(tiled.image)) > decibels(whole.image) - 0.3


@pytest.mark.parametrize("gamma", [0, 0.45, 9, "log", np.nan, [2.2]])
def test_a_bad_gamma_is_named(gamma):
    for function in (iml.restore, iml.degrade, iml.estimate_psf):
        with pytest.raises(ValueError, match="gamma"):
            function(SHARP, gamma=gamma)


def test_tvs_weight_does_not_collapse_on_a_jpeg_under_the_curve():
    sharp, psf, file = data.text()[:160, :160], iml.gaussian_psf(11, 1.5), io.BytesIO()
    seen = iml.degrade(sharp, psf=psf, gamma="srgb", noise=0.004, seed=0).image
    Image.fromarray(seen.round().clip(0, 255).astype("u1")).save(file, "JPEG", quality=90)
    seen = np.asarray(Image.open(file))
    result = iml.restore(seen, psf=psf, regularizer="tv", boundary="unknown", gamma="srgb")
    assert decibels(result.image, sharp) > decibels(seen, sharp)
