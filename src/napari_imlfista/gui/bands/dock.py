"""The Inspect bands dock."""

from dataclasses import dataclass
from typing import Any

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QCheckBox, QScrollArea, QSizePolicy, QTabWidget, QWidget

from ...explorer.bands.pair import OBSERVED, RESTORED
from ...explorer.model import Model
from ..forms.controls import layer_menu
from ..forms.image import band_menu, choose_band_axis
from ..layers.arrivals import arrivals_in
from ..layers.contrast import contrast_in
from ..layers.edits import is_laid_out
from ..layers.facts import band_axis, full_data, is_own_picture
from ..layers.screen import show_wavelengths
from ..layers.watch import LayerWatch
from ..parts.canvas import PLOT_FORMATS, TABLE_FORMATS, ask_and_save
from ..parts.docking import Tabbing, guard_layer_removal, hosting, leave_wheel_to_scrolling
from ..parts.status import Status
from ..parts.widgets import Form, button, scrolling, side_by_side, stack
from .angle_map import AngleMap
from .components import ComponentsTab
from .composite import CompositeForm
from .index import IndexForm
from .noise import QualityTab
from .spectra import SpectraTab
from .subject import Subject
from .table import TableTab

_WIDTH = 350


@dataclass(frozen=True, eq=False)
class _Choice:
    image: Any = None
    reference: Any = None
    result: Any = None


