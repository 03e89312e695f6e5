"""A film in the library: what its neighbours give a frame, and what they must not take."""

import numpy as np
import pytest
import xarray as xr
from movies import counted, drifting
from plain import gain
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.data.clips import WINDOW, clips_of
from napari_imlfista.data.streams import drain
from napari_imlfista.io import Cube
from napari_imlfista.regularizers.patches.matching import match_in_film

TRUTH, SEEN = drifting()


def film(seen, **options):
    return iml.restore(seen, **{"time_axis": 0} | options).image


def alone(seen, **options):
    return iml.restore(seen, **{"channel_axis": None} | options).image


@pytest.mark.parametrize(("speed", "photons", "least"), [(0.3, 20, 4), (0.2, 1, 4), (3, 20, 0.5)])
def test_a_film_beats_its_frames_alone_and_a_gaussian(speed, photons, least):
    truth, seen = drifting(16, speed=speed, photons=photons)
    restored = film(seen)
    assert gain(restored, alone(seen), truth) > least
    for widths in [(t, s, s) for t in (0, 1, 2, 4) for s in (0.7, 1, 1.5, 2.5)]:
        assert gain(restored, ndimage.gaussian_filter(seen, widths), truth) > 0


def test_a_blurred_film_gains():
    truth = 10 * TRUTH
    seen, psf = counted(ndimage.gaussian_filter(truth, (0, 1.2, 1.2))), iml.gaussian_psf(11, 1.2)
    assert gain(film(seen, psf=psf), alone(seen, psf=psf), truth) > 1.5


def test_each_dye_gains_as_much_as_it_would_alone():
    truth = np.stack([TRUTH / 5, 10 * TRUTH[:, ::-1]], axis=1)
    seen = counted(truth) * np.float32([8, 1])[:, None, None]
    both = film(seen, channel_axis=1)
    for band, scale in enumerate((8, 1)):
        assert gain(both[:, band], film(seen[:, band]), scale * truth[:, band]) > -0.7


def test_colours_gain_in_any_order_of_the_axes():
    truth = TRUTH[..., None] * [1, 0.7, 0.5]
    seen = (truth + np.random.default_rng(0).normal(0, 2, truth.shape)).astype(np.float32)
    restored = film(seen)
    assert gain(restored, alone(seen, channel_axis=-1), truth) > 2
    moved = film(np.moveaxis(seen, -1, 0), channel_axis=0, time_axis=1)
    np.testing.assert_allclose(np.moveaxis(moved, 0, -1), restored, atol=1e-3)


def test_a_fine_texture_that_stands_still_is_no_noise():
    truth = np.repeat(np.random.default_rng(1).gamma(3, 5, (1, 56, 56)), 12, axis=0)
    seen = counted(truth)
    assert gain(film(seen), ndimage.uniform_filter1d(seen, 5, axis=0), truth) > 1


def test_unrelated_frames_are_restored_alone():
    truth = np.array([drifting(2, speed=25 * n, photons=100)[0][1] for n in range(4)])
    truth = np.array([np.rot90(frame, n) for n, frame in enumerate(truth)])
    seen = counted(truth)
    assert gain(film(seen), alone(seen), truth) > -0.05


@pytest.mark.parametrize("width", [0.1, 1, 3, 1000])
@pytest.mark.parametrize("has_photons", [False, True])
def test_a_flash_keeps_its_height_and_its_frame(width, has_photons):
    flash = np.exp(-np.sum((np.indices((56, 56)) - 30) ** 2, axis=0) / (2 * width**2))
    flash *= 10 * (TRUTH[6, 30, 30] ** 0.5 if has_photons else 2)
    noise = np.random.default_rng(0).normal(0, 2, TRUTH.shape)
    calm = SEEN if has_photons else (TRUTH + noise).astype(np.float32)
    seen = calm.copy()
    seen[6] += np.rint(flash)
    added = np.tensordot(film(seen) - film(calm), flash) / np.vdot(flash, flash)
    assert added[6] > 0.8
    assert abs(np.delete(added, 6)).max() < 0.1


def test_bleaching_flicker_and_a_blank_frame_stay():
    light = 0.85 ** np.arange(12) * np.resize([1, 1.02], 12) * (np.arange(12) != 4)
    seen = counted(TRUTH * light[:, None, None])
    restored = film(seen)
    np.testing.assert_allclose(restored.mean((1, 2)), seen.mean((1, 2)), rtol=2e-3)
    assert not restored[4].any()


