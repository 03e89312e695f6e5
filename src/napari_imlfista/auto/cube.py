"""The protocol of a cube: many bands, restored as mixtures of a few spectra."""

from dataclasses import replace

import numpy as np

from ..data.basis import Basis
from ..estimation.crops import sample_crops
from ..estimation.flaws.artifacts import Artifacts, without_defects
from ..estimation.flaws.defects import LEAST_BANDS
from ..estimation.noise.estimator import Expectation
from ..estimation.spectra.learning import learn_basis
from ..regularizers import PlugIn
from .case import Case
from .convex import tune_convex
from .flaws import choose_hot_pixels
from .noise import asked_noise, choose_keep_flux, noise_choice, read_noise
from .plan import Choice, Choices, Plan
from .plug_in import tune_plug_in
from .sample import Sample, subspace_choices
from .stated import AS_SET


def plan_cube(case: Case) -> Plan:
    asked, cache = case.asked, case.cache
    expected = Expectation(one_camera=True, artifacts=case.mends)
    noise = read_noise(case, asked_noise(case), expected)
    defects = _choose_defects(case)

    # So many bands tell each other's noise, which comes with their basis.
    if not isinstance(basis := asked.subspace, Basis):
        scene = Artifacts.of(noise).removed_from(case.scene, cache.large).scene
        rank = basis if isinstance(basis, int) else None
        basis = case.search(learn_basis, scene, case.overview, noise, rank, defects.value)
    noise = replace(noise, levels=np.array(basis.noise))
    noise = read_noise(case, noise, replace(expected, levels=True))
    hot_pixels = choose_hot_pixels(case, noise)
    choices: Choices = {
        "noise": noise_choice(case, noise),
        "hot_pixels": hot_pixels,
        "keep_flux": choose_keep_flux(case, noise, by_default=True),
        **subspace_choices(case, basis),
        "defects": defects,
    }

    # The search would take for noise the stripes that only whole lines reveal.
    scene = Artifacts.of(noise, hot_pixels.value).removed_from(case.scene, cache.large).scene
    inputs = (scene, scene.representative_indices(1)[0], basis, defects.value, noise.camera)
    mended, found = cache.large(without_defects, *inputs)
    crops = cache(sample_crops, mended if found or basis.ignored else scene)
    sample = Sample(crops, noise, hot_pixels.value, basis, are_alike=True)
    if isinstance(asked.regularizer, PlugIn):
        return case.plan(choices | tune_plug_in(case, sample, Choice(asked.regularizer, AS_SET)))
    return case.plan(choices | tune_convex(case, sample))


def _choose_defects(case: Case) -> Choice[bool]:
    if case.asked.defects is not None:
        return Choice(case.asked.defects, AS_SET)
    if case.layout.bands < LEAST_BANDS:
        return Choice(False, f"With under {LEAST_BANDS} bands they cannot be told from the scene.")
    if case.mends:
        return Choice(True, "The other bands say what each value should have been.")
    return Choice(False, "Not sought.")