class BandsDock(QScrollArea):
    """Spectra, composites and quality by band, of a cube and of its restoration."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = hosting(napari_viewer)
        self.subject = Subject(self.viewer, self)
        self.model = model = Model(_Choice(), self._follow_choices)
        self.cube = layer_menu(model, "image", self.viewer, self._is_cube, choose=self.choose)
        self.reference = layer_menu(
            model, "reference", self.viewer, self._is_cube, "Its own, if any"
        )
        self.result = layer_menu(model, "result", self.viewer, self._is_cube, "Its own, if any")
        self.axis = band_menu(model, self.viewer)
        self.lay_out_button = button(
            "Put on slider", "Show the bands one at a time, on napari's slider.", self._lay_out
        )
        self.status = Status(self.viewer, lines=2)
        self.spectra, self.quality = SpectraTab(self.subject), QualityTab(self.subject)
        self.composite, self.index = CompositeForm(self.subject), IndexForm(self.subject)
        self.table, self.components = TableTab(self.subject), ComponentsTab(self.subject)
        self.tabs, tabs = QTabWidget(), (self.spectra, self.table, self.quality, self.components)
        for tab, title in zip(tabs, ("Spectra", "Table", "Noise", "Components"), strict=True):
            self.tabs.addTab(tab, title)
        self.angles = AngleMap(self.subject, self.status.tell)
        self.angle_button = button(
            "Angle map",
            "Show the spectral angle between input and result, at each pixel.",
            lambda: self.angles.refresher.restart(),
        )
        self.lock = QCheckBox("Lock contrast")
        self.lock.setToolTip("Keep the contrast as it is. Otherwise it follows the band.")
        self.lock.setChecked(contrast_in(self.viewer).is_locked)
        self.lock.toggled.connect(lambda is_locked: contrast_in(self.viewer).lock(is_locked))
        self.save_plot_button = button(
            "Save plot…", "As PNG or SVG.", lambda: self._save(PLOT_FORMATS)
        )
        self.save_values_button = button(
            "Save values…", "As CSV.", lambda: self._save(TABLE_FORMATS)
        )
        self._arrange()
        leave_wheel_to_scrolling(self)

        self.subject.changed.connect(self._describe)
        self.tabs.currentChanged.connect(self._describe)
        for part in (*tabs, self.composite, self.index, self.angles):
            part.refresher.failed.connect(self.status.complain)
        self._watch = LayerWatch(self.viewer, self._follow_new_layer, until=self)
        show_wavelengths(self.viewer)
        arrivals_in(self.viewer)
        self._tabbing = Tabbing(self)
        self._choose_first_cube()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 640)

    def showEvent(self, event: Any) -> None:
        guard_layer_removal(self.viewer, self)
        super().showEvent(event)

    def _arrange(self) -> None:
        form = Form()
        form.add("Cube", "The observed cube.", self.cube)
        form.add(
            "Result",
            "Any layer of the same shape, or a zoom of it.",
            self.result,
            self.angle_button,
        )
        form.add("Bands", "From the file, or guessed.", self.axis, self.lay_out_button)
        form.add("Reference", "A clean cube of the same shape, to compare with.", self.reference)
        saving = side_by_side(self.lock, self.save_plot_button, self.save_values_button)
        parts = (form, self.status, self.tabs, saving, self.composite, self.index)
        scrolling(self, stack(QWidget(), *parts, grows=[self.tabs]))
        self.setMinimumWidth(_WIDTH)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _is_cube(self, layer: Layer) -> bool:
        return is_own_picture(layer) and full_data(layer).ndim > 2

    def _is_observed_cube(self, layer: Layer) -> bool:
        """A saved result is none, where its source may be open."""
        if not self._is_cube(layer) or layer.metadata.get("role") == "restored":
            return False
        sources = (
            one for one in filter(self._is_cube, self.viewer.layers) if "recipe" not in one.metadata
        )
        shape = full_data(layer).shape
        return "recipe" not in layer.metadata or all(
            full_data(one).shape != shape for one in sources
        )

    def _choose_first_cube(self) -> None:
        layers = self.viewer.layers
        candidates = [*layers.selection, *reversed(layers)]
        observed = filter(self._is_observed_cube, candidates)
        self.choose(next(observed, None) or next(filter(self._is_cube, layers), None))

    def choose(self, layer: Layer | None) -> None:
        self.model.set({"image": layer, "reference": None, "result": None})

    def _follow_new_layer(self, what: str, layer: Layer) -> None:
        if what == "inserted" and self._is_observed_cube(layer):
            self.choose(layer)

    def _follow_choices(self) -> None:
        chosen = self.model.value
        self.subject.choose(chosen.image, chosen.reference, chosen.result)

    def _lay_out(self) -> None:
        choose_band_axis(self.model, self.viewer, band_axis(self.model.value.image))

    def _describe(self) -> None:
        layer = self.subject.layer
        self.model.refresh(is_edit=False)
        self.lay_out_button.setVisible(layer is not None and not is_laid_out(layer))
        has_plot = self.tabs.currentWidget() is not self.table
        self.save_plot_button.setEnabled(bool(self.subject.cubes) and has_plot)
        self.save_values_button.setEnabled(bool(self.subject.cubes))
        self.angle_button.setEnabled(RESTORED in self.subject.cubes)
        if self.subject.problem:
            self.status.complain(self.subject.problem)
        else:
            self.status.tell(self._summary(layer))

    def _summary(self, layer: Any) -> str:
        if layer is None:
            return "Open a cube. File > Open Sample > IML FISTA has Indian Pines."
        if band_axis(layer) is None:
            return "Choose the axis that runs over bands."
        if not self.subject.cubes:
            return "napari is not showing this cube band by band. Press Put on slider."
        layout, labels = self.subject.cubes[OBSERVED].layout, self.subject.labels
        text = "{} × {} pixels, ".format(*layout.plane)
        if labels.unit:
            text += f"{labels.positions.min():.4g} to {labels.positions.max():.4g} {labels.unit}."
        elif layer.metadata.get("wavelengths") is not None:
            text += "wavelengths that do not fit the bands."
        else:
            text += "no wavelengths."
        is_known = "channel_axis" in layer.metadata or layer.rgb
        return text if is_known else f"{text} The band axis is a guess."

    def _save(self, formats: str) -> None:
        if self.tabs.currentWidget() is self.spectra:
            ask_and_save(self, formats, "spectra", self.spectra.save)
        elif self.tabs.currentWidget() is self.table:
            ask_and_save(self, formats, "bands", self.table.save)
        elif self.tabs.currentWidget() is self.components:
            self.components.spectra.ask(formats, "components")
            self.components.strengths.ask(formats, "strengths")
        else:
            self.quality.errors.ask(formats, "noise")
            self.quality.snr.ask(formats, "snr")
