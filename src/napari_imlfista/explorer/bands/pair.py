"""A cube beside its restoration, and the questions that are asked of the two."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...data.blocks import cuts
from ...data.labels import BandLabels
from ...data.observation import Observation
from ...data.words import bands_named
from ...kernels.interrupts import checkpoint
from ...operators.sampling.fusion import Fusion
from ...recipe.recipe import Recipe, encoding_of
from ...run.bands import (
    LEFT_OUT,
    NOISE,
    WATER,
    BandSurvey,
    decibels,
    flat_psfs,
    mean_squares,
    measured_window,
)
from .reader import BlurredReader, CubeReader, Place, SampledReader, Spectrum

OBSERVED, RESTORED, REFERENCE = KINDS = ("observed", "restored", "reference")
Index = tuple[int, ...]
_FAULTS = {LEFT_OUT: "Left out", WATER: "Absorbed by water", NOISE: "Only noise"}
_LEAST_STEPS, _MEDIAN_STEP = 40, 0.954
_VALUES_PER_STRIP, _MOST_ANGLE_SIDE = 4_000_000, 2048


@dataclass(frozen=True, eq=False)
class Probed:
    """The spectra at a place. With a result: the residual, and its deviation by noise."""

    spectra: dict[str, Spectrum]
    residual: np.ndarray | None = None
    noise: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Quality:
    """The band table and named curves, measured on a ``window`` at the cube's centre."""

    table: np.recarray
    errors: dict[str, np.ndarray]
    snr: dict[str, np.ndarray]
    window: tuple[int, ...]

    @property
    def bad_bands(self) -> set[int]:
        """Those that hold nothing of the scene."""
        return set(self.table.band[np.isin(self.table.bad, (WATER, NOISE))].tolist())

    def summary(self, plane: tuple[int, ...]) -> str:
        faults = {kind: self.table.band[self.table.bad == kind] for kind in _FAULTS}
        words = [
            f"{_FAULTS[kind]}: {bands_named(found)}."
            for kind, found in faults.items()
            if found.size
        ]
        window = ["Measured on the central {} × {} pixels.".format(*self.window)]
        return " ".join((words or ["No band is bad."]) + window * (self.window != plane))


