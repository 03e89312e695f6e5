"""How to restore: the regularizer and its weight, and the algorithm."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pywt
from magicgui.widgets import CheckBox, Slider
from qtpy.QtWidgets import QLabel

from ...model.noise import Poisson
from ...pipeline.recipe import Recipe
from ...pipeline.wanted import wanted_noise_model
from ...regularizers import REGULARIZERS, offered
from ...settings.declaration import options_of
from ...solver.algorithms import ALGORITHMS, QUASI_NEWTON, algorithm_name, stopping_like
from ...solver.quasi_newton import allows_quasi_newton
from ...solver.run import coarsening
from ...solver.settings import Solver
from ..layers.facts import layout_of
from ..parts.widgets import Form, plain_label
from .controls import OptionsForm, control, menu, name_menu, view
from .model import Model
from .state import Restoring

_TICKS_PER_DECADE = 40
_LEAST_TICK = -6 * _TICKS_PER_DECADE
_USUAL_WEIGHT = 1e-3


class WeightForm(Form):
    """Automatic until the slider or the number is touched."""

    def __init__(self, model: Model[Restoring]) -> None:
        super().__init__()
        self._model, option = model, options_of(Recipe)["weight"]
        tip = "Choose the weight from the image. No clean image is needed."
        box = CheckBox(text="Auto", tooltip=tip)
        self.automatic = view(model, box, self._is_automatic, self._toggle)
        slider = Slider(min=_LEAST_TICK, max=0, readout=False, tooltip=option.help)
        slider.native.layout().setContentsMargins(0, 0, 0, 0)
        self.slider = view(model, slider, self._tick, self._slide)
        self.number = control(model, "recipe.weight", option)
        self.number.native.setFixedWidth(76)
        self.add("Weight", option.help, self.automatic, self.slider, self.number)
        model.watch(self._show_chosen)

    def _is_automatic(self) -> bool:
        return self._model.value.recipe.weight == "auto"

    def _weight(self) -> float:
        state = self._model.value
        return state.chosen or _USUAL_WEIGHT if self._is_automatic() else float(state.recipe.weight)

    def _toggle(self, is_automatic: bool) -> None:
        self._model.set({"recipe.weight": "auto" if is_automatic else self._weight()})

    def _tick(self) -> int:
        tick = round(_TICKS_PER_DECADE * math.log10(self._weight() or 1e-9))
        return min(max(tick, _LEAST_TICK), 0)

    def _slide(self, tick: int) -> None:
        self._model.set({"recipe.weight": float(f"{10 ** (tick / _TICKS_PER_DECADE):.3g}")})

    def _show_chosen(self) -> None:
        chosen = self._model.value.chosen
        self.number.native.setPlaceholderText("auto" if chosen is None else f"{chosen:.3g}")


class RegularizerForm(Form):
    """The choice of regularizer. Its own settings are in `options`, to be placed elsewhere."""

    def __init__(self, model: Model[Restoring]) -> None:
        super().__init__()
        self._model, option = model, options_of(Recipe)["regularizer"]
        self.name = control(model, "recipe.regularizer", option)
        lines = [f"{k}: {(one.__doc__ or k).splitlines()[0]}" for k, one in offered().items()]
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
        self._model, path, tip = model, "recipe.noise_model", options_of(Recipe)["noise_model"].help
        self.kind = menu(
            model, self._entries, partial(model.get, path), lambda one: model.set({path: one})
        )
        self.add("Noise", f"{tip} The camera's numbers are under Advanced.", self.kind)
        self.options = OptionsForm(model, path, Poisson)
        model.watch(lambda: self.options.setVisible(isinstance(model.get(path), Poisson)))

    def _entries(self) -> dict[str, Any]:
        recipe = self._model.value.recipe
        usual = wanted_noise_model(Recipe(regularizer=recipe.regularizer))
        camera = recipe.noise_model if isinstance(recipe.noise_model, Poisson) else Poisson()
        named = {"Tell from the image": "auto", "Even (Gaussian)": "gaussian", "Photons": camera}
        if recipe.regularizer.takes_roots:
            return {"Default: photons": None, "Photons": camera}
        return {f"Default: {'from the image' if usual == 'auto' else 'even'}": None} | named


class SolverForm(Form):
    """The algorithm, levels and CIT. The solver's other settings are in `options`."""

    def __init__(self, model: Model[Restoring], is_complete: Callable[[], bool | None]) -> None:
        super().__init__()
        self._model, self._is_complete, options = model, is_complete, options_of(Solver)
        tip = (
            "Adapted FISTA is the quickest: it starts from coarser levels, adapts its steps to the "
            "blur or the mask, and runs no V-cycle.\nThe other four are the paper's. IML has "
            "V-cycles; FISTA has inertia, and FB (forward-backward) none.\nAll end at one picture."
            " Under the sparse regularizer, L-BFGS takes the place of the first."
        )
        self.algorithm = name_menu(model, ALGORITHMS, self._name, self._choose)
        filters = [name for family in ("db", "sym", "coif") for name in pywt.wavelist(family)]
        self.levels = control(model, "recipe.solver.levels", options["levels"])
        self.cit = control(model, "recipe.solver.cit", options["cit"], filters)
        self.reason = plain_label()
        self.reason.setStyleSheet("font-style: italic; font-size: 8pt")
        self.options = OptionsForm(model, "recipe.solver", Solver, but=("levels", "cit"))
        self.add("Algorithm", tip, self.algorithm)
        self.add("Levels", options["levels"].help, self.levels, QLabel("CIT"), self.cit)
        self._reason_row = self.add("", "", self.reason)
        model.watch(self._show)

    @property
    def _solver(self) -> Solver:
        return self._model.value.recipe.solver

    def _name(self) -> str:
        recipe = self._model.value.recipe
        is_smooth = recipe.regularizer.takes_roots and recipe.bounds is None
        return (
            QUASI_NEWTON
            if is_smooth and allows_quasi_newton(self._solver)
            else algorithm_name(self._solver)
        )

    def _choose(self, name: str) -> None:
        self._model.set({"recipe.solver": stopping_like(ALGORITHMS[name], self._solver)})

    def _show(self) -> None:
        has_levels, reason = self._idleness()
        self.levels.enabled, self.cit.enabled = has_levels, not reason
        self.reason.setText(reason)
        self.show_row(self._reason_row, bool(reason))

    def _idleness(self) -> tuple[bool, str]:
        """Whether the levels have an effect, and why the CIT has none."""
        solver, state = self._solver, self._model.value
        name = algorithm_name(solver)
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
