"""With no option given; and what is mended or refused, where a warning would not do."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import napari_imlfista as iml
from napari_imlfista.cli.parser import build_parser
from napari_imlfista.cli.settings import recipe_from
from napari_imlfista.recipe.job import Job
from napari_imlfista.regularizers import name_of
from napari_imlfista.settings.declaration import configure
from napari_imlfista.tiling import StoreConflictError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLEAN = data.camera()[64:224, 160:320].astype("f4") / 255
PSF = iml.gaussian_psf(17, 1.5)
SEEN = iml.degrade(CLEAN, psf=PSF, noise=0.005, seed=0).image
NOISY = iml.degrade(CLEAN[:64, :96], noise=0.05, seed=0).image


def gain(result):
    return iml.psnr(CLEAN, result.image) - iml.psnr(CLEAN, SEEN)


@pytest.mark.parametrize(
    ("options", "flags", "name"),
    [
        ({}, "", "auto"),
        ({"weight": 0.1}, "--weight 0.1", "tv"),
        ({"solver": iml.Solver.paper(levels=2)}, "--paper --levels 2", "tv"),
        ({"solver": iml.Solver(levels=2)}, "--levels 2", "auto"),
        ({"weight": 0.1, "regularizer": "auto"}, "--weight 0.1 --regularizer auto", "auto"),
        ({"regularizer": iml.TV(coupling="l2")}, "--tv-coupling l2", "tv"),
    ],
)
def test_every_way_in_implies_the_same_regularizer(options, flags, name):
    recipe = iml.Recipe(**options)
    assert name_of(recipe.regularizer) == name
    others = [
        replace(iml.Recipe(), **options),
        replace(iml.Recipe(weight=1), **{"weight": "auto"} | options),
        configure(iml.Recipe(), options),
        iml.Recipe.from_dict({"version": 1} | options),
        iml.Recipe.from_dict(recipe.to_dict()),
        recipe_from(build_parser().parse_args(f"restore a -o b {flags}".split())),
    ]
    assert others == [recipe] * len(others)


def test_a_regularizer_that_was_named_or_used_stays():
    used = iml.restore(NOISY, weight=0.05).recipe
    assert replace(used, weight="auto").regularizer == iml.TV()
    assert iml.Recipe(regularizer=iml.Recipe(weight=1).regularizer).regularizer == iml.TV()


def test_restore_a_restorer_and_tiles_share_the_default(tmp_path):
    expected = iml.restore(NOISY, regularizer="auto")
    for result in (iml.restore(NOISY), iml.Restorer(NOISY).result()):
        np.testing.assert_array_equal(result.image, expected.image)
    assert iml.restore_tiled(NOISY, tmp_path / "a.zarr").prior == expected.prior


def test_only_a_store_of_the_former_defaults_goes_on_with_them(tmp_path):
    stack, store = np.stack([NOISY[:20, :20]] * 18), tmp_path / "a.zarr"
    first = iml.restore_tiled(stack, store, regularizer="tv", channel_axis=None)
    with pytest.raises(StoreConflictError, match="regularizer"):
        iml.restore_tiled(stack, store, channel_axis=None)
    run = json.loads((path := store / "imlfista-run.json").read_text())
    path.write_text(json.dumps({key: it for key, it in run.items() if key != "defaults"}))
    assert iml.restore_tiled(stack, store).recipe == first.recipe


@pytest.mark.parametrize(
    ("shape", "options", "axis"),
    [
        ((64, 64, 50), {}, 2),
        ((31, 64, 80), {}, 0),
        ((90, 70, 31), {}, 2),
        ((40, 50, 3), {}, 2),
        ((1, 40, 50), {}, None),
        ((40, 50, 45), {"wavelengths": np.arange(50) + 400}, 1),
        ((40, 50, 45), {"channel_axis": None}, None),
        ((40, 40, 40), {"spacing": (0.3, 0.1, 0.1)}, None),
    ],
)
def test_a_bare_array_has_its_bands_found(shape, options, axis):
    assert Job.of(np.zeros(shape), **options).observation.layout.channel_axis == axis


@pytest.mark.parametrize("shape", [(40, 40, 40), (145, 31, 131), (40, 50, 60)])
@pytest.mark.parametrize("call", [iml.restore, iml.Restorer, iml.estimate_noise])
def test_a_shape_that_leaves_doubt_is_refused_by_name(shape, call):
    with pytest.raises(ValueError, match="channel_axis"):
        call(np.zeros(shape))


def test_a_guess_is_told_and_degrade_makes_the_same():
    cube = np.random.default_rng(0).random((24, 24, 10))
    with pytest.warns(UserWarning, match="axis 2 is taken for the bands"):
        guessed = iml.degrade(cube, psf=iml.disk_psf(2)).image
    stated = iml.degrade(cube, psf=iml.disk_psf(2), channel_axis=2).image
    np.testing.assert_array_equal(guessed, stated)


def test_a_bayer_mosaic_is_restored_to_colour_unless_it_is_split(tmp_path):
    clean = np.tile([[900.0, 500], [500, 100]], (16, 16))
    cube = iml.Cube(np.random.default_rng(0).normal(clean, 20), None, mosaic="RGGB")
    colours = iml.restore(cube).image
    np.testing.assert_allclose(colours.mean(axis=(0, 1)), [900, 500, 100], atol=5)
    planes = iml.split_mosaic(cube)
    iml.write(tmp_path / "a.npy", iml.restore(planes).image, like=planes)
    assert np.std(np.load(tmp_path / "a.npy") - clean) < 10


def field_of(psf):
    return iml.PsfField(np.broadcast_to(psf, (2, 2, *psf.shape)))


@pytest.mark.parametrize("factor", [1.3, 1.5, 2.5])
@pytest.mark.parametrize("form", [np.asarray, field_of])
@pytest.mark.slow(quick=slice(None, None, 4))
def test_a_psf_that_is_too_wide_is_narrowed(factor, form):
    result = iml.restore(SEEN, psf=form(iml.gaussian_psf(25, 1.5 * factor)))
    assert "times as wide was used" in " ".join(result.notes)
    assert gain(result) > 3
    again = iml.restore(SEEN, **result.recipe.options())
    np.testing.assert_allclose(again.image, result.image, atol=1e-3)


def test_a_true_field_is_not_narrowed():
    field = iml.PsfField([[iml.gaussian_psf(17, sigma) for sigma in (0.8, 2.5)]])
    seen = iml.degrade(CLEAN, psf=field, noise=0.005, seed=0).image
    assert iml.restore(seen, psf=field, regularizer="tv").recipe.psf == field


@pytest.mark.parametrize("weight", ["auto", 3e-4])
def test_a_field_on_a_pedestal_is_cleaned(weight):
    result = iml.restore(SEEN, psf=field_of(PSF + 0.002), regularizer="tv", weight=weight)
    assert "so it was cleaned" in result.notes[0] and gain(result) > 3


@pytest.mark.parametrize("quality", [70, 92])
def test_jpeg_does_not_pass_for_a_narrower_psf(quality):
    Image.fromarray(np.uint8(255 * SEEN.clip(0, 1))).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    seen = np.asarray(Image.open(file)) / 255
    result = iml.restore(seen, psf=PSF, regularizer="tv")
    best = max(
        gain(iml.restore(seen, psf=PSF, weight=result.weight * 2.0**n)) for n in range(-3, 3)
    )
    assert gain(result) > best - 1.5
    np.testing.assert_array_equal(result.recipe.psf, PSF)


@pytest.mark.parametrize("size", [15, 22])
def test_print_shows_its_blur_and_no_other(size):
    page = Image.new("L", (256, 256), 230)
    for row in range(2, 250, size + 4):
        words = "Sphinx of black quartz, judge my vow, and more"[row % 7 :]
        ImageDraw.Draw(page).text((2, row), words, fill=20, font=ImageFont.load_default(size))
    noise = np.random.default_rng(0).normal(0, 0.005, (256, 256))
    for sigma in (0, 1.5, 2.5):
        seen = ndimage.gaussian_filter(np.asarray(page) / 255, sigma) + noise
        assert iml.estimate_psf(seen, "gaussian").width == pytest.approx(sigma, rel=0.2)


def test_a_store_knows_its_denoiser_by_what_it_does(tmp_path):
    def run(width):
        denoiser = iml.Denoiser(lambda picture, sigma: ndimage.gaussian_filter(picture, width))
        return np.asarray(iml.restore_tiled(NOISY, tmp_path / "a.zarr", regularizer=denoiser).image)

    np.testing.assert_array_equal(run(1), run(1))
    with pytest.raises(StoreConflictError, match="denoiser"):
        run(1.1)


def test_an_edit_of_a_result_stays_out_of_the_next():
    restorer = iml.Restorer(NOISY, weight=0.05)
    expected = restorer.result().image.copy()
    for _ in range(2):
        restorer.result().image[...] = 0
        [*restorer.steps()][-1].image[...] = 0
        np.testing.assert_array_equal(restorer.result().image, expected)
        np.testing.assert_array_equal([*restorer.steps()][-1].image, expected)
