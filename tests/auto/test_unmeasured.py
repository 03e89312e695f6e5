"""What was never measured is not data, and what only looks so is."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.estimation.flaws.extremes import Extremes
from napari_imlfista.estimation.flaws.plateaus import Plateaus
from napari_imlfista.run.residual import residual_of
from napari_imlfista.samples import blurred_photograph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS, COLUMNS = np.indices((96, 96))
GAPS = (ROWS % 48 > 44) | (COLUMNS > 70 + ROWS / 5)


def hills(seed=0, width=6):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=ROWS.shape), width)
    return field / field.std()


def noise(deviation=1.0, shape=ROWS.shape):
    return np.random.default_rng(1).normal(0, deviation, shape)


def counts(light):
    return np.random.default_rng(2).poisson(light)


def jpeg(picture):
    Image.fromarray(picture.clip(0, 255).astype("u1")).save(
        file := io.BytesIO(), "jpeg", quality=60
    )
    return np.array(Image.open(file))


def mosaic():
    return np.where(GAPS, 0, 200 + 20 * hills() + noise(5)).astype("u2")


def blanks_of(picture, is_blurred):
    found = Plateaus.of(picture[None], None)
    return found.blanks(Extremes.of(picture, None), is_blurred=is_blurred, is_volume=False)


UNMEASURED = {
    "mosaic": (mosaic(), 0),
    "white gaps": (np.where(GAPS, 255, 120 + 20 * hills() + noise(5)).astype("u1"), 255),
    "few counts": (counts(4 * ~GAPS), 0),
    "signed": (np.where(GAPS, 0, 3 * hills() + noise(3)).round(), 0),
    "swath": (np.where(GAPS, -9999, hills() + noise()), -9999),
    "coast": (np.where(hills() > 0, 100 * hills() + noise(8), 0), 0),
}
MEASURED = {
    "dark counts": counts(20 * hills().clip(0) ** 2 + 0.003),
    "emitters": counts(ndimage.gaussian_filter(900.0 * (noise() > 3), 1)),
    "highlights": (200 + 90 * hills() + noise(4)).clip(0, 255).astype("u1"),
    "jpeg": jpeg(100 + (COLUMNS > 44) * (20 * hills(width=1)) + noise()),
    "print": 255 * (hills(width=2) * (ROWS > 40) < 0.5),
    "clean": 100 * hills().clip(0),
    "dropouts": np.where((ROWS % 30 < 6) & (COLUMNS % 30 < 9), -9999, hills() + noise()),
}


@pytest.mark.parametrize("is_blurred", [False, True])
@pytest.mark.parametrize("name", [*UNMEASURED, *MEASURED])
def test_only_gaps_are_blanks(name, is_blurred):
    picture, *expected = UNMEASURED.get(name) or [MEASURED[name]]
    assert blanks_of(picture, is_blurred) == tuple(expected)


@pytest.mark.parametrize("name", ["mosaic", "few counts", "swath"])
def test_a_blank_comes_back_and_the_recipe_repeats_it(name):
    seen = UNMEASURED[name][0]
    result = iml.restore(seen, regularizer="tv")
    assert np.array_equal(result.image[GAPS], seen[GAPS])
    assert result.filled[GAPS].all()
    assert result.filled[~GAPS].mean() < 0.005
    masked = iml.restore(seen, missing=GAPS, regularizer="tv").image
    assert np.std((result.image - masked)[~GAPS]) < 0.1 * np.std((seen - masked)[~GAPS])
    assert np.array_equal(iml.restore(seen, **result.recipe.options()).image, result.image)


@pytest.mark.parametrize("name", ["mosaic", "few counts", "swath"])
def test_tiles_agree_with_the_whole(name, tmp_path):
    seen = np.pad(UNMEASURED[name][0], [(0, 0), (0, 200)], constant_values=UNMEASURED[name][1])
    gaps = np.pad(GAPS, [(0, 0), (0, 200)], constant_values=True)
    tiled = iml.restore_tiled(seen, tmp_path / "out.zarr", tile=64, regularizer="tv")
    image, whole = np.asarray(tiled.image), iml.restore(seen, **tiled.recipe.options())
    assert np.array_equal(image[gaps], seen[gaps])
    assert np.array_equal(tiled.filled, whole.filled)
    assert np.std((image - whole.image)[~gaps]) < 0.1 * np.std((seen - whole.image)[~gaps])


def test_every_step_shows_the_blank():
    steps = iml.iterate(mosaic(), regularizer="tv", weight=0.02, blank=0)
    shown = [step.image[GAPS].max() for step in steps if not step.level]
    assert shown
    assert not any(shown)


def test_a_given_weight_takes_the_image_as_it_is():
    plan = iml.restore(mosaic(), regularizer="tv", weight=0.02).plan
    assert (plan.blank, plan.fill, plan.non_negative) == ((), (), False)


@pytest.mark.parametrize("level", [0, 3, -2.5])
def test_constant_frames_come_back(level):
    frame = np.full((64, 64), float(level))
    assert np.array_equal(iml.restore(frame, regularizer="auto").image, frame)
    stack = np.array([frame, 50 + 9 * hills()[:64, :64] + noise(3, frame.shape)])
    assert np.array_equal(iml.restore(stack, channel_axis=None, regularizer="tv").image[0], frame)


def test_only_data_without_negative_values_are_kept_so():
    seen = ndimage.gaussian_filter(100.0 * (hills(width=2) > 1), 1.5) + noise()
    options = {"psf": iml.gaussian_psf(9, 1.5), "regularizer": "hessian"}
    assert iml.restore(seen, **options).image.min() < 0
    assert iml.restore(abs(seen), non_negative=False, **options).image.min() < 0
    assert iml.restore(abs(seen), **options).image.min() == 0


def test_an_empty_band_lies_between_its_neighbours_and_is_saved_as_no_data(tmp_path):
    cube = np.geomspace(20, 3000, 6) * (
        1 + 0.1 * hills()[:32, :32, None] + noise(0.02, (32, 32, 6))
    )
    cube[..., 3] = np.nan
    result = iml.restore(cube, channel_axis=-1, regularizer="tv")
    assert np.allclose(result.image[..., 3], cube[..., [2, 4]].mean())
    iml.write(tmp_path / "out.tif", result.image, channel_axis=-1, filled=result.filled)
    assert np.array_equal(iml.read(tmp_path / "out.tif").missing, np.isnan(cube))


def test_the_ringing_beside_a_black_area_leaves_no_disagreement():
    sample = blurred_photograph()
    assert residual_of(iml.restore(sample.image, psf=sample.psf)).marks.mean() < 1e-3
