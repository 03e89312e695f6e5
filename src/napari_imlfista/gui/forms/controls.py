"""Controls for the fields of a settings dataclass, so that a new field shows up by itself."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import Field
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit

from napari_imlfista.gui.parts.widgets import Form, let_shrink
from napari_imlfista.settings.declaration import configure, option_fields, settings_of

LABEL_WIDTH = 122


class OptionsForm(Form):
    """Edits a copy of `settings`. The fields named in `elsewhere` get a control but no row."""

    def __init__(
        self,
        settings: Any,
        *,
        choices: Mapping[str, Sequence[str]] | None = None,
        elsewhere: Collection[str] = (),
    ) -> None:
        super().__init__(LABEL_WIDTH)
        self._base = settings
        self.fields: dict[str, Any] = {}
        values = settings_of(settings)
        for field in option_fields(settings):
            offered = (choices or {}).get(field.name, field.metadata.get("choices"))
            control = _control(field, values[field.name], offered)
            self.fields[field.name] = control
            if field.name not in elsewhere:
                self.add(field.name.replace("_", " ").capitalize(), control.tooltip, control.native)
        self.set_value(settings)
        for control in self.fields.values():
            control.changed.connect(self._announce_edit)

    def value(self) -> Any:
        return configure(self._base, {name: field.value for name, field in self.fields.items()})

    def set_value(self, settings: Any) -> None:
        self._base = settings
        self.set_fields(settings_of(settings))

    def set_fields(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            control = self.fields[name]
            shown = value if isinstance(control, CheckBox) else str(value)
            with control.changed.blocked():
                if isinstance(control, ComboBox) and shown not in control.choices:
                    control.choices = [*control.choices, shown]
                control.value = shown
        self.changed.emit()

    def _announce_edit(self) -> None:
        self.changed.emit()


def _control(field: Field[Any], value: Any, choices: Sequence[Any] | None) -> Any:
    tip = field.metadata.get("help", field.name)
    if choices:
        box = ComboBox(choices=["auto" if c is None else str(c) for c in choices], tooltip=tip)
        let_shrink(box.native)
        return box
    # Text, because a spin box cannot hold both 1e-8 and "auto".
    return CheckBox(tooltip=tip) if isinstance(value, bool) else LineEdit(tooltip=tip)
