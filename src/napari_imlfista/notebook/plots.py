"""A matplotlib figure as a widget. It needs no backend, so any thread may draw it."""

from io import BytesIO

import ipywidgets as widgets
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..explorer.chart import wipe

_DPI, _SHARPNESS = 100, 1.5


class Plot(widgets.Image):
    def __init__(self, width: float, height: float) -> None:
        super().__init__(width=round(width * _DPI))
        self._canvas = FigureCanvasAgg(Figure((width, height), _SHARPNESS * _DPI))
        self.axes = self._canvas.figure.add_subplot()

    def wipe(self) -> None:
        wipe(self.axes)
        self.axes.relim()

    def refresh(self) -> None:
        for axes in self._canvas.figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=8)
            for text in (axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts):
                text.set_fontsize(8)
        self._canvas.draw()
        buffer = BytesIO()
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).save(
            buffer, "png", compress_level=1
        )
        self.value = buffer.getvalue()
