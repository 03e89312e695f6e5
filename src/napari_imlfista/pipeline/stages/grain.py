"""The noise's grain: reading it, and taking out its impulses and ripples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.observation import Observation
from ...estimation.flaws.outliers import find_outliers, read_outliers
from ...estimation.flaws.ripples import read_ripples, ripples_in
from ...estimation.noise.blocks import Blocks
from ...estimation.noise.grain import fit_grain
from ...model.grain import Grain
from ...model.scene import Scene

# Noise that grows faster than this power of the light is not that of photons.
_MULTIPLICATIVE = 1.5


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A scene without a grain's outliers and ripples, and those outliers."""

    scene: Scene
    outliers: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def read_grain(scene: Scene, given: Grain, mend: bool) -> Grain:
    """``given`` with its gaps filled. The level stays unset where the picture does not show it."""
    if given.flat is not None and (np.array(given.flat[1::2]) > scene.layout.plane).any():
        raise ValueError(
            f"The flat region {given.flat} reaches past the picture, of shape {scene.layout.plane}."
        )
    if mend:
        given = replace(given, outliers=given.outliers or read_outliers(scene))
        index = scene.telling_indices(1)[0]
        first = cleaned(scene.picture(index), replace(given, ripples=None)).scene
        given = replace(
            given, ripples=given.ripples or read_ripples(first.planes, first.measured()) or None
        )
    scene = cleaned(scene, given).scene
    found = fit_grain(Blocks.of(scene, given.flat), scene.psfs, is_flat=given.flat is not None)
    if found is None and given.flat is not None:
        raise ValueError(f"The flat region {given.flat} shows no noise: it is clipped, or missing.")
    return replace(found or given, flat=given.flat, outliers=given.outliers, ripples=given.ripples)


def is_beyond_photons(grain: Grain) -> bool:
    """Whether neither even white noise nor that of photons would account for it."""
    if grain.outliers or grain.ripples or grain.flat or not grain.is_white:
        return True
    if grain.growth is None:
        return False
    knots = np.array(grain.growth[::2])
    lights = np.array([knots[-1] / 3, knots[-1]])
    return bool(lights[0] > 0 and np.divide(*grain.variance(lights)[::-1]) > 3**_MULTIPLICATIVE)


def cleaned(scene: Scene, grain: Any) -> Cleaned:
    """For a recipe's `noise_model`."""
    if not isinstance(grain, Grain):
        return Cleaned(scene)
    outliers, notes = None, list[str]()
    if grain.outliers is not None and (found := find_outliers(scene, grain.outliers)).any():
        scene, outliers = scene.without(found), found
        notes.append("Impulses, such as salt and pepper, were taken as missing.")
    if grain.ripples is not None:
        seen, known = scene.observation, scene.measured()
        values = np.array(seen.values, seen.dtype)
        for index in np.ndindex(known.shape[:-2]):
            plane = seen.layout.to_planes(values)[index]
            plane -= ripples_in(plane, known[index], grain.ripples) * known[index]
        scene = replace(scene, observation=Observation(values, seen.layout, _missing(scene)))
        periods = 1 / np.hypot(*np.reshape(grain.ripples, (-1, 2)).T)
        notes.append(
            f"A ripple with a period of {' and '.join(f'{n:.3g}' for n in periods)} pixels covers "
            "the frame, and was removed. If it belongs to the scene, set noise_model to gaussian."
        )
    return Cleaned(scene, outliers, tuple(notes))


def _missing(scene: Scene) -> np.ndarray | None:
    return None if scene.unknown is None else scene.layout.from_planes(scene.unknown)
