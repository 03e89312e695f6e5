"""A matplotlib figure as a widget, and the plot of a run. Any thread may draw them."""

from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..explorer.chart import QUANTITIES, WEIGHT, Chart, apply_theme, wipe
from ..explorer.curves import PALETTE, Curves
from ..explorer.wording import Wording
from .page import row
from .ticker import Ticker
from .viewport import encoded

_DPI, _SHARPNESS = 100, 1.5


class Plot(widgets.Image):
    """The page shows through it."""

    def __init__(self, width: float, height: float, *, fits_labels: bool = False) -> None:
        super().__init__(width=round(width * _DPI), layout={"align_self": "flex-start"})
        layout: Any = "constrained" if fits_labels else None
        self.figure = Figure((width, height), _SHARPNESS * _DPI, facecolor="none", layout=layout)
        self._canvas, self.axes = FigureCanvasAgg(self.figure), self.figure.add_subplot()
        self.is_dark = False

    def wipe(self) -> None:
        wipe(self.axes)
        self.axes.relim()

    def set_theme(self, *, is_dark: bool) -> None:
        was_dark, self.is_dark = self.is_dark, is_dark
        if self.value and was_dark != is_dark:
            self.refresh()

    def refresh(self) -> None:
        apply_theme(self.figure, "#eeeeee" if self.is_dark else "#222222", PALETTE[-1])
        self._canvas.draw()
        self.value = encoded(np.asarray(self._canvas.buffer_rgba()))


class RunPlot(widgets.VBox):
    """``beside`` go in the row of its menus."""

    def __init__(self, wording: Wording, ticker: Ticker, *beside: widgets.Widget) -> None:
        self.plot = Plot(6.4, 2.5)
        self.chart = Chart(self.plot.axes, wording)
        self.quantity, self.abscissa = (
            widgets.Dropdown(options=options, layout={"width": "110px"})
            for options in (QUANTITIES, {"Seconds": True, "Iterations": False})
        )
        super().__init__([self.plot, row(self.quantity, self.abscissa, *beside)])
        for menu in (self.quantity, self.abscissa):
            menu.observe(ticker.locked(lambda: self.show(self.chart.curves)), "value")

    def show(self, curves: Curves) -> None:
        chart = self.chart
        chart.curves, chart.quantity = curves, self.quantity.value
        chart.by_time, self.abscissa.disabled = self.abscissa.value, chart.quantity == WEIGHT
        chart.draw()
        self.plot.refresh()
