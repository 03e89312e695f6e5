"""regularizer="auto" on pictures of every kind, and on inputs that leave it nothing to learn."""

from itertools import product

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixtures import automatic, mixture, noisy, rms
from scipy import fft
from skimage import data

import napari_imlfista as iml
from napari_imlfista.estimation.finishing.polish import polished

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_colour_is_restored_in_three_components():
    clean = np.moveaxis(plain.photograph(96, colour=True), -1, 0)
    seen = noisy(clean, 0.1)
    result = automatic(seen, subspace="auto")
    assert "on 3 components of 3 bands" in result.prior
    assert rms(result.image - clean) < rms(
        automatic(seen, regularizer="nuclear-nltv").image - clean
    )


def test_the_polish_pays_and_is_repeated_by_the_recipe(tmp_path):
    clean = data.camera()[60:200, 150:301] / np.float32(255)
    seen = noisy(clean, 0.1)[0]
    result = iml.restore(seen, regularizer="auto", polish="auto")
    assert result.prior.endswith("then polished")
    unpolished = iml.restore(seen, **result.recipe.options() | {"polish": False})
    assert rms(result.image - clean) < rms(unpolished.image - clean)
    np.testing.assert_array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)
    tiled = iml.restore_tiled(seen, tmp_path / "out.zarr", **result.recipe.options(), tile=64)
    assert rms(tiled.image.compute() - result.image) < 0.003


@given(st.integers(1, 40), st.integers(1, 70), st.integers(1, 3))
def test_the_polish_is_wieners_filter_on_blocks(rows, columns, threads):
    pilot, seen = np.random.default_rng(rows).normal(size=(2, 1, rows, columns))
    padded = np.pad([seen[0], pilot[0]], [(0, 0), (12, 16), (12, 16)], "symmetric")
    sums, window = np.zeros_like(padded), np.outer(np.kaiser(16, 2), np.kaiser(16, 2))
    for top, left in product(range(0, rows + 12, 4), range(0, columns + 12, 4)):
        block = np.s_[:, top : top + 16, left : left + 16]
        values, led = fft.dctn(padded[block], axes=(1, 2), norm="ortho")
        gains = led**2 / (led**2 + 0.8 * 0.5**2)
        values[0, 0], gains[0, 0] = led[0, 0], 1
        trust = window / np.sum(gains**2)
        sums[block] += [trust * fft.idctn(gains * values, norm="ortho"), trust]
    filtered = np.divide(*sums[:, 12 : 12 + rows, 12 : 12 + columns])
    with plain.on_threads(threads):
        found = polished(pilot, plain.data_term(seen), np.array([0.5]))
    np.testing.assert_allclose(found, 0.75 * filtered + 0.25 * pilot, atol=1e-9)


def test_unrelated_channels_do_not_leak_into_each_other():
    clean = np.array([one[100:196, 100:196] for one in (data.camera(), data.coins())]) / 255
    result = automatic(noisy(clean, 0.05))
    assert result.recipe.subspace is False
    assert "coupling" not in result.prior


@pytest.mark.parametrize("lost", [0, 0.8])
@pytest.mark.slow(quick=slice(1))
def test_grey_gets_the_better_prior(lost):
    clean = plain.photograph(96)
    seen = iml.degrade(clean, missing=lost, noise=0.05 * (1 - lost), seed=0)
    errors = {
        name: rms(iml.restore(seen.image, missing=seen.missing, regularizer=name).image - clean)
        for name in ("auto", "tv", "hessian", "nltv")
    }
    assert errors["auto"] < 1.025 * min(errors.values())
    assert errors["auto"] < errors["tv"]


def test_a_few_photons_are_not_taken_for_texture():
    clean = 2 * plain.photograph(96)
    seen = np.random.default_rng(0).poisson(clean)
    errors = [rms(iml.restore(seen, regularizer=name).image - clean) for name in ("auto", "tv")]
    assert errors[0] < 1.02 * errors[1]


@pytest.mark.slow
def test_a_named_regularizer_has_no_subspace_unless_asked(clean):
    assert not automatic(noisy(clean[:3]), regularizer="nltv").recipe.polish
    assert not automatic(noisy(clean), regularizer="tv", weight=0.01).recipe.subspace
    assert automatic(noisy(clean), subspace=False, weight=0.01).recipe.subspace is False
    result = automatic(noisy(clean), regularizer="wavelet", subspace=6)
    assert result.prior == "wavelet on 6 components of 40 bands"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"subspace": 41}, "41 components, but there are 40 bands"),
        ({"polish": 0.1, "psf": np.ones((3, 3))}, "polish is for a picture with no blur"),
        ({"subspace": 0}, "subspace must be"),
        ({"subspace": True}, "a number of components, 'auto' or False"),
        ({"subspace": {"mean": [0]}}, "not a basis"),
    ],
)
def test_a_wrong_subspace_is_refused_by_cause(clean, options, cause):
    with pytest.raises(ValueError, match=cause):
        automatic(clean, **options)


def test_a_basis_of_another_cube_is_refused(clean):
    basis = automatic(noisy(clean), weight=0.01).recipe.subspace
    with pytest.raises(ValueError, match="learned on 40 bands, but there are 39"):
        automatic(clean[1:], subspace=basis)


@settings(max_examples=80)
@given(
    bands=st.sampled_from([1, 2, 3, 7, 8, 13, 40]),
    rows=st.sampled_from([1, 2, 5, 17]),
    columns=st.sampled_from([1, 3, 20]),
    kind=st.sampled_from(["noisy", "clean", "flat", "copies", "noise", "flat bands", "counts"]),
    lost=st.sampled_from([0, 0.03, 0.7]),
    scale=st.sampled_from([1e-20, 1, 1e20]),
    psf=st.sampled_from([None, np.ones((1, 3))]),
)
@pytest.mark.slow
def test_any_cube_gives_a_picture_in_its_own_range(bands, rows, columns, kind, lost, scale, psf):
    cube, generator = mixture(bands, rows, columns), np.random.default_rng(0)
    cube = {
        "noisy": noisy(cube),
        "clean": cube,
        "flat": np.ones_like(cube),
        "copies": np.repeat(noisy(cube[:1]), bands, axis=0),
        "noise": noisy(0 * cube),
        "flat bands": noisy(cube) * (np.arange(bands) % 2)[:, None, None],
        "counts": generator.poisson(cube),
    }[kind].astype(np.float32) * np.float32(scale)
    missing = generator.random(cube.shape) < lost
    missing.flat[0] = False
    image = automatic(cube, missing=missing, psf=psf).image
    assert image.shape == cube.shape
    assert abs(image).max() <= 3 * abs(cube).max()
