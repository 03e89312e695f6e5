"""Which of a cube's spikes no scene would give: rays that hit unrelated bands, and impulses."""

import numpy as np
import scipy  # Its parts load on first use.

# Fewer spikes than this cannot show that they fall at random.
_LEAST_RAYS = 3
# Rays crowd into any one band as seldom as this.
_BY_CHANCE = 0.01
# Impulses pile at a value that so many of a band's spikes have, and this share of them.
_LEAST_PILE, _PILED_SHARE = 3, 0.1


def may_be_scene(spikes: np.ndarray, picture: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """For each of these sorted flat indices. ``heights`` are their distances from the fit."""
    band, pixel = np.divmod(spikes, picture[0].size)
    is_piled = _are_piled(band, picture.flat[spikes])
    if not (rest := np.flatnonzero(~is_piled)).size:
        return ~is_piled
    # A spike is a run of bands in one pixel, and lies at the band of its top.
    rest = rest[np.lexsort((band[rest], pixel[rest]))]
    starts = np.r_[True, (np.diff(pixel[rest]) != 0) | (np.diff(band[rest]) != 1)]
    spike = np.cumsum(starts) - 1
    tops = band[rest][np.lexsort((-heights[rest], spike))][starts]
    is_line = _crowded_bands(tops, len(picture))[tops]
    if np.count_nonzero(~is_line) < _LEAST_RAYS:
        is_line[:] = True
    found = np.zeros(len(spikes), bool)
    found[rest] = is_line[spike]
    return found


def _are_piled(bands: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At the very same value, the highest or the lowest of their band's spikes."""
    found = np.zeros(len(bands), bool)
    cuts = np.flatnonzero(np.diff(bands)) + 1
    for own, flags in zip(np.split(values, cuts), np.split(found, cuts), strict=True):
        for end in (own.min(), own.max()) if own.size else ():
            if np.count_nonzero(own == end) >= max(_LEAST_PILE, _PILED_SHARE * own.size):
                flags |= own == end
    return found


def _crowded_bands(tops: np.ndarray, bands: int) -> np.ndarray:
    """Those that, with their two neighbours, have more spikes than falling at random explains."""
    counts = np.convolve(np.bincount(tops, minlength=bands), np.ones(3), "same")
    usual = np.median(counts)
    rate = np.minimum(counts, usual + 2 * usual**0.5 + 1).mean()
    # Rays are found more easily in quiet bands, so a slight excess means nothing.
    is_crowded = scipy.special.gammainc(np.maximum(counts, 1), rate) < _BY_CHANCE / bands
    return np.asarray(is_crowded & (counts > 2 * rate))
