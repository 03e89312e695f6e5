"""A cube's basis, from a few photons or from a sample of its pixels."""

from ...data.basis import Basis
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ..flaws.defects import Removal
from ..noise.levels import typical_noise
from .photons import FEW_PHOTONS, mean_photons, photon_basis
from .sampling import has_patterns, learn_from_sample, learning_sample


def learn_basis(
    scene: Scene, overview: Scene, noise: NoiseModel, rank: int | None, removal: Removal
) -> Basis:
    """``scene`` may be a part of the image, and ``overview`` all of it, thinned out."""
    if noise.camera is not None and mean_photons(scene, noise.camera) < FEW_PHOTONS:
        return photon_basis(scene, noise.camera, rank, bool(removal))
    is_patterned = bool(removal) and has_patterns(scene, removal)
    return learn_from_sample(
        learning_sample(overview, scene, is_patterned=is_patterned),
        noise.levels if noise.is_stated else typical_noise(scene),
        rank,
        overview.observation.wavelengths,
        is_stated=noise.is_stated,
        removal=removal,
        is_patterned=is_patterned,
    )
