"""The pictures of the notebook's explorer: the wipe, the coarse levels and a spectrum."""

from collections.abc import Callable, Collection
from io import BytesIO
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as widgets
import numpy as np
import traitlets
from matplotlib import colormaps
from PIL import Image

from ..data.blocks import Window
from ..data.observation import Observation
from ..explorer.bands.drawing import contrast_of
from ..explorer.bands.pair import OBSERVED, RESTORED, Index, Pair
from ..explorer.bands.reader import CubeReader, Place
from ..run.result import Result
from .bands import SpectrumView, TableView

# In pixels of the browser.
_SIDE, _LEVEL_SIDE = 480, 116


class Wipe(anywidget.AnyWidget):
    """`divider` and `picked` are shares of the picture's sides.

    `picked` is (down, across) for a pixel, and two such corners for an area.
    """

    _esm = Path(__file__).with_name("wipe.js")
    before = traitlets.Bytes().tag(sync=True)
    after = traitlets.Bytes().tag(sync=True)
    divider = traitlets.Float(0.5, min=0, max=1).tag(sync=True)
    picked: Any = traitlets.List(default_value=None, allow_none=True).tag(sync=True)


class Screen(widgets.VBox):
    """It calls ``moved`` when another part of the image is to be shown."""

    def __init__(
        self,
        seen: Observation,
        moved: Callable[[], None],
        leave_out: Callable[[Collection[int]], None],
    ) -> None:
        self.seen, self._layout, layout = seen, seen.layout, seen.layout
        axis, self._moved = layout.channel_axis, moved
        self._is_colour = layout.bands == 3 and axis == len(layout.shape) - 1
        self._point = tuple(side // 2 for side in layout.plane)
        self._shown: Any = None
        self._limits: Any = None
        self._window: Window = tuple(slice(0, side) for side in layout.plane)
        self.wipe = Wipe(layout={"width": f"{_width(layout.plane, _SIDE)}px", "max_width": "100%"})
        self.levels = widgets.HBox(layout={"flex_flow": "row wrap", "max_width": f"{_SIDE + 24}px"})
        self.zoom = widgets.Checkbox(
            description="Actual pixels, around the last click", indent=False
        )
        stack = [number for number in range(len(layout.shape)) if number != axis][:-2]
        self.sliders = {number: _slider(layout.shape[number], "Plane") for number in stack}
        if axis is not None and not self._is_colour:
            self.sliders[axis] = _slider(layout.bands, "Band")
        self._has_spectrum = layout.bands > 3
        self._corner: list[int] | None = None
        self._pair: Pair | None = None
        self._result: Result | None = None
        self._restored: np.ndarray | None = None
        self._angles: dict[Any, np.ndarray] = {}
        self.spectrum, self.table = SpectrumView(), TableView(self._go_to, leave_out)
        self.lock = widgets.Checkbox(description="Lock contrast", indent=False)
        self.angle = widgets.Checkbox(description="Spectral angle", indent=False, disabled=True)
        zoom = [self.zoom] * (max(layout.plane) > _SIDE)
        parts = [self.wipe, *self.sliders.values(), *zoom, self.levels]
        inspection = [widgets.HBox([self.lock, self.angle]), self.spectrum, self.table]
        super().__init__(
            parts + inspection * self._has_spectrum, layout={"max_width": f"{_SIDE + 24}px"}
        )
        for control in (*self.sliders.values(), self.zoom, self.lock, self.angle):
            control.observe(self._move, "value")
        self.wipe.observe(self._pick, "picked")

    @property
    def on_show(self) -> tuple[Index, Window]:
        return self._index, self._window

    @property
    def _index(self) -> tuple[int, ...]:
        return tuple(one.value for k, one in self.sliders.items() if k != self._layout.channel_axis)

    @property
    def _band_slider(self) -> widgets.IntSlider:
        return self.sliders[self._layout.channel_axis or 0]

    def take_over(self, other: "Screen") -> None:
        """The view of the same image under another mask."""
        if other._layout == self._layout:
            self._point, self._corner, self._limits = other._point, other._corner, other._limits
            self.table.selected_index, self.lock.value = (
                other.table.selected_index,
                other.lock.value,
            )
            for axis, slider in self.sliders.items():
                slider.value = other.sliders[axis].value

    def draw(self, arrays: dict[int, np.ndarray], result: Result | None = None) -> None:
        """``arrays`` has a picture for each level, with the image's axes."""
        if self._has_spectrum:
            self._pair_up(arrays.get(0), result)
        values, place = (
            self.seen.values,
            (*(one.value for one in self.sliders.values()), self._window, self.lock.value),
        )
        with self.wipe.hold_sync():
            if place != self._shown:
                self._shown, before = place, self._plane(values)
                if self._limits is None or not self.lock.value:
                    self._limits = contrast_of(before)
                self.wipe.before = self._png(before)
            if self.angle.value and not self.angle.disabled:
                self.wipe.after = self._angle_png()
            else:
                self.wipe.after = (
                    self._png(self._plane(arrays[0])) if 0 in arrays else self.wipe.before
                )
        self._draw_levels({level: arrays[level] for level in sorted(arrays) if level})
        if self._pair is not None:
            self.spectrum.show(self._pair, self._place(), self._band_slider.value)
        if self._pair is not None and self._result is not None:
            self.table.show(self._pair, self._index)

    def _draw_levels(self, arrays: dict[int, np.ndarray]) -> None:
        cells, width = list(self.levels.children), _width(self._layout.plane, _LEVEL_SIDE)
        while len(cells) < len(arrays):
            cells.append(widgets.VBox([widgets.Image(width=width), widgets.HTML()]))
        for number, cell in enumerate(cells):
            cell.layout.display = None if number < len(arrays) else "none"
        for cell, (level, picture) in zip(cells, arrays.items(), strict=False):
            rows, columns = self._sides(picture)
            cell.children[0].value = self._png(self._plane(picture, _LEVEL_SIDE))
            cell.children[1].value = f"<small>Level {level}: {rows} × {columns}</small>"
        self.levels.children = cells

    def _pair_up(self, restored: np.ndarray | None, result: Result | None) -> None:
        if self._pair is not None and restored is self._restored and result is self._result:
            return
        seen, axis = self.seen, self._layout.channel_axis or 0
        stored = self._pair.stored if self._pair else CubeReader(seen.values, axis, seen.missing)
        cubes = {OBSERVED: stored} | (
            {} if restored is None else {RESTORED: CubeReader(restored, axis)}
        )
        recipe, defects = (result.recipe, result._defects_by_band) if result else (None, None)
        self._pair = Pair(cubes, stored, seen.band_labels, recipe, defects, result is not None)
        self._restored, self._result, self._angles = restored, result, {}
        self.angle.disabled = result is None

    def _place(self) -> Place:
        if self._corner is None:
            return Place(((self._point[0], self._point[1]),), self._index)
        (top, bottom), (left, right) = np.sort([self._point, self._corner], 0).T + np.array(
            [-0.5, 0.5]
        )
        return Place(((top, left), (top, right), (bottom, right), (bottom, left)), self._index)

    def _go_to(self, band: int) -> None:
        self._band_slider.value = band

    def _angle_png(self) -> bytes:
        assert self._pair is not None
        if self._index not in self._angles:
            self._angles[self._index] = self._pair.angles(self._index)[0]
        angles = np.nan_to_num(self._angles[self._index])
        self.angle.description = f"Spectral angle, up to {angles.max():.2g}°"
        return _encoded(
            colormaps["magma"](angles[self._spans(angles.shape)] / (angles.max() or 1), bytes=True)
        )

    def _spans(self, sides: Any, most: int = 2 * _SIDE) -> tuple[slice, ...]:
        """The window in a picture of these sides, thinned to about the ``most``."""
        pairs = zip(self._window, sides, self._layout.plane, strict=True)
        ends = [(at.start * own // full, -(-at.stop * own // full)) for at, own, full in pairs]
        step = max(max(stop - start for start, stop in ends) // most, 1)
        return tuple(slice(*pair, step) for pair in ends)

    def _key(
        self, shape: tuple[int, ...], in_plane: tuple[Any, ...], bands: Any
    ) -> tuple[Any, ...]:
        """A coarse volume has fewer planes."""
        full, axis = self._layout.shape, self._layout.channel_axis
        key = [one.value * shape[k] // full[k] for k, one in self.sliders.items() if k != axis]
        key += in_plane
        if axis is not None:
            key.insert(axis, bands)
        return tuple(key)

    def _plane(self, values: Any, side: int = 2 * _SIDE) -> np.ndarray:
        """(rows, columns, 1 or 3) of any level, thinned to about that side."""
        axis = self._layout.channel_axis
        band = self.sliders[axis].value if axis in self.sliders else slice(None)
        window = self._spans(self._sides(values), side)
        return np.atleast_3d(_filled(values[self._key(values.shape, window, band)]))

    def _sides(self, values: Any) -> list[int]:
        return [n for axis, n in enumerate(values.shape) if axis != self._layout.channel_axis][-2:]

    def _png(self, plane: np.ndarray) -> bytes:
        low, high = self._limits
        shades = np.nan_to_num(np.clip((plane - low) * (255 / (high - low)), 0, 255)).astype("u1")
        return _encoded(shades if self._is_colour else shades[..., 0])

    def _pick(self, _: object) -> None:
        pairs = zip(self._window * 2, self.wipe.picked or (), strict=False)
        if point := [
            min(int(at.start + share * (at.stop - at.start)), at.stop - 1) for at, share in pairs
        ]:
            self._point, self._corner = tuple(point[:2]), point[2:] or None
            self._moved()

    def _move(self, change: Any) -> None:
        if change["owner"] is self.zoom:
            sides = [min(_SIDE, side) if self.zoom.value else side for side in self._layout.plane]
            places = zip(self._point, sides, self._layout.plane, strict=True)
            starts = [min(max(at - side // 2, 0), full - side) for at, side, full in places]
            self._window = tuple(
                slice(at, at + side) for at, side in zip(starts, sides, strict=True)
            )
            self.wipe.picked = None
        self._moved()


def _filled(values: Any) -> np.ndarray:
    """In memory, with NaN where it is masked."""
    values = values.compute() if hasattr(values, "compute") else values
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _encoded(shades: np.ndarray) -> bytes:
    buffer = BytesIO()
    Image.fromarray(shades).save(buffer, "png", compress_level=1)
    return buffer.getvalue()


def _width(plane: tuple[int, ...], side: int) -> int:
    return max(round(side * min(plane[1] / plane[0], 1)), 1)


def _slider(size: int, name: str) -> widgets.IntSlider:
    return widgets.IntSlider(size // 2, max=size - 1, description=name, layout={"width": "auto"})
