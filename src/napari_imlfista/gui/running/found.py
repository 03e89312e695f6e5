"""The card "What was found": each automatic choice, its picture, and a way to overrule it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from napari.viewer import Viewer
from qtpy.QtWidgets import QLabel, QScrollArea, QWidget

from ...explorer.controller import Controller
from ...explorer.curves import PALETTE
from ...explorer.findings import TITLES, Finding
from ...explorer.model import Model
from ...explorer.noise_spectra import noise_spectra
from ...explorer.record import Record
from ...model.grain import LEAST_FLAT_SIDE, Grain
from ...operators.sampling.bayer import Bayer
from ...recipe.recipe import Recipe
from ...settings.declaration import options_of
from ..forms.controls import control
from ..forms.method import noise_menu
from ..layers.drawing import Drawing
from ..layers.facts import layout_of
from ..layers.marks import outlines
from ..parts.canvas import ThemedCanvas
from ..parts.widgets import button, plain_label, scrolling, side_by_side, stack
from .viewing import Viewing

_NO_PICTURE = "There is nothing to show on the picture."
_TITLE_WIDTH, _BUTTON_WIDTH = 78, 50
_PLOT_HEIGHT = 110
_FLAT_TIP = "Draw a rectangle that shows noise alone. The noise is then read from it."
_TOO_SMALL = f"Draw a rectangle of at least {LEAST_FLAT_SIDE} pixels a side, within the picture."


class _Row(QWidget):
    def __init__(self, model: Model[Any], viewing: Viewing, name: str, *more: QWidget) -> None:
        super().__init__()
        self._viewing = viewing
        self.finding = Finding("")
        self.field = control(model, f"recipe.{name}", options_of(Recipe)[name])
        if hasattr(self.field.native, "setPlaceholderText"):
            self.field.native.setPlaceholderText("as found")
        title, self.words = QLabel(TITLES[name]), plain_label()
        title.setStyleSheet("font-weight: 600")
        title.setFixedWidth(_TITLE_WIDTH)
        self.shower = button("Show", _NO_PICTURE, self._toggle, is_toggle=True)
        self.shower.setFixedWidth(_BUTTON_WIDTH)
        # The Sampling menu is always in sight.
        beside = [self.words] if name == "operator" else [self.field, self.shower]
        lines = [side_by_side(title, *beside), *[self.words] * (name != "operator")]
        if name == "noise":
            lines.append(noise_menu(model).native)
        stack(self, *lines, *more, margin=0, gap=1)

    def tell(self, finding: Finding) -> None:
        self.finding = finding
        self.words.setText(finding.words)
        self.shower.setEnabled(self._viewing.can_show(finding.picture))
        self.shower.setChecked(bool(finding.picture) and finding.picture == self._viewing.on_top)
        tip = f"Lay “{finding.picture}” over the result."
        self.shower.setToolTip(tip if finding.picture else _NO_PICTURE)

    def _toggle(self) -> None:
        if self.finding.picture is not None:
            self._viewing.toggle(self.finding.picture)


class FoundCard(QScrollArea):
    def __init__(self, viewer: Viewer, controller: Controller[Any], viewing: Viewing) -> None:
        super().__init__()
        self._controller, model = controller, controller.model
        self.noise = NoiseView(viewer, model)
        self.rows = {
            name: _Row(model, viewing, name, *[self.noise] * (name == "noise")) for name in TITLES
        }
        self.hint = plain_label("After a run, its automatic choices are listed here.")
        scrolling(self, stack(QWidget(), self.hint, *self.rows.values(), margin=2, gap=6))
        controller.state_changed.connect(partial(self._follow, is_forced=False))
        viewing.changed.connect(self._follow)
        self._follow()

    def _follow(self, is_forced: bool = True) -> None:
        # The rows stay during a run, since one of their fields may be what started it.
        record = None if self._controller.run is None else self._controller.record
        is_kept = self._controller.run and (self._controller.busy or self._controller.error)
        if is_kept and not (is_forced and record):
            return
        found = {} if record is None else record.findings
        self.hint.setVisible(not found)
        if record is not None:
            self.noise.show_record(record)
        for name, row in self.rows.items():
            if name in found:
                row.tell(replace(found[name], words=self._controller.wording.of(found[name].words)))
            row.setVisible(name in found or row.field.native.hasFocus())


class NoiseView(QWidget):
    def __init__(self, viewer: Viewer, model: Model[Any]) -> None:
        super().__init__()
        self._model, self._drawing = model, Drawing(viewer, Shapes, "Flat region")
        self._record: Record | None = None
        self.plot = ThemedCanvas(viewer, height=_PLOT_HEIGHT)
        self.plot.setFixedHeight(_PLOT_HEIGHT)
        self.flat, self.hint = button("Draw a flat region", _FLAT_TIP, self._begin), plain_label()
        stack(self, self.plot, self.flat, self.hint, margin=0, gap=1)
        self.hint.hide()

    def show_record(self, record: Record) -> None:
        """It is drawn once it can be seen, so that a drag does not wait for it."""
        self._record = record
        if self.isVisible():
            self._draw()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._draw()

    def _draw(self) -> None:
        record, self._record = self._record, None
        if record is None:
            return
        spectra = noise_spectra(record)
        self.plot.setVisible(spectra is not None)
        # A mosaic's noise is taken to be white.
        self.flat.setVisible(bool(spectra) and not isinstance(record.job.recipe.operator, Bayer))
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
