"""All that the Restore and Degrade tabs are set to. No Qt."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Labels

from ...data.inputs import broadcast_mask
from ...data.labels import BandLabels
from ...data.observation import Observation
from ...estimation.psf.found import Found
from ...explorer.record import LayerJob
from ...explorer.sampling import fitting_reference, for_fusion
from ...explorer.settings import Settings
from ...model.camera import Poisson
from ...operators.estimate_spec import Estimate
from ...operators.microscope_spec import Microscope
from ...operators.psf import psf_of_bands
from ...operators.psf_field import PsfField
from ...operators.psf_shape import Shape, reshaped
from ...operators.psf_spec import widens
from ...operators.sampling.bayer import Bayer
from ...operators.sampling.own import Operator
from ...recipe.job import observe
from ...recipe.optics import is_optical, space_axes, with_stated_optics
from ...recipe.recipe import Recipe
from ...settings.declaration import option
from ...settings.kinds import Count, Number
from ..layers.facts import (
    band_axis,
    could_be_stack,
    depth_step_of,
    full_data,
    layout_of,
    mask_of,
    named_time,
    optics_of,
    own_scale,
    reference_of,
    spacing_of,
    values_of,
)
from ..layers.sampled import MEASUREMENTS, map_of, mosaic_of, stated_sampling

#: In the metadata of a layer whose first axes are a grid.
IS_FIELD = "is_psf_field"
_OF_ONE_IMAGE = ("spacing", "noise", "fill", "saturation", "defects", "time_axis")
_WITH_ANY_SAMPLING: dict[str, Any] = {
    "gamma": "auto",
    **dict.fromkeys(("psf", "polish", "noise_model", "subspace")),
}


@dataclass(frozen=True, eq=False)
class Estimated:
    """What was found in a layer. It counts for as long as both stay chosen."""

    asked: Estimate
    image: Image
    estimate: Found
    shape: Shape | None = None

    @cached_property
    def found(self) -> Found:
        """In the shape that it was dragged to."""
        if self.shape is None:
            return self.estimate
        return replace(self.estimate, psfs=[reshaped(self.estimate.psfs[0], self.shape)])


@dataclass(frozen=True, eq=False)
class Blurring:
    """A layer and a blur. If that `is_measured`, `psf_source` is a layer, an array or None."""

    recipe: Recipe = field(default_factory=Recipe)
    image: Any = None
    is_measured: bool = False
    psf_source: Any = None
    estimated: Estimated | None = None

    @property
    def found(self) -> Found | None:
        one = self.estimated
        return (
            one.found if one and one.asked == self.recipe.psf and one.image is self.image else None
        )

    def full_recipe(self) -> Recipe:
        """With a measured or an estimated PSF as it is now."""
        source, spacing = self.psf_source, self.recipe.psf_spacing
        if (found := self.found) is not None:
            return replace(self.recipe, psf=found.as_option())
        if not self.is_measured:
            return self.recipe
        if source is None:
            raise ValueError("Choose the layer that holds the PSF, or set Blur to None.")
        if isinstance(source, Image) and source.metadata.get(IS_FIELD):
            source = PsfField(values_of(source))
        if isinstance(source, Image):
            values, name, axis = values_of(source), f"The layer {source.name!r}", band_axis(source)
            steps = spacing_of(source)
            if (
                could_be_stack(source)
                and axis is not None
                and not self._has_bands(values.shape[axis])
            ):
                axis = None
            if steps and (depth := depth_step_of(source, axis)):
                steps = (depth, *steps)
            source, spacing = psf_of_bands(values, axis, name), spacing or steps
        return replace(self.recipe, psf=source, psf_spacing=spacing)

    def _has_bands(self, count: int) -> bool:
        is_stack = self.image is None or np.size(self.recipe.spacing) == 3
        return not is_stack and layout_of(self.image).bands == count

    def wants_volume(self) -> bool:
        """Whether a layer of three axes can only be meant as a z stack."""
        recipe = self.recipe if self.psf_source is None else self.full_recipe()
        is_scaled = self.image is not None and own_scale(self.image)[0][0] != 1
        return space_axes(recipe) == 3 or (
            is_optical(recipe) and recipe.spacing is None and is_scaled
        )

    def observation(self) -> Observation:
        if isinstance(self.recipe.operator, Operator):
            if self._mask() is not None:
                raise ValueError("A back-projection takes no mask: it is not what was measured.")
            return observe(self.image.metadata.get(MEASUREMENTS, ()), None, self.recipe)
        layer, axis = self.image, band_axis(self.image)
        if (
            axis is not None
            and could_be_stack(layer)
            and (axis == self.recipe.time_axis or self.wants_volume())
        ):
            axis = None
        wavelengths = layer.metadata.get("wavelengths")
        fits = axis is not None and np.size(wavelengths) == layout_of(layer).bands
        # A scale with no unit is in micrometres wherever a microscope is concerned.
        assumed = is_optical(self.recipe)
        seen = Observation.of(
            values_of(layer),
            self._mask(),
            axis,
            wavelengths if fits else None,
            spacing_of(layer, assumed=assumed),
        )
        depth = depth_step_of(layer, axis, assumed=assumed)
        labels = BandLabels.of(seen.layout.bands, seen.wavelengths, layer.metadata.get("cube"))
        gamma = getattr(layer.metadata.get("cube"), "gamma", None)
        seen = replace(seen, depth_step=depth, optics=optics_of(layer), labels=labels, gamma=gamma)
        return replace(
            seen, named_time=named_time(layer), mosaic=mosaic_of(layer), on_map=map_of(layer)
        )

    def fitted_recipe(self) -> Recipe:
        """With what the layer states of its optics."""
        recipe = self.full_recipe()
        if self.image is None or not (is_optical(recipe) or widens(recipe.psf)):
            return recipe
        return with_stated_optics(self.observation(), recipe)[1]

    def _mask(self) -> Any:
        return None


@dataclass(frozen=True, eq=False)
class Restoring(Settings, Blurring):
    """`missing` and `reference` are layers, arrays or None."""

    PROBLEM = (*Settings.PROBLEM, "is_measured", "psf_source", "found")
    UNDONE = (*Settings.UNDONE, "is_measured", "psf_source", "estimated")

    reference: Any = None

    def job(self) -> LayerJob:
        job = LayerJob(self.observation(), self.full_recipe(), self.image)
        clean = reference_of(self.image, self.reference)
        return job if clean is None else replace(job, reference=fitting_reference(clean, job))

    def _mask(self) -> Any:
        """The layer's own and the painted one."""
        own = mask_of(self.image)
        if not isinstance(self.missing, Labels):
            return own if self.missing is None else self.missing
        painted = np.asarray(full_data(self.missing)) != 0
        return painted if own is None else broadcast_mask(painted, layout_of(self.image)) | own


