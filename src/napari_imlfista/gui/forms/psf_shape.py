"""Sliders that stretch and turn an estimated PSF."""

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import Slider
from qtpy.QtWidgets import QLabel

from ...explorer.model import Model
from ...explorer.scales import STRETCHES
from ...operators.psf_shape import Shape
from ..parts.widgets import Form
from .controls import log_slider, view

_TIPS = {
    "length": "Stretch the PSF along its long axis.",
    "width": "Stretch the PSF across its long axis.",
    "angle": "Turn the PSF. Degrees are anticlockwise from horizontal.",
}
_NO_SHAPE = Shape(1, 1, 0)


class ShapeForm(Form):
    """Each slider's middle is what was found."""

    def __init__(self, model: Model[Any]) -> None:
        super().__init__()
        self._model = model
        self.sliders = {
            name: log_slider(
                model,
                STRETCHES,
                partial(self._ratio, name),
                partial(self._stretch, name),
                _TIPS[name],
            )
            for name in ("length", "width")
        }
        turn = Slider(min=-90, max=90, readout=False, tooltip=_TIPS["angle"])
        turn.native.layout().setContentsMargins(0, 0, 0, 0)
        self.sliders["angle"] = view(model, turn, self._turned, self._turn)
        self.readouts = {name: QLabel() for name in _TIPS}
        for name, tip in _TIPS.items():
            self.readouts[name].setFixedWidth(58)
            self.add(name.capitalize(), tip, self.sliders[name], self.readouts[name])
        self.hide()
        model.watch(self._show)

    def _shapes(self) -> tuple[Shape, Shape]:
        """As it was found, and as it is now."""
        state = self._model.value
        own = state.found and state.estimated.estimate.shape
        return (own, state.estimated.shape or own) if own else (_NO_SHAPE, _NO_SHAPE)

    def _ratio(self, name: str) -> float:
        own, now = (float(getattr(one, name)) for one in self._shapes())
        return now / own

    def _stretch(self, name: str, ratio: float) -> None:
        self._set({name: ratio * getattr(self._shapes()[0], name)})

    def _turned(self) -> int:
        own, now = self._shapes()
        return round(now.angle - own.angle)

    def _turn(self, degrees: int) -> None:
        self._set({"angle": self._shapes()[0].angle + degrees})

    def _set(self, changes: dict[str, float]) -> None:
        shape = self._shapes()[1]._replace(**changes)
        self._model.set({"estimated": replace(self._model.value.estimated, shape=shape)})

    def _show(self) -> None:
        shape = self._shapes()[1]
        texts = (f"{shape.length:.1f} px", f"{shape.width:.1f} px", f"{shape.angle:.0f}°")
        for label, text in zip(self.readouts.values(), texts, strict=True):
            label.setText(text)
        if self.parent() is not None:
            self.setVisible(shape is not _NO_SHAPE)
