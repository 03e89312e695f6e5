import numpy as np
import pytest
from mouse import curves
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog
from skimage import data

import napari_imlfista as iml
from napari_imlfista.data.words import duration
from napari_imlfista.explorer.compare.race import Finish
from napari_imlfista.gui.dock import RestoreDock

CLEAN = data.camera()[60:260:2, 160:320:2].astype(np.float32)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 12, CLEAN.shape).astype(np.float32)
NOISY[-1, -1] = 400  # So that no small region has the whole image's data range.
SOLVER = iml.Solver(levels=2, max_iterations=60)
PATIENCE = 120_000


@pytest.fixture
def dock(viewer):
    widget = RestoreDock(viewer)
    viewer.window.add_dock_widget(widget, name="restore")
    viewer.add_image(NOISY, name="noisy", metadata={"reference": CLEAN}, scale=(2, 2))
    widget.settings.set_options(weight=0.02, solver=SOLVER)
    widget.setCurrentWidget(widget.compare)
    return widget


@pytest.fixture
def press(dock, qtbot):
    def press_and_wait(action):
        action()
        qtbot.waitUntil(lambda: not dock.busy, timeout=PATIENCE)

    return press_and_wait


def on_view(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_a_race_has_one_objective_and_says_what_it_measured(
    viewer, dock, press, tmp_path, monkeypatch
):
    panel = dock.compare
    dock.settings.set_options(weight="auto")
    press(panel.race_button.click)
    ours, *_, rival = panel.runs
    weight = ours.job.options["weight"]
    assert (
        weight
        == rival.job.options["weight"]
        == iml.restore(NOISY, solver=SOLVER, regularizer="tv").weight
    )
    assert rival.job.options["solver"] == iml.Solver.paper(levels=1, max_iterations=60)
    assert on_view(viewer) == ["1. Adapted FISTA", "4. FISTA"]
    assert viewer.canvas.grid.enabled

    panel.view.setCurrentText("Objective by iteration")
    for run in panel.runs:
        again = iml.restore(NOISY, weight=weight, solver=run.job.options["solver"])
        np.testing.assert_allclose(run.picture, again.image, atol=1e-3)
        np.testing.assert_allclose(
            curves(panel.plot)[run.title + run.path][1], again.history.objective, 1e-6
        )
        assert run.snr == pytest.approx(iml.snr(CLEAN, again.image))
    seconds = Finish.of(*(run.history for run in panel.runs)).seconds[::3]
    assert " against ".join(map(duration, seconds)) in panel.status.text()
    assert "Each part's gain: the levels" in panel.status.text()

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "c.csv"), ""))
    panel.plot_button.click()
    rows = (tmp_path / "c.csv").read_text().splitlines()
    assert len(rows) == 1 + sum(len(run.history) for run in panel.runs)


def test_runs_are_listed_shown_brought_back_and_removed(viewer, dock, press):
    panel, table = dock.compare, dock.compare.table
    dock.settings.set_options(psf="gaussian:3,0.6")
    press(dock.start)
    first = viewer.layers["Restored"].data.copy()
    dock.settings.set_options(weight=0.1, psf=None, solver=iml.Solver(levels=1))
    press(dock.start)
    assert list(curves(panel.plot)) == ["2. Adapted FISTA"]
    assert panel.note.text() == "Not drawn: 1 run has another objective."

    row = table.topLevelItem(0)
    assert [row.text(column) for column in (1, 4)] == ["0.02", f"{iml.snr(CLEAN, first):.2f}"]
    table.setCurrentItem(row)
    assert list(curves(panel.plot)) == ["1. Adapted FISTA (coarse start)"]
    row.setCheckState(0, Qt.CheckState.Checked)
    assert on_view(viewer) == ["noisy", "1. Adapted FISTA"]
    np.testing.assert_array_equal(viewer.layers["1. Adapted FISTA"].data, first)
    viewer.layers["1. Adapted FISTA"].visible = False
    assert row.checkState(0) == Qt.CheckState.Unchecked
    row.setCheckState(0, Qt.CheckState.Checked)

    panel.use_button.click()
    press(dock.start)
    np.testing.assert_array_equal(viewer.layers["Restored"].data, first)
    assert "1. Adapted FISTA" not in on_view(viewer)
    assert list(curves(panel.plot)) == [f"{n}. Adapted FISTA (coarse start)" for n in (1, 3)]

    table.setCurrentItem(table.topLevelItem(0))
    panel.remove_button.click()
    assert [run.number for run in panel.runs] == [2, 3]
    assert "1. Adapted FISTA" not in viewer.layers
    viewer.layers.remove("noisy")
    assert table.topLevelItemCount() == 0


@pytest.mark.slow
def test_a_renamed_layer_stays_when_its_run_is_hidden(viewer, dock, press):
    dock.compare.rival.setCurrentText("One level")
    press(dock.compare.race_button.click)
    assert dock.compare.runs[1].job.options["solver"] == iml.Solver(levels=1, max_iterations=60)
    viewer.layers["1. Adapted FISTA"].name = "mine"
    dock.compare.table.topLevelItem(1).setCheckState(0, Qt.CheckState.Unchecked)
    assert [layer.name for layer in viewer.layers] == ["noisy", "mine"]
    assert on_view(viewer) == ["mine"]


