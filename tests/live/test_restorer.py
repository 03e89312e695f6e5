"""Steering a restorer: what is redone, what stays, and where it ends."""

import threading
from collections import Counter
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cache
from itertools import islice

import dask.array as da
import numpy as np
import plain
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mixtures import mixture, noisy
from scipy import ndimage
from stacks import SPACING, stack

import napari_imlfista as iml
from napari_imlfista.data import cache as stage_cache
from napari_imlfista.estimation.weight.trials import Trials
from napari_imlfista.settings.declaration import differences

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PSF = iml.gaussian_psf(7, 1.2)
CLEAN = plain.photograph(64, colour=True)
GREY = CLEAN[..., 1]
# With a subspace asked for, "auto" chooses among the convex priors.
CONVEX = {"regularizer": "auto", "subspace": "auto"}


def seen(clean=GREY):
    return iml.degrade(clean, psf=PSF, noise=0.01, seed=0).image


@pytest.fixture
def computed(monkeypatch):
    """Counts the stages that are worked out, by name."""
    counts, call = Counter(), stage_cache.Cache.__call__

    def counted(self, stage, *inputs, **watchers):
        if not self.holds(stage, *inputs):
            counts[stage.__name__] += 1
        return call(self, stage, *inputs, **watchers)

    monkeypatch.setattr(stage_cache.Cache, "__call__", counted)
    return counts


def test_it_computes_nothing_at_first_and_then_gives_what_restore_gives(computed):
    def unread(block):
        reads.append(block.shape)
        return block

    image, reads = seen(CLEAN), []
    lazy = da.from_array(image).map_blocks(unread, meta=image)
    restorer = iml.Restorer(lazy, psf=PSF, regularizer="auto")
    assert not computed and not reads
    steps, result = list(restorer.steps()), restorer.result()
    expected = iml.restore(image, psf=PSF, regularizer="auto")
    np.testing.assert_array_equal(result.image, expected.image)
    assert (result.recipe, result.notes) == (expected.recipe, expected.notes)
    assert restorer.result() is result and reads == [image.shape]

    flags = [step.provisional for step in steps]
    assert flags == sorted(flags, reverse=True) and flags[0] and not flags[-1]
    assert iml.snr(CLEAN, steps[0].image) > iml.snr(CLEAN, image) + 1
    assert np.all(np.diff([step.seconds for step in steps]) >= 0)
    assert not any(step.provisional for step in iml.iterate(image, psf=PSF, regularizer="tv"))
    assert not any(step.provisional for step in iml.Restorer(image, psf=PSF, weight=0.01).steps())


def test_the_first_picture_comes_before_any_search(computed):
    image = seen()
    image[20, 20], image[:3, :3] = 50, -9999
    step = next(iml.Restorer(image, psf=PSF, regularizer="auto").steps())
    assert step.provisional and iml.snr(GREY, step.image) > iml.snr(GREY, seen())
    assert not computed.keys() & {"read_spectra", "choose_for_tv", "best_candidate"}


def test_a_weight_changes_the_weight_and_nothing_else(computed):
    image = seen(CLEAN)
    image[10, 30], image[40, 12, 1] = 20, -9999
    restorer = iml.Restorer(image, psf=PSF, **CONVEX)
    first = restorer.result()
    computed.clear()
    restorer.update(weight=1.3 * first.weight)
    steps, second = list(restorer.steps()), restorer.result()
    assert differences(second.recipe, first.recipe) == {"weight": 1.3 * first.weight}
    assert (second.notes, second.noise.tolist()) == (first.notes, first.noise.tolist())
    assert {(step.level, step.provisional) for step in steps} == {(0, False)}
    np.testing.assert_array_equal(steps[0].image, first.image)

    restorer.update(weight="auto")
    back = restorer.result()
    assert back.recipe == first.recipe and back.weight_curve is first.weight_curve
    restorer.update(weight=first.weight)
    assert restorer.result().image is back.image and restorer.result().weight_curve is None
    assert not computed
    assert len(second.history) < len(iml.restore(image, **second.recipe.options()).history) / 1.5


