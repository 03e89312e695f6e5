"""The noise's grain, and what it says of the prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.inputs import per_band
from ...data.observation import Observation
from ...estimation.crops import Crop, lost_share
from ...estimation.flaws.outliers import find_outliers, read_outliers
from ...estimation.flaws.ripples import read_ripples, ripples_in
from ...estimation.noise.blocks import Blocks
from ...estimation.noise.grain import fit_grain
from ...model.grain import Grain
from ...model.noise import Noise, Poisson
from ...model.scene import Scene
from ...regularizers.plug_in import PlugIn

# Noise that grows faster than this power of the light is not that of photons.
_MULTIPLICATIVE = 1.5
# A fit of the flattest blocks' spectrum reads a textured picture's white noise a little low, and
# the fit of all blocks a little high. So much of the second is mixed in.
_FROM_ALL_BLOCKS = 0.2
_UNEQUAL = 1.15
_SAMPLE = 50_000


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


def with_level(grain: Grain | None, noise: Noise) -> Grain:
    """For a plug-in prior. ``noise`` stands in for what the flattest blocks did not show."""
    overall = float(np.sqrt(np.mean(noise.levels**2)))
    if grain is None or grain.level is None:
        shares = (noise.levels / (overall or 1)) ** 2
        terms = [(band, 0, 0, share) for band, share in enumerate(shares)]
        is_unequal = shares.max() > _UNEQUAL**2 * shares.min()
        return replace(grain or Grain(), level=overall, terms=terms if is_unequal else None)
    if grain.is_white and grain.flat is None:
        return replace(grain, level=grain.level + _FROM_ALL_BLOCKS * (overall - grain.level))
    return grain


def of_camera(camera: Poisson, crops: list[Crop]) -> Grain:
    """Photon noise, as a plug-in prior takes it."""
    gain, offset, read_noise = (float(np.mean(one)) for one in vars(camera).values())
    values = np.concatenate([np.zeros(0), *(crop.scene.planes[crop.counted] for crop in crops)])
    light = np.maximum(values - offset, 0) if values.size else np.ones(1)
    knots = max(light.max(), gain) * np.linspace(0, 1, 9) ** 2
    mean = read_noise**2 + gain * max(light.mean(), gain / 10)
    growth = np.column_stack([offset + knots, (read_noise**2 + gain * knots) / mean])
    return Grain(level=mean**0.5, growth=growth)


def measured_for(prior: PlugIn, crops: list[Crop], ranges: np.ndarray) -> PlugIn:
    """With what it leaves unset read from the picture, so that all tiles agree."""
    parts = [
        (crop.scene.planes / per_band(ranges, len(ranges))[:, None, None], crop) for crop in crops
    ]
    values = np.concatenate([np.zeros(1), *(one[crop.scene.measured()] for one, crop in parts)])
    spread = float(np.ptp(np.quantile(values[:: values.size // _SAMPLE | 1], [0.02, 0.98])))
    contrast, missing = float(f"{max(spread, 1e-3):.3g}"), round(lost_share(crops), 3)
    return replace(
        prior,
        contrast=prior.contrast or contrast,
        missing_share=missing if prior.missing_share is None else prior.missing_share,
    )
