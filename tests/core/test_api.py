import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_imlfista as iml
from napari_imlfista.regularizers import REGULARIZERS

PSF = iml.gaussian_psf(6, 1.2)
BRIEF = iml.Solver(max_iterations=8, tolerance=0)
SOLVERS = [BRIEF, iml.Solver.paper(max_iterations=4, prox_iterations=16)]
quiet = pytest.mark.filterwarnings("ignore:An image of shape")


@quiet
@pytest.mark.parametrize("solver", SOLVERS, ids=["ours", "paper"])
@pytest.mark.parametrize("regularizer", REGULARIZERS)
@pytest.mark.parametrize("psf", [None, PSF, iml.motion_psf(5, 30)], ids=["none", "gauss", "motion"])
def test_constants_and_zeros_come_back_unchanged(solver, regularizer, psf):
    for value in (0, 77):
        image = np.full((53, 49), value, np.uint8)
        options = {"psf": psf, "boundary": "reflect", "regularizer": regularizer, "solver": solver}
        np.testing.assert_allclose(
            iml.restore(image, weight=0.01, **options).image, value, rtol=2e-4
        )


@pytest.mark.parametrize("options", [{}, {"psf": iml.motion_psf(7, 30)}, {"missing": np.eye(60)}])
@pytest.mark.parametrize("value", [0, 77])
def test_the_defaults_leave_a_constant_alone(options, value):
    result = iml.restore(np.full((60, 60), value, np.uint8), **options)
    np.testing.assert_allclose(result.image, value, rtol=2e-4)
    assert result.converged


@quiet
@pytest.mark.parametrize(
    "shape", [(127, 129), (8, 8), (1, 40), (40, 1), (1, 1), (2, 3), (9, 50, 3)]
)
@pytest.mark.parametrize("solver", SOLVERS, ids=["ours", "paper"])
@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_any_size_is_restored(shape, solver, regularizer):
    image = np.random.default_rng(0).random(shape, np.float32)
    steps = list(iml.iterate(image, psf=PSF, weight=0.01, regularizer=regularizer, solver=solver))
    fine = [step for step in steps if step.level == 0]
    assert fine[-1].image.shape == shape
    assert all(np.isfinite(step.image).all() for step in steps)
    assert fine[-1].objective <= fine[0].objective + 1e-9


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 3), (8, 8, 3)])
def test_tiny_pictures_get_an_automatic_weight(shape):
    result = iml.restore(np.random.default_rng(0).random(shape), psf=PSF, regularizer="tv")
    assert result.weight > 0
    assert np.isfinite(result.image).all()


def test_too_many_levels_are_reduced_and_the_user_is_told():
    with pytest.warns(UserWarning, match="only 2 of the 5 levels"):
        result = iml.restore(np.eye(8), weight=0.1, solver=iml.Solver(levels=5))
    assert result.levels == 2
    assert "only 2" in result.notes[0]


def test_copies_in_other_types_give_the_same_picture():
    picture = (plain.photograph(48) * 255).astype(np.uint8)
    expected = iml.restore(picture, psf=PSF, weight=2e-3, solver=BRIEF).image
    for dtype, factor in [
        ("u2", 257),
        (">u2", 257),
        ("i8", 1),
        ("f2", 1),
        ("f4", 1 / 255),
        ("f8", 1e-12),
    ]:
        copy = (picture.astype(float) * factor).astype(dtype)
        restored = iml.restore(copy, psf=PSF, weight=2e-3, solver=BRIEF).image
        assert restored.dtype == (np.float64 if dtype == "f8" else np.float32)
        np.testing.assert_allclose(restored / factor, expected, atol=0.02)


def test_inputs_stay_untouched_and_values_under_the_mask_do_not_count():
    image, psf = plain.photograph(40).copy(), PSF * 3
    missing = np.random.default_rng(0).random(image.shape) < 0.4
    for array in (image, psf, missing):
        array.flags.writeable = False
    expected = iml.restore(image, psf=psf, missing=missing, solver=BRIEF, regularizer="tv").image
    for same in (
        {"image": np.where(missing, 1e30, image), "missing": missing * 255},
        {"image": np.where(missing, np.inf, image), "missing": missing},
        {"image": np.where(missing, np.nan, image)},
        {"image": np.ma.masked_array(image, missing)},
    ):
        np.testing.assert_array_equal(
            iml.restore(psf=psf, solver=BRIEF, regularizer="tv", **same).image, expected
        )


