"""The second way in: degrade a clean image, so that its restoration can be measured."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Image
from napari.viewer import Viewer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from ...data.axes import Layout
from ...data.inputs import broadcast_mask, working_dtype
from ...explorer.compiling import COMPILING, is_compiling
from ...explorer.model import Model
from ...explorer.worker import Outcome, single_step
from ...operators.encoding import stated_gamma
from ...operators.psf_spec import PsfSpec
from ...operators.simulate import SCENARIOS, degrade
from ...recipe import memory
from ...recipe.recipe import kernels_of
from ...settings.declaration import options_of
from ..layers.edits import is_laid_out
from ..layers.facts import (
    band_axis,
    full_data,
    is_own_picture,
    layer_like,
    layout_of,
    mask_of,
    values_of,
)
from ..layers.sampled import (
    SAMPLING,
    fusion_with,
    measured_layer,
    mosaic_of,
    simulated_sharp_layer,
    whole_squares,
)
from ..parts.status import Status
from ..parts.widgets import Form, plain_label, side_by_side, stack
from ..parts.workers import Runner
from .blur import BlurForm, psf_changes
from .controls import control, layer_menu, name_menu
from .image import choose_band_axis
from .sampling import simulation_menu
from .state import Degrading

_CUSTOM = "Custom"
# Each of the paper's, as (PSF, percentage missing, percentage of noise).
_SCENARIOS = {
    name: (one.psf and str(PsfSpec("gaussian", one.psf)), 100 * one.missing, 100 * one.noise)
    for name, one in SCENARIOS.items()
}


class DegradePanel(QWidget):
    """`degraded(layer, psf, restore_now)` comes when the degraded layer is in the viewer."""

    degraded = Signal(object, object, bool)

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer, self._runner = viewer, Runner(self)
        self._request: tuple[Image, Any, Any, bool] | None = None
        first = next(filter(is_own_picture, viewer.layers), None)
        self.model = model = Model(Degrading(image=first))
        self._choose(next(iter(_SCENARIOS)))
        self.image = layer_menu(model, "image", viewer, is_own_picture)
        self.scenario = name_menu(model, _SCENARIOS, self._scenario, self._choose)
        self.blur = BlurForm(model, viewer)
        self.sampling = simulation_menu(model)
        self.degrade_button = PushButton(text="Degrade", tooltip="Make the degraded layer.")
        tip = "Make the degraded layer, and run the Restore tab's method on it."
        self.restore_button = PushButton(text="Degrade and restore", tooltip=tip)
        self.status = Status(viewer)

        form, self.fields = Form(), {}
        form.add("Image", "The clean layer to degrade. It is not changed.", self.image)
        form.add("Scenario", "The eight degradations that the paper studies.", self.scenario)
        form.add_form(self.blur)
        tip = (
            "Zoom averages squares of pixels, for a restoration to undo. Bayer makes a mosaic.\n"
            "A cube can come with a sharp picture of few bands, to be sharpened with."
        )
        form.add("Sampling", tip, self.sampling)
        for name, unit in {"missing": " (%)", "noise": " (%)", "seed": ""}.items():
            option = options_of(Degrading)[name]
            self.fields[name] = control(model, name, option)
            form.add(option.label + unit, option.help, self.fields[name])
        purpose = plain_label(
            "Spoil a clean image on purpose, and watch the SNR as it is restored."
        )
        buttons = side_by_side(self.degrade_button, self.restore_button)
        stack(self, purpose, form, buttons, self.status, rest := QWidget(), grows=[rest])

        self.degrade_button.changed.connect(lambda: self._start(restore_now=False))
        self.restore_button.changed.connect(lambda: self._start(restore_now=True))
        self._runner.ticked.connect(self._announce_compiling)
        self._runner.finished.connect(self._add_layer)

    def _scenario(self) -> str:
        state = self.model.value
        now = (state.is_measured or state.recipe.psf, state.missing, state.noise)
        return next((name for name, one in _SCENARIOS.items() if one == now), _CUSTOM)

    def _choose(self, name: str) -> None:
        psf, missing, noise = _SCENARIOS[name]
        self.model.set(psf_changes(psf, self.model.value) | {"missing": missing, "noise": noise})

    def _start(self, *, restore_now: bool) -> None:
        try:
            layer, state = self._clean_layer(), self.model.valid()
            psf, sampling = kernels_of(state.fitted_recipe()), state.recipe.operator
            if mosaic_of(layer) and (sampling or psf is not None):
                raise ValueError("That would mix this mosaic's colours. Degrade its restoration.")
        except ValueError as error:
            self.status.complain(str(error))
            return
        described = state.recipe.psf
        self._request = (layer, psf if described is None else str(described), sampling, restore_now)
        curve = getattr(layer.metadata.get("cube"), "gamma", None)
        work = partial(
            _degraded,
            values_of(layer),
            mask_of(layer),
            psf=psf,
            operator=sampling,
            gamma=1 if sampling else stated_gamma("auto", curve),
            missing=state.missing / 100,
            noise=state.noise / 100,
            seed=state.seed,
            channel_axis=state.observation().layout.channel_axis,
        )
        self.status.tell("Degrading…")
        self._runner.start(single_step(work))

    def _clean_layer(self) -> Image:
        if (layer := self.model.value.image) is None:
            raise ValueError("Open a clean image first. File > Open Sample > IML FISTA has one.")
        if not memory.fits_in_memory(layout_of(layer), working_dtype(full_data(layer))):
            raise ValueError(f"{layer.name!r} is too large to degrade in memory. Crop it first.")
        if not is_laid_out(layer):
            choose_band_axis(self.model, self._viewer, band_axis(layer))
        return self.model.value.image

    def _announce_compiling(self) -> None:
        if is_compiling():
            self.status.tell(COMPILING)

    def _add_layer(self, outcome: Outcome) -> None:
        request, self._request = self._request, None
        if outcome.error is not None or request is None:
            self.status.complain(str(outcome.error))
            return
        source, psf, sampling, restore_now = request
        image, facts, sharp = outcome.value
        if sharp is not None:
            picture = self._viewer.add_layer(simulated_sharp_layer(source, sharp))
            facts[SAMPLING] = fusion_with(picture)
        facts |= {"psf": psf} if isinstance(psf, str) else {}
        make = partial(measured_layer, sampling) if sampling else layer_like
        layer = make(source, image, name="Degraded", role="observed", metadata=facts)
        self._viewer.add_layer(layer)
        self.status.tell("")
        self.degraded.emit(layer, psf, restore_now)


def _degraded(clean: Any, gaps: Any, **options: Any) -> tuple[np.ndarray, dict[str, Any], Any]:
    clean = np.asarray(clean)
    if gaps is not None:
        # What the file never measured stays unknown, and is no truth to compare with.
        gaps = broadcast_mask(gaps, Layout.of(clean.shape, options["channel_axis"]))
        clean = np.where(gaps, np.float32(np.nan), clean)
    if sampling := options["operator"]:
        clean = whole_squares(clean, options["channel_axis"], sampling)
    seen = degrade(clean, **options)
    facts = {"reference": clean, "missing": seen.missing}
    return seen.image, {key: value for key, value in facts.items() if value is not None}, seen.sharp
