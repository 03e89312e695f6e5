"""A film's values over time, at the pixel or in the area that was picked."""

from typing import Any

from ..data.streams import drain
from ..explorer.bands.reader import Place
from ..explorer.time_traces import draw_traces, read_traces
from .plots import Plot
from .viewport import Viewport


class TimeTraceView(Plot):
    def __init__(self, viewport: Viewport) -> None:
        super().__init__(6.4, 2.2, fits_labels=True)
        self._viewport = viewport
        self._shown: tuple[Any, ...] = ()

    def show(self, restored: Any, point: tuple[int, ...], corner: tuple[int, ...]) -> None:
        """``restored`` is a finished result or None: a plot for each iterate would slow a drag."""
        viewport, subject = (
            self._viewport,
            (id(restored), point, corner, *self._viewport.place.values()),
        )
        if subject == self._shown:
            return
        self._shown, place = (
            subject,
            {"area" if corner else f"pixel {point}": Place.of(point, corner)},
        )
        band = viewport.band + viewport.is_colour
        traces = drain(read_traces(viewport.seen, restored, viewport.index, band, place))
        draw_traces(self.axes, traces, viewport.place[viewport.layout.time_axis or 0])
        self.refresh()
