"""With nothing set, pictures as instruments make them come out better, and any doubt is voiced."""

import io
import warnings

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage import data

import napari_imlfista as iml
from napari_imlfista.estimation.flaws.extremes import Extremes
from napari_imlfista.estimation.weight.trials import Trials

PHOTO = data.coins()[40:296, 60:316].reshape(128, 2, 128, 2).mean(axis=(1, 3)) / 255
PSF = iml.gaussian_psf(11, 1.4)
ROUGH = iml.Solver(tolerance=1e-3, max_iterations=60)
SHAKE = np.zeros((9, 9))
SHAKE[[1, 2, 3, 4, 4, 4, 5, 6, 7], [1, 1, 2, 3, 4, 5, 6, 7, 7]] = [9, 7, 5, 4, 3, 2, 2, 1, 1]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def white(image, level=0.01):
    return image + np.random.default_rng(0).normal(0, level, image.shape)


def as_jpeg(image):
    stored = np.clip(np.round(255 * white(image)), 0, 255).astype(np.uint8)
    Image.fromarray(stored).save(file := io.BytesIO(), "JPEG", quality=90)
    return np.asarray(Image.open(file)) / 255


def correlated(image):
    noise = ndimage.gaussian_filter(white(0 * image), 0.7)
    return image + 0.04 * noise / noise.std()


NOISES = {
    "photons": lambda x: np.random.default_rng(0).poisson(200 * x) / 200,
    "few photons": lambda x: np.random.default_rng(0).poisson(5 * x) / 5,
    "jpeg": as_jpeg,
    "stripes": lambda x: white(x, 0.005) + white(0 * x[0], 0.02),
    "correlated": correlated,
    "uneven": lambda x: x + white(0 * x, 1) * np.linspace(0.005, 0.06, x.shape[1]),
}


def blurred(image=PHOTO, psf=PSF):
    return ndimage.convolve(image, psf / psf.sum())


def assert_near_the_best(clean, seen, within=1.0, **options):
    options = {"regularizer": "tv"} | options
    result = iml.restore(seen, solver=ROUGH, **options)
    others = (
        iml.restore(seen, solver=ROUGH, **options | {"weight": result.weight * factor}).image
        for factor in (1 / 16, 1 / 4, 1 / 2, 2, 4, 16)
    )
    reached = iml.psnr(clean, result.image)
    assert reached > max(iml.psnr(clean, other) for other in others) - within
    assert reached > iml.psnr(clean, np.nan_to_num(seen))
    return result


def has_note(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("degradation", ["blur", "gaps", "none"])
@pytest.mark.slow(quick=slice(None, None, 2))
def test_real_noise_gets_a_weight_near_the_best(noise, degradation):
    psf = PSF if degradation == "blur" else None
    seen = NOISES[noise](PHOTO if psf is None else blurred())
    if degradation == "gaps":
        seen[np.random.default_rng(1).random(seen.shape) < 0.5] = np.nan
    assert_near_the_best(PHOTO, seen, psf=psf)


@pytest.mark.parametrize("regularizer", ["hessian", "nltv", "wavelet"])
@pytest.mark.slow(quick=slice(None, None, 2))
def test_other_regularizers_follow_tv_in_deblurring(regularizer):
    assert_near_the_best(PHOTO, NOISES["stripes"](blurred()), psf=PSF, regularizer=regularizer)


def test_a_background_clipped_at_zero():
    clean = np.maximum(PHOTO - 0.4, 0)
    assert_near_the_best(clean, np.maximum(white(blurred(clean), 0.03), 0), psf=PSF)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.7, 1.5])
@pytest.mark.slow(quick=slice(None, None, 3))
def test_a_wrongly_stated_noise_costs_little(share):
    assert_near_the_best(PHOTO, white(blurred(), 0.02), psf=PSF, noise=0.02 * share)


