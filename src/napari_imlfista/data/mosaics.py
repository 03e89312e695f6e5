"""A 2 x 2 mosaic, and the four pictures of half its size that it interleaves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))


def split(values: Any) -> Any:
    """From (..., rows, columns), with the `CORNERS` on a new last axis."""
    odd = [(0, 0)] * (values.ndim - 2) + [(0, size % 2) for size in values.shape[-2:]]
    # Mirrored about the last pixel, an added line has the colours that belong there.
    whole = np.pad(values, odd, "reflect") if np.any(odd) else values
    return np.stack([whole[..., row::2, column::2] for row, column in CORNERS], axis=-1)


def joined(planes: Any, plane: Sequence[int]) -> Any:
    """The inverse of `split`, for a mosaic of so many rows and columns."""
    *stack, rows, columns, _ = planes.shape
    squares = np.swapaxes(planes.reshape(*stack, rows, columns, 2, 2), -2, -3)
    return squares.reshape(*stack, 2 * rows, 2 * columns)[..., : plane[0], : plane[1]]
