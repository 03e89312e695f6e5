"""The second way in: degrade a clean image, so that its restoration can be measured."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QDoubleSpinBox, QSpinBox, QVBoxLayout, QWidget

import napari_imlfista as iml
from napari_imlfista.data.axes import Layout
from napari_imlfista.data.inputs import broadcast_mask
from napari_imlfista.gui.forms.blur import PsfForm
from napari_imlfista.gui.layers.band_layout import is_laid_out, set_band_axis
from napari_imlfista.gui.layers.facts import (
    band_axis,
    full_data,
    is_own_picture,
    layer_like,
    stored_array,
    without_alpha,
)
from napari_imlfista.gui.parts.compiling import is_compiling
from napari_imlfista.gui.parts.runner import Runner
from napari_imlfista.gui.parts.status import Status
from napari_imlfista.gui.parts.widgets import (
    Choice,
    Form,
    LayerChoice,
    button,
    plain_label,
    side_by_side,
)
from napari_imlfista.gui.parts.worker import Outcome, single_step
from napari_imlfista.gui.running.conductor import COMPILING
from napari_imlfista.operators import simulate
from napari_imlfista.pipeline import memory

CUSTOM = "Custom"


class DegradePanel(QWidget):
    """`degraded(layer, psf, restore_now)` comes when the degraded layer is in the viewer."""

    degraded = Signal(object, object, bool)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._runner = Runner(self)
        self._request: tuple[Image, Any, bool] | None = None
        self._applying_scenario = False
        self.image = LayerChoice(viewer, is_own_picture)
        self.scenario = Choice([*simulate.SCENARIOS, CUSTOM])
        self.psf = PsfForm(viewer)
        self.missing, self.noise = _percentage(99.9, 5), _percentage(100, 0.5)
        self.seed = QSpinBox()
        self.seed.setMaximum(999_999)
        self.degrade_button = button("Degrade", "Make the degraded layer.", self._degrade)
        self.restore_button = button(
            "Degrade and restore",
            "Make the degraded layer, and run the Restore tab's method on it.",
            self._degrade_and_restore,
        )
        self.status = Status(viewer, lines=4)

        form = Form()
        form.add("Image", "The clean layer to degrade. It is not changed.", self.image)
        form.add("Scenario", "The eight degradations that the paper studies.", self.scenario)
        form.add_form(self.psf)
        form.add("Missing", "The share of values to remove at random.", self.missing)
        form.add("Noise", "Gaussian noise's deviation, as a share of the data range.", self.noise)
        form.add("Seed", "The same seed gives the same noise and gaps.", self.seed)
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 6, 4, 4)
        column.addWidget(
            plain_label("Spoil a clean image on purpose, and watch the SNR as it is restored.")
        )
        column.addWidget(form)
        column.addWidget(side_by_side(self.degrade_button, self.restore_button))
        column.addWidget(self.status)
        column.addStretch()

        self._apply_scenario(self.scenario.currentText())
        self.scenario.currentTextChanged.connect(self._apply_scenario)
        for edited in (self.psf.changed, self.missing.valueChanged, self.noise.valueChanged):
            edited.connect(self._leave_scenario)
        self._runner.ticked.connect(self._announce_compiling)
        self._runner.finished.connect(self._add_layer)

    def _apply_scenario(self, label: str) -> None:
        if label == CUSTOM:
            return
        scenario = simulate.SCENARIOS[label]
        self._applying_scenario = True
        self.psf.set_value(scenario.psf and "gaussian:{},{}".format(*scenario.psf))
        self.missing.setValue(100 * scenario.missing)
        self.noise.setValue(100 * scenario.noise)
        self._applying_scenario = False

    def _leave_scenario(self) -> None:
        if not self._applying_scenario:
            self.scenario.setCurrentText(CUSTOM)

    def _degrade(self) -> None:
        self._start(restore_now=False)

    def _degrade_and_restore(self) -> None:
        self._start(restore_now=True)

    def _start(self, *, restore_now: bool) -> None:
        try:
            layer, psf = self._clean_layer(), self.psf.value()
        except ValueError as error:
            self.status.complain(str(error))
            return
        self._request = (layer, self.psf.spec() or psf, restore_now)
        degrade = partial(
            _degraded,
            without_alpha(layer, full_data(layer)),
            without_alpha(layer, stored_array(layer, "missing")),
            psf=psf,
            missing=self.missing.value() / 100,
            noise=self.noise.value() / 100,
            seed=self.seed.value(),
            channel_axis=band_axis(layer),
        )
        self.status.tell("Degrading…")
        self._runner.start(single_step(degrade))

    def _clean_layer(self) -> Image:
        layer = self.image.value()
        if layer is None:
            raise ValueError("Open a clean image first. File > Open Sample > IML FISTA has one.")
        if not is_laid_out(layer):
            layer = set_band_axis(self._viewer, layer, band_axis(layer))
            self.image.set_value(layer)
        if not memory.fits_in_memory(full_data(layer).shape, band_axis(layer), iml.TV()):
            raise ValueError(f"{layer.name!r} is too large to degrade in memory. Crop it first.")
        return layer

    def _announce_compiling(self) -> None:
        if is_compiling():
            self.status.tell(COMPILING)

    def _add_layer(self, outcome: Outcome) -> None:
        request, self._request = self._request, None
        if outcome.error is not None or request is None:
            self.status.complain(str(outcome.error))
            return
        source, psf, restore_now = request
        image, facts = outcome.value
        facts |= {"psf": psf} if isinstance(psf, str) else {}
        layer = layer_like(source, image, name="Degraded", role="observed", metadata=facts)
        self._viewer.add_layer(layer)
        self.status.tell("")
        self.degraded.emit(layer, psf, restore_now)


def _degraded(clean: Any, gaps: Any, **options: Any) -> tuple[np.ndarray, dict[str, Any]]:
    clean = np.asarray(clean)
    if gaps is not None:
        # What the file never measured stays unknown, and is no truth to compare with.
        gaps = broadcast_mask(gaps, Layout.of(clean.shape, options["channel_axis"]))
        clean = np.where(gaps, np.float32(np.nan), clean)
    seen = iml.degrade(clean, **options)
    facts = {"reference": clean, "missing": seen.missing}
    return seen.image, {key: value for key, value in facts.items() if value is not None}


def _percentage(most: float, step: float) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setRange(0, most)
    box.setSingleStep(step)
    box.setSuffix(" %")
    return box
