"""The notebook's controls. They keep nothing: each change goes to the controller and comes back."""

import threading
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import traitlets

from ..explorer.idle import idle_controls
from ..explorer.model import Changes
from ..explorer.sampling import SAMPLING_TIP, Choices, choices_to_restore, label_of
from ..explorer.scales import WEIGHTS, WIDTHS, LogScale, Widening, check_width, width_of
from ..explorer.settings import Arguments
from ..explorer.time_traces import TIME_TIP, time_choices
from ..explorer.ways import WAYS
from ..explorer.wording import Wording
from ..io.cube import Cube, may_be_z_stack
from ..operators.estimate_spec import Estimate
from ..operators.psf_spec import SHAPES, PsfSpec
from ..operators.sampling.fusion import Fusion
from ..operators.sampling.own import Operator
from ..recipe.recipe import Recipe
from ..regularizers import name_of, offered
from ..settings.declaration import options_of
from ..solver.algorithms import ALGORITHMS, algorithm_name
from ..solver.settings import Solver
from .page import button, row, set_shown, small

WORDING = Wording({"residual": "Residual", "operator": "Sampling"}, estimate="set Blur to estimate")
_NONE, _ESTIMATE, _GIVEN = "none", "estimate", "as given"
_LOOK: Any = {"style": {"description_width": "92px"}, "layout": {"width": "auto"}}


class _Dial(widgets.HBox):
    """A slider in whole ticks, beside the number. A browser would round one of floats, unasked."""

    value, disabled = traitlets.Float(), traitlets.Bool(False)

    def __init__(self, scale: LogScale, name: str, tip: str) -> None:
        ends = {"min": scale.least, "max": scale.most}
        look = _LOOK | {"layout": {"flex": "1"}, "description": name, "tooltip": tip}
        self.slider = widgets.IntSlider(scale.least, **ends, readout=False, **look)
        self.number = widgets.FloatText(layout={"width": "100px"})
        super().__init__([self.slider, self.number])
        for part in self.children:
            traitlets.dlink((self, "disabled"), (part, "disabled"))

        def from_tick(tick: int) -> float:
            return self.value if tick == scale.tick(self.value) else scale.value(tick)

        traitlets.dlink((self, "value"), (self.number, "value"))
        traitlets.dlink((self.number, "value"), (self, "value"))
        traitlets.dlink((self, "value"), (self.slider, "value"), scale.tick)
        traitlets.dlink((self.slider, "value"), (self, "value"), from_tick)


