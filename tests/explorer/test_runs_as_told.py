"""What the controller plots and says of a run, whatever the view."""

from dataclasses import replace

import numpy as np
import plain
import pytest
from blind import PSF, Blind
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numba.core.compiler_lock import global_compiler_lock

import napari_imlfista as iml
from napari_imlfista.data.records import added_histories, history_of, phases
from napari_imlfista.explorer import controller as controlling
from napari_imlfista.explorer.chart import Chart
from napari_imlfista.explorer.compare.chart import comparable, left_out
from napari_imlfista.explorer.compare.runs import ListedRun, RunList
from napari_imlfista.explorer.idle import idle_controls
from napari_imlfista.explorer.settings import Settings
from napari_imlfista.explorer.ways import BEST, PAPER
from napari_imlfista.explorer.wording import Wording
from napari_imlfista.run import clock
from napari_imlfista.solver.algorithms import ALGORITHMS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BRIEF = iml.Solver.paper(levels=2, max_iterations=4)


def drawn(view):
    view.result()
    chart = Chart(Figure((6.4, 2.5)).add_subplot(), view.controller.wording)
    chart.curves, chart.by_time = view.controller.run.curves(), False
    chart.draw()
    return chart


def legend(view):
    return [text.get_text() for text in drawn(view).axes.get_legend().get_texts()]


def test_a_refinement_is_drawn_apart_from_the_objective_of_the_solve():
    view = Blind(regularizer="patches")
    result, chart = view.result(), drawn(view)
    solve, refinement = phases(result.history)
    assert np.isnan(result.history.objective[len(solve) :]).all() and len(refinement) > 1
    assert result.history.iteration.tolist() == list(range(len(result.history)))
    alone = iml.restore(view.image, psf=PSF, weight=result.weight, boundary=result.recipe.boundary)
    assert solve.objective[-1] == pytest.approx(alone.history.objective[-1], rel=0.01)

    np.testing.assert_array_equal(chart.axes.lines[0].get_ydata(), solve.objective)
    np.testing.assert_array_equal(chart.refinement.lines[0].get_ydata(), refinement.change)
    assert (chart.axes.get_ylabel(), chart.refinement.get_visible()) == ("objective", True)
    points = chart.axes.transData.transform(chart.axes.lines[0].get_xydata())
    assert not chart.refinement.bbox.count_contains(points)
    assert ListedRun.of(view.controller.record).objective == solve.objective[-1]
    assert not drawn(view.set(regularizer="tv")).refinement.get_visible()


def test_the_coarse_steps_of_a_refinement_are_marked_on_its_own_axes():
    seen = iml.degrade(plain.photograph(128), noise=0.05, seed=0).image
    view = Blind(regularizer="patches").set(image=seen, psf=None)
    view.controller.start()
    chart, solve = drawn(view), phases(view.result().history)[0]
    assert chart.refinement.lines[1].get_xdata().tolist()[:2] == [2, 4]
    assert chart.axes.get_xlim()[1] < 1.2 * solve.iteration[-1]
    assert all(before < solve.iteration[-1] for *_, before in chart.curves.coarse)


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 4)), min_size=1, max_size=4))
def test_summed_histories_keep_their_phases_apart(lengths):
    def history(solved, refined):
        rows = [(k, k + 1, 10 - k, False, np.nan) for k in range(solved)]
        return history_of(
            rows + [(k, k + 1, np.nan, False, 0.5) for k in range(solved, solved + refined)]
        )

    histories = [history(*pair) for pair in lengths]
    total, one_by_one = added_histories(histories), history_of()
    solve, refinement = phases(total)
    assert [len(solve), len(refinement)] == np.max(lengths, axis=0).tolist()
    assert solve.objective[-1] == sum(11 - solved for solved, _ in lengths)
    assert np.isnan(refinement.objective).all() and (refinement.change == 0.5).all()
    assert total.seconds[-1] == np.sum(lengths) and (np.diff(total.seconds) > 0).all()
    for one in histories:
        one_by_one = added_histories([one_by_one, one])
    np.testing.assert_equal(one_by_one.tolist(), total.tolist())


def test_tiles_keep_the_phases_apart_when_they_are_read_again(tmp_path):
    image = iml.degrade(plain.photograph(64), noise=0.05, seed=0).image
    options = {"regularizer": "patches", "tile": 32}
    first, again = (iml.restore_tiled(image, tmp_path / "s.zarr", **options) for _ in range(2))
    solve, refinement = phases(again.history)
    assert solve.objective[-1] < solve.objective[0] and (refinement.change > 0).all()
    assert np.isnan(refinement.objective).all() and len(refinement)
    np.testing.assert_array_equal(again.history.objective, first.history.objective)
    assert "NaN" not in (tmp_path / "s.zarr" / "imlfista-tiles.jsonl").read_text()


def test_only_cold_runs_with_one_objective_share_the_plot():
    view = Blind(regularizer="tv", weight=0.003, solver=BRIEF)
    view.result()
    single = iml.Solver.paper(levels=1, max_iterations=4)
    assert legend(view.set(solver=single))[:2] == ["IML FISTA (2 V-cycles)", "FISTA"]
    ours, rival = drawn(view).axes.lines[:2]
    assert ours.get_ydata()[0] == rival.get_ydata()[0]
    assert legend(view.set(solver=iml.Solver.richardson_lucy(3))) == ["Richardson-Lucy"]

    view.set(solver=iml.Solver()).result()
    view.set(weight=0.004).result()
    assert view.controller.record.is_warm
    runs = RunList()
    runs.add(warm := ListedRun.of(view.controller.record))
    assert legend(view.set(solver=single)) == ["FISTA"]
    runs.add(cold := ListedRun.of(view.controller.record))
    assert cold.objective_key == warm.objective_key and comparable(runs, cold) == [cold]
    assert left_out(runs, cold) == "Not drawn: 1 run has another start."


