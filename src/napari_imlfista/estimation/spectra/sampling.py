"""A scene's basis: which of its pixels it is learned from, and whether it is worth having."""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...data.blocks import Block, central
from ...data.observation import Observation
from ...kernels.interrupts import checkpoint
from ...kernels.mixing import mix
from ...model.scene import Scene
from ...model.subspace import pixel_fit
from ..crops import Crop
from ..flaws.defects import Removal, find_defects, patterns_of, upright_dead_lines
from ..flaws.impulses import clipped_spikes
from ..flaws.lines import Lines
from ..flaws.patterns import Patterns
from ..noise.levels import noise_levels
from .basis import colour_basis, cube_basis, rough_basis

_VALUES, _PICTURES, _LEAST_WINDOW = 5_000_000, 6, 32**2
# What is left of stripes would be among the weaker components. Gains take a third turn.
_ROUGH_RANKS = (5, 12, 12)
# Photographs have far more of their detail in the first component; separate stains have less.
_ALIKE = 0.6
_FEW_BANDS = 0.2


def learn_from_crops(crops: list[Crop], noise: np.ndarray, rank: int | None) -> Basis:
    """For a few bands."""
    return colour_basis(*_side_by_side([crop.scene for crop in crops]), noise, rank)


def learning_sample(overview: Scene, scene: Scene, *, is_patterned: bool) -> list[Scene]:
    """For many bands: pixels all over the picture, so that no material is passed over.

    Thinning would scramble slanted stripes and ripples, which take windows of the ``scene``.
    """
    source = scene if is_patterned else overview
    indices = source.representative_indices(_PICTURES)
    step = max(int(np.ceil(np.sqrt(len(indices) * source.planes[indices[0]].size / _VALUES))), 1)
    if step == 1 or not is_patterned:
        return [_thinned(source.picture(index), step) for index in indices]
    halves = ([slice(0, n // 2), slice(n // 2, n // 2 * 2)] for n in scene.layout.plane)
    pixels = max(_VALUES // (4 * len(indices) * scene.bands), _LEAST_WINDOW)
    windows = [central(quarter, pixels) for quarter in product(*halves)]
    parts = [scene.cut(Block(n, slice(0, scene.bands), *one)) for n in indices for one in windows]
    return [part for part in parts if part.measured().any()] or parts


def has_patterns(scene: Scene, removal: Removal) -> bool:
    picture = scene.picture(scene.representative_indices(1)[0])
    return bool(patterns_of(picture.planes, picture.measured(), removal))


def learn_from_sample(
    scenes: list[Scene],
    noise: np.ndarray,
    rank: int | None,
    positions: np.ndarray | None,
    *,
    is_stated: bool,
    removal: Removal,
    is_patterned: bool,
) -> Basis:
    """Unless it ``is_stated``, ``noise`` is an upper bound."""
    if removal:
        scenes, had_lines = _without_defects(scenes, positions, removal, is_patterned)
        if had_lines and not is_stated:
            # Stripes had raised this bound, and dead lines lowered it.
            noise = noise_levels(*_side_by_side(scenes))
    values, known = _side_by_side(scenes)
    return cube_basis(values, known, noise, rank, is_stated=is_stated, positions=positions)


def _without_defects(
    scenes: list[Scene], positions: np.ndarray | None, removal: Removal, is_patterned: bool
) -> tuple[list[Scene], bool]:
    """Defects are found by a basis, which must not have learned them as components.

    So the first basis knows nothing of tall spikes, ripples and the lines' means, and both count
    all that a band has for itself as noise.
    """
    masks, patterns, pictures = [one.measured() for one in scenes], [], []
    for scene, known in zip(scenes, masks, strict=True):
        upright_dead_lines(scene.planes, known)
        own = patterns_of(scene.planes, known, removal) if is_patterned else Patterns()
        patterns.append(own)
        values = clipped_spikes(own.without_ripples(scene.planes), known)
        for lines in reversed(own.directions(known.shape[1:])):
            _subtract_line_means(values, known, lines)
        pictures.append(values)
    learned_from = np.dstack(pictures), np.dstack(masks)
    for turn, rank in enumerate(_ROUGH_RANKS):
        rough = rough_basis(*learned_from, rank, positions)
        found = [
            find_defects(one, rough, True, own) for one, own in zip(scenes, patterns, strict=True)
        ]
        if not any(found):
            return scenes, False
        has_gains = any(lines.gains.any() for one in found for lines in one.stripes)
        mended = [one.removed_from(scene) for one, scene in zip(found, scenes, strict=True)]
        if not any(one.is_striped for one in found) or (turn and not has_gains):
            break
        learned_from = _side_by_side(mended)
    return mended, any(one.is_striped or one.dead.size for one in found)


def _subtract_line_means(values: np.ndarray, known: np.ndarray, lines: Lines) -> None:
    checkpoint()
    # A value that stands alone in its line speaks for more of it.
    shares = known.astype(np.float32)
    if not known.all():
        shares /= np.maximum(scipy.ndimage.gaussian_filter1d(shares, 2, lines.axis), 1e-6)
    sums, counts = lines.sums(shares * values), lines.sums(shares)
    overall = sums.sum(axis=1, keepdims=True) / (counts.sum(axis=1, keepdims=True) + 1e-6)
    values -= lines.spread((sums / (counts + 1e-6) - overall).astype(values.dtype))


def with_few_gaps_filled(scene: Scene, given: np.ndarray | None, basis: Basis) -> Scene:
    """Fill what was lost besides the ``given`` gaps, if the other bands say enough of it.

    With no gaps that differ by band, a solve needs only the components, and is far quicker.
    """
    if scene.unknown is None or scene.unknown is given or len(scene.psfs) > 1:
        return scene
    if given is not None and (given != given[0]).any():
        return scene
    counts = scene.unknown.sum(axis=0) * (True if given is None else ~given[0])
    if not 0 < counts.max() <= _FEW_BANDS * basis.bands:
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
