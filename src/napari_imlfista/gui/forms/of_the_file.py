"""The settings that describe one file, and so stay with its layer. No Qt."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image

from ...model.noise import Poisson
from ...operators.microscope_spec import Microscope
from ...pipeline.recipe import Recipe
from ..layers.facts import optics_of

_NUMBERS = ("spacing", "noise", "fill", "saturation")


def stated_microscope(layer: Image | None) -> Microscope:
    """With nothing typed."""
    return Microscope("widefield" if layer is None else optics_of(layer).get("kind", "widefield"))


class TypedByLayer:
    def __init__(self) -> None:
        self._left: WeakKeyDictionary[Image, Recipe] = WeakKeyDictionary()

    def carried(self, recipe: Recipe, old: Image | None, new: Image | None) -> Recipe:
        """The recipe for a new layer: with what was typed for that, and not for the old one."""
        if old is None:
            return recipe
        self._left[old] = recipe
        if new is not None and new.metadata.get("source_id") == old.unique_id:
            return recipe
        typed = Recipe() if new is None else self._left.get(new, Recipe())
        changes: dict[str, Any] = {name: getattr(typed, name) for name in _NUMBERS}
        for name, blank in (("psf", stated_microscope(new)), ("noise_model", Poisson())):
            if isinstance(getattr(recipe, name), type(blank)):
                own = getattr(typed, name)
                changes[name] = own if isinstance(own, type(blank)) else blank
        return replace(recipe, **changes)
