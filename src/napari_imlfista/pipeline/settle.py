"""The second stage, and the one place where settings are taken from the data.

Whole runs, tiles, previews, races and sweeps all come through here, then follow the recipe.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..data.inputs import per_band
from ..data.observation import Observation
from ..data.records import WeightCurve
from ..estimation.automatic import Noise, tune
from ..estimation.crops import Crop, sample_crops
from ..estimation.extremes import Extremes
from ..estimation.prior import candidates
from ..estimation.spikes import rules_out_spikes
from ..estimation.subspace import MANY_BANDS
from ..estimation.weight import Watcher
from ..kernels.blas import one_blas_thread
from ..regularizers import Automatic, Hessian, Regularizer, Sparse
from ..solver.settings import Solver
from .findings import Findings
from .job import Job, stated_flaw
from .photons import read_noise_model, read_weights
from .psfs import as_psf, at_image_scale, checked, estimated
from .recipe import Recipe, without_even_noise_steps
from .result import Result
from .spectra import is_open, read_spectra

_FLAWS = ("fill", "saturation", "hot_pixels")
# From so many values on, these tolerances do: with no blur, with one, and with one that settles
# slowly, for unseen margins or a graph.
_LARGE, _SUFFICIENT = 500_000, (1e-3, 6e-4, 3e-4)


@dataclass(frozen=True, eq=False)
class Settled:
    """A recipe that leaves nothing to be chosen, and what was found on the way to it."""

    recipe: Recipe
    noise: np.ndarray | None = None
    curve: WeightCurve | None = None
    notes: tuple[str, ...] = ()

    def amended(self, **changes: Any) -> "Settled":
        return replace(self, recipe=replace(self.recipe, **changes))

    def result(self, image: Any, observed: Any, **outcome: Any) -> Result:
        """``outcome`` has `converged`, `reason`, `history`, `levels` and `notes`."""
        recipe = self.recipe
        ranges = np.array(recipe.data_range) if np.ndim(recipe.data_range) else recipe.data_range
        return Result(
            image=image,
            weight=float(recipe.weight),
            data_range=ranges,
            noise=self.noise,
            weight_curve=self.curve,
            observed=observed,
            channel_axis=recipe.channel_axis,
            recipe=recipe,
            **outcome,
        )


@one_blas_thread()
def settle(
    job: Job,
    extremes: list[Extremes] | None = None,
    watch: Watcher = lambda _: None,
    overview: Observation | None = None,
) -> Settled:
    """The job may hold a sample, given each band's ``extremes`` and an ``overview`` of it all."""
    return _Settling(job, extremes).run(watch, overview)


def as_stored(result: Result, asked: Recipe) -> Recipe:
    """The recipe that goes with a saved result. A file may order its axes otherwise."""
    return replace(result.recipe, channel_axis=asked.channel_axis)


