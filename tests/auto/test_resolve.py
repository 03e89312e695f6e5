"""`resolve` and its plan."""

import pickle
from collections import Counter
from dataclasses import FrozenInstanceError, fields, replace

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stacks import SPACING, stack

import napari_imlfista as iml
from napari_imlfista.auto.case import Context
from napari_imlfista.auto.plan import Plan
from napari_imlfista.auto.resolve import resolve
from napari_imlfista.auto.stated import as_plan, as_recipe
from napari_imlfista.data.cache import Cache
from napari_imlfista.data.observation import Observation
from napari_imlfista.estimation.flaws import artifacts
from napari_imlfista.model.noise import NoiseModel
from napari_imlfista.recipe.job import Job

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = np.random.default_rng(0)
PSF = iml.gaussian_psf(7, 1.2)
GREY = plain.photograph(64)
BLURRED = iml.degrade(GREY, psf=PSF, noise=0.01, seed=0).image
COLOUR = iml.degrade(plain.photograph(64, colour=True), noise=0.05, seed=0).image
COUNTS = RANDOM.poisson(200 * plain.photograph(96)).astype("f4")
CUBE = np.stack([GREY, GREY.T, GREY[::-1]], -1) @ RANDOM.random((3, 16))
CUBE += RANDOM.normal(0, 0.01, CUBE.shape) + RANDOM.normal(0, 0.05, (1, 64, 16))
KINDS = {
    "colour": (COLOUR, {}),
    "blurred": (BLURRED, {"psf": PSF}),
    "photons": (COUNTS, {}),
    "cube": (CUBE, {"channel_axis": -1}),
    "volume": (stack()[1], {"psf": stack()[2], "spacing": SPACING, "channel_axis": None}),
}


def job_of(kind, **options):
    image, own = KINDS[kind]
    return Job.of(image, **own | options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_is_frozen_leaves_nothing_open_and_gives_a_reason_for_each_choice(kind):
    job = job_of(kind, regularizer="auto")
    plan = resolve(job.observation, job.recipe)
    assert job.recipe == job_of(kind, regularizer="auto").recipe
    choices = {one.name for one in fields(Plan)} - {"reasons", "notes", "weight_curve"}
    assert plan.reasons.keys() == choices
    assert all(reason.endswith(".") for reason in plan.reasons.values())
    assert "auto" not in [one for one in vars(plan).values() if isinstance(one, str)]
    assert plan.weight > 0 and not plan.noise.has_gaps
    assert plan.regularizer != job.recipe.regularizer
    with pytest.raises(FrozenInstanceError):
        plan.weight = 1
    assert pickle.loads(pickle.dumps(plan)).solves_like(plan)


@pytest.mark.parametrize("kind", KINDS)
def test_the_recipe_of_a_plan_is_settled(kind):
    job = job_of(kind, regularizer="auto")
    layout = job.observation.layout
    recipe = as_recipe(resolve(job.observation, job.recipe), job.recipe, layout)
    assert as_recipe(resolve(job.observation, recipe), recipe, layout) == recipe
    assert as_recipe(as_plan(replace(job, recipe=recipe)), recipe, layout) == recipe


OPTIONS = st.fixed_dictionaries(
    {
        "regularizer": st.sampled_from(["auto", "tv", "hessian", "patches"]),
        "weight": st.sampled_from(["auto", 0, 1e-3]),
        "psf": st.sampled_from([None, "gaussian:7,1.2", "gaussian:7,0.9"]),
        "noise_model": st.sampled_from([None, "gaussian", "auto"]),
        "mend": st.sampled_from([None, True, False]),
    }
)


@settings(max_examples=10)
@given(st.lists(OPTIONS, min_size=2, max_size=4))
def test_a_plan_does_not_depend_on_what_was_resolved_before(way):
    seen, context = Observation.of(BLURRED), Context(cache=Cache(6))
    for options in way:
        plan = resolve(seen, iml.Recipe(**options), context)
    fresh = resolve(seen, iml.Recipe(**way[-1]))
    assert plan.solves_like(fresh)
    assert (plan.reasons, plan.notes) == (fresh.reasons, fresh.notes)


@pytest.mark.parametrize("kind", ["colour", "blurred", "photons"])
def test_naming_the_prior_that_auto_chose_gives_the_same_picture(kind):
    image, options = KINDS[kind]
    chosen = iml.restore(image, regularizer="auto", **options)
    assert chosen.prior.startswith("patches")
    named = iml.restore(image, regularizer="patches", **options)
    assert named.prior == chosen.prior
    np.testing.assert_array_equal(named.image, chosen.image)


@pytest.mark.parametrize("stated", ["auto", "gaussian", iml.Poisson(gain=2), iml.Grain(level=1)])
def test_a_noise_model_gives_back_its_statement(stated):
    assert NoiseModel.of(stated).statement == stated


@pytest.fixture
def sought(monkeypatch):
    """Counts the searches of the image for each kind of artifact."""
    counts = Counter()

    def counted(search):
        def call(*arguments):
            counts[search.__name__] += 1
            return search(*arguments)

        return call

    for name in ("find_outliers", "find_spikes", "find_defects", "ripples_in"):
        monkeypatch.setattr(artifacts, name, counted(getattr(artifacts, name)))
    return counts


def test_a_pictures_artifacts_are_found_once(sought):
    seen = iml.degrade(plain.photograph(128), psf=PSF, noise=0.01, seed=0).image
    seen += 0.05 * np.sin(0.9 * np.arange(128) + 0.4 * np.arange(128)[:, None])
    salted = np.where(RANDOM.random(seen.shape) < 0.03, RANDOM.integers(2, size=seen.shape), seen)
    result = iml.restore(salted, psf=PSF, regularizer="auto", defects=True)
    assert "with impulses, with a ripple" in result.prior
    assert sought == {"find_outliers": 1, "ripples_in": 1, "find_spikes": 1}


def test_a_cubes_defects_are_found_once(sought):
    result = iml.restore(CUBE, channel_axis=-1, regularizer="auto")
    assert result.removed is not None
    assert sought == {"find_defects": 1}
