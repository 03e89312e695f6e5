"""Noise as instruments make it: uneven, following the brightness, correlated, or striped.

It is read from the cosine spectra of small blocks. The highest frequencies give the white part,
fitted as a smooth function of brightness and place. The quietest blocks give the rest: the
spectrum of correlated noise levels off towards low frequencies, where that of a scene keeps rising.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.interrupts import checkpoint
from ...kernels.parallel import share_out
from ...model.noise import BLOCK, PLACE_KNOTS, BandNoise, NoiseModel, correlated_spectra
from ...model.scene import Scene
from ..crops import Crop
from ..flaws.spikes import spike_limits
from .blocks import has_points
from .levels import typical_noise

_BLOCKS, _LEAST_BLOCKS_PER_BAND = 12_000, 1_000
_TOO_FEW_BLOCKS = 20
_LEAST_KNOWN_SHARE = 0.04

_DOWN, _ACROSS = np.mgrid[:BLOCK, :BLOCK]
_RADIUS = np.hypot(_DOWN, _ACROSS)
# Stripes and straight edges live in the first row and column of a spectrum.
_OBLIQUE = (_DOWN > 0) & (_ACROSS > 0)
_LOW, _HIGH = _OBLIQUE & (_RADIUS < 3.7), _OBLIQUE & (_RADIUS >= 7)
_MIDDLE = _OBLIQUE & ~_LOW & ~_HIGH

# Texture has this much power in the high band, for each unit by which the middle band exceeds it.
# A soft scene has less: this times the root of the middle band's share of the low one.
TEXTURE_LEAK, _STEEP_LEAK = 0.6, 1.8
# A block counts less as this share of its low band's power outgrows the noise.
_TEXTURE_DOUBT = 0.3
# Noise alone seldom gives a block so many times its own power. Past that, it counts ever less.
_LOUDEST_BLOCK = 2.0
_BRIGHTNESS_KNOTS = (0, 0.1, 0.35, 0.65, 0.9, 1)
# The pull towards uniform noise, in blocks that do not overlap.
_PRIOR_BLOCKS = 3.0

_QUIETEST_SHARE = 0.1
# The median of the mean power at four frequencies, over its expectation.
_MEDIAN_POWER = 0.84
# Power laws for the scene.
_SCENE_SLOPES = np.array([1, 2, 3, 4])
# Correlated noise that explains less of the quietest blocks is more likely texture.
_CORRELATED_SHARE = (0.45, 0.6)


def fit_levels(noise: NoiseModel, scene: Scene, crops: Sequence[Crop]) -> NoiseModel:
    """With each band's level and make-up. Where too little is known to tell, that is white."""
    if noise.levels.size:
        return replace(noise, outliers=spike_limits(crops, noise.levels, noise.levels))
    quietest = typical_noise(scene)
    pixels = sum(len(crop.rows) * len(crop.columns) for crop in crops)
    wanted = max(_BLOCKS // len(quietest), _LEAST_BLOCKS_PER_BAND)
    stride = int(np.clip(np.sqrt(pixels / wanted), 2, BLOCK))
    # A grain is read with more care. Where it is white, points and what it spares are the scene.
    is_white = bool(noise.grain and noise.grain.is_white and noise.grain.level)
    if (spares := is_white and bool(noise.spared)) and noise.grain:
        quietest = np.minimum(quietest, noise.grain.levels(len(quietest)))
    tasks = [(crops, n, stride, it, is_white, spares) for n, it in enumerate(quietest)]
    fits = share_out(_fit_band, tasks)
    pairs = zip(fits, quietest.tolist(), strict=True)
    bands, levels, loudest = zip(*(fit or (BandNoise(), it, it) for fit, it in pairs), strict=True)
    outliers = spike_limits(crops, quietest, np.maximum(loudest, quietest))
    return replace(noise, levels=np.array(levels), bands=bands, outliers=outliers)


def _fit_band(
    crops: Sequence[Crop], band: int, stride: int, quietest: float, skips_points: bool, spares: bool
) -> tuple[BandNoise, float, float] | None:
    """The band's noise, its overall deviation, and its deviation where that is largest."""
    checkpoint()
    crops = [crop for crop in crops if min(len(crop.rows), len(crop.columns)) >= BLOCK]
    known = [crop.scene.planes[band][crop.scene.measured()[band]].astype(float) for crop in crops]
    unit = max((np.ptp(values) for values in known if values.size), default=0)
    if not unit:
        return None
    blocks = [_block_spectra(crop, band, unit, stride) for crop in crops]
    *parts, is_pointed = (np.concatenate(part) for part in zip(*blocks, strict=True))
    has_enough = np.count_nonzero(~is_pointed) >= _TOO_FEW_BLOCKS
    power, brightness, rows, columns = (
        part[~is_pointed] if skips_points and has_enough else part for part in parts
    )
    lively = power[:, _OBLIQUE].sum(axis=1) > 1e-24
    if np.count_nonzero(lively) < _TOO_FEW_BLOCKS:
        return None
    knots = np.unique(np.quantile(brightness, _BRIGHTNESS_KNOTS))
    # Noise may rise with the brightness, as photons make it, or fall, as a gamma curve does.
    rises = np.cumsum(np.eye(len(knots))[:, :0:-1], axis=1)
    ramps = np.column_stack([np.ones(len(knots)), rises, 1 - rises])
    places = (_hats(rows, PLACE_KNOTS), _hats(columns, PLACE_KNOTS))
    basis = np.column_stack([_hats(brightness, knots) @ ramps, *places])
    terms = white_terms(Octaves.of_cosines(power), basis, _PRIOR_BLOCKS * (BLOCK / 2 / stride) ** 2)
    uniform, correlated = _split_spectrum(_quiet_spectrum(power[lively]))
    # Blocks with no noise at all, such as clipped ones, have no part in the quiet spectrum.
    uniform *= lively.mean()
    stripes = _stripes(power[lively])
    if spares:
        correlated, stripes = 0 * correlated, (0.0, 0.0)
    rest = (correlated_spectra(_RADIUS / BLOCK) @ correlated).mean() + sum(stripes)
    total = np.maximum(basis @ terms, uniform) + rest
    level, loudest = unit * np.sqrt([total.mean(), np.quantile(total, 0.99)])
    # Compression strips the highest frequencies, where the white part is read.
    is_white = not correlated.any() and level >= quietest / 4
    if not (level := max(level, quietest)):
        return None
    scale = (unit / level) ** 2
    by_ramp, by_row, by_column = np.split(scale * terms, [-2 * len(PLACE_KNOTS), -len(PLACE_KNOTS)])
    noise = BandNoise(
        knots=unit * knots,
        by_brightness=ramps @ by_ramp,
        by_row=by_row,
        by_column=by_column,
        floor=scale * uniform,
        spectrum=scale * correlated,
        stripes=scale * np.array(stripes),
        is_white=bool(is_white),
    )
    return noise, level, loudest


def known_blocks(crop: Crop, band: int, side: int, stride: int) -> tuple[np.ndarray, ...]:
    """Those that are known enough, the shares that are, and their rows and columns of blocks."""
    values, known = (
        sliding_window_view(one, (side, side))[::stride, ::stride] for one in crop.filled(band)
    )
    is_whole = crop.scene.unknown is crop.scene.saturation is None
    shares = np.ones(known.shape[:2]) if is_whole else known.mean(axis=(2, 3))
    used = np.nonzero(shares > max(_LEAST_KNOWN_SHARE, shares.mean() / 2))
    return values[used], shares[used], *used


def _block_spectra(crop: Crop, band: int, unit: float, stride: int) -> tuple[np.ndarray, ...]:
    """Of each block that is known enough: its power, mean, row, column and `has_points`."""
    values, shares, rows, columns = known_blocks(crop, band, BLOCK, stride)
    values = values / unit
    spectra: np.ndarray = scipy.fft.dctn(values, axes=(1, 2), norm="ortho")
    return (
        spectra**2 / shares[:, None, None],
        spectra[:, 0, 0] / BLOCK,
        crop.rows[rows * stride + BLOCK // 2],
        crop.columns[columns * stride + BLOCK // 2],
        has_points(values),
    )


def _hats(positions: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(positions, knots, hat) for hat in np.eye(len(knots))])


class Octaves(NamedTuple):
    """Each block's power at low and at high frequencies, and the latter without its texture."""

    low: np.ndarray
    high: np.ndarray
    white: np.ndarray

    @classmethod
    def of_cosines(cls, power: np.ndarray) -> "Octaves":
        low, middle, high = (power[:, part].mean(axis=1) for part in (_LOW, _MIDDLE, _HIGH))
        fall = max(np.mean(middle - high), 0) / max(np.mean(low - high), 1e-30)
        leak = min(_STEEP_LEAK * fall**0.5, TEXTURE_LEAK)
        return cls(low, high, high - leak * (middle - high))

    def where(self, chosen: np.ndarray) -> "Octaves":
        return Octaves(*(part[chosen] for part in self))


def white_terms(power: Octaves, basis: np.ndarray, prior: float) -> np.ndarray:
    """Reweighted least squares of the blocks' white power, in which plain blocks count most.

    No term is negative, so a quiet block rules out noise in all that are like it.
    """
    low, high, white = power
    variance = np.full(len(high), high.mean())
    ridge = np.sqrt(prior) * np.eye(basis.shape[1] + 1)[1:-1]
    for _ in range(8):
        typical = max(variance.mean(), 1e-24)
        variance = np.maximum(variance, typical / 5)
        weights = typical / (variance + _TEXTURE_DOUBT * low)
        weights /= np.maximum(high / (_LOUDEST_BLOCK * variance), 1) ** 2
        system = np.column_stack([basis, white / typical]) * weights[:, None]
        small = np.asarray(np.linalg.qr(np.vstack([system, ridge]), mode="r"))
        terms = typical * scipy.optimize.nnls(small[:, :-1], small[:, -1], maxiter=1000)[0]
        variance = basis @ terms + 1e-3 * typical
    return terms


def _quiet_spectrum(power: np.ndarray) -> np.ndarray:
    """Half of the frequencies choose the blocks for the other half, so that luck has no part."""
    spectrum, odd = np.empty((BLOCK, BLOCK)), (_DOWN + _ACROSS) % 2 == 1
    for judges in (odd, ~odd):
        ranked = np.argsort(power[:, judges & _OBLIQUE].sum(axis=1), kind="stable")
        quietest = ranked[: max(int(_QUIETEST_SHARE * len(power)), _TOO_FEW_BLOCKS // 2)]
        spectrum[~judges] = power[quietest].mean(axis=0)[~judges]
    return spectrum


def _stripes(power: np.ndarray) -> tuple[float, ...]:
    """Stripes cross most of the plain blocks, which a frame or a straight edge does not."""
    oblique = power[:, _OBLIQUE].sum(axis=1)
    plain = power[oblique <= np.median(oblique)]
    lines = (np.median(one[:, 4:, :2].mean(axis=1), axis=0) for one in (plain, plain.mT))
    return tuple(max(along - 2 * beside, 0) / BLOCK / _MEDIAN_POWER for along, beside in lines)


def _split_spectrum(spectrum: np.ndarray) -> tuple[float, np.ndarray]:
    """The white power and the correlated powers, once power laws have taken the scene's."""
    radius, typical = _RADIUS[_OBLIQUE], spectrum[_OBLIQUE].mean()
    power = spectrum[_OBLIQUE] / max(typical, 1e-300)
    gaussians = correlated_spectra(radius / BLOCK)
    laws = (radius[:, None] ** 2 + 0.5) ** (-_SCENE_SLOPES / 2)
    near = abs(radius[:, None] - radius) < 1
    expected = near @ power / near.sum(axis=1) + 1e-6
    shapes = np.column_stack([np.ones(len(radius)), gaussians, laws]) / expected[:, None]
    white, *rest = scipy.optimize.nnls(shapes, power / expected, maxiter=1000)[0]
    correlated = np.array(rest[: gaussians.shape[1]])
    belief = np.interp((gaussians @ correlated).mean(), _CORRELATED_SHARE, (0, 1))
    return white * typical, correlated * typical * belief