def test_unmended_a_psf_guessed_too_wide_sharpens_less_and_is_named():
    wide = iml.gaussian_psf(13, 1.9)
    result = assert_near_the_best(PHOTO, white(blurred(), 0.005), 1.5, psf=wide, mend=False)
    assert has_note(result, "narrower")


@pytest.mark.parametrize("psf", [None, PSF, SHAKE], ids=["sharp", "gaussian", "shaken"])
@pytest.mark.parametrize("weight", ["auto", 3e-3])
def test_a_sound_picture_gives_no_note(psf, weight):
    seen = white(PHOTO if psf is None else blurred(psf=psf))
    assert iml.restore(seen, psf=psf, weight=weight, solver=ROUGH).notes == ()


@pytest.mark.parametrize("blank", [0, 0.7, np.nan])
@pytest.mark.slow(quick=slice(2, 3))
def test_blank_frames_do_not_sway_a_series(blank):
    series = white(np.array([blurred()[:64, :64]] * 5), 0.03)
    alone = iml.restore(series[[0, 4]], psf=PSF, channel_axis=None, solver=ROUGH, regularizer="tv")
    series[1:4] = blank
    result = iml.restore(series, psf=PSF, channel_axis=None, solver=ROUGH, regularizer="tv")
    assert result.weight == pytest.approx(alone.weight)
    assert iml.estimate_noise(series, channel_axis=None) == pytest.approx(0.03, rel=0.1)


@pytest.mark.slow
def test_a_small_subject_in_a_large_empty_frame_is_not_overlooked():
    frame = np.zeros((900, 900), np.float32)
    frame[230:358, 0:128] = PHOTO
    assert_near_the_best(frame, white(frame, 0.02).astype(np.float32), 0.5)


@pytest.mark.parametrize(
    ("fill", "dtype", "named"),
    [
        (-9999, "f4", "-9999"),
        (-9999, "i2", "-9999"),
        (-32768, "i2", "-32768"),
        (np.finfo("f4").min, "f4", "-3.4028235e+38"),
        (9.96921e36, "f4", "9.96921e+36"),
        (np.finfo("f8").min, "f8", "-1.7976931348623157e+308"),
    ],
)
def test_an_undeclared_fill_is_missing_or_named(fill, dtype, named):
    seen = (8000 * white(blurred()[:64, :64])).astype(dtype)
    corner = np.add.outer(np.arange(64), np.arange(64)) < 20
    expected = iml.restore(seen, psf=PSF, missing=corner, solver=ROUGH, regularizer="tv")
    seen[corner] = fill
    result = iml.restore(seen, psf=PSF, solver=ROUGH, regularizer="tv")
    np.testing.assert_array_equal(result.image, expected.image)
    assert has_note(result, f"{named} lie far from all others, and were taken as missing")

    given = {"psf": PSF, "weight": result.weight, "solver": ROUGH}
    with pytest.warns(UserWarning, match="state them as fill"):
        next(iml.iterate(seen, mend=False, **given))
    exact = iml.restore(seen, missing=corner, **given).image
    for stated in (float(named), "auto", None):
        np.testing.assert_array_equal(iml.restore(seen, fill=stated, **given).image, exact)


def test_extreme_data_are_not_taken_for_a_fill():
    chart = np.repeat([0, 1, 2, 255], 50).reshape(20, 10)
    star = np.append(white(np.zeros(400)), 1e6)
    signed = np.arange(-9999, 5000)
    assert [Extremes.of(one, None).fills() for one in (chart, star, signed)] == [()] * 3
    both = np.append(white(np.zeros(400)), [-9999, -32768, 9.97e36])
    assert Extremes.of(both, None).fills() == (-32768, -9999, 9.97e36)