@pytest.mark.parametrize("axis", [0, 1, 2, 3, -1])
def test_a_stack_is_restored_plane_by_plane_in_any_axis_order(axis):
    planes = np.random.default_rng(0).random((2, 20, 22, 5), np.float32)
    options = {"psf": PSF, "weight": 0.01, "data_range": 1, "missing": np.eye(20, 22)}
    alone = [iml.restore(plane, channel_axis=-1, **options) for plane in planes]
    result = iml.restore(np.moveaxis(planes, -1, axis), channel_axis=axis, **options)
    np.testing.assert_array_equal(np.moveaxis(result.image, axis, -1), [one.image for one in alone])
    assert result.history[-1].objective == pytest.approx(
        sum(one.history[-1].objective for one in alone)
    )


def test_a_short_last_axis_is_colour_unless_told_otherwise():
    image = plain.photograph(16, colour=True)
    assert iml.restore(image, weight=0.01).channel_axis == 2
    assert iml.restore(image, weight=0.01, channel_axis=None).channel_axis is None


@pytest.mark.parametrize(
    "solver", [iml.Solver(levels=3, max_iterations=6), iml.Solver.paper(levels=3, max_iterations=6)]
)
def test_iterate_tells_the_same_story_as_restore(solver):
    options = {
        "image": plain.photograph(48, colour=True),
        "psf": PSF,
        "weight": 1e-3,
        "solver": solver,
    }
    at_once = [step.image.copy() for step in iml.iterate(**options)]
    steps, result = list(iml.iterate(**options)), iml.restore(**options)
    for step, image in zip(steps, at_once, strict=True):
        np.testing.assert_array_equal(step.image, image)
    fine = [step for step in steps if step.level == 0]
    np.testing.assert_array_equal(fine[-1].image, result.image)
    assert [step.objective for step in fine] == result.history.objective.tolist()
    assert result.history.iteration.tolist() == list(range(7))
    assert {step.level for step in steps} == {0, 1, 2}
    assert np.flatnonzero(result.history.v_cycle).tolist() == list(range(1, solver.cycles + 1))
    assert not result.converged
    assert "limit of 6" in result.reason


def test_seconds_leave_out_the_consumer(monkeypatch):
    ticks, waited = itertools.count(), [0]
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks) + waited[0])
    for step in iml.iterate(np.eye(8), weight=0.1, solver=BRIEF):
        waited[0] += 1000
        assert 0 < step.seconds < 100


@pytest.mark.parametrize("cit", ["haar", "dyadic", "db10", "sym10"])
@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
def test_coarse_iterates_are_in_register_and_in_the_inputs_units(cit, boundary):
    rows, columns = np.indices((127, 141))
    blob = 1000 * np.exp(-((rows - 70) ** 2 + (columns - 55) ** 2) / 400)
    solver = iml.Solver(levels=4, cit=cit, max_iterations=0)
    for step in iml.iterate(
        blob, psf=iml.gaussian_psf(5, 1), boundary=boundary, weight=1e-6, solver=solver
    ):
        peak = np.maximum(step.image - 100, 0)
        centre = (np.array(ndimage.center_of_mass(peak)) + 0.5) * step.scale - 0.5
        np.testing.assert_allclose(centre, (70, 55), atol=0.25)
        assert step.image.mean() == pytest.approx(blob.mean(), rel=0.03)


def test_the_papers_start_is_scipys_wiener_filter():
    image = np.pad(np.random.default_rng(0).random((30, 30)), 4)
    solver = iml.Solver.paper(levels=1, max_iterations=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = signal.wiener(image, 5)
    np.testing.assert_allclose(
        iml.restore(image, weight=1, solver=solver).image, expected, atol=1e-9
    )


def test_paper_fista_is_the_textbook_iteration():
    observed = plain.photograph(12)[None].astype(float)
    psf = iml.gaussian_psf(3, 1.0)
    x = y = observed
    for k in range(6):
        new = y - plain.blur(plain.blur(y, psf) - observed, psf)
        t, t_next = (k + 3) / 4 if k else 1, (k + 4) / 4
        x, y = new, new + (t - 1) / t_next * (new - x)
    solver = iml.Solver.paper(levels=1, start="observed", max_iterations=6, tolerance=0)
    np.testing.assert_allclose(
        iml.restore(observed[0], psf=psf, weight=0, solver=solver).image, x[0]
    )


def test_runs_side_by_side_do_not_disturb_each_other():
    image, barrier = plain.photograph(96, colour=True), threading.Barrier(3)

    def run(threads):
        with plain.parallel.limit_threads(threads):
            barrier.wait()
            return iml.restore(image, psf=PSF, missing=np.eye(96), weight=1e-3, solver=BRIEF).image

    with plain.on_threads(2), ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(run, (1, 2, 3))
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-5)


