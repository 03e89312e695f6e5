"""A field's blur tap by tap, at a cost that does not grow with its grid.

Along each row the PSFs above and below are blended first. A pixel then has two of them, not four.
"""

from typing import Any

import numpy as np

from ..kernels.kronecker import reflected
from ..kernels.parallel import Array, kernel, spread
from ..kernels.simd import LANES, load, scalar, store

_SPAN, _STRIP = 4 * LANES, 32
# For each value that it transforms, an FFT's blur costs as much as so many taps.
_TAPS_PER_FFT = 450
# Taps below this share of the rounding error are left out.
_NEGLIGIBLE = 0.05


class RowBlend:
    def __init__(self, psfs: Array, shares: list[Array], dtype: np.dtype) -> None:
        self._psfs = np.ascontiguousarray(
            psfs * (abs(psfs) > _NEGLIGIBLE * np.finfo(dtype).eps), dtype
        )
        tall, wide = psfs.shape[2:]
        # For each column of the grid and each row of the PSF, the taps that are used.
        used: Any = np.max(self._psfs != 0, axis=0)
        self._taps = (
            np.stack([used.argmax(axis=2), wide - used[..., ::-1].argmax(axis=2)], 2)
            * used.any(axis=2)[..., None]
        )
        # The picture is mirrored into a frame. Each line of that has its source, and its shares.
        self._rows, self._columns = (
            reflected(np.arange(len(own[0]) + n - 1) - (n - 1) // 2, len(own[0]))
            for own, n in zip(shares, (tall, wide), strict=True)
        )
        down, self._across = (
            shares[0][:, self._rows],
            np.ascontiguousarray(shares[1][:, self._columns]),
        )
        self._above = (down > 0).argmax(axis=0).clip(max=max(len(down) - 2, 0))
        below = np.minimum(self._above + 1, len(down) - 1)
        self._blend = np.stack([down[at, np.arange(len(at))] for at in (self._above, below)], 1)
        self._blend[:, 1] *= below > self._above
        has_share: Any = self._across > 0
        ends = has_share.argmax(axis=1), has_share.shape[1] - has_share[:, ::-1].argmax(axis=1)
        self._spans = np.stack(ends, 1) * has_share.any(axis=1)[:, None]
        lengths = np.diff(self._spans)[:, 0]
        lengths = -(-(lengths + wide * (lengths > 0)) // _SPAN) * _SPAN
        self._work = float(lengths @ np.diff(self._taps).sum(axis=(1, 2))) * len(self._rows)
        windows = (np.count_nonzero(own, axis=1) for own in shares)
        areas = [
            np.sum((own + 2 * n) * (own > 0)) for own, n in zip(windows, (tall, wide), strict=True)
        ]
        #: Whether it is quicker than a convolution for each PSF.
        self.pays = bool(self._work < _TAPS_PER_FFT * np.prod(areas, dtype=float))

    def apply(self, image: Array, out: Array) -> Array:
        strips = len(out) * -(-out.shape[1] // _STRIP)
        spread(
            _spread_light,
            strips,
            len(out) * self._work / 7,
            np.ascontiguousarray(image),
            out,
            *self._tables,
        )
        return out

    def adjoint(self, image: Array, out: Array) -> Array:
        strips = len(out) * -(-out.shape[1] // _STRIP)
        spread(
            _gather_light,
            strips,
            len(out) * self._work / 7,
            np.ascontiguousarray(image),
            out,
            *self._tables,
        )
        return out

    @property
    def _tables(self) -> tuple[Array, ...]:
        return (
            self._psfs,
            self._taps,
            self._rows,
            self._columns,
            self._above,
            self._blend,
            self._across,
            self._spans,
        )


@kernel
def _add_taps(
    source: Array,
    at: int,
    way: int,
    weights: Array,
    first: int,
    last: int,
    sums: Array,
    length: int,
) -> None:
    """``sums[j] += weights[k] * source[at + j + way * k]``, for whole spans of ``j``."""
    for j in range(0, length, _SPAN):
        a, b = load(sums, j), load(sums, j + LANES)
        c, d = load(sums, j + 2 * LANES), load(sums, j + 3 * LANES)
        for k in range(first, last):
            place, weight = at + j + way * k, scalar(weights, k)
            a += weight * load(source, place)
            b += weight * load(source, place + LANES)
            c += weight * load(source, place + 2 * LANES)
            d += weight * load(source, place + 3 * LANES)
        store(sums, j, a)
        store(sums, j + LANES, b)
        store(sums, j + 2 * LANES, c)
        store(sums, j + 3 * LANES, d)


@kernel
def _blended(psfs: Array, above: int, column: int, blend: Array, out: Array) -> None:
    upper, lower = psfs[above, column].ravel(), psfs[min(above + 1, len(psfs) - 1), column].ravel()
    for k in range(len(out)):
        out[k] = blend[0] * upper[k] + blend[1] * lower[k]


@kernel
def _spread_light(
    image: Array,
    out: Array,
    psfs: Array,
    taps: Array,
    rows: Array,
    columns: Array,
    above: Array,
    blend: Array,
    across: Array,
    spans: Array,
    start: int,
    stop: int,
) -> None:
    (_, height, width), (tall, wide) = image.shape, psfs.shape[2:]
    sums = np.empty((_STRIP, len(columns) + wide + _SPAN), out.dtype)
    light, psf = (
        np.zeros(len(columns) + 2 * wide + _SPAN, out.dtype),
        np.empty(tall * wide, out.dtype),
    )
    for index in range(start, stop):
        band, number = divmod(index, -(-height // _STRIP))
        top, bottom = number * _STRIP, min((number + 1) * _STRIP, height)
        sums[:] = 0
        for column in range(len(spans)):
            left, right = spans[column]
            light[:] = 0
            for row in range(top, bottom + tall - 1 if right else top):
                source, share = image[band, rows[row]], across[column]
                for j in range(left, right):
                    light[wide + j - left] = share[j] * source[columns[j]]
                _blended(psfs, above[row], column, blend[row], psf)
                for i in range(max(row - tall + 1, top), min(row + 1, bottom)):
                    line = i - row + tall - 1
                    first, last = (
                        taps[column, line, 0] + line * wide,
                        taps[column, line, 1] + line * wide,
                    )
                    _add_taps(
                        light,
                        wide + line * wide,
                        -1,
                        psf,
                        first,
                        last,
                        sums[i - top, left:],
                        right - left + wide - 1,
                    )
        # Assigning a slice would take numba seconds to compile.
        for i in range(top, bottom):
            for j in range(width):
                out[band, i, j] = sums[i - top, wide - 1 + j]


@kernel
def _gather_light(
    image: Array,
    out: Array,
    psfs: Array,
    taps: Array,
    rows: Array,
    columns: Array,
    above: Array,
    blend: Array,
    across: Array,
    spans: Array,
    start: int,
    stop: int,
) -> None:
    """A strip takes each row of the frame that is a mirror image of one of its own."""
    (_, height, width), (tall, wide) = image.shape, psfs.shape[2:]
    sums, psf = np.empty(len(columns) + _SPAN, out.dtype), np.empty(tall * wide, out.dtype)
    # The rows that the newest one of the frame has lit, each in the place of its number.
    lit, held = np.zeros((tall, len(columns) + wide + _SPAN), out.dtype), np.full(tall, -1)
    for index in range(start, stop):
        band, number = divmod(index, -(-height // _STRIP))
        out[band, number * _STRIP : (number + 1) * _STRIP] = 0
        held[:] = -1
        for row in range(len(rows)):
            if rows[row] // _STRIP != number:
                continue
            first_lit, last_lit, target = (
                max(row - tall + 1, 0),
                min(row + 1, height),
                out[band, rows[row]],
            )
            for i in range(first_lit, last_lit):
                if held[i % tall] != i:
                    held[i % tall], own = i, lit[i % tall, wide - 1 :]
                    for j in range(width):
                        own[j] = image[band, i, j]
            for column in range(len(spans)):
                left, right = spans[column]
                sums[: right - left + _SPAN] = 0
                _blended(psfs, above[row], column, blend[row], psf)
                for i in range(first_lit, last_lit):
                    line = i - row + tall - 1
                    first, last = (
                        taps[column, line, 0] + line * wide,
                        taps[column, line, 1] + line * wide,
                    )
                    _add_taps(
                        lit[i % tall], left - line * wide, 1, psf, first, last, sums, right - left
                    )
                for j in range(left, right):
                    target[columns[j]] += across[column, j] * sums[j - left]
