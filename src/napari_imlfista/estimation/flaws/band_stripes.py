"""The offsets and gains of a cube's lines, which differ from band to band."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...kernels.interrupts import checkpoint
from ...kernels.mixing import mix
from .lines import Lines, binned

SHORTEST_LINE = 8
# A striped band's line means vary so much more than noise makes them, and than those across.
_STRIPED, _OVER_ACROSS, _BY_CHANCE = 3.0, 2.0, 1e-3
# Of the scene's steps: the degrees of freedom, and the share that count as independent.
_TAILS, _INDEPENDENT, _LONGEST_SAMPLE = 2, 0.8, 256
_LINES_PER_TERM = 12
# Stripes are sparse if so many more of the lines are clean than chance would leave.
_CLEAN_SHARE = 0.1
# A line whose offsets correlate so much from band to band has a spectrum: it is in the scene.
_SPECTRAL = 0.6
_LOOSE = 0.9
# A spectrum's own curvature is read over so many bands, and is at least this share of chance's.
_CURVATURE_BANDS, _LEAST_CURVATURE = 5, 0.03
# A line with fewer counts than this shows chance, not a stripe.
_LEAST_COUNTS = 10
# Gains are believed where their slopes have so many times the power that chance gives them.
_HAS_GAINS, _SHORTEST_SLOPE, _BATCH = 2.5, 16, 1_000_000
# Or where they account for this share of the offsets. From the second on, they are all of them.
_LEAST_SHARE, _ALL, _SURE = 0.15, 0.75, 3.5
# A line that has lost more than this is dead.
_LEAST_GAIN = -0.7


@dataclass(frozen=True, eq=False)
class Stripes:
    """``seen = true + offsets + gains * (true - centres)``, each a table of (bands, lines)."""

    lines: Lines
    offsets: np.ndarray
    gains: np.ndarray
    centres: np.ndarray

    @classmethod
    def none(cls, lines: Lines, bands: int) -> "Stripes":
        return cls(lines, *np.zeros((3, bands, lines.count)))

    @property
    def bands(self) -> np.ndarray:
        return np.flatnonzero(self.offsets.any(axis=1))

    def subtract_from(self, picture: np.ndarray) -> None:
        for band in self.bands:
            offsets, gains = self._line(band)
            picture[band] -= offsets
            picture[band] /= gains

    def add_to(self, picture: np.ndarray) -> None:
        for band in self.bands:
            offsets, gains = self._line(band)
            picture[band] *= gains
            picture[band] += offsets

    def in_units_of(self, basis: Basis) -> "Stripes":
        """From whitened values to the image's."""
        mean, noise = np.array([basis.mean, basis.noise])[..., None]
        return replace(self, offsets=noise * self.offsets, centres=mean + noise * self.centres)

    def _line(self, band: int) -> np.ndarray:
        offsets, gains = self.offsets[band], self.gains[band]
        return self.lines.spread(np.array([offsets - gains * self.centres[band], 1 + gains]))


