"""Pixels that are larger than the result's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.axes import Layout
from ...data.grid import Grid, cosine_frequencies
from ...kernels.kronecker import Kronecker, filter_matrix
from ...kernels.parallel import Array
from ..base import Operator
from .base import Sampling, with_nearest_known

_LEAST, _MOST = 2, 4
_LOBES = 3


class Finer(Sampling):
    """Each measured pixel is the mean of a square of the result's."""

    def layout(self, measured: Layout) -> Layout:
        sides = enumerate(measured.shape)
        shape = tuple(self.factor * n if axis in measured.plane_axes else n for axis, n in sides)
        return replace(measured, shape=shape)

    def sampler(self, measured: Grid) -> Operator:
        return Binning(measured, self.factor)

    def measured(self, image: Any, layout: Layout) -> Any:
        n, (rows, columns) = self.factor, layout.plane
        if rows % n or columns % n:
            raise ValueError(
                f"A picture of {rows} x {columns} pixels is no whole number of squares of "
                f"{n}. Crop it to {rows - rows % n} x {columns - columns % n}."
            )
        for axis in layout.plane_axes:
            before, after = image.shape[:axis], image.shape[axis + 1 :]
            image = image.reshape(*before, -1, n, *after).mean(axis + 1)
        return image

    def enlarged(self, values: Any, measured: Layout) -> Any:
        for axis in measured.plane_axes:
            values = np.repeat(values, self.factor, axis)
        return values


@dataclass(frozen=True)
class Zoom(Finer):
    """Restore onto a grid that is ``n`` times finer, from 2 to 4.

    Each measured pixel is the mean of n x n fine ones, and the outer edges of the two grids
    coincide. A PSF acts on the fine grid.
    """

    n: int

    def __post_init__(self) -> None:
        is_number = isinstance(self.n, int | float | np.integer | np.floating)
        if not (is_number and self.n in range(_LEAST, _MOST + 1)):
            raise ValueError(f"A zoom is a whole number from {_LEAST} to {_MOST}; got {self.n!r}.")
        vars(self)["n"] = int(self.n)

    def __str__(self) -> str:
        return f"zoom:{self.n}"

    @property
    def factor(self) -> int:
        return self.n

    @property
    def words(self) -> str:
        return (
            f"The result is {self.n} times finer than what was measured, so the detail within a "
            "measured pixel is inferred."
        )

    def above(self, picture: Array, floor: Array) -> Array:
        """Each square keeps its mean. A plain cut of the ringing around a star would add light."""
        if (picture >= floor).all():
            return picture
        light, fine = picture - floor, Layout(picture.shape, 0)
        means = np.maximum(self.measured(light, fine), 0)
        np.maximum(light, 0, out=light)
        shares = means / np.maximum(self.measured(light, fine), np.finfo(light.dtype).tiny)
        return np.asarray(floor + light * self.enlarged(shares, Layout(shares.shape, 0)))


class Binning(Operator):
    """The mean of each n x n square."""

    is_channelwise = has_orthogonal_rows = True

    def __init__(self, measured: Grid, n: int) -> None:
        self.range, self._n = measured, n
        self.domain = replace(measured, space=tuple(n * size for size in measured.space))
        self.gain, self.norm_squared = 1 / n, 1 / n**2
        down, across = (
            filter_matrix(np.full(n, 1 / n), n * np.arange(size), n * size)
            for size in measured.space
        )
        self._means = Kronecker(down, across, measured.dtype)

    def apply(self, x: Array, out: Array) -> Array:
        return self._means(x, out)

    def adjoint(self, y: Array, out: Array) -> Array:
        return self._means.transposed(y, out)

    def rough_inverse(self, y: Array, known: Array | None) -> Array:
        """Lanczos's interpolation, with each square's mean put right."""
        y = with_nearest_known(y, known)
        picture = self._interpolation(y)
        picture += self._means.transposed(self._n**2 * (y - self._means(picture)))
        return picture

    @cached_property
    def _interpolation(self) -> Kronecker:
        matrices = []
        for size in self.range.space:
            places = (np.arange(self._n * size) + 0.5) / self._n - 0.5
            firsts = np.floor(places).astype(int) + 1 - _LOBES
            offsets = firsts[:, None] + np.arange(2 * _LOBES) - places[:, None]
            taps = np.sinc(offsets) * np.sinc(offsets / _LOBES)
            matrices.append(filter_matrix(taps / taps.sum(1)[:, None], firsts, size, "reflect"))
        return Kronecker(matrices[0], matrices[1], self.range.dtype)

    def diagonal_bound(self, weights: Array) -> Array:
        weights = np.broadcast_to(weights, (len(weights), *self.range.space))
        return self._means.transposed(weights)

    def cosine_spectrum(self) -> Array:
        """Frequencies fold onto each other, so a bound follows each one's gain, not its square."""
        gains = []
        for angles in cosine_frequencies(self.domain.space):
            folded = angles + 2 * np.pi * np.arange(self._n)[:, None] / self._n
            passed = abs(np.exp(1j * folded[..., None] * np.arange(self._n)).mean(axis=-1))
            gains.append(passed[0] * passed.sum(axis=0) / self._n)
        return np.outer(*gains).astype(self.domain.dtype)[None]
