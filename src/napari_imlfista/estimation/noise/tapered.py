"""The noise in tapered blocks. A bright texture would spill over all cosines of a plain one."""

import numpy as np
import scipy  # Its parts load on first use.
from numpy.lib.stride_tricks import sliding_window_view

from ..power_spectrum import periodogram, taper

_FLOOR_SIDE, _BLOCKS, _LEAST_BLOCKS, _BRIGHTNESSES = 16, 1200, 60, 3
# In cycles per pixel. The first ring chooses the quiet blocks, in which the others are compared.
_RINGS = ((0.4, 0.5), (0.5, 0.6), (0.6, 1), (0.5, 1))
# The top has this share of the power below it. Filtered noise has under 0.5.
_LEVEL = (0.55, 0.7)
# Of blocks that are equally bright, a typical one is so many times as loud there as a quiet one.
# Chance alone gives 1.5, and a photograph's detail mostly over 2.2.
_QUIET, _TYPICAL, _EVEN = 0.2, 0.6, (2.15, 1.9)


def ring_powers(
    blocks: np.ndarray, window: np.ndarray, rings: tuple[tuple[float, float], ...]
) -> np.ndarray:
    """The mean power of each block between each pair of frequencies, as (rings, blocks)."""
    radius = np.hypot(scipy.fft.fftfreq(len(window))[:, None], scipy.fft.rfftfreq(len(window)))
    power = periodogram(blocks, window)
    return np.array([power[:, (a < radius) & (radius <= b)].mean(axis=1) for a, b in rings])


def sensor_floor(plane: np.ndarray, known: np.ndarray, unit: float) -> tuple[float, float]:
    """The belief that the finest frequencies show only white noise; and its deviation in ``unit``s.

    Then the optics have stopped all finer detail, and whatever is coarser came through them.
    """
    shape, stride = (_FLOOR_SIDE,) * 2, max(int(np.sqrt(plane.size / _BLOCKS)), 4)
    if min(plane.shape) < _FLOOR_SIDE:
        return 0.0, 0.0
    blocks, kept = (sliding_window_view(one, shape)[::stride, ::stride] for one in (plane, known))
    blocks = blocks[kept.all(axis=(2, 3))] / np.float64(unit)
    blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]
    if len(blocks) < _LEAST_BLOCKS:
        return 0.0, 0.0
    judges, high, top, finest = ring_powers(blocks, taper(shape) ** 1.5, _RINGS) + 1e-30
    quiet = np.argsort(judges)[: int(_QUIET * len(judges))]
    is_level = np.interp(top[quiet].mean() / high[quiet].mean(), _LEVEL, (0, 1))
    # Bold edges have fine detail under any optics, and photon noise follows the light.
    plain = np.argsort(blocks.var(axis=(1, 2)))[: int(_TYPICAL * len(blocks))]
    by_light = plain[np.argsort(blocks[plain].mean(axis=(1, 2)))]
    alike = np.array_split(np.log(finest[by_light]), _BRIGHTNESSES)
    spread = np.mean([np.ptp(np.quantile(one, [_QUIET, _TYPICAL])) for one in alike])
    is_even = np.interp(-spread, -np.log(_EVEN), (0, 1))
    return float(is_level * is_even), float(top[quiet].mean() ** 0.5)
