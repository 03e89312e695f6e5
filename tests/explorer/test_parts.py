"""What the dock and the notebook's explorer share."""

import os
import subprocess
import sys
import threading
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_imlfista as iml
from napari_imlfista.data.axes import Layout
from napari_imlfista.data.words import duration, lengths
from napari_imlfista.explorer.curves import excess, minimum_of
from napari_imlfista.explorer.model import Model, Undo
from napari_imlfista.explorer.scales import with_width
from napari_imlfista.explorer.worker import Worker
from napari_imlfista.live.region import Region
from napari_imlfista.operators.psf_spec import PsfSpec


def test_times_have_no_exponent():
    told = [duration(seconds) for seconds in (0.0055, 0.31, 12.34, 110.2, 12345)]
    assert told == ["0.0055 s", "0.31 s", "12.3 s", "110 s", "12345 s"]


def test_lengths_have_a_fitting_unit():
    told = [lengths(steps) for steps in ((3e7, 3e7), (0.3, 0.065), (2.4e-4,), (5e8, 1e9))]
    assert told == ["30 x 30 m", "0.3 x 0.065 µm", "0.24 nm", "0.5 x 1 km"]


@pytest.mark.parametrize("steps", [8, 40, 300])
def test_the_last_excess_is_near_the_true_one(steps):
    objective = 50 + 20 / np.arange(1, steps + 1) ** 2
    shown, true = excess(objective, minimum_of([objective])), excess(objective, 50)
    assert 0.5 < shown[-1] / true[-1] < 2


def test_a_drag_is_undone_in_one_step():
    @dataclass(frozen=True)
    class State:
        recipe: iml.Recipe = field(default_factory=iml.Recipe)

    model, now = Model(State()), 0.0
    history = Undo(model, ["recipe"], lambda: now)
    for weight in (0.1, 0.2, 0.3):
        model.set({"recipe.weight": weight})
    now = 5.0
    model.set({"recipe.weight": 0.4})
    weights = []
    for move in (history.undo, history.undo, history.undo, history.redo):
        move()
        weights.append(model.value.recipe.weight)
    assert weights == [0.3, "auto", "auto", 0.3]
    model.set({"recipe.solver.levels": 2})
    assert not history.future


def test_a_worker_turns_to_the_newest_task_alone():
    begun, turned, items = threading.Event(), threading.Event(), []

    def first():
        begun.set()
        turned.wait(60)
        yield "first"

    def task(name):
        yield name
        return name

    worker = Worker(first, items.append)
    begun.wait(60)
    for name in ("second", "third"):
        assert worker.turn_to(lambda name=name: task(name), items.append)
    turned.set()
    worker.join()
    assert (items, worker.outcome.value) == (["first", "third"], "third")
    assert not worker.turn_to(first, items.append)


@given(st.integers(3, 40), st.floats(0.4, 20))
def test_a_wider_gaussian_does_not_move_the_picture(size, width):
    new_size, sigma = with_width(PsfSpec.parse(f"gaussian:{size},1"), width).numbers
    assert sigma == width and new_size % 2 == size % 2 and new_size >= 5 * width


@given(st.integers(2, 900), st.floats(0, 1), st.floats(0, 1), st.integers(0, 200))
def test_a_grown_region_holds_its_halo_and_stays_in_the_picture(size, first, second, halo):
    start, stop = sorted(int(share * (size - 1)) for share in (first, second))
    region = Region.of((slice(start, stop + 1),) * 2, Layout.of((size, size), None))
    rows, _ = region.grown((halo, halo)).spans
    assert 0 <= rows.start <= max(start - halo, 0)
    assert min(stop + 1 + halo, size) <= rows.stop <= size


@pytest.mark.slow
def test_after_precompiling_the_first_run_compiles_nothing(tmp_path):
    def python(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, *arguments], env=environment, check=True)
        return {path.name for path in tmp_path.rglob("*.nbc")}

    compiled = python("-m", "napari_imlfista.explorer.precompile", "default")
    first_run = (
        "import napari_imlfista as iml, skimage.data as data\n"
        "psf = iml.gaussian_psf(20, 3.6)\n"
        "seen = iml.degrade(data.astronaut(), psf=psf, noise=0.01, seed=0).image\n"
        "[step.image for step in iml.Restorer(seen, psf=psf, regularizer='auto').steps()]"
    )
    assert compiled and python("-c", first_run) == compiled
