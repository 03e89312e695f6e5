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
from .spikes import find_spikes
from .weight import choose_weight

# Bands whose best weights differ by less than this factor share one data range.
_UNEQUAL = 3.0
# A PSF with no tap above this spreads any real point over its neighbours.
WIDE_PSF_PEAK = 0.25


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
    index = scene.fullest_index()
    if noise is None:
        noise = noise_levels(scene.planes[index], scene.known(index))
    plain = replace(scene, psfs=[])
    spikes, notes = np.empty(scene.planes.shape, bool), []
    for each in np.ndindex(scene.layout.stack):
        fit = plain.fit(each, ranges)
        spikes[each] = find_spikes(fit.observed, fit.weight_rows, noise / ranges)
        if each == index:
            low, high = fit.value_range()
            share = float(fit.weight_rows.mean())
    del fit
    count = np.count_nonzero(spikes)
    if count and scene.psfs and max(psf.max() for psf in scene.psfs) < WIDE_PSF_PEAK:
        scene = replace(scene, unknown=spikes if scene.unknown is None else scene.unknown | spikes)
        notes.append(
            f"{count} hot or cold pixels are too sharp to have passed through the PSF, "
            "and were taken as missing."
        )
    if (
        balance
        and (factors := _band_factors(noise, (high - low) * ranges, regularizer)) is not None
    ):
        unknown = [
            None if scene.unknown is None else scene.unknown[..., b, :, :]
            for b in range(len(noise))
        ]
        peaks = [
            largest_known(scene.planes[..., b, :, :], unknown[b], 0.0) for b in range(len(noise))
        ]
        ranges = factors * np.max(peaks / factors)
        notes.append(
            "The bands differ much in noise or brightness, so each has its own data range."
        )
    crops = sample_crops(scene, ranges, spikes if count else None)
    if not crops:
        return Tuning(
            scene,
            rough_weight(scene.fit(index, ranges), float(np.median(noise / ranges))),
            ranges,
            noise,
            None,
            tuple(notes),
        )
    missing_share = 1 - share if share < 0.95 and not scene.psfs else 0.0
    weight, curve = choose_weight(
        crops, regularizer, noise / ranges, scaled_bounds(bounds, ranges), missing_share
    )
    return Tuning(scene, weight, ranges, noise, curve, tuple(notes))


def scaled_bounds(bounds: tuple[float, float] | None, ranges: np.ndarray) -> np.ndarray | None:
    return None if bounds is None else np.array(bounds) / ranges[:, None]


def _band_factors(
    noise: np.ndarray, contrast: np.ndarray, regularizer: Regularizer
) -> np.ndarray | None:
    """Divisors after which one weight suits every band; None where it already does."""
    alive = (noise > 0) & (contrast > 0)
    if not alive.any():
        return None
    factors = noise[alive]
    if not regularizer.couples_bands:
        factors = factors * np.sqrt(factors / contrast[alive])
    if factors.max() < _UNEQUAL * factors.min():
        return None
    everywhere = np.full(len(noise), factors.max())
    everywhere[alive] = factors
    return everywhere
