"""What a spectrometer adds to single bands: stripes, ripples, dead lines and spikes.

The other bands say what a value should have been, so the scene's own lines and points stay.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ...data.basis import Basis
from ...data.observation import Observation
from ...data.words import bands_named
from ...kernels.interrupts import checkpoint
from ...kernels.mixing import mix
from ...model.camera import Poisson
from ...model.scene import Scene
from ...model.subspace import pixel_fit
from .band_stripes import Stripes, find_stripes, recentred
from .dead_lines import flat_lines, worn_lines
from .impulses import least_steps, take_out_impulses
from .lines import Lines
from .patterns import Patterns, Ripple, find_patterns
from .rays import may_be_scene
from .spikes import rules_out_spikes

#: Which defects go: all that are found, none, or those that no scene would give.
Removal = bool | Literal["certain"]
CERTAIN: Removal = "certain"
#: With fewer bands, a defect cannot be told from the scene.
LEAST_BANDS = 12
#: The columns of `Defects.by_band`. The first two are mean squares.
KINDS = ("stripes", "ripple", "spikes", "dead_lines")
_MOST_ROUNDS, _MOST_LISTED = 5, 12
TO_REMOVE = "If that is a fault of the instrument, defects=True removes it."


@dataclass(frozen=True, eq=False)
class Doubts:
    """What looks like a defect, but may be the scene.

    It is kept from the solve, which would smooth or amplify it, and put back as it was seen.

    Attributes
    ----------
    peaks, values : Flat indices, and what was seen there without any stripe or ripple.
    """

    ripples: tuple[Ripple, ...]
    peaks: np.ndarray
    values: np.ndarray

    def put_back(self, image: np.ndarray, ranges: np.ndarray) -> None:
        """``image`` is over the ``ranges``. No peak is in doubt behind a wide blur."""
        places = np.unravel_index(self.peaks, image.shape)
        image[places] = self.values / ranges[places[0]]
        for ripple in self.ripples:
            Ripple(ripple.frequency, -ripple.amplitudes / ranges).subtract_from(image)


@dataclass(frozen=True, eq=False)
class Defects:
    """Of one (bands, rows, columns) picture, in the image's units.

    Attributes
    ----------
    dead_lines : Sets of lines, each with a (bands, lines) table of those that are dead.
    dead, impulses : Flat indices of the values that say nothing of the scene.
    doubts : These are none of the others.
    """

    shape: tuple[int, ...]
    stripes: list[Stripes]
    patterns: Patterns
    dead_lines: list[tuple[Lines, np.ndarray]]
    dead: np.ndarray
    impulses: np.ndarray
    doubts: Doubts = field(default_factory=lambda: Doubts((), np.zeros(0, int), np.zeros(0)))

    def __bool__(self) -> bool:
        """Whether any is removed for good."""
        return bool(self.is_striped or self.lost.size)

    @property
    def with_doubts(self) -> "Defects":
        """All that is kept from the solve."""
        patterns = replace(self.patterns, ripples=self.patterns.ripples + self.doubts.ripples)
        impulses = np.concatenate([self.impulses, self.doubts.peaks])
        return Defects(self.shape, self.stripes, patterns, self.dead_lines, self.dead, impulses)

    @property
    def notes_on_doubts(self) -> list[str]:
        """They name no band, so that all pictures and tiles give the same."""
        notes = [
            f"A pattern with a period of {1 / np.hypot(*one.frequency):.2g} pixels covers the "
            f"frame, and was kept. {TO_REMOVE}"
            for one in self.doubts.ripples + self.patterns.left
        ]
        peaks = (
            "Peaks in single pixels were kept: they share their bands, or are too few to be taken "
            f"for cosmic rays. {TO_REMOVE}"
        )
        return notes + [peaks] * bool(self.doubts.peaks.size)

    @property
    def lost(self) -> np.ndarray:
        return np.concatenate([self.dead, self.impulses])

    @property
    def is_striped(self) -> bool:
        return bool(self.patterns.ripples) or any(one.bands.size for one in self.stripes)

    @property
    def spikes(self) -> np.ndarray:
        """The first band, the row and the column of each."""
        goes_on = np.isin(self.impulses - np.prod(self.shape[1:]), self.impulses)
        return np.transpose(np.unravel_index(self.impulses[~goes_on], self.shape))

    def by_band(self, window: Any = ..., frame: tuple[int, ...] | None = None) -> np.ndarray:
        """A row for each band. The windows of a ``frame`` add up to the whole picture's."""
        inside, frame = np.zeros((1, *self.shape[1:]), bool), frame or self.shape[1:]
        inside[0][window] = True
        table, pixels = np.zeros((self.shape[0], len(KINDS))), np.prod(frame)
        for one in self.stripes:
            table[:, 0] += one.offsets**2 @ one.lines.sums(inside)[0] / pixels
        for ripple in self.patterns.ripples:
            table[:, 1] += abs(ripple.amplitudes) ** 2 / 2 * inside.sum() / pixels
        band, *place = self.spikes.T
        table[:, 2] = np.bincount(band, inside[0][*place], len(table))
        for lines, is_dead in self.dead_lines:
            table[:, 3] += is_dead @ lines.sums(inside)[0] / frame[lines.axis - 1]
        return table

    def removed_from(self, scene: Scene) -> Scene:
        """``scene`` holds the one picture."""
        if self.is_striped:
            values = self._levelled(scene.planes, scene.dtype)
            if (full := scene.saturated()) is not None:
                values[full] = scene.planes[full]
            scene = replace(scene, observation=Observation.of(values, scene.unknown, 0))
        if not self.lost.size:
            return scene
        lost = np.zeros(scene.planes.shape, bool)
        lost.put(self.lost, True)
        return scene.without(lost)

    def picture(self, observed: np.ndarray, restored: np.ndarray) -> np.ndarray:
        """The stripes and ripples, and how far each lost value lay from the restored one."""
        seen = np.where(np.isfinite(observed), observed, restored).astype(restored.dtype)
        removed = seen - self._levelled(seen, seen.dtype)
        lost = np.unravel_index(self.lost, removed.shape)
        removed[lost] = observed[lost] - restored[lost]
        return removed

    def _levelled(self, picture: np.ndarray, dtype: np.dtype) -> np.ndarray:
        values = self.patterns.without_ripples(picture).astype(dtype, order="C")
        for one in self.stripes:
            one.subtract_from(values)
        return values


