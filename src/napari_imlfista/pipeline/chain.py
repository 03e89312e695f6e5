"""The stages in order: flaws, PSF, noise, spectral basis, prior and weight.

Every run comes through here. No stage but the last looks at the weight, so none is redone for it.
"""

from dataclasses import replace
from typing import Any

from ..estimation.spectra.basis import MANY_BANDS
from ..model.grain import Grain
from ..model.noise import Poisson
from ..model.scene import Scene
from ..operators.estimate_spec import Estimate
from ..regularizers import Automatic, Roughness
from .choices import Choices, Searching
from .decision import as_option
from .estimates import Estimates
from .job import with_fill
from .stages import camera, flaws, grain, psf
from .tuning.picture import tune_picture
from .tuning.volume import tune_volume
from .wanted import (
    is_cube,
    noise_model_for,
    wanted_subspace,
    without_even_noise_steps,
)


class Chain(Choices):
    """Takes a job to its `Estimates`."""

    def estimates(self) -> Searching[Estimates]:
        self._find_fill()
        yield from self._find_psf()
        yield from self._find_camera()
        if self.job.observation.layout.is_volume:
            yield from tune_volume(self)
        else:
            yield from tune_picture(self)
        # Nothing is left to mend, so that the recipe repeats the run as it stands.
        self.set(mend=None if self.asked.mend else self.asked.mend)
        shows_noise = self.noise is not None and (self.tuned or self.wants_weight)
        levels = self.noise.levels if self.noise and shows_noise else None
        return Estimates(self.job.recipe, levels, self.curve, tuple(self.notes))

    def _find_fill(self) -> None:
        asked = self.asked
        self._apply_fill()
        self.job.observation.check_has_values()
        by_band = self.tuned or flaws.is_sought(asked.saturation, self.mend)
        if self.whole is None:
            extremes = self.cache(flaws.read_extremes, self.job.observation, by_band)
        else:
            extremes = self.whole.extremes
        self.adopt(found := flaws.find_fill(extremes, asked.fill, self.mend))
        self._apply_fill()
        self.extremes = [band.without(found.settings.get("fill", ())) for band in extremes]
        peak = max(band.peak for band in self.extremes)
        self.set(data_range=as_option(asked.data_range or peak or 1.0))

    def _apply_fill(self) -> None:
        seen = self.cache(with_fill, self.job.observation, self.job.recipe.fill)
        self.job = self.job if seen is self.job.observation else replace(self.job, observation=seen)

    def _find_psf(self) -> Searching[None]:
        if isinstance(self.asked.psf, Estimate):
            self.adopt(
                (yield from self.search(psf.estimated, self.job.observation, self.asked.psf))
            )
            self.has_yielded = False
        elif self.job.psfs and self.job.field is None:
            extent = self.job.observation.layout.extent if self.whole is None else self.whole.extent
            self.adopt(self.cache(psf.prepared, psf.narrowed(self.job), self.mend, extent))
        is_blurred = bool(self.job.psfs)
        self.adopt(
            flaws.find_saturation(self.extremes, self.asked.saturation, self.mend, is_blurred)
        )
        scene = self.job.scene()
        self.set(boundary=scene.boundary, channel_axis=scene.layout.channel_axis)

    def _find_camera(self) -> Searching[None]:
        asked, scene = self.asked, self.job.scene()
        wanted: Any = noise_model_for(asked, scene.layout)
        if scene.layout.is_volume and isinstance(asked.regularizer, Automatic):
            wanted = self._as_light(scene, wanted)
        if (yield from self._find_grain(scene, wanted)):
            return
        if is_cube(asked, scene.layout) and wanted not in (None, "gaussian"):
            self._find_counts(scene, wanted)
            return
        if wanted is None:
            if scene.layout.is_volume and self.tuned:
                camera.check_size(self.extremes, is_needed=True)
                self.adopt(self.cache(camera.point_out_photons, scene))
        elif wanted == "gaussian":
            self.set(noise_model=wanted)
        else:
            camera.check_size(self.extremes, is_needed=wanted != "auto" or scene.layout.is_volume)
            is_rough = scene.layout.is_volume and isinstance(
                asked.regularizer, Automatic | Roughness
            )
            inputs = (scene, self.overview(), wanted, asked.spacing, is_rough)
            model = self.cache(camera.read_camera, *inputs)
            if isinstance(model, Poisson):
                camera.check_has_light(self.extremes, model)
                keeps_flux = self.tuned if asked.keep_flux is None else asked.keep_flux
                self.set(keep_flux=keeps_flux, **without_even_noise_steps(asked))
            self.set(noise_model=model)

    def _find_counts(self, scene: Scene, wanted: str | Poisson) -> None:
        if isinstance(wanted, Poisson):
            camera.check_size(self.extremes, is_needed=True)
        self.set(noise_model=(model := self.cache(camera.read_counts, scene, wanted)))
        if isinstance(model, Poisson):
            camera.check_has_light(self.extremes, model)
            keeps_flux = self.asked.keep_flux is not False
            self.set(subspace=wanted_subspace(self.asked), keep_flux=keeps_flux)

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
            inputs = (scene, Grain(), self.mend)
            found = yield from self.search_if(self.tuned, grain.read_grain, *inputs)
            model = self.cache(grain.as_noise_model, found, scene, type(self.asked.regularizer))
        else:
            return False
        self.grain = found
        self.set(**{"noise_model": model} if model else {})
        return model is not None

    def _as_light(self, scene: Scene, wanted: Any) -> str | Poisson | None:
        """The noise model of a volume. That of photons serves even noise too, as read noise."""
        if isinstance(wanted, Poisson):
            return wanted
        low, _ = self.asked.bounds or (0, None)
        if self.may_bound and self.cache(camera.is_signed, self.overview(), self.asked.spacing):
            self.may_bound = False
            self.notes.append(camera.SIGNED)
            return "gaussian"
        if low is None or low < 0:
            return "gaussian"
        return Poisson() if wanted == "auto" and scene.psfs else wanted
