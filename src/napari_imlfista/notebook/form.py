"""The notebook's controls. They keep nothing: each change goes to the restorer and comes back."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import traitlets

from ..explorer.scales import USUAL_WEIGHT, WEIGHTS, WIDTHS, LogScale, width_of, with_width
from ..operators.psf_spec import PsfSpec
from ..pipeline.recipe import Recipe
from ..regularizers import name_of, offered
from ..settings.declaration import options_of
from ..solver.algorithms import ALGORITHMS, algorithm_name, stopping_like
from ..solver.settings import Solver

_LOOK: Any = {"style": {"description_width": "96px"}, "layout": {"width": "auto"}}


class _Dial(widgets.HBox):
    """A slider in whole ticks, beside the number. A browser would round one of floats, unasked."""

    value = traitlets.Float()

    def __init__(self, scale: LogScale, name: str, tip: str) -> None:
        ends = {"min": scale.least, "max": scale.most}
        look = _LOOK | {"layout": {"flex": "1"}, "description": name, "tooltip": tip}
        self.slider = widgets.IntSlider(scale.least, **ends, readout=False, **look)
        self.number = widgets.FloatText(layout={"width": "96px"})
        super().__init__([self.slider, self.number])

        def from_tick(tick: int) -> float:
            return self.value if tick == scale.tick(self.value) else scale.value(tick)

        traitlets.dlink((self, "value"), (self.number, "value"))
        traitlets.dlink((self.number, "value"), (self, "value"))
        traitlets.dlink((self, "value"), (self.slider, "value"), scale.tick)
        traitlets.dlink((self.slider, "value"), (self, "value"), from_tick)


class Form(widgets.VBox):
    """``change`` takes what `Restorer.update` does."""

    def __init__(self, recipe: Recipe, change: Callable[..., None]) -> None:
        self._recipe, self._change, self._chosen = recipe, change, USUAL_WEIGHT
        # What another thread shows meanwhile must not hide a person's edit.
        self._shower: threading.Thread | None = None
        options, solver = options_of(Recipe), options_of(Solver)
        self.weight = _Dial(WEIGHTS, "Weight", options["weight"].help)
        self.automatic = widgets.Checkbox(description="Automatic weight", style=_LOOK["style"])
        self.blur = _Dial(WIDTHS, "PSF width", "The blur's width, in pixels.")
        self.regularizer = _menu(offered(), "Regularizer", options["regularizer"].help)
        self.algorithm = _menu(ALGORITHMS, "Algorithm", "The default, or one of the paper's four.")
        self.levels = _menu(solver["levels"].kind.choices, "Levels", solver["levels"].help)
        self.cit = _menu(solver["cit"].kind.choices, "Transfer (CIT)", solver["cit"].help)
        changes: dict[Any, Callable[[Any], dict[str, Any]]] = {
            self.weight: lambda weight: {"weight": weight},
            self.automatic: lambda is_on: {"weight": "auto" if is_on else self.weight.value},
            self.blur: self._with_width,
            self.regularizer: lambda name: {"regularizer": name},
            self.algorithm: self._with_algorithm,
            self.levels: lambda text: self._with_solver(levels=solver["levels"].read(text)),
            self.cit: lambda name: self._with_solver(cit=name),
        }
        self._changes = changes
        super().__init__(list(changes))
        self.show(recipe)
        for control in changes:
            control.observe(self._edited, "value")

    def show(self, recipe: Recipe) -> None:
        self._recipe, self._shower, solver = recipe, threading.current_thread(), recipe.solver
        try:
            self.automatic.value = is_automatic = recipe.weight == "auto"
            self.weight.value = self._chosen if is_automatic else float(recipe.weight)
            self.blur.layout.display = None if isinstance(recipe.psf, str) else "none"
            if isinstance(recipe.psf, str):
                self.blur.value = width_of(PsfSpec.parse(recipe.psf))
            _choose(self.regularizer, _name(recipe))
            _choose(self.algorithm, algorithm_name(solver))
            _choose(self.levels, options_of(Solver)["levels"].shown(solver.levels))
            _choose(self.cit, solver.cit)
        finally:
            self._shower = None

    def show_chosen(self, weight: float) -> None:
        if self._recipe.weight == "auto":
            self._chosen = weight
            self.show(self._recipe)

    def _edited(self, change: Any) -> None:
        if self._shower is not threading.current_thread():
            self._change(**self._changes[change["owner"]](change["new"]))

    def _with_width(self, width: float) -> dict[str, Any]:
        return {"psf": str(with_width(PsfSpec.parse(self._recipe.psf), width))}

    def _with_algorithm(self, name: str) -> dict[str, Any]:
        solver = self._recipe.solver
        return {"solver": stopping_like(ALGORITHMS.get(name, solver), solver)}

    def _with_solver(self, **changes: Any) -> dict[str, Any]:
        return {"solver": replace(self._recipe.solver, **changes)}


def _name(recipe: Recipe) -> str:
    is_offered = type(recipe.regularizer) in map(type, offered().values())
    return name_of(recipe.regularizer) if is_offered else type(recipe.regularizer).__name__


def _menu(names: Any, name: str, tip: str) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(names), description=name, tooltip=tip, **_LOOK)


def _choose(menu: widgets.Dropdown, name: str) -> None:
    if name not in menu.options:
        menu.options = [*menu.options, name]
    menu.value = name