def test_the_clock_stands_still_while_numba_compiles(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(clock.working_time, "_lost", 0.0)
    with global_compiler_lock, global_compiler_lock:
        now[0] += 60
    now[0] += 1
    assert clock.working_time() == 101


def test_the_papers_way_begins_slowly_but_a_drag_on_it_does_not(monkeypatch):
    monkeypatch.setattr(controlling, "_SLOW_SECONDS", 0)
    view = Blind()
    controller, best, shown = view.controller, view.result(), []
    assert BEST.is_taken(controller.settings) and not PAPER.is_taken(controller.settings)
    controller.drawn.connect(lambda: shown.append(controller.run.shown))
    controller.model.set(PAPER.changes(controller.settings))
    result = view.result()
    assert (result.prior, result.algorithm) == ("tv", "IML FISTA")
    frames = {frame.number: frame.step for frame in shown if frame}
    ninth = next(n for n, step in frames.items() if (step.level, step.iteration) == (0, 9))
    assert set(range(ninth)) <= frames.keys()

    view.set(weight=2 * result.weight).until(lambda: True)
    assert PAPER.is_taken(controller.settings) and not controller._solver.paused
    controller.model.set(BEST.changes(controller.settings))
    np.testing.assert_array_equal(view.result().image, best.image)


def test_a_weight_that_comes_before_auto_has_chosen_pins_all_the_same():
    early, late = Blind(), Blind()
    early.set(weight=0.004)
    late.result()
    late.set(weight=0.004)
    assert early.result().recipe == late.result().recipe
    controller, run = early.controller, early.controller.run
    assert controller.settings.recipe == late.controller.settings.recipe
    assert controller.settings.pin_note and controller.is_current
    early.result()
    assert controller.run is run
    controller.history.undo()
    assert early.result() and controller.settings.recipe.weight == "auto"
    assert not controller.settings.pinned and not controller.history.past


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_control_that_is_not_called_idle_changes_the_run(name):
    image = iml.degrade(plain.photograph(64), psf=iml.gaussian_psf(7, 1.2), seed=0).image
    solver = replace(ALGORITHMS[name], max_iterations=2)
    solver = replace(solver, levels=min(solver.levels or 2, 2))
    idle = idle_controls(Settings(iml.Recipe(solver=solver)), bands=1, is_noise_alone=False)
    others = {
        "regularizer": {"regularizer": "hessian"},
        "weight": {"weight": 0.1},
        "levels": {"solver": replace(solver, levels=3)},
        "cit": {"solver": replace(solver, cit="db2")},
    }
    options = {"psf": PSF, "weight": 0.01, "solver": solver}
    first = iml.restore(abs(image), **options).image
    for option, change in others.items():
        is_same = np.array_equal(first, iml.restore(abs(image), **options | change).image)
        assert is_same == (option in idle.options), option
    assert bool(idle.reason) == bool(idle.options)


def test_a_picture_too_small_for_levels_says_so():
    view = Blind(regularizer="tv", weight=0.003)
    assert view.result().levels == 1
    idle = idle_controls(view.controller.settings, bands=1, is_noise_alone=False)
    assert "took one level" in idle.reason


def test_a_run_ends_with_what_was_done_and_what_to_check():
    sharp = plain.photograph(128)
    blurred = iml.degrade(sharp, psf=iml.gaussian_psf(15, 2.5), noise=0.01, seed=0).image
    view = Blind(regularizer="tv", weight=0.003, psf=None)

    def told(**options):
        view.set(**options).controller.start()
        view.result()
        return view.controller.message.text

    text = told(image=blurred)
    assert text.startswith("Denoised with total variation") and text.count(". ") == 1
    assert text.endswith('no PSF: if that is blur, try psf="estimate:gaussian".')
    assert "soft" not in told(image=iml.degrade(sharp, noise=0.02, seed=0).image)
    assert "soft" not in told(image=blurred, psf="gaussian:15,2.5")
    unblurred = iml.degrade(sharp, noise=0.005, seed=0).image
    assert told(image=unblurred, psf="gaussian:15,2.5").endswith("check the PSF and the weight.")
    assert told(image=blurred, solver=BRIEF).endswith("raise max_iterations.")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("As it is, set mend=False.", "As it is, set Mend to off."),
        ("It was kept: defects=True removes it.", "It was kept: setting Flaws to on removes it."),
        ("If so, set defects to false.", "If so, set Flaws to off."),
        ("State them as fill. Is channel_axis right?", "State them as Fill. Is Bands right?"),
        ("A fill of 'channel_axis' in channel_axis.tif, and data_range.", None),
    ],
)
def test_messages_name_only_the_controls_that_a_view_has(text, expected):
    labels = {"mend": "Mend", "defects": "Flaws", "fill": "Fill", "channel_axis": "Bands"}
    assert Wording(labels).of(text) == (expected or text)
    assert Wording().of(text) == text


def test_advice_that_warnings_share_is_given_once():
    notes = ["A ripple. Remove it.", "Spikes were mended.", "A stripe. Remove it."]
    assert Wording().of_notes(notes) == ("A ripple.", *notes[1:])
