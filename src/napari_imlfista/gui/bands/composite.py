"""A colour layer of three bands, which follows the wavelengths that are chosen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QAbstractSpinBox, QDoubleSpinBox
from superqt.utils import signals_blocked

from ...data.labels import BandLabels
from ...explorer.bands.pair import KINDS, OBSERVED, RESTORED
from ...explorer.bands.reader import CubeReader
from ...explorer.worker import Steps, single_step
from ..layers.marks import bring_into_view, flat_placement
from ..parts.widgets import Choice, Form, button
from ..parts.workers import Refresher
from .subject import Subject

_CUSTOM = "Custom"
WHOLE_RANGE = "False colour: whole range"
# The wavelengths, in nanometres, that are shown as red, green and blue.
PRESETS = {
    "True colour": (640.0, 550.0, 460.0),
    "False colour: near infrared": (850.0, 650.0, 550.0),
    "False colour: short-wave infrared": (2200.0, 850.0, 550.0),
}
_FARTHEST_BAND_NM = 50
_STRETCH_PERCENTILES = (2, 98)
_LONGEST_SIDE = 4096


class CompositeForm(Form):
    """The layer follows the controls, and a run, for as long as it is in the viewer."""

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self._subject = subject
        self._presets: dict[str, tuple[float, ...]] = {}
        self._positions: list[float] = []
        self._kinds: list[str] = []
        self._show_next = False
        self.preset = Choice()
        self.kind = Choice(tip="Which cube the composite is made of.")
        self.colours = [_position_box(name) for name in ("red", "green", "blue")]
        self.show_button = button("Show", "Add the composite as a layer.", self._show)
        self.refresher = Refresher(self, self._prepare, milliseconds=60)
        self.add("Composite", "Presets for which the cube has no bands are left out.", self.preset)
        self.add("R, G, B", "The nearest band is used.", *self.colours)
        self.add("Made of", "", self.kind, self.show_button)

        self.preset.currentTextChanged.connect(self._apply_preset)
        self.kind.currentIndexChanged.connect(self.refresher.request)
        for box in self.colours:
            box.valueChanged.connect(self._edited)
        self.refresher.done.connect(self._put_in_layer)
        subject.changed.connect(self._follow_subject)

    @property
    def layer(self) -> Image | None:
        source = self._subject.layer
        for layer in self._subject.viewer.layers if source is not None else ():
            facts = layer.metadata
            if facts.get("role") == "composite" and facts.get("source_id") == source.unique_id:
                return layer
        return None

    def _follow_subject(self) -> None:
        subject = self._subject
        self.setEnabled(bool(subject.cubes))
        if not subject.cubes:
            self.refresher.cancel()
            return
        if (kinds := [kind for kind in KINDS if kind in subject.cubes]) != self._kinds:
            is_new_result = RESTORED in kinds and RESTORED not in self._kinds
            wanted = RESTORED if is_new_result else self.kind.currentText()
            self._kinds = kinds
            self.kind.clear()
            self.kind.addItems(kinds)
            self.kind.setCurrentText(wanted)
        if (positions := subject.positions.tolist()) != self._positions:
            self._positions = positions
            self._list_presets()
        self.refresher.request()

    def _list_presets(self) -> None:
        labels = self._subject.labels
        self._presets = presets_for(labels)
        for box in self.colours:
            box.blockSignals(True)
            box.setDecimals({"": 0, "keV": 3}.get(labels.unit, 1))
            box.setPrefix("" if labels.unit else "band ")
            box.setSuffix(f" {labels.unit}".rstrip())
            box.setSingleStep(float(np.ptp(self._positions)) / max(len(self._positions) - 1, 1))
            box.setRange(min(self._positions), max(self._positions))
            box.blockSignals(False)
        self.preset.clear()
        self.preset.addItems([*self._presets, _CUSTOM])

    def _apply_preset(self, name: str) -> None:
        for box, position in zip(self.colours, self._presets.get(name, ()), strict=False):
            with signals_blocked(box):
                box.setValue(position)
        self.refresher.request()

    def _edited(self) -> None:
        self.preset.setCurrentText(_CUSTOM)
        self.refresher.request()

    def _show(self) -> None:
        self._show_next = True
        self.refresher.restart()

    def _prepare(self) -> Callable[[], Steps] | None:
        subject, cubes = self._subject, self._subject.cubes
        if not cubes or (self.layer is None and not self._show_next):
            return None
        kind, source = self.kind.currentText(), subject.layer
        bands = [int(np.abs(subject.positions - box.value()).argmin()) for box in self.colours]
        picture = partial(compose, cubes[kind], cubes[OBSERVED], subject.index, bands)
        return single_step(lambda: (source, kind, bands, *picture()))

    def _put_in_layer(self, made: tuple[Any, ...]) -> None:
        source, kind, bands, picture, step = made
        viewer, layer = self._subject.viewer, self.layer
        if source is not self._subject.layer or (layer is None and not self._show_next):
            return
        if layer is None:
            facts = {"role": "composite", "source_id": source.unique_id, "channel_axis": -1}
            layer = Image(
                picture, rgb=True, multiscale=False, metadata=facts, **flat_placement(source)
            )
            viewer.add_layer(layer)
        else:
            layer.data = picture
        if layer.scale[0] != step:
            layer.scale = (step, step)
        if layer.metadata.get("made_of") != kind:
            layer.name = f"Composite, {kind}"
        layer.metadata.update(made_of=kind, bands=bands)
        if self._show_next:
            self._show_next = False
            bring_into_view(viewer, layer)
            if viewer.canvas.grid.enabled:
                viewer.fit_to_view()


def _position_box(colour: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setToolTip(f"What is shown as {colour}. The nearest band is used.")
    box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    box.setStyleSheet("QDoubleSpinBox {min-width: 54px; padding: 1px 2px}")
    box.setKeyboardTracking(False)
    return box


def presets_for(labels: BandLabels) -> dict[str, tuple[float, ...]]:
    """The presets that a cube has bands for, as positions along its axis."""
    positions = labels.positions
    within_reach = {
        name: wanted
        for name, wanted in PRESETS.items()
        if labels.unit == "nm"
        and all(abs(positions - one).min() <= _FARTHEST_BAND_NM for one in wanted)
    }
    spread = np.sort(positions)[[-1, len(positions) // 2, 0]]
    return within_reach | {WHOLE_RANGE: tuple(spread.tolist())}


def compose(
    cube: CubeReader, scaled_like: CubeReader, index: tuple[int, ...], bands: list[int]
) -> tuple[np.ndarray, int]:
    """Return a uint8 RGB picture, and how many observed pixels lie between two of its own.

    Each band is stretched as it would be in `scaled_like`, so that composites can be compared.
    Missing values are black.
    """
    channels = []
    for band in bands:
        values = _band(cube, index, band)
        model = values if scaled_like is cube else _band(scaled_like, index, band)
        model = values if np.isnan(model).all() else model
        known = model[~np.isnan(model)]
        low, high = np.percentile(known, _STRETCH_PERCENTILES) if known.size else (0, 1)
        stretched = np.nan_to_num((values - low) / ((high - low) or 1)).clip(0, 1)
        channels.append(np.rint(255 * stretched).astype(np.uint8))
    return np.dstack(channels), _stride(cube) * cube.step


def _stride(cube: CubeReader) -> int:
    return -(-max(cube.layout.plane) // _LONGEST_SIDE)


def _band(cube: CubeReader, index: tuple[int, ...], band: int) -> np.ndarray:
    every = slice(None, None, _stride(cube))
    return cube.read(index, every, every, band)[0]