@pytest.mark.parametrize(
    ("setting", "text", "caption", "options"),
    [
        ("weight", "", "weight 0.006", {"weight": 0.006, "solver": SOLVER}),
        ("levels", "3, 1", "levels 1", {"solver": iml.Solver(levels=1, max_iterations=60)}),
        (
            "CIT",
            "haar db2",
            "CIT db2",
            {"solver": iml.Solver(levels=2, max_iterations=60, cit="db2")},
        ),
    ],
)
@pytest.mark.slow(quick=slice(1))
def test_a_sweep_is_a_stack_to_slide_through(viewer, dock, press, setting, text, caption, options):
    panel = dock.compare
    panel.setting.setCurrentText(setting)
    panel.values.setText(text)
    press(panel.sweep_button.click)
    layer = viewer.layers[f"Sweep of {setting}"]
    assert layer.data.shape == (len(panel.runs), *NOISY.shape)
    assert layer.scale.tolist() == [1, 2, 2]
    viewer.dims.set_current_step(0, 1)
    assert viewer.dims.axis_labels[0] == caption
    expected = iml.restore(NOISY, **{"weight": 0.02} | options)
    np.testing.assert_allclose(layer.data[1], expected.image, atol=1e-3)
    assert len(curves(panel.plot)) == (1 if setting == "weight" else 2)


def test_bad_sweep_values_are_named_and_nothing_runs(dock):
    panel = dock.compare
    for setting, text, words in [
        ("weight", "0.1, much", "'much'"),
        ("weight", "0.1, -1", "negative; got -1"),
        ("weight", "0.1, 0.1", "different values"),
        ("levels", "1, 2.5", "whole number"),
        ("levels", "1, auto", "not auto"),
        ("levels", "0, 1", "levels"),
        ("CIT", "haar, nope", "nope"),
    ]:
        panel.setting.setCurrentText(setting)
        panel.values.setText(text)
        panel.sweep_button.click()
        assert panel.status.is_error
        assert words in panel.status.text()
        assert not dock.busy


@pytest.mark.parametrize("how", ["button", "image removed", "dock closed"])
@pytest.mark.slow(quick=slice(1))
def test_a_race_can_be_ended(viewer, dock, how):
    dock.settings.set_options(solver=iml.Solver(max_iterations=10**6, tolerance=0))
    panel = dock.compare
    panel.race_button.click()
    assert (dock.busy, panel.race_button.text()) == (True, "Stop")
    assert not panel.sweep_button.isEnabled()
    {
        "button": panel.race_button.click,
        "image removed": viewer.layers.clear,
        "dock closed": lambda: viewer.window.remove_dock_widget(dock),
    }[how]()
    assert (dock.busy, panel.race_button.text(), panel.runs) == (False, "Race", [])


@pytest.mark.slow
def test_the_experiment_gives_fista_as_much_time_as_iml_fista(viewer, dock, press):
    dock.settings.set_options(psf="gaussian:9,2")
    dock.setCurrentIndex(0)
    press(dock.settings.solver.experiment.native.click)
    ours, rival = dock.compare.runs
    levels = [f"1. IML FISTA, level {level}" for level in range(1, ours.levels)]
    assert on_view(viewer) == ["1. IML FISTA", "2. FISTA", *levels] and viewer.canvas.grid.enabled
    assert viewer.layers[levels[0]].data.shape == (50, 40)
    assert ours.history.objective[0] == rival.history.objective[0]
    assert list(curves(dock.compare.plot))[:2] == ["1. IML FISTA (2 V-cycles)", "2. FISTA"]
    assert ours.history.v_cycle.tolist() == [False, True, True]
    assert rival.history.seconds[-1] >= ours.seconds
    assert (rival.history.seconds[1:-1] < ours.seconds).all()
    plain = iml.Solver.paper(levels=1, tolerance=0, max_iterations=len(rival.history) - 1)
    expected = iml.restore(NOISY, psf="gaussian:9,2", weight=0.02, mend=True, solver=plain)
    np.testing.assert_allclose(rival.picture, expected.image, atol=1e-3)
    ahead = min(ours, rival, key=lambda run: run.objective)
    assert f"In equal time, {ahead.name} has" in dock.compare.status.text()


@pytest.mark.slow
def test_richardson_lucy_races_for_as_long_as_ours_took(viewer, dock, press):
    dock.settings.set_options(psf="gaussian:9,2")
    dock.compare.rival.setCurrentText("Richardson-Lucy")
    press(dock.compare.race_button.click)
    ours, rival = dock.compare.runs
    assert on_view(viewer) == ["1. Adapted FISTA", "2. Richardson-Lucy"]
    assert rival.seconds >= ours.seconds and "judge the pictures" in dock.compare.status.text()
    lucy = iml.Solver.richardson_lucy(len(rival.history) - 1)
    expected = iml.restore(NOISY, psf="gaussian:9,2", solver=lucy, mend=True, regularizer="tv")
    np.testing.assert_allclose(rival.picture, expected.image, rtol=1e-3, atol=0.01)
