"""Band inspection in the notebook: the spectrum of a pixel or an area, and the band table."""

import base64
from collections.abc import Callable, Collection
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..data.streams import drain
from ..explorer.bands.drawing import draw_residual, draw_spectra
from ..explorer.bands.pair import Index, Pair, Quality
from ..explorer.bands.reader import Place
from ..explorer.bands.tables import bands_csv, cell, headings, in_order, spectra_csv
from ..explorer.chart import wipe
from ..explorer.curves import PALETTE
from .plots import Plot


class SpectrumView(widgets.VBox):
    def __init__(self) -> None:
        self.plot, self.link = Plot(4.8, 2.3), widgets.HTML()
        self.plot.axes.set_position((0.13, 0.44, 0.85, 0.53))
        self.residual_axes = self.plot.axes.figure.add_axes(
            (0.13, 0.18, 0.85, 0.22), sharex=self.plot.axes
        )
        self.plot.axes.tick_params(labelbottom=False)
        super().__init__([self.plot, self.link])

    def show(self, pair: Pair, place: Place, band: int) -> None:
        probed, positions = drain(pair.probe(place)), pair.labels.positions
        axes, strip = self.plot.axes, self.residual_axes
        self.plot.wipe()
        wipe(strip)
        draw_spectra(axes, pair.labels, probed, "", PALETTE[0])
        draw_residual(strip, pair.labels, probed, "", PALETTE[0])
        axes.axvline(positions[band], color=PALETTE[1], linewidth=0.8)
        axes.legend(frameon=False, fontsize=8)
        (top, left), (bottom, right) = np.min(place.corners, 0), np.max(place.corners, 0)
        where = f"at row {top} and column {left}"
        if len(place.corners) > 1:
            where = f"over rows {top + 0.5:.0f}-{bottom - 0.5:.0f}"
            where += f" and columns {left + 0.5:.0f}-{right - 0.5:.0f}"
        strip.set(xlabel=f"{pair.labels.title}, {where}", ylabel="residual")
        self.plot.refresh()
        name = "area" if len(place.corners) > 1 else "pixel"
        link = _download("spectrum.csv", spectra_csv(pair.labels, {(name, place): probed}))
        self.link.value = f"<small>Click a pixel, or drag with Shift for an area. {link}</small>"


class TableView(widgets.Accordion):
    """It measures the bands only while it is open."""

    def __init__(
        self, go_to: Callable[[int], None], leave_out: Callable[[Collection[int]], None]
    ) -> None:
        self._go_to, self._leave_out = go_to, leave_out
        self._asked: tuple[Pair, Index] | None = None
        self._quality: Quality | None = None
        self.left_out: Collection[int] = ()
        self.order = widgets.Dropdown(description="Sort by", layout={"width": "200px"})
        self.descending = widgets.Checkbox(description="Largest first", indent=False)
        self.heading, self.note = widgets.HTML(), widgets.HTML()
        self.rows = widgets.Select(rows=10, layout={"width": "auto"})
        self.rows.add_class("imlfista-bands")
        actions = {
            "Leave out, or use": lambda: {self.rows.value} - {None} ^ {*self.left_out},
            "Leave out bad bands": lambda: {*self.left_out, *self._bad_bands()},
            "Use all": set,
        }
        self.buttons = {
            name: widgets.Button(description=name, layout={"width": "auto"}) for name in actions
        }
        for name, chosen in actions.items():
            self.buttons[name].on_click(lambda _, chosen=chosen: self._leave_out(chosen()))
        sorting, buttons = (
            widgets.HBox([self.order, self.descending]),
            widgets.HBox([*self.buttons.values()]),
        )
        super().__init__(
            [widgets.VBox([sorting, self.heading, self.rows, self.note, buttons])], titles=["Bands"]
        )
        self.observe(self._measure, "selected_index")
        self.order.observe(self._list, "value")
        self.descending.observe(self._list, "value")
        self.rows.observe(self._picked, "value")

    def show(self, pair: Pair, index: Index) -> None:
        if self._asked != (pair, index):
            self._asked, self._quality = (pair, index), None
            self._measure()

    def _bad_bands(self) -> set[int]:
        return set() if self._quality is None else self._quality.bad_bands

    def _measure(self, _: Any = None) -> None:
        if self.selected_index is None or self._asked is None or self._quality is not None:
            return
        pair, index = self._asked
        self._quality = quality = pair.quality(index)
        link = _download("bands.csv", "\ufeff" + bands_csv(quality.table))
        self.note.value = f"<small>{quality.summary(pair.stored.layout.plane)} {link}</small>"
        if not self.order.options:
            self.order.options = [
                (title, field) for field, title in headings(quality.table).items()
            ]
            self.order.value = "band"
        self._list()

    def _list(self, _: Any = None) -> None:
        if self._quality is None or self.order.value is None:
            return
        table, titles = self._quality.table, headings(self._quality.table)
        columns = [
            [title, *(cell(field, one) for one in table[field])] for field, title in titles.items()
        ]
        # A browser would fold ordinary spaces.
        padded = (
            [one.rjust(max(map(len, column)), "\xa0") for one in column] for column in columns
        )
        heading, *lines = ("\xa0".join(row) for row in zip(*padded, strict=True))
        font = "font:11px monospace"
        self.heading.value = (
            f"<style>.imlfista-bands select, .imlfista-bands option {{{font}}}</style>"
            f"<div style='{font};padding-left:5px'>{escape(heading)}</div>"
        )
        self.rows.unobserve(self._picked, "value")
        order = in_order(table, self.order.value, descending=self.descending.value).tolist()
        self.rows.options, self.rows.index = [(lines[band], band) for band in order], None
        self.rows.observe(self._picked, "value")

    def _picked(self, change: Any) -> None:
        if change["new"] is not None:
            self._go_to(change["new"])


def _download(name: str, text: str) -> str:
    address = f"data:text/csv;base64,{base64.b64encode(text.encode()).decode()}"
    return f"<a download='{name}' href='{address}' style='text-decoration:underline'>{name}</a>"
