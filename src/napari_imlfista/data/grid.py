"""The grid that the solver's arrays lie on. They are always (channels, *space)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..kernels import buffers


@dataclass(frozen=True)
class Grid:
    """Some channels over two or three axes of space, with the step along each of those."""

    channels: int
    space: tuple[int, ...]
    spacing: tuple[float, ...]
    dtype: np.dtype

    @classmethod
    def of(
        cls, shape: tuple[int, ...], dtype: Any, spacing: tuple[float, ...] | None = None
    ) -> "Grid":
        """For arrays of this (channels, *space) shape. By default every step is 1."""
        channels, *space = shape
        return cls(channels, tuple(space), spacing or (1.0,) * len(space), np.dtype(dtype))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.channels, *self.space)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """The numbers of an array's axes of space."""
        return tuple(range(1, len(self.shape)))

    def with_channels(self, channels: int) -> "Grid":
        return replace(self, channels=channels)

    def empty(self) -> np.ndarray:
        return buffers.empty(self.shape, self.dtype)

    def ones(self) -> np.ndarray:
        return np.ones(self.shape, self.dtype)


def by_channel(values: Any, like: Any) -> np.ndarray:
    """One value for each channel, or one for all, to broadcast against an array or a grid."""
    return np.reshape(values, (-1, *[1] * (len(like.shape) - 1)))


def as_planes(image: np.ndarray) -> np.ndarray:
    """The (planes, rows, columns) that kernels take. It is a view, if the image is contiguous."""
    return image.reshape(-1, *image.shape[-2:])


def fourier_frequencies(space: tuple[int, ...]) -> list[np.ndarray]:
    """The angular ones along each axis, as ``rfftn`` orders them."""
    return [2 * np.pi * f for f in (*map(np.fft.fftfreq, space[:-1]), np.fft.rfftfreq(space[-1]))]


def cosine_frequencies(space: tuple[int, ...]) -> list[np.ndarray]:
    """The angular ones of the DCT-II along each axis."""
    return [np.pi * np.arange(n) / n for n in space]
