"""Groups of similar patches, shrunk together."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...kernels.mixing import mix
from ...kernels.parallel import Array
from ..plug_in import Noisy, Passes, PlugIn, Task
from .blocks import WIDEST
from .matching import WINDOW
from .passes import Grouping, filtered

# Each pair is for grey and for bands.
_PASSES: dict[Task, tuple[Passes, Passes]] = {
    "noise": (
        Passes(fine=8, first=1.4, caution=1.02, smoothing=1.2),
        Passes(fine=7, first=1.6, last=0.85, caution=1.1, coarse_caution=1.2, smoothing=0.7),
    ),
    "speckle": (Passes(fine=7, caution=1.1, coarse_caution=1.2, smoothing=0.6),) * 2,
    "blur": (Passes(fine=8, last=0.58, inertia=0.75, caution=1.1, coarse_caution=1.9),) * 2,
    "shake": (
        Passes(fine=20, coarse=6, first=1.7, last=0.55, inertia=0.8, caution=1.1, coarse_caution=2),
    )
    * 2,
    "gaps": (
        Passes(fine=14, first=1.4, last=0.77, inertia=0.5, caution=0.73, smoothing=0.7),
        Passes(fine=10, first=1.7, last=0.62, inertia=0.6, caution=0.79, smoothing=0.7),
    ),
    "samples": (Passes(fine=8, first=1.9, last=0.5, inertia=0.95),) * 2,
    "mosaic": (Passes(fine=8, first=0.45, last=0.22, inertia=0.9, caution=0.85),) * 2,
}
# The passes take the groupings in turn, and the last two again and again: each errs in its own way,
# so they correct each other.
_rough, _dense = partial(Grouping, bare_share=0.4), partial(Grouping, cover=6)
_GROUPINGS: dict[Task, tuple[tuple[Grouping, ...], ...]] = {
    "noise": (
        (_dense(8, 32), _dense(6, 32, True), _dense(6, 32), _dense(6, 64, True)),
        (_rough(4, 48),) * 2,
    ),
    "speckle": ((Grouping(8, 160, cover=3),) * 2, (Grouping(5, 96, cover=3),) * 2),
    "blur": ((_rough(6, 32), _rough(5, 32)), (_rough(4, 32),) * 2),
    "shake": ((Grouping(6, 32), Grouping(5, 32)), (Grouping(5, 32), Grouping(4, 32))),
    "gaps": ((_rough(8, 32), _rough(6, 32)), (_rough(4, 32),) * 2),
    "samples": ((Grouping(8, 32), Grouping(6, 32, True)), (Grouping(6, 32), Grouping(5, 32))),
    "mosaic": ((Grouping(4, 48),) * 2,) * 2,
}
_COARSE_GROUPS, LAST_COVER = (_rough(8, 64), _rough(4, 64)), 3
# Coarse noise looks like detail in a small patch, and misleads the matching. It is so if neighbours
# correlate by more than the first number, past which its variance counts more by the second.
_COARSE, _FOR_COARSE = 0.68, 2.5
# Under speckle, and under such noise, patches are compared only so far on the way from the pilot to
# the noisy picture.
_TOWARDS_SPECKLE, _TOWARDS_COARSE = 0.1, 0.5
# Patches are mixed only if neighbours correlate by no more than this.
_WHITE = 0.1
_SAMPLE = 5000


@dataclass(frozen=True, kw_only=True)
class Patches(PlugIn):
    """Groups of similar patches, shrunk together: for photographs, and noise of any spectrum."""

    is_collaborative = True

    @property
    def reach(self) -> int:
        return WINDOW // 2 + WIDEST

    def passes(self, task: Task, bands: int, *, is_white: bool) -> Passes:
        # Under a grain a grey picture's patches are not mixed, and need the caution of bands.
        return _PASSES[task][bands > 1 or (task == "noise" and not is_white)]

    def denoised(self, noisy: Noisy) -> Array:
        image, pilot, number = noisy.image, noisy.pilot, phase_of(noisy)
        grouping, towards = _grouping(noisy, number)
        compared = image if towards == 1 else pilot + towards * (image - pilot)
        if noisy.is_last:
            grouping = replace(grouping, cover=max(grouping.cover, LAST_COVER), bare_share=0)
        guide = compared[0] if len(image) == 1 else mix(main_colour(pilot)[None], compared)[0]
        covariance = caution_for(noisy) * noisy.covariance(WIDEST, noisy.scale)
        return filtered(
            image, pilot, guide, covariance, noisy.sigma, noisy.variance, grouping, number
        )


def _grouping(noisy: Noisy, number: int) -> tuple[Grouping, float]:
    """And how far on the way from the pilot to the noisy picture its patches are compared."""
    has_bands = len(noisy.image) > 1
    groupings = _GROUPINGS[noisy.task][has_bands]
    grouping = groupings[min(number, len(groupings) - 2 + (number - len(groupings)) % 2)]
    if noisy.task == "speckle":
        return grouping, _TOWARDS_SPECKLE
    if caution_for(noisy) > 1:
        # A grey grain that follows the light has heavy tails, which a small group would learn.
        is_speckled = not has_bands and np.ptp(noisy.variance) > 0
        coarse = _GROUPINGS["speckle"][0][0] if is_speckled else _COARSE_GROUPS[has_bands]
        return coarse, _TOWARDS_COARSE
    is_white = _correlation(noisy.covariance(WIDEST, noisy.scale)) <= _WHITE
    return grouping if is_white or not grouping.mixes_patches else groupings[-2], 1


def phase_of(noisy: Noisy) -> int:
    """It picks the grouping and shifts the leaders. A coarse level's differs from the finest's."""
    return noisy.number + 2 * (noisy.scale > 1)


def caution_for(noisy: Noisy) -> float:
    """What a coarse noise's variance is multiplied by."""
    return 1 + _FOR_COARSE * max(_correlation(noisy.covariance(1, 1)) - _COARSE, 0)


def _correlation(covariance: Array) -> float:
    """Of the noise in a pixel with that below it or beside it, whichever is larger."""
    total, middle = np.trace(covariance), covariance.shape[-1] // 2
    return float(max(total[middle + 1, middle], total[middle, middle + 1]) / total[middle, middle])


def main_colour(pilot: Array) -> Array:
    """The mix of the bands that has the most detail."""
    detail = np.diff(pilot[:, :: 1 + pilot[0].size // _SAMPLE // 8], axis=2).reshape(len(pilot), -1)
    return np.asarray(np.linalg.eigh(detail @ detail.T)[1][:, -1])
