"""Several starts run from coarse to fine, and the likeliest goes on."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy  # Its parts load on first use.

from ....kernels.kronecker import Kronecker
from ....kernels.parallel import Array, share_out
from ....operators.psf import resampled_psf, resized_psf
from ....transfer.spatial import linear_interpolation
from .fit import Fit
from .level import Level, Shaken
from .verdict import verdict

# Levels a factor of 2 apart lose the thin trails of a kernel.
_RATIO, _COARSEST_SIZE, _COARSEST_SIDE = 2**0.5, 5, 20
_FIRST_PSF = np.array([[0.0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 8
# Each start's levels after the coarsest, and the factor on what its edges cost.
_STARTS = ((0, 1), (0, 2.5), (1, 0.5), (0, 0.5), (1, 1), (2, 1.5))
# All have begun by this level. Only the two likeliest go on from it.
_CHOOSING_LEVEL = 2
# What an edge costs in a level's first and last round, and the rounds from the finest level on.
_WEIGHTS, _ROUNDS = (6.2e-3, 5e-4), (6, 12, 20)
_ON_THE_WAY = Fit(doubt=0.7, ridge=0.005, smoothness=0.012, sparsity=0.039)
# A kernel's frame is at least so large at full size, and so much larger than its light.
_USUAL_SIZE, _ROOM = 31, 1.25
# The last rounds allow this softness to the unshaken picture. The kernel would take it up.
_OWN_BLUR, _LAST_ROUNDS, _LAST_WEIGHT, _LAST_DETAIL = 0.5, 10, 2.5e-4, 1.5
_AT_LAST, _TO_PATCHES, _PATCH_ROUNDS = Fit(doubt=0.4), Fit(doubt=1), 3
# A byte's rounding and JPEG leave errors of this size, which are not read as noise.
_LEAST_NOISE = 0.004


@dataclass(frozen=True, eq=False)
class _Start:
    first_level: int
    caution: float
    psf: Array


def find_shake(
    picture: Array, known: Array, noise: float, size: int
) -> Generator[Array, None, tuple[Array, str | None]]:
    """A kernel that spans no more than about ``size``, and any doubt. Yields it as it forms."""
    low, high = np.quantile(picture[known], [0.005, 0.995])
    contrast = float(high - low or np.ptp(picture) or 1)
    picture = ((picture - low) / contrast).astype(np.float32)
    full = Shaken(picture, known, max(noise / contrast, _LEAST_NOISE))
    coarsest = min(
        math.ceil(math.log(size / _COARSEST_SIZE, _RATIO)),
        int(math.log(min(picture.shape) / _COARSEST_SIDE, _RATIO)),
    )
    plans = dict.fromkeys(
        (max(coarsest - later, _CHOOSING_LEVEL), caution) for later, caution in _STARTS
    )
    starts = [_Start(*plan, _FIRST_PSF) for plan in plans]
    for number in range(starts[0].first_level, -1, -1):
        shaken = _shrunk(full, _RATIO**number)
        starts = share_out(_advanced, [(one, shaken, number, size) for one in starts])
        if number in (_CHOOSING_LEVEL, 0):
            margin = max(len(one.psf) for one in starts)
            scores = share_out(_score, [(shaken, one.psf, margin) for one in starts])
            starts = [starts[n] for n in np.argsort(scores)[::-1][:2]]
        yield starts[0].psf
    psf = yield from _finished(full, _framed(starts[0].psf, 1, size))
    scores = share_out(_score, [(full, one, len(psf)) for one in (psf, np.ones((1, 1)))])
    return psf, verdict(picture, psf, starts[1].psf, scores[0] - scores[1])


def _advanced(start: _Start, shaken: Shaken, number: int, size: int) -> _Start:
    if number > start.first_level:
        return start
    psf = start.psf if number == start.first_level else resampled_psf(start.psf, [1 / _RATIO] * 2)
    psf = _framed(psf, _RATIO**number, size)
    level = _level(shaken, len(psf))
    for weight in start.caution * np.geomspace(*_WEIGHTS, _ROUNDS[min(number, 2)]):
        psf = _ON_THE_WAY(level, psf, level.cartoon(psf, level.with_noise(weight)))
    return replace(start, psf=psf)


def _finished(shaken: Shaken, psf: Array) -> Generator[Array, None, Array]:
    level = _level(shaken, len(psf))
    soften = partial(scipy.ndimage.gaussian_filter, sigma=_OWN_BLUR, mode="wrap")
    sharp, weight = level.settled(psf), 0.65 * level.with_noise(_LAST_WEIGHT)
    for _ in range(_LAST_ROUNDS):
        sharp = soften(level.cartoon(soften(psf, mode="constant"), weight, _LAST_DETAIL))
        yield (psf := _AT_LAST(level, psf, sharp))
    for _ in range(_PATCH_ROUNDS):
        sharp = level.by_patches(psf, sharp)
        yield (psf := _TO_PATCHES(level, psf, sharp))
    return psf


def _level(shaken: Shaken, side: int) -> Level:
    return Level(shaken, side + 7)


def _score(shaken: Shaken, psf: Array, side: int) -> float:
    return _level(shaken, side).score(psf)


def span_of(psf: Array) -> int:
    """The pixels that its light spans along the rows or the columns, whichever is more."""
    return int(np.ptp(_lit(psf), axis=1).max() + 1)


def _lit(psf: Array) -> Array:
    return np.array(np.nonzero(psf > 0.03 * psf.max()))


def _framed(psf: Array, factor: float, size: int) -> Array:
    """With room to grow. A frame that the light fills would cut it as it drifts."""
    needed = max(_ROOM * span_of(psf), 2 * abs(_lit(psf) - len(psf) // 2).max() + 1)
    least, most = (math.ceil(n / factor) for n in (min(_USUAL_SIZE, size), size + 4))
    return resized_psf(psf, [max(min(max(int(needed) + 2, least), most), _COARSEST_SIZE) | 1] * 2)


def _shrunk(shaken: Shaken, factor: float) -> Shaken:
    if factor == 1:
        return shaken
    down, across = (
        linear_interpolation((np.arange(int(n / factor)) + 0.5) * factor - 0.5, n)
        for n in shaken.known.shape
    )
    both, deviation = np.array([shaken.picture, shaken.known]), 0.35 * math.sqrt(factor**2 - 1)
    smooth = scipy.ndimage.gaussian_filter(both, (0, deviation, deviation))
    picture, known = Kronecker(down, across, both.dtype)(smooth)
    return Shaken(picture, known > 0.5, shaken.noise / factor)