@given(st.lists(st.integers(-30, 30), min_size=2, max_size=200), st.data())
def test_the_extremes_of_parts_add_up_to_those_of_the_whole(numbers, draws):
    values, cut = np.array(numbers), draws.draw(st.integers(1, len(numbers) - 1))
    parts = Extremes.of(values[:cut], None) + Extremes.of(values[cut:], None)
    assert parts == Extremes.of(values, None)
    assert parts.peak == abs(values).max()


def test_a_result_that_overflows_is_refused():
    seen = white(blurred()).astype(np.float32)
    seen[:20, :20] = np.finfo(np.float32).min
    with pytest.raises(ValueError, match=r"beyond what float32 can hold.*fill"):
        iml.restore(seen, psf=PSF, weight=1e-3, solver=ROUGH, fill=False)


@pytest.mark.slow
def test_a_clipped_lamp_does_not_ring():
    scene, disk = np.full((96, 96), 0.4), iml.disk_psf(4)
    scene[60:], scene[30:33, 30:33] = PHOTO[:36, :96], 30
    seen = np.round(255 * np.clip(white(blurred(scene, disk), 0.005), 0, 1))
    distance = np.hypot(*np.mgrid[-31:65, -31:65])
    ring = (distance > 8) & (distance < 20)
    result = iml.restore(seen, psf=disk, regularizer="tv")
    assert has_note(result, "pile up at 255")
    assert result.image[ring].std() < 2
    assert iml.restore(seen, psf=disk, weight=result.weight).image[ring].std() > 4


@pytest.mark.parametrize("psf", [None, iml.gaussian_psf(3, 0.8), SHAKE[2:6, 1:6]], ids=repr)
@pytest.mark.parametrize(
    "solver",
    [iml.Solver(levels=2, tolerance=1e-7), iml.Solver.paper(levels=2, tolerance=1e-7)],
    ids=["ours", "paper"],
)
@pytest.mark.slow(quick=slice(3))
def test_saturated_values_are_lower_bounds_as_in_cvxpy(psf, solver):
    clean = PHOTO[None, 10:26, 10:26]
    seen = np.minimum(white(clean if psf is None else plain.blur(clean, psf), 0.02), 0.6)
    options = {"boundary": "reflect", "channel_axis": 0, "data_range": 1, "solver": solver}
    result = iml.restore(
        seen, psf=psf, weight=0.01, saturation=0.6, regularizer="hessian", **options
    )
    known = np.ones(seen.shape, bool)
    minimum = plain.cvxpy_minimum(seen, known, psf, 0.01, plain.hessian, full=seen >= 0.6)
    assert result.history[-1].objective == pytest.approx(minimum, rel=1e-4)
    assert minimum < (1 - 1e-4) * plain.cvxpy_minimum(seen, known, psf, 0.01, plain.hessian)


@pytest.mark.parametrize("full_well", [np.inf, 16383])
@pytest.mark.slow(quick=slice(1, 2))
def test_stars_keep_their_light_and_a_quiet_sky(full_well):
    fluxes = np.geomspace(300, 1e6, 16).reshape(4, 4)
    scene = np.zeros((128, 128))
    scene[16::32, 16::32] = fluxes
    seen = np.minimum(white(blurred(scene) + 200, 15), full_well)
    above = iml.restore(seen, psf=PSF, regularizer="tv").image - 200
    found = 49 * ndimage.uniform_filter(above, 7)[16::32, 16::32]
    is_clipped = fluxes * PSF.max() > full_well
    np.testing.assert_allclose(found[~is_clipped], fluxes[~is_clipped], rtol=0.1, atol=200)
    np.testing.assert_allclose(found[is_clipped], fluxes[is_clipped], rtol=0.2)
    assert abs(above[~ndimage.maximum_filter(scene > 0, 7)]).max() < 80
    assert above[~ndimage.maximum_filter(scene > 0, 21)].std() < 15


