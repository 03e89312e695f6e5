"""Between the user's axis order and the solver's (bands, rows, columns)."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np

ChannelAxis = int | Literal["auto"] | None

_MOST_COLOUR_CHANNELS = 4


def resolve_channel_axis(shape: tuple[int, ...], channel_axis: ChannelAxis) -> int | None:
    """The band axis, counted from 0. ``"auto"`` takes a short last axis for colour."""
    if len(shape) < 2:
        raise ValueError(
            f"The image needs rows and columns, but its shape is {tuple(shape)}. "
            "Give one row as image[None, :]."
        )
    if channel_axis is None:
        return None
    if isinstance(channel_axis, str) and channel_axis == "auto":
        return len(shape) - 1 if len(shape) > 2 and shape[-1] <= _MOST_COLOUR_CHANNELS else None
    if isinstance(channel_axis, bool) or not isinstance(channel_axis, Integral):
        raise ValueError(f"channel_axis must be an axis, None or 'auto'; got {channel_axis!r}.")
    if len(shape) == 2:
        raise ValueError(
            f"An image of shape {tuple(shape)} has no axis left for channels; "
            "use channel_axis=None for a grey image."
        )
    if not -len(shape) <= channel_axis < len(shape):
        raise ValueError(f"channel_axis={channel_axis} is not an axis of shape {tuple(shape)}.")
    return int(channel_axis) % len(shape)


@dataclass(frozen=True)
class Layout:
    """An image's shape, seen as a stack of pictures of (bands, rows, columns)."""

    shape: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: ChannelAxis) -> "Layout":
        return cls(tuple(shape), resolve_channel_axis(shape, channel_axis))

    @property
    def bands(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def shape_without_bands(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def plane(self) -> tuple[int, ...]:
        return self.shape_without_bands[-2:]

    @property
    def stack(self) -> tuple[int, ...]:
        return self.shape_without_bands[:-2]

    def to_planes(self, image: np.ndarray) -> np.ndarray:
        """A view of shape (*stack, bands, rows, columns)."""
        if self.channel_axis is None:
            return image[..., None, :, :]
        return np.moveaxis(image, self.channel_axis, -3)

    def from_picture(self, picture: np.ndarray) -> np.ndarray:
        """A view of one (bands, rows, columns) picture in the user's axis order."""
        return (
            picture[0] if self.channel_axis is None else np.moveaxis(picture, 0, self._band_place)
        )

    def to_picture(self, image: np.ndarray) -> np.ndarray:
        """The inverse of ``from_picture``."""
        return image[None] if self.channel_axis is None else np.moveaxis(image, self._band_place, 0)

    @property
    def _band_place(self) -> int:
        return max((self.channel_axis or 0) - len(self.stack), 0)
