"""Lines of single bands that say nothing of the scene. Each is marked in a (bands, lines) table."""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...kernels.interrupts import checkpoint
from .band_stripes import SHORTEST_LINE
from .impulses import IMPULSE
from .lines import Lines

_WIDEST = 8
# Fewer known values make a dead line if chance would make them equal as seldom as this.
_COINCIDENCE = 2e-4
# Where one count is more than this share of the noise, a line is loud by chance, or by its light.
_FEW_COUNTS = 0.3
# A line of the scene leaves at least this share of itself in the next band.
_SHARED = 0.1


def flat_lines(picture: np.ndarray, known: np.ndarray, axis: int) -> np.ndarray:
    """Rows or columns that hold one value, in a band whose values seldom repeat.

    A wide run of them is a margin of the scene, unless most bands show something there.
    """
    dead = np.zeros((len(picture), picture.shape[3 - axis]), bool)
    for plane, kept, found in zip(picture, known, dead, strict=True):
        checkpoint()
        values, seen = (plane, kept) if axis == 1 else (plane.T, kept.T)
        first = values[seen.argmax(axis=0), np.arange(seen.shape[1])]
        repeats, counts = ((values == first) & seen).sum(axis=0), seen.sum(axis=0)
        is_flat = repeats == counts
        chance = (np.sum(repeats[~is_flat] - 1) + 1) / (np.sum(counts[~is_flat] - 1) + 1)
        is_flat &= (counts >= SHORTEST_LINE) | (chance ** (counts - 1.0) < _COINCIDENCE)
        if not is_flat.any():
            continue
        # Beside it, a dark area of a few counts holds that value too.
        for way in (-1, 1):
            beside = (np.flatnonzero(is_flat) + way) % len(first)
            alike = (values[:, beside] == first[is_flat]) & seen[:, beside]
            is_like = alike.sum(axis=0) > counts[beside] / 2
            is_flat[is_flat] = is_flat[beside] | ~is_like
        found[:] = is_flat & (counts > 0) & (repeats[~is_flat].sum() < counts[~is_flat].sum() / 3)
    if not dead.any():
        return dead
    wide = scipy.ndimage.binary_opening(dead, np.ones((1, _WIDEST + 1)))
    return np.asarray(dead & ~(wide & (dead.mean(axis=0) > 0.5)))


def worn_lines(
    residual: np.ndarray,
    known: np.ndarray,
    impulses: np.ndarray,
    steps: np.ndarray,
    lines: Lines,
    misses: Callable[[int], np.ndarray],
) -> np.ndarray:
    """Lines that are dead under their noise: they do not follow what the other bands show.

    One that stands out in neighbouring bands is in the scene, and its ``impulses`` are cleared.
    ``misses`` gives a band's residual with its impulses in it.
    """
    counts, hits = lines.sums(known), lines.sums(impulses)
    # Capped, so that a few wild values do not condemn their line.
    sums = [lines.sums(np.minimum(plane[None] ** 2, IMPULSE**2 / 2))[0] for plane in residual]
    power, is_seen = sums / np.maximum(counts, 1), counts.any(axis=0)
    power /= np.maximum(np.median(power[:, is_seen | ~is_seen.any()], axis=1, keepdims=True), 1)
    power /= np.maximum(np.median(power, axis=0), 1)
    is_worn = (power > 3 + 30 / np.maximum(counts, 1)) | (hits > counts)
    is_worn &= (counts + hits >= SHORTEST_LINE) & (steps < _FEW_COUNTS)[:, None]
    is_scene = (is_worn[1:] & is_worn[:-1]).any(axis=0)
    for band in np.flatnonzero((is_worn & ~is_scene).any(axis=1)).tolist():
        own = misses(band)[None]
        squares = lines.sums(own**2)[0]
        for other in {band - 1, band + 1} & set(range(len(is_worn))):
            shared = lines.sums(own * misses(other))[0]
            is_scene |= is_worn[band] & (shared > _SHARED * squares + IMPULSE * squares**0.5)
    impulses &= ~lines.spread(is_scene)
    return np.asarray(is_worn & ~is_scene)
