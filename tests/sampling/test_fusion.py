"""A cube, sharpened with a finer picture."""

import numpy as np
import pytest
from fusions import coarse, fields, interpolated, sensed
from plain import gain
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.data.grid import Grid
from napari_imlfista.operators.footprint import Footprint, behind
from napari_imlfista.regularizers.matting import MattingLaplacian
from napari_imlfista.run.residual import residual_of

CLEAN = fields()
CUBE, SHARP = sensed(CLEAN)


def fused(cube=CUBE, sharp=SHARP, stated=None, **options):
    operator = iml.Fusion(sharp, **stated or {})
    return iml.restore(cube, operator=operator, channel_axis=-1, **options)


def regression(cube, sharp):
    """Told the true blur, with an intercept and the interpolated residual."""
    terms = np.dstack([sharp, np.ones(sharp.shape[:2])])
    seen = coarse(terms)
    slopes = np.linalg.lstsq(seen.reshape(-1, 3), cube.reshape(-1, cube.shape[-1]))[0]
    return terms @ slopes + interpolated(cube - seen @ slopes)


@pytest.mark.parametrize(("ratio", "shape"), [(2, (4, 5)), (3, (3, 3)), (5, (1, 1))])
def test_a_footprint_is_a_blur_and_a_mean_and_has_its_adjoint(ratio, shape):
    random = np.random.default_rng(0)
    psf, x = random.random(shape), random.random((2, 30, 60))
    psf /= psf.sum()
    operator = Footprint(Grid.of(x.shape, float), ratio, behind(psf, ratio))
    expected = iml.degrade(x, psf=psf, operator=iml.Fusion(ratio=ratio), channel_axis=0).image
    assert operator(x) == pytest.approx(expected)
    y = random.random(expected.shape)
    assert np.vdot(operator.adjoint(y, np.empty_like(x)), x) == pytest.approx(np.vdot(y, expected))


@pytest.mark.parametrize("channels", [1, 3])
def test_the_laplacian_sums_what_local_ridge_regressions_leave(channels):
    random = np.random.default_rng(0)
    guide, x = random.normal(size=(channels, 7, 9)), random.normal(size=(1, 7, 9))
    total = 0
    for top, left in np.ndindex(5, 7):
        window = np.s_[:, top : top + 3, left : left + 3]
        terms = np.vstack([guide[window].reshape(-1, 9), np.ones(9)]).T
        terms = np.vstack([terms, 3 * 0.5 * np.eye(channels, channels + 1)])
        total += np.linalg.lstsq(terms, np.pad(x[window].ravel(), (0, channels)))[1][0] / 9
    product = MattingLaplacian(guide, ridge=0.25).apply(x, np.empty_like(x))
    assert np.vdot(x, product) == pytest.approx(total)


def test_it_beats_a_regression_and_matches_the_cube_within_its_noise():
    result = fused()
    assert result.image.shape == CLEAN.shape
    assert gain(result.image, regression(CUBE, SHARP), CLEAN) > 1
    assert np.std(coarse(result.image) - CUBE) < 0.002
    assert np.median(result.noise) == pytest.approx(0.002, rel=0.1)
    assert result.converged
    assert (np.diff(result.history.objective) < 0).all()
    assert "4 times finer" in result.plan.reasons["operator"]
    assert residual_of(result).share < 0.01
    assert np.array_equal(iml.restore(CUBE, **result.recipe.options()).image, result.image)


@pytest.mark.parametrize(("shift", "sigma"), [((0.4, -0.7), 1.2), ((-3.6, 4), 0.5), ((0, 0), 2)])
@pytest.mark.filterwarnings("ignore:In places")
def test_the_shift_and_the_blur_are_found(shift, sigma):
    cube, sharp = sensed(CLEAN, sigma=sigma, shift=shift)
    result = fused(cube, sharp)
    assert result.plan.pairing.shift == pytest.approx(shift, abs=0.05)
    assert np.std(coarse(result.image, sigma=sigma) - cube) < 1.05 * 0.002
    inner = np.s_[8:-8, 8:-8]
    assert gain(result.image[inner], interpolated(cube)[inner], CLEAN[inner]) > 8


def test_what_is_stated_is_taken():
    cube, sharp = sensed(CLEAN, shift=(0.5, 0))
    response, psf = np.repeat(np.eye(3)[:2], 4, axis=1) / 4, iml.gaussian_psf(9, 1.2)
    result = fused(cube, sharp, {"shift": (0.5, 0), "response": response}, psf=psf, noise=0.002)
    pairing = result.plan.pairing
    assert pairing.shift.tolist() == [0.5, 0]
    assert pairing.footprint == pytest.approx(behind(psf, 4))
    assert pairing.spectral_response == pytest.approx(response, abs=0.01)
    assert pairing.noise == pytest.approx(0.002)
    assert gain(result.image, interpolated(cube), CLEAN) > 8


@pytest.mark.parametrize("place", ["sharp", "cube"])
def test_a_cloud_in_one_is_not_printed(place):
    down, across = np.ogrid[:96, :120]
    cover = np.clip((16 - np.hypot(down - 45, across - 60)) / 4, 0, 1)[..., None]
    puffs = 1.5 + 0.3 * ndimage.gaussian_filter(
        np.random.default_rng(2).normal(size=cover.shape), 1
    )
    cloudy = CLEAN + cover * (puffs - CLEAN)
    truth, other = (CLEAN, cloudy) if place == "sharp" else (cloudy, CLEAN)
    cube, sharp = sensed(truth)[0], sensed(other)[1]
    with pytest.warns(UserWarning, match="contradicts"):
        image = fused(cube, sharp).image
    under, far = cover[..., 0] > 0, np.hypot(down - 45, across - 60) > 28
    assert gain(image[under], interpolated(cube)[under], truth[under]) > 0
    assert gain(image[far], interpolated(cube)[far], truth[far]) > 8


