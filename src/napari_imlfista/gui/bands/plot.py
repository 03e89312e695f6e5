"""A plot along the bands, which marks the band on show and goes to the band that is clicked."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton
from matplotlib.lines import Line2D

from ...explorer.bands.drawing import NEUTRAL
from ...explorer.chart import round_ticks, wipe
from ..parts.canvas import ThemedCanvas, ask_and_save
from .subject import Subject


class BandPlot(ThemedCanvas):
    def __init__(
        self, subject: Subject, height: int, save: Callable[[Path], None] | None = None
    ) -> None:
        super().__init__(subject.viewer, height=height)
        self._subject, self._save = subject, save or self.save
        self._strip: Axes | None = None
        self._marker: Line2D | None = None
        self.setToolTip("Click to go to a band. Right-click to save the plot or its values.")
        self.mpl_connect("button_press_event", self._clicked)
        subject.moved.connect(self._move_marker)
        self.begin("")

    def ask(self, formats: str, name: str) -> None:
        ask_and_save(self, formats, name, self._save)

    def add_strip(self) -> Axes:
        """Low axes under the plot, along the same bands."""
        self._grid = self.figure.add_gridspec(2, height_ratios=(5, 2))
        self.axes.set_subplotspec(self._grid[0])
        self._strip = self.figure.add_subplot(self._grid[1], sharex=self.axes)
        self.show_strip(False)
        return self._strip

    def show_strip(self, is_shown: bool) -> None:
        assert self._strip is not None
        wipe(self._strip)
        self._strip.set_visible(is_shown)
        self.axes.set_subplotspec(self._grid[0] if is_shown else self._grid[:])
        self.axes.tick_params(labelbottom=not is_shown)

    def begin(self, quantity: str) -> None:
        """Clear the plot, for values of `quantity`."""
        axes, subject = self.axes, self._subject
        self.wipe()
        self._marker = None
        axes.set_xlabel("")
        (self._strip if self._strip and self._strip.get_visible() else axes).set_xlabel(
            subject.labels.title
        )
        axes.set_ylabel(quantity)
        axes.xaxis.set_major_locator(round_ticks(integer=not subject.labels.unit))

    def finish(self, handles: list[Line2D] | None = None, columns: int = 3) -> None:
        """Fit the view to what was drawn, and add a legend: of `handles`, or of every line."""
        axes, positions = self.axes, self._subject.positions
        axes.relim()
        axes.autoscale_view(scalex=False)
        margin = 0.03 * (positions.max() - positions.min()) or 0.5
        axes.set_xlim(positions.min() - margin, positions.max() + margin)
        axes.legend(
            handles=axes.get_legend_handles_labels()[0] if handles is None else handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            borderpad=0,
            columnspacing=1,
            handlelength=1.6,
            handletextpad=0.5,
            labelspacing=0.25,
            fontsize=8,
        )
        self._move_marker()
        self.refresh()

    def _move_marker(self) -> None:
        band = self._subject.band
        if band is None or not self.axes.lines:
            return
        position = self._subject.positions[band]
        if self._marker is None:
            self._marker = self.axes.axvline(position, color=NEUTRAL, alpha=0.3, lw=3, zorder=0)
        elif np.ravel(self._marker.get_xdata())[0] != position:
            self._marker.set_xdata([position, position])
            if self.isVisible():
                self.draw_idle()

    def _clicked(self, event: Any) -> None:
        if event.button == MouseButton.LEFT and event.inaxes and self.axes.lines:
            self._subject.go_to(self._subject.labels.nearest(event.xdata))
