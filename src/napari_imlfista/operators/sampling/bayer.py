"""A sensor that sees one colour at each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy  # Its parts load on first use.

from ...data.axes import Layout
from ...data.blocks import Block
from ...data.grid import Grid
from ...data.mosaics import CORNERS, joined, split
from ...data.observation import Observation
from ...kernels.parallel import Array
from ..base import Operator
from .base import Sampling, with_nearest_known

PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")
_COLOURS, _GREEN = "RGB", 1
# The square over which the two ways to interpolate are judged.
_JUDGED = 5


@dataclass(frozen=True)
class Bayer(Sampling):
    """Restore the three colours behind a raw mosaic, which has no axis of bands.

    The ``pattern`` names the colours of its first two rows and columns, row by row.
    """

    pattern: str = "RGGB"

    def __post_init__(self) -> None:
        if not isinstance(self.pattern, str) or self.pattern.strip().upper() not in PATTERNS:
            raise ValueError(
                f"A Bayer pattern is one of {', '.join(PATTERNS)}; got {self.pattern!r}."
            )
        vars(self)["pattern"] = self.pattern.strip().upper()

    def __str__(self) -> str:
        return f"bayer:{self.pattern}"

    @property
    def words(self) -> str:
        return f"Each pixel measured one colour ({self.pattern}), so its other two are inferred."

    @property
    def colours(self) -> list[int]:
        """The band at each of the `CORNERS`."""
        return list(map(_COLOURS.index, self.pattern))

    def layout(self, measured: Layout) -> Layout:
        if measured.channel_axis is not None:
            raise ValueError(
                f"A Bayer mosaic has one value at each pixel, and this image has {measured.bands} "
                f"bands on axis {measured.channel_axis}. For a stack of mosaics, set channel_axis "
                "to None."
            )
        if min(measured.plane) < 2:
            raise ValueError(f"A Bayer mosaic has at least 2 x 2 pixels; got {measured.plane}.")
        return Layout((*measured.shape, len(_COLOURS)), len(measured.shape))

    def sampler(self, measured: Grid) -> Operator:
        return ColourFilter(measured, self.colours)

    def measured(self, image: Any, layout: Layout) -> Any:
        if layout.bands != len(_COLOURS):
            raise ValueError(
                f"A Bayer mosaic is made of 3 colours, and this image has {layout.bands}."
            )
        planes = layout.to_planes(image)
        corners = [split(planes[..., band, :, :])[..., n] for n, band in enumerate(self.colours)]
        return joined(np.stack(corners, axis=-1), layout.plane)

    def enlarged(self, values: Any, measured: Layout) -> Any:
        return np.broadcast_to(values[..., None], self.layout(measured).shape)

    def block(self, measured: Block) -> Block:
        return replace(measured, bands=slice(0, len(_COLOURS)))

    def for_part(self, corner: Sequence[int]) -> Self:
        square = np.roll(np.reshape(list(self.pattern), (2, 2)), corner[-2:], (0, 1))
        return replace(self, pattern="".join(square.ravel()))


def corners_apart(mosaic: Observation) -> Observation:
    """As a stack of grey pictures: the sensor is the same behind each colour."""

    def apart(planes: Array) -> Array:
        return np.moveaxis(split(planes[..., 0, :, :]), -1, -3)

    values = apart(mosaic.planes)
    missing = None if mosaic.unknown is None else apart(mosaic.unknown)
    layout = Layout(values.shape, None)
    return replace(mosaic, values=values, layout=layout, missing=missing, mosaic=None, blank=())


def corners_joined(values: Array | None, plane: Sequence[int]) -> Any:
    """The inverse of `corners_apart`, for an array."""
    return None if values is None else joined(np.moveaxis(values, -3, -1), plane)


class ColourFilter(Operator):
    """From three colours to one plane. ``colours`` has the band at each of the `CORNERS`."""

    is_mosaic = has_orthogonal_rows = True
    norm_squared = 1.0

    def __init__(self, measured: Grid, colours: Sequence[int]) -> None:
        self.range, self.domain = measured, measured.with_channels(len(_COLOURS))
        places = (np.s_[row::2, column::2] for row, column in CORNERS)
        self._sites = list(zip(colours, places, strict=True))

    def apply(self, x: Array, out: Array) -> Array:
        for colour, place in self._sites:
            out[0][place] = x[colour][place]
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        out.fill(0)
        for colour, place in self._sites:
            out[colour][place] = y[0][place]
        return out

    def diagonal_bound(self, weights: Array) -> Array:
        return self.adjoint(np.broadcast_to(weights, self.range.shape), self.domain.empty())

    def resampled(self, x: Array) -> Array:
        return self.rough_inverse(self(x), None)

    def rough_inverse(self, y: Array, known: Array | None) -> Array:
        """Colours differ smoothly, so their differences are interpolated, along any edge."""
        mosaic = y[0]
        if known is not None:
            corners = (np.moveaxis(split(one[0]), -1, 0) for one in (y, known))
            mosaic = joined(np.moveaxis(with_nearest_known(*corners), 0, -1), mosaic.shape)
        is_seen = self.diagonal_bound(np.ones(1, y.dtype))
        signs, sums, total = 2 * is_seen[_GREEN] - 1, np.zeros_like(mosaic), 0
        for axis in (0, 1):
            # Green, less the other colour of this line.
            lead = signs * _along(mosaic, np.array([1, -2, 2, -2, 1]) / 4, axis)
            steps = scipy.ndimage.uniform_filter(abs(_along(lead, [1, 0, -1], axis)), _JUDGED)
            trust = 1 / (steps + 1e-4 * (steps.mean() or 1)) ** 2
            sums += trust * _along(lead, [0.25, 0.5, 0.25], axis)
            total += trust
        lead = sums / total
        green = mosaic + (1 - is_seen[_GREEN]) * lead
        tent = [0.5, 1, 0.5]
        picture = np.array([green - _along(_along(lead * it, tent, 0), tent, 1) for it in is_seen])
        picture[_GREEN] = green
        return picture


def _along(plane: Array, taps: Any, axis: int) -> Array:
    # Mirrored about the last pixel, the pattern goes on.
    return np.asarray(scipy.ndimage.correlate1d(plane, taps, axis, mode="mirror"))