@pytest.mark.parametrize("gain", [1, 0.37])
@pytest.mark.parametrize("psf", [None, PSF], ids=["sharp", "blurred"])
@pytest.mark.slow(quick=slice(None, None, 3))
def test_single_photons_are_smoothed_and_are_not_hot_pixels(gain, psf):
    clean = 1.5 * np.maximum(PHOTO - 0.4, 0) / 0.4 + 0.01
    seen = gain * np.random.default_rng(0).poisson(clean if psf is None else blurred(clean))
    result = assert_near_the_best(gain * clean, seen, psf=psf)
    assert not has_note(result, "hot or cold")
    seen[5, 5] = 100
    assert has_note(
        iml.restore(seen, psf=psf, solver=ROUGH, regularizer="tv"), "1 hot or cold"
    ) == (psf is not None)


def test_a_frame_is_not_taken_for_stripes():
    framed = white(np.pad(PHOTO, 3), 0.003)
    assert (
        iml.restore(framed, solver=ROUGH, regularizer="tv").noise
        < 1.2 * iml.restore(framed[3:-3, 3:-3], solver=ROUGH, regularizer="tv").noise
    )


def test_the_rim_of_a_highlight_is_not_blamed_on_the_psf():
    clean = data.camera()[100:356:2, 150:406:2] / 255
    clean[40:50, 60:72] += 1
    seen = np.minimum(white(blurred(clean)), 1)
    assert not has_note(assert_near_the_best(clean, seen, within=1.5, psf=PSF), "narrower")


def test_a_noiseless_picture_that_is_sharper_than_its_psf_stays_in_range():
    bars = np.zeros((64, 64))
    bars[28:36:3, 16:48] = 1
    seen = 0.8 * bars + 0.2 * ndimage.gaussian_filter(bars, 4)
    result = iml.restore(seen, psf=PSF, solver=ROUGH, regularizer="tv")
    assert np.quantile(result.image, 0.002) > -0.5
    assert not has_note(result, "far outside")


def test_a_bead_on_a_camera_offset_is_cleaned_or_named():
    bead = np.round(white(np.pad(3000 * PSF / PSF.max(), 10) + 100, 2))
    seen = white(blurred())
    # A noisy bead is not symmetric, so left to itself it would get another boundary.
    result = iml.restore(seen, psf=bead, boundary="reflect", solver=ROUGH, regularizer="tv")
    assert has_note(result, "background, as a bead does on a camera's offset, so it was cleaned")
    exact = iml.restore(seen, psf=PSF, solver=ROUGH, regularizer="tv")
    assert iml.psnr(PHOTO, result.image) > iml.psnr(PHOTO, exact.image) - 0.3
    given = {"psf": bead, "weight": result.weight, "solver": ROUGH}
    assert iml.psnr(PHOTO, iml.restore(seen, **given).image) > iml.psnr(PHOTO, seen) + 1
    assert has_note(iml.restore(seen, mend=False, **given), "Clean it first")


@pytest.mark.parametrize(
    "psf",
    [
        np.ones((11, 11)),
        iml.disk_psf(6),
        iml.gaussian_psf(9, 9),
        iml.gaussian_psf(20, 7.3),
        (1 + np.hypot(*np.mgrid[-12:13, -12:13]) ** 2 / 4) ** -1.0,
    ],
    ids=["box", "disk", "cut short", "wide", "moffat"],
)
def test_wide_wings_are_not_taken_for_an_offset(psf):
    assert not has_note(iml.restore(PHOTO[:32, :32], psf=psf, weight=1, solver=ROUGH), "background")


def test_the_planes_of_a_3d_psf_are_named():
    stack, options = np.array([PHOTO[:32, :32]] * 5), {"channel_axis": 0, "weight": 0.01}
    through_focus = [iml.gaussian_psf(15, 1 + abs(z)) for z in range(-2, 3)]
    by_wavelength = [iml.gaussian_psf(15, 1 + n / 4) for n in range(5)]
    assert has_note(iml.restore(stack, psf=through_focus, solver=ROUGH, **options), "3-D PSF")
    assert not has_note(iml.restore(stack, psf=by_wavelength, solver=ROUGH, **options), "3-D PSF")


