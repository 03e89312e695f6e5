"""The settings that seldom need to change: in groups, and only where they apply."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import PushButton
from napari.viewer import Viewer
from qtpy.QtWidgets import QLabel, QWidget

from ...estimation.spectra.basis import MANY_BANDS
from ...explorer.model import Model
from ...operators.microscope_spec import Microscope
from ...recipe.defaults import default_noise_model
from ...recipe.optics import is_optical
from ...recipe.recipe import Recipe
from ...settings.declaration import Option, options_of
from ...settings.kinds import Flag
from ...solver.settings import Solver
from ..layers.facts import is_own_picture, layout_of
from ..parts.widgets import Form
from .controls import OPTION_LABEL_WIDTH, control, layer_menu
from .state import Restoring

# These have rows of their own, above.
_PLACED = ("operator", "psf", "clean_psf", "mask", "regularizer", "weight", "solver", "noise_model")
_PLACED_OF_SOLVER = ("levels", "cit")
# An option that is not named here goes into the last group.
_GROUPS = {
    "Blur": "boundary gamma white spacing psf_spacing",
    "Noise": "noise keep_flux",
    "Flaws": "mend fill blank saturation hot_pixels defects",
    "Prior": "subspace polish give_back non_negative bounds data_range weight_factors",
    "Solver": "max_iterations tolerance start coarsen metric restart inertia_d inertia_a "
    "prox_tolerance prox_iterations",
    "V-cycles": "cycles coarse_iterations coarse_method smoothing",
    "Other": "",
}
_LABELS = {
    "noise": "Noise level",
    "psf_spacing": "PSF spacing",
    "store": "Tile store",
    "history": "History (MB)",
}


def _idle_options(state: Restoring) -> set[str]:
    """Those that can have no effect, as the others stand."""
    recipe, solver, model = state.recipe, state.recipe.solver, default_noise_model(state.recipe)
    bands = 1 if state.image is None else layout_of(state.image).bands
    is_sharp, has_photons = recipe.psf is None and not state.is_measured, model.has_photons
    may_be_volume = state.is_measured or is_optical(recipe)
    idle = {
        "boundary": is_sharp,
        "spacing": isinstance(recipe.psf, Microscope),
        "psf_spacing": not state.is_measured,
        "noise": has_photons,
        "keep_flux": model.statement == "gaussian",
        "subspace": bands == 1 or (has_photons and bands < MANY_BANDS),
        "polish": not is_sharp or has_photons,
        "weight_factors": bands == 1 or not may_be_volume,
        "coarsen": bands == 1 or solver.levels == 1,
        "inertia_a": not solver.inertia_d,
        "restart": not solver.inertia_d,
        "prox_tolerance": solver.metric != "euclidean",
        "cycles": solver.levels == 1,
    }
    idle |= dict.fromkeys(_GROUPS["V-cycles"].split()[1:], not solver.cycles or idle["cycles"])
    return {name for name, is_idle in idle.items() if is_idle}


class AdvancedForm(Form):
    """``own`` has, for some groups, a form that shows and hides itself."""

    def __init__(self, model: Model[Restoring], viewer: Viewer, own: dict[str, QWidget]) -> None:
        super().__init__(OPTION_LABEL_WIDTH)
        self._model, self._own = model, own
        self.fields: dict[str, Any] = {}
        self.rows: dict[str, QWidget] = {}
        self._headings: dict[str, tuple[QLabel, list[str]]] = {}
        self._options, self._labels = _declared(), row_labels()
        self.cache = PushButton(text="Cache…", tooltip="See or delete the cached tiled results.")
        unplaced = [
            name for name in self._options if name not in " ".join(_GROUPS.values()).split()
        ]
        for title, names in _GROUPS.items():
            self._add_group(title, names.split() or unplaced)
        self.reference = layer_menu(model, "reference", viewer, is_own_picture, "Its own, if any")
        self.add("Reference", "A clean image to measure the result against.", self.reference)
        self._hidden: set[str] | None = None
        model.watch(self._show)

    def _add_group(self, title: str, names: list[str]) -> None:
        heading = QLabel(title)
        heading.setStyleSheet("font-weight: 600; padding-top: 5px")
        self._headings[title] = heading, names
        for part in filter(None, (heading, self._own.get(title))):
            self.add_form(part)
        for name in names:
            path, option = self._options[name]
            field = self.fields[name] = control(self._model, path, option)
            beside = [self.cache] * (name == "store")
            self.rows[name] = self.add(self._labels[name], option.help, field, *beside)

    def _show(self) -> None:
        idle = _idle_options(self._model.value)
        hidden = {name for name in idle if self._is_unset(*self._options[name])}
        hidden |= {title for title, form in self._own.items() if form.isHidden()}
        if hidden == self._hidden:
            return
        self._hidden = hidden
        for name, row in self.rows.items():
            self.show_row(row, name not in hidden)
        for title, (heading, names) in self._headings.items():
            heading.setVisible(not hidden >= {*names, *{title} & self._own.keys()})

    def _is_unset(self, path: str, option: Option) -> bool:
        """What a person has set is never hidden."""
        usual = [option.default, getattr(Solver.paper(), option.name, option.default)]
        return path not in self._model.typed and self._model.get(path) in usual


def row_labels() -> dict[str, str]:
    """By the names of the options."""
    return {name: _LABELS.get(name, option.label) for name, (_, option) in _declared().items()}


def _declared() -> dict[str, tuple[str, Option]]:
    """The path and the declaration of each option, by its name."""
    recipe = {k: one for k, one in options_of(Recipe).items() if one.scope != "image"}
    tip = "Seek and mend flaws in the image and the PSF, under any weight."
    recipe["mend"] = replace(recipe["mend"], kind=Flag(), help=tip)
    dock = {name: options_of(Restoring)[name] for name in ("store", "history")}
    owners = {"recipe.": recipe, "recipe.solver.": options_of(Solver), "": dock}
    return {
        name: (owner + name, option)
        for owner, options in owners.items()
        for name, option in options.items()
        if name not in _PLACED + _PLACED_OF_SOLVER
    }
