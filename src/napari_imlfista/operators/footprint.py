"""From a fine grid to one that is a whole number of times coarser, and between the two.

A footprint holds the share of each fine pixel in one coarse pixel. It is centred on that pixel's
ratio x ratio square, and reaches equally far past it on both sides.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ..data.grid import Grid, cosine_frequencies
from ..kernels.parallel import Array, share_out
from .base import Operator

_LOBES = 5
_NEGLIGIBLE = 1e-4


class Footprint(Operator):
    """Each coarse pixel is a weighted mean of fine ones. Borders reflect."""

    is_channelwise = True

    def __init__(self, fine: Grid, ratio: int, weights: Array) -> None:
        self.ratio, self.weights, self.domain = ratio, weights, fine
        self.range = Grid.of((fine.channels, *(n // ratio for n in fine.space)), fine.dtype)
        left, sizes, right = np.linalg.svd(weights, full_matrices=False)
        self._terms = [
            [
                _sampling(n, ratio, taps.astype(fine.dtype))
                for n, taps in zip(fine.space, (size * down, across), strict=True)
            ]
            for down, size, across in zip(left.T, sizes, right, strict=True)
            if size > _NEGLIGIBLE * sizes[0]
        ]

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return self.apply(x, self.range.with_channels(len(x)).empty() if out is None else out)

    def apply(self, x: Array, out: Array) -> Array:
        def band(fine: Array, coarse: Array) -> None:
            coarse.T[...] = sum(across @ (down @ fine).T for down, across in self._terms)

        share_out(band, list(zip(x, out, strict=True)))
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        out.fill(0)
        return self.add_adjoint(y, out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        def band(coarse: Array, fine: Array) -> None:
            for down, across in self._transposed:
                fine += down @ (across @ coarse.T).T

        share_out(band, list(zip(y, out, strict=True)))
        return out

    @cached_property
    def _transposed(self) -> list[list[Any]]:
        return [[one.T.tocsr() for one in term] for term in self._terms]

    def passed(self, *, smooth: bool = False) -> Array:
        """The power that white noise leaves at each DCT-II frequency of the range: that of AAᵀ.

        If ``smooth``, that of a field whose power falls as a 3 x 3 Laplacian's gain rises.
        """
        n, (rows, columns) = self.ratio, self.range.space
        down, across = (
            np.add.outer(2 * np.pi * np.arange(n), one).ravel() / n
            for one in cosine_frequencies(self.range.space)
        )
        first, second = (
            np.exp(1j * np.outer(angles, np.arange(size)))
            for angles, size in zip((down, across), self.weights.shape, strict=True)
        )
        gains = [abs(first @ self.weights @ one.T) for one in (second, second.conj())]
        power = (gains[0] ** 2 + gains[1] ** 2) / 2
        if smooth:
            means = np.outer(1 + 2 * np.cos(down), 1 + 2 * np.cos(across)) / 9
            power /= 1 + 1e-6 - means**2
        return np.asarray(power.reshape(n, rows, n, columns).mean(axis=(0, 2)))


def _sampling(size: int, ratio: int, taps: Array) -> Any:
    """A sparse matrix that lays the taps on each run of ``ratio`` values."""
    reach = (len(taps) - ratio) // 2
    places = np.pad(np.arange(size), reach, "symmetric")
    runs = np.lib.stride_tricks.sliding_window_view(places, len(taps))[::ratio]
    parts = np.tile(taps, len(runs)), runs.flatten(), len(taps) * np.arange(len(runs) + 1)
    return scipy.sparse.csr_array(parts, (len(runs), size))


def gaussian_taps(ratio: int, sigma: float, aperture: float = 1.0) -> Array:
    """One axis of a footprint: a Gaussian over a detector that spans this share of the pixel."""
    reach, half, sigma = math.ceil(3 * sigma), aperture * ratio / 2, max(sigma, 1e-3)
    places = np.arange(-reach, ratio + reach) - (ratio - 1) / 2
    edges = scipy.special.ndtr(np.add.outer([half, -half], places) / sigma)
    taps = edges[0] - edges[1] + 1e-12 * (abs(places) < 1)
    return np.asarray(taps / taps.sum())


def behind(psf: Array, ratio: int) -> Array:
    """The footprint of a blur on the fine grid, and then the mean of each square."""
    odd = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    return np.asarray(scipy.signal.convolve2d(odd[::-1, ::-1], np.ones((ratio, ratio)) / ratio**2))


def shift_taps(shift: float) -> Array:
    """Lanczos's, which read a line so many pixels further on."""
    reach = _LOBES + math.floor(abs(shift))
    places = np.arange(-reach, reach + 1) - shift
    taps = np.sinc(places) * np.sinc(places / _LOBES) * (abs(places) < _LOBES)
    return np.asarray(taps / taps.sum())


def moved_back(picture: Array, shift: tuple[float, ...]) -> Array:
    """A (bands, rows, columns) picture that lay so many pixels too far down and to the right."""
    weights = np.outer(*map(shift_taps, shift))
    return Footprint(Grid.of(picture.shape, picture.dtype), 1, weights)(picture)


def enlarged(picture: Array, ratio: int) -> Array:
    """By cubic convolution. The outer edges of the two grids coincide."""
    away = abs(np.arange(-2 * ratio, 3 * ratio) - (ratio - 1) / 2) / ratio
    near, far = (1.5 * away - 2.5) * away**2 + 1, -0.5 * (away - 1) * (away - 2) ** 2
    taps = np.select([away < 1, away < 2], [near, far])
    fine = Grid.of((len(picture), *(ratio * n for n in picture.shape[1:])), picture.dtype)
    return Footprint(fine, ratio, np.outer(taps, taps)).adjoint(picture, fine.empty())
