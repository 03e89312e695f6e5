"""For how long a film's detail lasts. Frames share no noise, so their products show the scene."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy  # Its parts load on first use.

from ..data.blocks import evenly_chosen
from ..kernels.box import box_mean
from ..kernels.interrupts import checkpoint
from ..model.scene import Scene
from .gaps import filled

Motion = Literal["slow", "fast", "unrelated"]

# Slow detail keeps half of its likeness for so many frames.
_LAG = 4
_SAMPLES, _FARTHEST = 6, 16
# The detail has an independent value in about so many pixels, which sets what chance can give.
_GRAIN, _DOUBT = 12, 4
# Frames are unrelated if their best overlay is under so many times that of a mirrored one, though
# their detail has so many times the power of white noise.
_OVER_CHANCE, _OVER_NOISE = 1.5, 2


def read_motion(scene: Scene, frames: Sequence[tuple[int, ...]]) -> Motion:
    lag, point = min(_LAG, len(frames) - 1), np.pad(np.ones((1, 1, 1)), [(0, 0), (8, 8), (8, 8)])
    sums = np.zeros((6, scene.bands))
    for at in (starts := evenly_chosen(list(range(len(frames) - lag)), _SAMPLES)):
        checkpoint()
        pictures = [_picture(scene, frames[at + later]) for later in (0, 1, lag)]
        first, second, last = map(_detail, pictures)
        finest = np.diff(np.diff(pictures[0], axis=1), axis=2) / 2
        products = (first * first, first * second, first * last, finest * finest)
        peaks = (_best_overlay(first, other) for other in (second, second[:, ::-1, ::-1]))
        sums += [*(one.sum(axis=(1, 2), dtype=float) for one in products), *peaks]
    _, near, far, noise, best, mirrored = np.mean(sums / (sums[0] + 1e-300), axis=1)
    if best < _OVER_CHANCE * mirrored and _OVER_NOISE * noise * np.sum(_detail(point) ** 2) < 1:
        return "unrelated"
    # Detail that is too faint to be seen to move needs the most frames.
    chance = _DOUBT * (_GRAIN / (first.size * len(starts))) ** 0.5
    lasting = 2 * far if lag == _LAG else 0
    return "fast" if max(near, best - mirrored) > lasting + chance else "slow"


def _picture(scene: Scene, index: tuple[int, ...]) -> np.ndarray:
    """In deviations about its mean, with local means in any gaps."""
    picture = scene.planes[index].astype(float)
    if scene.unknown is not None:
        picture = np.array(list(map(filled, picture, ~scene.unknown[index])))
    picture /= abs(picture).max() or 1
    picture -= picture.mean(axis=(1, 2), keepdims=True)
    return np.asarray(picture / (picture.std(axis=(1, 2), keepdims=True) + 1e-30), "f4")


def _detail(picture: np.ndarray) -> np.ndarray:
    smooth = box_mean(picture, 3, 2)
    return np.asarray(smooth - box_mean(smooth, 5, 2))


def _best_overlay(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each band's largest product under any shift that the search could follow."""
    waves = scipy.fft.rfft2(first) * scipy.fft.rfft2(second).conj()
    products = np.roll(scipy.fft.irfft2(waves, first.shape[1:]), _FARTHEST, axis=(1, 2))
    return np.asarray(products[:, : 2 * _FARTHEST + 1, : 2 * _FARTHEST + 1].max(axis=(1, 2)))
