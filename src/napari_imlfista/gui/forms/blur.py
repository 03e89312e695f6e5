"""The blur: a built-in PSF, a microscope's, a measured or an estimated one, with its picture."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from ...data.observation import Observation
from ...explorer.model import Model
from ...explorer.scales import WIDTHS, Widening, width_of
from ...operators.estimate_spec import Estimate
from ...operators.microscope_spec import Microscope
from ...operators.psf import LARGEST_SIDE, is_per_band
from ...operators.psf_field import PsfField, narrowest
from ...operators.psf_spec import SHAPES, Parameter, PsfSpec
from ...recipe.optics import listed, stated_optics
from ...recipe.recipe import Recipe, kernels_of
from ...settings.declaration import options_of
from ..layers.facts import full_data, is_own_picture, layout_of
from ..layers.psf_grid import draw_field, follow_grid_mode
from ..layers.watch import LayerWatch
from ..parts.widgets import Form, side_by_side, tighten
from .controls import OptionsForm, control, layer_menu, log_slider, menu, view
from .estimate import EstimateForm, ShapeForm
from .psf_picture import PsfPicture
from .state import Blurring, stated_microscope

_KINDS = {name.capitalize(): name for name in ("none", *SHAPES, "microscope")}
_KINDS["From a layer"] = "measured"
_ON_THE_PAGE = ("kind", "na", "wavelength", "immersion")
_SHORT = {"sigma": "\N{GREEK SMALL LETTER SIGMA}", "length": "L", "angle": "∠"}
_MOST_LISTED = 4
_LAST_SIGMA = Parameter("to", "The sigma at the longest wavelength, if that differs.", 0, 999, 0.0)


def psf_changes(psf: Any, now: Blurring) -> dict[str, Any]:
    """What sets the blur to None, a description, a layer, an array or a list of them."""
    is_described = isinstance(now.recipe.psf, str)
    if is_described and isinstance(psf, np.ndarray) and np.array_equal(psf, kernels_of(now.recipe)):
        return {}
    is_measured = not isinstance(psf, str | Microscope | Estimate | None)
    return {
        "recipe.psf": None if is_measured else psf,
        "recipe.clean_psf": False,
        "recipe.psf_spacing": None,
        "is_measured": is_measured,
        "psf_source": psf if isinstance(psf, Image) else Recipe(psf).psf if is_measured else None,
    }


class BlurForm(Form):
    def __init__(self, model: Model[Any], viewer: Viewer, *, estimates: bool = False) -> None:
        super().__init__()
        self._model, kinds = model, _KINDS | ({"Estimate": "estimate"} if estimates else {})
        self._pictured: tuple[Any, ...] = ()
        tip = "The point spread function (PSF) that blurred the image."
        self.kind = menu(model, lambda: kinds, self._kind, self._choose)
        self.kind.tooltip = tip
        tighten(self.kind.native)
        self.layer = layer_menu(model, "psf_source", viewer, _could_be_psf, "Choose…")
        self.layer.tooltip = (
            "The layer that holds the PSF: a picture or a volume, or one for each band."
        )
        self.clean = control(model, "recipe.clean_psf", options_of(Recipe)["clean_psf"])
        self.clean.text = "Clean"
        self.numbers = {
            name: [self._spin_box(name, place) for place in range(len(shape.parameters))]
            for name, shape in SHAPES.items()
        }
        self.last_sigma = _number_box(_LAST_SIGMA)
        self.last_sigma.native.setSpecialValueText("same")
        view(model, self.last_sigma, self._last_sigma, self._set_last_sigma)
        self._widening = Widening()
        self.width_slider = log_slider(
            model, WIDTHS, self._width, self._set_width, "The blur's width."
        )
        self.picture = PsfPicture()
        self.optics = {
            name: control(model, f"recipe.psf.{name}", options_of(Microscope)[name])
            for name in _ON_THE_PAGE
        }
        self.spacing = control(model, "recipe.spacing", options_of(Recipe)["spacing"])
        self.options = OptionsForm(model, "recipe.psf", Microscope, but=_ON_THE_PAGE)
        self.options.hide()
        self._pages: dict[str, QWidget] = {
            name: side_by_side(*boxes) for name, boxes in self.numbers.items() if name != "gaussian"
        }
        self._pages["gaussian"] = side_by_side(*self.numbers["gaussian"], self.last_sigma)
        self._pages["measured"] = side_by_side(self.layer, self.clean)
        self._pages["microscope"] = self._microscope_page()
        self.estimate = self._pages["estimate"] = EstimateForm(model, viewer, self.picture)
        column = Form()
        for widget in (side_by_side(self.kind, self.width_slider), *self._pages.values()):
            column.add_form(widget)
        self.add("Blur", tip, column, self.picture)
        self.shape = ShapeForm(model)
        self.add_form(self.shape)
        self.add_form(self.estimate.status)
        self.estimate.status.hide()
        self._drawn: tuple[PsfField | None, Any] = (None, None)
        # napari's list cannot take a layer while it tells of another.
        self._drawing = QTimer(self, singleShot=True, interval=0)
        self._drawing.timeout.connect(lambda: draw_field(viewer, *self._drawn))
        self._watch = LayerWatch(viewer, lambda *_: None, until=self)
        self._watch.also(viewer.canvas.grid.events.enabled, lambda: follow_grid_mode(viewer))
        model.watch(self._show)

    def _microscope_page(self) -> Form:
        page, (kind, na, wavelength, immersion) = Form(), self.optics.values()
        tighten(kind.native)
        for field in (na, immersion):
            field.native.setFixedWidth(46)
        for field in (wavelength, self.spacing):
            field.native.setMinimumWidth(60)
        page.add_form(side_by_side(kind, QLabel("n"), immersion))
        page.add_form(side_by_side(QLabel("NA"), na, QLabel("λ"), wavelength))
        page.add_form(side_by_side(QLabel("µm"), self.spacing))
        return page

    def _kind(self) -> str:
        state = self._model.value
        if state.is_measured:
            return "measured"
        if isinstance(state.recipe.psf, Microscope | Estimate):
            return type(state.recipe.psf).__name__.lower()
        return "none" if state.recipe.psf is None else PsfSpec.parse(state.recipe.psf).shape

    def _choose(self, kind: str) -> None:
        psf: Any = str(PsfSpec(kind, self._numbers(kind))) if kind in SHAPES else None
        described = {
            "microscope": stated_microscope(self._model.value.image),
            "estimate": Estimate(),
        }
        psf = described.get(kind, psf)
        self._model.set(psf_changes(psf, self._model.value) | {"is_measured": kind == "measured"})

    def _numbers(self, shape: str) -> tuple[float, ...]:
        if self._kind() == shape:
            return PsfSpec.parse(self._model.value.recipe.psf).numbers
        return tuple(parameter.usual for parameter in SHAPES[shape].parameters)

    def _width(self) -> float:
        return (
            width_of(PsfSpec.parse(self._model.value.recipe.psf)) if self._kind() in SHAPES else 1
        )

    def _set_width(self, width: float) -> None:
        psf = self._widening.to(self._model.value.recipe.psf, width, is_slid=True)
        self._model.set({"recipe.psf": psf})

    def _set_number(self, shape: str, place: int, number: float) -> None:
        numbers = [number if at == place else old for at, old in enumerate(self._numbers(shape))]
        self._model.set({"recipe.psf": str(PsfSpec(shape, tuple(numbers)))})

    def _last_sigma(self) -> float:
        return (0, *self._numbers("gaussian")[2:])[-1]

    def _set_last_sigma(self, sigma: float) -> None:
        numbers = (*self._numbers("gaussian")[:2], *[sigma] * (sigma > 0))
        self._model.set({"recipe.psf": str(PsfSpec("gaussian", numbers))})

    def _spin_box(self, shape: str, place: int) -> FloatSpinBox:
        box = _number_box(parameter := SHAPES[shape].parameters[place])

        def shown() -> float:
            return min(max(self._numbers(shape)[place], parameter.least), parameter.most)

        return view(self._model, box, shown, partial(self._set_number, shape, place))

    def _show(self) -> None:
        state, kind = self._model.value, self._kind()
        for name, page in self._pages.items():
            page.setVisible(name == kind)
        self.picture.setVisible(kind != "none")
        has_spectrum = state.image is not None and layout_of(state.image).bands > 3
        self.last_sigma.native.setVisible(has_spectrum or bool(self._last_sigma()))
        self.width_slider.native.setVisible(kind in SHAPES)
        if self.options.parent() is not None:
            self.options.setVisible(kind == "microscope")
        recipe = state.recipe
        blur = (
            kind,
            recipe.psf,
            recipe.clean_psf,
            recipe.spacing,
            state.psf_source,
            state.image,
            state.found,
        )
        if blur == self._pictured:
            return
        self._pictured = blur
        field = None if kind == "none" else self._show_picture(state, kind)
        if (drawn := (field, field and state.image)) != self._drawn:
            self._drawn = drawn
            self._drawing.start()

    def _show_picture(self, state: Blurring, kind: str) -> PsfField | None:
        """Returns the PSF if it is a field, of which the picture shows one cell."""
        if kind == "estimate" and (state.found is None or state.found.is_sharp):
            self.picture.show_fault("No blur has been found so far.")
            return None
        try:
            if kind == "microscope" and state.image is not None:
                self._hint(state.observation())
            psf = kernels_of(recipe := state.fitted_recipe())
        except ValueError as error:
            self.picture.show_fault(str(error))
            return None
        field = psf if isinstance(psf, PsfField) else None
        psf = narrowest(field)[0] if field else psf
        self.picture.show_psf(psf[0] if is_per_band(psf) else psf, recipe.spacing)
        return field

    def _hint(self, seen: Observation) -> None:
        """Empty fields show what the layer states, which then counts."""
        steps = seen.spacing and (*filter(None, [seen.depth_step]), *seen.spacing)
        stated = stated_optics(seen)
        hints = {"na": "", "wavelength": "nm", "immersion": "auto"}
        fields = [(self.optics[name], stated.get(name), hint) for name, hint in hints.items()]
        for field, value, hint in [*fields, (self.spacing, steps, "z, rows, columns")]:
            text = hint if value is None else listed(value)
            if value is not None and np.size(value) > _MOST_LISTED:
                text = listed(np.ravel(value)[[0, -1]].round(), "…")
            field.native.setPlaceholderText(text)


def _number_box(parameter: Parameter) -> FloatSpinBox:
    name, tip, least, most, usual = parameter
    is_whole = isinstance(usual, int)
    box = FloatSpinBox(min=least, max=most, step=1 if is_whole else 0.1, tooltip=tip)
    native = box.native
    native.setDecimals(0 if is_whole else 2)
    native.setMinimum(least)
    native.setPrefix(f"{_SHORT.get(name, name)} ")
    native.setKeyboardTracking(False)
    native.setButtonSymbols(native.ButtonSymbols.NoButtons)
    native.setStyleSheet("padding: 2px 4px; min-width: 50px")
    native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return box


def _could_be_psf(layer: Layer) -> bool:
    return is_own_picture(layer) and max(full_data(layer).shape) <= LARGEST_SIDE
