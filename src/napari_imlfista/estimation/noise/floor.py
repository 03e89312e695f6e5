"""Whether a picture's finest frequencies show nothing but a sensor's white noise.

Then the optics have stopped all finer detail, and whatever is coarser came through them: it is the
scene. Tapered blocks tell, since a bright texture spills over all cosines of a small plain block.
"""

import numpy as np
import scipy  # Its parts load on first use.
from numpy.lib.stride_tricks import sliding_window_view

from ..power_spectrum import periodogram, taper

_SIDE, _BLOCKS, _LEAST_BLOCKS, _BRIGHTNESSES = 16, 1200, 60, 3
_RADIUS = np.hypot(scipy.fft.fftfreq(_SIDE)[:, None], scipy.fft.rfftfreq(_SIDE))
# The first of these frequencies choose the quiet blocks, in which the other two are compared.
_JUDGES, _HIGH, _TOP = (np.digitize(_RADIUS, (0.4, 0.5, 0.6)) == n for n in (1, 2, 3))
# The top has this share of the power below it. Filtered noise has under 0.5.
_LEVEL = (0.55, 0.7)
# Of blocks that are equally bright, a typical one is so many times as loud there as a quiet one.
# Chance alone gives 1.4, and a photograph's detail over 2.3.
_QUIET, _TYPICAL, _EVEN = 0.2, 0.6, (2.3, 2.0)


def sensor_floor(plane: np.ndarray, known: np.ndarray, unit: float) -> tuple[float, float]:
    """The belief in such a floor, from 0 to 1; and its deviation, in ``unit``s."""
    if min(plane.shape) < _SIDE:
        return 0.0, 0.0
    stride = max(int(np.sqrt(plane.size / _BLOCKS)), 4)
    blocks, kept = (
        sliding_window_view(one, (_SIDE, _SIDE))[::stride, ::stride] for one in (plane, known)
    )
    blocks = blocks[kept.all(axis=(2, 3))] / np.float64(unit)
    blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]
    if len(blocks) < _LEAST_BLOCKS:
        return 0.0, 0.0
    power = periodogram(blocks, taper((_SIDE, _SIDE)) ** 1.5) + 1e-30
    quiet = power[np.argsort(power[:, _JUDGES].mean(axis=1))[: int(_QUIET * len(power))]]
    finest = power[np.argsort(blocks.mean(axis=(1, 2)))][:, _HIGH | _TOP].mean(axis=1)
    # Photon noise follows the light.
    spreads = [
        np.ptp(np.quantile(np.log(alike), [_QUIET, _TYPICAL]))
        for alike in np.array_split(finest, _BRIGHTNESSES)
    ]
    top = quiet[:, _TOP].mean()
    is_level = np.interp(top / quiet[:, _HIGH].mean(), _LEVEL, (0, 1))
    is_even = np.interp(-np.mean(spreads), -np.log(_EVEN), (0, 1))
    return float(is_level * is_even), float(top**0.5)
