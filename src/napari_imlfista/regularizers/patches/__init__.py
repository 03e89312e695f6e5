"""Groups of similar patches, shrunk together."""

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.parallel import Array
from ..plug_in import Noisy, PlugIn
from .matching import WINDOW
from .passes import Grouping, filtered

# The passes take these in turn. Different groupings err differently, so they correct each other.
_FOR_GREY = (
    Grouping(8, 32),
    Grouping(7, 48, mixes_patches=True),
    Grouping(6, 32),
    Grouping(6, 64, mixes_patches=True),
    Grouping(6, 32),
    Grouping(6, 64, mixes_patches=True),
)
_FOR_BANDS = (Grouping(5, 48), *[Grouping(4, 48)] * 5)
_WIDEST = 8
_PLAIN_PASSES, _PASSES, _PASSES_IN_GAPS = 6, 8, 14
# Patches are compared this far on the way from the pilot to the noisy picture.
_TOWARDS_NOISE = 0.8
# Below this share of Nyquist's frequency, a pass on a grid that is twice as coarse knows better.
_COARSE_CUT_OFF, _COARSE_SHARE = 0.15, 0.7
_SAMPLE = 5000


@dataclass(frozen=True, kw_only=True)
class Patches(PlugIn):
    """Groups of similar patches, shrunk together. It suits photographs, and noise of any spectrum."""

    is_collaborative = True

    @property
    def reach(self) -> int:
        return WINDOW // 2 + _WIDEST

    def extra_copies(self, bands: int) -> float:
        return 4.0

    def passes(self, *, is_plain: bool, is_white: bool) -> int:
        if is_plain:
            return _PLAIN_PASSES
        return _PASSES_IN_GAPS if (self.missing_share or 0) > 0.4 else _PASSES

    def denoised(self, noisy: Noisy) -> Array:
        variance = noisy.sigma**2 * noisy.variance
        return _pass(noisy.image, noisy.pilot, noisy.covariance(_WIDEST, 1), variance, noisy.number)

    def finished(self, noisy: Noisy) -> Array | None:
        """A patch is too small to tell wide blotches of noise from the scene."""
        shape, axes, fft = noisy.image.shape[1:], (1, 2), scipy.fft
        if min(shape) < 2 * WINDOW:
            return None
        rows, columns = (n // 2 for n in shape)
        gain = (rows * columns / np.prod(shape)) ** 0.5
        seen, pilot = (
            gain
            * fft.idctn(
                fft.dctn(one, axes=axes, norm="ortho")[:, :rows, :columns], axes=axes, norm="ortho"
            )
            for one in (noisy.image, noisy.pilot)
        )
        variance = noisy.sigma**2 * noisy.variance[: 2 * rows : 2, : 2 * columns : 2]
        coarse, covariance = pilot, noisy.covariance(_WIDEST, 2)
        for number, share in enumerate((1, 0.6, 0.35), 3):
            mixed = coarse + share * (seen - coarse)
            coarse = _pass(mixed, coarse, covariance, share**1.85 * variance, number)
        change = fft.dctn(coarse - pilot, axes=axes, norm="ortho")
        squares = np.add.outer(*((np.arange(n // 2) / n) ** 2 for n in shape))
        change *= _COARSE_SHARE / gain * np.exp(-squares / (2 * _COARSE_CUT_OFF**2))
        return np.asarray(noisy.pilot + fft.idctn(change, s=shape, axes=axes, norm="ortho"))


def _pass(image: Array, pilot: Array, covariance: Array, variance: Array, number: int) -> Array:
    groupings = _FOR_GREY if len(image) == 1 else _FOR_BANDS
    # After the first round, the large patches have nothing to add.
    grouping = groupings[number if number < len(groupings) else 2 + number % 2]
    is_white = np.allclose(np.delete(covariance[0, 0], covariance[0, 0].size // 2), 0, atol=0.02)
    if grouping.mixes_patches and not is_white:
        grouping = _FOR_GREY[2]
    towards = _TOWARDS_NOISE if is_white else _TN
    guide = np.tensordot(_main_colour(pilot), pilot + towards * (image - pilot), 1)
    return filtered(image, pilot, guide, covariance, variance, grouping, number)


_TN = 0.3


def _main_colour(pilot: Array) -> Array:
    """The mix of the bands that has the most detail."""
    detail = np.diff(pilot[:, :: 1 + pilot[0].size // _SAMPLE // 8], axis=2).reshape(len(pilot), -1)
    return np.asarray(np.linalg.eigh(detail @ detail.T)[1][:, -1])
