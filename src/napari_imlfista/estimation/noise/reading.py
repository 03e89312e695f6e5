"""A picture's grain, impulses, ripples and stripes: all that is found, or all that is proven."""

from dataclasses import replace

import numpy as np

from ...data.cache import Cache
from ...model.grain import Grain
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ..flaws.artifacts import Artifacts, ripple_words
from ..flaws.outliers import read_outliers
from ..flaws.ripples import follows_the_light, read_ripples
from ..flaws.stripes import STOPPED, are_the_sensors, passed
from .blocks import Blocks
from .grain import fit_grain

# A grain is named as spared where it has so many times the deviation of what is counted.
_NOTABLE = 1.5
EVEN_TEXTURE = "an even, fine texture"


def read_grain(
    scene: Scene, asked: Grain | None, seeks_artifacts: bool, cache: Cache
) -> tuple[Grain, tuple[str, ...]]:
    """And what it leaves out, in words. The level stays unset where the picture does not show it.

    A grain that is ``asked`` for has all that looks like noise. Otherwise that takes evidence.
    """
    given = asked or Grain()
    if given.flat is not None and (np.array(given.flat[1::2]) > scene.layout.plane).any():
        raise ValueError(
            f"The flat region {given.flat} reaches past the picture, of shape {scene.layout.plane}."
        )
    found = _with_artifacts(scene, given, cache) if seeks_artifacts else _fit(scene, given, cache)
    if asked or (found.is_white and not found.has_flaws):
        return found, ()
    # What is spared is no part of the noise either, so that is read without it.
    grain, spared = _proven(_fit(scene, found, cache, is_asked=False), scene)
    if not found.is_white and (found.level or 0) > _NOTABLE * (grain.level or 0) and not spared:
        spared = (EVEN_TEXTURE,)
    return grain, spared


def _with_artifacts(scene: Scene, given: Grain, cache: Cache) -> Grain:
    given = replace(given, outliers=given.outliers or read_outliers(scene))
    if given.ripples is None:
        clean = Artifacts(given.outliers).removed_from(scene, cache.large).scene
        picture = clean.picture(clean.representative_indices(1)[0])
        given = replace(given, ripples=read_ripples(picture.planes, picture.measured()) or None)
    found = _fit(scene, given, cache)
    if given.stripes is None and (stripes := found.found_stripes()):
        return _fit(scene, replace(given, stripes=stripes), cache)
    return found


def _fit(scene: Scene, given: Grain, cache: Cache, *, is_asked: bool = True) -> Grain:
    clean = Artifacts.of(NoiseModel(grain=given)).removed_from(scene, cache.large).scene
    blocks, is_flat = Blocks.of(clean, given.flat), given.flat is not None
    found = fit_grain(blocks, scene.psfs, is_flat=is_flat, is_asked=is_asked)
    if found is None and is_flat:
        raise ValueError(f"The flat region {given.flat} shows no noise: it is clipped, or missing.")
    kept = ("flat", "outliers", "ripples", "set_aside", "stripes")
    return replace(found or given, **{name: getattr(given, name) for name in kept})


def _proven(grain: Grain, scene: Scene) -> tuple[Grain, tuple[str, ...]]:
    """Without the artifacts that a scene could give, and their names."""
    spared = []
    if grain.outliers is not None and np.size(grain.outliers) == 1:
        grain, spared = replace(grain, outliers=None), ["single pixels that stand out"]
    ripples = np.reshape(grain.ripples or (), (-1, 2))
    picture = scene.picture(scene.representative_indices(1)[0])
    planes, known = picture.planes, picture.measured()
    ripples = ripples[[not follows_the_light(planes, known, one) for one in ripples]]
    if grain.stripes is not None:
        views = ((planes.mT, known.mT, [psf.mT for psf in scene.psfs]), (planes, known, scene.psfs))
        stripes = tuple(
            deviation * (deviation > 0 and are_the_sensors(values, kept, deviation, psfs))
            for deviation, (values, kept, psfs) in zip(grain.stripes, views, strict=True)
        )
        spared += ["stripes"] * (stripes != tuple(grain.stripes))
        grain = replace(grain, stripes=stripes if any(stripes) else None)
    is_stopped = np.array([passed(scene.psfs, one) < STOPPED for one in ripples], bool)
    removed, kept = (ripples[which].tolist() or None for which in (is_stopped, ~is_stopped))
    grain = replace(grain, ripples=removed, set_aside=kept if scene.psfs else None)
    return grain, (*spared, ripple_words(kept)) if kept else tuple(spared)
