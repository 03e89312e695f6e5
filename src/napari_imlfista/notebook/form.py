"""The notebook's controls. They keep nothing: each change goes to the controller and comes back."""

import threading
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import traitlets

from ..explorer.model import Changes
from ..explorer.scales import WEIGHTS, WIDTHS, LogScale, width_of, with_width
from ..explorer.settings import Settings
from ..operators.psf_spec import PsfSpec
from ..recipe.recipe import Recipe
from ..regularizers import name_of, offered
from ..settings.declaration import options_of
from ..solver.algorithms import ALGORITHMS, algorithm_name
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
    """``change`` takes the `Changes` that a control asks for."""

    def __init__(self, change: Callable[[Changes], None]) -> None:
        self._settings, self._change = Settings(), change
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
        self.pin = widgets.HTML()
        self._changes: dict[Any, Callable[[Any], Changes]] = {
            self.weight: lambda weight: {"recipe.weight": weight},
            self.automatic: lambda is_on: {"recipe.weight": "auto" if is_on else self.weight.value},
            self.blur: self._with_width,
            self.regularizer: lambda name: {"recipe.regularizer": name},
            self.algorithm: lambda name: self._settings.for_algorithm(name),
            self.levels: lambda text: {"recipe.solver.levels": solver["levels"].read(text)},
            self.cit: lambda name: {"recipe.solver.cit": name},
        }
        super().__init__([*self._changes, self.pin])
        for control in self._changes:
            control.observe(self._edited, "value")

    def show(self, settings: Settings) -> None:
        self._settings, self._shower = settings, threading.current_thread()
        recipe, solver = settings.recipe, settings.recipe.solver
        try:
            self.automatic.value = recipe.weight == "auto"
            self.weight.value = settings.weight_on_show
            self.blur.layout.display = None if isinstance(recipe.psf, str) else "none"
            if isinstance(recipe.psf, str):
                self.blur.value = width_of(PsfSpec.parse(recipe.psf))
            _choose(self.regularizer, _name(recipe))
            _choose(self.algorithm, algorithm_name(solver))
            _choose(self.levels, options_of(Solver)["levels"].shown(solver.levels))
            _choose(self.cit, solver.cit)
            self.pin.value = settings.pin_note and f"<small><i>{settings.pin_note}</i></small>"
        finally:
            self._shower = None

    def _edited(self, change: Any) -> None:
        if self._shower is not threading.current_thread():
            self._change(self._changes[change["owner"]](change["new"]))

    def _with_width(self, width: float) -> Changes:
        return {"recipe.psf": str(with_width(PsfSpec.parse(self._settings.recipe.psf), width))}


def _name(recipe: Recipe) -> str:
    is_offered = type(recipe.regularizer) in map(type, offered().values())
    return name_of(recipe.regularizer) if is_offered else type(recipe.regularizer).__name__


def _menu(names: Any, name: str, tip: str) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(names), description=name, tooltip=tip, **_LOOK)


def _choose(menu: widgets.Dropdown, name: str) -> None:
    if name not in menu.options:
        menu.options = [*menu.options, name]
    menu.value = name
