"""The pictures of the notebook's explorer: the wipe, its sliders and the coarse levels."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import anywidget
import ipywidgets as widgets
import numpy as np
import traitlets

from ..explorer.findings import RESIDUAL
from ..explorer.record import Record
from ..explorer.sampling import cube_of_result
from ..io.cube import Cube
from ..operators.sampling.own import Operator
from ..recipe.job import Job
from ..run.residual import SHOWN_DEVIATIONS
from .bands import INDEX, MAPS, BandsView, band_name
from .page import discard, script, set_shown, small
from .profile import ProfileView
from .ticker import Ticker
from .time_trace import TimeTraceView
from .viewport import SIDE, Viewport

INPUT, RESULT = "Input", "Result"
_LEVEL_SIDE = 96
# On a narrow page too, each pixel of so many gets one of the browser's.
_ZOOM_SIDE = 300


class Wipe(anywidget.AnyWidget):
    """`divider` and `picked` are shares of the picture's sides.

    `picked` is (down, across) for a pixel, and two such corners for an area.
    """

    _esm = script("wipe.js")
    before = traitlets.Bytes().tag(sync=True)
    after = traitlets.Bytes().tag(sync=True)
    names: Any = traitlets.Tuple((INPUT, RESULT)).tag(sync=True)
    divider = traitlets.Float(0.5, min=0, max=1).tag(sync=True)
    picked: Any = traitlets.List(default_value=None, allow_none=True).tag(sync=True)


class Strip(widgets.HBox):
    """Pictures side by side, each with a caption."""

    children: Any

    def __init__(self) -> None:
        super().__init__(layout={"flex_flow": "row wrap"})

    def show(self, pictures: Mapping[str, bytes], width: int) -> None:
        cells = list(self.children)
        cells += [
            widgets.VBox([widgets.Image(), widgets.HTML()]) for _ in [*pictures][len(cells) :]
        ]
        for number, cell in enumerate(cells):
            set_shown(cell, number < len(pictures))
        for cell, (caption, picture) in zip(cells, pictures.items(), strict=False):
            image, label = cell.children
            image.value, image.width, label.value = picture, width, small(caption)
        self.children = cells

    def show_levels(self, viewport: Viewport, arrays: Mapping[int, np.ndarray]) -> None:
        pictures = {
            "Level {}\n{} × {}".format(level, *viewport.sides(values)): viewport.iterate_png(
                values, _LEVEL_SIDE
            )
            for level, values in sorted(arrays.items())
            if level
        }
        self.show(pictures, viewport.width(_LEVEL_SIDE))


class Screen(widgets.VBox):
    """It calls ``moved`` for a new picture. Its `levels` and `details` go below it."""

    def __init__(
        self,
        job: Job,
        cube: Cube | None,
        ticker: Ticker,
        moved: Callable[[], None],
        leave_out: Callable[[Collection[int]], None],
    ) -> None:
        self._job, seen, is_own = job, job.shown, isinstance(job.recipe.operator, Operator)
        cube = None if cube is None or is_own else cube_of_result(cube, job)
        self.seen, self.viewport, self._moved = seen, Viewport(seen, cube), moved
        self._input_name = "Back-projection" if is_own else INPUT
        viewport, layout = self.viewport, seen.layout
        self._picked: tuple[int, ...] = ()
        self._shown: Any = None
        self._input = b""
        self.wipe = Wipe(layout={"width": f"{viewport.width(SIDE)}px", "max_width": "98%"})
        self.levels, self.caption, self.band_name = Strip(), widgets.HTML(), widgets.HTML()
        self.zoom = widgets.Checkbox(
            description="Actual pixels, around the last click", indent=False
        )
        names = {layout.channel_axis: "Band", layout.time_axis: "Frame"}
        self.sliders = {
            axis: _slider(at, layout.shape[axis], names.get(axis, "Plane"))
            for axis, at in viewport.place.items()
        }
        is_cube = layout.bands > 3 and not (viewport.is_colour or is_own)
        self.bands = (
            BandsView(job.observation, viewport, ticker, moved, self._go_to, leave_out)
            if is_cube
            else None
        )
        self.profile = ProfileView(viewport, ticker) if layout.is_volume else None
        self.trace = TimeTraceView(viewport) if layout.frames > 1 else None
        self.view = widgets.ToggleButtons(
            options=[RESULT, RESIDUAL, *MAPS * is_cube], style={"button_width": "auto"}
        )
        self.details = widgets.VBox([*filter(None, (self.trace, self.bands, self.profile))])
        set_shown(self.band_name, layout.channel_axis in self.sliders)
        set_shown(self.zoom, max(layout.plane) > _ZOOM_SIDE)
        sliders = [*self.sliders.values(), self.band_name]
        choice = [self.bands.index] if self.bands else []
        super().__init__(
            [self.wipe, *sliders, self.view, *choice, self.caption, self.zoom],
            layout={"flex": "1 1 260px", "min_width": "0", "max_width": f"{SIDE + 12}px"},
        )
        for control in (*self.sliders.values(), self.view):
            control.observe(ticker.locked(self._slide), "value")
        self.zoom.observe(ticker.locked(self._zoom), "value")
        self.wipe.observe(ticker.locked(self._pick), "picked")

    def is_for(self, job: Job) -> bool:
        own = self._job
        return job.observation is own.observation and job.recipe.operator == own.recipe.operator

    def take_over(self, other: "Screen") -> None:
        """The view of the same image under another mask or time axis. The other is closed."""
        layouts = {replace(screen.seen.layout, time_axis=None) for screen in (self, other)}
        if len(layouts) == 1 and other.sliders.keys() == self.sliders.keys():
            self._picked = other._picked
            if self.bands and other.bands:
                self.bands.take_over(other.bands)
            for axis, slider in self.sliders.items():
                slider.value = other.sliders[axis].value
            self.view.value = other.view.value
        discard(other, other.levels, other.details)

    def draw(self, arrays: dict[int, np.ndarray], record: Record | None) -> None:
        """``arrays`` has a picture for each level, with the image's axes."""
        viewport, bands = self.viewport, self.bands
        is_locked = bands is not None and bands.lock.value
        if (place := (*viewport.place.values(), viewport.window, is_locked)) != self._shown:
            if viewport.limits is None or not is_locked:
                viewport.fit_contrast()
            self._shown, self._input = place, viewport.input_png()
            self.band_name.value = small(band_name(self.seen.band_labels, viewport.band))
        if bands:
            bands.take(arrays.get(0), None if record is None or record.stopped else record.result)
            set_shown(bands.index, self.view.value == INDEX)
        with self.wipe.hold_sync():
            self._draw_wipe(arrays.get(0), record)
        self.levels.show_levels(viewport, arrays)
        if bands:
            bands.draw(self._point, self._picked[2:])
        if self.profile:
            self.profile.show(record, self._picked[:2])
        if self.trace:
            self.trace.show(record and record.result.image, self._point, self._picked[2:])

    def _draw_wipe(self, restored: np.ndarray | None, record: Record | None) -> None:
        """A view that needs a finished run shows the iterate until then."""
        viewport, view, pictures, words = self.viewport, self.view.value, {}, ""
        if view == RESIDUAL and record and record.residual:
            pictures = {RESIDUAL: viewport.residual_png(record.residual)}
            words = f"From -{SHOWN_DEVIATIONS:g} to {SHOWN_DEVIATIONS:g} deviations of the noise. "
            words += record.residual.words
        elif self.bands and view in MAPS:
            pictures, words = self.bands.maps(view)
        if not pictures:
            pictures = {RESULT: self._input if restored is None else viewport.iterate_png(restored)}
        sides = [(self._input_name, self._input), *pictures.items()][-2:]
        self.wipe.names, (self.wipe.before, self.wipe.after) = zip(*sides, strict=True)
        self.caption.value = small(words)

    @property
    def _point(self) -> tuple[int, ...]:
        return self._picked[:2] or tuple(side // 2 for side in self.seen.layout.plane)

    def _go_to(self, band: int) -> None:
        self.sliders[self.seen.layout.channel_axis or 0].value = band

    def _pick(self) -> None:
        pairs = zip(self.viewport.window * 2, self.wipe.picked or (), strict=False)
        if picked := [
            min(int(at.start + share * (at.stop - at.start)), at.stop - 1) for at, share in pairs
        ]:
            self._picked = tuple(picked)
            self._moved()

    def _slide(self) -> None:
        self.viewport.place = {axis: slider.value for axis, slider in self.sliders.items()}
        self._moved()

    def _zoom(self) -> None:
        plane = self.seen.layout.plane
        sides = [min(_ZOOM_SIDE, side) if self.zoom.value else side for side in plane]
        places = zip(self._point, sides, plane, strict=True)
        starts = [min(max(at - side // 2, 0), full - side) for at, side, full in places]
        self.viewport.window = tuple(
            slice(at, at + side) for at, side in zip(starts, sides, strict=True)
        )
        self.wipe.picked = None
        self._moved()


def _slider(at: int, size: int, name: str) -> widgets.IntSlider:
    look = {"layout": {"width": "auto"}, "style": {"description_width": "40px"}}
    return widgets.IntSlider(at, max=size - 1, description=name, **look)
