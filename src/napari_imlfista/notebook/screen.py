"""The pictures of the notebook's explorer: the wipe, the coarse levels and a spectrum."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as widgets
import numpy as np
import traitlets
from PIL import Image

from ..data.blocks import Window
from ..data.observation import Observation
from ..explorer.curves import PALETTE
from ..pipeline.report.style import limits
from .plots import Plot

# In pixels of the browser.
_SIDE, _LEVEL_SIDE = 480, 116


class Wipe(anywidget.AnyWidget):
    """`divider` and `picked`, which is (down, across), are shares of the picture's sides."""

    _esm = Path(__file__).with_name("wipe.js")
    before = traitlets.Bytes().tag(sync=True)
    after = traitlets.Bytes().tag(sync=True)
    divider = traitlets.Float(0.5, min=0, max=1).tag(sync=True)
    picked: Any = traitlets.List(default_value=None, allow_none=True).tag(sync=True)


class Screen(widgets.VBox):
    """It calls ``moved`` when another part of the image is to be shown."""

    def __init__(self, seen: Observation, moved: Callable[[], None]) -> None:
        self._seen, self._layout, layout = seen, seen.layout, seen.layout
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
        self.spectrum = Plot(4.8, 1.7) if layout.bands > 3 else None
        zoom = [self.zoom] * (max(layout.plane) > _SIDE)
        parts = [self.wipe, *self.sliders.values(), *zoom, self.levels]
        super().__init__(parts + ([self.spectrum] if self.spectrum else []))
        for control in (*self.sliders.values(), self.zoom):
            control.observe(self._move, "value")
        self.wipe.observe(self._pick, "picked")

    @property
    def region(self) -> tuple[Any, ...]:
        """What is on show, as a restorer's `focus` takes it."""
        axis = self._layout.channel_axis
        return (*(one.value for k, one in self.sliders.items() if k != axis), *self._window)

    def draw(self, arrays: dict[int, np.ndarray]) -> None:
        """``arrays`` has a picture for each level, with the image's axes."""
        values, place = (
            self._seen.values,
            (*(one.value for one in self.sliders.values()), self._window),
        )
        with self.wipe.hold_sync():
            if place != self._shown:
                self._shown, before = place, self._plane(values)
                self._limits = limits(_known(before))
                self.wipe.before = self._png(before)
            self.wipe.after = self._png(self._plane(arrays[0])) if 0 in arrays else self.wipe.before
        self._draw_levels({level: arrays[level] for level in sorted(arrays) if level})
        if self.spectrum is not None:
            self._draw_spectrum(self.spectrum, arrays.get(0))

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

    def _draw_spectrum(self, plot: Plot, restored: np.ndarray | None) -> None:
        seen, axes = self._seen, plot.axes
        key = self._key(seen.layout.shape, self._point, slice(None))
        x = np.arange(seen.layout.bands) if seen.wavelengths is None else seen.wavelengths
        plot.wipe()
        axes.plot(x, _filled(seen.values[key]), color=PALETTE[7], linewidth=0.8, label="input")
        if restored is not None:
            axes.plot(x, restored[key], color=PALETTE[0], label="result")
        axes.axvline(
            x[self.sliders[seen.layout.channel_axis or 0].value], color=PALETTE[1], linewidth=0.8
        )
        along = "band" if seen.wavelengths is None else "nm"
        axes.set_xlabel("{}, at row {} and column {}".format(along, *self._point))
        axes.legend(frameon=False, fontsize=8)
        axes.figure.subplots_adjust(0.13, 0.25, 0.98, 0.95)
        plot.refresh()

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
        pairs = zip(self._window, self._sides(values), self._layout.plane, strict=True)
        ends = [(at.start * own // full, -(-at.stop * own // full)) for at, own, full in pairs]
        step = max(max(stop - start for start, stop in ends) // side, 1)
        band = self.sliders[axis].value if axis in self.sliders else slice(None)
        window = tuple(slice(*pair, step) for pair in ends)
        return np.atleast_3d(_filled(values[self._key(values.shape, window, band)]))

    def _sides(self, values: Any) -> list[int]:
        return [n for axis, n in enumerate(values.shape) if axis != self._layout.channel_axis][-2:]

    def _png(self, plane: np.ndarray) -> bytes:
        (low, high), buffer = self._limits, BytesIO()
        shades = np.nan_to_num(np.clip((plane - low) * (255 / (high - low)), 0, 255)).astype(
            np.uint8
        )
        picture = Image.fromarray(shades if self._is_colour else shades[..., 0])
        picture.save(buffer, "png", compress_level=1)
        return buffer.getvalue()

    def _pick(self, _: object) -> None:
        pairs = zip(self._window, self.wipe.picked or (), strict=False)
        if point := [
            min(int(at.start + share * (at.stop - at.start)), at.stop - 1) for at, share in pairs
        ]:
            self._point = tuple(point)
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


def _known(plane: np.ndarray) -> np.ndarray:
    known = plane[np.isfinite(plane)]
    return known[:: 1 + known.size // 100_000, None] if known.size else np.zeros((1, 1))


def _width(plane: tuple[int, ...], side: int) -> int:
    return max(round(side * min(plane[1] / plane[0], 1)), 1)


def _slider(size: int, name: str) -> widgets.IntSlider:
    return widgets.IntSlider(size // 2, max=size - 1, description=name, layout={"width": "auto"})
