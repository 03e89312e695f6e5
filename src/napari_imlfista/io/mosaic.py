"""A Bayer mosaic as four pictures of half the size, so that no colour is smoothed into another."""

from dataclasses import replace
from typing import Any

import numpy as np

from .cube import Cube, with_arrays

_CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))


def split_mosaic(cube: Cube) -> Cube:
    """A Bayer mosaic as four bands, which `write` joins again. Any other cube stays as it is."""
    if not cube.mosaic or cube.channel_axis is not None:
        return cube
    odd = [(0, 0)] * (cube.data.ndim - 2) + [(0, size % 2) for size in cube.picture_shape]

    def planes(values: Any) -> Any:
        # Mirrored about the last pixel, an added line has the colours that belong there.
        whole = np.pad(values, odd, "reflect") if np.any(odd) else values
        return np.stack([whole[..., row::2, column::2] for row, column in _CORNERS], axis=-1)

    size = cube.pixel_size and (2 * cube.pixel_size[0], 2 * cube.pixel_size[1])
    names = tuple(f"{colour} {n + 1}" for n, colour in enumerate(cube.mosaic))
    parts = with_arrays(replace(cube, alpha=None, scale=None, offset=None), planes)
    return replace(parts, channel_axis=-1, band_names=names, pixel_size=size, _whole=cube)


def joined(planes: Any, whole: Cube) -> Any:
    """From four planes on the last axis."""
    *stack, rows, columns, _ = planes.shape
    squares = np.swapaxes(planes.reshape(*stack, rows, columns, 2, 2), -2, -3)
    height, width = whole.picture_shape
    return squares.reshape(*stack, 2 * rows, 2 * columns)[..., :height, :width]
