"""Tiled and whole restorations agree, at the seams as everywhere else."""

import dask.array as da
import numpy as np
import pytest
from skimage import data

import napari_imlfista as iml
from napari_imlfista.samples import indian_pines


def running(iterations):
    """A fixed count, well past where the default rule stops: single pixels converge last."""
    return iml.Solver(max_iterations=iterations, tolerance=0)


def assert_agree(image, store, tile, lazy=None, **options):
    """Each problem here is wider than a tile with its halo, unless its test says otherwise."""
    options = {"regularizer": "tv", "solver": running(300)} | options
    whole = iml.restore(image, **options)
    tiled = iml.restore_tiled(image if lazy is None else lazy, store, tile=tile, **options)
    assert isinstance(tiled.image, da.Array)
    assert (tiled.image.shape, tiled.image.dtype) == (whole.image.shape, whole.image.dtype)
    assert tiled.data_range == pytest.approx(whole.data_range)
    assert tiled.weight == pytest.approx(whole.weight)
    assert abs(tiled.image.compute() - whole.image).max() <= 0.004 * np.max(whole.data_range)
    return tiled


@pytest.mark.parametrize(
    "psf", [iml.gaussian_psf(20, 3.6), iml.motion_psf(9, 30)], ids=["gaussian", "motion"]
)
def test_blur(photograph, store, psf):
    seen = iml.degrade(photograph[100:132, 100:340], psf=psf, noise=0.01, seed=0)
    assert_agree(seen.image, store, 120, psf=psf, weight=2e-3, solver=running(1200))


@pytest.mark.slow
def test_ninety_percent_missing(photograph, store):
    missing = np.random.default_rng(0).random((160, 200)) < 0.9
    # Any value between its two neighbours' is a minimiser here, and both must choose alike.
    missing[-1, -1] = True
    seen = iml.degrade(photograph[100:260, 100:300], missing=missing, noise=0.01, seed=0)
    assert_agree(seen.image, store, 100, missing=seen.missing, weight=5e-3, solver=running(500))


def test_a_hole_across_a_seam(photograph, store):
    image = photograph[110:170, 60:300].copy()
    image[15:45, 105:135] = np.nan
    assert_agree(image, store, 120, weight=0.01, solver=running(600))


@pytest.mark.slow
def test_nuclear_norm_cube(store):
    seen = iml.degrade(indian_pines().image[::5, :40], noise=0.02, seed=0, channel_axis=0)
    options = {"regularizer": "nuclear-nltv", "weight": 0.02, "solver": running(30)}
    assert_agree(seen.image, store, 50, channel_axis=0, **options)


@pytest.mark.parametrize("regularizer", ["tv", "nltv", "wavelet", "hessian"])
@pytest.mark.slow(quick=slice(2))
def test_every_regularizer_with_tiles_of_odd_size(photograph, store, regularizer):
    seen = iml.degrade(photograph[100:148, 30:480], noise=0.05, seed=0)
    assert_agree(seen.image, store, 151, regularizer=regularizer, weight=0.04, solver=running(60))


def test_the_weight_and_the_range_are_the_whole_image_s(store):
    image = iml.degrade(data.astronaut()[:64, 100:300], noise=0.04, seed=0).image
    image[:, :100] *= 0.2
    assert_agree(image, store, 64, solver=running(50), give_back=False)


def test_an_automatic_weight_takes_hot_pixels_as_missing(photograph, store):
    psf = iml.gaussian_psf(7, 1.2)
    image = iml.degrade(photograph[100:148, 100:300], psf=psf, noise=0.005, seed=0).image
    image[10, 99] = image[30, 150] = 2
    with pytest.warns(UserWarning, match="hot or cold"):
        tiled = assert_agree(image, store, 100, psf=psf)
    assert tiled.image.max() < 1.2
    assert tiled.weight_curve.weights.min() <= tiled.weight <= tiled.weight_curve.weights.max()


@pytest.mark.slow
def test_awkward_chunks(photograph, store):
    clean = photograph[:257, 150:407, None] * np.linspace(500, 4000, 31)
    cube = iml.degrade(clean, noise=0.01, seed=0, channel_axis=-1).image.astype(np.float32)
    lazy = da.from_array(cube, chunks=(128, 128, 1))
    assert_agree(cube, store, 128, lazy, channel_axis=-1, weight=5e-3, solver=running(15))


def test_a_halo_larger_than_the_array(photograph, store):
    psf = iml.gaussian_psf(15, 3)
    seen = iml.degrade(photograph[100:120, 200:223].astype(float), psf=psf, noise=0.01, seed=0)
    assert_agree(seen.image, store, 12, psf=psf, weight=2e-3)


@pytest.mark.parametrize(
    ("shape", "channel_axis", "mask_shape"),
    [
        ((1, 40), None, None),
        ((2, 12, 20), None, (12, 20)),
        ((12, 5, 20), 1, (12, 20)),
        ((3, 2, 12, 20), 0, (2, 12, 20)),
        ((2, 12, 20, 3), -1, (1, 12, 20, 3)),
    ],
)
def test_axes_and_masks(store, shape, channel_axis, mask_shape):
    rng = np.random.default_rng(0)
    image = rng.integers(0, 256, shape, np.uint8)
    missing = None if mask_shape is None else rng.random(mask_shape) < 0.05
    options = {"channel_axis": channel_axis, "missing": missing, "bounds": (20, None)}
    assert_agree(
        image, store, 11, da.from_array(image, 7), weight=0.05, solver=running(100), **options
    )


def test_each_band_keeps_its_own_options_when_bands_are_split(photograph, store, monkeypatch):
    monkeypatch.setattr("napari_imlfista.tiling.tiles._VALUES_PER_TILE", 2 * 24 * 24)
    ranges = np.array([1.0, 10, 100, 20, 5])
    cube = (photograph[120:144, 220:244] * ranges[:, None, None]).astype(np.float32)
    missing = np.zeros((5, 1, 1), bool)
    missing[4] = True
    options = {
        "psf": [iml.gaussian_psf(5, sigma) for sigma in (0.5, 0.7, 0.9, 1.1, 1.3)],
        "data_range": ranges,
        "wavelengths": [400, 450, 500, 550, 600],
        "missing": missing,
    }
    with pytest.warns(UserWarning, match="only a filler"):
        tiled = assert_agree(cube, store, 24, channel_axis=0, weight=0.01, **options)
    assert "of 3 tiles" in tiled.reason


def test_a_gap_wider_than_any_halo_is_filled_and_noted(store, quick):
    image = np.full((8, 1600), np.nan, np.float32)
    image[:, :100] = 3
    with pytest.warns(UserWarning, match="gaps are wider"):
        result = iml.restore_tiled(image, store, **quick | {"tile": 400, "solver": None})
    np.testing.assert_allclose(result.image.compute(), 3, atol=0.012)
    assert (result.converged, result.reason) == (True, "All 4 tiles converged.")
