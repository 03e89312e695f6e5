"""The noise's grain: reading it, and taking out its impulses, ripples and stripes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...estimation.crops import sample_crops
from ...estimation.flaws.outliers import find_outliers, read_outliers
from ...estimation.flaws.ripples import read_ripples, ripples_in
from ...estimation.flaws.stripes import column_offsets
from ...estimation.noise.blocks import Blocks
from ...estimation.noise.grain import fit_grain
from ...estimation.weight.prior import fills_the_frame
from ...model.grain import Grain
from ...model.scene import Scene
from ...regularizers import Automatic, PlugIn, Regularizer

# Noise that grows faster than this power of the light is not that of photons.
_MULTIPLICATIVE, _BENT = 1.65, 1.8
_TO_KEEP = "If that belongs to the scene, set noise_model to gaussian."


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A scene without a grain's flaws, and what the user is told of them."""

    scene: Scene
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
    found = _fitted(scene, given)
    if mend and given.stripes is None and (stripes := found.found_stripes()):
        return _fitted(scene, replace(given, stripes=stripes))
    return found


def _fitted(scene: Scene, given: Grain) -> Grain:
    blocks = Blocks.of(cleaned(scene, given).scene, given.flat)
    found = fit_grain(blocks, scene.psfs, is_flat=given.flat is not None)
    if found is None and given.flat is not None:
        raise ValueError(f"The flat region {given.flat} shows no noise: it is clipped, or missing.")
    kept = {name: getattr(given, name) for name in ("flat", "outliers", "ripples", "stripes")}
    return replace(found or given, **kept)


def as_noise_model(found: Grain, scene: Scene, prior: type[Regularizer]) -> Grain | str | None:
    """What "auto" stands for. None leaves it open whether the noise is that of photons."""
    if found.has_flaws:
        return found
    if not (issubclass(prior, PlugIn) or fills_the_frame(sample_crops(scene))):
        return None
    if not found.is_white or _is_multiplicative(found):
        return found
    is_even = prior is Automatic and found.level is not None and found.growth is None
    return "gaussian" if is_even or issubclass(prior, PlugIn) else None


def _is_multiplicative(grain: Grain) -> bool:
    if grain.growth is None:
        return False
    lowest, *_, highest = grain.growth[::2]
    dark, middle, bright, third = grain.variance(
        np.r_[np.linspace(lowest, highest, 3), highest / 3]
    )
    # Above a camera's offset photons' variance is a straight line, however steep it looks from 0.
    return bool(bright - middle > _BENT * (middle - dark) and bright > 3**_MULTIPLICATIVE * third)


def cleaned(scene: Scene, grain: Any) -> Cleaned:
    """For a recipe's `noise_model`."""
    if not isinstance(grain, Grain):
        return Cleaned(scene)
    notes = list[str]()
    if grain.outliers is not None and (found := find_outliers(scene, grain.outliers)).any():
        scene = scene.without(found)
        notes.append("Impulses, such as salt and pepper, were taken as missing.")
    if grain.ripples is not None or grain.stripes is not None:
        scene = _without_patterns(scene, grain)
    if grain.ripples is not None:
        periods = 1 / np.hypot(*np.reshape(grain.ripples, (-1, 2)).T)
        notes.append(
            f"A ripple with a period of {' and '.join(f'{n:.3g}' for n in periods)} pixels covers "
            f"the frame, and was removed. {_TO_KEEP}"
        )
    if grain.stripes is not None:
        notes.append(f"Stripes of about {max(grain.stripes):.2g} were removed. {_TO_KEEP}")
    return Cleaned(scene, tuple(notes))


def _without_patterns(scene: Scene, grain: Grain) -> Scene:
    seen, measured = scene.observation, scene.measured()
    values = np.array(seen.values, seen.dtype)
    for index in np.ndindex(measured.shape[:-2]):
        plane, known = seen.layout.to_planes(values)[index], measured[index]
        if grain.ripples is not None:
            plane -= ripples_in(plane, known, grain.ripples) * known
        if grain.stripes is not None:
            plane -= column_offsets(plane.T, known.T, grain.stripes[0])[:, None] * known
            plane -= column_offsets(plane, known, grain.stripes[1]) * known
    missing = None if scene.unknown is None else seen.layout.from_planes(scene.unknown)
    return replace(scene, observation=replace(seen, values=values, missing=missing))