def test_a_small_object_of_a_rare_colour_that_both_show_is_sharpened():
    clean, roof = CLEAN.copy(), np.s_[41:47, 58:63]
    clean[roof] = np.linspace(2, 0.2, 12) ** 2
    cube, sharp = sensed(clean)
    assert gain(fused(cube, sharp).image[roof], interpolated(cube)[roof], clean[roof]) > 10


@pytest.mark.parametrize("gap", ["values", "pixels", "hole", "band"])
def test_what_the_cube_lacks_is_filled(gap):
    random, lost = np.random.default_rng(3), np.zeros(CUBE.shape, bool)
    some = {"values": random.random(CUBE.shape) < 0.2, "pixels": random.random((24, 30)) < 0.2}
    lost[(some | {"hole": np.s_[5:10, 8:14], "band": np.s_[..., 5]})[gap]] = True
    result = fused(np.where(lost, 1e6, CUBE), missing=lost)
    assert gain(result.image, interpolated(CUBE), CLEAN) > 5
    assert np.array_equal(result.filled[::4, ::4], lost)


@pytest.mark.parametrize("mark", [np.nan, -3.4e38])
def test_where_the_sharp_picture_is_missing_the_cube_stands_alone(mark):
    sharp = SHARP.copy()
    sharp[:, :40] = mark
    with pytest.warns(UserWarning, match="does not cover"):
        image = fused(sharp=sharp).image
    for part, least in ((np.s_[:, :40], 0), (np.s_[:, 44:], 8)):
        assert gain(image[part], interpolated(CUBE)[part], CLEAN[part]) > least


def test_units_axes_and_idle_bands_change_nothing():
    expected = fused().image
    cube = np.moveaxis(np.dstack([1e-9 * CUBE + 1e-6, np.full((24, 30), 7.0)]), -1, 0)
    sharp = np.dstack([(4e4 * SHARP).astype(np.uint16), np.full((96, 120), 255)])
    image = iml.restore(cube, operator=iml.Fusion(sharp), channel_axis=0, fill=False).image
    assert image[-1] == pytest.approx(7)
    assert abs(gain((np.moveaxis(image[:-1], 0, -1) - 1e-6) / 1e-9, expected, CLEAN)) < 0.3


def test_one_band_with_a_grey_picture():
    cube, clean = CUBE[..., 5], CLEAN[..., 5]
    image = iml.restore(cube, operator=iml.Fusion(SHARP[..., 1])).image
    assert gain(image, interpolated(cube[..., None])[..., 0], clean) > 8


@pytest.mark.parametrize(
    ("sharp", "options", "words"),
    [
        (SHARP[:90], {}, "ratio of 3.75 and 4"),
        (SHARP[::4, ::4], {}, "of 2 or more"),
        (np.moveaxis(SHARP, -1, 0), {}, "bands of it last"),
        (SHARP[None], {}, "has its bands last"),
        (SHARP[::-1], {}, "does not match the cube"),
        (np.roll(SHARP, 24, 1), {}, "does not match the cube"),
        (np.ones((96, 120)), {}, "sharp picture is flat"),
        (np.full((96, 120), np.nan), {}, "Only 0 of the cube's pixels"),
        (None, {}, "has no sharp picture"),
        (SHARP, {"stated": {"response": np.ones((2, 5))}}, r"the shape \(2, 12\)"),
        (SHARP, {"stated": {"shift": 1}}, "two numbers"),
        (SHARP, {"regularizer": "tv"}, "leave the regularizer"),
        (SHARP, {"psf": "estimate:gaussian"}, "Leave the PSF out"),
    ],
)
def test_what_cannot_be_fused_is_named(sharp, options, words):
    with pytest.raises(ValueError, match=words):
        fused(sharp=sharp, **options)


def test_degrade_makes_a_pair_that_restore_takes():
    simulated = iml.Fusion(ratio=3, shift=(1, -0.5))
    seen = iml.degrade(CLEAN, operator=simulated, noise=0.002, seed=0, channel_axis=-1)
    assert (seen.image.shape, seen.sharp.shape) == ((32, 40, 12), (96, 120, 3))
    assert fused(seen.image, seen.sharp).plan.pairing.shift == pytest.approx((1, -0.5), abs=0.05)
    with pytest.raises(ValueError, match=r"Fusion\(ratio=4\)"):
        iml.degrade(CLEAN, operator=iml.Fusion(SHARP), channel_axis=-1)


def test_a_restorer_follows_a_new_picture_and_weight():
    restorer = iml.Restorer(CUBE, operator=iml.Fusion(SHARP), channel_axis=-1)
    first = restorer.result().image
    assert np.array_equal(first, fused().image)
    restorer.update(operator=iml.Fusion(SHARP[..., 0]), weight=30)
    assert np.array_equal(restorer.result().image, fused(sharp=SHARP[..., 0], weight=30).image)


def test_the_blank_beside_a_swath_stays_and_does_not_ring():
    cube, sharp = sensed(clean := fields(240, 240, 6), 2, 0.7)
    plain, rim = interpolated(cube, 2), np.s_[:, 100:104]
    cube[:, :50] = sharp[:, :101] = 0
    with pytest.warns(UserWarning, match="exactly 0"):
        image = fused(cube, sharp).image
    assert not image[:, :100].any()
    assert gain(image[rim], plain[rim], clean[rim]) > 0
