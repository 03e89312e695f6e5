"""The crops that a prior and its weight are chosen on, and the trials that all priors share."""

from dataclasses import dataclass

import numpy as np

from ..data.basis import Basis
from ..estimation.crops import Crop
from ..estimation.psf.faults import HALF_TURN, best_flip, other_flips
from ..estimation.weight.curve import WeightChoice
from ..estimation.weight.trials import TrialSetup
from ..estimation.weight.tv import choose_for_tv
from ..model.noise import NoiseModel
from .case import Case
from .plan import Choice, Choices, Psfs
from .psf import with_kernels

# A flip of the PSF that lowers the objective by the first share is named. By the second, a half
# turn is made: it keeps the PSF's spectrum, so only the picture's edges can have decided.
_LIKELY_FLIP, _CERTAIN_FLIP = 0.01, 0.03
_NOTABLY_NARROWER = 0.9

_AT_EDGE = (
    "The search for the weight ended at the edge of its range, so the weight is a poor guess. "
    "Try others by hand, or state the noise."
)
_DOUBTFUL_PSF = (
    "The picture has more detail than this PSF would have left, so it was sharpened less. "
    "If the PSF is a guess, try a narrower one: about {:.1f} times as wide."
)


@dataclass(frozen=True, eq=False)
class Sample:
    """Crops without their artifacts. Bands that ``are_alike`` share most of their detail."""

    crops: list[Crop]
    noise: NoiseModel
    hot_pixels: np.ndarray | None
    basis: Basis | None
    are_alike: bool


def subspace_choices(case: Case, basis: Basis | None) -> Choices:
    """In a subspace each band's data range follows its noise, unless each has its own already."""
    bands, ranges = case.layout.bands, case.data_range
    defects = Choice(False, "They are sought in the subspace of a cube.")
    if basis is None:
        reason = f"The {bands} bands are restored as they are." if bands > 1 else "It has one band."
        return {"subspace": Choice(None, reason), "defects": defects}
    if not np.ptp(ranges.value):
        ranges = Choice(basis.ranges(ranges.value[0]), "It gives every band the same noise.")
    subspace = Choice(basis, f"The {bands} bands are restored as mixtures of {basis.rank} spectra.")
    if numbers := ", ".join(map(str, basis.ignored)):
        subspace = subspace.warning(
            f"The basis ignores these bands, which were made from their neighbours: {numbers}."
        )
    return {"subspace": subspace, "defects": defects, "data_range": ranges}


def data_range_of(case: Case, sample: Sample) -> Choice[np.ndarray]:
    return subspace_choices(case, sample.basis).get("data_range", case.data_range)


def search_tv(case: Case, setup: TrialSetup) -> WeightChoice:
    return case.search(choose_for_tv, setup, watch=case.context.watch)


def check_flip(case: Case, setup: TrialSetup, weight: float = 0) -> tuple[Choice[Psfs], TrialSetup]:
    """The PSF the way round that fits the picture, and the trials under it.

    TV judges, with this ``weight`` or else that of its search.
    """
    psf = case.psf
    if psf.value.field is not None or not (flips := other_flips(psf.value.kernels)):
        return psf, setup
    flip, gain = case.search(
        best_flip, setup, weight or search_tv(case, setup).weight, _LIKELY_FLIP
    )
    if case.mends and flip == HALF_TURN and gain > _CERTAIN_FLIP:
        why = f"The PSF was {flip}: only so does it fit the picture."
        psf = with_kernels(psf, case.layout, flips[flip], why)
        return psf, setup.with_psfs(psf.value.kernels)
    if gain > _LIKELY_FLIP:
        psf = psf.warning(f"The PSF would fit the picture better if it were {flip}. Try that.")
    return psf, setup


def doubts_of_psf(tv: WeightChoice) -> tuple[str, ...]:
    return (_DOUBTFUL_PSF.format(tv.psf_scale),) * (tv.psf_scale < _NOTABLY_NARROWER)


def searched_weight(weight: float, search: WeightChoice | None) -> Choice[float]:
    if search is None:
        return Choice(weight, f"Chosen: {weight:.3g}, by a rule from the noise, with no search.")
    reason = f"Chosen: {weight:.3g}, after trying {len(search.curve.weights)} weights."
    return Choice(weight, reason, (_AT_EDGE,) * search.is_at_edge, search.curve)
