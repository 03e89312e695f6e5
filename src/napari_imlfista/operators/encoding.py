"""The curve between a picture's codes and its light, and a blur that acts on the light."""

from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import Array, inlined, kernel, over_rows
from ..settings.kinds import Kind, Number
from ..transfer import Transfer
from .base import Operator

SRGB = "srgb"
#: The powers that a curve may have.
POWERS = (1, 3)
# Below this code a power goes on straight, as sRGB does, so that its slope is never 0.
_TOE = 0.01
_WHITES = (1.0, 255.0, 65535.0)
# The tables have so many steps from black to white, and reach so many whites: a clipped light is
# far brighter than its code. Past their ends they go on straight.
_STEPS, _REACH = 2048, 8
# A lone light on black has up to so many times the curvature that it would have with no curve.
_MOST_GAIN = 3.0
# A dark value amid bright ones is hardly seen. Its steps are lengthened only so far.
_LEAST_SUM = 0.3


class Gamma(Kind):
    metavar = "{auto,srgb,POWER}"
    words = MappingProxyType({"auto": "auto", "": "auto", SRGB: SRGB})

    def check(self, name: str, value: Any) -> float | str:
        if isinstance(value, str) and value.lower() not in self.words:
            raise ValueError(f"{name} must be 'auto', 'srgb' or a power; got {value!r}.")
        is_word = isinstance(value, str)
        return self.words[value.lower()] if is_word else Number(*POWERS).check(name, value)


def usable_gamma(gamma: float | str | None) -> float | str | None:
    """A file's curve, unless it is one that no camera has."""
    return gamma if isinstance(gamma, str) or POWERS[0] <= (gamma or 0) <= POWERS[1] else None


def stated_gamma(asked: float | str, own: float | str | None) -> float | str:
    """The curve that was asked for, or else a file's ``own``, or else none."""
    return (usable_gamma(own) or 1) if asked == "auto" else asked


@dataclass(frozen=True)
class Encoding:
    """``gamma`` is "srgb" or a power, and ``white`` the code whose light is 1."""

    gamma: float | str
    white: float

    @classmethod
    def of(cls, gamma: float | str, white: float | None, peak: float) -> "Encoding | None":
        """None unless it names a curve. Unset, white is the usual one that suits the ``peak``."""
        usual = next((one for one in _WHITES if peak <= 2 * one), peak)
        return None if gamma in (1, "auto") else cls(gamma, white or usual)

    def decode(self, codes: Array) -> Array:
        (toe, offset, power), shares = self._shape, codes / self.white
        curved = ((np.maximum(shares, toe) + offset) / (1 + offset)) ** power
        return np.asarray(curved * np.minimum(shares / toe, 1))

    def encode(self, light: Array) -> Array:
        toe, offset, power = self._shape
        knee = ((toe + offset) / (1 + offset)) ** power
        curved = (1 + offset) * np.maximum(light, knee) ** (1 / power) - offset
        return np.asarray(self.white * curved * np.minimum(light / knee, 1))

    @property
    def _shape(self) -> tuple[float, float, float]:
        return (0.04045, 0.055, 2.4) if isinstance(self.gamma, str) else (_TOE, 0, self.gamma)

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """The light at even codes, and the code at even roots of the light; each with its rise."""
        codes = np.arange(_REACH * _STEPS) / _STEPS
        roots = np.arange(_REACH**1.5 * _STEPS) / _STEPS
        light, shares = self.decode(self.white * codes), self.encode(roots**2) / self.white
        return _segments(codes, light), _segments(roots**2, shares)


def _segments(knots: Array, values: Array) -> Array:
    """The value at 0 and the slope of each straight piece."""
    slopes = np.diff(values) / np.diff(knots)
    return np.column_stack([values[:-1] - slopes * knots[:-1], slopes])


