"""A result follows from the settings on show, whatever the way to them."""

from dataclasses import replace

import numpy as np
import plain
import pytest
from blind import PSF, Blind
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import napari_imlfista as iml
from napari_imlfista.settings.declaration import options_of
from napari_imlfista.solver.algorithms import ALGORITHMS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_alike(result, expected):
    assert result.recipe == expected.recipe
    assert (result.prior, result.weight) == (expected.prior, expected.weight)
    # Two converged runs differ by a small part of what either did to the picture.
    change = np.linalg.norm(expected.image - expected.observed)
    most = 0.15 * change + 1e-3 * np.linalg.norm(expected.image)
    assert np.linalg.norm(result.image - expected.image) <= most


SILLY = ["0", "1e-30", "1e30", "-1", "nan", "much"]
#: For each control, what may be typed into it.
TEXTS = {
    "regularizer": ["auto", "tv", "hessian", "nltv", "wavelet", "patches", "smooth"],
    "weight": ["auto", "0.003", "0.01", "0.05", *SILLY],
    "psf": ["none", PSF, "gaussian:9,1.6", "disk:1.5", "motion:4,30", "disk:-3", "gaussian:7,nan"],
    "noise_model": ["", "auto", "gaussian", "poisson", "loud"],
    "subspace": ["", "auto", "none", "2", "0", "1e30"],
    "bounds": ["", "0,none", "0.1,0.8", "5,1", "nan,1"],
    "mend": ["true", "false"],
    "boundary": ["auto", "reflect", "unknown", "edge"],
    "solver.levels": ["auto", "1", "2", "3", "0", "1e30"],
    "solver.cit": ["haar", "db2", "nope"],
    "solver.max_iterations": ["4", "200", "-1"],
}
ENTRIES = st.sampled_from(list(TEXTS)).flatmap(
    lambda name: st.tuples(st.just(name), st.sampled_from(TEXTS[name]))
)
#: How far the run gets before the next edit: nowhere, to its first step, or to its end.
WAITS = st.sampled_from(["end", "step", "none"])


class Person(RuleBasedStateMachine):
    view = None

    @initialize(name=st.sampled_from(["grey", "colour", "cube"]))
    def open(self, name):
        self.view = Blind(name)
        self.controller = self.view.controller
        self.view.result()

    @rule(entry=ENTRIES, wait=WAITS)
    def type(self, entry, wait):
        (name, text), model = entry, self.controller.model
        before, record = model.value, self.controller.record
        model.enter(path := f"recipe.{name}", text)
        if path in model.typed:
            self.controller.catch_up()
            assert self.controller.message.is_error and self.controller.message.text
            assert model.value is before and self.controller.record is record
            model.put({"recipe": before.recipe})
        self.wait(wait)

    @rule(text=st.sampled_from(TEXTS["weight"]), wait=WAITS)
    def type_a_weight(self, text, wait):
        self.type(("weight", text), wait)

    @rule(name=st.sampled_from(list(ALGORITHMS)), wait=WAITS)
    def choose_an_algorithm(self, name, wait):
        self.controller.model.set(self.controller.settings.for_algorithm(name))
        self.wait(wait)

    @rule(window=st.sampled_from([np.s_[0:12, 16:30], np.s_[20:32, 4:9], np.s_[0:32, 0:32]]))
    def zoom(self, window):
        self.view.window = window

    @rule(button=st.sampled_from(["undo", "redo"]), wait=WAITS)
    def go_through_the_settings(self, button, wait):
        getattr(self.controller.history, button)()
        self.wait(wait)

    @rule()
    def stop(self):
        self.controller.stop()
        self.wait("end")

    @rule()
    def compare(self):
        self.wait("end")
        if self.controller.record is None or self.controller.record.stopped:
            self.controller.start(is_live=True)
        try:
            expected = self.view.fresh()
        except ValueError as error:
            self.wait("end")
            assert self.controller.message.text == str(error)
        else:
            assert_alike(self.view.result(), expected)

    def wait(self, until):
        ends = {"none": lambda: True, "step": lambda: self.controller.run.has_begun}
        self.view.until(ends.get(until, lambda: False))

    def teardown(self):
        if self.view is not None:
            try:
                self.compare()
            finally:
                self.controller.close()


TestPerson = Person.TestCase
TestPerson.settings = settings(max_examples=30, stateful_step_count=8)


@pytest.mark.parametrize("name", ["grey", "cube"])
def test_a_weight_pins_the_prior_and_auto_frees_it(name):
    view = Blind(name)
    first, controller = view.result(), view.controller
    asked = controller.settings.recipe
    for factor in (1.1, 1.2, 1.3):
        view.set(weight=factor * first.weight)
    shown = controller.settings
    assert type(shown.recipe.regularizer) is type(first.recipe.regularizer)
    assert shown.recipe.subspace == first.recipe.subspace and "regularizer" in shown.pin_note
    assert shown.automatic_weight == first.weight
    assert view.result().recipe == replace(first.recipe, weight=1.3 * first.weight)
    assert len(controller.history.past) == 1

    view.set(weight="auto")
    assert controller.settings.recipe == asked and not controller.settings.pin_note
    assert view.result().recipe == first.recipe
    np.testing.assert_array_equal(view.result().image, first.image)


def test_a_pinned_prior_is_shown_by_its_true_name():
    view = Blind("cube")
    name = view.result().prior.split()[0]
    regularizer = view.set(weight=0.01).controller.settings.recipe.regularizer
    assert options_of(iml.Recipe)["regularizer"].shown(regularizer) == name


def test_a_pin_outlasts_another_blur_but_not_another_prior_or_mask():
    view = Blind("cube")
    first, controller = view.result(), view.controller
    view.set(weight=0.01).set(psf=PSF)
    assert view.result().prior == first.prior
    assert view.set(regularizer="tv").result().prior == "tv"
    controller.history.undo()
    assert controller.settings.pinned
    view.set(missing=np.eye(32, dtype=bool))
    assert controller.settings.recipe.subspace is None and not controller.settings.pinned


def test_what_was_given_is_neither_pinned_nor_freed():
    view = Blind("colour", subspace=2)
    view.result()
    view.set(weight=0.02).set(noise_model="gaussian").set(weight="auto")
    recipe = view.controller.settings.recipe
    assert (recipe.subspace, recipe.noise_model, recipe.polish) == (2, "gaussian", None)
    view.controller.close()


def test_a_pinned_polish_gives_way_to_a_blur_and_the_whole_pin_to_richardson_lucy():
    noisier = iml.degrade(plain.photograph(64, colour=True), noise=0.06, seed=0).image
    view = Blind("colour", subspace="auto").set(image=noisier)
    view.controller.start()
    assert view.result().recipe.polish
    assert view.set(weight=0.02).controller.settings.recipe.polish
    assert not view.set(psf=PSF).result().recipe.polish
    assert "Richardson" in view.set(solver=iml.Solver.richardson_lucy(2)).result().prior


def test_stop_finds_nothing_to_stop_in_a_run_that_only_repeats():
    view = Blind(regularizer="tv", give_back=False, non_negative=False)
    first, controller = view.result(), view.controller
    view.set(weight=first.weight).until(lambda: controller.run.has_begun)
    controller.stop()
    assert view.result().image is first.image and not controller.record.stopped


def test_a_warm_run_that_meets_its_limit_starts_again():
    view = Blind(regularizer="tv", weight=0.003)
    limit = iml.Solver(max_iterations=len(view.result().history) + 1)
    view.set(solver=limit).result()
    result = view.set(weight=5e-5).result()
    assert not result.converged
    np.testing.assert_array_equal(result.image, view.fresh().image)
