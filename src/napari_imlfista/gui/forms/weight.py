"""The weight: a slider, with a mark at the automatic value."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPolygonF
from qtpy.QtWidgets import QWidget

from ...explorer.curves import PALETTE
from ...explorer.model import Model
from ...explorer.scales import WEIGHTS
from ...recipe.recipe import Recipe
from ...settings.declaration import options_of
from ..parts.widgets import Form, plain_label, stack
from .controls import control, log_slider, view
from .state import Restoring

# Half of the slider's handle, in napari's style.
_INSET = 8
_MARK_HEIGHT = 7
# Once a weight has been chosen, the slider spans this factor on either side, for a finer drag.
_REACH = 30
# It begins with the usual weights, and follows a chosen one far beyond them.
_SCALE = replace(WEIGHTS, least=2 * WEIGHTS.least, most=-WEIGHTS.least)


class _Mark(QWidget):
    """A strip below the slider, with a triangle at `weight`."""

    def __init__(self, clicked: Callable[[], None]) -> None:
        super().__init__()
        self._clicked = clicked
        self.weight: float | None = None
        self._share = 0.0
        self.setFixedHeight(_MARK_HEIGHT)

    def place(self, weight: float | None, share: float) -> None:
        if (weight, share) != (self.weight, self._share):
            self.weight, self._share, shapes = weight, share, Qt.CursorShape
            self.setCursor(shapes.PointingHandCursor if weight else shapes.ArrowCursor)
            self.setToolTip(f"Go back to the automatic weight, {weight:.3g}." if weight else "")
            self.update()

    def mousePressEvent(self, _: Any) -> None:
        if self.weight:
            self._clicked()

    def paintEvent(self, _: Any) -> None:
        if not self.weight:
            return
        x, painter = _INSET + self._share * (self.width() - 2 * _INSET), QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(PALETTE[1]))
        corners = (x, 0), (x - 5, _MARK_HEIGHT), (x + 5, _MARK_HEIGHT)
        painter.drawPolygon(QPolygonF([QPointF(*corner) for corner in corners]))


class WeightForm(Form):
    """Automatic until the slider or the number is touched."""

    def __init__(self, model: Model[Restoring]) -> None:
        super().__init__()
        self._model, option = model, options_of(Recipe)["weight"]
        tip = "Choose the weight from the image. No clean image is needed."
        box = CheckBox(text="Auto", tooltip=tip)
        self.automatic = view(model, box, self._is_automatic, self._toggle)
        self.slider = log_slider(model, _SCALE, self._weight, self._set, option.help)
        with self.slider.changed.blocked():
            self.slider.range = WEIGHTS.least, WEIGHTS.most
        self._centre: float | None = None
        self.mark = _Mark(lambda: self._set("auto"))
        self.number = control(model, "recipe.weight", option)
        self.number.native.setFixedWidth(72)
        track = stack(QWidget(), self.slider.native, self.mark, grows=[self.mark], margin=0, gap=0)
        self.add("Weight", option.help, self.automatic, track, self.number)
        # Below the slider, which must not move from under the mouse.
        self.pin = plain_label()
        self.pin.setStyleSheet("font-style: italic; font-size: 8pt")
        self.add_form(self.pin)
        model.watch(self._show_chosen)

    def _is_automatic(self) -> bool:
        return self._model.value.recipe.weight == "auto"

    def _weight(self) -> float:
        return self._model.value.weight_on_show

    def _toggle(self, is_automatic: bool) -> None:
        self._set("auto" if is_automatic else self._weight())

    def _set(self, weight: float | str) -> None:
        self._model.set({"recipe.weight": weight})

    def _show_chosen(self) -> None:
        weight, note = self._model.value.automatic_weight, self._model.value.pin_note
        self.pin.setText(note)
        self.pin.setVisible(bool(note))
        self.number.native.setPlaceholderText("auto" if weight is None else f"{weight:.3g}")
        low, high = self._set_ends()
        self.mark.place(weight, (_SCALE.tick(weight or 0) - low) / (high - low))

    def _set_ends(self) -> tuple[int, int]:
        """They never close in under the mouse."""
        slider, chosen, tick = self.slider, self._model.value.chosen, _SCALE.tick(self._weight())
        low, high = int(slider.min), int(slider.max)
        if chosen and chosen != self._centre:
            self._centre = chosen
            low, high = _SCALE.tick(chosen / _REACH), _SCALE.tick(chosen * _REACH)
        # A weight of 0 has no place on it.
        tick = tick if self._weight() else low
        ends = min(low, tick, high - 1), max(high, tick)
        with slider.changed.blocked():
            slider.range, slider.value = ends, tick
        return ends
