"""The part of settling that concerns the bands: their noise, their basis and their defects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.basis import Basis
from ..data.inputs import per_band
from ..data.observation import Observation
from ..estimation.automatic import Noise
from ..estimation.crops import Crop, lost_share, sample_crops
from ..estimation.defects import LEAST_BANDS, Defects, find_defects
from ..estimation.noise import typical_noise
from ..estimation.spectra import (
    are_alike,
    learn_from_crops,
    learn_from_overview,
    with_few_gaps_filled,
)
from ..estimation.subspace import MANY_BANDS
from ..kernels.blas import one_blas_thread
from ..model.data_term import DataTerm
from ..model.noise import Poisson, is_known
from ..model.scene import Scene, scaled_bounds
from ..model.subspace import Subspace
from ..operators.estimate_spec import Estimate
from ..regularizers import Automatic
from .job import Job
from .recipe import Recipe, wanted_noise_model, wanted_subspace

# A line with fewer known values hides its stripe.
_TELLING_LINE = 12


@dataclass(frozen=True, eq=False)
class Spectra:
    """Crops without their defects, their noise, and the ``settings`` that follow from the basis."""

    crops: list[Crop]
    noise: Noise
    are_alike: bool
    settings: dict[str, Any]
    notes: list[str]


def is_open(recipe: Recipe) -> bool:
    """Whether the regularizer, the subspace or what goes with that is still to be chosen."""
    is_automatic = isinstance(recipe.regularizer, Automatic) or recipe.polish == "auto"
    return bool(is_automatic or recipe.subspace or recipe.defects)


def has_findings(recipe: Recipe) -> bool:
    """Whether more than the weight is still to be read from the image."""
    model = wanted_noise_model(recipe)
    is_sought = model == "auto" or (isinstance(model, Poisson) and not is_known(model))
    return is_sought or is_open(recipe) or isinstance(recipe.psf, Estimate)


def read_spectra(job: Job, overview: Observation | None) -> Spectra:
    recipe, scene = job.recipe, job.scene()
    bands, crops = scene.layout.bands, sample_crops(scene)
    stated = None if recipe.noise is None else per_band(recipe.noise, bands)
    asked = wanted_subspace(recipe)
    if recipe.defects and (not asked or bands < LEAST_BANDS):
        raise ValueError(
            f"Defects are found in a subspace of at least {LEAST_BANDS} bands, and here there are "
            f"{bands}{'' if asked else ' with no subspace'}. Check channel_axis, and set subspace."
        )
    basis = asked if isinstance(asked, Basis) else None
    rank = asked if isinstance(asked, int) else None
    has_defects = recipe.weight == "auto" if recipe.defects is None else recipe.defects
    has_defects &= bands >= LEAST_BANDS
    if basis or (asked and crops and bands >= MANY_BANDS):
        whole = scene if overview is None else replace(job, observation=overview).scene()
        basis = basis or learn_from_overview(
            whole,
            typical_noise(scene) if stated is None else stated,
            rank,
            is_stated=stated is not None,
            has_defects=has_defects,
        )
    if basis and bands >= MANY_BANDS:
        crops = _mended_crops(scene, crops, basis, has_defects)
        noise = replace(Noise.of(scene, crops, np.array(basis.noise)), is_stated=stated is not None)
    else:
        noise = Noise.of(scene, crops, stated)
        if asked and not basis and crops and bands > 1:
            basis = learn_from_crops(crops, noise.levels, rank)
            basis = basis if rank or are_alike(basis) else None
    if basis is None:
        is_alike = bands > 1 and bool(crops) and asked is False
        is_alike = is_alike and are_alike(learn_from_crops(crops, noise.levels, None))
        return Spectra(crops, noise, is_alike, {"subspace": False} if asked else {}, [])
    ranges = recipe.data_range if np.ndim(recipe.data_range) else basis.ranges(recipe.data_range)
    settings = {"subspace": basis, "defects": has_defects, "data_range": ranges}
    return Spectra(crops, noise, True, settings, _notes(basis))


@one_blas_thread()
def mended(scene: Scene, basis: Basis, has_defects: bool) -> tuple[Scene, Defects | None]:
    """One picture without its bands of noise and its defects, and what those were."""
    left = _without_ignored(scene, basis)
    defects = find_defects(left, basis) if has_defects else None
    if defects is None or not defects.notes:
        defects = None
    else:
        left = defects.removed_from(left)
    return with_few_gaps_filled(left, scene.unknown, basis), defects


def posed(scene: Scene, recipe: Recipe) -> tuple[DataTerm, np.ndarray | None, Subspace | None]:
    """One picture's data term under a settled recipe, and its unknowns' bounds and space."""
    ranges, roots = per_band(recipe.data_range, scene.bands), recipe.regularizer.takes_roots
    fit, bounds = scene.fit((), ranges, roots=roots), scaled_bounds(recipe.bounds, ranges)
    if not recipe.subspace:
        return fit, bounds, None
    subspace = Subspace.of(recipe.subspace, ranges)
    return subspace.term(fit, bounds), None, subspace


def _without_ignored(scene: Scene, basis: Basis) -> Scene:
    if not basis.ignored:
        return scene
    ignored = np.isin(np.arange(basis.bands), basis.ignored)[:, None, None]
    return scene.without(np.broadcast_to(ignored, scene.planes.shape))


def _mended_crops(scene: Scene, crops: list[Crop], basis: Basis, has_defects: bool) -> list[Crop]:
    side = min((min(crop.counted.shape[1:]) for crop in crops), default=0)
    if has_defects and not scene.layout.stack and side * (1 - lost_share(crops)) < _TELLING_LINE:
        # The search would take for noise the stripes that only whole lines reveal.
        whole, defects = mended(scene.picture(()), basis, has_defects)
        crops = crops if defects is None else sample_crops(whole)
        has_defects = False
    return [_mended(crop, basis, has_defects) for crop in crops]


def _mended(crop: Crop, basis: Basis, has_defects: bool) -> Crop:
    scene, _ = mended(crop.scene, basis, has_defects)
    return replace(crop, scene=scene, counted=crop.counted & scene.measured())


def _notes(basis: Basis) -> list[str]:
    if not basis.ignored:
        return []
    numbers = ", ".join(map(str, basis.ignored))
    return [f"These bands hold only noise, and were made anew from their neighbours: {numbers}."]