class Form(widgets.VBox):
    """``change`` takes a function that gives a control's `Changes`, or raises a ValueError."""

    def __init__(self, change: Callable[[Callable[[], Changes]], None]) -> None:
        self._change = change
        self._settings: Arguments
        # What another thread shows meanwhile must not hide a person's edit.
        self._shower: threading.Thread | None = None
        # By its entry in the menu, each blur as it was before its width was changed.
        self._blurs: dict[str, Any] = {_NONE: None, _ESTIMATE: Estimate()} | {
            name: str(PsfSpec(name, tuple(one.usual for one in shape.parameters)))
            for name, shape in SHAPES.items()
        }
        self._widening = Widening()
        options, solver = options_of(Recipe), options_of(Solver)
        self.ways = {name: button(way.label, way.tip) for name, way in WAYS.items()}
        self.weight = _Dial(WEIGHTS, "Weight", options["weight"].help)
        self.automatic = widgets.Checkbox(description="Automatic weight", **_LOOK)
        self.blur = _menu([_NONE, *SHAPES, _ESTIMATE], "Blur", "The PSF's shape.")
        self.width = _Dial(WIDTHS, "PSF width", "The blur's width, in pixels.")
        angle = SHAPES["motion"].parameters[1].help
        self.angle = widgets.FloatText(description="Angle", tooltip=angle, **_LOOK)
        self.sampling = _menu([], "Sampling", SAMPLING_TIP)
        self._samplings: Choices = {}
        self.regularizer = _menu(offered(), "Regularizer", options["regularizer"].help)
        self.algorithm = _menu(ALGORITHMS, "Algorithm", "The default, or one of the paper's four.")
        self.levels = _menu(solver["levels"].kind.choices, "Levels", solver["levels"].help)
        self.cit = _menu(solver["cit"].kind.choices, "Transfer (CIT)", solver["cit"].help)
        self.time = _menu([], "Time", TIME_TIP)
        self._times: dict[str, int | None] = {}
        self.note = widgets.HTML()
        self._changes: dict[Any, Callable[[Any], Changes]] = {
            self.weight: lambda weight: {"recipe.weight": weight},
            self.automatic: lambda is_on: {"recipe.weight": "auto" if is_on else self.weight.value},
            self.blur: lambda name: {"recipe.psf": self._blurs[name]},
            self.width: self._with_width,
            self.angle: lambda angle: {"recipe.psf": f"motion:{self.width.value:g},{angle:g}"},
            self.time: self._with_time,
            self.sampling: lambda label: {"recipe.operator": self._samplings[label]},
            self.regularizer: lambda name: {"recipe.regularizer": name},
            self.algorithm: lambda name: self._settings.for_algorithm(name),
            self.levels: lambda text: {"recipe.solver.levels": solver["levels"].read(text)},
            self.cit: lambda name: {"recipe.solver.cit": name},
        }
        super().__init__([row(*self.ways.values()), *self._changes, self.note])
        for control in self._changes:
            control.observe(self._edited, "value")
        for name, way in WAYS.items():
            self.ways[name].layout.flex = "1"
            self.ways[name].on_click(lambda _, way=way: change(lambda: way.changes(self._settings)))

    def show(self, settings: Arguments) -> None:
        self._settings, self._shower = settings, threading.current_thread()
        recipe, solver = settings.recipe, settings.recipe.solver
        try:
            for name, way in WAYS.items():
                self.ways[name].button_style = "primary" if way.is_taken(settings) else ""
            self.automatic.value = recipe.weight == "auto"
            self.weight.value = settings.weight_on_show
            self._show_blur(recipe.psf)
            self._show_sampling(settings)
            _choose(self.regularizer, _name(recipe))
            _choose(self.algorithm, algorithm_name(solver))
            _choose(self.levels, options_of(Solver)["levels"].shown(solver.levels))
            _choose(self.cit, solver.cit)
            self._show_time(settings)
            self._show_idle(settings)
        finally:
            self._shower = None

    def _show_sampling(self, settings: Arguments) -> None:
        seen, sampling = settings.job.observation, settings.job.recipe.operator
        is_mosaic = isinstance(settings.image, Cube) and bool(seen.mosaic or settings.image._whole)
        # A sharp picture comes from code, so it stays on offer.
        fusions = [it for it in self._samplings.values() if isinstance(it, Fusion)]
        self._samplings = choices_to_restore(
            seen.layout, sampling, is_mosaic=is_mosaic, fusions=fusions
        )
        if self.sampling.options != tuple(self._samplings):
            self.sampling.options = tuple(self._samplings)
        self.sampling.value = label_of(sampling)
        self.blur.disabled = isinstance(sampling, Operator)

    def _show_blur(self, psf: Any) -> None:
        if isinstance(psf, str):
            spec = PsfSpec.parse(psf)
            name, self.width.value = spec.shape, width_of(spec)
            self.angle.value = spec.numbers[1] if name == "motion" else 0
        else:
            name = _NONE if psf is None else _ESTIMATE if isinstance(psf, Estimate) else _GIVEN
        self._blurs[name] = psf
        _choose(self.blur, name)
        set_shown(self.width, name in SHAPES)
        set_shown(self.angle, name == "motion")

    def _show_time(self, settings: Arguments) -> None:
        seen, image = settings.job.observation, settings.image
        is_named = isinstance(image, Cube) and not may_be_z_stack(image)
        is_sure = is_named or seen.wavelengths is not None or len(seen.layout.shape) > 3
        self._times = time_choices(seen.layout, has_sure_bands=is_sure)
        if self.time.options != tuple(self._times):
            self.time.options = tuple(self._times)
        self.time.value = next(k for k, it in self._times.items() if it == seen.layout.time_axis)
        set_shown(self.time, len(self._times) > 1)

    def _with_time(self, label: str) -> Changes:
        """The bands are not guessed anew."""
        axis, bands = self._times[label], self._settings.job.observation.layout.channel_axis
        return {"recipe.time_axis": axis, "recipe.channel_axis": None if bands == axis else bands}

    def _show_idle(self, settings: Arguments) -> None:
        seen, is_sampled = settings.job.observation, bool(settings.job.recipe.operator)
        idle = idle_controls(
            settings,
            bands=1 if seen.layout.is_volume else seen.layout.bands,
            is_noise_alone=settings.recipe.psf is None and seen.missing is None and not is_sampled,
        )
        for name in ("weight", "regularizer", "levels", "cit"):
            getattr(self, name).disabled = name in idle.options
        self.automatic.disabled = self.weight.disabled
        self.note.value = small(f"{settings.pin_note} {idle.reason}".strip())

    def _edited(self, change: Any) -> None:
        if self._shower is not threading.current_thread():
            self._change(lambda: self._changes[change["owner"]](change["new"]))

    def _with_width(self, width: float) -> Changes:
        psf = self._blurs[self.blur.value]
        check_width(PsfSpec.parse(psf), width)
        return {"recipe.psf": self._widening.to(psf, width)}


def _name(recipe: Recipe) -> str:
    is_offered = type(recipe.regularizer) in map(type, offered().values())
    return name_of(recipe.regularizer) if is_offered else type(recipe.regularizer).__name__


def _menu(names: Any, name: str, tip: str) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(names), description=name, tooltip=tip, **_LOOK)


def _choose(menu: widgets.Dropdown, name: str) -> None:
    if name not in menu.options:
        menu.options = [*menu.options, name]
    menu.value = name
