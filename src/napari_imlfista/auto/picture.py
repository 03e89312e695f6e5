"""The protocol of a picture, grey or in colour, and of bands that are restored as they are."""

from dataclasses import replace

from ..data.axes import Layout
from ..data.basis import Basis
from ..estimation.crops import Crop, lost_share, sample_crops
from ..estimation.flaws.artifacts import Artifacts
from ..estimation.flaws.glare import without_glare
from ..estimation.noise.estimator import Expectation
from ..estimation.spectra.basis import MANY_BANDS
from ..estimation.spectra.sampling import are_alike, learn_from_crops
from ..estimation.weight.prior import fills_the_frame
from ..estimation.weight.tv import too_wide
from ..model.noise import NoiseModel
from ..recipe.defaults import default_subspace, is_open, may_take_patches
from ..regularizers import Patches, PlugIn
from .case import Case
from .convex import tune_convex
from .flaws import choose_hot_pixels, seeks_hot_pixels
from .noise import asked_noise, choose_keep_flux, noise_choice, read_noise, without_idle_grain
from .plan import Choice, Choices, Plan
from .plug_in import tune_plug_in
from .sample import Sample, subspace_choices
from .stated import AS_SET

_LEAST_SIDE_FOR_PATCHES = 48
_MOSTLY_LOST, _UNEQUAL = 0.75, 1.3
_PATCHES = "They suit a picture that fills its frame."
_IN_FILM = "They are sought in the neighbouring frames too."


def plan_picture(case: Case) -> Plan:
    asked, cache = case.asked, case.cache
    if case.is_tuned and not case.psf.value.kernels:
        case = replace(case, observation=cache.large(without_glare, case.observation))
    needs_sample = case.is_tuned or is_open(asked) or seeks_hot_pixels(case)
    has_few_bands = case.layout.bands < MANY_BANDS
    seeks_artifacts = case.mends if asked.defects is None else bool(asked.defects)
    expected = Expectation(grain=has_few_bands, artifacts=seeks_artifacts, levels=needs_sample)
    noise = read_noise(case, asked_noise(case), expected)
    choices: Choices = {
        "noise": noise_choice(case, without_idle_grain(case, noise)),
        "hot_pixels": choose_hot_pixels(case, noise),
        "keep_flux": choose_keep_flux(case, noise, by_default=case.is_tuned),
        **subspace_choices(case, None),
    }
    if not needs_sample:
        return case.plan(choices)

    crops = cache(sample_crops, Artifacts.of(noise).removed_from(case.scene, cache.large).scene)
    basis, is_colour = _colours(case, crops, noise)
    sample = Sample(crops, noise, choices["hot_pixels"].value, basis, is_colour)
    is_film = case.layout.frames > 1 and has_few_bands and bool(crops)
    if is_film and (may_take_patches(asked) or isinstance(asked.regularizer, Patches)):
        case = _with_even_noise(case, noise)
    if (
        case.is_tuned
        and may_take_patches(asked)
        and (is_film or cache(suits_patches, case.layout, sample, case.mends))
    ):
        patches = Choice[PlugIn](Patches(), _IN_FILM if is_film else _PATCHES)
        return case.plan(choices | tune_plug_in(case, replace(sample, basis=None), patches))
    choices |= subspace_choices(case, basis)
    if isinstance(asked.regularizer, PlugIn):
        return case.plan(choices | tune_plug_in(case, sample, Choice(asked.regularizer, AS_SET)))
    return case.plan(choices | tune_convex(case, replace(sample, noise=choices["noise"].value)))


def _with_even_noise(case: Case, noise: NoiseModel) -> Case:
    """A film's channels share one weight, however unlike their light and their detectors are."""
    levels, ranges = noise.levels, case.data_range.value
    if case.asked.data_range is not None or not 0 < _UNEQUAL * levels.min() < levels.max():
        return case
    even = Choice(ranges * levels / levels.max(), "It gives every band the same noise.")
    return replace(case, data_range=even)


def _colours(case: Case, crops: list[Crop], noise: NoiseModel) -> tuple[Basis | None, bool]:
    """Any basis of the bands, and whether they are alike. One is for Gaussian noise alone."""
    asked = default_subspace(case.asked)
    if isinstance(asked, Basis):
        return asked, True
    if asked is None or not crops or case.layout.bands == 1:
        return None, False
    rank = None if asked in ("auto", False) else asked
    basis = case.cache(learn_from_crops, crops, noise.levels, rank)
    is_alike = bool(rank) or are_alike(basis)
    return basis if asked and is_alike and not noise.has_photons else None, is_alike


def suits_patches(layout: Layout, sample: Sample, mends: bool) -> bool:
    """Where they pay: see docs/automatic.md. A run that ``mends`` has narrowed too wide a PSF."""
    crops, noise = sample.crops, sample.noise
    is_picture = layout.bands == 1 or (layout.bands < MANY_BANDS and sample.are_alike)
    if not (is_picture and crops) or min(layout.plane) < _LEAST_SIDE_FOR_PATCHES:
        return False
    if not fills_the_frame(crops):
        return False
    # Between wide gaps, a texture passes for noise that varies.
    if noise.is_grainy or lost_share(crops) > _MOSTLY_LOST:
        return True
    is_unexplained = noise.varies_with_place and not (noise.grain and noise.grain.growth)
    return not (is_unexplained or (noise.is_white and not mends and too_wide(crops)))
