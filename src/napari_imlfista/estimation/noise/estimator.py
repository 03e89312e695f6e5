"""The one entry to the noise's estimates: first its kind, then its level in each band."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...data.cache import Cache
from ...data.inputs import largest_known
from ...model.camera import Poisson
from ...model.grain import Grain
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ..crops import Crop, sample_crops
from ..flaws.artifacts import Artifacts
from ..weight.prior import fills_the_frame
from .camera import fit_camera
from .ceiling import is_drawing, white_ceiling
from .counts import fit_counts
from .fit import fit_levels
from .reading import read_grain

# No float holds the square of much more.
_LARGEST = 1e150
# Noise that grows faster than this power of the light, and bends so much, is not that of photons.
_MULTIPLICATIVE, _CURVED = 1.65, 1.8
# Bands share their noise where some mix of them has under this share of another's variance.
_SHARED = 0.05
# A level stands unless it is so many times the ceiling.
_CLEARLY = 1.5


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """What the kind of data says of its noise, and what a run needs to know of it.

    Attributes
    ----------
    grain : Noise of an unknown kind may have one.
    photons : They are likely, as under a microscope.
    one_camera : All bands were counted by the same, however few photons each has.
    artifacts : A grain's impulses, ripples and stripes are to be sought.
    levels : Each band's is needed.
    """

    grain: bool = False
    photons: bool = False
    one_camera: bool = False
    artifacts: bool = False
    levels: bool = False


def estimate_noise(
    scene: Scene, noise: NoiseModel, expected: Expectation, *, cache: Cache
) -> NoiseModel:
    """What is known of the ``noise``, with its gaps filled."""
    is_open = noise.is_open and expected.grain and not noise.grain
    if is_open and not scene.psfs:
        crops = cache(sample_crops, scene)
        if is_drawing(crops):
            return fit_levels(NoiseModel(levels=np.zeros(scene.bands)), scene, crops)
    if noise.has_gaps and (noise.grain or (noise.is_open and expected.grain)):
        grain, spared = read_grain(scene, noise.grain, expected.artifacts, cache)
        noise = replace(noise, grain=grain, spared=spared)
    if noise.camera or (noise.is_open and _may_be_photons(noise.grain, scene, cache)):
        noise = replace(noise, camera=_read_camera(scene, noise, expected))
    if expected.levels:
        clean = Artifacts.of(noise).removed_from(scene, cache.large).scene
        noise = fit_levels(noise, clean, crops := cache(sample_crops, clean))
        if is_open and noise.is_white and noise.camera is None:
            noise = _below_ceiling(noise, crops)
    return replace(noise, is_open=False)


def _below_ceiling(noise: NoiseModel, crops: list[Crop]) -> NoiseModel:
    """In a small block, a bright pattern spills over all frequencies."""
    ceilings = np.array([white_ceiling(crops, band) for band in range(len(noise.levels))])
    flattest = noise.grain.levels(len(ceilings)) if noise.grain and noise.grain.level else 0
    if (np.maximum(noise.levels, flattest) <= _CLEARLY * ceilings).all():
        return noise
    return replace(noise, grain=None, levels=np.minimum(noise.levels, ceilings), bands=())


def _may_be_photons(grain: Grain | None, scene: Scene, cache: Cache) -> bool:
    """Their noise is white. Stars or a few photons mislead the grain."""
    if grain is None or grain.has_flaws:
        return grain is None
    if not fills_the_frame(cache(sample_crops, scene)):
        return True
    if (
        grain.growth is None
        and grain.level
        and largest_known(scene.planes, scene.unknown) > _LARGEST
    ):
        # No camera could be read, and nothing hints at one.
        return False
    return grain.is_white and not _is_shared(grain)


def _is_shared(grain: Grain) -> bool:
    """Each band counts its own photons, which a grey picture's three equal colours do not."""
    if grain.mixing is None:
        return False
    variances = np.linalg.eigvalsh(grain.covariance(math.isqrt(len(grain.mixing)), 0)[..., 0, 0])
    return bool(variances[0] < _SHARED * variances[-1])


def _is_multiplicative(grain: Grain | None) -> bool:
    """Or so it seems: with a photon or less in each, the flattest blocks are far too quiet."""
    if grain is None or grain.growth is None:
        return False
    lowest, *_, highest = grain.growth[::2]
    dark, middle, bright, third = grain.variance(
        np.r_[np.linspace(lowest, highest, 3), highest / 3]
    )
    # Above a camera's offset photons' variance is a straight line, however steep it looks from 0.
    is_curved = bright - middle > _CURVED * (middle - dark)
    return bool(is_curved and bright > 3**_MULTIPLICATIVE * third)


def _read_camera(scene: Scene, noise: NoiseModel, expected: Expectation) -> Poisson | None:
    """None where none is stated, and the noise does not look like that of photons."""
    stated = noise.camera
    if not expected.one_camera:
        _check_size(scene, is_needed=bool(stated) or expected.photons)
    if stated and stated.is_known:
        return stated
    if expected.one_camera:
        camera, is_photons = fit_counts(scene, stated or Poisson())
    else:
        is_doubted = _is_multiplicative(noise.grain)
        camera, is_photons = fit_camera(scene, stated or Poisson(), expected.photons, is_doubted)
    return camera if stated or is_photons else None


def _check_size(scene: Scene, *, is_needed: bool) -> None:
    """A camera is read from variances in the image's own units. Too small ones pass for white."""
    peak = largest_known(scene.planes, scene.unknown)
    if peak > _LARGEST or (peak < 1 / _LARGEST and is_needed):
        raise ValueError(
            f"The values are too {'large' if peak > 1 else 'small'} for their photon noise to be "
            f"read: they reach {peak:.2g}. Multiply the image by a constant first."
        )