class _AroundBlur(Operator):
    """What a blur in the light and its derivative share. Both are much like the blur itself."""

    is_registered = works_in_place = True

    def __init__(self, blur: Operator, before: Array, after: Array) -> None:
        self.blur, self._before, self._after = blur, before, after
        self.domain, self.range, self.psfs = blur.domain, blur.range, blur.psfs
        self.is_hazy, self.works_in_place = blur.is_hazy, blur.works_in_place

    def adjoint(self, y: Array, out: Array) -> Array:
        weighed = np.multiply(y, self._after, out=self._room(out))
        return np.multiply(self.blur.adjoint(weighed, out), self._before, out=out)

    def _room(self, out: Array) -> Array:
        return out if self.works_in_place else buffers.empty_like(out)

    @cached_property
    def norm_squared(self) -> float:
        return _MOST_GAIN * self.blur.norm_squared

    def coarsen(self, transfer: Transfer) -> Operator:
        return self.blur.coarsen(transfer)

    def galerkin(self, transfer: Transfer) -> Operator:
        return self.blur.galerkin(transfer)

    def on_channels(self, channels: int) -> Operator:
        return self.blur.on_channels(channels)

    @property
    def halo(self) -> tuple[int, ...] | None:
        return self.blur.halo

    def diagonal_bound(self, weights: Array) -> Array:
        return _MOST_GAIN * self.blur.diagonal_bound(weights)

    @property
    def has_cosine_spectrum(self) -> bool:
        return self.blur.has_cosine_spectrum

    def cosine_spectrum(self) -> Array:
        return self.blur.cosine_spectrum()

    def fourier_spectrum(self) -> Array | float:
        return self.blur.fourier_spectrum()


class _Tangent(_AroundBlur):
    leak = 0.003

    def balance(self) -> Array:
        sums = self.adjoint(self.range.ones(), self.domain.empty())
        return np.asarray(1 / np.maximum(sums, _LEAST_SUM))

    def apply(self, x: Array, out: Array) -> Array:
        weighed = np.multiply(x, self._before, out=self._room(out))
        return np.multiply(self.blur(weighed, out), self._after, out=out)


class InLight(_AroundBlur):
    """encode(blur(decode(x))), of codes over each band's range, less each band's ``levels``.

    It is not linear: its `adjoint` is that of its derivative at the last x that it was applied to.
    """

    is_linear = False

    def __init__(
        self, blur: Operator, encoding: Encoding, ranges: Array, levels: Array | float = 0.0
    ) -> None:
        super().__init__(blur, blur.domain.ones(), blur.range.ones())
        self._encoding, self._ranges, dtype = encoding, ranges, blur.domain.dtype
        self._tables = [table.astype(dtype) for table in encoding.tables]
        scales = ranges / encoding.white
        self._units = np.column_stack([scales, scales * levels]).astype(dtype)

    def apply(self, x: Array, out: Array) -> Array:
        np.copyto(light := self._room(out), x)
        over_rows(_decode, light, self._before, self._tables[0], self._units)
        over_rows(_encode, self.blur(light, out), self._after, self._tables[1], self._units)
        return out

    def tangent(self, x: Array) -> Operator:
        self(x)
        return _Tangent(self.blur, buffers.copy(self._before), buffers.copy(self._after))

    def lowered(self, levels: Array) -> Operator:
        return InLight(self.blur, self._encoding, self._ranges, levels)


@kernel
def _decode(
    values: Array, slopes: Array, table: Array, units: Array, start: int, stop: int
) -> None:
    kind = values.dtype.type
    for row in range(start, stop):
        scale, level = units[row * len(units) // len(values)]
        for j in range(values.shape[1]):
            code = scale * values[row, j] + level
            at = _piece(code * kind(_STEPS), len(table))
            values[row, j], slopes[row, j] = table[at, 0] + table[at, 1] * code, table[at, 1]


@kernel
def _encode(
    values: Array, slopes: Array, table: Array, units: Array, start: int, stop: int
) -> None:
    kind = values.dtype.type
    for row in range(start, stop):
        scale, level = units[row * len(units) // len(values)]
        inverse = kind(1) / scale
        for j in range(values.shape[1]):
            light = values[row, j]
            at = _piece(np.sqrt(max(light, kind(0))) * kind(_STEPS), len(table))
            code = table[at, 0] + table[at, 1] * light
            values[row, j], slopes[row, j] = (code - level) * inverse, table[at, 1]


@inlined
def _piece(place: float, count: int) -> int:
    # As an integer too, since NaN passes a float's bounds.
    return min(max(int(min(place, count)), 0), count - 1)
