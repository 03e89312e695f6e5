"""The subspace of a cube's restoration: its components, their strengths and the rank."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...data.basis import Basis
from ...explorer.bands.drawing import NEUTRAL, plot_along
from ...explorer.bands.pair import RESTORED
from ...explorer.bands.reader import CubeReader
from ...explorer.chart import round_ticks
from ...explorer.curves import PALETTE
from ...explorer.worker import Steps, single_step
from ...run.bands import measured_window
from ..parts.canvas import ThemedCanvas
from ..parts.widgets import stack
from .plot import BandPlot
from .subject import Subject, SubjectTab

_SHOWN = 5
_NO_SUBSPACE = "Restore with the auto regularizer,\nor with a subspace."


class ComponentsTab(SubjectTab):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.spectra = BandPlot(subject, height=140)
        self.maps = ThemedCanvas(subject.viewer, height=64)
        self.strengths = ThemedCanvas(subject.viewer, height=110)
        plots = (self.spectra, self.maps, self.strengths)
        stack(self, *plots, grows=[self.spectra, self.strengths], margin=2, gap=2)

    def _basis(self) -> Basis | None:
        pair = self._subject.pair
        basis = pair and pair.recipe and pair.recipe.subspace
        return basis if isinstance(basis, Basis) else None

    def _prepare(self) -> Callable[[], Steps] | None:
        if (basis := self._basis()) is None:
            self.spectra.show_hint(_NO_SUBSPACE)
            self.maps.show_hint("")
            self.strengths.show_hint("")
            return None
        subject = self._subject
        return single_step(partial(_leading_maps, basis, subject.cubes[RESTORED], subject.index))

    def _draw(self, found: tuple[Basis, np.ndarray]) -> None:
        basis, maps = found
        if basis != self._basis():
            return  # Made for the run before.
        self.spectra.begin("component")
        self.maps.show_hint("")
        for number, (values, colour) in enumerate(zip(maps, PALETTE, strict=False)):
            line = (self._subject.positions, basis.components[number])
            plot_along(self.spectra.axes, *line, color=colour, linewidth=1, label=str(number + 1))
            self._draw_map(number, values, colour)
        self.spectra.finish(columns=_SHOWN)
        self.maps.axes.set(xlim=(0, _SHOWN), ylim=(0, self.maps.axes.images[0].get_extent()[3]))
        self.maps.refresh()
        self._draw_strengths(basis)

    def _draw_map(self, number: int, values: np.ndarray, colour: str) -> None:
        left, right, top = number + 0.04, number + 0.96, 0.92 * len(values) / values.shape[1]
        low, high = np.percentile(values, [1, 99])
        self.maps.axes.imshow(values, "gray", vmin=low, vmax=high, extent=(left, right, 0, top))
        self.maps.axes.plot([left, right], [0, 0], color=colour, linewidth=2, clip_on=False)

    def _draw_strengths(self, basis: Basis) -> None:
        self.strengths.wipe()
        axes, numbers = self.strengths.axes, np.arange(basis.rank) + 1
        axes.semilogy(numbers, basis.strengths, "o-", color=NEUTRAL, markersize=3, label="strength")
        axes.plot([0.5, basis.rank + 0.5], [1, 1], ":", color=NEUTRAL, linewidth=1)
        axes.set(xlabel="component", ylabel="over the noise", xlim=(0.5, basis.rank + 0.5))
        axes.set_ylim(min(*basis.strengths, 1) / 1.5, max(*basis.strengths, 1) * 1.5)
        axes.xaxis.set_major_locator(round_ticks(integer=True))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        rank = f"rank {basis.rank} of {basis.bands}"
        axes.text(1, 1, rank, ha="right", va="top", transform=axes.transAxes)
        self.strengths.refresh()


def _leading_maps(basis: Basis, cube: CubeReader, index: tuple[int, ...]) -> tuple[Basis, Any]:
    """The first components' coefficients, at the cube's centre."""
    rows, columns = measured_window(basis.bands, cube.layout.plane)
    values = basis.whitened(cube.read(index, rows, columns))
    return basis, np.tensordot(basis.components[:_SHOWN], values, 1)
