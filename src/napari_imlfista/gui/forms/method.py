"""How to restore: the regularizer and its weight, and the algorithm."""

import contextlib
import math
from typing import Any

import pywt
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QSlider

import napari_imlfista as iml
from napari_imlfista import regularizers
from napari_imlfista.gui.forms.controls import OptionsForm
from napari_imlfista.gui.parts.widgets import Choice, Form, NumberEdit
from napari_imlfista.settings.declaration import settings_of

# For each algorithm: whether it has coarse levels, and whether it has inertia.
_ALGORITHMS = {
    "IML FISTA": (True, True),
    "FISTA": (False, True),
    "IML FB": (True, False),
    "FB": (False, False),
}
_TICKS_PER_DECADE = 40
_WEIGHT_DECADES = (-6, 0)


class WeightForm(Form):
    """Automatic until the slider or the number is touched."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic = QCheckBox("Auto")
        self.automatic.setToolTip("Choose the weight from the image. No clean image is needed.")
        self.automatic.setChecked(True)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(*(decade * _TICKS_PER_DECADE for decade in _WEIGHT_DECADES))
        self.number = NumberEdit("The weight", "auto")
        self.number.setFixedWidth(76)
        self._move_slider(1e-3)
        self.add(
            "Weight",
            "How much the regularizer counts: more is smoother, less is sharper and noisier.",
            self.automatic,
            self.slider,
            self.number,
        )
        self.automatic.toggled.connect(self._toggled)
        self.slider.valueChanged.connect(self._slid)
        self.number.textEdited.connect(self._typed)

    def value(self) -> float | str:
        weight = None if self.automatic.isChecked() else self.number.value()
        return "auto" if weight is None else weight

    def set_value(self, weight: float | str) -> None:
        if not isinstance(weight, str):
            self.show_weight(weight)
        self._set_automatic(isinstance(weight, str))

    def show_weight(self, weight: float) -> None:
        """Show a weight, such as the one that a run chose, without leaving the automatic mode."""
        self.number.set_value(weight)
        self._move_slider(weight)

    def forget_chosen_weight(self) -> None:
        if self.automatic.isChecked():
            self.number.set_value(None)

    def _toggled(self, automatic: bool) -> None:
        if not automatic and not self.number.text():
            self.number.set_value(self._slider_weight())
        self.changed.emit()

    def _slid(self) -> None:
        self.number.set_value(self._slider_weight())
        self._set_automatic(False)

    def _typed(self, text: str) -> None:
        # It may be half typed; Run says what is wrong if it stays so.
        with contextlib.suppress(ValueError):
            self._move_slider(float(text))
        self._set_automatic(not text.strip())

    def _slider_weight(self) -> float:
        return float(f"{10 ** (self.slider.value() / _TICKS_PER_DECADE):.3g}")

    def _move_slider(self, weight: float) -> None:
        if 0 < weight < math.inf:
            self.slider.blockSignals(True)
            self.slider.setValue(round(_TICKS_PER_DECADE * math.log10(weight)))
            self.slider.blockSignals(False)

    def _set_automatic(self, automatic: bool) -> None:
        self.automatic.blockSignals(True)
        self.automatic.setChecked(automatic)
        self.automatic.blockSignals(False)
        self.changed.emit()


class RegularizerForm(Form):
    """The choice of regularizer. Its own settings are in `options`, to be placed elsewhere."""

    def __init__(self) -> None:
        super().__init__()
        self.name = Choice(regularizers.REGULARIZERS)
        self.options = Form()
        self.forms = {name: OptionsForm(value) for name, value in regularizers.REGULARIZERS.items()}
        for entry, (name, form) in enumerate(self.forms.items()):
            summary = (regularizers.REGULARIZERS[name].__doc__ or name).strip().splitlines()[0]
            self.name.setItemData(entry, summary, Qt.ItemDataRole.ToolTipRole)
            self.options.add_form(form)
            form.changed.connect(self.announce)
        self.add(
            "Regularizer",
            "What a good image is taken to look like. Its options are under Advanced.",
            self.name,
        )
        self.name.currentIndexChanged.connect(self._show_options)
        self._show_options()

    def value(self) -> Any:
        return self.forms[self.name.currentText()].value()

    def set_value(self, regularizer: Any) -> None:
        chosen = regularizers.resolve(regularizer)
        exact = (name for name, value in regularizers.REGULARIZERS.items() if value == chosen)
        name = next(exact, None) or regularizers.name_of(chosen)
        self.forms[name].set_value(chosen)
        self.name.setCurrentText(name)

    def _show_options(self) -> None:
        for name, form in self.forms.items():
            form.setVisible(name == self.name.currentText())
        self.changed.emit()


class SolverForm(Form):
    """The algorithm, levels and CIT. The solver's other settings are in `options`."""

    def __init__(self) -> None:
        super().__init__()
        filters = [name for kind in ("db", "sym", "coif") for name in pywt.wavelist(kind)]
        self.options = OptionsForm(
            iml.Solver(),
            choices={
                "levels": ["auto", *map(str, range(1, 9))],
                "cit": list(dict.fromkeys(["dyadic", "haar", "db10", "sym10", *filters])),
            },
            elsewhere=("levels", "cit"),
        )
        self.levels, self.cit = self.options.fields["levels"], self.options.fields["cit"]
        self.algorithm = Choice(_ALGORITHMS)
        self.paper = QCheckBox("Paper's")
        self.paper.setToolTip(
            "The published scheme, with its V-cycles and its Wiener start. "
            "It reaches the same picture as the default, more slowly."
        )
        self.add(
            "Algorithm",
            "IML uses coarser levels. FISTA has inertia; FB (forward-backward) has none.",
            self.algorithm,
            self.paper,
        )
        cit_label = QLabel("CIT")
        cit_label.setToolTip(self.cit.tooltip)
        self.add("Levels", self.levels.tooltip, self.levels.native, cit_label, self.cit.native)
        self.algorithm.currentTextChanged.connect(self._algorithm_chosen)
        self.paper.toggled.connect(self._scheme_chosen)
        self.options.changed.connect(self._follow_fields)

    def value(self) -> "iml.Solver":
        return self.options.value()

    def set_value(self, solver: "iml.Solver | None") -> None:
        self.options.set_value(solver or iml.Solver())

    def _algorithm_chosen(self, name: str) -> None:
        scheme = settings_of(iml.Solver.paper() if self.paper.isChecked() else iml.Solver())
        multilevel, inertial = _ALGORITHMS[name]
        was_multilevel, was_inertial = self._traits()
        changes = {}
        if multilevel != was_multilevel:
            changes["levels"] = scheme["levels"] if multilevel else 1
        if inertial != was_inertial:
            changes["inertia_d"] = scheme["inertia_d"] if inertial else 0.0
        self.options.set_fields(changes)

    def _scheme_chosen(self, paper: bool) -> None:
        changes = _scheme_fields(paper)
        if not self._traits()[0]:
            del changes["levels"]
        self.options.set_fields(changes)

    def _traits(self) -> tuple[bool, bool]:
        try:
            inertial = float(self.options.fields["inertia_d"].value) != 0
        except ValueError:
            inertial = True
        return self.levels.value != "1", inertial

    def _follow_fields(self) -> None:
        traits = self._traits()
        paper = all(
            str(self.options.fields[name].value) == str(value)
            for name, value in _scheme_fields(paper=True).items()
            if name not in ("levels", "cit")
        )
        for control in (self.algorithm, self.paper):
            control.blockSignals(True)
        self.algorithm.setCurrentIndex(list(_ALGORITHMS.values()).index(traits))
        self.paper.setChecked(paper)
        for control in (self.algorithm, self.paper):
            control.blockSignals(False)
        self.cit.enabled = traits[0]
        self.changed.emit()


def _scheme_fields(paper: bool) -> dict[str, Any]:
    """The settings in which the paper's scheme and the default differ."""
    published, default = settings_of(iml.Solver.paper()), settings_of(iml.Solver())
    chosen = published if paper else default
    return {name: chosen[name] for name in default if published[name] != default[name]}