def test_a_kernel_turned_half_round_is_turned_back():
    seen = white(blurred(psf=SHAKE), 0.003)
    result = iml.restore(seen, psf=np.flip(SHAKE), solver=ROUGH, regularizer="tv")
    assert has_note(result, "was turned by 180 degrees")
    np.testing.assert_allclose(
        result.image, iml.restore(seen, psf=SHAKE, solver=ROUGH, regularizer="tv").image, atol=1e-3
    )


@pytest.mark.slow
def test_no_turn_is_made_on_the_word_of_unfinished_trials(monkeypatch):
    def misled(trials, step):
        """As if quick trials under the right kernel ended far from their minimum."""
        is_right = np.allclose(trials.setup.crops[0].scene.psfs[0], right)
        is_quick = trials.setup.solver.max_iterations < 100
        return objective(trials, step) * (1 + (is_right and is_quick))

    objective, right, seen = Trials.objective, SHAKE / SHAKE.sum(), white(blurred(psf=SHAKE), 0.003)
    monkeypatch.setattr(Trials, "objective", misled)
    assert not has_note(iml.restore(seen, psf=SHAKE, solver=ROUGH, regularizer="tv"), "turned")


@pytest.mark.slow
def test_a_mirrored_streak_is_named():
    seen = white(blurred(psf=iml.motion_psf(9, 30)))
    assert has_note(
        iml.restore(seen, psf=iml.motion_psf(9, -30), solver=ROUGH, regularizer="tv"), "flipped"
    )


def test_a_ruined_result_says_so():
    with pytest.warns(UserWarning, match="Noise was amplified"):
        result = iml.restore(white(blurred(), 0.03), psf=PSF, weight=1e-6, solver=ROUGH)
    assert has_note(result, "far outside the input's range")


def test_a_search_that_ends_at_its_edge_says_so(monkeypatch):
    monkeypatch.setattr("napari_imlfista.estimation.weight.curve.MOST_DOUBLINGS", 1)
    monkeypatch.setattr("napari_imlfista.estimation.weight.setup.rough_weight", lambda *_: 1e-4)
    assert has_note(
        iml.restore(white(PHOTO, 0.1), solver=ROUGH, regularizer="tv"), "edge of its range"
    )


@pytest.mark.parametrize("flaw", ["fill", "saturation", "hot_pixels"])
@pytest.mark.slow(quick=slice(1))
def test_tiles_find_the_flaws_that_a_whole_run_finds(flaw, tmp_path):
    seen = white(blurred(np.tile(PHOTO[:48], 2))).astype(np.float32)
    if flaw == "saturation":
        seen = np.minimum(seen, 0.7)
    else:
        seen[10, 100] = seen[30, 200] = -9999 if flaw == "fill" else 2
    options = {
        "psf": PSF,
        "regularizer": "tv",
        "solver": iml.Solver(max_iterations=200, tolerance=0),
    }
    whole = iml.restore(seen, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        tiled = iml.restore_tiled(seen, tmp_path / "out.zarr", tile=128, **options)
    assert len(whole.notes) == 1
    assert [str(one.message) for one in caught] == list(tiled.notes) == list(whole.notes)
    assert tiled.weight == whole.weight
    np.testing.assert_allclose(tiled.image, whole.image, atol=0.01)
    assert iml.restore(seen, **options, **{flaw: False}).notes != whole.notes


@pytest.mark.parametrize("noise", ["jpeg", "stripes", "photons"])
@pytest.mark.slow(quick=slice(1))
def test_a_motion_blur_under_real_noise_is_not_turned_to_noise(noise):
    psf = iml.motion_psf(9, 30)
    assert_near_the_best(PHOTO, NOISES[noise](blurred(psf=psf)), psf=psf)
