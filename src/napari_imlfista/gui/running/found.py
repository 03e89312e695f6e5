"""The card "What was found": each automatic choice, its picture, and a way to overrule it."""

from functools import partial
from typing import Any

from napari.viewer import Viewer
from qtpy.QtWidgets import QLabel, QScrollArea, QWidget

from ...explorer.findings import TITLES, Finding
from ...explorer.model import Model
from ...pipeline.recipe import Recipe
from ...settings.declaration import options_of
from ..forms.controls import control
from ..forms.method import noise_menu
from ..parts.widgets import button, plain_label, scrolling, side_by_side, stack
from .conductor import Conductor
from .noise_view import NoiseView
from .viewing import Viewing

_NO_PICTURE = "There is nothing to show on the picture."
_TITLE_WIDTH, _BUTTON_WIDTH = 78, 50


class _Row(QWidget):
    def __init__(self, model: Model[Any], viewing: Viewing, name: str, *more: QWidget) -> None:
        super().__init__()
        self._viewing = viewing
        self.finding = Finding("")
        self.field = control(model, f"recipe.{name}", options_of(Recipe)[name])
        if hasattr(self.field.native, "setPlaceholderText"):
            self.field.native.setPlaceholderText("as found")
        title, self.words = QLabel(TITLES[name]), plain_label()
        title.setStyleSheet("font-weight: 600")
        title.setFixedWidth(_TITLE_WIDTH)
        self.shower = button("Show", _NO_PICTURE, self._toggle, is_toggle=True)
        self.shower.setFixedWidth(_BUTTON_WIDTH)
        lines = [side_by_side(title, self.field, self.shower), self.words]
        if name == "noise":
            lines.append(noise_menu(model).native)
        stack(self, *lines, *more, margin=0, gap=1)

    def tell(self, finding: Finding) -> None:
        self.finding = finding
        self.words.setText(finding.words)
        self.shower.setEnabled(self._viewing.can_show(finding.picture))
        self.shower.setChecked(bool(finding.picture) and finding.picture == self._viewing.on_top)
        tip = f"Lay “{finding.picture}” over the result."
        self.shower.setToolTip(tip if finding.picture else _NO_PICTURE)

    def _toggle(self) -> None:
        if self.finding.picture is not None:
            self._viewing.toggle(self.finding.picture)


class FoundCard(QScrollArea):
    def __init__(
        self, viewer: Viewer, model: Model[Any], conductor: Conductor, viewing: Viewing
    ) -> None:
        super().__init__()
        self._conductor = conductor
        self.noise = NoiseView(viewer, model)
        self.rows = {
            name: _Row(model, viewing, name, *[self.noise] * (name == "noise")) for name in TITLES
        }
        self.hint = plain_label("After a run, its automatic choices are listed here.")
        scrolling(self, stack(QWidget(), self.hint, *self.rows.values(), margin=2, gap=6))
        conductor.state_changed.connect(partial(self._follow, is_forced=False))
        viewing.changed.connect(self._follow)
        self._follow()

    def _follow(self, is_forced: bool = True) -> None:
        # The rows stay during a run, since one of their fields may be what started it.
        record = self._conductor.record
        if (self._conductor.busy or self._conductor.error) and not (is_forced and record):
            return
        found = {} if record is None else record.findings
        self.hint.setVisible(not found)
        if record is not None:
            self.noise.show_result(record.result)
        for name, row in self.rows.items():
            if name in found:
                row.tell(found[name])
            row.setVisible(name in found or row.field.native.hasFocus())
