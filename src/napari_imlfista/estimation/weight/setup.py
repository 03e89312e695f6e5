"""Getting crops ready for the trials of a search."""

from dataclasses import replace

import numpy as np

from ...data.basis import Basis
from ...data.blocks import evenly_chosen
from ...data.inputs import largest_known
from ...model.noise import NoiseModel
from ...model.scene import Bounds, scaled_bounds
from ...model.subspace import Subspace
from ...regularizers import Regularizer
from ..crops import Crop, lost_share
from ..flaws.spikes import find_spikes
from ..psf.faults import is_measured
from .guide import GUIDE_WEIGHT_SHARE, guide_weight_for, rough_weight
from .trials import TrialSetup

# Bands whose best weights differ by less than this factor share one data range.
_UNEQUAL = 3.0
# Fewer missing values than this hardly move the best weight.
_NOTABLE_MISSING_SHARE = 0.05
# A measured PSF leaves errors of about this share of the picture's contrast.
_PSF_ERROR = 0.007
# In a subspace the best weight varies little over a picture, so fewer crops do.
_COMPONENT_VALUES, _LEAST_CROPS = 100_000, 4


def trial_crops(crops: list[Crop], noise: NoiseModel, hot_pixels: np.ndarray | None) -> list[Crop]:
    """Without the values that would sway a score."""
    cleared = (_without_spikes(crop, noise.outliers, hot_pixels) for crop in crops)
    return [crop for crop in cleared if crop.counted.any()]


def trial_setup(
    crops: list[Crop],
    noise: NoiseModel,
    ranges: np.ndarray,
    bounds: Bounds,
    basis: Basis | None,
    may_polish: bool,
) -> TrialSetup:
    missing_share, is_blurred = lost_share(crops), bool(crops[0].scene.psfs)
    # Through a blur, known values speak for the missing ones beside them.
    missing_share *= missing_share > _NOTABLE_MISSING_SHARE and not is_blurred
    # With bounds a deblurring is too slow for a trial to finish, and would favour no weight.
    limits = None if is_blurred or basis else scaled_bounds(bounds, ranges)
    guess, least = np.median([_rules_of_thumb(crop, ranges, noise) for crop in crops], axis=0)
    subspace = None
    if basis is not None:
        crops, subspace = _affordable(crops, basis.rank), Subspace.of(basis, ranges)
        # The first component has the noise of one band, and the contrast of them all.
        guess /= basis.bands**0.25
    may_polish &= not missing_share
    return TrialSetup(
        crops, noise, ranges, limits, missing_share, guess, least, subspace, may_polish
    )


def _affordable(crops: list[Crop], rank: int) -> list[Crop]:
    count = max(_COMPONENT_VALUES // (rank * crops[0].counted[0].size), _LEAST_CROPS)
    return evenly_chosen(crops, count)


def _rules_of_thumb(crop: Crop, ranges: np.ndarray, noise: NoiseModel) -> tuple[float, float]:
    """A weight for the noise, and one for a measured PSF's error, which no noise level shows."""
    fidelity = crop.scene.data_term(ranges)
    for_noise = rough_weight(fidelity, noise.levels / ranges)
    if noise.is_stated or not is_measured(crop.scene.psfs):
        # Under a curve trials end far from their minima, which hides what a faint weight does.
        return for_noise, for_noise * bool(crop.scene.encoding)
    low, high = fidelity.value_range()
    return for_noise, rough_weight(fidelity, _PSF_ERROR * (high - low))


def guided(setup: TrialSetup, regularizer: Regularizer, tv_weight: float) -> Regularizer:
    """With the weight of its guide."""
    if setup.subspace is not None:
        return regularizer.guided(GUIDE_WEIGHT_SHARE * tv_weight)
    fidelity = setup.crops[len(setup.crops) // 2].scene.data_term(setup.ranges)
    return regularizer.guided(guide_weight_for(fidelity, tv_weight))


def _without_spikes(crop: Crop, limits: np.ndarray, hot_pixels: np.ndarray | None) -> Crop:
    scene = crop.scene
    spikes = find_spikes(scene, limits if hot_pixels is None else hot_pixels)
    if hot_pixels is None and spikes.any():
        # These may be stars, and they stay. Only those that outshine all else would sway the score.
        limit = largest_known(scene.planes, scene.without(spikes).unknown)
        spikes &= (scene.planes > 3 * limit) | (scene.planes < -3 * limit)
    if not spikes.any():
        return crop
    return replace(crop, scene=scene.without(spikes), counted=crop.counted & ~spikes)


def band_factors(crops: list[Crop], ranges: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """Divisors after which one weight suits every band; None where it already does."""
    lows, highs = np.swapaxes([crop.scene.data_term(ranges).value_range() for crop in crops], 0, 1)
    contrast = (highs.max(axis=0) - lows.min(axis=0)) * ranges
    alive = (noise > 0) & (contrast > 0)
    if not alive.any():
        return None
    # A band's best weight grows about as noise^1.5 / contrast^0.5.
    factors = noise[alive] * np.sqrt(noise[alive] / contrast[alive])
    if factors.max() < _UNEQUAL * factors.min():
        return None
    everywhere = np.full(len(noise), factors.max())
    everywhere[alive] = factors
    return everywhere
