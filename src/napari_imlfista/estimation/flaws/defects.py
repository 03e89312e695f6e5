"""What pushbroom sensors add to single bands: stripes, dead lines and impulses.

The other bands say what a value should have been, so the scene's own lines and points stay.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...data.observation import Observation
from ...kernels.interrupts import checkpoint
from ...kernels.mixing import mix
from ...model.scene import Scene
from ...model.subspace import pixel_fit

#: With fewer bands, a defect cannot be told from the scene.
LEAST_BANDS = 12
_SHORTEST_LINE, _WIDEST_DEAD_LINE = 8, 8
# Fewer known values make a dead line if chance would make them equal as seldom as this.
_COINCIDENCE = 2e-4
_IMPULSE = 5.0
# A value with so many like it among its 8 neighbours is part of an object.
_COMPANIONS = 3
_MOST_ROUNDS = 5
# A striped band's line means vary so much more than noise makes them, and than those across.
_STRIPED, _OVER_ACROSS = 3.0, 2.0
_SMOOTH_LINES = 3.0
_LINES_PER_TERM = 12
# Stripes are sparse if so many more of the lines are clean than chance would leave.
_CLEAN_SHARE = 0.1
# A line whose offsets correlate so much from band to band has a spectrum: it is in the scene.
_SPECTRAL = 0.6
_SAMPLE = 4000


@dataclass(frozen=True, eq=False)
class Defects:
    """Of one (bands, rows, columns) picture.

    Attributes
    ----------
    rows, columns : Each band's offsets in the image's units, which broadcast to the picture.
    dead, impulses : Flat indices of the values that say nothing of the scene.
    """

    rows: np.ndarray
    columns: np.ndarray
    dead: np.ndarray
    impulses: np.ndarray

    @property
    def lost(self) -> np.ndarray:
        return np.concatenate([self.dead, self.impulses])

    @property
    def is_striped(self) -> bool:
        return bool(self.rows.any() or self.columns.any())

    @property
    def notes(self) -> list[str]:
        found = {
            "Some bands were striped, and the stripes were removed.": self.is_striped,
            "Some bands have dead lines, which were taken as missing.": self.dead.size,
            "Some bands have impulses, which were taken as missing.": self.impulses.size,
        }
        return [note for note, is_found in found.items() if is_found]

    def removed_from(self, scene: Scene) -> Scene:
        """``scene`` holds the one picture."""
        if self.is_striped:
            values = np.subtract(scene.planes, self.columns, dtype=scene.dtype, casting="unsafe")
            values -= self.rows
            if (full := scene.saturated()) is not None:
                values[full] = scene.planes[full]
            scene = replace(scene, observation=Observation.of(values, scene.unknown, 0))
        if not self.lost.size:
            return scene
        lost = np.zeros(scene.planes.shape, bool)
        lost.put(self.lost, True)
        return scene.without(lost)

    def picture(self, observed: np.ndarray, restored: np.ndarray) -> np.ndarray:
        """The stripes, and how far each lost value lay from the restored one."""
        removed = np.add(self.rows, self.columns, dtype=restored.dtype)
        lost = np.unravel_index(self.lost, removed.shape)
        removed[lost] = observed[lost] - restored[lost]
        return removed


def find_defects(scene: Scene, basis: Basis) -> Defects:
    """``scene`` holds one picture."""
    picture, known = scene.planes, scene.measured()
    dead = dead_lines(picture, known)
    known &= ~dead
    values, usable = basis.whitened(picture, known), known.copy()
    rows, columns = np.zeros((*picture.shape[:2], 1)), np.zeros((len(picture), 1, picture.shape[2]))
    checkpoint()
    vectors, priors = basis.vectors, basis.priors
    counts = [_least_step(*band) for band in zip(picture, known, strict=True)] / np.array(
        basis.noise
    )
    for turn in range(_MOST_ROUNDS):
        coefficients = pixel_fit(vectors, priors, values, None if known.all() else known)
        residual = mix(vectors, coefficients)
        np.subtract(values, residual, out=residual)
        residual *= known
        down, across = _stripes(basis, coefficients, residual, known, rows, columns)
        change = max(abs(down - rows).max(), abs(across - columns).max())
        # Strong stripes would pass for impulses, so they go first.
        found = _impulses(residual, known, counts) if turn or change < 1 else np.zeros(0, int)
        known.put(found, False)
        residual.put(found, 0)
        checkpoint()
        values += (rows - down).astype(values.dtype)
        values += (columns - across).astype(values.dtype)
        rows, columns = down, across
        if change < 0.5 and found.size < 1e-4 * known.size:
            break
    impulses = usable & ~known
    worn = _worn_lines(residual, known, impulses)
    noise = np.array(basis.noise)[:, None, None]
    lost = np.flatnonzero(dead | (worn & usable)), np.flatnonzero(impulses & ~worn)
    return Defects(rows * noise, columns * noise, *lost)


def dead_lines(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Narrow runs of rows or columns that hold one value, in a band whose values seldom repeat."""
    dead = np.zeros(picture.shape, bool)
    for plane, kept, found in zip(picture, known, dead, strict=True):
        checkpoint()
        for values, seen, marks in ((plane, kept, found), (plane.T, kept.T, found.T)):
            first = values[seen.argmax(axis=0), np.arange(seen.shape[1])]
            repeats, counts = ((values == first) & seen).sum(axis=0), seen.sum(axis=0)
            is_flat = repeats == counts
            chance = (np.sum(repeats[~is_flat] - 1) + 1) / (np.sum(counts[~is_flat] - 1) + 1)
            is_flat &= (counts >= _SHORTEST_LINE) | (chance ** (counts - 1.0) < _COINCIDENCE)
            if is_flat.any() and repeats[~is_flat].sum() < counts[~is_flat].sum() / 3:
                wide = scipy.ndimage.binary_opening(is_flat, np.ones(_WIDEST_DEAD_LINE + 1))
                marks |= seen & is_flat & ~wide
    return dead


