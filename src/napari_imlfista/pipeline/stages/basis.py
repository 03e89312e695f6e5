"""The bands: their noise, their basis and their defects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.basis import Basis
from ...data.inputs import per_band
from ...estimation.crops import Crop, lost_share, sample_crops
from ...estimation.flaws.defects import LEAST_BANDS, Defects, find_defects
from ...estimation.flaws.patterns import Patterns
from ...estimation.noise.fit import fit_noise
from ...estimation.noise.levels import typical_noise
from ...estimation.spectra.basis import MANY_BANDS
from ...estimation.spectra.photons import FEW_PHOTONS, mean_photons, photon_basis
from ...estimation.spectra.sampling import (
    are_alike,
    has_patterns,
    learn_from_crops,
    learn_from_sample,
    learning_sample,
    with_few_gaps_filled,
)
from ...model.noise import Noise, Poisson
from ...model.scene import Scene
from ..decision import Decision
from ..recipe import Recipe
from ..wanted import wanted_subspace

# A line with fewer known values hides its stripe.
_TELLING_LINE = 12


@dataclass(frozen=True, eq=False)
class Spectra:
    """Crops without their defects, their noise, and the basis if one is worth having."""

    crops: list[Crop]
    noise: Noise
    are_alike: bool
    basis: Basis | None = None
    has_defects: bool = False

    def decision(self, recipe: Recipe) -> Decision:
        if (basis := self.basis) is None:
            unmet = {"subspace": wanted_subspace(recipe), "defects": recipe.defects}
            return Decision({name: False for name, wanted in unmet.items() if wanted})
        unit = recipe.data_range
        ranges = unit if np.ndim(unit) else basis.ranges(unit)
        numbers = ", ".join(map(str, basis.ignored))
        note = f"The basis ignores these bands, which were made from their neighbours: {numbers}."
        settings = {"subspace": basis, "defects": self.has_defects, "data_range": ranges}
        return Decision(settings, [note] * bool(basis.ignored))


def read_noise(scene: Scene, stated: Any) -> Noise:
    levels = None if stated is None else per_band(stated, scene.layout.bands)
    return fit_noise(scene, sample_crops(scene), levels)


def read_basis(
    scene: Scene,
    overview: Scene,
    stated: np.ndarray | None,
    rank: int | None,
    camera: Poisson | None,
    *,
    has_defects: bool,
    is_patterned: bool,
) -> Basis:
    """Of many bands."""
    if camera is not None and mean_photons(scene, camera) < FEW_PHOTONS:
        return photon_basis(scene, camera, rank, has_defects)
    return learn_from_sample(
        learning_sample(overview, scene, is_patterned=is_patterned),
        typical_noise(scene) if stated is None else stated,
        rank,
        overview.observation.wavelengths,
        is_stated=stated is not None,
        has_defects=has_defects,
        is_patterned=is_patterned,
    )


def read_spectra(
    scene: Scene, overview: Scene, stated: Any, asked: Any, defects: bool, camera: Poisson | None
) -> Spectra:
    """``stated`` and ``asked`` are the recipe's `noise` and `subspace`.

    A few bands get their basis from their noise. Many get their noise from their basis.
    """
    bands, crops = scene.layout.bands, sample_crops(scene)
    stated = None if stated is None else per_band(stated, bands)
    basis = asked if isinstance(asked, Basis) else None
    rank = asked if isinstance(asked, int) else None
    defects &= bands >= LEAST_BANDS
    if bands >= MANY_BANDS and (basis or (asked and crops)):
        is_patterned = defects and has_patterns(scene)
        flaws = {"has_defects": defects, "is_patterned": is_patterned}
        basis = basis or read_basis(scene, overview, stated, rank, camera, **flaws)
        crops = _mended_crops(scene, crops, basis, camera, **flaws)
        noise = fit_noise(scene, crops, np.array(basis.noise))
        noise = replace(noise, is_stated=stated is not None, camera=camera)
        return Spectra(crops, noise, True, basis, defects)
    noise = fit_noise(scene, crops, stated)
    if basis is None and asked is not None and crops and bands > 1:
        basis = learn_from_crops(crops, noise.levels, rank or None)
        if not rank and not (asked and are_alike(basis)):
            return Spectra(crops, noise, are_alike(basis))
    return Spectra(crops, noise, basis is not None, basis)


def mended(
    scene: Scene,
    basis: Basis,
    has_defects: bool,
    camera: Poisson | None,
    patterns: Patterns | None = None,
) -> tuple[Scene, Defects | None]:
    """One picture without its ignored bands and its defects, and what those were."""
    left = _without_ignored(scene, basis)
    defects = (find_defects(left, basis, patterns, camera) or None) if has_defects else None
    left = left if defects is None else defects.removed_from(left)
    return with_few_gaps_filled(left, scene.unknown, basis), defects


def _without_ignored(scene: Scene, basis: Basis) -> Scene:
    if not basis.ignored:
        return scene
    ignored = np.isin(np.arange(basis.bands), basis.ignored)[:, None, None]
    return scene.without(np.broadcast_to(ignored, scene.planes.shape))


def _mended_crops(
    scene: Scene,
    crops: list[Crop],
    basis: Basis,
    camera: Poisson | None,
    has_defects: bool,
    is_patterned: bool,
) -> list[Crop]:
    side = min((min(crop.counted.shape[1:]) for crop in crops), default=0)
    if has_defects and not scene.layout.stack and side * (1 - lost_share(crops)) < _TELLING_LINE:
        is_patterned = True
    if is_patterned:
        # The search would take for noise the stripes that only whole lines reveal.
        whole, defects = mended(
            scene.picture(scene.telling_indices(1)[0]), basis, has_defects, camera
        )
        crops = crops if defects is None else sample_crops(whole)
    return [_mended(crop, basis, has_defects and not is_patterned, camera) for crop in crops]


def _mended(crop: Crop, basis: Basis, has_defects: bool, camera: Poisson | None) -> Crop:
    scene, _ = mended(crop.scene, basis, has_defects, camera, Patterns())
    return replace(crop, scene=scene, counted=crop.counted & scene.measured())
