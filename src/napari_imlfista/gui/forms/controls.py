"""magicgui widgets that view a model. They keep nothing: each change goes to it and comes back."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, Slider
from napari.layers import Layer
from napari.utils.notifications import show_warning
from napari.viewer import Viewer

from ...explorer.model import Model
from ...explorer.scales import LogScale
from ...settings.declaration import Option, options_of
from ...settings.kinds import Flag
from ..layers.watch import LayerWatch
from ..parts.widgets import Form, elide, let_shrink

OPTION_LABEL_WIDTH = 122
_FAULT = "QLineEdit {border: 1px solid #e5484d}"


def view(
    model: Model[Any], widget: Any, read: Callable[[], Any], write: Callable[[Any], None]
) -> Any:
    """Make a widget show ``read()``, and hand what the user gives it to ``write``."""

    def show() -> None:
        with widget.changed.blocked():
            if (value := read()) != widget.value:
                widget.value = value

    widget.changed.connect(lambda value: write(value))
    model.watch(show)
    return widget


def menu(
    model: Model[Any],
    entries: Callable[[], Mapping[str, Any]],
    current: Callable[[], Any],
    choose: Callable[[Any], None],
) -> ComboBox:
    """``entries`` has a value for each label. The widget's own value is the label."""
    box = ComboBox(choices=lambda _: list(entries()) or [""])
    let_shrink(box.native)

    def label() -> str:
        offered, value = entries(), current()
        if list(box.choices) != (list(offered) or [""]):
            box.native.clear()
            box.reset_choices()
        is_plain = isinstance(value, str | int)
        alike = (
            name for name, one in offered.items() if one is value or (is_plain and one == value)
        )
        return next(alike, str(box.choices[0]))

    def take(label: str) -> None:
        try:
            choose(entries().get(label))
        except ValueError as error:
            # It does not go with another setting.
            model.refresh(is_edit=False)
            show_warning(str(error))

    return view(model, box, label, take)


def name_menu(
    model: Model[Any],
    names: Collection[str],
    current: Callable[[], str],
    choose: Callable[[str], None],
) -> ComboBox:
    """A current name that is none of ``names`` is listed after them."""
    return menu(model, lambda: {name: name for name in (*names, current())}, current, choose)


def layer_menu(
    model: Model[Any],
    path: str,
    viewer: Viewer,
    accepts: Callable[[Layer], bool],
    nothing: str | None = None,
    choose: Callable[[Any], None] | None = None,
) -> ComboBox:
    """The layers that pass a test, after an optional entry for none, and any array from code."""
    choose = choose or (lambda value: model.set({path: value}))

    def entries() -> dict[str, Any]:
        given, first = model.get(path), {} if nothing is None else {nothing: None}
        array = {} if given is None or isinstance(given, Layer) else {"Given array": given}
        return first | array | {layer.name: layer for layer in viewer.layers if accepts(layer)}

    def follow(what: str, _: object = None) -> None:
        if what not in ("inserted", "removed", "name"):
            return
        offered = list(entries().values()) or [None]
        if any(value is model.get(path) for value in offered):
            model.refresh(is_edit=False)
        else:
            choose(offered[0])

    box = menu(model, entries, partial(model.get, path), choose)
    elide(box.native)
    box.native.watch = LayerWatch(viewer, follow, until=box.native)
    return box


def log_slider(
    model: Model[Any],
    scale: LogScale,
    read: Callable[[], float],
    write: Callable[[float], None],
    tip: str,
) -> Slider:
    slider = Slider(min=scale.least, max=scale.most, readout=False, tooltip=tip)
    slider.native.layout().setContentsMargins(0, 0, 0, 0)

    def tick() -> int:
        return min(max(scale.tick(read()), int(slider.min)), int(slider.max))

    return view(model, slider, tick, lambda tick: write(scale.value(tick)))


def control(model: Model[Any], path: str, option: Option) -> Any:
    """The widget for a declared option."""
    value, enter = partial(model.get, path, option.default), partial(model.enter, path)
    if isinstance(option.kind, Flag):
        return view(model, CheckBox(tooltip=option.help), lambda: bool(value()), enter)
    if option.kind.choices:
        box = name_menu(model, option.kind.choices, lambda: option.shown(value()), enter)
        box.tooltip = option.help
        return box
    field = LineEdit()
    field.native.setPlaceholderText(option.hint)
    return view(model, field, partial(_text, model, path, option, field), enter)


def _text(model: Model[Any], path: str, option: Option, field: LineEdit) -> str:
    value, (text, fault) = model.get(path, option.default), model.typed.get(path, (field.value, ""))
    field.tooltip = fault or option.help
    if field.native.styleSheet() != (style := _FAULT if fault else ""):
        field.native.setStyleSheet(style)
    # Text that is being typed stays as it is spelt.
    if fault or (field.native.hasFocus() and _reads_as(option, text, value)):
        return text
    return "" if value == option.default == "auto" else option.shown(value)


def _reads_as(option: Option, text: str, value: Any) -> bool:
    try:
        return bool(option.read(text) == value)
    except ValueError:
        return False


class OptionsForm(Form):
    """A row for each option of the settings at ``path``, so that a new one shows up by itself."""

    def __init__(
        self, model: Model[Any], path: str, owner: type, but: Collection[str] = ()
    ) -> None:
        super().__init__(OPTION_LABEL_WIDTH)
        self.fields: dict[str, Any] = {}
        for name, option in options_of(owner).items():
            if name not in but and option.scope != "image":
                self.fields[name] = control(model, f"{path}.{name}", option)
                self.add(option.label, option.help, self.fields[name])
