"""A region of an image, as a slice for each axis but that of the bands."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ..data.axes import Layout
from ..data.blocks import Window
from ..data.clips import helping
from ..data.inputs import mask_window
from ..data.observation import Observation

# The halo follows the weight. Sides go in such steps, so that a drag seldom poses a new problem.
_UNIT = 16


@dataclass(frozen=True)
class Region:
    layout: Layout
    spans: Window

    @classmethod
    def of(cls, given: Any, layout: Layout) -> "Region":
        """From slices of the last axes. The bands' may be among them, if all axes are."""
        sizes = layout.shape_without_bands
        parts = list(given) if isinstance(given, tuple | list) else []
        if layout.channel_axis is not None and len(parts) == len(layout.shape):
            del parts[layout.channel_axis]
        if not 2 <= len(parts) <= len(sizes):
            raise ValueError(
                "A region is a slice of the rows and one of the columns, after any for a stack; "
                f"got {given!r} for an image of shape {layout.shape}."
            )
        parts[:0] = [slice(None)] * (len(sizes) - len(parts))
        return cls(layout, tuple(map(_span, parts, sizes)))

    @classmethod
    def first_piece(cls, layout: Layout) -> "Region":
        stack = len(layout.shape_without_bands) - len(layout.extent)
        return cls.of((*[0] * stack, *[slice(None)] * len(layout.extent)), layout)

    @property
    def in_piece(self) -> Window:
        """The spans along the layout's `extent`."""
        return self.spans[-len(self.layout.extent) :]

    @property
    def corner(self) -> np.ndarray:
        return np.array([span.start for span in self.in_piece])

    @property
    def covers_pieces(self) -> bool:
        return self.in_piece == tuple(slice(0, size) for size in self.layout.extent)

    @property
    def share(self) -> float:
        """Of the image's values."""
        sizes = [span.stop - span.start for span in self.spans]
        return math.prod(sizes) / math.prod(self.layout.shape_without_bands)

    def grown(self, halo: tuple[int, ...]) -> "Region":
        """By at least the halo, as far as the image goes."""
        units = (1, _UNIT, _UNIT)[-len(halo) :]
        grown = map(_grown, self.in_piece, halo, self.layout.extent, units)
        return replace(self, spans=(*self.spans[: -len(halo)], *grown))

    def with_neighbours(self) -> tuple["Region", slice]:
        """With the frames that help it, and where its own then lie."""
        own = self.spans[self.layout.time_place or 0]
        wide = helping(own, self.layout.frames)
        spans = self.layout.at_time(self.spans, wide)
        return replace(self, spans=spans), slice(own.start - wide.start, own.stop - wide.start)

    def cut(self, seen: Observation) -> Observation:
        window = self._with_bands(self.spans)
        values = seen.values[window]
        missing = None if seen.missing is None else mask_window(seen.missing, seen.layout, window)
        return replace(
            seen, values=values, layout=replace(seen.layout, shape=values.shape), missing=missing
        )

    def index(self, own: tuple[int, ...]) -> tuple[int, ...]:
        """A piece's index in the image, from its index in the `cut`."""
        starts = [span.start for span in self.spans[: -len(self.layout.extent)]]
        return tuple(at + start for at, start in zip(own, [*starts, 0], strict=False))

    def key(self, within: "Region | None" = None) -> Window:
        """What takes it from a piece in the user's axis order; or from a piece of a larger one."""
        starts = [span.start if within else 0 for span in (within or self).spans]
        spans = [slice(at.start - n, at.stop - n) for at, n in zip(self.spans, starts, strict=True)]
        piece = self.layout.key((0,) * len(self.layout.pieces))
        pairs = zip(self._with_bands(spans), piece, strict=True)
        return tuple(span for span, taken in pairs if isinstance(taken, slice))

    def _with_bands(self, spans: Any) -> Window:
        window = list(spans)
        if self.layout.channel_axis is not None:
            window.insert(self.layout.channel_axis, slice(None))
        return tuple(window)


def _grown(span: slice, halo: int, size: int, unit: int) -> slice:
    """To a length that transforms quickly."""
    least = min(span.stop + halo, size) - max(span.start - halo, 0)
    length = min(unit * next_fast_len(-(-least // unit)), size)
    start = min(max((span.start + span.stop - length) // 2, 0), size - length)
    return slice(start, start + length)


def _span(part: Any, size: int) -> slice:
    if isinstance(part, Integral) and -size <= int(part) < size:
        return slice(int(part) % size, int(part) % size + 1)
    try:
        start, stop, step = part.indices(size)
    except (AttributeError, TypeError, ValueError):
        start = stop = step = 0
    if step != 1 or stop <= start:
        raise ValueError(
            f"A region needs slices of whole numbers with no step, each of which holds a pixel; "
            f"got {part!r} for an axis of {size}."
        )
    return slice(start, stop)
