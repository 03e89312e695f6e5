"""For how long a film's detail lasts. Frames share no noise, so their products show the scene."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.
from numpy.lib.stride_tricks import sliding_window_view

from ..data.blocks import evenly_chosen
from ..kernels.box import box_mean
from ..kernels.interrupts import checkpoint
from ..model.grain import Grain
from ..model.scene import Scene
from .gaps import filled

# Slow detail keeps half of its likeness for so many frames.
_LAG = 4
_SAMPLES, _FARTHEST, _REACH = 6, 16, 6
# The detail has an independent value in about so many pixels. So many deviations are no chance.
_GRAIN, _DOUBT = 12, 4
# Frames are unrelated if their best overlay is under so many times that of a mirrored one, though
# their detail has so many times the power of the noise.
_OVER_CHANCE, _OVER_NOISE = 1.5, 2
# The search gains nothing unless small squares find this share of their detail again.
_FOLLOWED = 0.2
# Motion explains no more than this share of a change that is random.
_MOST_MOTION = 0.15


@dataclass(frozen=True)
class Motion:
    """Products of the frames' detail, over its power.

    Attributes
    ----------
    near, far : With the next frame, and with a later one; 0 if there is none.
    best, mirrored : With the next frame under the best shift, and the same once that is mirrored.
    local : By how much the first passes the second, if each small square has a shift of its own.
    finest : The power at the highest frequencies.
    chance : What noise alone may give.
    """

    near: float
    far: float
    best: float
    mirrored: float
    local: float
    finest: float
    chance: float

    @classmethod
    def of(cls, scene: Scene, frames: Sequence[tuple[int, ...]]) -> "Motion":
        lag, sums = min(_LAG, len(frames) - 1), np.zeros((7, scene.bands))
        for at in (starts := evenly_chosen(list(range(len(frames) - lag)), _SAMPLES)):
            checkpoint()
            pictures = [_picture(scene, frames[at + later]) for later in (0, 1, lag)]
            first, second, last = map(_detail, pictures)
            own, near, far, finest = (
                product.sum(axis=(1, 2), dtype=float)
                for product in (first**2, first * second, first * last, _finest(pictures[0]) ** 2)
            )
            ways = second, second[:, ::-1, ::-1]
            peaks = (_best_overlay(first, other) for other in ways)
            upright, turned = (
                _best_overlay(_squares(first), _squares(it)).sum(axis=1) for it in ways
            )
            sums += [own, near, far * (lag == _LAG), *peaks, upright - turned, finest]
        near, far, best, mirrored, local, finest = np.mean(sums[1:] / (sums[0] + 1e-300), axis=1)
        chance = _DOUBT * (_GRAIN / (first.size * len(starts))) ** 0.5
        return cls(near, far, best, mirrored, local, finest, chance)

    @property
    def _followed(self) -> float:
        return max(self.near, self.best - self.mirrored)

    @property
    def is_slow(self) -> bool:
        """Also where the detail is too faint to be seen to move, which needs the most frames."""
        return bool(self._followed <= 2 * self.far + self.chance)

    @property
    def is_random(self) -> bool:
        """Whether what changes from one frame to the next is new, and has not moved there."""
        return bool(max(self._followed, self.local) - self.far < _MOST_MOTION * (1 - self.near))

    def is_unrelated(self, grain: Grain, bands: int) -> bool:
        """Whether the frames have detail beside noise of this spectrum, and share none of it."""
        point, lags = (
            np.pad([[[1.0]]], [(0, 0), *[(_REACH, _REACH)] * 2]),
            grain.covariance(bands, _REACH),
        )
        detail, finest = (
            np.vdot(passed, scipy.ndimage.convolve(passed, np.trace(lags), mode="constant"))
            for passed in (_detail(point)[0], _finest(point)[0])
        )
        has_detail = _OVER_NOISE * self.finest * detail < finest
        return bool(
            has_detail and self.best < _OVER_CHANCE * self.mirrored and self.local < _FOLLOWED
        )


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


def _finest(picture: np.ndarray) -> np.ndarray:
    return np.diff(np.diff(picture, axis=1), axis=2)


def _squares(picture: np.ndarray) -> np.ndarray:
    """(bands, squares, rows, columns)."""
    sides = np.minimum(picture.shape[1:], 2 * _FARTHEST)
    squares = sliding_window_view(picture, sides, (1, 2))[:, :: sides[0], :: sides[1]]
    return squares.reshape(len(picture), -1, *sides)


def _best_overlay(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each band's largest product under any shift that the search could follow."""
    waves = scipy.fft.rfft2(first) * scipy.fft.rfft2(second).conj()
    products = np.roll(scipy.fft.irfft2(waves, first.shape[-2:]), _FARTHEST, axis=(-2, -1))
    return np.asarray(products[..., : 2 * _FARTHEST + 1, : 2 * _FARTHEST + 1].max(axis=(-2, -1)))