def test_nothing_crosses_a_cut():
    truth = np.concatenate([TRUTH[:6], TRUTH[6:, ::-1, ::-1]])
    errors, jump = film(counted(truth)) - truth, truth[6] - truth[5]
    assert abs(np.tensordot(errors, jump) / np.vdot(jump, jump)).max() < 0.03


def test_what_is_too_faint_for_one_frame_is_kept_if_it_lasts():
    truth = np.full((16, 56, 56), 100.0) + 30 * np.sin(np.arange(56) / 9)
    truth[:, 20, 20] += 27
    seen = counted(truth)
    assert (film(seen) - truth)[:, 20, 20].mean() > -6
    assert (alone(seen) - truth)[:, 20, 20].mean() < -18


def test_gaps_are_filled_and_a_lost_frame_harms_no_other():
    seen = np.where(np.random.default_rng(0).random(SEEN.shape) < 0.3, np.nan, SEEN)
    seen[3] = np.nan
    with pytest.warns(UserWarning, match="no known value"):
        restored, single = film(seen), alone(seen)
    assert np.isfinite(restored).all()
    assert gain(*(np.delete(it, 3, axis=0) for it in (restored, single, TRUTH))) > 2


def test_one_frame_is_a_picture_and_two_help_each_other():
    np.testing.assert_array_equal(film(SEEN[:1])[0], iml.restore(SEEN[0]).image)
    assert gain(film(SEEN[:2]), alone(SEEN[:2]), TRUTH[:2]) > 0.5


@pytest.mark.parametrize("shape", [(5, 1, 1), (3, 1, 40), (7, 5, 3), (30, 9, 9), (2, 100, 2)])
@pytest.mark.parametrize("dtype", ["u2", "f8"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tiny_frames_work(shape, dtype):
    seen = counted(np.full(shape, 30.0)).astype(dtype)
    restored = film(seen)
    assert restored.shape == shape
    assert abs(restored - 30).mean() < 1.05 * abs(seen - 30.0).mean()


def test_a_named_axis_needs_no_argument_and_can_be_switched_off():
    seen = SEEN[:4]
    joined, single = film(seen), alone(seen)
    for named in (xr.DataArray(seen, dims=("time", "y", "x")), Cube(seen, stack_axes="T")):
        np.testing.assert_array_equal(iml.restore(named).image, joined)
        np.testing.assert_array_equal(iml.restore(named, time_axis=None).image, single)
    np.testing.assert_array_equal(iml.restore(Cube(seen, stack_axes="Z")).image, single)


def test_the_planes_of_each_depth_are_a_film_of_their_own():
    seen = np.stack([SEEN[:6], SEEN[:6, ::-1]], axis=1)
    result = iml.restore(seen, time_axis=0, channel_axis=None)
    own = film(seen[:, 1], **result.recipe.options())
    np.testing.assert_allclose(result.image[:, 1], own, atol=1e-3)


def test_a_recipe_repeats_a_film_and_an_earlier_one_its_single_frames():
    named = Cube(SEEN[:4], stack_axes="T")
    result = iml.restore(named)
    stored = iml.Recipe.from_dict(result.recipe.to_dict())
    np.testing.assert_array_equal(iml.restore(named, **stored.options()).image, result.image)
    earlier = {k: it for k, it in iml.Recipe().to_dict().items() if k != "time_axis"}
    repeated = iml.restore(named, **iml.Recipe.from_dict(earlier).options())
    np.testing.assert_array_equal(repeated.image, alone(SEEN[:4]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_axis": 0, "channel_axis": 0}, "both the time and the bands"),
        ({"time_axis": 3}, "time_axis=3 is not an axis"),
        ({"time_axis": -4, "channel_axis": None}, "time_axis=-4 is not an axis"),
        ({"time_axis": 2, "channel_axis": None}, "rows and columns"),
        ({"time_axis": 0, "spacing": (1, 1, 1)}, "z, rows and columns"),
        ({"time_axis": True}, "time_axis must be an axis"),
    ],
)
def test_a_bad_time_axis_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        iml.restore(SEEN, **options)


def test_a_volume_starts_from_the_last_and_ends_where_it_would_alone():
    still = ndimage.gaussian_filter(np.random.default_rng(0).random((10, 32, 32)) ** 40, 1.5)
    truth = np.array([2 + 100 * still / still.max()] * 4)
    truth[1, 5, 14:17, 14:17] += 300
    psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1)), 3), 1)
    seen = counted(ndimage.gaussian_filter(truth, (0, 1, 1, 1)))
    steps = {None: [], 0: []}
    cold, warm = (drain(iml.iterate(seen, psf=psf, time_axis=k), steps[k].append) for k in steps)
    assert len(steps[0]) < 0.9 * len(steps[None])
    assert abs(warm.image - cold.image).max() < 0.02 * truth.max()