def test_a_progress_bar_on_request(capsys):
    iml.restore(np.eye(8), weight=0.1, solver=BRIEF)
    assert not capsys.readouterr().err
    iml.restore(np.eye(8), weight=0.1, solver=BRIEF, progress=True)
    assert "8/8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psf": np.zeros((3, 3))}, "PSF is all zeros"),
        ({"psf": np.ones((3, 3, 3))}, "3-D PSF needs a volume"),
        ({"psf": np.ones((3, 3, 3, 3))}, "PSF must be 2-D or 3-D"),
        ({"psf": [[1, -1]]}, "positive sum"),
        ({"psf": [[np.nan]]}, "PSF holds NaN"),
        ({"psf": [PSF, PSF]}, "2 PSFs for 1 bands"),
        ({"psf": "gaussian"}, "array of numbers"),
        ({"missing": np.ones((8, 8))}, "Every value is missing"),
        ({"missing": np.zeros((8, 7))}, r"mask's shape \(8, 7\)"),
        ({"weight": -1}, "weight must not be negative"),
        ({"weight": np.nan}, "weight must be a finite number"),
        ({"weight": "best"}, "number or 'auto'"),
        ({"image": np.array([[1, np.inf]])}, "1 infinite"),
        ({"image": np.eye(8) * 1j}, "complex"),
        ({"image": np.ones(8)}, "rows and columns"),
        ({"image": np.ones((0, 8))}, "empty"),
        ({"image": "scene.tif"}, "real numbers"),
        ({"channel_axis": -1}, "no axis left for channels"),
        ({"image": np.ones((8, 8, 3)), "channel_axis": 3}, "not an axis"),
        ({"regularizer": "tgv"}, "regularizer must be one of 'auto', 'tv'"),
        ({"boundary": "wrap"}, "boundary must be one of"),
        ({"bounds": (1, 0)}, "low at most high"),
        ({"bounds": 0}, r"\(low, high\)"),
        ({"data_range": 0}, "data_range must be positive"),
        ({"noise": -1}, "noise must not be negative"),
        ({"wavelengths": [400, 500]}, "2 wavelengths"),
        ({"solver": "paper"}, "must be a Solver"),
        ({"image": np.broadcast_to(np.float32(1), (10**6, 10**6))}, "GB.*restore_tiled"),
    ],
)
def test_bad_arguments_are_refused_at_once_by_cause(options, message):
    with pytest.raises(ValueError, match=message):
        iml.iterate(**{"image": np.eye(8), **options})


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (iml.Solver, {"levels": 0}),
        (iml.Solver, {"levels": 2.5}),
        (iml.Solver, {"cit": "bior2.2"}),
        (iml.Solver, {"inertia_a": 2}),
        (iml.Solver, {"inertia_d": 1.5}),
        (iml.Solver.paper, {"tolerance": -1}),
        (iml.TV, {"coupling": True}),
        (iml.NLTV, {"neighbours": 99}),
        (iml.Wavelet, {"wavelet": "morl"}),
    ],
)
def test_bad_settings_are_refused_by_name(make, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make(**options)


@pytest.mark.parametrize("regularizer", ["tv", "nltv"])
@pytest.mark.parametrize("psf", [None, PSF], ids=["sharp", "blurred"])
def test_a_plane_with_nothing_known_is_filled_and_noted(regularizer, psf):
    stack = np.array([iml.degrade(plain.photograph(32), psf=psf, noise=0.01, seed=0).image] * 3)
    stack[1] = np.nan
    with pytest.warns(UserWarning, match="only a filler"):
        result = iml.restore(stack, psf=psf, regularizer=regularizer, channel_axis=None)
    assert result.converged
    assert not result.image[1].any()
    assert iml.snr(plain.photograph(32), result.image[0]) > 20


@given(
    shape=st.tuples(st.integers(20, 140), st.integers(20, 140)),
    psf=st.sampled_from(
        [iml.gaussian_psf(20, 3.6), iml.gaussian_psf(40, 7.3), PSF, iml.motion_psf(15, 30)]
    ),
    cit=st.sampled_from(["haar", "dyadic", "db10"]),
    weight=st.sampled_from([1e-5, 2e-4]),
    boundary=st.sampled_from(["reflect", "unknown"]),
)
@quiet
@pytest.mark.slow
def test_no_level_diverges_at_an_odd_border_under_a_small_weight(shape, psf, cit, weight, boundary):
    clean = plain.photograph(140)[: shape[0], : shape[1]]
    seen = iml.degrade(clean, psf=psf, noise=0.002, seed=0).image
    solver = iml.Solver(levels=5, cit=cit, max_iterations=30)
    steps = list(iml.iterate(seen, psf=psf, weight=weight, boundary=boundary, solver=solver))
    assert max(abs(step.image).max() for step in steps) < 3
    fine = [step.objective for step in steps if step.level == 0]
    assert fine[-1] < fine[0]