@dataclass(frozen=True, eq=False)
class Degrading(Blurring):
    missing: float = option(0.0, "The percentage of values to remove.", kind=Number(0, 99.9))
    noise: float = option(0.0, "Gaussian noise, in percent of the data range.", kind=Number(0))
    seed: int = option(0, "The same seed gives the same noise and gaps.", kind=Count(0))


def stated_microscope(layer: Image | None) -> Microscope:
    """With nothing typed."""
    return Microscope("widefield" if layer is None else optics_of(layer).get("kind", "widefield"))


class TypedByLayer:
    def __init__(self) -> None:
        self._left: WeakKeyDictionary[Image, Recipe] = WeakKeyDictionary()

    def carried(self, recipe: Recipe, old: Image | None, new: Image | None) -> Recipe:
        """The recipe for a new layer: with what was typed for that, and not for the old one."""
        if old is not None:
            self._left[old] = recipe
        left = None if new is None else self._left.get(new)
        sampling = stated_sampling(new) if left is None else left.operator or None
        reset = for_fusion(recipe.operator, sampling)
        recipe = self._described(replace(recipe, operator=None, **reset), old, new)
        if isinstance(sampling, Bayer) and new is not None and band_axis(new) is not None:
            # That choice led from a mosaic's planes to the mosaic.
            sampling = None
        try:
            return replace(recipe, operator=sampling)
        except ValueError:
            return replace(recipe, operator=sampling, **_WITH_ANY_SAMPLING)

    def _described(self, recipe: Recipe, old: Image | None, new: Image | None) -> Recipe:
        if old is None:
            return recipe
        if new is not None and new.metadata.get("source_id") == old.unique_id:
            return recipe
        typed = Recipe() if new is None else self._left.get(new, Recipe())
        changes: dict[str, Any] = {name: getattr(typed, name) for name in _OF_ONE_IMAGE}
        for name, blank in (("psf", stated_microscope(new)), ("noise_model", Poisson())):
            if isinstance(getattr(recipe, name), type(blank)):
                own = getattr(typed, name)
                changes[name] = own if isinstance(own, type(blank)) else blank
        # A colour photograph is hardly from the last stack's microscope.
        if new is not None and new.rgb and "psf" in changes:
            changes["psf"] = typed.psf
        return replace(recipe, **changes)
