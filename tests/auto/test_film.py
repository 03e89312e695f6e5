"""A stack of pictures has one weight, but for those that are far dimmer than the rest."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_imlfista as iml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCENE = data.camera()[60:252:2, 150:342:2] / 255


def film(lights, kind="rescaled"):
    lights, random = np.reshape(lights, (-1, 1, 1)), np.random.default_rng(0)
    truth = lights * SCENE
    if kind == "photons":
        return truth, random.poisson(2000 * truth) / 2000
    return truth, truth + random.normal(size=truth.shape) * (
        0.03 * lights if kind == "rescaled" else 0.002
    )


@pytest.mark.parametrize("regularizer", ["tv", "auto"])
@pytest.mark.parametrize("kind", ["rescaled", "photons", "read noise"])
@pytest.mark.slow(quick=slice(1))
def test_a_dim_picture_comes_out_as_it_does_alone_and_the_recipe_repeats_it(kind, regularizer):
    truth, seen = film([1, 0.02, 1], kind)
    result = iml.restore(seen, channel_axis=None, regularizer=regularizer)
    alone = iml.restore(seen[1], regularizer=regularizer).image
    assert iml.snr(truth[1], result.image[1]) > iml.snr(truth[1], alone) - 1
    np.testing.assert_array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)


def test_like_pictures_share_their_weight_and_a_given_one_is_for_all():
    options = {"channel_axis": None, "regularizer": "tv"}
    assert not iml.restore(film([1, 0.8, 0.6, 1.1])[1], **options).plan.unlike_frames
    seen, given = film([1, 0.02, 1])[1], {"weight": 0.01, "data_range": 1}
    np.testing.assert_array_equal(
        iml.restore(seen, **options | given).image[1], iml.restore(seen[1], **options | given).image
    )


def test_the_flat_spectrum_of_spots_casts_no_doubt_on_their_psf():
    random, points = np.random.default_rng(0), np.zeros((192, 192))
    points[tuple(random.integers(192, size=(2, 50)))] = 300
    seen = random.poisson(ndimage.gaussian_filter(points, 1.5) + 5)
    result = iml.restore(seen, psf=iml.gaussian_psf(11, 1.5), regularizer="tv")
    assert not any("more detail" in note for note in result.notes)
