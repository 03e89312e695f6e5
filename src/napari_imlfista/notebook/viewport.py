"""The part of an image that is on show, and its colours and contrast."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image
from scipy import ndimage

from ..data.blocks import Window
from ..data.observation import Observation
from ..explorer.bands.drawing import contrast_of
from ..explorer.findings import widened
from ..explorer.shading import Limits, channel_colours, ends_in_alpha, limits_of_result, range_of
from ..io.cube import Cube
from ..run.residual import MARK_COLOUR, SHOWN_DEVIATIONS, Residual

#: The picture's longer side, in pixels of the browser.
SIDE = 480


class Viewport:
    """It turns arrays with the image's axes, of any level, into PNGs.

    Attributes
    ----------
    place : The position along each axis that has a slider.
    window : The rows and the columns.
    """

    def __init__(self, seen: Observation, cube: Cube | None) -> None:
        self.seen, self.layout, layout = seen, seen.layout, seen.layout
        axis = layout.channel_axis
        self.is_colour = cube.rgb if cube else _is_colour(seen)
        self._colours = channel_colours(cube) if cube else None
        stack = [number for number in range(len(layout.shape)) if number != axis][:-2]
        sliding = stack if axis is None or self.is_colour else [*stack, axis]
        self.place = {number: layout.shape[number] // 2 for number in sliding}
        self.window: Window = tuple(slice(0, side) for side in layout.plane)
        self.limits: Limits | None = None
        self._ranges: dict[tuple[int, ...], Limits] = {}

    @property
    def index(self) -> tuple[int, ...]:
        return tuple(at for axis, at in self.place.items() if axis != self.layout.channel_axis)

    @property
    def band(self) -> int:
        return next((at for k, at in self.place.items() if k == self.layout.channel_axis), 0)

    @property
    def volume_key(self) -> tuple[int, ...]:
        """It tells one volume of the image from another."""
        return (*self.index[:-1], self.band)

    def width(self, side: int) -> int:
        rows, columns = self.layout.plane
        return max(round(side * min(columns / rows, 1)), 1)

    def sides(self, values: Any) -> list[int]:
        return [n for axis, n in enumerate(values.shape) if axis != self.layout.channel_axis][-2:]

    def volume(self, values: Any) -> Any:
        """The channel and the time point on show. Of colours, green stands for all."""
        return self._cut(values, [*self.index[:-1], *[slice(None)] * 3], self.band + self.is_colour)

    def fit_contrast(self) -> None:
        """To the input. A volume's is the same in every plane."""
        values, key = self.seen.values, self.volume_key
        if self.layout.is_volume and key not in self._ranges:
            self._ranges[key] = range_of(_filled(self.volume(values)))
        self.limits = self._ranges.get(key) or contrast_of(self._plane(values))

    def input_png(self) -> bytes:
        assert self.limits is not None
        return self._png(self._plane(self.seen.values), self.limits)

    def iterate_png(self, values: np.ndarray, side: int = 2 * SIDE) -> bytes:
        assert self.limits is not None
        is_volume = self.layout.is_volume
        whole = self.volume(values) if is_volume else values
        limits = limits_of_result(whole, self.limits, is_volume=is_volume)
        return self._png(self._plane(values, side), limits)

    def residual_png(self, residual: Residual) -> bytes:
        """With a line around its marks."""
        shades = _shades(self._plane(residual.deviations), (-SHOWN_DEVIATIONS, SHOWN_DEVIATIONS))
        shades = np.broadcast_to(shades, (*shades.shape[:2], 3)).copy()
        marks = widened(self._plane(residual.marks).max(axis=2) > 0, None)
        outline = marks & ~ndimage.binary_erosion(marks, iterations=1 + len(marks) // SIDE)
        shades[outline] = np.multiply(MARK_COLOUR, 255)
        return encoded(shades)

    def map_png(self, values: np.ndarray, limits: Limits, colours: str) -> bytes:
        """Of a value for each pixel. NaN is transparent."""
        low, high = limits
        shares = (values[self._spans(values.shape, 2 * SIDE)] - low) / (high - low)
        return encoded(colormaps[colours](shares, bytes=True))

    def _spans(self, sides: Any, most: int) -> tuple[slice, ...]:
        """The window in a picture of these sides, thinned to about the ``most``."""
        pairs = zip(self.window, sides, self.layout.plane, strict=True)
        ends = [(at.start * own // full, -(-at.stop * own // full)) for at, own, full in pairs]
        step = max(max(stop - start for start, stop in ends) // most, 1)
        return tuple(slice(*pair, step) for pair in ends)

    def _cut(self, values: Any, key: list[Any], bands: Any) -> Any:
        if (axis := self.layout.channel_axis) is not None:
            key.insert(axis, bands)
        return values[tuple(key)]

    def _plane(self, values: Any, side: int = 2 * SIDE) -> np.ndarray:
        """(rows, columns, 1 or 3). A coarse volume has fewer planes."""
        full, axis = self.layout.shape, self.layout.channel_axis
        index = [at * values.shape[k] // full[k] for k, at in self.place.items() if k != axis]
        key = [*index, *self._spans(self.sides(values), side)]
        bands = slice(3) if self.is_colour else self.band
        return np.atleast_3d(_filled(self._cut(values, key, bands)))

    def _png(self, plane: np.ndarray, limits: Limits) -> bytes:
        shades = _shades(plane, limits)
        if self.is_colour or not self._colours:
            return encoded(shades if self.is_colour else shades[..., 0])
        table = self._colours[self.band]
        knots = np.linspace(0, 255, len(table))
        ramp = np.transpose([np.interp(range(256), knots, 255 * one) for one in table.T])
        return encoded(ramp.round().astype("u1")[shades[..., 0]])


def _is_colour(seen: Observation) -> bool:
    layout = seen.layout
    is_rgba = layout.bands == 4 and ends_in_alpha(seen.values, {"wavelengths": seen.wavelengths})
    return layout.channel_axis == len(layout.shape) - 1 and (layout.bands == 3 or is_rgba)


def _shades(plane: np.ndarray, limits: Limits) -> np.ndarray:
    low, high = limits
    return np.nan_to_num(np.clip((plane - low) * (255 / (high - low)), 0, 255)).astype("u1")


def _filled(values: Any) -> np.ndarray:
    """In memory, with NaN where it is masked."""
    values = values.compute() if hasattr(values, "compute") else values
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def encoded(shades: np.ndarray) -> bytes:
    buffer = BytesIO()
    Image.fromarray(shades).save(buffer, "png", compress_level=1)
    return buffer.getvalue()
