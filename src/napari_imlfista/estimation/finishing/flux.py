"""Giving back the light that a regularizer takes from bright spots.

At the minimum, the light that is missing equals the weight times the penalty, or half of that for
roots. Richardson-Lucy's factor would restore it, and the noise too; its local mean restores the
light alone.
"""

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import by_channel
from ...kernels import buffers
from ...kernels.interrupts import checkpoint
from ...model.data_term import DataTerm
from ...model.poisson import PhotonCounts
from ...operators.psf import half_widths

# The local mean spans so many half widths of the PSF; at least so many pixels; so many unblurred.
_HALF_WIDTHS, _LEAST_SIDE, _UNBLURRED_SIDE = 4, 5, 7
_ROUNDS = 2
# With so many photons in reach, half of a loss is given back in a round: the rest may be noise.
_FAINT = 200


def with_lost_light(picture: np.ndarray, fidelity: DataTerm) -> np.ndarray:
    """``picture`` is taken over."""
    counts, psfs = fidelity.likelihood, fidelity.operator.psfs
    assert isinstance(counts, PhotonCounts)
    offset, axes = by_channel(counts.offset, picture), len(fidelity.grid.space)
    widths = _HALF_WIDTHS * half_widths(psfs[0]) if psfs else np.full(axes, _UNBLURRED_SIDE)
    sides = [1, *np.maximum(widths.astype(int) | 1, _LEAST_SIDE)]
    faint = _FAINT / (1.5**axes * np.prod(sides)) * by_channel(counts.photon, picture)

    def local_mean(values: np.ndarray) -> np.ndarray:
        for _ in range(2):
            checkpoint()
            scipy.ndimage.uniform_filter(values, sides, output=values)
        return values

    for _ in range(_ROUNDS):
        lost = fidelity.gradient(fidelity.operator(picture), buffers.empty_like(picture))
        picture -= offset
        lost *= picture
        seen = np.multiply(*fidelity.sensitivity, out=buffers.empty_like(picture))
        seen *= picture
        # Each place's loss is shared out among the light around it, so that none is made up.
        local_mean(seen)[...] += faint
        lost = local_mean(np.divide(lost, seen, out=lost))
        picture *= np.maximum(np.subtract(1, lost, out=lost), 0, out=lost)
        picture += offset
    return picture
