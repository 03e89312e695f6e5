"""Spikes in a cube: cosmic rays and impulses, of one pixel and one to a few bands.

What chance would not give stays: the same line in neighbouring pixels, or many lines in one.
"""

from functools import reduce
from itertools import product

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...kernels.interrupts import checkpoint
from ...kernels.mixing import mix
from ...model.subspace import pixel_fit

#: In deviations.
IMPULSE = 5.0
_WING, _COMPANION = 3.0, 3.5
# In counts.
_TAIL = 5
# A spike's width is taken at this share of its height. A companion has as much, or the second.
_ALIKE, _FAINTLY_ALIKE = 0.4, 0.1
# So many companions, or lines in one pixel, are in the scene; the second if chance gives fewer.
_MANY, _BY_CHANCE = 3, 0.1
# A spike leaks into the rest of its pixel's fit by less than this share.
_LEAK = 0.25
_ROUNDS, _SAMPLE, _BATCH = 5, 4000, 50_000
_BESIDE = np.array([(0, *one) for one in product((-1, 0, 1), repeat=2) if any(one)])
_AROUND = np.array([one for one in product((-1, 0, 1), *[range(-2, 3)] * 2) if any(one[1:])])


def _widest(bands: int) -> int:
    return int(np.clip(bands // 10, 3, 8))


def least_steps(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The size of one count in each band: a few photons in the dark are no spike."""
    steps, stride = np.zeros(len(picture)), picture[0].size // _SAMPLE | 1
    for band, (plane, kept) in enumerate(zip(picture, known, strict=True)):
        levels = np.unique(plane.flat[::stride][kept.flat[::stride]]).astype(float)
        steps[band] = np.diff(levels).min() if len(levels) > 1 else 0
    # A dark band may show no step, or only that up to its spike.
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    return np.where((steps == 0) | (steps > IMPULSE * usual), usual, steps)


def clipped_spikes(picture: np.ndarray, known: np.ndarray, step: float | None = None) -> np.ndarray:
    """For a first basis to learn from: no peak along the bands is far above its neighbours'."""
    values = np.where(known, picture, np.inf).astype(np.result_type(picture, "f4"), copy=False)
    reach = _widest(len(values))
    background = -_running_least(-_running_least(values, reach), reach)
    peaks = np.subtract(values, background, out=np.zeros_like(values), where=known)
    floors = 2 * peaks.sum(axis=(1, 2), dtype=float) / np.maximum(known.sum(axis=(1, 2)), 1)
    floors = np.maximum(floors, IMPULSE / 2 * (step or least_steps(picture, known)))
    flat = np.flatnonzero(peaks > 2 * floors[:, None, None])
    places = np.transpose(np.unravel_index(flat, peaks.shape))
    high = np.maximum(_at(peaks, places, _BESIDE).max(axis=1), floors[places[:, 0]])
    own = peaks.take(flat)
    values.put(flat, values.take(flat) - (own - high) * (own > 2 * high))
    values[~known] = 0
    return values


def _running_least(values: np.ndarray, reach: int) -> np.ndarray:
    """Along the bands, by doubling: SciPy's filter is slow across the planes of a cube."""
    checkpoint()
    least, covered = np.pad(values, ((reach, reach), (0, 0), (0, 0)), "edge"), 1
    while (step := min(covered, 2 * reach + 1 - covered)) > 0:
        least, covered = np.minimum(least[step:], least[:-step]), covered + step
    return least


def _at(cube: np.ndarray, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """As (places, offsets), and 0 past the cube's faces."""
    parts = [np.zeros((0, len(offsets)), cube.dtype)]
    for first in range(0, len(places), _BATCH):
        checkpoint()
        moved = [
            np.add.outer(*one)
            for one in zip(places[first : first + _BATCH].T, offsets.T, strict=True)
        ]
        inside = ((at >= 0) & (at < n) for at, n in zip(moved, cube.shape, strict=True))
        values = cube.take(np.ravel_multi_index(moved, cube.shape, mode="clip"))
        parts.append(values * reduce(np.logical_and, inside))
    return np.concatenate(parts)


def take_out_impulses(
    basis: Basis,
    values: np.ndarray,
    residual: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    levels: np.ndarray,
) -> int:
    """Clear them in ``known``, renew their pixels' ``residual``, and return how many there were."""
    scales, stride = np.ones(len(residual), np.float32), known[0].size // _SAMPLE | 1
    for band, (plane, kept) in enumerate(zip(residual, known, strict=True)):
        checkpoint()
        if (sample := plane.ravel()[::stride][kept.ravel()[::stride]]).size:
            scales[band] = max(1.48 * np.median(abs(sample)), 0.5, steps[band])
    pixels, total = np.arange(known[0].size), 0
    for attempt in range(_ROUNDS):
        peaks = _peaks(residual, known, scales, pixels if attempt else np.s_[:])
        # Where photons are counted, the variance follows the light, and the tail is long.
        at, own = peaks[:, 0], residual[*peaks.T]
        light = np.maximum(values[*peaks.T] - own + levels[at], 0)
        variance = light * steps[at] / np.maximum(steps[at] * levels[at], 1)
        peaks = peaks[abs(own) > IMPULSE * np.sqrt(variance) + _TAIL * steps[at]]
        if not len(spikes := _spikes(residual, known, scales, peaks, is_first=not attempt)):
            break
        known[*spikes.T], total = False, total + len(spikes)
        pixels = np.unique(np.ravel_multi_index(spikes.T[1:], known.shape[1:]))
        own, kept = (one.reshape(len(one), 1, -1)[..., pixels] for one in (values, known))
        own -= mix(basis.vectors, pixel_fit(basis.vectors, basis.priors, own, kept))
        residual.reshape(len(own), 1, -1)[..., pixels] = own * kept
    return total


def _peaks(
    residual: np.ndarray, known: np.ndarray, scales: np.ndarray, pixels: np.ndarray | slice
) -> np.ndarray:
    """The (band, row, column) of the outliers among these pixels."""
    planes, kept = (one.reshape(len(one), -1)[:, pixels] for one in (residual, known))
    loudness = np.zeros(planes.shape[1], np.float32)
    for plane, scale in zip(planes, scales, strict=True):
        checkpoint()
        loudness += np.minimum(abs(plane) / scale, 2 * IMPULSE)
    # Bright pixels are noisier in all their bands.
    limits = IMPULSE * np.maximum(1.25 * loudness / np.maximum(kept.sum(axis=0), 1), 1)
    numbers, size = np.arange(known[0].size)[pixels], known[0].size
    found = [numbers[abs(one) > scale * limits] for one, scale in zip(planes, scales, strict=True)]
    flat = np.concatenate([band * size + at for band, at in enumerate(found)])
    return np.transpose(np.unravel_index(flat, residual.shape))


def _spikes(
    residual: np.ndarray, known: np.ndarray, scales: np.ndarray, places: np.ndarray, is_first: bool
) -> np.ndarray:
    """Those of the outliers that are spikes, with their wings."""
    bands, pixels = len(residual), known[0].size
    in_band, widest = np.bincount(places[:, 0], minlength=bands), _widest(bands)
    own = residual[*places.T]
    is_top = (_at(residual, places, np.array([(-1, 0, 0), (1, 0, 0)])).T / own <= 1).all(axis=0)
    # Photons make some bands of some areas noisier.
    unsure = is_top & (abs(own) < 4 * IMPULSE * scales[places[:, 0]])
    around = 1.48 * np.median(abs(_at(residual, places[unsure], _AROUND)), axis=1)
    is_top[unsure] = abs(own[unsure]) > IMPULSE * around
    places, own = places[is_top], own[is_top, None]

    along = np.outer(np.arange(-widest, widest + 1), (1, 0, 0))
    profile, scale = _at(residual, places, along) / own, scales[places[:, :1]] / abs(own)
    is_gap = ~_at(known, places, along)
    width = np.sum(_run((profile > _ALIKE) | is_gap) & ~is_gap, axis=1)
    is_narrow, pixel = width <= widest, np.ravel_multi_index(places.T[1:], known.shape[1:])
    tallest = np.zeros(pixels)
    np.maximum.at(tallest, pixel, abs(own[:, 0]))
    share = abs(own[:, 0]) / tallest[pixel]
    is_spike = is_narrow & (share > _LEAK)

    beside = _at(residual, places, _BESIDE) / own
    limit = np.minimum(np.maximum(_FAINTLY_ALIKE, _COMPANION * scale), _ALIKE)
    companions, count = np.sum(beside > limit, axis=1), in_band[places[:, 0]]
    others = np.maximum(count - companions - 1, 0) / pixels
    chance = count * scipy.special.comb(len(_BESIDE), companions) * others**companions
    is_spike &= (companions < _MANY) & (chance > _BY_CHANCE)
    if is_first:
        is_line = is_narrow & (own[:, 0] > 0) & (share > _FAINTLY_ALIKE)
        lines = np.bincount(pixel[is_line], minlength=pixels)[pixel]
        rate = (np.count_nonzero(is_line) - lines + 1) / pixels
        chance = pixels * scipy.special.gammainc(np.maximum(lines, 1), rate)
        is_spike &= (lines < _MANY) | (chance > _BY_CHANCE)
    wings = (_run((profile > _WING * scale) | is_gap) & ~is_gap)[is_spike]
    return np.asarray((places[is_spike, None] + along)[wings])


def _run(flags: np.ndarray) -> np.ndarray:
    """Those that are joined to the middle of each row."""
    middle = flags.shape[1] // 2
    down, up = (np.minimum.accumulate(flags[:, middle::way], axis=1) for way in (-1, 1))
    return np.hstack([down[:, :0:-1], up])