@pytest.mark.parametrize("frames", [2, 24, 25, 49, 577, 10_000])
def test_clips_hold_each_frame_once_within_the_window(frames):
    clips = clips_of(frames)
    assert [at for own, _ in clips for at in range(own.start, own.stop)] == list(range(frames))
    for own, wide in clips:
        assert wide.start <= own.start < own.stop <= wide.stop <= frames
        assert min(frames, 13) <= wide.stop - wide.start <= WINDOW


def test_the_search_follows_a_patch_through_the_frames():
    texture, height = np.random.default_rng(0).normal(size=(90, 90)).astype(np.float32), 64
    guide = np.concatenate([np.roll(texture, (3 * n, -2 * n), (0, 1))[:64, :64] for n in range(5)])
    groups, zeros = np.zeros((1, 5), np.int32), np.zeros_like(guide)
    leader = np.array([(2 * height + 28) * 64 + 28], np.int32)
    match_in_film(guide, zeros, leader, (6, 1, height), 8, 1, 0, zeros.copy(), groups)
    path = [(n * height + 22 + 3 * n) * 64 + 32 - 2 * n for n in range(5)]
    assert sorted(groups[0]) == path


def test_with_a_tenth_of_a_photon_lone_ones_are_not_kept():
    truth, seen = drifting(16, speed=0.2, photons=0.3)
    assert gain(film(seen), alone(seen), truth) > 2


@pytest.mark.parametrize("options", [{"regularizer": "tv"}, {"operator": iml.Zoom(2)}])
def test_a_time_axis_that_is_stated_in_vain_is_told_of(options):
    with pytest.warns(UserWarning, match="Each frame is restored alone"):
        restored = film(SEEN[:2], **options)
    np.testing.assert_array_equal(restored, alone(SEEN[:2], **options))


def test_a_grain_that_is_new_in_each_frame_is_noise():
    truth = ndimage.gaussian_filter(5 * drifting(12, 96)[0], (0, 4, 4))
    grain = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=truth.shape), (0, 0.8, 0.8)
    )
    seen = (truth + 40 * grain).astype(np.float32)
    assert gain(film(seen), seen, truth) > 12


@pytest.mark.filterwarnings("ignore:.*fine texture")
@pytest.mark.parametrize(("turn", "least"), [(0, 6), (3, -0.5)])
def test_the_same_grain_is_the_scene_if_it_stands_or_swirls(turn, least):
    random = np.random.default_rng(0)
    grain = 100 + 100 * ndimage.gaussian_filter(random.normal(size=(140, 140)), 0.8)
    truth = np.array([ndimage.rotate(grain, turn * at, reshape=False) for at in range(10)])
    truth = truth[:, 22:-22, 22:-22]
    seen = (truth + random.normal(0, 5, truth.shape)).astype(np.float32)
    assert gain(film(seen), seen, truth) > least


def test_the_long_tail_of_a_multiplying_camera_gives_few_flashes():
    truth, counts = drifting(12, 96, photons=2)
    random = np.random.default_rng(0)
    seen = np.rint(random.gamma(counts, 30) + random.normal(500, 8, counts.shape))
    # Some values of the tail are as high as a true flash, and must come back as one would.
    is_high = seen - (30 * truth + 500) > 5 * np.sqrt(2 * 30**2 * truth + 8**2)
    is_kept = film(seen) - (30 * truth + 500) > 100
    assert is_kept.sum() < is_high.sum() / 20


def test_a_frame_that_is_stored_twice_is_no_evidence():
    seen = SEEN[[0] * 6]
    np.testing.assert_array_equal(film(seen), alone(seen))


def test_a_channel_that_is_taken_in_every_other_frame_gains_too():
    truth = np.stack([TRUTH, TRUTH[:, ::-1] * (np.arange(12) % 2)[:, None, None]], axis=1)
    seen = counted(truth)
    restored = film(seen, channel_axis=1)
    assert gain(restored[:, 1], alone(seen, channel_axis=1)[:, 1], truth[:, 1]) > 1
    assert not restored[::2, 1].any()
