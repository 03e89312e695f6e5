"""Band inspection in the notebook: spectra, the band table, the spectral angle and indices."""

import base64
from collections.abc import Callable, Collection
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..data.labels import BandLabels
from ..data.observation import Observation
from ..data.streams import drain
from ..explorer.bands.drawing import draw_residual, draw_spectra
from ..explorer.bands.indices import CUSTOM, index_limits, index_map, indices_for
from ..explorer.bands.pair import OBSERVED, RESTORED, Index, Pair, Quality
from ..explorer.bands.reader import CubeReader, Place
from ..explorer.bands.tables import bands_csv, cell, headings, in_order, spectra_csv
from ..explorer.chart import wipe
from ..explorer.curves import PALETTE
from ..run.report.style import channel_name
from ..run.result import Result
from .page import button, row
from .plots import Plot
from .ticker import Ticker
from .viewport import Viewport

ANGLE, INDEX = MAPS = ("Spectral angle", "Index")


class BandsView(widgets.VBox):
    """It calls ``moved`` for a new picture. Its `index` is to be placed under that."""

    def __init__(
        self,
        seen: Observation,
        viewport: Viewport,
        ticker: Ticker,
        moved: Callable[[], None],
        go_to: Callable[[int], None],
        leave_out: Callable[[Collection[int]], None],
    ) -> None:
        self._viewport, self._factor = viewport, viewport.layout.plane[0] // seen.layout.plane[0]
        self._stored = CubeReader(seen.values, seen.layout.channel_axis or 0, seen.missing)
        self._pair = Pair(
            {OBSERVED: self._stored}, self._stored, seen.band_labels, None, None, False
        )
        self._restored: np.ndarray | None = None
        self._result: Result | None = None
        self._angles: dict[Index, np.ndarray] = {}
        self.lock = widgets.Checkbox(description="Lock contrast", indent=False)
        self.index = IndexChoice(seen.band_labels, ticker.locked(moved))
        self.spectrum, self.table = SpectrumView(), TableView(go_to, leave_out)
        super().__init__([self.lock, self.spectrum, self.table])
        self.lock.observe(ticker.locked(moved), "value")

    def take_over(self, other: "BandsView") -> None:
        self._viewport.limits = other._viewport.limits
        self.table.selected_index, self.lock.value = other.table.selected_index, other.lock.value
        for own, others in zip(self.index.bands, other.index.bands, strict=True):
            own.value = others.value

    def take(self, restored: np.ndarray | None, result: Result | None) -> None:
        if restored is self._restored and result is self._result:
            return
        stored, axis = self._stored, self._viewport.layout.channel_axis or 0
        cubes = {OBSERVED: stored} | (
            {}
            if restored is None
            else {RESTORED: CubeReader(restored, axis, step=1 / self._factor)}
        )
        recipe, defects = (result.recipe, result._defects_by_band) if result else (None, None)
        self._pair = Pair(cubes, stored, self._pair.labels, recipe, defects, result is not None)
        self._restored, self._result, self._angles = restored, result, {}

    def draw(self, point: tuple[int, ...], corner: tuple[int, ...]) -> None:
        """For a pixel or, with a corner, for an area. Both are in the result's pixels."""
        point, corner = (tuple(at // self._factor for at in one) for one in (point, corner))
        index = self._viewport.index
        self.spectrum.show(self._pair, Place.of(point, corner, index), self._viewport.band)
        if self._result is not None:
            self.table.show(self._pair, index)

    def maps(self, view: str) -> tuple[dict[str, bytes], str]:
        """One of the `MAPS`: its pictures by their names, and a caption."""
        return self._angle_map() if view == ANGLE else self._index_maps()

    def _angle_map(self) -> tuple[dict[str, bytes], str]:
        if self._result is None:
            return {}, "The spectral angle needs a finished run."
        if (index := self._viewport.index) not in self._angles:
            self._angles[index] = np.nan_to_num(self._pair.angles(index)[0])
        most = float(self._angles[index].max())
        picture = self._viewport.map_png(self._angles[index], (0, most or 1), "magma")
        return {ANGLE: picture}, f"Between the input's and the result's spectra, up to {most:.2g}°."

    def _index_maps(self) -> tuple[dict[str, bytes], str]:
        pair, viewport, bands = self._pair, self._viewport, [it.value for it in self.index.bands]
        try:
            maps = {kind: index_map(pair, kind, viewport.index, bands)[0] for kind in pair.cubes}
        except ValueError as error:
            return {}, str(error)
        limits, name = (
            index_limits([*maps.values()]),
            self.index.preset.value.replace(CUSTOM, INDEX),
        )
        pictures = {
            f"{name}, {k}": viewport.map_png(it, limits, "viridis") for k, it in maps.items()
        }
        return pictures, "(A − B) / (A + B), from {:.2f} (violet) to {:.2f} (yellow).".format(
            *limits
        )


class IndexChoice(widgets.HBox):
    """Two bands, and a menu that chooses them for a known index."""

    def __init__(self, labels: BandLabels, changed: Callable[..., None]) -> None:
        self._presets = {
            name: list(map(labels.nearest, wanted)) for name, wanted in indices_for(labels).items()
        }
        self._changed, count = changed, len(labels.positions)
        first = next(iter(self._presets.values()), (count - 1, 0))
        options = [(band_name(labels, band) or f"band {band}", band) for band in range(count)]
        look: Any = {
            "layout": {"width": "auto", "max_width": "98%"},
            "style": {"description_width": "auto"},
        }
        self.preset = widgets.Dropdown(options=[*self._presets, CUSTOM], **look)
        self.bands = [
            widgets.Dropdown(options=options, value=band, description=name, **look)
            for name, band in zip("AB", first, strict=True)
        ]
        super().__init__([self.preset, *self.bands], layout={"flex_flow": "row wrap"})
        self.preset.observe(self._apply_preset, "value")
        for menu in self.bands:
            menu.observe(self._edited, "value")

    def _apply_preset(self, change: Any) -> None:
        for menu, band in zip(self.bands, self._presets.get(change["new"], ()), strict=False):
            menu.unobserve(self._edited, "value")
            menu.value = band
            menu.observe(self._edited, "value")
        self._changed()

    def _edited(self, _: Any) -> None:
        chosen = [menu.value for menu in self.bands]
        self.preset.value = next((k for k, it in self._presets.items() if it == chosen), CUSTOM)
        self._changed()


def band_name(labels: BandLabels, band: int) -> str:
    """Its position, or else its name, if the file states either."""
    if labels.unit:
        return labels.caption(band)
    return channel_name(labels, band) if labels.names else ""


class SpectrumView(widgets.VBox):
    def __init__(self) -> None:
        self.plot, self.link = Plot(6.4, 2.5), widgets.HTML()
        self.plot.axes.set_position((0.11, 0.44, 0.87, 0.53))
        self.residual_axes = self.plot.axes.figure.add_axes(
            (0.11, 0.18, 0.87, 0.22), sharex=self.plot.axes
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
        axes.legend()
        (top, left), (bottom, right) = np.min(place.corners, 0), np.max(place.corners, 0)
        where = f"at row {top} and column {left}"
        if len(place.corners) > 1:
            where = f"over rows {top + 0.5:.0f}-{bottom - 0.5:.0f}"
            where += f" and columns {left + 0.5:.0f}-{right - 0.5:.0f}"
        strip.set_xlabel(f"{pair.labels.title}, {where}", parse_math=False)
        strip.set_ylabel("residual")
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
        self.remark = ""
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
        self.buttons = {name: button(name) for name in actions}
        for name, chosen in actions.items():
            self.buttons[name].on_click(lambda _, chosen=chosen: self._leave_out(chosen()))
        sorting, buttons = row(self.order, self.descending), row(*self.buttons.values())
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
        self.note.value = (
            f"<small>{quality.summary(pair.stored.layout.plane)} {self.remark} {link}</small>"
        )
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
