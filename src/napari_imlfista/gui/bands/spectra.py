"""Spectra under the cursor, at pinned points and averaged over areas."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from napari.layers import Layer, Points, Shapes
from qtpy.QtWidgets import QCheckBox

from ...explorer.bands.drawing import NEUTRAL, draw_residual, draw_spectra, style_of
from ...explorer.bands.pair import OBSERVED, RESTORED, Pair, Probed
from ...explorer.bands.reader import Place
from ...explorer.bands.tables import spectra_csv
from ...explorer.curves import PALETTE
from ...explorer.worker import Steps
from ..layers.drawing import Drawing
from ..layers.marks import drawn_pixels, outlines, to_pixels
from ..layers.watch import LayerWatch
from ..parts.widgets import button, side_by_side, stack
from .plot import BandPlot
from .subject import Subject, SubjectTab

_MISSING_STYLE: dict[str, Any] = {"marker": "x", "markersize": 4, "linestyle": "none"}
_CURSOR_COLOUR, _MARK_COLOURS = PALETTE[0], PALETTE[1:-1]
_MOST_PLACES_IN_LEGEND = 8


@dataclass(frozen=True)
class _Probe:
    name: str
    colour: str
    place: Place


_Spectra = dict[_Probe, Probed]


class SpectraTab(SubjectTab):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject, milliseconds=30)
        viewer = subject.viewer
        self._pixel: tuple[int, int] | None = None
        self.pins, self.areas = Drawing(viewer, Points, "Pins"), Drawing(viewer, Shapes, "Areas")
        self.plot = BandPlot(subject, height=260, save=self.save)
        self.residual_axes = self.plot.add_strip()
        self._drawn: _Spectra = {}
        self.follow = QCheckBox("Cursor")
        self.follow.setChecked(True)
        self.follow.setToolTip("Plot the spectrum under the mouse.")
        self.pin_button = button("Pin points", "Then click the picture.", self._pin)
        self.area_button = button(
            "Draw area", "Then drag over the picture. Any closed shape is averaged.", self._outline
        )
        self.clear_button = button("Clear", "Remove the pins and the areas.", self._clear)

        tools = side_by_side(self.follow, self.pin_button, self.area_button, self.clear_button)
        stack(self, tools, self.plot, grows=[self.plot], margin=2)

        self.follow.toggled.connect(self.refresher.request)
        subject.changed.connect(self._subject_changed)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        self._watch.also(viewer.cursor.events.position, self._cursor_moved)

    def save(self, path: Path) -> None:
        if path.suffix.lower() != ".csv":
            self.plot.save(path)
            return
        probes = {(probe.name, probe.place): found for probe, found in self._drawn.items()}
        path.write_text(spectra_csv(self._subject.labels, probes), encoding="utf-8", newline="")

    def _pin(self) -> None:
        size = (
            max(self._subject.cubes[OBSERVED].layout.plane)
            / 45
            * abs(self._subject.layer.scale[-1])
        )
        self.pins.begin(self._subject.layer, "add", size=size, border_color="white")

    def _outline(self) -> None:
        width = max(self._subject.cubes[OBSERVED].layout.plane) / 180
        self.areas.begin_rectangle(self._subject.layer, "white", width)

    def _clear(self) -> None:
        self.pins.remove()
        self.areas.remove()

    def _subject_changed(self) -> None:
        for control in (self.pin_button, self.area_button):
            control.setEnabled(bool(self._subject.cubes))

    def _cursor_moved(self) -> None:
        if not self._subject.cubes or not self.follow.isChecked():
            return
        position = to_pixels(self._subject.layer, [self._subject.viewer.cursor.position])[0]
        pixel = self._pixel_at(position)
        # The last spectrum stays when the mouse leaves the picture, so that it can be saved.
        if pixel is not None and pixel != self._pixel:
            self._pixel = pixel
            self.refresher.request()

    def _pixel_at(self, position: Any) -> tuple[int, int] | None:
        row, column = np.floor(np.add(position, 0.5)).astype(int).tolist()
        height, width = self._subject.cubes[OBSERVED].layout.plane
        return (row, column) if 0 <= row < height and 0 <= column < width else None

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if what in ("data", "removed") and "drawing" in layer.metadata:
            self.refresher.restart()

    def _probes(self) -> Iterator[_Probe]:
        layer, index = self._subject.layer, self._subject.index
        if self.follow.isChecked() and self._pixel and self._pixel_at(self._pixel):
            yield _Probe(f"cursor {self._pixel}", _CURSOR_COLOUR, Place((self._pixel,), index))
        pins, areas = self.pins.layer, self.areas.layer
        if pins is not None and len(pins.data):
            colours = _colours(_MARK_COLOURS, len(pins.data))
            pins.face_color = colours
            for number, position in enumerate(drawn_pixels(layer, pins, pins.data)):
                if pixel := self._pixel_at(position):
                    yield _Probe(
                        f"pin {number + 1} {pixel}", colours[number], Place((pixel,), index)
                    )
        if areas is not None and len(areas.data):
            # From the other end of the palette, so that the first few differ from the pins.
            colours = _colours(_MARK_COLOURS[::-1], len(areas.data))
            areas.edge_color = colours
            for number, corners in outlines(layer, areas).items():
                place = Place(tuple(map(tuple, corners.tolist())), index)
                yield _Probe(f"area {number + 1}", colours[number], place)

    def _prepare(self) -> Callable[[], Steps] | None:
        probes = list(self._probes()) if self._subject.cubes else []
        return partial(_read, self._subject.pair, probes)

    def _draw(self, spectra: _Spectra) -> None:
        positions, self._drawn = self._subject.positions, {}
        if any(len(found.spectra[OBSERVED].mean) != len(positions) for found in spectra.values()):
            spectra = {}  # Read from the cube that was chosen before.
        newest = next(iter(spectra.items()), None)
        self.plot.show_strip(newest is not None and newest[1].residual is not None)
        if newest is None:
            hint = "Move the mouse over the picture,\npin a point or draw an area."
            self.plot.show_hint(hint if self._subject.cubes else "No cube is chosen.")
            return
        self.plot.begin("")
        for row, (probe, found) in enumerate(spectra.items()):
            self._draw_probe(probe, found, positions, row)
        # Several would hide each other, so it is that of the first place in the legend.
        first, found = newest
        draw_residual(self.residual_axes, self._subject.labels, found, first.name, first.colour)
        self.residual_axes.set_ylabel("residual")
        self.plot.finish(_legend(spectra))
        self._drawn = spectra

    def _draw_probe(self, probe: _Probe, probed: Probed, positions: np.ndarray, row: int) -> None:
        axes, found = self.plot.axes, {kind: one.mean for kind, one in probed.spectra.items()}
        draw_spectra(axes, self._subject.labels, probed, probe.name, probe.colour)
        missing = np.isnan(found[OBSERVED])
        if not missing.any():
            return
        marks: Any = dict(_MISSING_STYLE, color=probe.colour, label=f"_{probe.name} missing")
        if RESTORED in found:
            axes.plot(positions[missing], found[RESTORED][missing], **marks)
        else:
            floor = np.full(missing.sum(), 0.02 + 0.025 * row)
            axes.plot(positions[missing], floor, transform=axes.get_xaxis_transform(), **marks)


def _read(pair: Pair | None, probes: list[_Probe]) -> Steps:
    spectra: _Spectra = {}
    for probe in probes:
        assert pair is not None
        spectra[probe] = yield from pair.probe(probe.place)
    return spectra


def _colours(palette: tuple[str, ...], count: int) -> list[str]:
    return list(itertools.islice(itertools.cycle(palette), count))


def _legend(spectra: _Spectra) -> list[Line2D]:
    """Colours stand for places, and line styles for kinds."""
    kinds = next(iter(spectra.values())).spectra
    handles = [
        Line2D([], [], color=probe.colour, linewidth=3, label=_short(probe.name))
        for probe in itertools.islice(spectra, _MOST_PLACES_IN_LEGEND)
    ]
    if len(kinds) > 1:
        style = partial(style_of, colour=next(iter(spectra)).colour, is_alone=RESTORED not in kinds)
        handles += [Line2D([], [], label=kind, **style(kind)) for kind in kinds]
    if any(np.isnan(found.spectra[OBSERVED].mean).any() for found in spectra.values()):
        handles.append(Line2D([], [], color=NEUTRAL, label="missing", **_MISSING_STYLE))
    return handles


def _short(name: str) -> str:
    return name.removeprefix("cursor ") if name.startswith("cursor") else name.partition(" (")[0]
