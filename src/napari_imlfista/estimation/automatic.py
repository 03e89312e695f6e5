"""All that ``weight="auto"`` reads from crops of the image, in the order that it needs."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.basis import Basis
from ..data.blocks import evenly_chosen
from ..data.inputs import largest_known
from ..data.records import WeightCurve
from ..model.scene import Bounds, Scene, scaled_bounds
from ..model.subspace import Subspace
from ..regularizers import Regularizer
from . import psf_faults
from .crops import Crop, lost_share
from .guide import GUIDE_WEIGHT_SHARE, guide_weight_for, rough_weight
from .noise import typical_noise
from .noise_model import BandNoise, fit_noise
from .spectra import noise_mixing
from .spikes import find_spikes, spike_limits
from .subspace import MANY_BANDS
from .trials import Ground
from .weight import Watcher, best_entry, choose_after_tv, choose_for_tv

# Bands whose best weights differ by less than this factor share one data range.
_UNEQUAL = 3.0
# Fewer missing values than this hardly move the best weight.
_NOTABLE_MISSING_SHARE = 0.05
# A turn of the PSF that lowers the objective by the first share is named. By the second, a half
# turn is made: it keeps the PSF's spectrum, so only the picture's edges can have decided.
_LIKELY_TURN, _CERTAIN_TURN = 0.01, 0.03
# A measured PSF leaves errors of about this share of the picture's contrast.
_PSF_ERROR = 0.007
_NOTABLY_NARROWER = 0.9
# In a subspace the best weight varies little over a picture, so fewer crops do.
_COMPONENT_VALUES, _LEAST_CROPS = 100_000, 4

_BALANCED = "The bands differ much in noise or brightness, so each has its own data range."
AT_EDGE = (
    "The search for the weight ended at the edge of its range, so the weight is a poor guess. "
    "Try others by hand, or state the noise."
)
_DOUBTFUL_PSF = (
    "The picture has more detail than this PSF would have left, so it was sharpened less. "
    "If the PSF is a guess, try a narrower one: about {:.1f} times as wide."
)


@dataclass(frozen=True, eq=False)
class Noise:
    """Each band's noise, its overall level, and how far a hot pixel stands out from it."""

    bands: list[BandNoise]
    levels: np.ndarray
    spike_limits: np.ndarray
    is_stated: bool
    is_white: bool

    @classmethod
    def of(cls, scene: Scene, crops: list[Crop], stated: np.ndarray | None) -> "Noise":
        if stated is None:
            quietest = typical_noise(scene)
            bands = fit_noise(crops, quietest)
        else:
            quietest, bands = stated, list(map(BandNoise.white, stated.tolist()))
        levels, loudest = np.maximum(
            quietest, [[b.level for b in bands], [b.loudest for b in bands]]
        )
        # Compression strips the highest frequencies, where the white part is read.
        is_white = not any(
            band.correlated.any() or band.level < least / 4
            for band, least in zip(bands, quietest, strict=True)
        )
        limits = spike_limits(crops, quietest, loudest)
        return cls(bands, levels, limits, stated is not None, is_white)


@dataclass(frozen=True, eq=False)
class Tuning:
    """What the search found. ``psfs`` is None unless they had to be mended."""

    weight: float
    ranges: np.ndarray
    regularizer: Regularizer
    psfs: list[np.ndarray] | None = None
    curve: WeightCurve | None = None
    notes: tuple[str, ...] = ()
    is_starry: bool = False
    is_polished: bool = False


