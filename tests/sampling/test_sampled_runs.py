"""Zoom, Bayer and a person's own operator, through the library."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from samplings import fourier, mosaic_of, phantom, photograph, radon
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator
from skimage import transform

import napari_imlfista as iml
from napari_imlfista.regularizers import offered
from napari_imlfista.tiling import iterate_tiled
from napari_imlfista.tiling.events import TileDone

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KINDS = {"zoom": iml.Zoom(2), "bayer": iml.Bayer("GBRG")}


def measured(kind, clean=None, **options):
    clean = photograph() if clean is None else clean
    return iml.degrade(clean, operator=KINDS[kind], seed=0, **options).image


def bilinear(mosaic, pattern):
    sites = [mosaic_of(np.broadcast_to(one, (*mosaic.shape, 3)), pattern) for one in np.eye(3)]
    tent = np.outer([1, 2, 1], [1, 2, 1])
    sums = [
        [ndimage.convolve(it, tent, mode="mirror") for it in (one * mosaic, one)] for one in sites
    ]
    return np.stack([total / count for total, count in sums], axis=-1)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("psf", [None, iml.gaussian_psf(9, 1.2), iml.motion_psf(7, 30)])
def test_a_zoom_beats_cubic_interpolation(noise, psf):
    clean = photograph(120, 120)
    seen = iml.degrade(clean, psf=psf, operator=iml.Zoom(3), noise=noise, seed=0).image
    cubic = transform.resize(seen, clean.shape, order=3)
    result = iml.restore(seen, operator=iml.Zoom(3), psf=psf)
    assert iml.psnr(clean, result.image) > iml.psnr(clean, cubic) + 0.5
    assert result.observed.shape == result.layout.shape == clean.shape
    assert "3 times finer" in result.plan.reasons["operator"]


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("psf", [None, iml.gaussian_psf(9, 1.2), iml.motion_psf(7, 30)])
def test_a_mosaic_beats_bilinear_interpolation(noise, psf):
    clean = photograph(95, 97)
    seen = measured("bayer", clean, psf=psf, noise=noise)
    result = iml.restore(seen, operator=KINDS["bayer"], psf=psf)
    assert iml.psnr(clean, result.image) > iml.psnr(clean, bilinear(seen, "GBRG")) + 3
    assert result.channel_axis == 2
    assert result.filled is None


def test_a_saturated_colour_has_no_hot_pixels_but_a_hot_one_is_found():
    clean = np.full((96, 96, 3), [0.9, 0.05, 0.05])
    clean[:, 48:] = [0.05, 0.05, 0.3]
    seen = measured("bayer", clean, noise=0.01)
    seen[20, 70] = 0.85
    result = iml.restore(seen, operator=KINDS["bayer"], hot_pixels=0.3)
    assert np.argwhere(result.filled[..., 0]).tolist() == [[20, 70]]
    assert abs(result.image - clean)[:, np.r_[:44, 52:96]].max() < 0.04


@pytest.mark.parametrize("kind", KINDS)
def test_a_star_keeps_its_light(kind):
    clean = np.zeros((96, 96, 3), np.float32)
    clean[[20, 51, 70], [31, 60, 14]] = 1
    clean = 0.1 + 4 * ndimage.gaussian_filter(clean, (1.2, 1.2, 0))
    result = iml.restore(measured(kind, clean, noise=0.02), operator=KINDS[kind])
    around = np.s_[46:57, 55:66]
    assert (result.image[around] - 0.1).sum() == pytest.approx(
        (clean[around] - 0.1).sum(), rel=0.15
    )
    assert result.image[80:, 40:].std() < 0.004


@pytest.mark.parametrize("kind", KINDS)
def test_photons_are_read(kind):
    clean = photograph(192, 192) * 60
    seen = np.random.default_rng(0).poisson(measured(kind, clean)).astype(np.uint16)
    result = iml.restore(seen, operator=KINDS[kind])
    assert result.plan.noise.camera.gain == pytest.approx(1, rel=0.25)
    assert iml.psnr(clean, result.image) > 25


@pytest.mark.parametrize("kind", KINDS)
def test_gaps_are_filled_and_marked(kind):
    seen = measured(kind, noise=0.01)
    whole = iml.restore(seen, operator=KINDS[kind]).image
    seen[10:13, 20:23] = np.nan
    result = iml.restore(seen, operator=KINDS[kind])
    assert result.filled.shape == result.image.shape
    assert result.filled.sum() == 27 * KINDS[kind].factor ** 2
    assert iml.psnr(whole, result.image) > 38


def test_a_cube_is_zoomed_in_its_subspace():
    random = np.random.default_rng(0)
    clean = photograph() @ random.random((3, 24))
    seen = measured("zoom", clean, noise=0.03, channel_axis=-1)
    result = iml.restore(np.moveaxis(seen, -1, 0), operator=iml.Zoom(2), channel_axis=0)
    cubic = transform.resize(seen, clean.shape, order=3)
    assert result.plan.subspace.rank < 8
    assert iml.psnr(clean, np.moveaxis(result.image, 0, -1)) > iml.psnr(clean, cubic) + 2
    assert len(result.bands) == 24


@pytest.mark.parametrize("kind", KINDS)
def test_a_stack_is_restored_picture_by_picture(kind):
    seen = measured(kind, noise=0.02)
    options = {"operator": KINDS[kind], "weight": 0.002, "data_range": 1}
    both = iml.restore(np.stack([seen, seen / 2]), **options).image
    np.testing.assert_array_equal(both[1], iml.restore(seen / 2, **options).image)


@pytest.mark.parametrize("name", offered())
@pytest.mark.parametrize("kind", [*KINDS, "own"])
def test_every_prior_works_and_its_recipe_repeats_the_run(kind, name, tmp_path):
    if kind == "own":
        clean, operator = phantom(32) * 200 + 20, iml.Operator(radon(32, 24), shape=(32, 32))
    else:
        clean, operator = photograph(64, 64) * 200 + 20, KINDS[kind]
    seen = iml.degrade(clean, operator=operator).image
    seen = np.random.default_rng(0).poisson(seen).astype(np.float32)
    options = (
        {"noise_model": iml.Poisson(gain=1, offset=0, read_noise=0)}
        if offered()[name].takes_roots
        else {}
    )
    result = iml.restore(seen, operator=operator, regularizer=name, **options)
    assert iml.psnr(clean, result.image) > 20
    result.recipe.save(tmp_path / "recipe.toml")
    options = iml.Recipe.load(tmp_path / "recipe.toml").options()
    if kind == "own":
        with pytest.raises(ValueError, match="only the name of its operator, 'csr_array'"):
            iml.restore(seen, **options)
        options["operator"] = operator
    np.testing.assert_allclose(iml.restore(seen, **options).image, result.image, atol=0.02)


@pytest.mark.parametrize("psf", [None, iml.motion_psf(5, 30)])
@pytest.mark.parametrize("kind", KINDS)
def test_tiles_agree_with_the_whole_and_resume(kind, psf, tmp_path):
    seen = measured(kind, photograph(150, 170), psf=psf, noise=0.02)
    seen[5, 7] = np.nan
    lazy, options = da.from_array(seen, 40), {"operator": KINDS[kind], "psf": psf, "tile": 75}
    events = iterate_tiled(lazy, tmp_path / "out.zarr", **options)
    next(event for event in events if isinstance(event, TileDone))
    events.close()
    done = [
        it
        for it in iterate_tiled(lazy, tmp_path / "out.zarr", **options)
        if isinstance(it, TileDone)
    ]
    assert {it.resumed for it in done} == {True, False}
    tiled = iml.restore_tiled(lazy, tmp_path / "out.zarr", **options)
    whole = iml.restore(seen, **tiled.recipe.options())
    assert iml.psnr(whole.image, np.asarray(tiled.image)) > 40
    np.testing.assert_array_equal(tiled.filled, whole.filled)
    np.testing.assert_array_equal(iml.read(tmp_path / "out.zarr").data, tiled.image)


def test_a_restorer_changes_its_operator():
    seen = measured("bayer", noise=0.02)
    restorer = iml.Restorer(seen, weight=0.003)
    restorer.focus((slice(0, 20), slice(0, 20)))
    for operator in (iml.Zoom(2), KINDS["bayer"], None, iml.Zoom(3)):
        restorer.update(operator=operator)
        shapes = {step.image.shape for step in restorer.steps() if not step.level}
        fresh = iml.restore(seen, operator=operator, weight=0.003, mend=True).image
        assert shapes == {fresh.shape}
        assert iml.psnr(fresh, restorer.result().image) > 45


@pytest.mark.parametrize("make", [radon, fourier])
def test_the_held_out_weight_is_near_the_best(make):
    clean, operator = phantom(64), iml.Operator(make(64), shape=(64, 64))
    seen = iml.degrade(clean, operator=operator, noise=0.2 if make is radon else 0.03, seed=0).image
    chosen = iml.restore(seen, operator=operator, regularizer="tv")
    others = [
        iml.restore(seen, operator=operator, weight=chosen.weight * 2**n) for n in (-2, -1, 1, 2)
    ]
    best = max(iml.psnr(clean, one.image) for one in others)
    assert iml.psnr(clean, chosen.image) > best - 0.4
    assert "held-out" in chosen.weight_curve.label


def test_an_own_operator_takes_a_mask_colours_and_a_denoiser():
    clean = photograph(24, 24)
    matrix = np.random.default_rng(0).standard_normal((1200, clean.size)) * 50
    seen, lost = matrix @ clean.ravel(), np.arange(1200) % 7 == 0
    seen[lost], peaks = 1e9, []

    def smooth(image, sigma):
        peaks.append(image.max())
        return ndimage.gaussian_filter(image, (0.5, 0.5, 0))

    operator = iml.Operator(matrix, shape=clean.shape)
    result = iml.restore(seen, operator=operator, missing=lost, regularizer=iml.Denoiser(smooth))
    assert iml.psnr(clean, result.image) > 24
    assert 0.3 < np.median(peaks) < 2


def wrong(adjoint):
    matrix = radon(16)
    return LinearOperator(matrix.shape, matrix.dot, adjoint and (lambda y: adjoint(matrix.T @ y)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: iml.Operator(radon(16), shape=(16, 17)), "takes 256 values.*has 272"),
        (lambda: iml.Operator(radon(16).T, shape=(16, 16)), "transposed"),
        (lambda: iml.Operator(radon(16), shape=256), "rows and columns"),
        (lambda: iml.Operator(np.sin, shape=(16, 16)), "got ufunc"),
        (lambda: iml.Operator(wrong(None), shape=(16, 16)), "no adjoint"),
        (lambda: iml.Operator(wrong(lambda x: 2 * x), shape=(16, 16)), "2 times that"),
        (lambda: iml.Operator(wrong(lambda x: x[::-1]), shape=(16, 16)), "not the adjoint"),
        (lambda: iml.Operator(wrong(lambda x: x[1:]), shape=(16, 16)), "rmatvec.*raised"),
        (lambda: iml.restore(np.ones(9), operator=iml.Operator(np.eye(4), (2, 2))), "are 9"),
        (lambda: iml.restore(np.ones(4) * 1j, operator=iml.Operator(np.eye(4), (2, 2))), "complex"),
        (lambda: iml.restore(np.ones((4, 4)), operator=np.eye(16)), "goes in Operator"),
        (lambda: iml.Zoom(2.5), "whole number from 2 to 4"),
        (lambda: iml.Zoom(5), "whole number from 2 to 4"),
        (lambda: iml.Bayer("RGBG"), "one of RGGB"),
        (lambda: iml.restore(photograph(), operator=iml.Bayer()), "has 3 bands"),
        (lambda: iml.degrade(photograph(95), operator=iml.Zoom(2)), "Crop it to 94 x 96"),
        (lambda: iml.restore(photograph(), operator="zoom:2", psf="estimate:shake"), "State it"),
        (lambda: iml.restore(np.ones((9, 9, 9)), operator="zoom:2", spacing=(1, 1, 1)), "volume"),
        (lambda: iml.restore(da.zeros((10**5,) * 2), operator="zoom:4"), "400000, 400000"),
    ],
)
def test_a_mistake_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("bands", [1, 12])
@pytest.mark.parametrize("options", [{}, {"tile": 64}])
def test_a_zoom_adds_no_light_around_stars_on_a_dark_sky(bands, options, tmp_path):
    random, stars = np.random.default_rng(0), np.zeros((64, 64))
    stars[*random.integers(0, 64, (2, 20))] = random.uniform(100, 5000, 20)
    clean = ndimage.gaussian_filter(stars, 0.5)[..., None] * np.linspace(1, 0.5, bands)
    seen = clean + abs(random.normal(size=clean.shape))
    restore = partial(iml.restore_tiled, store=tmp_path / "a.zarr") if options else iml.restore
    image = np.asarray(restore(seen, operator=iml.Zoom(2), channel_axis=-1, **options).image)
    assert image.min() >= 0
    assert image.mean() == pytest.approx(seen.mean(), rel=0.01)
