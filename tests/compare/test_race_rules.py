from types import SimpleNamespace

import numpy as np
import pytest
from napari.layers import Image

import napari_imlfista as iml
from napari_imlfista.data.basis import Basis
from napari_imlfista.data.records import HISTORY_ROW
from napari_imlfista.explorer.compare import runs
from napari_imlfista.explorer.compare.race import Finish, entrants, verdict
from napari_imlfista.explorer.record import LayerJob, Record
from napari_imlfista.recipe.job import Job
from napari_imlfista.settings.declaration import differences, options_of


def history(seconds, objectives):
    rows = [(n, *row, False, np.nan) for n, row in enumerate(zip(seconds, objectives, strict=True))]
    return np.array(rows, HISTORY_ROW).view(np.recarray)


def test_the_finish_is_the_lowest_objective_that_both_reached():
    # The first goes on to a lower value, which must not count against it; the second rebounds.
    finish = Finish.of(history([1, 2, 9], [8, 3, 1]), history([1, 5, 6], [9, 4, 5]))
    assert finish == Finish(4, (2, 5), (1, 1))


@pytest.mark.parametrize(
    ("seconds", "words"), [(6, "3.0 times faster"), (0.5, "4.0 times slower"), (2.02, "as fast as")]
)
def test_the_verdict_falls_either_way(seconds, words):
    ours = SimpleNamespace(name="A", history=history([2], [1]))
    rival = SimpleNamespace(name="B", history=history([seconds], [1]))
    assert words in verdict([ours, rival], ["the levels"])
    assert "differ in the levels alone" in verdict([ours, rival], ["the levels"])


def test_a_race_says_how_much_each_part_gave():
    ladder = entrants(iml.Solver(), "FISTA, part by part")
    one_level, euclidean, *_, last = ladder.values()
    assert differences(one_level, iml.Solver()) == {"levels": 1}
    assert differences(euclidean, one_level) == {"metric": "euclidean"}
    assert (last.levels, last.start, last.restart) == (1, iml.Solver.paper().start, False)
    timed = [SimpleNamespace(name="A", history=history([seconds], [1])) for seconds in (1, 2, 20)]
    assert "the levels 2.0×, the adapted metric 10.0×" in verdict(timed, list(ladder)[:2])
    with pytest.raises(ValueError, match="its own rival"):
        entrants(one_level, "One level")


def record(layer, **changes):
    job = Job.of(layer.data, **{"weight": 0.1, "data_range": 1} | changes)
    return Record(
        LayerJob(job.observation, job.recipe, layer), iml.restore(layer.data, **job.options)
    )


CHANGES = {
    "weight": 0.2,
    "data_range": 2,
    "psf": np.ones((3, 3)),
    "missing": np.eye(8, dtype=bool),
    "bounds": (0, None),
    "boundary": "unknown",
    "regularizer": iml.Hessian(),
    "channel_axis": 0,
    "fill": 7,
    "blank": 7,
    "saturation": 1,
    "hot_pixels": 2,
    "subspace": Basis([0], [1], [[1]], [1], [2]),
    "defects": False,
    "noise_model": iml.Poisson(gain=1, offset=0, read_noise=0),
    "spacing": (1, 2),
    "weight_factors": 2,
    "gamma": 2.2,
    "white": 4,
    "operator": iml.Zoom(2),
    "time_axis": 0,
}
_OF_STACKS = ("channel_axis", "time_axis", "weight_factors")


def test_every_option_of_the_objective_is_tried_below():
    declared = options_of(iml.Recipe).items()
    assert {name for name, one in declared if one.objective and one.scope != "recipe"} < {*CHANGES}


@pytest.mark.parametrize(
    "change",
    [{name: CHANGES[name]} for name in CHANGES if name not in _OF_STACKS],
)
def test_only_the_solver_leaves_the_objective_the_same(change):
    layer = Image(np.zeros((8, 8)))
    key = runs.ListedRun.of(record(layer)).objective_key
    assert runs.ListedRun.of(record(layer, solver=iml.Solver.paper())).objective_key == key
    assert runs.ListedRun.of(record(layer, **change)).objective_key != key
    layer.data[3, 3] = 1
    assert runs.ListedRun.of(record(layer)).objective_key != key


def test_the_weight_factors_of_a_volume_are_part_of_the_objective():
    layer = Image(np.zeros((3, 8, 8)))
    found = (record(layer, spacing=(1, 1, 1), weight_factors=factor) for factor in (1, 2))
    assert len({runs.ListedRun.of(one).objective_key for one in found}) == 2


def test_the_time_axis_is_part_of_the_objective():
    layer = Image(np.zeros((3, 8, 8)))
    found = (record(layer, channel_axis=None, time_axis=axis) for axis in (None, 0))
    assert len({runs.ListedRun.of(one).objective_key for one in found}) == 2


def test_old_runs_give_up_their_pictures_and_then_their_rows(monkeypatch):
    monkeypatch.setattr(runs, "PICTURE_BYTES", 3 * 8 * 8 * 8)
    kept, one = runs.RunList(), record(Image(np.zeros((8, 8))))
    for _ in range(50):
        kept.add(runs.ListedRun.of(one))
    assert [run.number for run in kept] == list(range(51 - runs.MOST_RUNS, 51))
    assert [run.number for run in kept if run.picture is not None] == [48, 49, 50]
