"""Fields that choose bands by their wavelengths, and a menu that fills them in."""

from collections.abc import Callable, Sequence

import numpy as np
from qtpy.QtWidgets import QAbstractSpinBox, QDoubleSpinBox
from superqt.utils import signals_blocked

from ...data.labels import BandLabels
from ...explorer.bands.indices import CUSTOM
from ..parts.widgets import Choice


class Positions:
    """It calls ``changed`` when other bands may be meant. There is a box for each of ``tips``."""

    def __init__(self, tips: Sequence[str], changed: Callable[[], None]) -> None:
        self._changed, self._labels = changed, BandLabels.of(0)
        self._presets: dict[str, tuple[float, ...]] = {}
        self.preset, self.boxes = Choice(), [_box(tip) for tip in tips]
        self.preset.currentTextChanged.connect(self._apply_preset)
        for box in self.boxes:
            box.valueChanged.connect(lambda: self._edited())

    @property
    def bands(self) -> list[int]:
        return [self._labels.nearest(box.value()) for box in self.boxes]

    def offer(self, labels: BandLabels, presets: dict[str, tuple[float, ...]]) -> None:
        """What was chosen stays for as long as the bands do."""
        if np.array_equal(positions := labels.positions, self._labels.positions):
            return
        self._labels, self._presets = labels, presets
        low, high = float(positions.min()), float(positions.max())
        for box, start in zip(self.boxes, np.linspace(high, low, len(self.boxes)), strict=True):
            with signals_blocked(box):
                box.setDecimals({"": 0, "keV": 3}.get(labels.unit, 1))
                box.setPrefix("" if labels.unit else "band ")
                box.setSuffix(f" {labels.unit}".rstrip())
                box.setSingleStep((high - low) / max(len(positions) - 1, 1))
                box.setRange(low, high)
                box.setValue(start)
        self.preset.clear()
        self.preset.addItems([*presets, CUSTOM])

    def _apply_preset(self, name: str) -> None:
        for box, position in zip(self.boxes, self._presets.get(name, ()), strict=False):
            with signals_blocked(box):
                box.setValue(position)
        self._changed()

    def _edited(self) -> None:
        self.preset.setCurrentText(CUSTOM)
        self._changed()


def _box(tip: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setToolTip(f"{tip} The nearest band is used.")
    box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    box.setStyleSheet("QDoubleSpinBox {min-width: 54px; padding: 1px 2px}")
    box.setKeyboardTracking(False)
    return box
