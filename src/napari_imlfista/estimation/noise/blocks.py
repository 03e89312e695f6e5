"""A picture block by block: their deviations, and their cosines."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.
from numpy.lib.stride_tricks import sliding_window_view

from ...model.noise import BLOCK
from ...model.scene import Scene
from ..gaps import filled
from .tapered import sensor_floor

_LEAST_KNOWN = 4
# A block's mean square over the one that its median gives. Normal noise passes this once in 100.
_POINTED = 3.0
_PICTURES, _BLOCKS, _LEAST_KNOWN_SHARE = 4, 5000, 0.75


def block_deviations(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The deviation of the known values in each block of each band that has a few."""
    bands, rows, columns = picture.shape
    down, across = rows // BLOCK, columns // BLOCK
    values, known = (
        one[:, : down * BLOCK, : across * BLOCK]
        .reshape(bands, down, BLOCK, across, BLOCK)
        .swapaxes(2, 3)
        .reshape(-1, BLOCK**2)
        for one in (picture, known)
    )
    used = known.sum(axis=1) >= _LEAST_KNOWN
    return np.std(values[used], axis=1, where=known[used], dtype=float, ddof=1)


def has_points(blocks: np.ndarray) -> np.ndarray:
    """Of (count, BLOCK, BLOCK): where a few pixels, such as emitters, stand out of even noise."""
    sizes = abs(np.diff(np.diff(blocks, axis=-1), axis=-2)).reshape(-1, (BLOCK - 1) ** 2)
    usual = 1.4826 * np.partition(sizes, sizes.shape[-1] // 2)[..., sizes.shape[-1] // 2]
    return np.asarray((usual > 0) & (np.mean(sizes**2, axis=-1) > _POINTED * usual**2))


@dataclass(frozen=True, eq=False)
class Blocks:
    """The cosines of each band of some blocks, as (blocks, bands, 64), over a ``unit``."""

    cosines: np.ndarray
    unit: float
    #: The share of their values that were measured. The others are local means.
    known: float = 1.0
    #: How many of them overlap, at each pixel.
    overlap: float = 1.0
    #: Between their values, if those are so few that they may have been compressed.
    step: float = 0.0
    #: For each, whether it `has_points`.
    are_pointed: Any = False
    #: The `sensor_floor` of the first picture's middle band, over the unit.
    floor: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, scene: Scene, flat: tuple[int, ...] | None) -> "Blocks":
        indices, parts, shares = scene.representative_indices(_PICTURES), [], [1.0]
        window = np.s_[:, :, :] if flat is None else np.s_[:, flat[0] : flat[1], flat[2] : flat[3]]
        overlap, levels = 1.0, np.zeros(0)
        for index in indices:
            picture, known = scene.planes[index][window], scene.picture(index).measured()[window]
            if min(picture.shape[1:]) < BLOCK:
                continue
            stride = max(int(np.sqrt(picture[0].size * len(indices) / _BLOCKS)), 2)
            overlap = max(BLOCK / stride, 1) ** 2
            kept, some = _windows(known, stride), np.s_[:, :: 2 * stride, :: 2 * stride]
            levels = np.union1d(levels, picture[some][known[some]])
            used = np.ones(kept.shape[:2], bool)
            if not (is_whole := known.all()):
                used = kept.mean(axis=(2, 3, 4)) >= _LEAST_KNOWN_SHARE
            if not is_whole and used.any() and not kept[used].all():
                shares.append(float(kept[used].mean()))
                picture = np.array(
                    [filled(*band, 0.7) for band in zip(picture, known, strict=True)]
                )
            parts.append(_windows(picture, stride)[used].astype(float))
        values = np.concatenate([np.zeros((0, scene.bands, BLOCK, BLOCK)), *parts])
        if not (unit := float(abs(values).max(initial=0))):
            return cls(np.zeros((0, scene.bands, BLOCK**2)), 1.0)
        # Clipped and constant areas show no noise.
        ends = (values == values.min()) | (values == values.max())
        values = values[
            (ends.mean(axis=(1, 2, 3)) < 0.25) & np.ptp(values, axis=(2, 3)).any(axis=1)
        ]
        steps = np.diff(levels) / unit
        step = float(np.median(steps)) if 0 < len(steps) < 256 else 0.0
        basis = np.kron(block_cosines(), block_cosines()).astype(np.float32)
        rows = (values / unit).reshape(-1, BLOCK**2)
        means = rows.mean(axis=1, keepdims=True)
        cosines = (rows - means).astype(np.float32) @ basis.T
        cosines[:, :1] = BLOCK * means
        cosines = cosines.reshape(len(values), scene.bands, BLOCK**2)
        are_pointed, first = has_points(values.sum(axis=1) / unit), scene.picture(indices[0])
        plane, known = (one[window][scene.bands // 2] for one in (first.planes, first.measured()))
        floor = sensor_floor(plane, known, unit)
        return cls(cosines, unit, min(shares), overlap, step, are_pointed, floor)


def _windows(picture: np.ndarray, stride: int) -> np.ndarray:
    return np.moveaxis(
        sliding_window_view(picture, (BLOCK, BLOCK), (1, 2))[:, ::stride, ::stride], 0, 2
    )


@cache
def block_cosines() -> np.ndarray:
    return np.asarray(scipy.fft.dct(np.eye(BLOCK), norm="ortho", axis=0))