class _Settling:
    def __init__(self, job: Job, extremes: list[Extremes] | None) -> None:
        self.asked, self.is_automatic = job.recipe, job.recipe.weight == "auto"
        sought = [name for name in _FLAWS if getattr(job.recipe, name) == "auto"]
        self.job = job.with_settings(**dict.fromkeys(sought))
        self.bands = job.observation.layout.bands
        self.notes: list[str] = []
        self.extremes = extremes or self._read_extremes(job.observed)

    def _read_extremes(self, seen: Observation) -> list[Extremes]:
        by_band = [np.s_[..., band, :, :] for band in range(self.bands)]
        parts: Any = by_band if self.is_automatic or self._seeks("saturation") else [...]
        gone = seen.unknown
        return [Extremes.of(seen.planes[at], None if gone is None else gone[at]) for at in parts]

    def run(self, watch: Watcher, overview: Observation | None) -> Settled:
        self._adopt(at_image_scale(self.job))
        self._adopt(checked(self.job))
        self._find_fill()
        self._adopt(estimated(self.job))
        self._find_saturation()
        peak = max(band.peak for band in self.extremes)
        scene, unit = self.job.scene(), _plain(self.asked.data_range or peak or 1.0)
        self._set(data_range=unit, boundary=scene.boundary, channel_axis=scene.layout.channel_axis)
        levels = curve = None
        self._adopt(read_noise_model(self.job, overview))
        if scene.layout.is_volume:
            levels, curve = self._settle_volume(watch)
        elif self.is_automatic or self._seeks("hot_pixels") or is_open(self.job.recipe):
            found = read_spectra(self.job, overview)
            self._set(**found.settings)
            self.notes += found.notes
            noise, priors = found.noise, [self.asked.regularizer]
            if isinstance(priors[0], Automatic):
                priors = candidates(self.job.scene(), found.crops, are_alike=found.are_alike)
                self._set(regularizer=priors[0])
            self._find_hot_pixels(noise)
            if self.is_automatic:
                levels, curve = noise.levels, self._choose_weight(found.crops, priors, noise, watch)
            elif self.asked.polish == "auto" and self._may_polish():
                self._set(polish=_plain(noise.levels))
            if self.job.recipe.polish == "auto":
                self._set(polish=False)
            if self.is_automatic:
                self._set(solver=self._sufficient_solver())
        return Settled(self.job.recipe, levels, curve, tuple(self.notes))

    def _seeks(self, flaw: str) -> bool:
        asked = getattr(self.asked, flaw)
        return asked == "auto" or (asked is None and self.is_automatic)

    def _may_polish(self) -> bool:
        asked = self.asked
        is_likely = isinstance(asked.regularizer, Automatic) and self.bands < MANY_BANDS
        is_wanted = is_likely if asked.polish is None else asked.polish == "auto"
        return is_wanted and asked.psf is None and self.job.scene().camera is None

    def _sufficient_solver(self) -> Solver:
        """An estimated weight does not repay a long wait for its exact minimiser."""
        recipe, scene = self.job.recipe, self.job.scene()
        solver: Solver = recipe.solver
        is_usual = (solver.tolerance, solver.metric) == (Solver.tolerance, Solver.metric)
        is_large = self.bands * math.prod(scene.layout.plane) >= _LARGE
        has_slow_steps = scene.camera and (recipe.regularizer.takes_roots or not scene.psfs)
        if not (is_usual and is_large) or recipe.polish or has_slow_steps:
            return solver
        is_slow = bool(np.any(scene.margins)) or recipe.regularizer.needs_guide
        return replace(solver, tolerance=_SUFFICIENT[1 + is_slow if scene.psfs else 0])

    def _adopt(self, found: Findings) -> None:
        self._set(**found.settings)
        self.notes += found.notes

    def _find_hot_pixels(self, noise: Noise) -> None:
        if self._seeks("hot_pixels") and (self.asked.hot_pixels or rules_out_spikes(self.job.psfs)):
            self._set(hot_pixels=_plain(noise.spike_limits))

    def _settle_volume(self, watch: Watcher) -> tuple[np.ndarray | None, WeightCurve | None]:
        scene = replace(self.job.scene(), psfs=[])
        if isinstance(self.asked.regularizer, Automatic):
            self._set(regularizer=Hessian() if scene.camera is None else Sparse())
        self._set(**without_even_noise_steps(self.asked))
        if not (self.is_automatic or self._seeks("hot_pixels")):
            return None, None
        stated = None if self.asked.noise is None else per_band(self.asked.noise, self.bands)
        self._find_hot_pixels(noise := Noise.of(scene, sample_crops(scene), stated))
        if not self.is_automatic:
            return None, None
        if scene.camera is not None and not self.asked.data_range:
            # The sparse regularizer's knee is a share of the range, which should be the light's.
            peaks = [max(one.counts, default=0) for one in self.extremes]
            light = np.subtract(peaks, scene.camera.offset)
            self._set(data_range=_plain(np.maximum(light, scene.camera.gain)))
        self._adopt(found := read_weights(self.job, noise.levels, watch))
        return noise.levels, found.curve

    def _set(self, note: str | None = None, **changes: Any) -> None:
        self.job = self.job.with_settings(**changes)
        self.notes += [note] if note else []

    def _find_fill(self) -> None:
        if not (fills := reduce(add, self.extremes).fills()):
            return
        found = f"Values of {' and '.join(map(_shortest, fills))} lie far from all others"
        if self._seeks("fill"):
            self.extremes = [band.without(fills) for band in self.extremes]
            self._set(f"{found}, and were taken as missing.", fill=fills)
        elif self.asked.fill is None:
            self._set(f'{found}, and spoil the result. If they mean "no data", state them as fill.')

    def _find_saturation(self) -> None:
        # With no blur a clipped highlight does not ring, and is best left as it is.
        if self._seeks("saturation") and (self.asked.saturation or self.job.psfs):
            levels = np.array([band.saturation() for band in self.extremes])
            if np.isfinite(levels).any():
                self._set(
                    f"Values pile up at {levels.min():g}, and were taken as saturated: the light "
                    "there was at least that.",
                    saturation=_plain(levels),
                )

    def _choose_weight(
        self, crops: list[Crop], priors: list[Regularizer], noise: Noise, watch: Watcher
    ) -> WeightCurve | None:
        recipe, heights = self.job.recipe, stated_flaw(self.job.recipe.hot_pixels)
        peaks = np.array([one.peak for one in self.extremes])
        tuning = tune(
            scene := self.job.scene(),
            crops,
            priors,
            noise,
            per_band(recipe.data_range, self.bands),
            recipe.bounds,
            peaks=None if self.asked.data_range or recipe.subspace or scene.camera else peaks,
            hot_pixels=None if heights is None else per_band(heights, self.bands),
            basis=recipe.subspace or None,
            may_polish=self._may_polish(),
            watch=watch,
        )
        self.notes += tuning.notes
        ranges = _plain(tuning.ranges)
        self._set(weight=tuning.weight, data_range=ranges, regularizer=tuning.regularizer)
        if tuning.is_polished:
            self._set(polish=_plain(noise.levels))
        if tuning.psfs is not None:
            self._set(**as_psf(tuning.psfs))
        if tuning.is_starry and recipe.bounds is None and scene.camera is None:
            darkest = min(reduce(add, self.extremes).counts)
            self._set(
                "Bright points on an empty ground would ring, so the result is kept above "
                f"{darkest:g}, the image's lowest value.",
                bounds=(darkest, None),
            )
        return tuning.curve


def _plain(values: Any) -> Any:
    """One number, where all bands share it."""
    return float(np.min(values)) if np.min(values) == np.max(values) else values


def _shortest(value: float) -> str:
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return str(single if float(single) == value else value).removesuffix(".0")
