"""How to restore: the regularizer, the noise model and the algorithm."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pywt
from magicgui.widgets import ComboBox, PushButton
from qtpy.QtCore import Qt

from ...explorer.findings import prior_words
from ...explorer.model import Model
from ...model.camera import Poisson
from ...model.noise import NoiseModel
from ...recipe.recipe import Recipe
from ...regularizers import REGULARIZERS, Automatic, PlugIn, Sparse, offered
from ...settings.declaration import options_of
from ...solver.algorithms import ALGORITHMS, QUASI_NEWTON, algorithm_name
from ...solver.quasi_newton import allows_quasi_newton
from ...solver.run import coarsening
from ...solver.settings import Solver
from ..layers.facts import layout_of
from ..parts.widgets import Form, plain_label, tighten
from .controls import OptionsForm, control, menu, name_menu
from .state import Restoring

_MORE = "More…"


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
        self._reason_row = self.add("", "", self.reason)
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

    def _show(self) -> None:
        has_levels, reason = self._idleness()
        self.levels.enabled, self.cit.enabled = has_levels, not reason
        self.reason.setText(reason)
        self.show_row(self._reason_row, bool(reason))

    def _idleness(self) -> tuple[bool, str]:
        """Whether the levels have an effect, and why the CIT has none."""
        solver, state = self._solver, self._model.value
        name = algorithm_name(solver)
        if solver.is_richardson_lucy:
            return False, f"No prior or weight: it stops after {solver.max_iterations} steps."
        if name in ("FISTA", "FB"):
            return False, f"{name} has one level, so no transfer."
        if not solver.cycles and solver.start != "coarse-to-fine":
            return False, "No V-cycle or coarse start uses levels."
        if solver.levels == 1:
            return True, "One level needs no transfer."
        is_sharp = state.recipe.psf is None and not state.is_measured
        if solver.levels is None and is_sharp and self._is_complete():
            return True, "Noise alone takes one level."
        if state.image is not None and coarsening(solver, layout_of(state.image).bands) == "bands":
            return True, "Bands are averaged, with no CIT."
        return True, ""
