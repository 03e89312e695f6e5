"""The notebook's controls. They keep nothing: each change goes to the restorer and comes back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ipywidgets as widgets

from ..explorer.scales import USUAL_WEIGHT, WEIGHTS, WIDTHS, LogScale, width_of, with_width
from ..operators.psf_spec import PsfSpec
from ..pipeline.recipe import Recipe
from ..regularizers import name_of, offered
from ..settings.declaration import options_of
from ..solver.algorithms import ALGORITHMS, algorithm_name, stopping_like
from ..solver.settings import Solver

_LOOK: Any = {"style": {"description_width": "80px"}, "layout": {"width": "auto"}}


class Form(widgets.VBox):
    """``change`` takes what `Restorer.update` does."""

    def __init__(self, recipe: Recipe, change: Callable[..., None]) -> None:
        self._recipe, self._change, self._is_showing = recipe, change, False
        options, solver = options_of(Recipe), options_of(Solver)
        self.weight = _log_slider(WEIGHTS, "Weight", options["weight"].help)
        self.automatic = widgets.Checkbox(description="Automatic weight", style=_LOOK["style"])
        self.blur = _log_slider(WIDTHS, "PSF width", "The blur's width, in pixels.")
        self.regularizer = _menu(offered(), "Regularizer", options["regularizer"].help)
        self.algorithm = _menu(ALGORITHMS, "Algorithm", "The default, or one of the paper's four.")
        self.levels = _menu(solver["levels"].kind.choices, "Levels", solver["levels"].help)
        self.cit = _menu(solver["cit"].kind.choices, "Transfer (CIT)", solver["cit"].help)
        changes: dict[Any, Callable[[Any], dict[str, Any]]] = {
            self.weight: lambda weight: {"weight": float(f"{weight:.3g}")},
            self.automatic: lambda is_on: {"weight": "auto" if is_on else self.weight.value},
            self.blur: self._with_width,
            self.regularizer: lambda name: {"regularizer": name},
            self.algorithm: self._with_algorithm,
            self.levels: lambda text: self._with_solver(levels=solver["levels"].read(text)),
            self.cit: lambda name: self._with_solver(cit=name),
        }
        self._changes = changes
        super().__init__(list(changes))
        self.show(recipe, None)
        for control in changes:
            control.observe(self._edited, "value")

    def show(self, recipe: Recipe, chosen: float | None) -> None:
        """``chosen`` is the automatic weight, if that is known."""
        self._recipe, self._is_showing, solver = recipe, True, recipe.solver
        try:
            self.automatic.value = is_automatic = recipe.weight == "auto"
            _slide(self.weight, chosen or USUAL_WEIGHT if is_automatic else float(recipe.weight))
            self.blur.layout.display = None if isinstance(recipe.psf, str) else "none"
            if isinstance(recipe.psf, str):
                _slide(self.blur, width_of(PsfSpec.parse(recipe.psf)))
            _choose(self.regularizer, _name(recipe))
            _choose(self.algorithm, algorithm_name(solver))
            _choose(self.levels, options_of(Solver)["levels"].shown(solver.levels))
            _choose(self.cit, solver.cit)
        finally:
            self._is_showing = False

    def show_chosen(self, weight: float) -> None:
        if self._recipe.weight == "auto":
            self.show(self._recipe, weight)

    def _edited(self, change: Any) -> None:
        if not self._is_showing:
            self._change(**self._changes[change["owner"]](change["new"]))

    def _with_width(self, width: float) -> dict[str, Any]:
        return {"psf": str(with_width(PsfSpec.parse(self._recipe.psf), float(f"{width:.3g}")))}

    def _with_algorithm(self, name: str) -> dict[str, Any]:
        solver = self._recipe.solver
        return {"solver": stopping_like(ALGORITHMS.get(name, solver), solver)}

    def _with_solver(self, **changes: Any) -> dict[str, Any]:
        return {"solver": replace(self._recipe.solver, **changes)}


def _name(recipe: Recipe) -> str:
    is_offered = type(recipe.regularizer) in map(type, offered().values())
    return name_of(recipe.regularizer) if is_offered else type(recipe.regularizer).__name__


def _log_slider(scale: LogScale, name: str, tip: str) -> widgets.FloatLogSlider:
    step = 1 / scale.ticks_per_decade
    ends = {"min": scale.least * step, "max": scale.most * step}
    return widgets.FloatLogSlider(**ends, step=step, description=name, tooltip=tip, **_LOOK)


def _slide(slider: widgets.FloatLogSlider, value: float) -> None:
    # Sending back a rounded value would make the handle jump under the mouse.
    if f"{slider.value:.3g}" != f"{value:.3g}":
        slider.value = max(value, 10**slider.min)


def _menu(names: Any, name: str, tip: str) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(names), description=name, tooltip=tip, **_LOOK)


def _choose(menu: widgets.Dropdown, name: str) -> None:
    if name not in menu.options:
        menu.options = [*menu.options, name]
    menu.value = name