def test_another_prior_keeps_the_subspace_and_searches_for_its_own_weight_alone(computed):
    restorer = iml.Restorer(seen(CLEAN), psf=PSF, noise_model="auto", **CONVEX)
    first = restorer.result()
    computed.clear()
    restorer.update(regularizer="hessian")
    start = next(step for step in restorer.steps() if not step.provisional)
    np.testing.assert_array_equal(start.image, first.image)
    assert differences(restorer.result().recipe, first.recipe).keys() == {"regularizer", "weight"}
    assert computed["choose_after_tv"] == 1
    assert not computed.keys() & {"read_spectra", "read_camera", "choose_for_tv"}
    computed.clear()
    restorer.update(regularizer="auto")
    assert restorer.result().recipe == first.recipe
    assert computed.keys() == {"build_penalty"}


def test_another_prior_takes_nothing_that_auto_implied():
    restorer = iml.Restorer(image := seen(CLEAN), psf=PSF, regularizer="auto")
    first = restorer.result()
    restorer.update(regularizer="tv")
    assert (
        restorer.result().recipe == iml.Restorer(image, psf=PSF, regularizer="tv").result().recipe
    )
    restorer.update(regularizer="auto")
    assert restorer.result().recipe == first.recipe


def test_without_mending_a_weight_means_what_it_does_to_restore():
    options = {"psf": PSF, "regularizer": "auto", "mend": False}
    restorer = iml.Restorer(seen(), **options)
    restorer.result()
    restorer.update(weight=0.002)
    assert restorer.result().recipe == iml.restore(seen(), weight=0.002, **options).recipe


@pytest.mark.parametrize(
    ("change", "is_warm"),
    [({"levels": 3}, True), ({"cit": "db2"}, True), ({"start": "wiener"}, False)],
)
def test_levels_go_on_from_the_iterate_and_another_scheme_does_not(change, is_warm):
    solver = iml.Solver(levels=2)
    restorer = iml.Restorer(seen(), psf=PSF, weight=1e-3, solver=solver)
    first = restorer.result()
    restorer.update(solver=replace(solver, **change))
    result = restorer.result()
    assert (result.history.objective[0] == first.history.objective[-1]) == is_warm
    assert result.levels == change.get("levels", 2)


def test_the_dual_variable_is_kept_too():
    solver = iml.Solver(max_iterations=40, tolerance=0)
    restorer = iml.Restorer(seen(), psf=PSF, weight=3e-3, solver=solver)
    first = restorer.result()
    restorer.update(weight=3.001e-3)
    result = restorer.result()
    # Without it, the first step would be that of no regularizer.
    assert result.history.objective[1] < 1.001 * first.history.objective[-1]
    assert "would not repeat" in result.reason and "would not repeat" not in first.reason


@cache
def problems():
    gaps = np.random.default_rng(0).random(GREY.shape) < 0.4
    counts = np.random.default_rng(0).poisson(300 * ndimage.convolve(GREY, PSF))
    return [
        (GREY, seen(), {"psf": PSF}),
        (CLEAN, iml.degrade(CLEAN, noise=0.06, seed=0).image, {"regularizer": "auto"}),
        (GREY, iml.degrade(GREY, noise=0.02, seed=0).image, {"missing": gaps}),
        (300 * GREY, counts, {"psf": PSF, "noise_model": "poisson"}),
    ]


EDITS = st.one_of(
    st.tuples(st.just("weight"), st.sampled_from(["auto", 0.3, 0.8, 1.3, 4])),
    st.tuples(st.just("regularizer"), st.sampled_from(["tv", "hessian", "nltv", "auto"])),
    st.tuples(
        st.just("solver"),
        st.builds(iml.Solver, levels=st.integers(1, 3), cit=st.sampled_from(["haar", "db2"])),
    ),
    st.tuples(st.just("boundary"), st.sampled_from(["reflect", "unknown"])),
    st.tuples(st.just("mend"), st.booleans()),
    st.tuples(st.just("focus"), st.sampled_from([None, np.s_[:20, 30:], np.s_[40:50, 5:9]])),
)


