"""One pass of the patch filter over a picture."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.parallel import Array, run_each, thread_count
from ...kernels.simd import LANES
from .matching import RIM, WINDOW, match
from .shrinking import shrink

#: So many bands are filtered together.
BUNDLE = 3
# A strip has about so many groups: few enough that a run can be stopped soon.
_STRIP_GROUPS = 600


@dataclass(frozen=True)
class Grouping:
    """Groups of ``count`` patches of this ``side``, one for every ``step`` pixels each way."""

    side: int
    count: int
    mixes_patches: bool = False
    step: int = 4


def filtered(
    noisy: Array,
    pilot: Array,
    guide: Array,
    covariance: Array,
    variance: Array,
    grouping: Grouping,
    phase: int = 0,
) -> Array:
    """Pictures are (bands, rows, columns).

    Parameters
    ----------
    guide : The plane in which patches are compared.
    covariance : The noise's, as (bands, bands, lags down, lags across) about the middle lag.
    variance : A plane that multiplies it.
    phase : Shifts the grid of the groups.
    """
    side, (bands, height, width) = grouping.side, noisy.shape
    # The kernels have float32, which a faint picture on a high background would not survive.
    background, unit = pilot.mean(axis=(1, 2), keepdims=True), float(variance.mean()) ** 0.5
    noisy, pilot = ((one - background) / unit for one in (noisy, pilot))
    guide, variance = (guide - guide.mean()) / unit, variance / unit**2
    more = [(0, max(WINDOW + side - n, 0)) for n in (height, width)]
    guide, variance = (np.pad(one, more, "symmetric") for one in (guide, variance))
    rows, columns = (
        np.unique(np.arange(-(shift % grouping.step), n, grouping.step).clip(0, n - side))
        for n, shift in zip(guide.shape, (phase, 2 * phase + phase // 2), strict=True)
    )
    bundles = [slice(n, n + BUNDLE) for n in range(0, bands, BUNDLE)]
    inputs = [
        (
            _interleaved(noisy[some], more),
            _interleaved(pilot[some], more),
            _in_patch(covariance[some, some], side),
        )
        for some in bundles
    ]
    guide = np.ascontiguousarray(guide, np.float32)
    rimmed = np.pad(guide, RIM, "symmetric")
    sums, weights = (
        np.zeros((bands, *guide.shape), np.float32),
        np.zeros_like(guide, shape=(len(bundles), *guide.shape)),
    )

    def strip(tops: Array) -> tuple[slice, list[tuple[Array, Array]]]:
        groups = np.empty((len(tops) * len(columns), grouping.count), np.int32)
        match(rimmed, tops, columns, side, groups)
        reach = slice(groups.min() // guide.shape[1], groups.max() // guide.shape[1] + side)
        levels = variance[np.ix_(tops + side // 2, columns + side // 2)].astype(np.float32).ravel()
        parts = []
        for seen, led, noise in inputs:
            added = _with_room(seen[reach].shape)
            counted = np.zeros(guide[reach].size, np.float32)
            arguments = (side, noise, levels, grouping.mixes_patches, reach.start * guide.shape[1])
            shrink(seen, led, groups, *arguments, added, counted)
            parts.append((added, counted))
        return reach, parts

    strips = np.array_split(
        rows, min(len(rows), 2 * math.ceil(len(rows) * len(columns) / (2 * _STRIP_GROUPS)))
    )
    for start in range(0, len(strips), threads := thread_count()):
        for reach, parts in run_each(strip, [(one,) for one in strips[start : start + threads]]):
            for number, (added, counted) in enumerate(parts):
                sums[bundles[number], reach] += np.moveaxis(added, -1, 0)
                weights[number, reach] += counted.reshape(-1, guide.shape[1])
    for some, corners in zip(bundles, weights, strict=True):
        sums[some] /= _spread(_spread(corners, side).T, side).T
    return np.asarray(background + unit * sums[:, :height, :width])


def _with_room(shape: tuple[int, ...]) -> Array:
    return np.zeros(math.prod(shape) + LANES, np.float32)[:-LANES].reshape(shape)


def _interleaved(picture: Array, more: list[tuple[int, int]]) -> Array:
    picture = np.pad(picture, [(0, 0), *more], "symmetric") if np.any(more) else picture
    pixels = _with_room((*picture.shape[1:], len(picture)))
    pixels[...] = np.moveaxis(picture, 0, -1)
    return pixels


def _in_patch(covariance: Array, side: int) -> Array:
    """Between all values of a patch, padded to whole vectors."""
    down, across, band = np.indices((side, side, len(covariance))).reshape(3, -1, 1)
    middle = covariance.shape[-1] // 2
    matrix = covariance[band, band.T, middle + down - down.T, middle + across - across.T]
    return np.pad(matrix, (0, -len(matrix) % LANES)).astype(np.float32)


def _spread(corners: Array, side: int) -> Array:
    """From each patch's first row to all of its rows."""
    covered = corners.copy(order="K")
    for shift in range(1, side):
        covered[shift:] += corners[:-shift]
    return covered
