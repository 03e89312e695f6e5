"""A plot along the bands, which marks the band on show and goes to the band that is clicked."""

from typing import Any

import numpy as np
from matplotlib.backend_bases import MouseButton
from matplotlib.lines import Line2D

from ...explorer.chart import round_ticks
from ...explorer.curves import PALETTE
from ..parts.canvas import ThemedCanvas
from .subject import Subject

NEUTRAL = PALETTE[-1]


class BandPlot(ThemedCanvas):
    def __init__(self, subject: Subject, height: int) -> None:
        super().__init__(subject.viewer, height=height)
        self._subject = subject
        self._marker: Line2D | None = None
        self.setToolTip("Click to go to a band. Right-click to save the plot or its values.")
        self.mpl_connect("button_press_event", self._clicked)
        subject.moved.connect(self._move_marker)
        self.begin("")

    def begin(self, quantity: str) -> None:
        """Clear the plot, for values of `quantity`."""
        axes, subject = self.axes, self._subject
        self.wipe()
        self._marker = None
        axes.set_xlabel("band" if subject.wavelengths is None else "wavelength (nm)")
        axes.set_ylabel(quantity)
        axes.xaxis.set_major_locator(round_ticks(integer=subject.wavelengths is None))

    def finish(self, handles: list[Line2D] | None = None, columns: int = 3) -> None:
        """Fit the view to what was drawn, and add a legend: of `handles`, or of every line."""
        axes, positions = self.axes, self._subject.positions
        axes.relim()
        axes.autoscale_view(scalex=False)
        margin = 0.03 * (positions.max() - positions.min()) or 0.5
        axes.set_xlim(positions.min() - margin, positions.max() + margin)
        axes.legend(
            handles=handles or axes.get_legend_handles_labels()[0],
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
            self._subject.go_to(event.xdata)
