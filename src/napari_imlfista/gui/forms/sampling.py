"""The Sampling menus, and the layer that a mosaic is restored from."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image
from napari.viewer import Viewer

from ...explorer.model import Model
from ...explorer.sampling import (
    AS_MEASURED,
    Choices,
    choices_to_restore,
    choices_to_simulate,
    label_of,
    mosaic_for,
)
from ...io.cube import Cube
from ...operators.sampling.bayer import Bayer
from ...recipe.optics import space_axes
from ..layers.facts import is_own_picture, layout_of, mask_of, values_of
from ..layers.sampled import can_sharpen, fusion_with, mosaic_of
from ..parts.widgets import elide
from ..plugin.files import cube_layer
from .controls import menu
from .state import Blurring

# In the metadata of a mosaic and of its four planes: the other's id.
_OTHER_FORM = "other_form_id"


def sampling_menu(model: Model[Any], viewer: Viewer, chosen: Callable[[], None]) -> ComboBox:
    """For the Restore tab, which is told when an entry has been ``chosen``."""

    def choices() -> Choices:
        state = model.value
        if (layer := state.image) is None:
            return {AS_MEASURED: None}
        layout = replace(layout_of(layer), space_axes=space_axes(state.recipe))
        finer = (it for it in viewer.layers if is_own_picture(it) and can_sharpen(it, layer))
        fusions = [] if layout.stack else list(map(fusion_with, finer))
        return choices_to_restore(
            layout, _sampling(state), is_mosaic=_is_mosaic(layer), fusions=fusions
        )

    return _menu(model, choices, lambda: _sampling(model.value), chosen)


def simulation_menu(model: Model[Any]) -> ComboBox:
    """For the Degrade tab."""

    def choices() -> Choices:
        layer = model.value.image
        has_bands = layer is not None and layout_of(layer).bands > 1
        return choices_to_simulate(
            current(), is_colour=has_bands and layer.rgb, has_bands=has_bands
        )

    def current() -> Any:
        return model.value.recipe.operator

    return _menu(model, choices, current, lambda: None)


def _menu(
    model: Model[Any],
    choices: Callable[[], Choices],
    current: Callable[[], Any],
    chosen: Callable[[], None],
) -> ComboBox:
    def choose(label: str) -> None:
        model.set({"recipe.operator": choices()[label]})
        chosen()

    box = menu(model, lambda: {it: it for it in choices()}, lambda: label_of(current()), choose)
    elide(box.native)
    return box


def _sampling(state: Blurring) -> Any:
    """The one that a run would take."""
    pattern = state.recipe.operator is None and state.image is not None and mosaic_of(state.image)
    return Bayer(pattern) if pattern else state.recipe.operator


def _is_mosaic(layer: Image) -> bool:
    return bool(mosaic_of(layer) or getattr(layer.metadata.get("cube"), "_whole", None))


def mosaic_layer(viewer: Viewer, layer: Image, sampling: Any) -> Image:
    """The layer itself, unless `mosaic_for` wants its other form. That is then in the viewer."""
    if not _is_mosaic(layer):
        return layer
    cube: Cube = layer.metadata["cube"]
    if is_whole := bool(mosaic_of(layer)):
        cube = replace(cube, data=values_of(layer), missing=mask_of(layer))
    if (wanted := mosaic_for(cube, sampling)) is cube:
        return layer
    for other in viewer.layers:
        if other.unique_id == layer.metadata.get(_OTHER_FORM):
            return other
    data, options, _ = cube_layer(wanted, f"{layer.name}, {'4 planes' if is_whole else 'mosaic'}")
    other = Image(data, **options)
    layer.metadata[_OTHER_FORM], other.metadata[_OTHER_FORM] = other.unique_id, layer.unique_id
    return viewer.add_layer(other)
