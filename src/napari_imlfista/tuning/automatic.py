"""All that ``weight="auto"`` settles: the noise, hot pixels, the bands' balance and the weight."""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs import largest_known
from ..records import WeightCurve
from ..regularizers import Regularizer
from ..scene import Scene
from .crops import sample_crops
from .guide import rough_weight
from .noise import noise_levels
from .spikes import find_spikes, rules_out_spikes
from .weight import choose_weight

# Bands whose best weights differ by less than this factor share one data range.
_UNEQUAL = 3.0
# Fewer missing values than this hardly move the best weight.
_NOTABLE_MISSING_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Tuning:
    """A scene with the weight and each band's data range that it will be restored with."""

    scene: Scene
    weight: float
    ranges: np.ndarray
    noise: np.ndarray | None = None
    curve: WeightCurve | None = None
    notes: tuple[str, ...] = ()


def tune(
    scene: Scene,
    regularizer: Regularizer,
    ranges: np.ndarray,
    noise: np.ndarray | None,
    bounds: tuple[float, float] | None,
    *,
    balance: bool,
) -> Tuning:
    """Choose the weight. With ``balance``, very unequal bands get data ranges of their own."""
    index, notes = scene.fullest_index(), []
    if noise is None:
        noise = noise_levels(scene.planes[index], scene.known(index))
    spikes, contrast, missing_share = _survey(scene, index, ranges, noise)
    judged = scene
    if spikes.any() and rules_out_spikes(scene.psfs):
        judged = scene = scene.without(spikes)
        notes.append(
            f"{np.count_nonzero(spikes)} hot or cold pixels are too sharp to have passed through "
            "the PSF, and were taken as missing."
        )
    elif spikes.any():
        # These may be stars, and they stay. Only those that outshine all else would sway the score.
        rest = scene.without(spikes)
        limit = largest_known(rest.planes, rest.unknown)
        judged = scene.without(spikes & ((scene.planes > limit) | (scene.planes < -limit)))
    if balance and (factors := _band_factors(noise, contrast)) is not None:
        ranges = factors * np.max(scene.band_peaks() / factors)
        notes.append(
            "The bands differ much in noise or brightness, so each has its own data range."
        )
    if crops := sample_crops(judged, ranges):
        # Through a blur, known values speak for the missing ones beside them.
        notable = missing_share > _NOTABLE_MISSING_SHARE and not scene.psfs
        # With bounds a deblurring is too slow for a trial to finish, and would favour no weight.
        limits = None if scene.psfs else scaled_bounds(bounds, ranges)
        weight, curve = choose_weight(
            crops, regularizer, noise / ranges, limits, notable * missing_share
        )
    else:
        weight, curve = rough_weight(scene.fit(index, ranges), noise / ranges), None
    return Tuning(scene, weight, ranges, noise, curve, tuple(notes))


def scaled_bounds(bounds: tuple[float, float] | None, ranges: np.ndarray) -> np.ndarray | None:
    return None if bounds is None else np.array(bounds) / ranges[:, None]


def _survey(
    scene: Scene, typical: tuple[int, ...], ranges: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The spikes of all pictures; each band's contrast and the missing share of a typical one."""
    unblurred, spikes = replace(scene, psfs=[]), np.empty(scene.planes.shape, bool)
    for index in np.ndindex(scene.layout.stack):
        fit = unblurred.fit(index, ranges)
        spikes[index] = find_spikes(fit.observed, fit.weight_rows, noise / ranges)
        if index == typical:
            (low, high), missing_share = fit.value_range(), 1 - fit.known_share
    return spikes, (high - low) * ranges, missing_share


def _band_factors(noise: np.ndarray, contrast: np.ndarray) -> np.ndarray | None:
    """Divisors after which one weight suits every band; None where it already does."""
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
