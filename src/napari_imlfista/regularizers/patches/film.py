"""The patches of a film: they span a few frames, and are sought in many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...kernels.mixing import mix
from ...kernels.parallel import Array
from ..plug_in import Noisy, Passes, Task
from . import LAST_COVER, Patches, caution_for, main_colour, phase_of
from .blocks import WIDEST
from .passes import Grouping, filtered_film

_NOISE = Passes(fine=10, first=1.3, last=0.7, caution=1.02, coarse_caution=1.15, smoothing=0.7)
_SLOW_NOISE = Passes(fine=10, last=0.75, caution=1.25, smoothing=0.7)
_BANDS_NOISE = Passes(fine=7, first=1.5, last=0.75, caution=1.15, coarse_caution=1.2, smoothing=0.7)
_BLUR = Passes(fine=8, first=1.7, last=0.5, inertia=0.75, coarse_caution=1.9, smoothing=0.6)
# The passes take them in turn. Slow detail is sought in more frames, and in a smaller window.
_slow, _fast = partial(Grouping, frames=16), partial(Grouping, frames=8)
_GROUPINGS = {
    (True, "grey"): (
        _slow(4, 32, depth=4, cover=2),
        _slow(6, 48, True, depth=3, cover=2),
        _slow(4, 32, depth=3, cover=2),
        _slow(8, 32, True, depth=2, cover=2),
    ),
    (True, "blurred"): (_slow(4, 32, depth=4), _slow(6, 64, True, depth=2)),
    (True, "bands"): (_slow(4, 64, depth=2), _slow(6, 64, True, depth=2)),
    (False, "grey"): (_fast(6, 32, depth=2, cover=2), _fast(8, 32, True, cover=2)),
    (False, "blurred"): (_fast(5, 32, depth=2), _fast(6, 32, True)),
    (False, "bands"): (_fast(4, 64, depth=2), _fast(6, 64, True)),
}
# Patches are compared so far on the way from the pilot to the noisy picture: if slow, and if not.
_TOWARDS_NOISY = {True: 0.7, False: 0.35}
# Bands whose detail correlates by so much are filtered together.
_ALIKE = 0.7


@dataclass(frozen=True, kw_only=True)
class FilmPatches(Patches):
    is_slow: bool

    def passes(self, task: Task, bands: int, *, is_white: bool) -> Passes:
        if task in ("noise", "speckle"):
            is_plain = bands == 1 and is_white
            return (_SLOW_NOISE if self.is_slow else _NOISE) if is_plain else _BANDS_NOISE
        return _BLUR if task == "blur" else super().passes(task, bands, is_white=is_white)

    def denoised_film(self, film: Sequence[Noisy]) -> list[Array]:
        """The variances may have a plane for each band."""
        pilot = film[len(film) // 2].pilot
        if len(pilot) == 1 or _are_alike(pilot):
            return _filtered(film, slice(None), self.is_slow)
        bands = [_filtered(film, slice(band, band + 1), self.is_slow) for band in range(len(pilot))]
        return [np.concatenate(frame) for frame in zip(*bands, strict=True)]


def _are_alike(pilot: Array) -> bool:
    """As colours are, and two dyes are not."""
    detail = (pilot[:, ::2, 2:] - pilot[:, ::2, :-2]).reshape(len(pilot), -1).astype(float)
    sizes = np.linalg.norm(detail, axis=1)
    return bool(np.all(abs(detail @ detail.T) > _ALIKE * np.outer(sizes, sizes)))


def _filtered(film: Sequence[Noisy], bands: slice, is_slow: bool) -> list[Array]:
    first = film[0]
    images, pilots = [one.image[bands] for one in film], [one.pilot[bands] for one in film]
    number = phase_of(first)
    kind = "blurred" if first.task in ("blur", "shake") else "grey"
    groupings = _GROUPINGS[is_slow, "bands" if len(images[0]) > 1 else kind]
    grouping = groupings[number % len(groupings)]
    grouping = replace(grouping, depth=min(grouping.depth, len(film)))
    if first.is_last:
        grouping = replace(grouping, cover=max(grouping.cover, LAST_COVER))
    colour = main_colour(pilots[len(film) // 2])[None]
    guides = [
        mix(colour, pilot + _TOWARDS_NOISY[is_slow] * (image - pilot))[0]
        for image, pilot in zip(images, pilots, strict=True)
    ]
    variances = [
        np.broadcast_to(one.variance, one.image.shape)[bands].mean(axis=0)
        * (one.sigma / first.sigma) ** 2
        for one in film
    ]
    covariance = caution_for(first) * first.covariance(WIDEST, first.scale)[bands, bands]
    guide, variance = (_deepened(planes, grouping.depth) for planes in (guides, variances))
    return filtered_film(images, pilots, guide, covariance, first.sigma, variance, grouping, number)


def _deepened(planes: list[Array], depth: int) -> Array:
    """For each frame, the mean over a patch that begins there."""
    spans = (planes[start : start + depth] for start in range(len(planes)))
    return np.array([sum(span) / len(span) for span in spans])