def tune(
    scene: Scene,
    crops: list[Crop],
    regularizers: list[Regularizer],
    noise: Noise,
    ranges: np.ndarray,
    bounds: Bounds,
    *,
    peaks: np.ndarray | None,
    hot_pixels: np.ndarray | None,
    basis: Basis | None,
    may_polish: bool,
    watch: Watcher,
) -> Tuning:
    """Choose a regularizer and its weight. Given their ``peaks``, unequal bands get own ranges."""
    crops = [_without_spikes(crop, noise.spike_limits, hot_pixels) for crop in crops]
    if not (crops := [crop for crop in crops if crop.counted.any()]):
        fit = scene.fit(scene.telling_indices(1)[0], ranges)
        return Tuning(rough_weight(fit, noise.levels / ranges), ranges, regularizers[0])
    notes, mended = [], None
    if peaks is not None and (factors := _band_factors(crops, ranges, noise.levels)) is not None:
        ranges = factors * np.max(peaks / factors)
        notes.append(_BALANCED)
    missing_share = lost_share(crops)
    # Through a blur, known values speak for the missing ones beside them.
    missing_share *= missing_share > _NOTABLE_MISSING_SHARE and not scene.psfs
    # With bounds a deblurring is too slow for a trial to finish, and would favour no weight.
    limits = None if scene.psfs or basis else scaled_bounds(bounds, ranges)
    guess, least = np.median([_rules_of_thumb(crop, ranges, noise) for crop in crops], axis=0)
    ground = Ground(crops, noise.bands, ranges, limits, missing_share, least, noise.is_white)
    if basis is not None:
        mixing = noise_mixing(crops, basis) if basis.bands < MANY_BANDS else None
        crops = _affordable(crops, basis.rank)
        ground = replace(ground, crops=crops, subspace=Subspace.of(basis, ranges), mixing=mixing)
        # The first component has the noise of one band, and the contrast of them all.
        guess /= basis.bands**0.25
    ground = replace(ground, may_polish=may_polish and not missing_share)
    choice, pictures = choose_for_tv(ground, guess, watch)
    if scene.psfs:
        turn, gain = psf_faults.best_turn(ground, choice.weight)
        if turn == psf_faults.HALF_TURN and gain > _CERTAIN_TURN:
            mended = psf_faults.turned(scene.psfs, turn)
            choice, pictures = choose_for_tv(ground.with_psfs(mended), guess, watch)
            notes.append(f"The PSF was {turn}: only so does it fit the picture.")
        elif gain > _LIKELY_TURN:
            notes.append(f"The PSF would fit the picture better if it were {turn}. Try that.")
    if choice.psf_scale < _NOTABLY_NARROWER:
        notes.append(_DOUBTFUL_PSF.format(choice.psf_scale))
    is_starry = choice.is_starry
    guided = [_guided(ground, one, choice.weight) for one in regularizers]
    regularizer, is_polished = guided[0], False
    if len(guided) > 1 or ground.may_polish:
        best = best_entry(ground, guided, choice, pictures, watch)
        regularizer, choice, is_polished = best.regularizer, best.choice, best.is_polished
    else:
        choice = choose_after_tv(ground, regularizer, choice, pictures, watch)
    notes += [AT_EDGE] * choice.is_at_edge
    found = (mended, choice.curve, tuple(notes), is_starry, is_polished)
    return Tuning(choice.weight, ranges, regularizer, *found)


def _affordable(crops: list[Crop], rank: int) -> list[Crop]:
    count = max(_COMPONENT_VALUES // (rank * crops[0].counted[0].size), _LEAST_CROPS)
    return evenly_chosen(crops, count)


def _rules_of_thumb(crop: Crop, ranges: np.ndarray, noise: Noise) -> tuple[float, float]:
    """A weight for the noise, and one for a measured PSF's error, which no noise level shows."""
    fit = crop.scene.fit((), ranges)
    for_noise = rough_weight(fit, noise.levels / ranges)
    if noise.is_stated or not psf_faults.is_measured(crop.scene.psfs):
        return for_noise, 0.0
    low, high = fit.value_range()
    return for_noise, rough_weight(fit, _PSF_ERROR * (high - low))


def _guided(ground: Ground, regularizer: Regularizer, tv_weight: float) -> Regularizer:
    if not regularizer.needs_guide or regularizer.guide_weight is not None:
        return regularizer
    if ground.subspace is not None:
        return regularizer.guided(GUIDE_WEIGHT_SHARE * tv_weight)
    fit = ground.crops[len(ground.crops) // 2].scene.fit((), ground.ranges)
    return regularizer.guided(guide_weight_for(fit, tv_weight))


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


def _band_factors(crops: list[Crop], ranges: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """Divisors after which one weight suits every band; None where it already does."""
    lows, highs = np.swapaxes([crop.scene.fit((), ranges).value_range() for crop in crops], 0, 1)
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