def _worn_lines(residual: np.ndarray, known: np.ndarray, impulses: np.ndarray) -> np.ndarray:
    """Lines that are dead under their noise: they do not follow what the other bands show.

    One that stands out in neighbouring bands is in the scene, and its ``impulses`` are cleared.
    """
    worn = np.zeros(residual.shape, bool)
    for axis in (1, 2):
        checkpoint()
        counts, hits = known.sum(axis=axis), impulses.sum(axis=axis)
        # Capped, so that a few wild values do not condemn their line.
        sums = [np.minimum(plane**2, _IMPULSE**2 / 2).sum(axis=axis - 1) for plane in residual]
        power = sums / np.maximum(counts, 1)
        power /= np.maximum(np.median(power, axis=1, keepdims=True), 1)
        power /= np.maximum(np.median(power, axis=0), 1)
        is_worn = (power > 3 + 30 / np.maximum(counts, 1)) | (hits > counts)
        is_worn &= counts + hits >= _SHORTEST_LINE
        is_scene = (is_worn[1:] & is_worn[:-1]).any(axis=0, keepdims=True)
        impulses &= ~np.expand_dims(is_scene, axis)
        worn |= np.expand_dims(is_worn & ~is_scene, axis)
    return worn


def _least_step(plane: np.ndarray, known: np.ndarray) -> float:
    step = plane.size // _SAMPLE | 1
    levels = np.unique(plane.flat[::step][known.flat[::step]]).astype(float)
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0


