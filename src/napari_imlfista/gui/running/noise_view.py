"""The noise's spectrum beside the residual's, and a region to read the noise from."""

from typing import Any

import numpy as np
from napari.layers import Shapes
from napari.viewer import Viewer
from qtpy.QtWidgets import QWidget

from ...explorer.curves import PALETTE
from ...explorer.model import Model
from ...explorer.noise_spectra import noise_spectra
from ...model.grain import LEAST_FLAT_SIDE, Grain
from ...pipeline.result import Result
from ..layers.facts import layout_of
from ..layers.marks import Drawing, outlines
from ..parts.canvas import ThemedCanvas
from ..parts.widgets import button, plain_label, stack

_HEIGHT = 110
_TIP = "Draw a rectangle that shows noise alone. The noise is then read from it."
_TOO_SMALL = f"Draw a rectangle of at least {LEAST_FLAT_SIDE} pixels a side, within the picture."


class NoiseView(QWidget):
    def __init__(self, viewer: Viewer, model: Model[Any]) -> None:
        super().__init__()
        self._model, self._drawing = model, Drawing(viewer, Shapes, "Flat region")
        self._result: Result | None = None
        self.plot = ThemedCanvas(viewer, height=_HEIGHT)
        self.plot.setFixedHeight(_HEIGHT)
        self.flat, self.hint = button("Draw a flat region", _TIP, self._begin), plain_label()
        stack(self, self.plot, self.flat, self.hint, margin=0, gap=1)
        self.hint.hide()

    def show_result(self, result: Result) -> None:
        """It is drawn once it can be seen, so that a drag does not wait for it."""
        self._result = result
        if self.isVisible():
            self._draw()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._draw()

    def _draw(self) -> None:
        result, self._result = self._result, None
        if result is None:
            return
        spectra = noise_spectra(result)
        for part in (self.plot, self.flat):
            part.setVisible(spectra is not None)
        if spectra is None:
            return
        axes = self.plot.axes
        self.plot.wipe()
        axes.plot(spectra.frequencies, spectra.found, color=PALETTE[0], label="noise")
        axes.plot(spectra.frequencies, spectra.residual, color=PALETTE[1], label="residual")
        top = 1.6 * max(spectra.found.max(), spectra.residual.max())
        axes.set(xlabel="cycles per pixel", ylabel="deviation", xlim=(0, 0.5), ylim=(0, top or 1))
        axes.legend(loc="upper right", ncols=2, handlelength=1.2, borderaxespad=0, borderpad=0)
        self.plot.refresh()

    def _begin(self) -> None:
        if (image := self._model.value.image) is not None:
            self._drawing.remove()
            self._drawing.begin_rectangle(image, PALETTE[2], 2)
            self._drawing.layer.events.data.connect(self._drawn)

    def _drawn(self, event: Any) -> None:
        image, shapes = self._model.value.image, self._drawing.layer
        if image is None or shapes is None or str(event.action) not in ("added", "changed"):
            return
        for corners in list(outlines(image, shapes).values())[-1:]:
            ends = np.round([corners.min(axis=0), corners.max(axis=0)]).astype(int)
            ends = ends.clip(0, layout_of(image).plane)
            is_small = bool(np.ptp(ends, axis=0).min() < LEAST_FLAT_SIDE)
            self.hint.setText(_TOO_SMALL)
            self.hint.setVisible(is_small)
            if not is_small:
                self._model.set({"recipe.noise_model": Grain(flat=ends.T.ravel().tolist())})
