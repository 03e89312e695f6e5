"""What is observed: the image, its band axis, its blur and its missing values."""

import math
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, PushButton
from napari.layers import Labels, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel

from ...explorer.model import Model
from ...explorer.sampling import SAMPLING_TIP
from ...explorer.time_traces import TIME_TIP, time_choices
from ...explorer.ways import WAY, on_opening
from ...io.cube import Cube
from ...recipe.cubes import arranged
from ...recipe.recipe import Recipe
from ..layers.arrivals import is_to_be_restored
from ..layers.edits import LEFT_OUT, set_band_axis
from ..layers.facts import (
    band_axis,
    could_be_stack,
    full_data,
    has_alpha,
    is_own_picture,
    layout_of,
    named_time,
)
from ..layers.watch import LayerWatch
from ..parts.widgets import Form, tighten
from .blur import BlurForm, psf_changes
from .controls import layer_menu, menu
from .sampling import mosaic_layer, sampling_menu
from .state import Restoring, TypedByLayer

_MOST_VALUES_TO_COUNT = 100_000_000
_NOT_ALPHA = "four bands"


def choose_band_axis(model: Model[Any], viewer: Viewer, axis: Any) -> None:
    """Set it on the model's `image`. If that takes a new layer, all else stays as it is set."""
    before = {one.name: getattr(model.value, one.name) for one in fields(model.value)}
    layer, given = before["image"], before.get("missing")
    if axis == _NOT_ALPHA:
        layer.metadata["alpha"], axis = False, full_data(layer).ndim - 1
    if isinstance(given, np.ndarray) and given.shape == full_data(layer).shape:
        # As metadata, the mask is transposed together with the image.
        layer.metadata["missing"], before["missing"] = given, None
    model.set(before | {"image": set_band_axis(viewer, layer, axis)})


def band_menu(model: Model[Any], viewer: Viewer) -> ComboBox:
    def entries() -> dict[str, Any]:
        layer = model.value.image
        if layer is None or len(shape := full_data(layer).shape) < 3:
            return {}
        names, last = [f"{size} bands" for size in shape], len(shape) - 1
        if layer.rgb and (shape[-1] == 3 or has_alpha(layer)):
            names[-1] = "RGB" if shape[-1] == 3 else "RGB and transparency"
        axes = {f"Axis {axis}: {name}": axis for axis, name in enumerate(names)}
        four = {f"Axis {last}: 4 bands": _NOT_ALPHA} if has_alpha(layer) else {}
        return {"None: stack or volume": None} | axes | four

    def current() -> int | None:
        return model.value.image and band_axis(model.value.image)

    return menu(model, entries, current, lambda axis: choose_band_axis(model, viewer, axis))


def choose_time_axis(model: Model[Any], viewer: Viewer, axis: int | None) -> None:
    """An axis that was taken for the bands becomes one of the stack."""
    if axis is not None and axis == band_axis(model.value.image):
        choose_band_axis(model, viewer, None)
    layer = model.value.image
    cube, is_grey_film = layer.metadata.get("cube"), axis is not None and band_axis(layer) is None
    if is_grey_film and isinstance(cube, Cube) and cube.data.shape == full_data(layer).shape:
        # So that a result's file says which axis is time.
        layer.metadata["cube"] = arranged(cube, Recipe(channel_axis=None, time_axis=axis))
    model.set({"recipe.time_axis": axis})


def time_menu(model: Model[Any], viewer: Viewer) -> ComboBox:
    def entries() -> dict[str, Any]:
        if (layer := model.value.image) is None:
            return {}
        return time_choices(layout_of(layer), has_sure_bands=not could_be_stack(layer))

    def current() -> Any:
        layer, asked = model.value.image, model.value.recipe.time_axis
        return layer and (named_time(layer) if asked == "auto" else asked)

    return menu(model, entries, current, lambda axis: choose_time_axis(model, viewer, axis))


