"""Between the user's axis order and the solver's (channels, *space)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

ChannelAxis = int | Literal["auto"] | None

_MOST_COLOUR_CHANNELS = 4
_BAND_NAMES = {"c", "ch", "channel", "band", "wavelength", "lambda"}
_TIME_NAMES = {"t", "time", "frame"}
_OTHER_NAMES = {"x", "y", "z", "depth", *_TIME_NAMES}

# An axis that is so many times shorter than both others is not one of the picture's.
_CLEARLY_SHORTER = 1.5


class GuessedAxisWarning(UserWarning):
    """Nothing but its size speaks for the axis that was taken for the bands."""


def guess_band_axis(
    shape: Sequence[int], names: Sequence[object] = (), bands: int | None = None
) -> tuple[int | None, bool]:
    """The axis of the bands, counted from 0, and whether more than its size speaks for it.

    ``names`` are those of the axes, and ``bands`` is the length of a list of wavelengths.
    """
    if (ndim := len(shape)) < 3:
        return None, True
    labels = _labels(names)
    free = [axis for axis in range(ndim - 3, ndim) if labels.get(axis) not in _OTHER_NAMES]
    named = [axis for axis, label in labels.items() if label in _BAND_NAMES]
    fitting = [axis for axis in free if shape[axis] == bands]
    colours = [axis for axis in free if axis == ndim - 1 and shape[-1] <= _MOST_COLOUR_CHANNELS]
    for axes in (named, fitting, colours):
        if len(axes) == 1:
            return axes[0], True
    first, middle, last = shape[-3:]
    are_last = first == middle or (middle != last and last <= first)
    axis = ndim - 1 if are_last and ndim - 1 in free and ndim - 3 in free else ndim - 3
    return (axis, False) if axis in free else (None, True)


def named_time_axis(names: Sequence[object]) -> int | None:
    return next((axis for axis, label in _labels(names).items() if label in _TIME_NAMES), None)


def _labels(names: Sequence[object]) -> dict[int, str]:
    return dict(enumerate(str(name).lower().removesuffix("s") for name in names))


def checked_time_axis(shape: Sequence[int], axis: int) -> int:
    """Counted from 0."""
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"time_axis={axis} is not an axis of shape {tuple(shape)}.")
    return axis % len(shape)


def find_band_axis(
    image: Any, asked: ChannelAxis, bands: int | None = None, time_axis: ChannelAxis = None
) -> ChannelAxis:
    """That of an array that is no volume: a file's guess, unless another is as likely."""
    if not (isinstance(asked, str) and asked == "auto"):
        return asked
    shape = tuple(np.shape(image))
    names = list(getattr(image, "dims", [""] * len(shape)))
    if isinstance(time_axis, int):
        names[checked_time_axis(shape, time_axis)] = "time"
        if len(shape) <= 3:
            return None
    axis, is_sure = guess_band_axis(shape, names, bands)
    if is_sure or axis is None:
        return axis
    if shape[axis] == 1:
        return None
    one, other = (shape[n] for n in range(len(shape) - 3, len(shape)) if n != axis)
    ways = "State channel_axis: the axis of the bands, or None for a stack of grey pictures."
    if not (one == other != shape[axis] or _CLEARLY_SHORTER * shape[axis] <= min(one, other)):
        raise ValueError(f"The shape {shape} does not tell which axis holds the bands. {ways}")
    guess = f"Of the shape {shape}, axis {axis} is taken for the bands. Is that wrong? {ways}"
    warnings.warn(guess, GuessedAxisWarning, stacklevel=2)
    return axis


def may_be_depth(shape: Sequence[int], axis: int | None) -> bool:
    """Whether a band axis that nothing but its size speaks for is z, once a volume is asked for."""
    return axis is not None and (len(shape) == 3 or shape[axis] > _MOST_COLOUR_CHANNELS)


