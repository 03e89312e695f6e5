"""A camera's gain, offset and read noise, from how the noise grows with the brightness.

Photons make the variance a straight line of the mean. Its slope is the gain. The line alone does
not tell the offset from the read noise: that takes a level, dark background.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.camera import Poisson
from ...model.noise import BLOCK
from ...model.scene import Scene
from ..crops import Crop, sample_crops
from ..power_spectrum import taper
from .blocks import has_points
from .fit import TEXTURE_LEAK, Octaves, known_blocks, white_terms
from .tapered import ring_powers

_LEAST_BLOCKS, _AMPLE_BLOCKS, _SIDE = 40, 8000, BLOCK + 2
# In cycles per pixel: the middle frequencies, the two halves of the high ones, and all of those.
_RINGS = ((0.3, 0.43), (0.43, 0.52), (0.52, 1), (0.43, 1))
# A texture's power at low frequencies. Those of a tapered block would show its shading instead.
_LOW_OVER_MIDDLE = 10
_BRIGHTEST = 0.995
# Photon noise grows at least so many times in variance from the dark to the bright, and as fast in
# the brighter half as in the darker, to within the second factor. Clipped white noise does not.
_LEAST_GROWTH, _STRAIGHT, _QUITE_STRAIGHT = 1.6, 2.5, 1.4
# So many of the blocks, within their noise of the darkest, make a background.
_BACKGROUND_SHARE, _BACKGROUND_DEVIATIONS = 0.15, 5
# A hundredth of the blocks, and the darkest one, lie under so many deviations below it.
_BELOW_BACKGROUND = np.array([3.1, 6])
# Within these shares, a gain is the step between the values, and a zero of the line is 0.
_COUNTED, _NO_OFFSET = 0.15, 0.1
_SAMPLE = 20_000
_ROUNDING = 1e-5
# A variance that does not grow is taken to grow by this share, so that there is a gain.
_FLAT = 0.05


@dataclass(frozen=True)
class _PhotonTransfer:
    """``variance`` is the one at the ``darkest`` mean, and ``step`` that between the values."""

    darkest: float
    mean: float
    lowest: float
    variance: float
    slope: float
    step: float
    has_background: bool = False
    grows: bool = False
    has_areas: bool = False
    #: The slope in the brighter half, over that in the darker.
    bend: float = 0.0

    @property
    def at_mean(self) -> float:
        return self.variance + self.slope * (self.mean - self.darkest)

    def is_straight(self, most_bend: float) -> bool:
        """Edges make the middle tones louder. That is no bend where the line is that of counts."""
        ratios = np.array([self.slope, self.at_mean / (self.mean or 1)]) / (self.step or 1)
        is_counted = bool(np.all(abs(ratios - 1) < 2 * _COUNTED))
        return (is_counted or self.bend > 1 / _STRAIGHT) and self.bend < most_bend

    def camera(self, gain: float | None, offset: float | None, noise: float | None) -> list[float]:
        at_mean = self.at_mean
        if gain is None and offset is not None and noise is not None and self.mean > offset:
            gain = (at_mean - noise**2) / (self.mean - offset) if at_mean > noise**2 else None
        # Read noise would take some values below the darkest mean.
        is_floored = self.darkest - self.lowest < self.step
        # The noise of a dim background is known better than its growth, and may be that of counts.
        excess = self.variance - self.step * self.darkest
        is_floored |= (
            abs(self.lowest) < _NO_OFFSET * self.step and abs(excess) < _COUNTED * self.variance
        )
        if gain is None:
            is_counted = abs(self.slope - self.step) < _COUNTED * (1 + is_floored) * self.step
            gain = self.step if is_counted else self.slope
        zero = self.darkest - self.variance / gain
        if abs(gain - self.slope) > _COUNTED * gain or not self.has_background:
            zero = self.mean - at_mean / gain
        if abs(zero) < _NO_OFFSET * min(self.mean, 3 * self.darkest + gain):
            zero = 0.0
        if is_floored and gain == self.step:
            zero = self.lowest
        if offset is None and noise is not None:
            offset = min(zero + noise**2 / gain, self.darkest)
        elif offset is None:
            # With whole photons the darkest block is a poor guide: chance makes it much too dark.
            offset = self.darkest if self.has_background and gain != self.step else zero
            # A line that ends below 0 shows read noise, not a negative offset.
            offset = min(max(offset, 0), self.lowest if gain == self.step else self.darkest)
        return [gain, offset, max(gain * (offset - zero), 0) ** 0.5 if noise is None else noise]


def fit_camera(
    scene: Scene, given: Poisson, is_likely: bool = False, is_doubted: bool = False
) -> tuple[Poisson, bool]:
    """``given`` with its gaps filled, and whether the noise looks like that of photons.

    Where that ``is_likely``, any growth of the noise is enough. Where it ``is_doubted``, as for
    speckle, the growth must be quite straight.
    """
    crops, bands = sample_crops(replace(scene, psfs=[])), scene.layout.bands
    stated = (np.resize(np.array(value, object), bands) for value in vars(given).values())
    curves = [_photon_transfer(crops, band) or _flat(scene, band) for band in range(bands)]
    found = np.array([curve.camera(*own) for curve, *own in zip(curves, *stated, strict=True)])
    kept = {name: value for name, value in vars(given).items() if value is not None}
    most = _QUITE_STRAIGHT if is_doubted else _STRAIGHT
    votes = sum(
        one.grows and (is_likely or (one.has_areas and one.is_straight(most))) for one in curves
    )
    return replace(rounded_camera(*found.T), **kept), 2 * votes >= bands


def rounded_camera(*by_band: np.ndarray) -> Poisson:
    """From the gains, the offsets and the read noises. Bands that agree share one number."""
    rounded = [[float(f"{number:.6g}") for number in numbers] for numbers in by_band]
    gain, offset, noise = (each if len(set(each)) > 1 else each[0] for each in rounded)
    return Poisson(gain=gain, offset=offset, read_noise=noise)


def step_between(values: np.ndarray) -> float:
    """The least one, or 0. Values that differ by no more than rounding are taken as equal."""
    levels = np.unique(values).astype(float)
    groups = np.cumsum(np.diff(levels, prepend=levels[0]) > _ROUNDING * abs(levels).max())
    steps = np.diff(np.bincount(groups, levels) / np.bincount(groups))
    return float(np.median(steps[steps < 1.25 * steps.min()])) if steps.size else 0.0


def _flat(scene: Scene, band: int) -> _PhotonTransfer:
    known = scene.planes[..., band, :, :][scene.measured()[..., band, :, :]]
    level = float(known.min()) if known.size else 0.0
    return _PhotonTransfer(level, level, level, 0.0, abs(level) / 100 or 1.0, 0.0)


def _photon_transfer(crops: Sequence[Crop], band: int) -> _PhotonTransfer | None:
    parts = [crop.scene.planes[band][crop.scene.measured()[band]] for crop in crops]
    values = np.concatenate([np.zeros(0), *parts])
    if not values.size or not (unit := float(np.ptp(values))):
        return None
    lowest, mean = float(values.min()), float(values.mean())
    step = step_between(values[:: values.size // _SAMPLE | 1]) or unit
    large = [crop for crop in crops if min(len(crop.rows), len(crop.columns)) >= _SIDE]
    stride = int(
        np.clip(np.sqrt(values.size / _AMPLE_BLOCKS * min(crops[0].scene.bands, 3)), BLOCK // 2, 6)
    )
    blocks = [known_blocks(crop, band, _SIDE, stride)[:2] for crop in large]
    if sum(len(shares) for _, shares in blocks) < _LEAST_BLOCKS:
        # Too small to measure: its values are taken for counts.
        gain = step if step > unit / 1e4 else unit / 100
        return _PhotonTransfer(lowest, mean, lowest, gain * max(lowest, 0), gain, step)
    squares, shares = (np.concatenate(part) for part in zip(*blocks, strict=True))
    power, means = _tapered(squares / np.float64(unit), shares)
    inner = squares[:, 1:-1, 1:-1] / np.float64(unit)
    is_pointed, levels = has_points(inner), inner.mean(axis=(1, 2))
    darkest, brightest = np.quantile(levels, 0.01), np.quantile(means, _BRIGHTEST)
    span = max(brightest - darkest, 1e-6)
    rise, ones = np.maximum(means - darkest, 0) / span, np.ones(len(means))
    base, growth = white_terms(power, np.column_stack([ones, rise]), 1e-3)
    halves = np.column_stack([ones, np.minimum(rise, 0.35), np.maximum(rise - 0.35, 0)])
    _, lower, upper = white_terms(power, halves, 1e-3)
    grows, bend = growth > (_LEAST_GROWTH - 1) * base, upper / (lower + 1e-300)
    # Emitters on an even ground are brighter and louder together too, but no area is.
    plain = ~is_pointed | (np.count_nonzero(~is_pointed) < _LEAST_BLOCKS)
    even, added = white_terms(power.where(plain), np.column_stack([ones, rise])[plain], 1e-3)
    has_areas = added * rise[plain].max() > (_LEAST_GROWTH - 1) / 2 * even
    chance = base**0.5 / BLOCK + 1e-9
    dark = levels[levels < darkest + _BACKGROUND_DEVIATIONS * chance]
    level = float(np.median(dark))
    # Only chance makes a block darker than no light.
    is_level = bool(np.all(level - np.array([darkest, dark.min()]) < _BELOW_BACKGROUND * chance))
    if has_background := is_level and len(dark) > _BACKGROUND_SHARE * len(levels):
        base, darkest = base + growth * (level - darkest) / span, level
    slope = max(growth, _FLAT * base, 1e-12) / span * unit
    variance, kinds = base * unit**2, (has_background, bool(grows), bool(has_areas), bend)
    return _PhotonTransfer(darkest * unit, mean, lowest, variance, slope, step, *kinds)


def _tapered(blocks: np.ndarray, known_shares: np.ndarray) -> tuple[Octaves, np.ndarray]:
    """Their power, and the brightness that it belongs to."""
    window = taper(blocks.shape[1:])
    middle, upper, top, high = ring_powers(blocks, window, _RINGS) / known_shares
    # Texture falls from ring to ring, and white noise does not.
    trust = 1 / (middle + high + np.median(high) + 1e-30)
    leak = np.clip(trust @ (upper - top) / max(trust @ (middle - high), 1e-30), 0, TEXTURE_LEAK)
    power = Octaves(_LOW_OVER_MIDDLE * middle, high, high - leak * (middle - high))
    return power, np.tensordot(blocks, window**2 / np.sum(window**2))