def find_stripes(
    basis: Basis,
    coefficients: np.ndarray,
    residual: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    levels: np.ndarray,
    removed: list[Stripes],
) -> list[Stripes]:
    """In two directions, with those that were ``removed`` already.

    ``steps`` are of one count, and ``levels`` the mean light, both over the noise.
    """
    if min(known.shape[1:]) < SHORTEST_LINE:
        return removed
    seen, found, powers = known.max(axis=0), [], []
    for earlier in removed:
        lines = earlier.lines
        counts, sizes = lines.sums(known), lines.sums(seen[None])
        scene = lines.sums(coefficients) / np.maximum(sizes, 1)
        left = lines.sums(residual) / np.maximum(counts, 1)
        centres = basis.vectors @ scene
        left += earlier.offsets + earlier.gains * (centres + left - earlier.centres)
        # A gain moves a pixel as much more than its line's mean as it is brighter.
        tilts = np.sum(earlier.gains * earlier.offsets, 1) / (np.sum(earlier.offsets**2) + 1e-30)
        tilts = tilts @ basis.vectors
        sway = 1 + mix(tilts[None], coefficients)[0] - lines.spread(tilts @ scene)
        across = _Steps.of(coefficients, seen, lines, sway)
        offsets, power = _line_offsets(left, counts, basis, scene, across)
        found.append(replace(earlier, offsets=offsets, centres=centres + left - offsets))
        powers.append(power * (counts.max(axis=1) > _LEAST_COUNTS * steps**2))
    for number, (power, other) in enumerate(zip(powers, powers[::-1], strict=True)):
        # Among a few lines, and many bands, chance alone goes further.
        one, freedom = found[number], max(2 / 3 * (found[number].lines.count - 1), 1)
        least = max(_STRIPED, scipy.special.chdtri(freedom, _BY_CHANCE / len(power)) / freedom)
        is_striped = power > np.maximum(least, _OVER_ACROSS * other)
        one, gains = replace(one, offsets=one.offsets * is_striped[:, None]), 0 * one.gains
        for bands in np.array_split(one.bands, 1 + one.bands.size * seen.size // _BATCH):
            if bands.size:
                predicted = mix(basis.vectors[bands], coefficients) * known[bands]
                light = one.centres[bands] + levels[bands, None]
                gains[bands] = _gains(one, bands, light, predicted, residual[bands], known[bands])
        found[number] = replace(one, gains=gains)
    return found


def recentred(stripes: Stripes, counts: np.ndarray) -> Stripes:
    """The stripes of a few lines do not average out, and leave the mean spectrum jagged.

    Their spread says by how much, so Wiener's filter may smooth it that far. ``stripes`` are in the
    image's units, and ``counts`` are the known values of each band in a line.
    """
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    means = stripes.centres @ shares.mean(axis=0)
    powers, moved = (np.sum(one * shares, axis=1) for one in (stripes.offsets**2, stripes.offsets))
    # Clean lines have anchored a band already.
    is_loose = np.sum(shares * (stripes.offsets != 0), axis=1) > _LOOSE
    doubts = is_loose * (powers - moved**2) * np.sum(shares**2, axis=1)
    if not (unit := doubts.max()):
        return stripes
    difference = scipy.sparse.diags_array(
        [1.0, -2, 1], offsets=[0, 1, 2], shape=(len(means) - 2, len(means))
    )
    curvatures, by_chance = difference @ means, difference.power(2) @ doubts
    own = scipy.ndimage.uniform_filter1d(curvatures**2 - 2 * by_chance, _CURVATURE_BANDS)
    own = np.maximum(own, _LEAST_CURVATURE * by_chance) + 1e-9 * unit
    system = difference * doubts @ difference.T + scipy.sparse.diags_array(own)
    errors = (doubts * (difference.T @ scipy.sparse.linalg.spsolve(system.tocsc(), curvatures)))[
        :, None
    ]
    # As much of it is a gain as of the stripes themselves.
    slopes = np.sum(stripes.gains * stripes.offsets * shares, axis=1) / (powers + 1e-12 * unit)
    gains = (1 + stripes.gains) * (1 + np.clip(slopes[:, None] * errors, -0.2, 0.2)) - 1
    return Stripes(stripes.lines, stripes.offsets + errors, gains, stripes.centres - errors)


def _gains(
    stripes: Stripes,
    bands: np.ndarray,
    light: np.ndarray,
    predicted: np.ndarray,
    residual: np.ndarray,
    known: np.ndarray,
) -> np.ndarray:
    """From each line's slope against what the other bands predict.

    A gain also shifts its line's mean ``light``, which tells it far better if there is no offset.
    """

    def total(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.sum(axis=1, keepdims=True))

    sums, earlier = stripes.lines.sums, stripes.gains[bands]
    counts, xs, ys = np.maximum(sums(known), 1), sums(predicted), sums(residual)
    xx = sums(predicted**2) - xs**2 / counts
    xy, yy = sums(predicted * residual) - xs * ys / counts, sums(residual**2) - ys**2 / counts
    is_seen = (xx > 1e-3) & (counts >= _SHORTEST_SLOPE)
    xx, lines_seen = np.where(is_seen, xx, 1), total(is_seen) + 1e-9
    noise = total((yy - xy**2 / xx) * is_seen) / (total((counts - 2) * is_seen) + 1e-9)
    trust = is_seen * xx / np.maximum(noise, 0.1)
    slopes = earlier + (1 + earlier) * xy / xx
    slopes -= total(slopes * trust) / (total(trust) + 1e-30)
    implied = stripes.offsets[bands] * light / (light**2 + 1)
    fit = total(trust * implied**2)
    share = total(trust * implied * slopes) / (fit + 1e-30)
    share = np.where(share > _ALL, 1, share) * (share > _LEAST_SHARE) * (share**2 * fit > _SURE**2)
    rest = slopes - share * implied
    excess = total(np.minimum(trust * rest**2, _SURE**2 * _HAS_GAINS)) / lines_seen
    excess = np.where(excess > _HAS_GAINS, total(trust * rest**2) - lines_seen, 0)
    variance = excess / (total(trust) + 1e-30) * (lines_seen > SHORTEST_LINE)
    gains = share * implied + rest * variance * trust / (1 + variance * trust)
    return np.asarray(np.maximum(gains, _LEAST_GAIN))


@dataclass(frozen=True, eq=False)
class _Steps:
    """How the components step from one line to the next, where the scene is plain.

    Shifts ``a`` of the lines explain them as far as ``links @ a = pulls``. What is left of a step
    has the covariance ``root @ root.T``.
    """

    links: np.ndarray
    pulls: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, coefficients: np.ndarray, seen: np.ndarray, lines: Lines, sway: Any) -> "_Steps":
        """A shift of its line moves each pixel by ``sway`` times as much."""
        stride = 1 + seen.shape[lines.axis - 1] // _LONGEST_SAMPLE
        arrays = (coefficients, *np.broadcast_arrays(seen, lines.labels, sway))
        maps, seen, labels, sway = (
            one.swapaxes(-2, lines.axis - 3)[..., ::stride, :] for one in arrays
        )
        pairs = seen[:, 1:] & seen[:, :-1]
        steps, rank = np.diff(maps)[:, pairs], len(coefficients)
        trust = np.ones(steps.shape[1])
        for _ in range(4):
            checkpoint()
            # Student's t: an edge of the scene crosses all components, and then counts for little.
            scatter = (steps * trust) @ steps.T / max(trust.sum(), 1)
            root = np.linalg.cholesky(scatter + (0.1 + 1e-6 * scatter.trace()) * np.eye(rank))
            trust = (_TAILS + rank) / (_TAILS + np.sum((np.linalg.inv(root) @ steps) ** 2, axis=0))
        before, after = labels[:, :-1][pairs], labels[:, 1:][pairs]
        gaps, trust = abs(after - before), _INDEPENDENT * trust * (after != before)
        sway = (sway[:, 1:] + sway[:, :-1])[pairs] / 2
        steps, trust = steps * trust * sway, trust * sway**2
        # As `solveh_banded` takes the lower half of a matrix.
        links = np.zeros((gaps.max(initial=1) + 1, lines.count))
        np.subtract.at(links, (gaps, np.minimum(before, after)), trust)
        links[0] = sum(np.bincount(one, trust, lines.count) for one in (before, after))
        ends = (binned(one, steps, lines.count) for one in (after, before))
        return cls(links, np.subtract(*ends), root)

    def shifts(self, precision: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """The likeliest, where other evidence has ``precision @ a = pulls`` in each line."""
        stiffness, axes = np.linalg.eigh(self.root.T @ precision @ self.root)
        sides = axes.T @ (self.root.T @ pulls + np.linalg.solve(self.root, self.pulls))
        diagonal = np.eye(len(self.links), 1)
        solved = [
            scipy.linalg.solveh_banded(self.links + max(one, 1e-6) * diagonal, side, lower=True)
            for one, side in zip(stiffness, sides, strict=True)
        ]
        return np.asarray(self.root @ axes @ solved)


def _line_offsets(
    left: np.ndarray, counts: np.ndarray, basis: Basis, scene: np.ndarray, steps: _Steps
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets, and their power over that of the noise.

    The components' means along the lines, the ``scene``, have taken up a part of them, and ``left``
    the rest. ``counts`` are the known values of each band in a line.
    """
    vectors, is_seen, pairs = basis.vectors, counts > 0, np.minimum(counts[:, 1:], counts[:, :-1])
    length = np.maximum(np.sum(pairs**2, axis=1) / np.maximum(pairs.sum(axis=1), 1), 1)

    def power(offsets: np.ndarray) -> np.ndarray:
        jumps = np.sum((np.diff(offsets) * pairs) ** 2, axis=1)
        return np.asarray(jumps / (2 * np.maximum(pairs.sum(axis=1), 1)))

    # At first, no band is trusted more than the most striped one.
    variance = np.full(len(left), max(np.max(power(left) / length), 1))
    for _ in range(8):
        checkpoint()
        weighted = vectors.T / variance
        shifts = steps.shifts(weighted @ vectors, -weighted @ left)
        offsets = (left + vectors @ shifts) * is_seen
        variance = np.maximum(power(offsets), 1) / length
    offsets = _anchored(offsets, counts, scene - shifts)
    likeness = np.sum(offsets[1:] * offsets[:-1], axis=0) / (np.sum(offsets**2, axis=0) + 1e-30)
    offsets *= (likeness < _SPECTRAL) & is_seen
    # Only lines that leave no doubt may make a band count as striped.
    return offsets, power(offsets * (likeness < _SPECTRAL / 2))


def _anchored(offsets: np.ndarray, counts: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Stripes had misled each band's mean and loadings. Where most lines are clean, those say by
    how much. Otherwise the offsets' mean is taken to be 0."""
    lines, is_seen = offsets.shape[1], counts > 0
    terms = np.vstack([np.ones(lines), scene[: lines // _LINES_PER_TERM]])
    terms = np.linalg.qr(terms.T)[0]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    centred = (offsets - np.sum(offsets * shares, axis=1, keepdims=True)) * is_seen
    left, spread = centred, np.sqrt(np.sum(centred**2 * shares, axis=1, keepdims=True))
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
    # To move a band's mean further than its stripes would by chance takes more evidence.
    is_far = abs(np.sum(left * shares, axis=1)) > 3 * spread[:, 0] / np.sqrt(seen)
    needed = np.maximum(
        _CLEAN_SHARE * seen, (1.5 + 1.5 * is_far) * np.sqrt(by_chance + terms.shape[1])
    )
    is_sparse = is_clean.sum(axis=1) - by_chance - terms.shape[1] > needed
    return np.where(is_sparse[:, None], left * ~is_clean, centred)
