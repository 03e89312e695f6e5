"""From a file's cube to what is restored. The library and the command decide its axes here."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.axes import Layout, checked_time_axis, resolve_channel_axis
from ..data.inputs import mask_window
from ..data.labels import BandLabels
from ..data.observation import Observation
from ..io.cube import UNLABELLED, Cube, depth_step, may_be_z_stack
from ..io.finer import finer
from ..io.inheritance import default_letters
from ..io.units import to_micrometres
from ..operators.sampling.base import Sampling
from ..operators.sampling.bayer import Bayer
from .optics import space_axes
from .recipe import Recipe


def arranged(cube: Cube, recipe: Recipe) -> Cube:
    """With the recipe's band axis, wavelengths and spacing laid over what the file says."""
    asked, is_volume = recipe.channel_axis, space_axes(recipe) == 3
    if asked is None or (asked == "auto" and is_volume and may_be_z_stack(cube)):
        cube = cube.as_stack()
    elif asked != "auto":
        cube = _with_bands_on(cube, resolve_channel_axis(cube.data.shape, asked))
    if isinstance(recipe.time_axis, int):
        cube = _with_time_on(cube, recipe)
    if is_volume:
        _check_depth(cube.stack_axes)
    if recipe.wavelengths is not None:
        stated = Observation.of(cube.data, None, cube.channel_axis, recipe.wavelengths)
        cube = replace(cube, wavelengths=stated.wavelengths, positions=None, rgb=False)
    return cube


def _with_bands_on(cube: Cube, axis: int | None) -> Cube:
    own = resolve_channel_axis(cube.data.shape, cube.channel_axis)
    if axis == own:
        return cube
    if own is not None and cube._bands_are != "guessed":
        warnings.warn(
            f"The file was read with the shape {cube.data.shape} and its bands on axis {own}, but "
            f"axis {axis} is taken for them, as asked.",
            stacklevel=2,
        )
    return replace(cube, channel_axis=axis, rgb=False, **UNLABELLED)


def _with_time_on(cube: Cube, recipe: Recipe) -> Cube:
    """With that axis named, for a result's file. What was only taken for the bands gives way.

    Pages are counted as they are stored: first.
    """
    time, bands = checked_time_axis(cube.data.shape, recipe.time_axis), cube.channel_axis
    if recipe.channel_axis == "auto" and bands is not None and cube._bands_are != "stated":
        are_pages = cube._bands_are == "pages" and cube.data.ndim == 3 and time == 0
        cube = cube.as_stack() if are_pages or time == bands % cube.data.ndim else cube
    layout = Layout.of(cube.data.shape, cube.channel_axis).with_time(time, None)
    if "T" in (letters := cube.stack_axes) or (place := layout.time_place) is None:
        return cube
    letters = letters if len(letters) == len(layout.stack) else "Q" * len(layout.stack)
    # A calibrated axis keeps its name, and with it its step.
    is_free = letters[place] not in cube.stack_steps
    return (
        replace(cube, stack_axes=f"{letters[:place]}T{letters[place + 1 :]}") if is_free else cube
    )


def time_axis_of(cube: Cube) -> int | None:
    """The one that its file names."""
    bands = resolve_channel_axis(cube.data.shape, cube.channel_axis)
    stack = [axis for axis in range(cube.data.ndim) if axis != bands][:-2]
    is_named = "T" in cube.stack_axes and len(cube.stack_axes) == len(stack)
    return stack[cube.stack_axes.index("T")] if is_named else None


def _check_depth(letters: str) -> None:
    if "Z" in letters[:-1]:
        raise ValueError(f"Its axes are {letters}YX, and a volume needs z last. Save it so.")
    if letters[-1:] not in "ZQ":
        warnings.warn(
            f"Its axes are {letters}YX, with no z. {letters[-1]} is taken for the volume's depth.",
            stacklevel=2,
        )


def calibrated(cube: Cube, spacing: tuple[float, ...] | None) -> Cube:
    """With the spacing that a run used, for the result's file. A map keeps its own."""
    own = (depth_step(cube), *(to_micrometres(cube.pixel_size, cube.pixel_unit) or ()))
    if spacing is None or cube.map_info or tuple(spacing) == own[-len(spacing) :]:
        return cube
    letters, depth = cube.stack_axes, len(Layout.of(cube.data.shape, cube.channel_axis).stack)
    steps = dict(zip("ZYX"[-len(spacing) :], spacing, strict=True))
    stack_steps = dict(cube.stack_steps)
    if "Z" in steps:
        letters = (letters if len(letters) == depth else default_letters(depth))[:-1] + "Z"
        stack_steps["Z"] = (steps["Z"], "micrometer")
    return replace(
        cube,
        stack_axes=letters,
        stack_steps=stack_steps,
        pixel_size=(steps["Y"], steps["X"]),
        pixel_unit="micrometer",
        # That was in the file's own units.
        origin={letter: at for letter, at in cube.origin.items() if letter not in steps},
    )


def like_measured(clean: Cube, sampling: Sampling) -> Cube:
    """The facts of what a sampling makes of a cube. Its values are blank."""
    if not isinstance(sampling, Bayer):
        return finer(clean, 1 / sampling.factor)
    shape = Layout.of(clean.data.shape, clean.channel_axis).shape_without_bands
    scale, offset = (one and one[:1] for one in (clean.scale, clean.offset))
    mosaic = replace(clean, data=np.zeros(shape, clean.data.dtype), channel_axis=None, rgb=False)
    mosaic = replace(mosaic, scale=scale, offset=offset, missing=None, mosaic=sampling.pattern)
    return replace(mosaic, icc_profile=None, _imagej=None, **UNLABELLED)


def like_sharp(clean: Cube, sharp: np.ndarray) -> Cube:
    """A simulated sharp picture, in its cube's place."""
    names = ("pixel_size", "pixel_unit", "map_info", "origin", "descending")
    place = {name: getattr(clean, name) for name in names}
    return Cube(sharp, -1 if sharp.ndim == 3 else None, **place)


def observation_of(cube: Cube) -> Observation:
    wavelengths = None if cube.channel_axis is None else cube.wavelengths
    spacing = to_micrometres(cube.pixel_size, cube.pixel_unit)
    seen = Observation.of(cube.data, cube.missing, cube.channel_axis, wavelengths, spacing)
    labels = BandLabels.of(seen.layout.bands, wavelengths, cube)
    stated = replace(seen, depth_step=depth_step(cube), optics=cube.optics, gamma=cube.gamma)
    mosaic = cube.mosaic if cube.channel_axis is None else None
    stated = replace(stated, named_time=time_axis_of(cube), on_map=cube.map_info)
    return replace(stated, labels=labels, mosaic=mosaic)


def with_mask(cube: Cube, mask: Any) -> Cube:
    """With these values missing too."""
    if mask is None:
        return cube
    seen = Observation.of(cube.data, mask, cube.channel_axis)
    mask = np.broadcast_to(mask_window(seen.missing, seen.layout), seen.layout.shape)
    return replace(cube, missing=mask if cube.missing is None else cube.missing | mask)


def observed_in(cube: Cube, missing: Any, recipe: Recipe) -> Observation:
    """For the library, whose result has the axes of the cube that it was given."""
    used = arranged(cube, recipe)
    if used.data is not cube.data:
        raise ValueError(
            f"This cube has its {cube.bands} pages on its last axis, as bands. To take them for "
            "the planes of a stack, give cube.as_stack()."
        )
    return observation_of(with_mask(used, missing))
