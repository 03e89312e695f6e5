"""Every control that states the problem, read as a job and set from a recipe or from code."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QSize
from superqt import QCollapsible

from ...data.axes import resolve_channel_axis
from ...explorer.model import Model
from ...explorer.record import LayerJob
from ...io.cube import Cube
from ...operators.sampling.own import Operator
from ...recipe.defaults import mends
from ...recipe.recipe import Recipe
from ...regularizers import Automatic
from ...settings.declaration import options_of
from ..layers.edits import calibrate, is_laid_out
from ..layers.facts import band_axis, could_be_stack, full_data, is_own_picture, mask_of, values_of
from ..layers.focus import fit_view
from ..layers.sampled import MEASUREMENTS, back_projection, stated_sampling
from ..layers.screen import move_slider, slider_index
from ..parts.widgets import Form
from .advanced import AdvancedForm
from .blur import psf_changes
from .image import ImageForm, choose_band_axis
from .method import NoiseForm, RegularizerForm, SolverForm, WayForm
from .state import Restoring
from .weight import WeightForm

_ARRAYS = ("image", "missing", "reference")
_UNBOUNDED = 2**24 - 1


class SettingsPanel(Form):
    def __init__(self, viewer: Viewer, model: Model[Restoring]) -> None:
        super().__init__()
        self._viewer, self.model = viewer, model
        self.observed = ImageForm(model, viewer)
        self.ways = WayForm(model)
        self.regularizer, self.weight = RegularizerForm(model), WeightForm(model)
        self.noise = NoiseForm(model)
        self.solver = SolverForm(model, lambda: self.observed.is_complete)
        forms = (self.observed.blur.options, self.noise.options, self.regularizer.options)
        self.expert = AdvancedForm(
            model, viewer, dict(zip(("Blur", "Noise", "Prior"), forms, strict=True))
        )

        # Its own arrows keep one colour, whatever the theme.
        self.advanced = QCollapsible("▸ Advanced")
        toggle = self.advanced.toggleButton()
        toggle.setIconSize(QSize(0, 0))
        toggle.setToolTip("Settings that seldom need to change.")
        toggle.setStyleSheet("text-align: left; background: none; padding: 2px")
        self.advanced.setDuration(0)
        self.advanced.toggled.connect(self._unfold)
        for layout in (self.advanced.layout(), self.advanced.content().layout()):
            assert layout is not None
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(3)
        self.advanced.addWidget(self.expert)
        parts = (self.observed, self.noise, self.regularizer, self.weight, self.solver)
        for part in (self.ways, *parts, self.advanced):
            self.add_form(part)
        model.watch(self._show_idle)

    def _show_idle(self) -> None:
        idle = self.solver.idle().options
        self.regularizer.setEnabled("regularizer" not in idle)
        self.weight.setEnabled("weight" not in idle)

    def _unfold(self, is_open: bool) -> None:
        self.advanced.setText(f"{'▾' if is_open else '▸'} Advanced")
        # Its height changes with the regularizer.
        self.advanced.content().setMaximumHeight(_UNBOUNDED * is_open)

    def layer(self) -> Image:
        """The chosen layer, first laid out with its bands before its rows if it needs to be.

        A typed spacing becomes its scale.
        """
        self.observed.lay_out_mosaic()
        if (layer := self.model.value.image) is None:
            raise ValueError("Open an image first. File > Open Sample > IML FISTA has some.")
        is_misread = could_be_stack(layer) and band_axis(layer) is not None
        if is_misread and self.model.value.wants_volume():
            choose_band_axis(self.model, self._viewer, None)
        elif not is_laid_out(layer):
            choose_band_axis(self.model, self._viewer, band_axis(layer))
        state = self.model.value
        index = slider_index(self._viewer, state.image)[:-2]
        if calibrate(state.image, state.recipe.spacing, (state.missing, state.reference)):
            # The sliders stand in micrometres, which now mean another plane.
            for axis, at in enumerate(index):
                move_slider(self._viewer, state.image, axis, at)
            state.image.refresh()
            fit_view(self._viewer)
        return state.image

    def job(self) -> LayerJob:
        """The problem as the controls state it. Raises ValueError if they do not state one."""
        self.layer()
        return self.model.valid().job()

    def recipe(self) -> Recipe:
        """The settings that carry over to another image."""
        return self.model.valid().full_recipe()

    def set_recipe(self, recipe: Recipe) -> None:
        names = (name for name, one in options_of(recipe).items() if one.scope != "image")
        options = {name: getattr(recipe, name) for name in names}
        options |= {"mend": mends(recipe), "time_axis": recipe.time_axis}
        if (layer := self.model.value.image) is not None:
            given = recipe.options()
            options |= {name: given[name] for name in ("missing", "wavelengths") if name in given}
            # A recipe counts the axes of a file, and a reader has already laid those out.
            if "cube" not in layer.metadata:
                options["channel_axis"] = recipe.channel_axis
        self.set_options(**options)
        if recipe.mend is None and not mends(recipe):
            # Unlike False, that still mends what would ruin the result.
            self.model.set({"recipe.mend": None})

    def set_options(self, **options: Any) -> None:
        """Set the controls from `restore`'s arguments, a recipe's options and `reference`."""
        declared = options_of(Recipe)
        if unknown := set(options) - {*declared, *_ARRAYS}:
            raise ValueError(
                f"There is no control for {', '.join(sorted(unknown))}. "
                f"The controls are: {', '.join([*_ARRAYS, *declared])}."
            )
        state = self.model.value
        if options.get("mend", True) is None:
            options["mend"] = True
        options = self._with_back_projection(options)
        # Checked first, so that a bad value leaves every control as it was.
        plain = {k: v for k, v in options.items() if k in declared and not isinstance(v, Layer)}
        checked = replace(Recipe(), **plain)
        is_open = state.recipe.regularizer == Automatic() and state.chosen is None
        if is_open and checked.regularizer != Automatic() and not checked.solver.is_richardson_lucy:
            # Until a prior has been chosen, a weight or the paper's solver implies one, as in code.
            plain["regularizer"] = checked.regularizer
        self._set_image(options, checked)
        changes = psf_changes(options["psf"], self.model.value) if "psf" in options else {}
        names = (name for name in plain if name not in ("psf", "channel_axis", "wavelengths"))
        self.model.set(changes | {f"recipe.{name}": getattr(checked, name) for name in names})

    def _with_back_projection(self, options: dict[str, Any]) -> dict[str, Any]:
        """Under a person's own operator, that takes the place of the measurements and their mask.

        It keeps its operator unless it is given another one that runs: a recipe has only a name.
        """
        chosen, given = self.model.value.image, options.get("operator")
        image = chosen if options.get("image") is None else options["image"]
        stated = stated_sampling(image if isinstance(image, Image) else chosen)
        own = given if isinstance(given, Operator) else None
        if isinstance(stated, Operator) and (isinstance(image, Image) or "operator" not in options):
            own = own if own is not None and own.can_run else stated
        if own is None:
            return options
        if image is None:
            raise ValueError("An Operator needs its measurements. Give them as the image.")
        options, name = options | {"operator": own}, "Measurements"
        missing = options.pop("missing", None)
        if isinstance(layer := image, Image):
            if own is stated and missing is None:
                return options
            image = layer.metadata.get(MEASUREMENTS)
            if image is None:
                image, name = np.ma.masked_array(values_of(layer), mask_of(layer)), layer.name
            cube = layer.metadata.get("cube")
        else:
            cube = image if isinstance(image, Cube) else None
            image = image if cube is None else np.ma.masked_array(cube.data, cube.missing)
        files = getattr(cube, "sources", ())
        return options | {"image": back_projection(image, missing, own, name, files)}

    def _set_image(self, options: dict[str, Any], checked: Recipe) -> None:
        if (image := options.get("image")) is not None:
            if not isinstance(image, Image):
                image = self._viewer.add_image(image, name="image")
            elif not is_own_picture(image):
                raise ValueError(f"{image.name!r} is a by-product of a run; choose another layer.")
            elif image not in self._viewer.layers:
                self._viewer.add_layer(image)
            self.observed.choose(image)
        if not options.keys() & {*_ARRAYS, "channel_axis", "wavelengths"}:
            return
        if (layer := self.model.value.image) is None:
            raise ValueError("Open an image first: these settings describe one.")
        for name in options.keys() & {"missing", "reference"}:
            value = None if options[name] is layer.metadata.get(name) else options[name]
            is_ready = value is None or isinstance(value, Layer) or hasattr(value, "shape")
            forgotten = {"recipe.mask": None} if name == "missing" else {}
            self.model.set({name: value if is_ready else np.asarray(value)} | forgotten)
        if checked.wavelengths is not None:
            layer.metadata = layer.metadata | {"wavelengths": np.atleast_1d(checked.wavelengths)}
        if checked.channel_axis != "auto":
            axis = resolve_channel_axis(full_data(layer).shape, checked.channel_axis)
            choose_band_axis(self.model, self._viewer, axis)
