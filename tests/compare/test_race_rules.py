from types import SimpleNamespace

import numpy as np
import pytest
from napari.layers import Image

import napari_imlfista as iml
from napari_imlfista.data.records import HISTORY_ROW
from napari_imlfista.gui.compare import runs
from napari_imlfista.gui.compare.race import Finish, verdict
from napari_imlfista.gui.running.job import Job, Record


def history(seconds, objectives):
    rows = [(n, *row, False) for n, row in enumerate(zip(seconds, objectives, strict=True))]
    return np.array(rows, HISTORY_ROW).view(np.recarray)


def test_the_finish_is_the_lowest_objective_that_both_reached():
    # The first goes on to a lower value, which must not count against it; the second rebounds.
    finish = Finish.of(history([1, 2, 9], [8, 3, 1]), history([1, 5, 6], [9, 4, 5]))
    assert finish == Finish(4, (2, 5), (1, 1))
    assert finish.speed_up == 2.5


@pytest.mark.parametrize(
    ("seconds", "words"), [(6, "3.0 times faster"), (0.5, "4.0 times slower"), (2.02, "as fast as")]
)
def test_the_verdict_falls_either_way(seconds, words):
    ours = SimpleNamespace(name="A", start="here", history=history([2], [1]))
    rival = SimpleNamespace(name="B", start="there", history=history([seconds], [1]))
    assert words in verdict(ours, rival)
    assert "from here, B from there" in verdict(ours, rival)


def record(layer, **changes):
    options = dict.fromkeys(("psf", "missing", "bounds", "channel_axis"))
    options |= {"boundary": "auto", "regularizer": iml.TV(), "weight": 0.1, "data_range": 1}
    options |= {"solver": iml.Solver()} | changes
    result = iml.Result(
        image=np.zeros((8, 8)),
        weight=options["weight"],
        converged=True,
        reason="",
        history=history([1], [1]),
        levels=1,
        data_range=options["data_range"],
    )
    return Record(Job(layer, layer.data, options), result)


@pytest.mark.parametrize(
    "change",
    [
        {"weight": 0.2},
        {"data_range": 2},
        {"psf": np.ones((3, 3))},
        {"missing": np.eye(8, dtype=bool)},
        {"bounds": (0, None)},
        {"boundary": "unknown"},
        {"regularizer": iml.Hessian()},
    ],
)
def test_only_the_solver_leaves_the_objective_the_same(change):
    layer = Image(np.zeros((8, 8)))
    key = runs.Run.of(record(layer)).objective_key
    assert runs.Run.of(record(layer, solver=iml.Solver.paper())).objective_key == key
    assert runs.Run.of(record(layer, **change)).objective_key != key
    layer.data[3, 3] = 1
    assert runs.Run.of(record(layer)).objective_key != key


def test_old_runs_give_up_their_pictures_and_then_their_rows(monkeypatch):
    monkeypatch.setattr(runs, "PICTURE_BYTES", 3 * 8 * 8 * 8)
    kept, one = runs.RunList(), record(Image(np.zeros((8, 8))))
    for _ in range(50):
        kept.add(runs.Run.of(one))
    assert [run.number for run in kept] == list(range(51 - runs.MOST_RUNS, 51))
    assert [run.number for run in kept if run.picture is not None] == [48, 49, 50]
