"""A scene's basis: which of its pixels it is learned from, and whether it is worth having."""

from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...data.observation import Observation
from ...kernels.interrupts import checkpoint
from ...kernels.mixing import mix
from ...model.scene import Scene
from ...model.subspace import pixel_fit
from ..crops import Crop
from ..flaws.defects import dead_lines, find_defects
from ..noise.levels import noise_levels
from .basis import colour_basis, cube_basis

_VALUES, _PICTURES = 5_000_000, 6
# Photographs have far more of their detail in the first component; separate stains have less.
_ALIKE = 0.6
_FEW_BANDS = 0.2


def learn_from_crops(crops: list[Crop], noise: np.ndarray, rank: int | None) -> Basis:
    """For a few bands."""
    return colour_basis(*_side_by_side([crop.scene for crop in crops]), noise, rank)


def learn_from_overview(
    overview: Scene, noise: np.ndarray, rank: int | None, *, is_stated: bool, has_defects: bool
) -> Basis:
    """For many bands: from pixels all over the picture, so that no material is passed over.

    Unless it ``is_stated``, ``noise`` is an upper bound.
    """
    indices = overview.telling_indices(_PICTURES)
    step = max(int(np.ceil(np.sqrt(len(indices) * overview.planes[indices[0]].size / _VALUES))), 1)
    scenes = [_thinned(overview.picture(index), step) for index in indices]
    wavelengths = overview.observation.wavelengths
    if has_defects:
        scenes, had_lines = _without_defects(scenes, wavelengths)
        if had_lines and not is_stated:
            # Stripes had raised this bound, and dead lines lowered it.
            noise = noise_levels(*_side_by_side(scenes))
    values, known = _side_by_side(scenes)
    return cube_basis(values, known, noise, rank, is_stated=is_stated, positions=wavelengths)


def _without_defects(scenes: list[Scene], positions: np.ndarray | None) -> tuple[list[Scene], bool]:
    """Defects are found by a basis, which must not have learned them as components.

    So the first basis knows nothing of the lines' means, and both count all that a band has for
    itself as noise.
    """
    masks = [one.measured() & ~dead_lines(one.planes, one.measured()) for one in scenes]
    values = [
        _without_line_means(one.planes, mask) for one, mask in zip(scenes, masks, strict=True)
    ]
    learned_from = np.dstack(values), np.dstack(masks)
    for _ in range(2):
        rough = cube_basis(*learned_from, None, positions=positions)
        found = [find_defects(scene, rough) for scene in scenes]
        if not any(one.notes for one in found):
            return scenes, False
        mended = [one.removed_from(scene) for one, scene in zip(found, scenes, strict=True)]
        if not any(one.is_striped for one in found):
            break
        learned_from = _side_by_side(mended)
    return mended, any(one.is_striped or one.dead.size for one in found)


def _without_line_means(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    values = np.where(known, picture, 0).astype(np.result_type(picture, np.float32))
    for axis in (1, 2):
        checkpoint()
        # A value that stands alone in its line speaks for more of it.
        spans = scipy.ndimage.gaussian_filter1d(known.astype(np.float32), 2, axis)
        shares = known / np.maximum(spans, 1e-6)
        sums, counts = ((shares * one).sum(axis, keepdims=True) for one in (values, 1))
        overall = sums.sum((1, 2), keepdims=True) / (counts.sum((1, 2), keepdims=True) + 1e-6)
        values -= sums / (counts + 1e-6) - overall
    return values


def with_few_gaps_filled(scene: Scene, given: np.ndarray | None, basis: Basis) -> Scene:
    """Fill what was lost besides the ``given`` gaps, if the other bands say enough of it.

    With no gaps that differ by band, a solve needs only the components, and is far quicker.
    """
    if scene.unknown is None or scene.unknown is given or len(scene.psfs) > 1:
        return scene
    if given is not None and (given != given[0]).any():
        return scene
    counts = scene.unknown.sum(axis=0) * (True if given is None else ~given[0])
    if counts.max() > _FEW_BANDS * basis.bands:
        return scene
    values, places = scene.planes.astype(scene.dtype), np.argwhere(counts)
    mean, noise = np.array([basis.mean, basis.noise])[..., None]
    for part in np.array_split(places, 1 + len(places) * basis.bands // _VALUES):
        at = np.s_[:, None, *part.T]
        known = ~scene.unknown[at]
        whitened = basis.whitened(values[at], known)
        fitted = pixel_fit(basis.vectors, basis.priors, whitened, known)
        guessed = mean + noise * mix(basis.vectors, fitted)[:, 0]
        values[at] = np.where(known, values[at], guessed[:, None])
    return replace(scene, observation=Observation.of(values, given, 0))


def are_alike(basis: Basis) -> bool:
    """Whether the bands share most of their detail, as the colours of a photograph do."""
    signal = (basis.vectors * basis.strengths) ** 2
    # A constant band has no detail, and so no say.
    signal = signal[signal.any(axis=1)]
    return bool(np.median(signal[:, 0] / signal.sum(axis=1)) > _ALIKE)


def _thinned(scene: Scene, step: int) -> Scene:
    unknown = None if scene.unknown is None else scene.unknown[:, ::step, ::step]
    return replace(scene, observation=Observation.of(scene.planes[:, ::step, ::step], unknown, 0))


def _side_by_side(scenes: list[Scene]) -> tuple[np.ndarray, np.ndarray]:
    return np.dstack([one.planes for one in scenes]), np.dstack([one.measured() for one in scenes])