def _impulses(residual: np.ndarray, known: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Flat indices of outliers that stand alone, both in their spectrum and in their band.

    ``counts`` is the size of one count in each band: a few photons in the dark are no impulse.
    """
    scales = np.ones(len(residual), np.float32)
    loudness, step = np.zeros(residual.shape[1:], np.float32), known[0].size // _SAMPLE | 1
    for band, (plane, kept) in enumerate(zip(residual, known, strict=True)):
        checkpoint()
        if (sample := plane.ravel()[::step][kept.ravel()[::step]]).size:
            scales[band] = max(1.48 * np.median(abs(sample)), 0.5, counts[band])
        loudness += np.minimum(abs(plane) / scales[band], 2 * _IMPULSE)
    # Bright pixels are noisier in all their bands.
    limits = _IMPULSE * np.maximum(1.25 * loudness / np.maximum(known.sum(axis=0), 1), 1)
    checkpoint()
    outliers = [np.flatnonzero(abs(r) > s * limits) for r, s in zip(residual, scales, strict=True)]
    flat = np.concatenate([band * limits.size + at for band, at in enumerate(outliers)])
    place, own = np.unravel_index(flat, residual.shape), residual.take(flat)

    def is_like(*offsets: int) -> np.ndarray:
        moved = [at + offset for at, offset in zip(place, offsets, strict=True)]
        other = np.ravel_multi_index(moved, residual.shape, mode="clip")
        return (residual.take(other) / own > 0.4) & (other != flat)

    beside = sum(is_like(0, down, across) for down in (-1, 0, 1) for across in (-1, 0, 1))
    along = sum(is_like(offset, 0, 0) for offset in (-2, -1, 1, 2))
    return flat[(beside < _COMPANIONS) & (along < 2)]


def _stripes(
    basis: Basis,
    coefficients: np.ndarray,
    residual: np.ndarray,
    known: np.ndarray,
    *removed: np.ndarray,
) -> list[np.ndarray]:
    """The offsets of rows and of columns, with those that were ``removed`` already."""
    offsets, powers = [], []
    for axis, earlier in zip((2, 1), removed, strict=True):
        checkpoint()
        counts = known.sum(axis=axis)
        means = basis.vectors @ coefficients.mean(axis=axis) + earlier.squeeze(axis)
        means += residual.sum(axis=axis) / np.maximum(counts, 1)
        found, power = _line_offsets(means, counts, basis)
        offsets.append(np.expand_dims(found, axis))
        powers.append(power * (min(known.shape[1:]) >= _SHORTEST_LINE))
    return [
        found * (power > np.maximum(_STRIPED, _OVER_ACROSS * other))[:, None, None]
        for found, power, other in zip(offsets, powers, powers[::-1], strict=True)
    ]


def _line_offsets(
    means: np.ndarray, counts: np.ndarray, basis: Basis
) -> tuple[np.ndarray, np.ndarray]:
    """What the components leave of (bands, lines) means, and its power over that of the noise."""
    vectors, length = basis.vectors, np.maximum(counts.mean(axis=1), 1)

    def smoothed(lines: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.ndimage.gaussian_filter1d(lines, _SMOOTH_LINES, axis=1))

    # The scene's own means change from line to line in each component as they do in the first.
    scene, variances = vectors.T @ means, np.square(basis.strengths)
    roughness = 2 * max(np.var((scene - smoothed(scene))[0]) / variances[0], 1 / length.max())
    priors = 1 / (roughness * variances)
    # At first, a band is trusted as little as its means jump beyond what the first ones explain.
    scene[3:] = smoothed(scene[3:])
    for _ in range(12):
        checkpoint()
        offsets = (means - vectors @ scene) * (counts > 0)
        spread = np.sum(np.diff(offsets) ** 2, axis=1) / (2 * offsets.shape[1])
        weighted = vectors.T / np.maximum(spread, 1 / length)
        pulls = weighted @ means + priors[:, None] * smoothed(scene)
        scene = np.linalg.solve(weighted @ vectors + np.diag(priors), pulls)
    offsets = _anchored(offsets, counts, scene)
    likeness = np.sum(offsets[1:] * offsets[:-1], axis=0) / (np.sum(offsets**2, axis=0) + 1e-30)
    offsets *= (likeness < _SPECTRAL) & (counts > 0)
    # Only lines that leave no doubt may make a band count as striped.
    jumps = np.diff(offsets * (likeness < _SPECTRAL / 2))
    return offsets, np.sum(jumps**2, axis=1) / (2 * offsets.shape[1]) * length


def _anchored(offsets: np.ndarray, counts: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Stripes had misled each band's mean and loadings. Where most lines are clean, those say by
    how much. Otherwise the offsets' mean is taken to be 0."""
    lines, is_seen = offsets.shape[1], counts > 0
    terms = np.vstack([np.ones(lines), scene[: lines // _LINES_PER_TERM]])
    terms = np.linalg.qr(terms.T)[0]
    centred = (offsets - offsets.mean(axis=1, keepdims=True)) * is_seen
    left, spread = centred, centred.std(axis=1, keepdims=True)
    noise = 1 / np.maximum(counts, 1)
    for share in np.geomspace(1, 0.01, 12):
        checkpoint()
        trust = is_seen / (left**2 + 4 * noise + (share * spread) ** 2) ** 2
        weighted = terms.T * (trust / (trust.max(axis=1, keepdims=True) + 1e-30))[:, None]
        normal = weighted @ terms + 1e-9 * np.eye(terms.shape[1])
        left = centred - np.linalg.solve(normal, weighted @ centred[..., None])[..., 0] @ terms.T
    limit = 2.5 * np.sqrt(noise) + 0.05 * spread
    is_clean, seen = (abs(left) < limit) & is_seen, np.maximum(is_seen.sum(axis=1), 1)
    by_chance = np.sum(np.minimum(0.8 * limit / (spread + 1e-30), 1) * is_seen, axis=1)
    is_sparse = is_clean.sum(axis=1) - by_chance - terms.shape[1] > _CLEAN_SHARE * seen
    return np.where(is_sparse[:, None], left * ~is_clean, centred)
