"""The parts of the dock that need no window."""

import dataclasses

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.layers import Image

import napari_imlfista as iml
from napari_imlfista.explorer.compiling import is_compiling
from napari_imlfista.explorer.record import LayerJob
from napari_imlfista.explorer.runs.trace import Trace
from napari_imlfista.explorer.throttle import Throttle
from napari_imlfista.explorer.worker import Worker
from napari_imlfista.gui.layers.facts import band_axis, has_alpha, layer_like, placement
from napari_imlfista.recipe.job import Job

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((40, 50), {}, None),
        ((40, 50, 3), {}, 2),
        ((40, 50, 9), {}, 2),
        ((9, 40, 50), {}, 0),
        ((9, 40, 50), {"axis_labels": ("z", "y", "x")}, None),
        ((5, 9, 40, 50), {}, None),
        ((5, 9, 40, 50), {"axis_labels": ("t", "c", "y", "x")}, 1),
        ((40, 50, 60), {"metadata": {"wavelengths": np.arange(60)}}, 2),
        ((9, 40, 50), {"metadata": {"channel_axis": None}}, None),
        ((9, 40, 50), {"metadata": {"channel_axis": -1}}, 2),
    ],
)
def test_band_axis(shape, options, expected):
    assert band_axis(Image(np.zeros(shape), **options)) == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", [(45, 45, 60), (60, 45, 45), (40, 50, 9), (9, 40, 50)])
def test_the_dock_and_the_readers_guess_the_same_band_axis(shape, tmp_path):
    cube = RNG.random(shape)
    np.save(tmp_path / "a.npy", cube)
    expected = 0 if shape[0] in (9, 60) else 2
    assert iml.read(tmp_path / "a.npy").channel_axis % 3 == band_axis(Image(cube)) == expected


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_transparency_is_told_from_a_fourth_band(dtype):
    top = 1 if dtype is np.float32 else np.iinfo(dtype).max
    data = (RNG.random((40, 50, 4)) * top).astype(dtype)
    assert not has_alpha(Image(data))
    data[8:, :, 3] = top
    assert has_alpha(Image(data))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(1, 9), st.integers(1, 9), st.floats(0.1, 9), st.floats(-180, 180))
def test_a_coarse_layer_covers_its_source(rows, columns, scale, angle):
    source = Image(
        np.zeros((18, 21)), scale=(scale, -2), translate=(5, 7), rotate=angle, shear=[0.3]
    )
    step = (18 / rows, 21 / columns)
    place = placement(source, step=step)
    coarse = layer_like(source, np.zeros((rows, columns)), name="c", role="coarse", **place)
    for corner in ((0, 0), (0, 1), (1, 1)):
        ends = [
            layer.data_to_world(np.multiply(corner, layer.data.shape) - 0.5)
            for layer in (source, coarse)
        ]
        np.testing.assert_allclose(*ends, atol=1e-6)


@pytest.mark.parametrize("cost", [0.01, 0.5])
def test_throttled_work_takes_its_share_whatever_it_costs(cost):
    now = spent = 0.0
    throttle = Throttle(0.1, clock=lambda: now)
    assert throttle.is_due()
    while now < 200:
        if throttle.is_due():
            throttle.begin()
            now, spent = now + cost, spent + cost
            throttle.end()
        now += 0.002
    assert spent / now == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("room", [0, 1, 7, 100])
def test_history_stays_within_its_budget(room):
    image = RNG.random((16, 16), dtype=np.float32)
    options = {"weight": 0.1, "channel_axis": None, "solver": iml.Solver(levels=1)}
    start = next(iml.iterate(image, **options))
    job = Job.of(image, **options)
    trace = Trace(LayerJob(job.observation, job.recipe, Image(image)), room * image.nbytes)
    for iteration in range(60):
        trace.add(dataclasses.replace(start, iteration=iteration))
        assert trace.kept_bytes() <= max(room, 1) * image.nbytes
    kept = [frame.step.iteration for frame in trace.frames]
    assert len(kept) == min(max(room, 1), 60)
    assert kept[-1] == 59
    assert room < 2 or (kept[0] == 0 and np.diff(kept).max() < 30)
    assert trace.history().iteration.tolist() == list(range(60))


def test_a_stopped_worker_closes_its_generator():
    seen = []

    def steps():
        try:
            yield from range(10)
        finally:
            seen.append("closed")

    def stop_at_two(item):
        seen.append(item)
        if item == 2:
            worker.stop()

    worker = Worker(steps, stop_at_two, paused=True)
    worker.resume()
    worker.join()
    assert seen == [0, 1, 2, "closed"]
    assert worker.outcome.stopped


def test_compiling_is_noticed():
    during = []

    def noted():
        return 1

    @numba.extending.overload(noted)
    def _():
        during.append(is_compiling())
        return lambda: 1

    is_compiling()
    assert numba.njit(lambda: noted())() == 1
    assert during
    assert all(during)
