"""How to restore: the way in, the regularizer, the noise model and the algorithm."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pywt
from magicgui.widgets import ComboBox, PushButton
from qtpy.QtCore import Qt

from ...explorer.findings import prior_words
from ...explorer.idle import Idle, idle_controls
from ...explorer.model import Model
from ...explorer.ways import WAYS, Way
from ...model.camera import Poisson
from ...model.noise import NoiseModel
from ...recipe.optics import space_axes
from ...recipe.recipe import Recipe
from ...regularizers import REGULARIZERS, Automatic, PlugIn, Sparse, offered
from ...settings.declaration import options_of
from ...solver.algorithms import ALGORITHMS, QUASI_NEWTON, algorithm_name
from ...solver.quasi_newton import allows_quasi_newton
from ...solver.settings import Solver
from ..layers.facts import layout_of
from ..parts.widgets import CHECKED, Form, plain_label, side_by_side, tighten
from .controls import OptionsForm, control, menu, name_menu
from .state import Restoring

_MORE = "More…"


class WayForm(Form):
    """A button for each way in. It is lit for as long as the controls are on that way."""

    def __init__(self, model: Model[Restoring]) -> None:
        super().__init__()
        self._model = model
        self.buttons = {name: self._button(way) for name, way in WAYS.items()}
        self.add_form(side_by_side(*self.buttons.values()))
        model.watch(self._show)

    def _button(self, way: Way) -> PushButton:
        pushed = PushButton(text=way.label, tooltip=way.tip)
        pushed.native.setCheckable(True)
        pushed.native.setStyleSheet(CHECKED)
        pushed.native.clicked.connect(lambda: self._model.set(way.changes(self._model.value)))
        return pushed

    def _show(self) -> None:
        for name, way in WAYS.items():
            self.buttons[name].native.setChecked(way.is_taken(self._model.value))


class RegularizerForm(Form):
    """The choice of regularizer. Its own settings are in `options`, to be placed elsewhere."""

    def __init__(self, model: Model[Restoring]) -> None:
        super().__init__()
        self._model, option = model, options_of(Recipe)["regularizer"]
        self.name = control(model, "recipe.regularizer", option)
        lines = [f"{name}: {prior_words(name)}." for name in offered()]
        for place, line in enumerate(lines):
            self.name.native.setItemData(place, line, Qt.ItemDataRole.ToolTipRole)
        self.name.tooltip = "\n".join([f"{option.help} Its options are under Advanced.", *lines])
        self.add(option.label, option.help, self.name)
        self.options = Form()
        families = dict.fromkeys(map(type, REGULARIZERS.values()))
        self.forms = {one: OptionsForm(model, "recipe.regularizer", one) for one in families}
        for form in self.forms.values():
            self.options.add_form(form)
        model.watch(self._show)

    def _show(self) -> None:
        for family, form in self.forms.items():
            form.setVisible(family is type(self._model.value.recipe.regularizer))


class NoiseForm(Form):
    """The noise model. The camera's numbers are in `options`."""

    def __init__(self, model: Model[Restoring]) -> None:
        super().__init__()
        self.kind, path = noise_menu(model), "recipe.noise_model"
        self.add("Noise", self.kind.tooltip or "", self.kind)
        self.options = OptionsForm(model, path, Poisson)
        model.watch(lambda: self.options.setVisible(NoiseModel.of(model.get(path)).has_photons))


def noise_menu(model: Model[Restoring]) -> ComboBox:
    def entries() -> dict[str, Any]:
        recipe, stated = model.value.recipe, NoiseModel.of(model.get(path))
        camera = stated.camera or Poisson()
        named = {"Tell from the image": "auto", "White (Gaussian)": "gaussian", "Photons": camera}
        if recipe.regularizer.takes_roots:
            return {"Default: photons": None, "Photons": camera}
        if (grain := stated.grain) is not None:
            named["From the flat region" if grain.flat else "The given grain"] = grain
        is_read = isinstance(recipe.regularizer, Automatic | PlugIn)
        return {f"Default: {'from the image' if is_read else 'white'}": None} | named

    path = "recipe.noise_model"
    box = menu(model, entries, partial(model.get, path), lambda one: model.set({path: one}))
    tip = options_of(Recipe)["noise_model"].help
    box.tooltip = f"{tip} The camera's numbers are under Advanced."
    return box


class SolverForm(Form):
    """The algorithm, levels and CIT."""

    def __init__(self, model: Model[Restoring], is_complete: Callable[[], bool | None]) -> None:
        super().__init__()
        self._model, self._is_complete, options = model, is_complete, options_of(Solver)
        tip = (
            "Adapted FISTA is the quickest: it starts from coarser levels, adapts its steps to the "
            "blur or the mask, and runs no V-cycle.\nThe next four are the paper's. IML has "
            "V-cycles; FISTA has inertia, and FB (forward-backward) none.\nAll end at one picture."
            " Under the sparse regularizer, L-BFGS takes the place of the first."
            "\nRichardson-Lucy has no regularizer, and ends elsewhere."
        )
        self.algorithm = name_menu(model, ALGORITHMS, self._name, self._choose)
        tighten(self.algorithm.native)
        self._filters = list(options["cit"].kind.choices)
        self.levels = control(model, "recipe.solver.levels", options["levels"])
        self.cit = menu(model, self._filter_entries, lambda: self._solver.cit, self._choose_filter)
        tighten(self.cit.native)
        self.experiment = PushButton(text="FISTA vs IML FISTA")
        self.reason = plain_label()
        self.reason.setStyleSheet("font-style: italic; font-size: 8pt")
        self.add("Algorithm", tip, self.algorithm)
        self.add("Levels", options["levels"].help, self.levels, self.experiment)
        self.add_wide("Coherent information transfer (CIT)", options["cit"].help, self.cit)
        self.add_form(self.reason)
        model.watch(self._show)

    @property
    def _solver(self) -> Solver:
        return self._model.value.recipe.solver

    def _filter_entries(self) -> dict[str, str]:
        rest = [_MORE] * ("coif1" not in self._filters)
        return {name: name for name in (*self._filters, self._solver.cit, *rest)}

    def _choose_filter(self, name: str) -> None:
        if name != _MORE:
            self._model.set({"recipe.solver.cit": name})
            return
        self._filters += [
            name for family in ("db", "sym", "coif") for name in pywt.wavelist(family)
        ]
        self._model.refresh(is_edit=False)
        self.cit.native.showPopup()

    def _name(self) -> str:
        recipe = self._model.value.recipe
        is_smooth = isinstance(recipe.regularizer, Sparse) and recipe.bounds is None
        return (
            QUASI_NEWTON
            if is_smooth and allows_quasi_newton(self._solver)
            else algorithm_name(self._solver)
        )

    def _choose(self, name: str) -> None:
        self._model.set(self._model.value.for_algorithm(name))

    def idle(self) -> Idle:
        state = self._model.value
        is_flat = state.image is not None and space_axes(state.recipe) != 3
        is_sharp = state.recipe.psf is None and not state.is_measured
        return idle_controls(
            state,
            bands=layout_of(state.image).bands if is_flat else 1,
            is_noise_alone=is_sharp and not state.recipe.operator and bool(self._is_complete()),
        )

    def _show(self) -> None:
        idle = self.idle()
        self.levels.enabled = "levels" not in idle.options
        self.cit.enabled = "cit" not in idle.options
        self.reason.setText(idle.reason)
        self.reason.setVisible(bool(idle.reason))