def defect_notes(table: np.ndarray, places: np.ndarray | None = None) -> list[str]:
    """From `Defects.by_band`, and the `Defects.spikes` of a single picture."""
    striped, rippled, spiked, dead = (bands_named(np.flatnonzero(one)) for one in table.T)
    if places is not None and len(places) <= _MOST_LISTED:
        spiked = "(band, row, column) " + ", ".join(map(str, map(tuple, places.tolist())))
    notes = (
        f"Stripes were removed from the striped {striped}.",
        f"A ripple covers the frame in {rippled}, and was removed.",
        f"Spikes or impulses were taken as missing: {table[:, 2].sum():.0f}, in {spiked}.",
        f"The dead lines of {dead} were taken as missing.",
    )
    return [note for note, is_found in zip(notes, table.max(axis=0), strict=True) if is_found]


def upright_dead_lines(picture: np.ndarray, known: np.ndarray) -> list[tuple[Lines, np.ndarray]]:
    """Those that need no basis to be found. They are cleared in ``known``."""
    found = [(Lines.along(n, known.shape[1:]), flat_lines(picture, known, n)) for n in (2, 1)]
    for lines, is_dead in found:
        known &= ~lines.spread(is_dead)
    return found


def patterns_of(picture: np.ndarray, known: np.ndarray, removal: Removal) -> Patterns:
    found = find_patterns(picture, known)
    return found.leaving_spectra() if removal == CERTAIN else found