@dataclass(frozen=True, eq=False)
class Pair:
    """``cubes`` has a reader for each of the `KINDS` that there is.

    Attributes
    ----------
    stored : The observed cube, with the values that a run took for flaws.
    recipe, defects : The finished run's, where they are known.
    """

    cubes: dict[str, CubeReader]
    stored: CubeReader
    labels: BandLabels
    recipe: Recipe | None = None
    defects: np.ndarray | None = None
    #: Until then there is no residual: reading the noise would hold up the run.
    is_finished: bool = True

    @cached_property
    def predicted(self) -> CubeReader | None:
        """The result, blurred again. None where it cannot be compared value by value."""
        restored, psfs = self.cubes.get(RESTORED), flat_psfs(self.recipe, self.stored.layout.bands)
        if not self.is_finished or restored is None or psfs is None:
            return None
        if self.recipe and isinstance(self.recipe.operator, Fusion) and not psfs:
            # No recipe holds the blur that was estimated.
            return None
        blurred = BlurredReader(restored, psfs, encoding_of(self.recipe)) if psfs else restored
        return self._as_measured(blurred)

    def _as_measured(self, result: CubeReader | None) -> CubeReader | None:
        """None where it is not known how it would lie on the observed grid."""
        layout, sampling = self.stored.layout, self.recipe and self.recipe.operator
        if result is None or not sampling:
            return result if result and result.layout == layout else None
        is_finer = sampling.factor > 1 and result.layout == sampling.layout(layout)
        return SampledReader(result, sampling, self.stored) if is_finer else None

    def survey(self, index: Index) -> BandSurvey:
        key = index, self.recipe and (self.recipe.subspace, self.recipe.noise, self.recipe.defects)
        if (found := self.stored.notes.get(key)) is None:
            wavelengths = self.labels.positions if self.labels.unit else None
            seen = Observation.of(self.stored.read(index, *self._window), None, 0, wavelengths)
            self.stored.notes = {key: (found := BandSurvey.of(seen, self.recipe))}
        return found

    def probe(self, place: Place) -> Generator[None, None, Probed]:
        """In physical units, where the file states a scale."""
        stored, physical = (yield from self._probe(place)), self.labels.physical
        change = partial(physical, is_change=True)
        spectra = {
            kind: Spectrum(physical(one.mean), one.count, abs(change(one.deviation)))
            for kind, one in stored.spectra.items()
        }
        if stored.residual is None:
            return Probed(spectra)
        return Probed(spectra, change(stored.residual), abs(change(stored.noise)))

    def _probe(self, place: Place) -> Generator[None, None, Probed]:
        spectra = {}
        for kind in filter(self.cubes.__contains__, KINDS):
            spectra[kind] = yield from self.cubes[kind].spectrum(place)
        if self.predicted is None:
            return Probed(spectra)
        predicted, survey = (
            (yield from self.predicted.spectrum(place)).mean,
            self.survey(place.index),
        )
        variance, seen = survey.noise.variance(predicted), spectra[OBSERVED]
        residual, noise = seen.mean - predicted, np.sqrt(variance / np.maximum(seen.count, 1))
        if (
            not survey.noise.has_photons
            and np.isfinite(steps := np.diff(residual / (noise + 1e-300))).sum() > _LEAST_STEPS
        ):
            # A bright place is noisier than the cube, as the steps from band to band show.
            noise *= max(np.nanmedian(abs(steps)) / _MEDIAN_STEP, 1)
        return Probed(spectra, residual, noise)

    def quality(self, index: Index) -> Quality:
        survey, window, residual = self.survey(index), self._window, None
        if self.predicted is not None:
            residual = survey.clean - self.predicted.read(index, *window)
        table = survey.table(self.labels, residual, self.recipe, self.defects)
        errors, snr = {"noise": table.noise}, {"observed, estimated": table.snr_before}
        if residual is not None:
            errors["residual"], snr["restored, estimated"] = (
                mean_squares(residual) ** 0.5,
                table.snr_after,
            )
        if (reference := self.cubes.get(REFERENCE)) is not None:
            snr = {}
            for kind in (OBSERVED, RESTORED)[: 1 + (residual is not None)]:
                clean, own = _on_one_grid((reference, self.cubes[kind]), index, window)
                error = own - clean
                snr[kind] = decibels(mean_squares(clean + 0 * error), mean_squares(error))
        return Quality(table, errors, snr, survey.clean.shape[1:])

    def angles(self, index: Index) -> tuple[np.ndarray, int]:
        """Degrees between the observed and the restored spectrum, at every so-many-th pixel."""
        restored, layout = self._as_measured(self.cubes.get(RESTORED)), self.stored.layout
        if restored is None:
            raise ValueError("The spectral angle needs a finished result of the cube's shape.")
        step = math.ceil(max(layout.plane) / _MOST_ANGLE_SIDE)
        height = step * max(_VALUES_PER_STRIP // (layout.bands * layout.plane[1] * step), 1)
        strips = []
        for rows in cuts(layout.plane[0], height):
            checkpoint()
            pair = (one.read(index, rows, slice(None)) for one in (self.stored, restored))
            before, after = (one[:, ::step, ::step].astype(float) for one in pair)
            before, after = (np.nan_to_num(one) for one in (before + 0 * after, after + 0 * before))
            sizes = np.linalg.norm(before, axis=0) * np.linalg.norm(after, axis=0)
            cosines = np.sum(before * after, axis=0) / np.where(sizes, sizes, np.nan)
            strips.append(np.degrees(np.arccos(cosines.clip(-1, 1))))
        return np.vstack(strips).astype(np.float32), step

    @property
    def _window(self) -> tuple[slice, slice]:
        return measured_window(self.stored.layout.bands, self.stored.layout.plane)


def _on_one_grid(
    cubes: tuple[CubeReader, ...], index: Index, window: tuple[slice, slice]
) -> list[np.ndarray]:
    """Their values in a window of the observed cube, repeated to one size."""
    factors, found = [round(1 / cube.step) for cube in cubes], []
    for cube, n in zip(cubes, factors, strict=True):
        rows, columns = (slice(n * span.start, n * span.stop) for span in window)
        times = math.lcm(*factors) // n
        found.append(cube.read(index, rows, columns).repeat(times, 1).repeat(times, 2))
    return found
