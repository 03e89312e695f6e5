"""Groups of similar patches, shrunk together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.parallel import Array
from ..plug_in import Noisy, PlugIn
from .matching import WINDOW
from .passes import Grouping, filtered


@dataclass(frozen=True)
class _Plan:
    """The passes take the groupings in turn: each errs in its own way, so they correct each other.

    Attributes
    ----------
    towards_noise : Patches are compared this far on the way from the pilot to the noisy picture.
    caution : Multiplies the noise's variance.
    """

    for_grey: tuple[Grouping, ...]
    for_bands: tuple[Grouping, ...]
    towards_noise: float
    caution: float


_SMALL, _MIXED = Grouping(6, 32), Grouping(6, 64, mixes_patches=True)
_FOR_BANDS = (Grouping(5, 48), *[Grouping(4, 48)] * 3)
_FOR_GREY = (Grouping(8, 32, step=5), Grouping(6, 32, mixes_patches=True), _SMALL, _MIXED)
_USUAL = _Plan(_FOR_GREY, _FOR_BANDS, towards_noise=0.8, caution=1)
# Noise that is coarse or very loud looks like detail in a small patch, and misleads the matching.
_CAUTIOUS = _Plan((Grouping(8, 96),) * 4, (Grouping(5, 64),) * 4, towards_noise=0.1, caution=1.3)
# It is so if neighbours correlate by more than the first, or it passes this share of the contrast.
_COARSE, _LOUD = 0.68, 0.23
# What the caution gains with the correlation, past that.
_CAUTION = 2.5
_WIDEST = 8
_PLAIN_PASSES, _PASSES, _PASSES_IN_GAPS = 6, 8, 14
# The result is finished on so many coarser grids. Each knows better below this share of the finer
# one's Nyquist frequency.
_COARSE_LEVELS, _CUT_OFF = 2, 0.22
_COARSE_GAINS = (1, 0.6, 0.35)
_SAMPLE = 5000
# So many times the contrast above the median.
_GLARE = 10


@dataclass(frozen=True, kw_only=True)
class Patches(PlugIn):
    """Groups of similar patches, shrunk together: for photographs, and noise of any spectrum."""

    is_collaborative = True

    @property
    def reach(self) -> int:
        return WINDOW // 2 + _WIDEST

    def passes(self, *, is_plain: bool, is_white: bool) -> int:
        if is_plain:
            return _PLAIN_PASSES
        return _PASSES_IN_GAPS if (self.missing_share or 0) > 0.4 else _PASSES

    def denoised(self, noisy: Noisy) -> Array:
        variance, covariance = noisy.sigma**2 * noisy.variance, noisy.covariance(_WIDEST, 1)
        return _pass(
            noisy.image, noisy.pilot, covariance, variance, self._plan(noisy), noisy.number
        )

    def finished(self, noisy: Noisy) -> Array:
        """A patch is too small to tell wide blotches of noise from the scene."""
        variance = noisy.sigma**2 * noisy.variance
        # On a coarse grid, a lamp would ring all over the frame.
        top = np.median(noisy.pilot[:, ::4, ::4]) + _GLARE * (self.contrast or 1)
        pilot = np.minimum(noisy.pilot, top)
        seen = np.where(pilot < top, noisy.image, pilot)
        better = _from_coarser(seen, pilot, variance, noisy.covariance, self._plan(noisy), 1)
        return np.asarray(better + (noisy.pilot - pilot))

    def _plan(self, noisy: Noisy) -> _Plan:
        if noisy.level > _LOUD * (self.contrast or 1):
            return _CAUTIOUS
        coarseness = _correlation(noisy.covariance(1, 1)) - _COARSE
        return replace(_CAUTIOUS, caution=1 + _CAUTION * coarseness) if coarseness > 0 else _USUAL


def _correlation(covariance: Array) -> float:
    """Of the noise in a pixel with that below it or beside it, whichever is larger."""
    total, middle = np.trace(covariance), covariance.shape[-1] // 2
    return float(max(total[middle + 1, middle], total[middle, middle + 1]) / total[middle, middle])


def _pass(
    image: Array, pilot: Array, covariance: Array, variance: Array, plan: _Plan, number: int
) -> Array:
    groupings = plan.for_grey if len(image) == 1 else plan.for_bands
    # The first two are rough, and are not taken again.
    grouping = groupings[min(number, 2 + number % 2)]
    if grouping.mixes_patches and _correlation(covariance) > 0.1:
        grouping = _SMALL
    guide = np.tensordot(_main_colour(pilot), pilot + plan.towards_noise * (image - pilot), 1)
    return filtered(image, pilot, guide, covariance, plan.caution * variance, grouping, number)


def _from_coarser(
    seen: Array,
    fine: Array,
    variance: Array,
    covariance: Callable[[int, int], Array],
    plan: _Plan,
    level: int,
) -> Array:
    """``fine`` with the low frequencies that passes on a grid of half its size give it."""
    shape, half = fine.shape[1:], tuple(n // 2 for n in fine.shape[1:])
    if level > _COARSE_LEVELS or min(half) < WINDOW:
        return fine
    seen, pilot = (_resized(one, half) for one in (seen, fine))
    variance = variance[: 2 * half[0] : 2, : 2 * half[1] : 2]
    coarse, noise = pilot, covariance(_WIDEST, 2**level)
    for number, gain in enumerate(_COARSE_GAINS, 3):
        mixed = coarse + gain * (seen - coarse)
        coarse = _pass(mixed, coarse, noise, gain**1.85 * variance, plan, number)
    coarse = _from_coarser(seen, coarse, variance, covariance, plan, level + 1)
    return fine + _resized(coarse - pilot, shape, _CUT_OFF)


def _resized(picture: Array, shape: tuple[int, ...], cut_off: float = np.inf) -> Array:
    """By its cosines. ``cut_off`` is a Gaussian's deviation, over Nyquist's frequency."""
    cosines = scipy.fft.dctn(picture, axes=(1, 2), norm="forward")
    squares = np.add.outer(
        *((np.arange(n) / m) ** 2 for n, m in zip(picture.shape[1:], shape, strict=True))
    )
    cosines *= np.exp(-squares / (2 * cut_off**2))
    return np.asarray(scipy.fft.idctn(cosines, s=shape, axes=(1, 2), norm="forward"))


def _main_colour(pilot: Array) -> Array:
    """The mix of the bands that has the most detail."""
    detail = np.diff(pilot[:, :: 1 + pilot[0].size // _SAMPLE // 8], axis=2).reshape(len(pilot), -1)
    return np.asarray(np.linalg.eigh(detail @ detail.T)[1][:, -1])
