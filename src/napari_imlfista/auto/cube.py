"""The protocol of a cube: many bands, restored as mixtures of a few spectra."""

from dataclasses import replace

import numpy as np

from ..data.basis import Basis
from ..data.words import bands_named
from ..estimation.crops import sample_crops
from ..estimation.finishing.lines import lone_bands
from ..estimation.flaws.artifacts import Artifacts, without_defects
from ..estimation.flaws.defects import CERTAIN, LEAST_BANDS, TO_REMOVE, Removal
from ..estimation.flaws.spikes import rules_out_spikes
from ..estimation.noise.estimator import Expectation
from ..estimation.spectra.learning import learn_basis
from ..estimation.spectra.sampling import are_alike
from ..regularizers import PlugIn
from .case import Case
from .convex import tune_convex
from .flaws import choose_hot_pixels
from .noise import asked_noise, choose_keep_flux, noise_choice, read_noise
from .picture import plan_picture
from .plan import Choice, Choices, Plan
from .plug_in import tune_plug_in
from .sample import Sample, subspace_choices
from .stated import AS_SET

# Bands that share a few spectra need far fewer components than this share of their number.
_MOST_RANK = 0.7
_LONE = "Far more pixel-fine detail is in {} than in the bands around, and was kept. " + TO_REMOVE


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
        if asked.subspace is None and asked.defects is not True and _shares_nothing(basis):
            return plan_picture(replace(case, asked=replace(asked, subspace=False)))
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
    is_mended = basis.ignored or (found is not None and found.with_doubts)
    crops = cache(sample_crops, mended if is_mended else scene)
    sample = Sample(crops, noise, hot_pixels.value, basis, are_alike=True)
    if isinstance(asked.regularizer, PlugIn):
        choices |= tune_plug_in(case, sample, Choice(asked.regularizer, AS_SET))
    else:
        choices |= tune_convex(case, sample)
    plan = case.plan(choices)
    if not (lone := np.flatnonzero(lone_shares(plan))).size:
        return plan
    return replace(plan, notes=(*plan.notes, _LONE.format(bands_named(lone))))


def lone_shares(plan: Plan) -> np.ndarray:
    """Of each band's residual, what is given back as its own content."""
    basis, noise = plan.subspace, plan.noise
    is_known = noise.is_stated or noise.has_photons or rules_out_spikes(plan.psf.kernels)
    if basis is None or is_known or plan.defects is True or not plan.give_back:
        return np.zeros(0)
    return lone_bands(np.array(basis.noise))


def _shares_nothing(basis: Basis) -> bool:
    """As with separate stains. Their components would only mix what is sparse in each band."""
    return basis.rank > _MOST_RANK * basis.bands and not are_alike(basis)


def _choose_defects(case: Case) -> Choice[Removal]:
    if isinstance(asked := case.asked.defects, bool):
        return Choice(asked, AS_SET)
    if case.layout.bands < LEAST_BANDS:
        return Choice(False, f"With under {LEAST_BANDS} bands they cannot be told from the scene.")
    if case.mends or asked == CERTAIN:
        return Choice(CERTAIN, "Only what no scene would give is removed.")
    return Choice(False, "Not sought.")