# From a refinement's rough start to a minimiser, and back.
@example(0, [(("regularizer", "auto"), None), (("regularizer", "tv"), 0), (("weight", 1.3), 0)])
@example(
    0,
    [
        (("boundary", "unknown"), 9),
        (("regularizer", "hessian"), None),
        (("regularizer", "auto"), 0),
    ],
)
@settings(max_examples=20)
@given(
    st.integers(0, 3),
    st.lists(st.tuples(EDITS, st.sampled_from([0, 2, 9, None])), min_size=2, max_size=5),
)
def test_any_edits_end_where_a_fresh_run_of_the_recipe_ends(number, edits):
    clean, image, options = problems()[number]
    restorer = iml.Restorer(image, **options)
    usual = restorer.result().weight
    for (name, value), count in edits:
        if name == "focus":
            restorer.focus(value)
        else:
            restorer.update(
                **{
                    name: value * usual
                    if isinstance(value, int | float) and name == "weight"
                    else value
                }
            )
        for step in islice(restorer.steps(), count):
            if not (step.is_refinement and step.level):
                assert np.isfinite(step.change if step.is_refinement else step.objective)
    result = restorer.result()
    fresh = iml.restore(image, missing=options.get("missing"), **result.recipe.options())
    assert result.converged
    assert iml.snr(clean, result.image) == pytest.approx(iml.snr(clean, fresh.image), abs=0.05)
    assert iml.snr(fresh.image, result.image) > 40


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"weight": -1}, "weight"),
        ({"weight": 0.5, "regularizer": "smooth"}, "regularizer"),
        ({"psf": np.zeros((3, 3))}, "zeros"),
        ({"psf": np.ones((3, 3, 3))}, "needs a volume"),
        ({"missing": np.ones((5, 5))}, "shape"),
        ({"missing": np.ones((64, 64))}, "Every value"),
        ({"subspace": 5}, "subspace"),
        ({"noise": [1, 2]}, "2 values"),
        ({"noise_model": iml.Poisson(offset=1), "bounds": (0, 0.5)}, "offset"),
        ({"channel_axis": 4}, "axis"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_value_is_named_and_changes_nothing(bad, cause):
    restorer = iml.Restorer(seen(), psf=PSF, weight=0.01)
    first = restorer.result()
    with pytest.raises(ValueError, match=cause):
        restorer.update(**bad)
    with pytest.raises(TypeError, match="wieght"):
        restorer.update(wieght=1)
    assert restorer.result() is first
    restorer.update(weight=0.02)
    assert differences(restorer.result().recipe, first.recipe) == {"weight": 0.02}


def test_an_update_within_the_loop_goes_on_there_and_a_break_loses_nothing():
    restorer, weights = iml.Restorer(seen(), psf=PSF, weight=1e-3), []
    for step in restorer.steps():
        weights.append(step.weight)
        if len(weights) == 3:
            restorer.update(weight=2e-3)
    assert weights[:4] == [1e-3] * 3 + [2e-3] and set(weights[3:]) == {2e-3}

    restorer = iml.Restorer(seen(), psf=PSF, weight=1e-3)
    assert [len(list(islice(restorer.steps(), 4))) for _ in range(2)] == [4, 4]
    expected = iml.restore(seen(), psf=PSF, weight=1e-3)
    np.testing.assert_array_equal(restorer.result().image, expected.image)


def test_a_drag_that_never_rests_still_moves_the_picture():
    restorer = iml.Restorer(seen(), psf=PSF, weight=1e-4)
    first, goal = restorer.result().image, iml.restore(seen(), psf=PSF, weight=0.01).image
    restorer.update(weight=0.01)
    for step in islice(restorer.steps(), 20):
        restorer.update(weight=step.weight + 1e-7)
    assert iml.snr(goal, step.image) > iml.snr(goal, first) + 6


@pytest.mark.parametrize("action", ["cancel", "update"])
def test_another_thread_ends_a_search_at_its_next_kernel(action, monkeypatch):
    monkeypatch.setattr(iml.Restorer, "_grace_seconds", 0)
    restorer, risk, calls = iml.Restorer(seen(), psf=PSF, regularizer="tv"), Trials.risk, []

    def watched(*arguments, **options):
        if not calls:
            act = restorer.cancel if action == "cancel" else lambda: restorer.update(weight=0.01)
            (thread := threading.Thread(target=act)).start()
            thread.join()
        calls.append("begun")
        value = risk(*arguments, **options)
        calls.append("ended")
        return value

    monkeypatch.setattr(Trials, "risk", watched)
    if action == "update":
        assert restorer.result().weight == 0.01 and calls == ["begun"]
        restorer.update(weight="auto")
    else:
        with pytest.raises(CancelledError):
            restorer.result()
        assert calls == ["begun"]
    assert restorer.result().recipe == iml.restore(seen(), psf=PSF, regularizer="tv").recipe


def test_an_edit_to_the_image_is_noticed_however_small():
    image = seen()
    restorer = iml.Restorer(image, psf=PSF, weight=1e-3, mend=False)
    restorer.result()
    image[33, 17] += 0.3
    expected = iml.restore(image, psf=PSF, weight=1e-3)
    np.testing.assert_array_equal(restorer.result().image, expected.image)
    restorer.update(image=image.T)
    assert iml.snr(expected.image.T, restorer.result().image) > 45


@pytest.mark.parametrize("options", [{"psf": iml.motion_psf(5, 30)}, CONVEX | {"polish": "auto"}])
@pytest.mark.slow
def test_a_region_comes_first_within_the_whole_picture(options):
    clean = np.tile(CLEAN, (3, 3, 1))
    image = iml.degrade(clean, psf=options.get("psf"), noise=0.03, seed=0).image
    restorer, region = iml.Restorer(image, **options), np.s_[100:130, 150:]
    first = restorer.result()
    restorer.focus(region)
    assert restorer.result() is first
    restorer.update(weight=4 * first.weight)
    steps, result = list(restorer.steps()), restorer.result()
    last = [step for step in steps if step.provisional][-1]
    assert iml.snr(result.image[region], last.image[region]) > 48
    assert iml.snr(result.image[region], first.image[region]) < 38
    np.testing.assert_array_equal(last.image[:100], first.image[:100])
    start = steps[steps.index(last) + 1]
    assert iml.snr(steps[-1].image[region], start.image[region]) > 48
    assert iml.snr(iml.restore(image, **result.recipe.options()).image, result.image) > 48


def test_regions_of_stacks_cubes_and_volumes_lie_where_they_should():
    movie, counts = np.stack([seen(), seen()[::-1], seen().T]), stack()[1]
    cube = np.moveaxis(noisy(mixture()), 0, 1)
    for image, options, region, index, window in (
        (movie, {"channel_axis": None, "psf": PSF}, (2, *np.s_[8:24, 40:]), (2,), np.s_[8:24, 40:]),
        (cube, {"channel_axis": 1, "subspace": 3}, np.s_[4:12, 9:20], (), np.s_[4:12, :, 9:20]),
        (counts, {"spacing": SPACING}, np.s_[3:6, :9, 30:], (), np.s_[3:6, :9, 30:]),
    ):
        restorer = iml.Restorer(image, weight=0.03, **options)
        restorer.focus(region)
        last = [step for step in restorer.steps() if step.provisional][-1]
        assert last.index == index
        expected = np.array(image[index], np.float32)
        expected[window] = restorer.result().image[index][window]
        assert iml.snr(expected, last.image) > iml.snr(expected, image[index]) + 20


@pytest.mark.parametrize("region", [np.s_[:5], np.s_[70:, :], np.s_[::2, :], np.s_[:, :, :], "all"])
def test_a_bad_region_is_named(region):
    with pytest.raises(ValueError, match="region"):
        iml.Restorer(seen(), regularizer="tv").focus(region)


@pytest.mark.parametrize(("factor", "is_warm"), [(1.5, True), (0.1, False)])
def test_a_warm_start_is_never_worse_than_a_cold_one(factor, is_warm):
    image = iml.degrade(GREY, noise=0.05, seed=0).image
    restorer = iml.Restorer(image, regularizer="tv")
    weight = factor * restorer.result().weight
    restorer.update(weight=weight)
    start, cold = (
        one.history.objective[0] for one in (restorer.result(), iml.restore(image, weight=weight))
    )
    assert start < cold if is_warm else start == cold


@pytest.mark.parametrize("other", ["tv", "hessian", "auto"])
def test_a_restorer_leaves_patches(other):
    restorer = iml.Restorer(seen(), regularizer="patches")
    restorer.result()
    restorer.update(regularizer=other)
    assert restorer.result().recipe == iml.restore(seen(), regularizer=other).recipe