def find_defects(
    scene: Scene,
    basis: Basis,
    removal: Removal,
    patterns: Patterns | None = None,
    camera: Poisson | None = None,
) -> Defects:
    """``scene`` holds one picture, whose ``patterns`` may be known already."""
    picture, known = scene.planes, np.array(measured := scene.measured(), order="C")
    dead_lines = upright_dead_lines(picture, known)
    patterns = patterns_of(picture, known, removal) if patterns is None else patterns
    values, usable = basis.whitened(patterns.without_ripples(picture), known), known.copy()
    stripes = [Stripes.none(one, len(picture)) for one in patterns.directions(picture.shape[1:])]
    vectors, priors = basis.vectors, basis.priors
    # Over the noise: one count, and each band's mean light.
    steps = np.divide(camera.gain if camera else least_steps(picture, known), basis.noise)
    levels = np.subtract(basis.mean, camera.dark_level if camera else 0) / basis.noise
    for turn in range(_MOST_ROUNDS):
        checkpoint()
        coefficients = pixel_fit(vectors, priors, values * known, None if known.all() else known)
        residual = mix(vectors, coefficients)
        np.subtract(values, residual, out=residual)
        residual *= known
        # Strong stripes would pass for spikes, and strong spikes for stripes, so these take turns.
        count = take_out_impulses(basis, values, residual, known, steps, levels)
        found = find_stripes(basis, coefficients, residual, known, steps, levels, stripes)
        pairs = list(zip(stripes, found, strict=True))
        change = max(abs(old.offsets - new.offsets).max() for old, new in pairs)
        for one in reversed(stripes):
            one.add_to(values)
        for one in (stripes := found):
            one.subtract_from(values)
        if change >= 1 and turn < 2:
            np.copyto(known, usable)
        elif change < 0.5 and count < 1e-4 * known.size:
            break
    impulses = usable & ~known

    def misses(band: int) -> np.ndarray:
        return np.asarray((values[band] - mix(vectors[[band]], coefficients)[0]) * usable[band])

    dead_lines += [
        (one.lines, worn_lines(residual, known, impulses, steps, one.lines, misses))
        for one in stripes
    ]
    for lines, is_dead in dead_lines[-len(stripes) :]:
        usable &= ~lines.spread(is_dead)
    lost = np.flatnonzero(measured & ~usable), np.flatnonzero(impulses & usable)
    stripes = [recentred(one.in_units_of(basis), one.lines.sums(known)) for one in stripes]
    defects = Defects(picture.shape, stripes, patterns, dead_lines, *lost)
    if removal != CERTAIN:
        return defects
    spikes = defects.impulses
    fitted = np.einsum(
        "nr,rn->n",
        vectors[spikes // known[0].size],
        coefficients.reshape(basis.rank, -1)[:, spikes % known[0].size],
    )
    return _with_doubts_apart(defects, scene, abs(values.flat[spikes] - fitted))


def _with_doubts_apart(defects: Defects, scene: Scene, heights: np.ndarray) -> Defects:
    picture, spikes, ripples = scene.planes, defects.impulses, defects.patterns.ripples
    # Behind a wide blur, no light ends in one pixel.
    is_peak = may_be_scene(spikes, picture, heights) & (not rules_out_spikes(scene.psfs))
    levelled = (
        defects._levelled(picture, scene.dtype) if defects.is_striped and is_peak.any() else picture
    )
    doubts = Doubts(
        tuple(one for one in ripples if one.may_be_scene),
        spikes[is_peak],
        levelled.flat[spikes[is_peak]],
    )
    certain = replace(
        defects.patterns, ripples=tuple(one for one in ripples if not one.may_be_scene)
    )
    return replace(defects, patterns=certain, impulses=spikes[~is_peak], doubts=doubts)
