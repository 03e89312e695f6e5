"""The plots of noise, residual and SNR by band."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...explorer.bands.drawing import plot_along
from ...explorer.bands.pair import OBSERVED, Quality
from ...explorer.curves import PALETTE
from ...explorer.worker import Steps, single_step
from ..parts.widgets import plain_label, stack
from .plot import BandPlot
from .subject import Subject, SubjectTab


class QualityTab(SubjectTab):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.errors, self.snr = BandPlot(subject, height=150), BandPlot(subject, height=150)
        self.note = plain_label()
        stack(
            self, self.errors, self.snr, self.note, grows=[self.errors, self.snr], margin=2, gap=2
        )
        self.refresher.failed.connect(self._clear)

    def showEvent(self, event: Any) -> None:
        if not self.errors.axes.lines:
            self._clear("Measuring…")
        super().showEvent(event)

    def _prepare(self) -> Callable[[], Steps] | None:
        if (pair := self._subject.pair) is None:
            self._clear("")
            return None
        return single_step(partial(pair.quality, self._subject.index))

    def _clear(self, note: str = "") -> None:
        self.errors.show_hint("" if self._subject.cubes else "No cube is chosen.")
        self.snr.show_hint("")
        self.note.setText(note if note.endswith("…") else "")

    def _draw(self, quality: Quality) -> None:
        cubes = self._subject.cubes
        if not cubes or len(quality.errors["noise"]) != cubes[OBSERVED].layout.bands:
            return  # Measured on the cube that was chosen before.
        self._draw_curves(self.errors, "RMS", quality.errors, PALETTE[2:])
        self._draw_curves(self.snr, "SNR (dB)", quality.snr, PALETTE)
        note = "Click a plot to go to that band." if self._subject.band is not None else ""
        if quality.window != cubes[OBSERVED].layout.plane:
            note += " Measured on the central {} × {} pixels.".format(*quality.window)
        self.note.setText(note.strip())

    def _draw_curves(
        self, plot: BandPlot, quantity: str, curves: dict[str, np.ndarray], colours: tuple[str, ...]
    ) -> None:
        plot.begin(quantity)
        for (name, values), colour in zip(curves.items(), colours, strict=False):
            style: dict[str, Any] = {"color": colour, "linewidth": 1.2, "markersize": 2.5}
            plot_along(plot.axes, self._subject.positions, values, marker="o", label=name, **style)
        plot.finish()