def resolve_channel_axis(
    shape: tuple[int, ...], channel_axis: ChannelAxis, names: Sequence[object] = ()
) -> int | None:
    """The band axis, counted from 0. ``"auto"`` takes one only by its name, or for colour."""
    if len(shape) < 2:
        raise ValueError(
            f"The image needs rows and columns, but its shape is {tuple(shape)}. "
            "Give one row as image[None, :]."
        )
    if channel_axis is None:
        return None
    if isinstance(channel_axis, str) and channel_axis == "auto":
        axis, is_sure = guess_band_axis(shape, names)
        return axis if is_sure else None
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
    """An image's shape, seen as a stack of pictures of (bands, rows, columns).

    It is restored in pieces: those pictures or, with three axes of space, each channel's volumes.
    Any `time_axis` is one of the stack's.
    """

    shape: tuple[int, ...]
    channel_axis: int | None
    space_axes: int = 2
    time_axis: int | None = None

    @classmethod
    def of(
        cls, shape: tuple[int, ...], channel_axis: ChannelAxis, names: Sequence[object] = ()
    ) -> "Layout":
        return cls(tuple(shape), resolve_channel_axis(shape, channel_axis, names))

    def with_time(self, asked: ChannelAxis, named: int | None) -> "Layout":
        """``"auto"`` takes the ``named`` axis, unless that serves as another."""
        axes = [axis for axis in range(len(self.shape)) if axis != self.channel_axis]
        free, axis = axes[: -self.space_axes], None
        if isinstance(asked, str):
            axis = named if named in free else None
        elif asked is not None and (axis := checked_time_axis(self.shape, asked)) not in free:
            if axis == self.channel_axis:
                raise ValueError(
                    f"Axis {axis} of shape {self.shape} cannot hold both the time and the bands. "
                    "Change time_axis, or channel_axis, which is None for a grey film."
                )
            space = "z, rows and columns" if self.is_volume else "rows and columns"
            raise ValueError(
                f"time_axis={asked} is one of the axes that hold the {space} of shape "
                f"{self.shape}. Time must come before those: move it first, as with np.moveaxis."
            )
        return replace(self, time_axis=axis)

    @property
    def time_place(self) -> int | None:
        """That of the time in a piece's index."""
        if (axis := self.time_axis) is None:
            return None
        return axis - (self.channel_axis is not None and self.channel_axis < axis)

    @property
    def frames(self) -> int:
        return 1 if self.time_axis is None else self.shape[self.time_axis]

    def at_time(self, index: tuple[Any, ...], time: Any) -> tuple[Any, ...]:
        """The index of the same piece at another time."""
        return tuple(time if place == self.time_place else at for place, at in enumerate(index))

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
    def plane_axes(self) -> tuple[int, ...]:
        """The numbers of the axes of the rows and the columns."""
        return tuple(axis for axis in range(len(self.shape)) if axis != self.channel_axis)[-2:]

    @property
    def stack(self) -> tuple[int, ...]:
        return self.shape_without_bands[:-2]

    @property
    def extent(self) -> tuple[int, ...]:
        """The lengths of a piece in space."""
        return self.shape_without_bands[-self.space_axes :]

    @property
    def is_volume(self) -> bool:
        return self.space_axes == 3

    @property
    def splits_channels(self) -> bool:
        """Whether each channel is a piece of its own."""
        return self.is_volume and self.channel_axis is not None

    @property
    def pieces(self) -> tuple[int, ...]:
        """The shape that the pieces' indices run over. A volume's channel comes last."""
        return self.shape_without_bands[: -self.space_axes] + (self.bands,) * self.splits_channels

    @property
    def of_piece(self) -> "Layout":
        """That of what `key` takes."""
        if self.channel_axis is None or self.splits_channels:
            return Layout(self.extent, None, self.space_axes)
        shape = (*self.extent[: self._band_place], self.bands, *self.extent[self._band_place :])
        return Layout(shape, self._band_place, self.space_axes)

    def of_block(self, shape: tuple[int, ...]) -> "Layout":
        """That of a part of one piece, whose ``shape`` may leave out a single channel.

        A film's has its frames first.
        """
        if len(shape) > 3:
            return Layout(shape, 1, time_axis=0)
        if self.channel_axis is None and not self.is_volume:
            return Layout(shape[-2:], None)
        return Layout((1, *shape)[-self.space_axes - 1 :], 0, self.space_axes)

    def band_of(self, index: tuple[int, ...]) -> int:
        """The first band of a piece."""
        return index[-1] if self.splits_channels else 0

    def bands_of(self, index: tuple[int, ...]) -> slice:
        return slice(first := self.band_of(index), first + self.of_piece.bands)

    def key(self, index: tuple[int, ...]) -> tuple[Any, ...]:
        """The subscript that takes a piece from the image."""
        key: list[Any] = [*index, *[slice(None)] * len(self.extent)]
        if self.channel_axis is not None:
            band = key.pop(len(index) - 1) if self.splits_channels else slice(None)
            key.insert(self.channel_axis, band)
        return tuple(key)

    def to_planes(self, image: np.ndarray) -> np.ndarray:
        """A view of shape (*stack, bands, rows, columns)."""
        if self.channel_axis is None:
            return image[..., None, :, :]
        return np.moveaxis(image, self.channel_axis, -3)

    def from_planes(self, planes: np.ndarray) -> np.ndarray:
        """The inverse of ``to_planes``."""
        if self.channel_axis is None:
            return planes[..., 0, :, :]
        return np.moveaxis(planes, -3, self.channel_axis)

    def piece(self, planes: np.ndarray, index: tuple[int, ...] = ()) -> np.ndarray:
        """A (channels, *space) view of one piece, from what `to_planes` gives."""
        return self.of_piece.to_picture(self.from_planes(planes)[self.key(index)])

    def from_picture(self, picture: np.ndarray) -> np.ndarray:
        """A view of one (channels, *space) piece in the user's axis order."""
        return (
            picture[0] if self.channel_axis is None else np.moveaxis(picture, 0, self._band_place)
        )

    def to_picture(self, image: np.ndarray) -> np.ndarray:
        """The inverse of ``from_picture``."""
        return image[None] if self.channel_axis is None else np.moveaxis(image, self._band_place, 0)

    @property
    def _band_place(self) -> int:
        return max((self.channel_axis or 0) - len(self.stack), 0)
