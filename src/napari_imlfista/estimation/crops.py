"""The crops that stand for a large picture, or for a stack, while its settings are chosen."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ..data.blocks import Block
from ..kernels.interrupts import checkpoint
from ..model.scene import Scene
from .gaps import filled

# The crops hold about this many values in all.
_VALUES = 200_000
# Under noise alone the trials are quick, and the result is the most sensitive to their sample.
_DENOISED_VALUES = 300_000
_MOST_CROPS = 8
# With a blur each crop costs more, and loses its rim: there are fewer, and larger.
_MOST_BLURRED_CROPS = 6
_LEAST_PLANES = 3
_LEAST_SIDE = 32
_LEAST_CLEAR_SHARE = 0.25
# A window's detail is judged from this many values a side, in this many bands.
_SUBSAMPLE_SIDE, _SUBSAMPLE_BANDS = 32, 4


@dataclass(frozen=True, eq=False)
class Crop:
    """A part of one picture.

    Attributes
    ----------
    rows, columns : Where each of its rows and columns lies in the frame, from 0 to 1.
    counted : The known values that are clear of its cut edges, where the border is not the scene's.
    share : How many such windows it stands for.
    """

    scene: Scene
    rows: np.ndarray
    columns: np.ndarray
    counted: np.ndarray
    share: int

    def filled(self, band: int) -> tuple[np.ndarray, np.ndarray]:
        """A band with local means for what was not measured, and where it was measured."""
        known = self.scene.measured()[band]
        return filled(self.scene.planes[band], known), known


def sample_crops(scene: Scene) -> list[Crop]:
    """Windows from the plainest to the busiest, or all of a small picture. None is blank."""
    layout, reach = scene.layout, scene.psf_size
    most = _MOST_BLURRED_CROPS if scene.psfs else _MOST_CROPS
    budget = _VALUES if scene.psfs or scene.unknown is not None else _DENOISED_VALUES
    side = max(math.isqrt(budget // (layout.bands * most)), 4 * reach, _LEAST_SIDE)
    side = side // 16 * 16
    indices = scene.representative_indices(most)
    down, across = (_spans(n, side, 2 if len(indices) > 1 else 3) for n in layout.plane)
    windows = [(index, rows, columns) for index in indices for rows in down for columns in across]
    detail = np.array([_detail(scene, *window) for window in windows])
    if not detail.any():
        return []
    values = layout.bands * math.prod(span[0].stop - span[0].start for span in (down, across))
    count = most if len(down + across) > 2 else max(budget // values, _LEAST_PLANES)
    return [
        _crop(scene, *windows[number], reach // 2, share)
        for number, share in _strata(detail, min(count, most))
    ]


def lost_share(crops: list[Crop]) -> float:
    """The share of the values that were not measured."""
    lost = [1 - crop.scene.measured().mean() for crop in crops]
    return float(np.average(lost, weights=[crop.share for crop in crops])) if crops else 0.0


def _spans(size: int, side: int, most_sides: float) -> list[slice]:
    if size <= most_sides * side:
        return [slice(0, size)]
    starts = np.linspace(0, size - side, -(-size // side)).astype(int).tolist()
    return [slice(start, start + side) for start in starts]


def _detail(scene: Scene, index: tuple[int, ...], rows: slice, columns: slice) -> float:
    """The spread of a window's known values within their bands."""
    checkpoint()
    bands = slice(None, None, -(-scene.layout.bands // _SUBSAMPLE_BANDS))
    for most in (_SUBSAMPLE_SIDE, math.inf):
        rows, columns = (
            slice(span.start, span.stop, int((span.stop - span.start) // most) or 1)
            for span in (rows, columns)
        )
        where: tuple[Any, ...] = (*index, bands, rows, columns)
        values = scene.planes[where].astype(float)
        known = np.ones(values.shape, bool) if scene.unknown is None else ~scene.unknown[where]
        spreads = [
            _spread(band[kept]) * kept.mean() ** 0.5
            for band, kept in zip(values, known, strict=True)
        ]
        if any(spreads):
            return float(np.mean(spreads))
        # A subsample can miss all that a nearly empty window holds.
        bands = slice(None)
    return 0.0


def _spread(values: np.ndarray) -> float:
    unit = np.ptp(values) if values.size else 0
    return float(unit * np.std(values / unit)) if unit else 0.0


def _strata(detail: np.ndarray, count: int) -> list[tuple[int, int]]:
    """(window, how many it stands for). Half the choice goes by area, and half by detail.

    Noise is everywhere, but what a weight can spoil may lie in one window of a hundred.
    """
    ranked = np.argsort(detail, kind="stable")[-np.count_nonzero(detail) :]
    if len(ranked) <= count:
        return [(number, 1) for number in ranked.tolist()]
    energy = (detail[ranked] / detail.max()) ** 2
    mass = (energy / energy.sum() + 1 / len(ranked)) / 2
    strata = ((np.cumsum(mass) - mass / 2) * count).astype(int)
    groups = (ranked[strata == stratum] for stratum in np.unique(strata))
    return [(int(group[len(group) // 2]), len(group)) for group in groups]


def _crop(
    scene: Scene, index: tuple[int, ...], rows: slice, columns: slice, border: int, share: int
) -> Crop:
    part = scene.cut(Block(index, slice(0, scene.layout.bands), rows, columns))
    sides = list(zip((rows, columns), scene.layout.plane, strict=True))
    inner = (
        slice(border if span.start else 0, -border or None if span.stop < n else None)
        for span, n in sides
    )
    counted = np.zeros(part.planes.shape, bool)
    counted[:, *inner] = True
    down, across = ((np.arange(span.start, span.stop) + 0.5) / n for span, n in sides)
    if (full := part.saturated()) is not None:
        # What a highlight hides is guessed, and would outweigh all that is measured.
        clear = counted & ~scipy.ndimage.maximum_filter(full, 2 * border + 1, axes=(1, 2))
        counted = clear if clear.mean() > _LEAST_CLEAR_SHARE else counted
    return Crop(part, down, across, counted & part.measured(), share)