class ImageForm(Form):
    def __init__(self, model: Model[Restoring], viewer: Viewer) -> None:
        super().__init__()
        self._model, self._viewer = model, viewer
        self._counted: tuple[Any, ...] = ()
        self._events: list[Any] = []
        self._typed, self._is_edited = TypedByLayer(), False
        #: Whether no value is missing; None where they were not counted.
        self.is_complete: bool | None = None
        self.image = layer_menu(model, "image", viewer, is_own_picture, choose=self.choose)
        self.bands = band_menu(model, viewer)
        tighten(self.bands.native)
        self.time = time_menu(model, viewer)
        self.inspect = PushButton(text="Inspect", tooltip="Open Inspect bands: spectra and noise.")
        self.blur = BlurForm(model, viewer, estimates=True)
        self.sampling = sampling_menu(model, viewer, self.lay_out_mosaic)
        self.missing = layer_menu(
            model,
            "missing",
            viewer,
            lambda layer: isinstance(layer, Labels),
            "NaN, no-data",
            lambda mask: model.set({"missing": mask, "recipe.mask": None}),
        )
        self.missing_count = QLabel()
        self.missing_count.setToolTip("How many values are missing.")

        self.add("Image", "The layer to restore.", self.image)
        tip = "The axis of colours or bands. Other axes before the picture's go plane by plane."
        self._bands_row = self.add("Bands", tip, self.bands, self.inspect)
        self._time_row = self.add("Time", TIME_TIP, self.time)
        self.add_form(self.blur)
        self.add("Sampling", SAMPLING_TIP, self.sampling)
        tip = "NaN and no-data values always count as missing. Paint a Labels layer to mark more."
        self.add("Missing", tip, self.missing, self.missing_count)
        self._recount = QTimer(self, singleShot=True, interval=100)
        self._recount.timeout.connect(self._count_again)
        self.inspect.changed.connect(self._open_bands)
        self._watch = LayerWatch(viewer, self._follow_new_layer, until=self)
        model.watch(self._show)
        candidates = [viewer.layers.selection.active, *viewer.layers]
        self.choose(next(filter(is_own_picture, candidates), None))

    def choose(self, layer: Any) -> None:
        """A layer may bring its own blur and its own way in, which then leave with it."""
        state = self._model.value
        if layer is state.image:
            return
        forgotten = dict.fromkeys(("missing", "reference", "chosen", "levels_used", "recipe.mask"))
        old, new = (one and one.metadata.get("psf") for one in (state.image, layer))
        recipe = self._typed.carried(state.unpinned, state.image, layer)
        self._model.set({"image": layer, "recipe": recipe} | forgotten)
        is_derived = (
            state.image and layer and layer.metadata.get("source_id") == state.image.unique_id
        )
        ways = [one and one.metadata.get(WAY) for one in (state.image, layer)]
        if (state.image is not None or ways[1]) and not is_derived:
            self._model.set(on_opening(self._model.value, *ways))
        if new is not None or (isinstance(old, str) and old == str(state.recipe.psf)):
            with suppress(ValueError):  # Another plugin's "psf" entry need not be one of ours.
                self._model.set(psf_changes(new, state))

    def lay_out_mosaic(self) -> None:
        """Go over to the mosaic or to its four planes, whichever the sampling is for."""
        layer, sampling = self._model.value.image, self._model.value.recipe.operator
        if (
            layer is not None
            and (other := mosaic_layer(self._viewer, layer, sampling)) is not layer
        ):
            self.choose(other)
            self._model.set({"recipe.operator": sampling})

    def _open_bands(self) -> None:
        dock, bands = self._viewer.window.add_plugin_dock_widget("napari-imlfista", "Inspect bands")
        bands.choose(self._model.value.image)
        dock.show()
        dock.raise_()

    def _follow_new_layer(self, what: str, layer: Layer) -> None:
        if what == "inserted" and is_to_be_restored(layer):
            self.choose(layer)

    def _show(self) -> None:
        layer, mask = self._model.value.image, self._model.value.missing
        self.show_row(self._bands_row, layer is not None and full_data(layer).ndim > 2)
        self.show_row(self._time_row, len(self.time.choices) > 1)
        subject = (id(layer), id(mask), layer and band_axis(layer))
        if subject == self._counted:
            return
        for event in self._events:
            event.disconnect(self._count_soon)
        self._counted, self._events = (
            subject,
            [] if layer is None else [layer.events.data, layer.events.metadata],
        )
        self._left_out = () if layer is None else layer.metadata.get(LEFT_OUT, ())
        if isinstance(mask, Labels):
            self._events += [mask.events.paint, mask.events.set_data]
        for event in self._events:
            event.connect(self._count_soon)
        self.is_complete = None
        try:
            self.missing_count.setText("" if layer is None else self._count())
        except ValueError as error:
            self.missing_count.setText("wrong shape" if "shape" in str(error) else "?")

    def _count_soon(self, event: Any) -> None:
        # A Labels layer also sets its data when it shows another plane.
        self._is_edited |= event.type not in ("set_data", "metadata")
        left_out = (
            event.source.metadata.get(LEFT_OUT, ()) if event.type == "metadata" else self._left_out
        )
        self._is_edited, self._left_out = self._is_edited or left_out != self._left_out, left_out
        self._recount.start()

    def _count_again(self) -> None:
        self._counted, is_edited, self._is_edited = (), self._is_edited, False
        if is_edited:
            self._model.set({"revision": self._model.value.revision + 1})
        else:
            self._model.refresh(is_edit=False)

    def _count(self) -> str:
        seen = self._model.value.observation()
        total = math.prod(seen.layout.shape)
        if not isinstance(seen.values, np.ndarray) or total > _MOST_VALUES_TO_COUNT:
            return "not counted"
        self.is_complete = seen.unknown is None
        count = 0 if seen.unknown is None else np.count_nonzero(seen.unknown)
        return f"{count:,} ({100 * count / total:.3g}%)" if count else "none"
