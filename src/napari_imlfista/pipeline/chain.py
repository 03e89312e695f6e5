"""The stages in order: flaws, PSF, noise, spectral basis, prior and weight.

Every run comes through here. No stage but the last looks at the weight, so none is redone for it.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from ..data.inputs import per_band
from ..data.observation import Observation
from ..data.records import WeightCurve
from ..estimation.crops import Crop
from ..estimation.flaws.extremes import Extremes
from ..estimation.psf.faults import other_turns
from ..estimation.psf.frame import is_mirrored
from ..estimation.spectra.basis import MANY_BANDS
from ..estimation.weight.curve import Watcher, WeightChoice
from ..estimation.weight.guide import rough_weight
from ..estimation.weight.prior import best_candidate, candidates, choose_after_tv
from ..estimation.weight.setup import guided, trial_crops, trial_setup
from ..estimation.weight.trials import TrialSetup
from ..estimation.weight.tv import choose_for_tv, may_be_starry
from ..model.grain import Grain
from ..model.noise import Noise, Poisson
from ..model.scene import Scene
from ..operators.estimate_spec import Estimate
from ..regularizers import Automatic, Hessian, Patches, PlugIn, Regularizer, Roughness, Sparse
from ..solver.settings import Solver, has_usual_stop
from .cache import Cache
from .estimates import Decision, Estimates, as_option
from .job import Job, stated_flaw, with_fill
from .optics import contradictions
from .stages import basis, camera, flaws, grain, plug_in, prior, psf
from .wanted import (
    for_its_solver,
    is_open,
    is_tuned,
    may_take_patches,
    mends,
    noise_model_for,
    wanted_polish,
    wanted_subspace,
    without_even_noise_steps,
)

T = TypeVar("T")
#: Before a long search it yields the job as far as that is known, for a picture in the meantime.
Searching = Generator[Job, None, T]

_FLAWS = ("fill", "saturation", "hot_pixels")
# From so many values on, these tolerances do: with no blur, with one, and with one that converges
# slowly, for unseen margins or a graph.
_LARGE, _SUFFICIENT = 500_000, (1e-3, 6e-4, 3e-4)
# What a volume's PSF all but hides would go on changing for long, to no gain: no PSF is so exact.
_SUFFICIENT_IN_HAZE = 0.01
_SUFFICIENT_FOR_A_START = 3e-3


@dataclass(frozen=True, eq=False)
class Whole:
    """What is known of a large image, of which a job holds only a sample."""

    extremes: list[Extremes]
    overview: Observation
    extent: tuple[int, ...]


class Chain:
    """Takes a job to its `Estimates`.

    Attributes
    ----------
    tuned : Whether to make the choices that go with an automatic weight, whatever the weight is.
    watch : Hears of the search for the weight.
    """

    def __init__(
        self,
        job: Job,
        cache: Cache | None = None,
        *,
        tuned: bool | None = None,
        whole: Whole | None = None,
        watch: Watcher = lambda _: None,
    ) -> None:
        if job.recipe.solver.is_richardson_lucy:
            job, tuned = replace(job, recipe=for_its_solver(job.recipe)), False
        self.asked, self.cache, self.whole, self.watch = job.recipe, cache or Cache(), whole, watch
        self.mend, self.tuned = mends(job.recipe), is_tuned(job.recipe) if tuned is None else tuned
        self.wants_weight, self.bands = job.recipe.weight == "auto", job.observation.layout.bands
        sought = {name: None for name in _FLAWS if getattr(job.recipe, name) == "auto"}
        self._may_bound = job.recipe.bounds is None
        sought |= {"bounds": None} if job.recipe.bounds == (None, None) else {}
        self.job = job.with_settings(**sought)
        self._notes = contradictions(job.observation, job.recipe)
        self._noise: Noise | None = None
        self._grain: Grain | None = None
        self._curve: WeightCurve | None = None
        self._has_yielded = False

    def estimates(self) -> Searching[Estimates]:
        self._find_fill()
        yield from self._find_psf()
        yield from self._find_camera()
        if self.job.observation.layout.is_volume:
            yield from self._tune_volume()
        else:
            yield from self._tune_picture()
        # Nothing is left to mend, so that the recipe repeats the run as it stands.
        self._set(mend=None if self.asked.mend else self.asked.mend)
        shows_noise = self._noise is not None and (self.tuned or self.wants_weight)
        levels = self._noise.levels if self._noise and shows_noise else None
        return Estimates(self.job.recipe, levels, self._curve, tuple(self._notes))

    def _find_fill(self) -> None:
        asked = self.asked
        self._apply_fill()
        self.job.observation.check_has_values()
        by_band = self.tuned or flaws.is_sought(asked.saturation, self.mend)
        if self.whole is None:
            extremes = self.cache(flaws.read_extremes, self.job.observation, by_band)
        else:
            extremes = self.whole.extremes
        self._adopt(found := flaws.find_fill(extremes, asked.fill, self.mend))
        self._apply_fill()
        self._extremes = [band.without(found.settings.get("fill", ())) for band in extremes]
        peak = max(band.peak for band in self._extremes)
        self._set(data_range=as_option(asked.data_range or peak or 1.0))

    def _apply_fill(self) -> None:
        seen = self.cache(with_fill, self.job.observation, self.job.recipe.fill)
        self.job = self.job if seen is self.job.observation else replace(self.job, observation=seen)

    def _find_psf(self) -> Searching[None]:
        if isinstance(self.asked.psf, Estimate):
            self._adopt(
                (yield from self._search(psf.estimated, self.job.observation, self.asked.psf))
            )
            self._has_yielded = False
        elif self.job.psfs:
            extent = self.job.observation.layout.extent if self.whole is None else self.whole.extent
            self._adopt(self.cache(psf.prepared, psf.narrowed(self.job), self.mend, extent))
        is_blurred = bool(self.job.psfs)
        self._adopt(
            flaws.find_saturation(self._extremes, self.asked.saturation, self.mend, is_blurred)
        )
        scene = self.job.scene()
        self._set(boundary=scene.boundary, channel_axis=scene.layout.channel_axis)

    def _find_camera(self) -> Searching[None]:
        asked, scene = self.asked, self.job.scene()
        wanted: Any = noise_model_for(asked, scene.layout)
        if scene.layout.is_volume and isinstance(asked.regularizer, Automatic):
            wanted = self._as_light(scene, wanted)
        if (yield from self._find_grain(scene, wanted)):
            return
        if wanted is None:
            if scene.layout.is_volume and self.tuned:
                camera.check_size(self._extremes, is_needed=True)
                self._adopt(self.cache(camera.point_out_photons, scene))
        elif wanted == "gaussian":
            self._set(noise_model=wanted)
        else:
            camera.check_size(self._extremes, is_needed=wanted != "auto" or scene.layout.is_volume)
            is_rough = scene.layout.is_volume and isinstance(
                asked.regularizer, Automatic | Roughness
            )
            inputs = (scene, self._overview(), wanted, asked.spacing, is_rough)
            model = self.cache(camera.read_camera, *inputs)
            if isinstance(model, Poisson):
                camera.check_has_light(self._extremes, model)
                keeps_flux = self.tuned if asked.keep_flux is None else asked.keep_flux
                self._set(keep_flux=keeps_flux, **without_even_noise_steps(asked))
            self._set(noise_model=model)

    def _find_grain(self, scene: Scene, wanted: Any) -> Searching[bool]:
        """Whether that settles the noise model."""
        if isinstance(wanted, Grain):
            if (is_open := wanted.level is None) and wanted.flat and self.whole is not None:
                raise ValueError(
                    "A tiled run reads no flat region. Restore a crop that holds it, and give that "
                    "result's recipe.noise_model."
                )
            found = self.cache(grain.read_grain, scene, wanted, self.mend) if is_open else wanted
            model: Grain | str | None = found
        elif wanted == "auto" and not scene.layout.is_volume and self.bands < MANY_BANDS:
            inputs = (grain.read_grain, scene, Grain(), self.mend)
            found = (yield from self._search(*inputs)) if self.tuned else self.cache(*inputs)
            model = self.cache(grain.as_noise_model, found, scene, type(self.asked.regularizer))
        else:
            return False
        self._grain = found
        self._set(**{"noise_model": model} if model else {})
        return model is not None

    def _as_light(self, scene: Scene, wanted: Any) -> str | Poisson | None:
        """The noise model of a volume. That of photons serves even noise too, as read noise."""
        if isinstance(wanted, Poisson):
            return wanted
        low, _ = self.asked.bounds or (0, None)
        if self._may_bound and self.cache(camera.is_signed, self._overview(), self.asked.spacing):
            self._may_bound = False
            self._notes.append(camera.SIGNED)
            return "gaussian"
        if low is None or low < 0:
            return "gaussian"
        return Poisson() if wanted == "auto" and scene.psfs else wanted

    def _tune_picture(self) -> Searching[None]:
        asked, recipe = self.asked, self.job.recipe
        is_searching = self.tuned or self.wants_weight
        if not (is_searching or is_open(recipe) or self._seeks_hot_pixels()):
            return
        scene, spectra = yield from self._spectra()
        may_plug = self.tuned and may_take_patches(asked)
        if may_plug and self.cache(plug_in.suits_patches, scene, spectra, self._grain):
            self._set(regularizer=Patches(), subspace=False)
            spectra = (yield from self._spectra())[1] if scene.camera else spectra
        noise = self._adopt_noise(spectra.noise)
        if isinstance(chosen := self.job.recipe.regularizer, PlugIn):
            yield from self._plug_in(chosen, spectra)
            return
        self._adopt(spectra.decision(recipe))
        spectra = replace(spectra, noise=self.cache(Noise.with_grain, noise, recipe.noise_model))
        priors = [asked.regularizer]
        if isinstance(asked.regularizer, Automatic):
            priors = candidates(scene, spectra.crops, are_alike=spectra.are_alike)
        may_polish = wanted_polish(asked, self.bands) and scene.camera is None
        # With no trials to tell, the first is the likeliest, and a polish is taken on trust.
        polishes = may_polish and asked.polish == "auto" and not self.tuned
        self._set(regularizer=priors[0])
        if is_searching:
            priors, may_polish = (priors, may_polish) if self.tuned else (priors[:1], False)
            polishes |= yield from self._try(spectra, priors, may_polish)
        if polishes or self.job.recipe.polish == "auto":
            self._set(polish=as_option(noise.levels) if polishes else False)
        if self.tuned:
            self._set(solver=_sufficient_solver(self.job))

    def _spectra(self) -> Searching[tuple[Scene, basis.Spectra]]:
        asked, recipe = self.asked, self.job.recipe
        scene = self.cache(grain.cleaned, self.job.scene(), recipe.noise_model).scene
        defects = self.mend if asked.defects is None else asked.defects
        inputs = (scene, self._overview(), asked.noise, wanted_subspace(recipe), defects)
        if self.wants_weight or is_open(recipe):
            return scene, (yield from self._search(basis.read_spectra, *inputs))
        return scene, self.cache(basis.read_spectra, *inputs)

    def _plug_in(self, chosen: PlugIn, spectra: basis.Spectra) -> Searching[None]:
        asked, recipe, is_blurred = self.asked, self.job.recipe, bool(self.job.psfs)
        model = recipe.noise_model if isinstance(recipe.noise_model, Poisson) else asked.noise_model
        spectra = spectra if asked.subspace else replace(spectra, basis=None)
        self._adopt(spectra.decision(recipe))
        inputs = (chosen, model, self._grain, spectra, self._ranges(), is_blurred)
        self._adopt((found := self.cache(plug_in.plugged, *inputs)).decision)
        self._noise, weight = replace(spectra.noise, levels=found.levels), found.weight
        self._set(polish=False if recipe.polish == "auto" else recipe.polish, keep_flux=None)
        if is_blurred and asked.boundary == "auto" and self.whole is None:
            # Its faint weight would let a frame that is no mirror ring far into the picture.
            is_cut = not self.cache(is_mirrored, self.job.scene(), found.levels)
            self._set(boundary="unknown" if is_cut else recipe.boundary)
        if isinstance(model, Poisson) and self._may_bound:
            self._set(bounds=(float(np.min(model.offset)), None))
        if (
            is_blurred
            and (self.mend or self.wants_weight)
            and (crops := self._trial_crops(spectra))
        ):
            posed = (crops, spectra.noise, self._ranges(), None, spectra.basis, False)
            setup = yield from self._turned(self.cache(trial_setup, *posed))
            if self.wants_weight:
                weight = found.guarded(setup, tv := (yield from self._tv(setup)))
                self._notes += prior.doubts_of_psf(tv) * (self._grain or Grain()).is_white
        if self.wants_weight:
            self._set(weight=weight)
        if self.tuned and has_usual_stop(recipe.solver):
            self._set(solver=replace(recipe.solver, tolerance=_SUFFICIENT_FOR_A_START))

    def _trial_crops(self, spectra: basis.Spectra) -> list[Crop]:
        heights = stated_flaw(self.job.recipe.hot_pixels)
        heights = None if heights is None else per_band(heights, self.bands)
        return self.cache(trial_crops, spectra.crops, spectra.noise, heights)

    def _try(
        self, spectra: basis.Spectra, priors: list[Regularizer], may_polish: bool
    ) -> Searching[bool]:
        """Choose the prior and the weight, as far as they are open; return whether to polish."""
        recipe, scene, noise = self.job.recipe, self.job.scene(), spectra.noise
        if not (crops := self._trial_crops(spectra)):
            if self.wants_weight:
                fit = scene.fit(scene.telling_indices(1)[0], self._ranges())
                self._set(weight=rough_weight(fit, noise.levels / self._ranges()))
            return False
        if self.tuned and not (self.asked.data_range or recipe.subspace or scene.camera):
            peaks = np.array([band.peak for band in self._extremes])
            self._adopt(self.cache(prior.balance_bands, crops, self._ranges(), noise, peaks))
        inputs = (crops, noise, self._ranges(), recipe.bounds, recipe.subspace or None, may_polish)
        setup = yield from self._turned(self.cache(trial_setup, *inputs))
        may_bound = self.mend and self._may_bound and scene.camera is None
        is_bounded = may_bound and self.cache(may_be_starry, setup)
        is_bounded = is_bounded and (yield from self._tv(setup)).is_starry
        for place, one in enumerate(priors := list(priors)):
            if self.tuned and one.needs_guide and one.guide_weight is None:
                priors[place] = self.cache(guided, setup, one, (yield from self._tv(setup)).weight)
        regularizer, choice, polishes = priors[0], None, False
        if len(priors) > 1 or setup.may_polish:
            best = yield from self._after_tv(best_candidate, setup, priors)
            regularizer, choice, polishes = best.regularizer, best.choice, best.is_polished
        self._set(regularizer=regularizer)
        if self.wants_weight:
            choice = choice or (yield from self._after_tv(choose_after_tv, setup, regularizer))
            self._adopt(prior.as_weight(choice, (yield from self._tv(setup))))
            self._curve = choice.curve
        if is_bounded:
            self._adopt(prior.bound_for_stars(min(reduce(add, self._extremes).counts)))
        return polishes

    def _turned(self, setup: TrialSetup) -> Searching[TrialSetup]:
        if not ((self.mend or self.wants_weight) and other_turns(self.job.psfs)):
            return setup
        tv = yield from self._tv(setup)
        self._adopt(
            turn := (yield from self._search(prior.check_turn, setup, tv.weight, self.mend))
        )
        return setup.with_psfs(self.job.psfs) if turn.settings else setup

    def _tv(self, setup: TrialSetup) -> Searching[WeightChoice]:
        return self._search(choose_for_tv, setup, watch=self.watch)

    def _after_tv(self, stage: Callable[..., T], setup: TrialSetup, priors: Any) -> Searching[T]:
        tv = yield from self._tv(setup)
        return (yield from self._search(stage, setup, priors, tv, watch=self.watch))

    def _tune_volume(self) -> Searching[None]:
        asked, scene = self.asked, self.job.scene()
        if isinstance(asked.regularizer, Automatic):
            for_photons = Roughness() if scene.psfs else Sparse()
            self._set(regularizer=for_photons if scene.camera else Hessian())
            if self._may_bound and scene.camera is None:
                darkest = min(reduce(add, self._extremes).counts)
                floor = self.cache(camera.floor_of, self._overview(), asked.spacing, darkest)
                self._set(bounds=(floor, None))
        if self.tuned:
            self._set(solver=_sufficient_solver(self.job))
        self._set(**without_even_noise_steps(asked))
        if not (self.tuned or self.wants_weight or self._seeks_hot_pixels()):
            return
        noise = self._adopt_noise(
            self.cache(basis.read_noise, replace(scene, psfs=[]), asked.noise)
        )
        if self.tuned and scene.camera is not None and not asked.data_range:
            # The sparse regularizer's knee is a share of the range, which should be the light's.
            peaks = [max(band.counts, default=0) for band in self._extremes]
            light = np.subtract(peaks, scene.camera.offset)
            self._set(data_range=as_option(np.maximum(light, scene.camera.gain)))
        wants_factors = self.tuned and self.bands > 1 and asked.weight_factors is None
        if not (self.wants_weight or wants_factors):
            return
        recipe = self.job.recipe
        inputs = (
            scene,
            recipe.hot_pixels,
            recipe.spacing,
            recipe.regularizer,
            self._ranges(),
            noise,
        )
        found = yield from self._search(prior.weigh_channels, *inputs, watch=self.watch)
        if wants_factors:
            self._set(weight_factors=found.factors)
        if self.wants_weight:
            self._adopt(found.decision)
            self._curve = found.choice.curve if found.choice else None

    def _seeks_hot_pixels(self) -> bool:
        return flaws.seeks_hot_pixels(self.asked.hot_pixels, self.mend, self.job.psfs)

    def _adopt_noise(self, noise: Noise) -> Noise:
        self._noise = noise
        if self._seeks_hot_pixels():
            self._set(hot_pixels=as_option(noise.outliers))
        return noise

    def _overview(self) -> Scene:
        if self.whole is None:
            return self.job.scene()
        return replace(self.job, observation=self.whole.overview).scene()

    def _ranges(self) -> np.ndarray:
        return per_band(self.job.recipe.data_range, self.bands)

    def _search(self, stage: Callable[..., T], *inputs: Any, **watchers: Any) -> Searching[T]:
        if not (self._has_yielded or self.cache.holds(stage, *inputs)):
            self._has_yielded = True
            yield self.job
        return self.cache(stage, *inputs, **watchers)

    def _adopt(self, decision: Decision) -> None:
        self._set(**decision.settings)
        self._notes += decision.notes

    def _set(self, **changes: Any) -> None:
        self.job = self.job.with_settings(**changes)


def _sufficient_solver(job: Job) -> Solver:
    """An estimated weight does not repay a long wait for its exact minimiser."""
    recipe, scene = job.recipe, job.scene()
    solver: Solver = recipe.solver
    if scene.layout.is_volume:
        is_rough = isinstance(recipe.regularizer, Roughness) and scene.psfs
        suffices = is_rough and has_usual_stop(solver)
        return replace(solver, tolerance=_SUFFICIENT_IN_HAZE) if suffices else solver
    is_large = scene.layout.bands * math.prod(scene.layout.plane) >= _LARGE
    has_slow_steps = scene.camera and (recipe.regularizer.takes_roots or not scene.psfs)
    if not (has_usual_stop(solver) and is_large) or recipe.polish or has_slow_steps:
        return solver
    is_slow = bool(np.any(scene.margins)) or recipe.regularizer.needs_guide
    return replace(solver, tolerance=_SUFFICIENT[1 + is_slow if scene.psfs else 0])
